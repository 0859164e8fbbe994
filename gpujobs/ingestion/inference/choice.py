"""A table's series of numbers, with what their names hint at and what has been decided about them."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpujobs.ingestion.inference import behaviour
from gpujobs.ingestion.inference.columns import Columns, named_flow
from gpujobs.ingestion.parsing.quantities import quantity_in, unit_in
from gpujobs.ingestion.parsing.vocabulary import flow_in, means, plain_words
from gpujobs.notices import Notice

FEW = 3  # columns that may as well be the quantities of one meter
MANY = 24  # columns that are of one kind, whatever a few of them resemble
# How strongly a name claims that its series holds readings.
AGAINST, SILENT, BY_WORD, BY_UNIT, BY_KEY = range(-1, 4)


class Oddity(NamedTuple):
    """How a series is unlike a meter's readings."""

    reason: str
    is_plain: bool
    is_by_name: bool = False


def has_role(name: str) -> bool:
    """Say whether a name hints at what a meter measures, and not at which meter it is."""
    only_a_unit = bool(unit_in(name)) and len(plain_words(name).split()) == 1 and len(name) > 1
    by_word = means(name, "value", "power", "tariff", "total", "electricity")
    return only_a_unit or by_word or is_reactive(name) or flow_in(name) not in (None, "other")


def is_reactive(name: str) -> bool:
    """Say whether a name states a unit of reactive or apparent energy or power."""
    stated = quantity_in(name)
    return stated is not None and stated.sure and stated.kind in ("reactive", "apparent")


def is_only_a_quantity(name: str) -> bool:
    """Say whether all of a name's words say what is measured, as in "Gas use" and not in "Gas Lane"."""
    words = plain_words(name).split()
    known = [
        bool(flow_in(word)) or means(word, "value", "power", "total") for word in words if not unit_in(word)
    ]
    return is_reactive(name) or (all(known) and (bool(known) or has_role(name)) and not name.startswith("M3"))


def is_tariff(name: str) -> bool:
    """Say whether a name is that of one of a meter's tariff registers."""
    return means(name, "tariff") or name in ("GC", "CL") or bool(re.search(r"\d\.\d+\.\d", name))


def hints_at_another_quantity(name: str) -> bool:
    """Say whether a word or a mark in a name points to something other than electric energy."""
    stated = quantity_in(name)
    return means(name, "quantity") or flow_in(name) == "other" or bool(stated and not stated.sure)


@dataclass
class Choice:
    """Series by their first columns. A series is a column, or the slots of a day."""

    columns: Columns
    names: dict[int, str]  # of those that still count
    numbers: dict[int, np.ndarray]
    hours: np.ndarray
    column_a_meter: bool = False
    left_out: dict[int, tuple[str, bool]] = field(default_factory=dict)  # why, and whether that is proven
    assumed: list[Notice] = field(default_factory=list)  # choices that nothing proves, each with its key
    exports: set[int] = field(default_factory=set)  # known by their values alone
    rises_end: bool = False  # the readings are a counter's rises up to each stamp
    has_parts: bool = False  # a total counts in place of its parts

    def copy(self) -> "Choice":
        """Return a choice that can be tried without changing this one."""
        return Choice(self.columns, dict(self.names), self.numbers, self.hours, False, dict(self.left_out))

    def leave_out(self, column: int, reason: str, proven: bool = False) -> None:
        """Stop counting a series."""
        self.left_out[column] = reason, proven
        del self.names[column]

    def remaining(self, columns: list[int]) -> list[int]:
        """Keep those of these series that still count."""
        return [c for c in columns if c in self.names]

    def label(self, column: int) -> str:
        """Name a series as a key would."""
        name = self.names[column]
        if name and list(self.names.values()).count(name) == 1:
            return name
        return f"column {column + 1}"

    def flow(self, column: int) -> str:
        """Return a series' flow, by the keys, its values or its name."""
        if given := named_flow(self.label(column), self.columns.settings):
            return given
        if column in self.exports:
            return "export"
        hinted = "reactive" if is_reactive(self.names[column]) else flow_in(self.names[column])
        return "import" if hinted in (None, "other") else str(hinted)

    def claim(self, column: int) -> int:
        """Say how strongly a series' name claims that it holds readings."""
        name = self.names[column]
        if named_flow(self.label(column), self.columns.settings):
            return BY_KEY
        if hints_at_another_quantity(name) or means(name, "other"):
            return AGAINST
        if unit_in(name):
            return BY_UNIT
        return BY_WORD if has_role(name) else SILENT

    def take_turns(self, columns: list[int]) -> bool:
        """Say whether these series count at different times."""
        return behaviour.take_turns([self.numbers[c] for c in columns])

    def oddity(self, column: int, others: list[int]) -> Oddity | None:
        """Say how a series is unlike a meter's readings and unlike the others."""
        numbers = self.numbers[column]
        peers = [self.numbers[c] for c in others[:MANY]]
        if behaviour.is_steady(numbers) and not all(map(behaviour.is_steady, peers)):
            return Oddity("it never changes", is_plain=True)
        if behaviour.follows_sun(numbers, self.hours):
            others_too = sum(behaviour.follows_sun(peer, self.hours) for peer in peers) >= len(peers) / 2
            if others_too:
                return None
            return Oddity("it follows the sun, as generation does", is_plain=True)
        named = means(self.names[column], "quantity")
        mild = behaviour.has_range_of_temperature(numbers)
        if not (named or mild):
            return None
        levels = [behaviour.level(peer) for peer in peers]
        apart = not min(levels) / 3 <= behaviour.level(numbers) <= 3 * max(levels)
        places = behaviour.decimals(numbers)
        written_apart = places not in map(behaviour.decimals, peers)
        if mild:
            frost = bool((numbers[self.hours < 5] < 0).any())
            unit_apart = not unit_in(self.names[column]) and all(
                unit_in(self.names[c]) for c in others[:MANY]
            )
            signs = [
                apart or unit_apart,
                written_apart and places < 3,
                behaviour.follows_the_day(numbers, self.hours),
            ]
            if named or frost or sum(signs) > 1:
                is_plain = named or frost or all(signs[1:])
                return Oddity("it has the range of a temperature", is_plain)
        if named:
            is_plain = apart or written_apart or len(peers) < FEW
            return Oddity("its name is that of another quantity", is_plain, is_by_name=True)
        return None
