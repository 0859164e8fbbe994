"""Putting a library to work: classifiers, archetypes, virtual profiles and migration."""
