"""This package turns stored days into the rows that are clustered: the calendar, averaging, normalising."""
