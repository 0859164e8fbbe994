"""A job's `--help`, and the manual's table of keys: `python -m gpujobs.cli.help > docs/keys.md`."""

import json
import textwrap
from importlib.resources import files

from gpujobs.jobs import JOBS

COLUMN = 34
WIDTH = 110


def _rows(job: str) -> list[tuple[str, str, str]]:
    """Return each key's name, default and meaning. Importing the job for them would take seconds."""
    table = json.loads(files(__package__).joinpath("keys.json").read_text(encoding="utf-8"))
    return [table["keys"][place] for place in table["jobs"][job]]


def job_help(job: str) -> str:
    """Return a job's usage, and each key with its default and its meaning."""
    inner = " -- JOB key=value ..." if job == "submit" else ""
    lines = [
        f"gpujobs {job}: {JOBS[job]}",
        "",
        f"Usage: gpujobs {job} key=value ...{inner}   (??? marks a required key)",
        "",
    ]
    for name, default, meaning in _rows(job):
        if not default or name in ("compute", "read", "site"):
            lines.append("")
        head = f"{'  ' if '.' in name else ''}{name}: {default}".ljust(COLUMN) + " # "
        lines.append(
            textwrap.fill(meaning, WIDTH, initial_indent=head, subsequent_indent=" " * (COLUMN + 1) + "# ")
        )
    return "\n".join(lines)


def manual_page() -> str:
    """Return docs/keys.md, in which each key stands once, under the jobs that take it."""
    takers: dict[tuple[str, str, str], list[str]] = {}
    for job in JOBS:
        for name, default, meaning in _rows(job):
            takers.setdefault((name, default, meaning), []).append(job)
    sections: dict[tuple[str, ...], list[str]] = {}
    for (name, default, meaning), jobs in takers.items():
        shown = "required"
        if default != "???":
            shown = default and f"`{default}`"
        sections.setdefault(tuple(jobs), []).append(f"| `{name}` | {shown} | {meaning} |")
    lines = [
        "# Keys",
        "",
        "This page lists every key under the jobs that take it. `gpujobs JOB --help` shows those of one job,",
        "and [Jobs](jobs.md) explains how they work together. `make docs` writes the page from the code.",
    ]
    for names, rows in sorted(
        sections.items(), key=lambda item: (len(item[0]), list(JOBS).index(item[0][0]))
    ):
        lines += ["", f"## {', '.join(names)}", "", "| key | default | meaning |", "|---|---|---|", *rows]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(manual_page(), end="")
