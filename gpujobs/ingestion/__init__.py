"""Conversion of a utility's files into a profile store."""
