"""One short module a command: config in, output folder out."""
