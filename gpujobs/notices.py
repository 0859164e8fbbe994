"""What a job tells its user beside the results. notice_codes/ describes each code.

Programs test for the codes, so none is ever renamed or reused.
"""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from typing import Literal, NamedTuple, Self

Level = Literal["note", "warning"]
# The files in notice_codes/, with their headings in the manual.
TOPICS = {
    "exports": "Reading exports",
    "plausibility": "Impossible and missing data",
    "stores": "Stores and nightly runs",
    "patterns": "Patterns and segments",
    "side_tables": "Tables beside the readings",
    "feeders": "Standard profiles, feeders and growth",
    "equipment": "Weather and equipment",
    "prices": "Prices",
    "jobs": "Any job",
}


class Code(NamedTuple):
    topic: str
    meaning: str
    remedy: str
    key: str | None = None
    level: Level = "warning"
    assumed: bool = False  # a choice that nothing proves, which read.strict refuses


@dataclass(frozen=True)
class Notice:
    """A warning means that a figure may be wrong, and anything else is a note. Only the code is stable."""

    code: str
    text: str
    level: Level = "warning"
    key: str | None = None  # the setting that settles it
    source: str | None = None  # the file that it is about; its text may then name that file, or a meter

    def __str__(self) -> str:
        return f"{self.level.capitalize()}: {self.text}"

    @property
    def is_assumed(self) -> bool:
        """Return whether it reports a choice that nothing proves."""
        return codes()[self.code].assumed

    def about(self, source: str, prefix: str = "") -> Self:
        """Return it as a notice about this file, with any words in front."""
        return replace(self, text=prefix + self.text, source=source)

    def anonymous(self) -> Self:
        """Return it without the names of files and meters, and without what a file holds."""
        if self.source is None:
            return self
        code = codes()[self.code]
        return replace(self, text=f"{code.meaning} {code.remedy} metrics.json has the details.", source=None)


@cache
def codes() -> dict[str, Code]:
    """Return the description of every code."""
    described = {}
    for stem, topic in TOPICS.items():
        text = files("gpujobs").joinpath("notice_codes", f"{stem}.toml").read_text("utf-8")
        for name, fields in tomllib.loads(text).items():
            described[name] = Code(topic, **fields)
    return described


def notice(code: str, text: str, source: str | None = None) -> Notice:
    """Make a notice, with the level and the key of its code."""
    return Notice(code, text, codes()[code].level, codes()[code].key, source)


def warning_texts(notices: Iterable[Notice]) -> list[str]:
    """List the texts of the warnings alone."""
    return [each.text for each in notices if each.level == "warning"]


def as_json(notices: Iterable[Notice]) -> dict[str, list]:
    """Return the entries `warnings` and `notices` of a job's JSON files."""
    notices = list(notices)
    listed = [{"code": n.code, "level": n.level, "text": n.text, "key": n.key} for n in notices]
    return {"warnings": warning_texts(notices), "notices": listed}


def manual_page() -> str:
    """Return docs/notices.md."""
    lines = [
        "# Warnings and notes",
        "",
        "A **warning** means that a figure may be wrong, and anything else is a **note**. A job prints both.",
        "They are also under `notices` in `metrics.json`, each with `code`, `level`, `text` and `key`, and",
        "in `.notices` in Python. `warnings` has the warnings' texts alone. In a script, test for a code,",
        "since a text may change. `read.strict=true` refuses a file instead of giving a warning that is",
        "marked as assumed.",
    ]
    topic = None
    for name, code in codes().items():
        if code.topic != topic:
            topic = code.topic
            lines += ["", f"## {topic}", "", "| code | meaning | remedy |", "|---|---|---|"]
        mark = " (assumed)" if code.assumed else ""
        if code.level == "note":
            mark += " (note)"
        lines.append(f"| `{name}`{mark} | {code.meaning} | {code.remedy} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(manual_page(), end="")
