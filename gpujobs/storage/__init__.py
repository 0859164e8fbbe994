"""Reading and writing of the profile store, output folders and saved models."""
