"""Inference of a file's columns, units, time stamps and flows."""
