"""Single cells and words: numbers, dates, time zones and column names."""
