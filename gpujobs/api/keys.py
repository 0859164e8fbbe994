"""From a function's keywords to a job's settings, with the command's groups and checks."""

import datetime
import os
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, is_dataclass, replace
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

import numpy as np
import yaml

from gpujobs.errors import InputError, check_choice, suggestion
from gpujobs.jobs import settings_class
from gpujobs.resources import CONF, chosen_groups, group_options
from gpujobs.workflow.schema import job_keys, settings_from

WORDS = {
    int: "a whole number",
    float: "a number",
    bool: "True or False",
    str: "text",
    list: "a list",
    dict: "a dict",
    NoneType: "None",
}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, datetime.date | np.datetime64):
        return str(value)[:10]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return list(map(_plain, value))
    if not isinstance(value, os.PathLike):
        return value
    return os.fspath(value)


def _checked(key: str, kind: Any, value: Any) -> Any:
    """Return a value as its declared type, or raise InputError. For the command, Hydra does this."""
    kinds = get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)
    for each in kinds:
        if isinstance(value, dict) and isinstance(each, type) and is_dataclass(each):
            return _checked_keys(each, value, f"{key}.")
        if isinstance(value, list) and get_origin(each) is list:
            return [_checked(key, get_args(each)[0], item) for item in value]
        if isinstance(value, dict) and get_origin(each) is dict:
            return {name: _checked(f"{key}.{name}", get_args(each)[1], item) for name, item in value.items()}
        if each is object or type(value) is each:
            return value
    if type(value) is int and float in kinds:
        return float(value)
    if type(value) in (int, float) and str in kinds and int not in kinds:
        return str(value)
    wanted = " or ".join(WORDS.get(get_origin(each) or each, "a dict") for each in kinds)
    raise InputError(f"{key}={repr(value)[:60]} must be {wanted}.")


def _checked_keys(cls: type, values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    known = {option.name: option for option in job_keys(cls)}
    if unknown := [name for name in values if name not in known]:
        raise InputError(f"There is no key {prefix}{unknown[0]}.{suggestion(unknown[0], known)}")
    for name, option in known.items():
        if option.default is MISSING and name not in values:
            raise InputError(f"{prefix}{name}= is missing: {option.meaning}.")
    return {name: _checked(prefix + name, known[name].kind, value) for name, value in values.items()}


def _merged(base: dict[str, Any], changes: dict[str, Any], is_top: bool = True) -> dict[str, Any]:
    """Apply changes to nested values. A dotted name, or a dict of a group's keys, changes only those keys."""
    merged = dict(base)
    for key, value in changes.items():
        head, dot, rest = key.partition(".")
        is_group = is_top and isinstance(value, dict) and head != "seasons"
        if dot or is_group:
            value = _merged(merged.get(head) or {}, {rest: value} if dot else value, is_top=False)
        merged[head] = value
    return merged


def _given(cls: type, values: dict[str, Any]) -> Iterator[str]:
    """Yield the names of the keys that have values. Those in a group are dotted."""
    groups = {option.name for option in job_keys(cls) if option.is_group}
    for key, value in values.items():
        if key in groups and isinstance(value, dict):
            yield from (f"{key}.{name}" for name in value)
        else:
            yield key


def _group(group: str, choice: object) -> dict[str, Any]:
    check_choice(group, choice, group_options(group))
    return yaml.safe_load((CONF / group / f"{choice}.yaml").read_text(encoding="utf-8"))


def settings_from_keywords(job: str, keywords: Mapping[str, object]) -> Any:
    """Build a job's settings. A group of keys is a dict, as in read={"unit": "wh"}, or has dotted names."""
    cls: Any = settings_class(job)
    values = _plain(keywords)
    for group in ("compute", "read", "seasons"):
        if isinstance(values.get(group), str):
            values[group] = _group(group, values[group])
    study = {}
    if job == "compare":
        study = _group("study", values.pop("study", chosen_groups(job)["study"]))
    values = _checked_keys(cls, _merged(study, values))
    return replace(settings_from(cls, values), given=frozenset(_given(cls, values)))
