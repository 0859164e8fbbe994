"""Inputs as lists of files: folders, objects on S3, and snapshots of Delta and Iceberg tables."""
