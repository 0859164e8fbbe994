"""The package that draws each job's pages and figures, from its results alone."""
