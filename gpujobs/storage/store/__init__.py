"""The profile store: its manifest and parts, and how they are read, written and replaced."""
