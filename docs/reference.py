"""A MkDocs hook that fills the page of the Python reference from the docstrings."""

import inspect
import re
import textwrap
from html import escape

from mkdocs.structure.pages import Page

import gpujobs


def _section(title: str, text: str) -> str:
    if title == "Examples":
        return f"**{title}**\n\n```pycon\n{text}\n```"
    entries = re.split(r"\n(?=\S)", escape(text, False))
    if title == "References":
        return f"**{title}**\n\n{escape(text, False)}"
    pairs = (entry.partition("\n") for entry in entries)
    return f"**{title}**\n\n" + "\n\n".join(
        f"<code>{term}</code>\n:   {' '.join(body.split())}" for term, _, body in pairs
    )


def _entry(name: str, member: object, level: int) -> str:
    """Turn one NumPy-style docstring into Markdown, with those of a class's public members."""
    summary, *sections = re.split(r"\n+(\w+)\n-{4,}\n", inspect.getdoc(member) or "")
    parts = [f"{'#' * level} {name}", escape(summary, False)]
    parts += [
        _section(title, textwrap.dedent(text).strip())
        for title, text in zip(sections[::2], sections[1::2], strict=True)
    ]
    if member is gpujobs.RunFolder:
        parts += [
            _entry(f"{name}.{key}", value, level + 1) for key, value in vars(member).items() if key[0] != "_"
        ]
    return "\n\n".join(parts)


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Add everything that the package exports to reference.md."""
    if page.file.src_uri != "reference.md":
        return markdown
    names = sorted(gpujobs.__all__, key=lambda name: (not name.islower(), name))
    return "\n\n".join([markdown, *(_entry(name, getattr(gpujobs, name), 2) for name in names)])
