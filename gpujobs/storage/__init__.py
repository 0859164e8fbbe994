"""The package that reads and writes the profile store, output folders and saved models."""
