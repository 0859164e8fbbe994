"""From staged rows to readings of known start, length and kWh."""
