"""Each module here reads one format, and puts the same batches of readings on a spool."""
