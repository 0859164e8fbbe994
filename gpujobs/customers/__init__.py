"""The package that tells about customers: their classes, their archetypes, and who has changed."""
