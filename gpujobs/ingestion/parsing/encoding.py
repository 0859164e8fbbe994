"""The error of a file that holds no readings."""

from gpujobs.errors import InputError


class NoReadings(InputError):
    """A table that is not one of readings at all."""


class NoRows(NoReadings):
    """A table with a header and nothing under it."""
