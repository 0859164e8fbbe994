"""Customer classification, archetypes and changes in behaviour."""
