"""The package that estimates the loads of customers without meters, and of their feeders."""
