"""From a function's keywords to a job's settings, with the command's groups and checks."""

import datetime
import os
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, is_dataclass
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

import numpy as np
import yaml

from gpujobs.clustering.methods import METHODS, method_class
from gpujobs.errors import InputError, check_choice, suggestion
from gpujobs.jobs import settings_class
from gpujobs.options import keys_of
from gpujobs.resources import CONF, chosen_groups, group_options

GROUPS = {"compute", "read", "clean", "tables", "weights", "ranges", "archetypes", "add", *METHODS}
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
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, datetime.date | np.datetime64):
        return str(value)[:10]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return list(map(_plain, value))
    if not isinstance(value, os.PathLike):
        return value
    return os.fspath(value)


def _typed(key: str, kind: Any, value: Any) -> Any:
    if get_origin(kind) in (Union, UnionType):
        kinds = get_args(kind)
    else:
        kinds = (kind,)
    for member_type in kinds:
        if isinstance(value, dict) and isinstance(member_type, type) and is_dataclass(member_type):
            return member_type(**_arguments(member_type, value, f"{key}."))
        if isinstance(value, list) and get_origin(member_type) is list:
            return [_typed(key, get_args(member_type)[0], item) for item in value]
        if isinstance(value, dict) and get_origin(member_type) is dict:
            return {
                name: _typed(f"{key}.{name}", get_args(member_type)[1], item) for name, item in value.items()
            }
        if member_type is object or type(value) is member_type:
            return value
    if type(value) is int and float in kinds:
        return float(value)
    if type(value) in (int, float) and str in kinds and int not in kinds:
        return str(value)
    wanted = " or ".join(WORDS.get(get_origin(member_type) or member_type, "a dict") for member_type in kinds)
    raise InputError(f"{key}={repr(value)[:60]} must be {wanted}.")


def _arguments(cls: type, values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    known = {option.name: option for option in keys_of(cls)}
    for name in values.keys() - known.keys():
        raise InputError(f"There is no key {prefix}{name}.{suggestion(name, known)}")
    for name in (name for name, option in known.items() if option.default is MISSING and name not in values):
        raise InputError(f"{prefix}{name}= is missing: {known[name].meaning}.")
    return {name: _typed(prefix + name, known[name].kind, value) for name, value in values.items()}


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    for key, value in changes.items():
        head, dot, rest = key.partition(".")
        if dot:
            value = {rest: value}
        base = base | {
            head: _merged(base.get(head) or {}, value)
            if isinstance(value, dict) and head in GROUPS
            else value
        }
    return base


def _dotted(values: dict[str, Any]) -> Iterator[str]:
    for key, value in values.items():
        yield from (f"{key}.{name}" for name in value) if isinstance(value, dict) and key in GROUPS else [key]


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
    given = frozenset(_dotted(values))
    values = _merged(study, values)
    if not hasattr(cls, "options_of"):
        return cls(**_arguments(cls, values), given=given)
    methods = {name: _typed(name, dict[str, object], values.pop(name)) for name in METHODS if name in values}
    options = {
        name: _arguments(method_class(name), values_given, f"{name}.")
        for name, values_given in methods.items()
    }
    return cls(**_arguments(cls, values), given=given, method_options=options)
