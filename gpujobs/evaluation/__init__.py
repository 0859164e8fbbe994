"""Validity indices, usefulness measures, and the choice of a partition."""
