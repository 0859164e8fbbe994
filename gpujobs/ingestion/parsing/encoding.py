"""Bytes as text, and the error of a file that holds no readings."""

from gpujobs.errors import InputError


class NoReadings(InputError):
    """A table that is not one of readings at all."""


def decode(text: bytes, encoding: str | None = None) -> str:
    """Decode text as UTF-8, or failing that in the given encoding or cp1252."""
    try:
        return text.decode("utf-8")
    except UnicodeDecodeError:
        return text.decode(encoding or "cp1252", "replace")
