"""From readings to the rows that are clustered: calendar, cleaning, averaging, normalising."""
