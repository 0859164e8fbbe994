"""Measures of a partition's validity, usefulness and fit. Nothing here fits a model."""
