"""From stored days to the rows that are clustered: the calendar, averaging, normalising."""
