"""A table's series of numbers, with what their names hint at and what has been decided about them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpujobs.ingestion.inference import behaviour
from gpujobs.ingestion.inference.columns import Columns
from gpujobs.ingestion.parsing.declared import named_flow
from gpujobs.ingestion.parsing.names import (
    has_role,
    hints_at_another_quantity,
    is_reactive,
    names_a_quantity,
)
from gpujobs.ingestion.parsing.quantities import unit_in
from gpujobs.ingestion.parsing.vocabulary import flow_in, means
from gpujobs.notices import Notice

FEW = 3  # columns that may as well be the quantities of one meter
MANY = 24  # columns that are of one kind, whatever a few of them resemble
FEW_CODES = 5  # different whole numbers that are a status, beside readings that have fractions
# How strongly a name claims that its series holds readings.
AGAINST, SILENT, BY_WORD, BY_UNIT, BY_KEY = range(-1, 4)


class Oddity(NamedTuple):
    """How a series is unlike a meter's readings."""

    reason: str
    is_plain: bool
    is_by_name: bool = False
    is_proven: bool = False  # its name and its values agree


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
    flows: dict[int, str] = field(default_factory=dict)  # that their own names do not show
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
        if column in self.flows:
            return self.flows[column]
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

    def decimals(self, column: int) -> int:
        """Count the decimal places with which a series is written."""
        return behaviour.decimals(self.numbers[column])

    def take_turns(self, columns: list[int]) -> bool:
        """Say whether these series count at different times."""
        return behaviour.take_turns([self.numbers[c] for c in columns])

    def oddity(self, column: int, others: list[int]) -> Oddity | None:
        """Say how a series is unlike a meter's readings and unlike the others."""
        numbers = self.numbers[column]
        peers = [self.numbers[c] for c in others[:MANY]]
        if behaviour.is_steady(numbers) and not all(map(behaviour.is_steady, peers)):
            return Oddity("it never changes", is_plain=True)
        if behaviour.is_mains(numbers) and not all(map(behaviour.is_mains, peers)):
            return Oddity("it stays near a mains voltage or frequency", is_plain=True)
        if behaviour.follows_sun(numbers, self.hours) and not means(self.names[column], "use"):
            if sum(behaviour.follows_sun(peer, self.hours) for peer in peers) >= len(peers) / 2:
                return None
            return Oddity("it follows the sun, as generation does", is_plain=True)
        places = self.decimals(column)
        written_apart = places not in map(behaviour.decimals, peers)
        if written_apart and not places and 1 < len(np.unique(numbers)) <= FEW_CODES:
            return Oddity("it holds a few whole numbers, as a status does", is_plain=True)
        named = names_a_quantity(self.names[column])
        levels = [behaviour.level(peer) for peer in peers]
        apart = not min(levels) / 3 <= behaviour.level(numbers) <= 3 * max(levels)
        mild = behaviour.has_range_of_temperature(numbers)
        if named:
            is_plain = mild or apart or written_apart or len(peers) < FEW
            return Oddity("its name is that of another quantity", is_plain, True, written_apart)
        if not mild:
            return None
        frost = bool((numbers[self.hours < 5] < 0).any())
        unit_apart = not unit_in(self.names[column]) and all(unit_in(self.names[c]) for c in others[:MANY])
        signs = [
            apart or unit_apart,
            written_apart and places < 3,
            behaviour.follows_the_day(numbers, self.hours),
        ]
        if frost or sum(signs) > 1:
            return Oddity("it has the range of a temperature", frost or all(signs[1:]))
        return None
