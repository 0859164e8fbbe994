"""A job's settings as Hydra's schema."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import MISSING, field, is_dataclass, make_dataclass
from functools import partial
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from gpujobs.options import Option
from gpujobs.workflow.schema import job_keys

# Parts of the jobs' compositions in release 0.1.0. Users' own config files may still name them.
SHARED_NAMES = ("clustering", "common", "methods", "reading", "selecting", "site", "study")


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
