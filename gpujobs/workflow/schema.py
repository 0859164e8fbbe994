"""A job's keys, and its settings from their values. The command and the Python functions share both."""

from dataclasses import is_dataclass
from typing import Any, get_args, get_origin

from gpujobs.clustering.methods import METHODS, method_class
from gpujobs.options import Option, keys_of
from gpujobs.workflow.settings import Clustering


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


def _built(kind: Any, value: Any) -> Any:
    if get_origin(kind) is list:
        items = [value] if isinstance(value, str) else value  # OmegaConf leaves ${...} unchecked
        return [_built(get_args(kind)[0], item) for item in items]
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(value, dict):
        return settings_from(kind, value)
    return value


def settings_from(cls: type, values: dict[str, Any]) -> Any:
    """Build settings from plain values whose types have been checked. Absent keys keep their defaults."""
    arguments = {key.name: _built(key.kind, values[key.name]) for key in keys_of(cls) if key.name in values}
    if issubclass(cls, Clustering):
        arguments["method_options"] = {name: values[name] for name in METHODS if name in values}
    return cls(**arguments)
