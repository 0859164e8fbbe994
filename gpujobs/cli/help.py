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
SHARED_BY = 4  # jobs. The manual lists such a key once, and not under each of them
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


def _table(heading: str, rows: Iterable[Row]) -> list[str]:
    lines = ["", f"## {heading}", "", "| key | default | meaning |", "|---|---|---|"]
    for name, default, meaning in rows:
        shown = {REQUIRED: "required", "": ""}.get(default, f"`{default}`")
        lines.append(f"| `{name}` | {shown} | {meaning} |")
    return lines


def _job_section(job: str, shared: list[Row]) -> list[str]:
    """Return the table of a job's own keys, and the names of the shared keys that it also takes."""
    rows = _rows(job)
    own = [row for row in dict.fromkeys(_main_rows(rows) + rows) if row not in shared]
    taken = [row for row in rows if row in shared]
    groups = _groups(taken)
    keys = [f"`{name}`" for name, _, _ in taken if name.partition(".")[0] not in groups]
    links = [f"[{name}](#{name})" for name, _, _ in rows if name in groups]
    lines = _table(job, own)
    if keys:
        lines += ["", f"[Shared keys](#shared-keys): {', '.join(keys)}."]
    if links:
        lines += ["", f"Groups of keys: {', '.join(links)}."]
    return lines


def manual_page() -> str:
    """Return docs/keys.md: a section per job, and then the keys that many jobs share."""
    counts = Counter(row for job in JOBS for row in _rows(job))
    commonest = {row[0]: row for row in sorted(counts, key=counts.__getitem__)}
    shared = [row for row in counts if counts[row] >= SHARED_BY and commonest[row[0]] == row]
    groups = _groups(shared)
    lines = [
        "# Keys",
        "",
        "Each job's section names all of its keys, and links to those that it shares with many other jobs.",
        "`gpujobs JOB --help` shows the same, and [Jobs](jobs.md) explains how the keys work together.",
        "`make docs` writes this page from the code.",
    ]
    for job in JOBS:
        lines += _job_section(job, shared)
    lines += _table("Shared keys", [row for row in shared if row[0].partition(".")[0] not in groups])
    for group in sorted(groups):
        lines += _table(group, [row for row in shared if row[0].partition(".")[0] == group])
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(manual_page(), end="")
