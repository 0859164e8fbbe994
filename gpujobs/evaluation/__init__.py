"""The package that measures a partition: its validity, its usefulness and its fit. It fits nothing."""
