"""The sections of docstrings in NumPy's style, for functions and classes that are made from declarations."""

import re
import textwrap
from collections.abc import Iterable

WIDTH = 100


def section(title: str, lines: Iterable[str]) -> str:
    """Return a section with its underlined title, or nothing if it has no lines."""
    body = "\n".join(lines)
    if not body:
        return ""
    return f"\n\n{title}\n{'-' * len(title)}\n{body}"


def entry(head: str, meaning: str) -> str:
    """Return a parameter, an attribute or a result, with its meaning indented below."""
    return f"{head}\n" + textwrap.fill(meaning, WIDTH, initial_indent="    ", subsequent_indent="    ")


def references(papers: Iterable[str]) -> str:
    """Return the section that cites these papers."""
    return section("References", (textwrap.fill(paper, WIDTH, subsequent_indent="    ") for paper in papers))


def type_name(annotation: object) -> str:
    """Return a type as a user would write it."""
    text = re.sub(r"<class '([\w.]+)'>", r"\1", str(annotation))
    if "numpy._typing" in text:
        if text.index("str") < text.index("numpy._typing"):
            return "str or array-like"
        return "array-like"
    return re.sub(r"(\w+\.)+(?=\w)", "", text)
