"""A job's `--help`, and the manual's table of keys: `python -m gpujobs.cli.help > docs/keys.md`."""

import json
import textwrap
from collections import Counter
from collections.abc import Iterable
from importlib.resources import files

from gpujobs.jobs import JOBS

COLUMN = 34
WIDTH = 110
REQUIRED = "???"
SHARED_BY = 5  # jobs. The manual describes such a key apart, and any other under its first job
GROUP_SHARED_BY = 3  # jobs. Such a group of keys gets a section of its own
SHARED = "Shared keys"
OUTPUT = "the folder to write"  # the same in most jobs, but for its default
# The keys that most runs set, in the order in which a job that has them shows them.
MAIN_KEYS = (
    *("input", "model", "customers", "classes", "by", "year", "temperature", "tariff", "against", "prices"),
    *("study", "method", "k", "meters", "action", "append", "dry_run", "site", "speed", "output"),
)
Row = tuple[str, str, str]  # a key's name, default and meaning


def _rows(job: str) -> list[Row]:
    """Return a job's keys from keys.json. Importing the job for them would take seconds."""
    table = json.loads(files(__package__).joinpath("keys.json").read_text(encoding="utf-8"))
    return [tuple(table["keys"][place]) for place in table["jobs"][job]]


def _help_lines(row: Row) -> str:
    name, default, meaning = row
    indent = "  " if "." in name else ""
    head = f"{indent}{name}: {default}".ljust(COLUMN) + " # "
    return textwrap.fill(meaning, WIDTH, initial_indent=head, subsequent_indent=" " * (COLUMN + 1) + "# ")


def _main_rows(rows: list[Row]) -> list[Row]:
    """Return the keys that are required, and those that most runs set."""
    required = [row for row in rows if row[1] == REQUIRED and row[0] not in MAIN_KEYS]
    return required + [row for name in MAIN_KEYS for row in rows if row[0] == name]


def _groups(rows: Iterable[Row]) -> set[str]:
    return {name.partition(".")[0] for name, _, _ in rows if "." in name}


def job_help(job: str) -> str:
    """Return a job's usage, and each key with its default and its meaning. The main keys come first."""
    inner = " -- JOB key=value ..." if job == "submit" else ""
    rows = _rows(job)
    main = _main_rows(rows)
    groups = _groups(rows)
    lines = [f"gpujobs {job}: {JOBS[job]}", ""]
    lines += [f"Usage: gpujobs {job} key=value ...{inner}   ({REQUIRED} marks a required key)", ""]
    lines += ["Main keys:", *map(_help_lines, main), "", "Other keys:"]
    for row in rows:
        if row[0] in groups:
            lines.append("")
        if row not in main:
            lines.append(_help_lines(row))
    return "\n".join(lines)


def _table(rows: list[Row]) -> list[str]:
    lines = ["", "| key | meaning |", "|---|---|"]
    for name, default, meaning in rows:
        if default in ("null", ""):
            lines.append(f"| `{name}` | {meaning} |")
        elif default == REQUIRED:
            lines.append(f"| `{name}` (required) | {meaning} |")
        else:
            lines.append(f"| `{name}={default}` | {meaning} |")
    return lines


def _places() -> dict[Row, str]:
    """Return the heading under which the manual describes each key."""
    jobs = sorted(JOBS, key=lambda job: (job != "cluster", job == "demo"))  # others take theirs from cluster
    counts = Counter(row for job in jobs for row in _rows(job))
    groups = _groups(row for row in counts if counts[row] >= GROUP_SHARED_BY)
    places: dict[Row, str] = {}
    for job in jobs:
        for row in _rows(job):
            group = row[0].partition(".")[0]
            if group in groups and counts[row] >= GROUP_SHARED_BY:
                places[row] = group
            elif counts[row] >= SHARED_BY:
                places[row] = SHARED
            else:
                places.setdefault(row, job)
    return places


def _job_section(job: str, places: dict[Row, str]) -> list[str]:
    """Return the table of a job's own keys, and the names of those that are described elsewhere."""
    rows = list(dict.fromkeys(_main_rows(_rows(job)) + _rows(job)))
    lines = ["", f"## {job}", *_table([row for row in rows if places[row] == job and row[2] != OUTPUT])]
    for name, default, meaning in rows:
        if meaning == OUTPUT:
            lines += ["", f"Folder: `{name}={default}`."]
    groups = []
    for place in dict.fromkeys(places[row] for row in rows if places[row] != job):
        names = ", ".join(f"`{row[0]}`" for row in rows if places[row] == place)
        if place == SHARED:
            lines += ["", f"[Shared](#shared-keys): {names}."]
        elif place in JOBS:
            lines += ["", f"As in [{place}](#{place}): {names}."]
        else:
            groups.append(f"[{place}](#{place})")
    if groups:
        lines += ["", f"Groups: {', '.join(groups)}."]
    return lines


def manual_page() -> str:
    """Return docs/keys.md: a section per job, and then the keys that many jobs share."""
    places = _places()
    lines = [
        "# Keys",
        "",
        "Each job's section names all of its keys, and `gpujobs JOB --help` describes them together. A key",
        "is shown with its default, unless that is `null`. `make docs` writes this page from the code.",
    ]
    for job in JOBS:
        lines += _job_section(job, places)
    for heading in [SHARED, *sorted(set(places.values()) - {SHARED, *JOBS})]:
        lines += ["", f"## {heading}", *_table([row for row in places if places[row] == heading])]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(manual_page(), end="")
