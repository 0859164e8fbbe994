"""A job's settings as Hydra's schema, and a composed config as the job's settings."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import MISSING, field, is_dataclass, make_dataclass
from functools import partial
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from gpujobs.clustering.methods import METHODS, method_class
from gpujobs.options import Option, keys_of
from gpujobs.workflow.settings import Clustering

# Parts of the jobs' compositions in release 0.1.0. Users' own config files may still name them.
SHARED_NAMES = ("clustering", "common", "methods", "reading", "selecting", "site", "study")


def job_keys(cls: type) -> list[Option]:
    """List the keys of a job or of a group. A job that clusters also has a group for each method."""
    if not issubclass(cls, Clustering):
        return keys_of(cls)
    methods = {name: method_class(name) for name in METHODS}
    groups = [
        Option(name, kind, None, f"options of {METHODS[name].words}", True, kind)
        for name, kind in methods.items()
    ]
    return keys_of(cls) + groups


def dotted_keys(cls: type, prefix: str = "") -> Iterator[tuple[str, Option]]:
    """Yield every key and group by its full name, such as compute.workers."""
    for option in job_keys(cls):
        yield prefix + option.name, option
        if option.is_group:
            yield from dotted_keys(option.kind, f"{prefix}{option.name}.")


def _config_type(kind: Any) -> Any:
    """OmegaConf takes one type, which may be optional. The job itself checks what may be one of several."""
    parts = get_args(kind)
    if kind is object or (get_origin(kind) in (Union, UnionType) and len(set(parts) - {NoneType}) > 1):
        return Any
    if get_origin(kind) in (list, dict):
        return get_origin(kind)[tuple(map(_config_type, parts))]
    if isinstance(kind, type) and is_dataclass(kind):
        return schema_of(kind)
    return kind


def schema_of(cls: type) -> type:
    """Make the structured config that has the keys and defaults of a class of settings."""

    def declaration(option: Option) -> tuple[str, object, object]:
        kind = _config_type(option.kind)
        default = option.default
        if option.is_group:
            return option.name, kind, field(default_factory=kind)
        if isinstance(default, dict):
            default = {}  # a group's own entries would be merged into these, and not replace them
        return (
            option.name,
            kind,
            field(default_factory=partial(deepcopy, "???" if default is MISSING else default)),
        )

    return make_dataclass(cls.__name__, [declaration(option) for option in job_keys(cls)])


def settings_from(cls: type, values: dict[str, Any]) -> Any:
    """Build settings from plain values that have met their schema."""

    def built(kind: Any, value: Any) -> Any:
        if get_origin(kind) is list:
            return [built(get_args(kind)[0], item) for item in value]
        if isinstance(kind, type) and is_dataclass(kind):
            return settings_from(kind, value)
        return value

    arguments = {option.name: built(option.kind, values[option.name]) for option in keys_of(cls)}
    if issubclass(cls, Clustering):
        arguments["method_options"] = {name: values[name] for name in METHODS}
    return cls(**arguments)
