"""HTML reports, made from results alone."""
