"""Readers of meter exports. Each turns its kind of file into readings on a spool."""
