"""Readers, the profile store, output folders and saved models."""
