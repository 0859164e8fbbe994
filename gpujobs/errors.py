"""The errors that reach a user as one line, and the checks that raise them."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from pathlib import Path

ALL_ZERO = "All readings are zero, so there is no use to analyse. Check the input and the chosen dates."


class InputError(ValueError):
    """Bad data or config. The message names the cause and the remedy; the exit status is 2."""


class UnreadableFile(InputError):
    """A file is missing or damaged. That may pass, so the job tries again and keeps its checkpoints."""

    def __init__(self, message: str, path: Path) -> None:
        super().__init__(message, path)
        self.path = path

    def __str__(self) -> str:
        return str(self.args[0])


class RunError(RuntimeError):
    """The machine or the cluster failed a valid job; the exit status is 1."""


# What other tools call ours, where spelling is no guide.
_SYNONYMS = {"n_clusters": "k", "clusters": "k", "gpu": "cuda", "meter": "customer", "household": "customer"}
_SYNONYMS |= dict.fromkeys(("ward", "average", "agglomerative"), "hierarchical")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return " Did you mean …?" with the choice nearest to a word, or nothing if none is near."""
    known = list(choices)
    word = word.lower()
    if _SYNONYMS.get(word) in known:
        word = _SYNONYMS[word]
    close = get_close_matches(word, known, n=1, cutoff=0.6)
    return f" Did you mean {close[0]}?" if close else ""


def check_choice(key: str, value: object, choices: Iterable[str]) -> None:
    """Raise InputError unless the key's value is one of the choices."""
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{key}={value} is not one of {', '.join(known)}.{suggestion(str(value), known)}")


def check_count(key: str, value: object, least: int = 1, most: int | None = None) -> None:
    """Raise InputError unless the key's value is a whole number within the bounds."""
    if not isinstance(value, Integral) or int(value) < least or (most is not None and int(value) > most):
        if most is None:
            span = f"of at least {least}"
        else:
            span = f"from {least} to {most:,}"
        raise InputError(f"{key}={value} must be a whole number {span}.")


def check_number(key: str, value: object, least: float = 0.0, most: float = 1e300) -> None:
    """Raise InputError unless the key's value is a number within the bounds."""
    if not isinstance(value, Real) or not least <= float(value) <= most:
        if most == 1e300:
            span = f"of at least {least:g}"
        else:
            span = f"from {least:g} to {most:g}"
        raise InputError(f"{key}={value} must be a number {span}.")
