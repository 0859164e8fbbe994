"""Rows that tasks hand to each other through scratch files."""
