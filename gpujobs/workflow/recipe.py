"""The keys that the user gave, as a config file that repeats the run."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import reduce
from pathlib import Path

import yaml

from gpujobs.resources import chosen_groups
from gpujobs.storage.files import Json, plain
from gpujobs.storage.locations import Location
from gpujobs.workflow.settings import Common, UsingModel

# Where and how fast it runs does not change the result, so a job may resume on other workers.
NO_PART_IN_THE_RESULT = dict.fromkeys(("compute", "overwrite", "output", "log"))


def escaped(value: object) -> object:
    """Protect every `${` in a value, which Hydra would otherwise fill in."""
    if isinstance(value, dict):
        return {name: escaped(item) for name, item in value.items()}
    if isinstance(value, list):
        return [escaped(item) for item in value]
    if isinstance(value, str):
        return re.sub(r"(\\*)\$\{", r"\1\1\\${", value)
    return value


def given_values(values: Mapping[str, object], given: Collection[str], prefix: str = "") -> Json:
    """Pick the given keys from nested values, by their dotted names."""
    picked: Json = {}
    for name, value in values.items():
        key = prefix + name
        if isinstance(value, dict) and any(other.startswith(f"{key}.") for other in given):
            picked |= given_values(value, given, f"{key}.")
        elif key in given:
            picked[key] = value
    return picked


def replaced_groups(job: str, given: Collection[str]) -> list[str]:
    """List the config groups whose default file must be left out, since it would add to the given values."""
    defaults = chosen_groups(job)
    return [group for group in ("seasons", "study") if group in given and group in defaults]


def write_recipe(folder: Path, job: str, config: Common, inputs: Mapping[str, str]) -> None:
    """Write config.yaml. It has absolute paths for `inputs`, and so works from any folder."""
    given = config.given_keys()
    if isinstance(config, UsingModel):
        config = replace(config, read=config.for_tables)
    keys = {name: value for name, value in config.as_keys().items() if name not in NO_PART_IN_THE_RESULT}
    dropped = [{f"override {group}": None} for group in replaced_groups(job, given)]
    document: Json = {"defaults": [job, "_self_", *dropped]}
    for key, value in given_values(keys, given).items():
        if key in inputs:
            value = str(Location.of(inputs[key]))
        *groups, name = key.split(".")
        reduce(lambda level, group: level.setdefault(group, {}), groups, document)[name] = value
    for name, device in document.get("add", {}).items():
        if profiles := inputs.get(f"add.{name}.profiles"):
            device["profiles"] = str(Location.of(profiles))
    usage = f"# To repeat this run: gpujobs {job} --config-dir THIS_FOLDER --config-name config output=NEW\n"
    text = yaml.safe_dump(escaped(plain(document)), allow_unicode=True, sort_keys=False)
    (folder / "config.yaml").write_text(usage + text, encoding="utf-8")
