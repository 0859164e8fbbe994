"""These modules work out what a file's columns, units, stamps and flows mean."""
