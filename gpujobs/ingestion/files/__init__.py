"""From bytes to tables: archives, workbooks, delimited text and JSON."""
