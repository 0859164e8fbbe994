"""Archetypes: kinds of customer that attributes define, with their linked patterns and their mean days."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from gpujobs.compute.arrays import to_host
from gpujobs.compute.kernels import group_counts, group_sums
from gpujobs.customers.attributes import BLANK
from gpujobs.customers.links import MIN_METERS
from gpujobs.customers.odds import LINK
from gpujobs.customers.regression import Design, Regression, regress
from gpujobs.errors import check_choice
from gpujobs.evaluation.patterns import Labelled
from gpujobs.library.model import Library, label
from gpujobs.profiles.rows import Rows

Definition = dict[str, list[str]]  # the values that each attribute may have


class ArchetypeDay(NamedTuple):
    """An archetype in one season and on one type of day."""

    time: dict[str, str]  # by TIME_TERMS; empty at customer level
    positions: list[int]  # of the patterns that are linked to it
    profile: np.ndarray  # its members' mean kWh; NaN for a time at which they have no readings


@dataclass(frozen=True)
class Archetype:
    meters: int  # that have readings
    days: list[ArchetypeDay]
    mean_day: np.ndarray  # over all times


def definitions_of(design: Design, given: dict[str, dict[str, object]]) -> dict[str, Definition]:
    """Check the user's archetypes. Without any, define one for each value of each attribute."""
    combinations = design.combinations
    if not given:
        return {
            f"{name}: {value}": {name: [value]}
            for name in combinations
            for value in combinations[name].cat.categories
            if value != BLANK
        }
    found: dict[str, Definition] = {name: {} for name in given}
    for name, definition in given.items():
        for attribute, wanted in definition.items():
            check_choice(f"archetypes.{name}", attribute, combinations)
            found[name][attribute] = list(map(str, wanted if isinstance(wanted, list) else [wanted]))
            for value in found[name][attribute]:
                check_choice(f"archetypes.{name}.{attribute}", value, combinations[attribute].cat.categories)
    return found


def membership(design: Design, definitions: dict[str, Definition]) -> np.ndarray:
    """Mark the combinations of attributes [archetype, combination]. The last row marks all of them."""
    members = np.ones((len(definitions) + 1, len(design.combinations)), bool)
    for row, definition in zip(members, definitions.values(), strict=False):
        for attribute, values in definition.items():
            row &= design.combinations[attribute].isin(values).to_numpy()
    return members


def member_sums(design: Design, members: np.ndarray, shard: Labelled) -> np.ndarray:
    """Add up a shard by [archetype, time], as its count of rows and then their kWh."""
    times = len(design.times)
    combination = design.combination_of.find(shard["meter"], -1)
    listed = combination >= 0
    cells, cell = np.unique((combination * times + design.time_of(shard))[listed], return_inverse=True)
    kwh = group_sums(to_host(shard["kwh"])[listed], cell, len(cells))
    archetype, place = np.nonzero(members[:, cells // times])
    adding = sparse.csr_array(
        (np.ones(len(place)), (archetype * times + cells[place] % times, place)),
        (len(members) * times, len(cells)),
    )
    sums = adding @ np.column_stack([group_counts(cell, len(cells)), kwh])
    return sums.reshape(len(members), times, -1)


def _linked(fit: Regression, definition: Definition) -> set[int]:
    """Return the patterns that every attribute makes more likely, and at least one significantly so."""
    likelier = set(range(fit.design.k))
    beyond_chance: set[int] = set()
    for attribute, values in definition.items():
        odds = fit.odds[fit.odds["attribute"] == attribute]
        if len(odds):  # otherwise everyone has the same value, which neither links nor rules out
            odds = odds[odds["value"].isin(values) & odds["linked"]]
            likelier &= set(odds["position"])
            beyond_chance |= set(odds["position"][odds["significant"]])
    return likelier & beyond_chance


def _rare_at(fit: Regression, time: pd.Series) -> set[int]:
    """Return the patterns that are less likely at this time. A pattern that has no season is kept in each."""
    odds = fit.odds
    at_time = odds["value"] == odds["attribute"].map(time)
    return set(odds["position"][at_time & (odds["odds_ratio"] < 1 / LINK)])


def mean_day(sums: np.ndarray) -> np.ndarray:
    """Divide the kWh of `member_sums` by their count, which gives NaN for no rows."""
    return sums[..., 1:] / np.where(sums[..., :1] > 0, sums[..., :1], np.nan)


def find(
    rows: Rows, library: Library, design: Design, definitions: dict[str, Definition], ids: pd.Index
) -> tuple[Regression, dict[str, Archetype], np.ndarray]:
    """Return the regression, the archetypes and the mean day of all customers, from one scan.

    Each archetype has its linked patterns and its mean day for each season and day type.
    """
    members = membership(design, definitions)
    adding = partial(member_sums, design, members)
    fit, sums = regress(rows, label(rows.by_meter(), library), design, ids, adding)
    times = [(time.to_dict(), _rare_at(fit, time)) for _, time in fit.design.times.iterrows()]
    found = {}
    for number, (name, definition) in enumerate(definitions.items()):
        linked = _linked(fit, definition)
        days = [
            ArchetypeDay(time, sorted(linked - rare) if total[0] else [], mean_day(total))
            for (time, rare), total in zip(times, sums[number], strict=True)
        ]
        meters = int(fit.meters_by_combination @ members[number])
        found[name] = Archetype(meters, days, mean_day(sums[number].sum(axis=0)))
    return fit, found, mean_day(sums[-1].sum(axis=0))


def testable(archetypes: dict[str, Archetype]) -> dict[str, Archetype]:
    """Leave out the archetypes that have too few meters to be tested."""
    return {name: found for name, found in archetypes.items() if found.meters >= MIN_METERS}
