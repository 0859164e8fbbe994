"""Each job's report pages and figures, drawn from its results alone."""
