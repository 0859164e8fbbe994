"""A job's `--help`, and the manual's table of keys: `python -m gpujobs.cli.help > docs/keys.md`."""

import json
import textwrap
from collections.abc import Iterator
from dataclasses import MISSING

from gpujobs.cli.schema import dotted_keys, job_keys
from gpujobs.jobs import JOBS, settings_class
from gpujobs.resources import chosen_groups, group_options

COLUMN = 34
WIDTH = 110


def _written(value: object) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_written, value))}]"
    if isinstance(value, float):
        return f"{value:g}"
    return "???" if value is MISSING else value if isinstance(value, str) else json.dumps(value)


def _rows(job: str) -> Iterator[tuple[str, str, str]]:
    """Return each key's name, default and meaning, with the job's own keys first."""
    cls = settings_class(job)
    groups = chosen_groups(job)
    order = {base: place for place, base in enumerate(cls.__mro__)}
    keys = sorted(job_keys(cls), key=lambda option: (option.is_group, order.get(option.owner, len(order))))
    if "study" in groups:
        yield "study", groups["study"], f"the grid and its rules: {', '.join(group_options('study'))}"
    for option in keys:
        if option.name in groups:
            yield (
                option.name,
                groups[option.name],
                f"{option.meaning}: {', '.join(group_options(option.name))}",
            )
        else:
            yield option.name, "" if option.is_group else _written(option.default), option.meaning
        if option.is_group:
            for name, inner in dotted_keys(option.kind, f"{option.name}."):
                yield name, _written(inner.default), inner.meaning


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
        if not default or name in ("compute", "site"):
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
        shown = "required" if default == "???" else default and f"`{default}`"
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
