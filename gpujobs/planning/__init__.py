"""Load estimates for customers without meters, and for their feeders."""
