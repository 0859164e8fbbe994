"""Every job's keys, read from the settings. `make docs` writes them to keys.json, for `--help`."""

import json
from collections.abc import Iterator
from dataclasses import MISSING

from gpujobs.cli.schema import dotted_keys
from gpujobs.jobs import JOBS, settings_class
from gpujobs.resources import chosen_groups, group_options
from gpujobs.workflow.schema import job_keys


def _written(value: object) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_written, value))}]"
    if isinstance(value, float):
        return f"{value:g}"
    if value is MISSING:
        return "???"
    if isinstance(value, str):
        return value
    return json.dumps(value)


def rows_of(job: str) -> Iterator[tuple[str, str, str]]:
    """Return each key's name, default and meaning, with the job's own keys first."""
    cls = settings_class(job)
    groups = chosen_groups(job)
    order = {base: place for place, base in enumerate(cls.__mro__)}
    keys = sorted(job_keys(cls), key=lambda option: (option.is_group, order.get(option.owner, len(order))))
    if "study" in groups:
        yield "study", groups["study"], f"the grid and its rules: {', '.join(group_options('study'))}"
    for option in keys:
        if option.name in groups:
            choices = ", ".join(group_options(option.name))
            yield option.name, _written(groups[option.name]), f"{option.meaning}: {choices}"
        elif option.is_group or option.name == "grids":  # a study gives the grids, so they are not required
            yield option.name, "", option.meaning
        else:
            yield option.name, _written(option.default), option.meaning
        if option.is_group:
            for name, inner in dotted_keys(option.kind, f"{option.name}."):
                yield name, _written(inner.default), inner.meaning


def key_table() -> str:
    """Return the text of keys.json: each distinct key once, and each job's positions among them."""
    places: dict[tuple[str, str, str], int] = {}
    jobs = {job: [places.setdefault(row, len(places)) for row in rows_of(job)] for job in JOBS}
    keys = ",\n".join(map(json.dumps, places))
    positions = ",\n".join(f"{json.dumps(job)}: {json.dumps(found)}" for job, found in jobs.items())
    return f'{{"keys": [\n{keys}\n], "jobs": {{\n{positions}\n}}}}\n'


if __name__ == "__main__":
    print(key_table(), end="")
