"""An option's type, default and meaning are declared once, as a field of a dataclass.

Hydra's schema, `--help`, the manual's table of keys and the estimators' docstrings are all read from there.
"""

from copy import deepcopy
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from functools import cache
from typing import Any, NamedTuple, TypeVar, dataclass_transform, get_type_hints

T = TypeVar("T")


class Option(NamedTuple):
    name: str
    kind: Any  # the annotation that a value from a config must meet
    default: object  # MISSING if it is required
    meaning: str
    is_key: bool  # false for one that only Python can give
    owner: type  # the class that gave it this default

    @property
    def is_group(self) -> bool:
        """Return whether its value is itself a set of options, as `compute` is."""
        return is_dataclass(self.kind)


def option(
    default: T, meaning: str, *, key_type: object = None, is_key: bool = True, key_default: object = MISSING
) -> T:
    """Declare a field. `key_type` is what a config may give, where Python may give more.

    `key_default` is a job's default, where that is not the class's own.
    """
    about = {"meaning": meaning, "key_type": key_type, "is_key": is_key, "key_default": key_default}
    if type(default).__hash__ is None:
        return field(default_factory=lambda: deepcopy(default), metadata=about)
    return field(default=default, metadata=about)


def required(meaning: str) -> Any:
    """Declare a field that has no default."""
    return field(metadata={"meaning": meaning})


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(required,))
def settings(cls: type[T]) -> type[T]:
    """Make a class of options a frozen dataclass that takes keywords."""
    return dataclass(kw_only=True, frozen=True)(cls)


@cache
def declared(cls: type) -> tuple[Option, ...]:
    """List a class's options. One that only changes an inherited default keeps the inherited meaning."""
    hints = get_type_hints(cls)
    found = []
    for member in fields(cls):
        owners = [c for c in cls.__mro__ if is_dataclass(c) and member.name in c.__annotations__]
        about = next((m for c in owners if (m := c.__dataclass_fields__[member.name].metadata)), None)
        if about is None:
            raise TypeError(f"{cls.__name__}.{member.name} has no meaning. Declare it with option().")
        if member.default_factory is MISSING:
            default = member.default
        else:
            default = member.default_factory()
        kind = about.get("key_type") or hints[member.name]
        found.append(
            Option(member.name, kind, default, about["meaning"], about.get("is_key", True), owners[0])
        )
    return tuple(found)


def keys_of(cls: type) -> list[Option]:
    """List the options of a class that a config can set."""
    special = {option.name: option.metadata.get("key_default", MISSING) for option in fields(cls)}
    return [
        option if special[option.name] is MISSING else option._replace(default=special[option.name])
        for option in declared(cls)
        if option.is_key
    ]
