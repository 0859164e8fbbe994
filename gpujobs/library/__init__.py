"""From rows to a pattern library: bins, sweeps, studies, the choice and the numbering."""
