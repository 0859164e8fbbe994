"""Known readings in random layouts, and a judge of how they were read."""
