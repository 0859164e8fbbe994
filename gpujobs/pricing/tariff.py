"""A tariff: groups in order of their rate, and the rule that puts a row into one."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np

from gpujobs.clustering.base import distinct_rows
from gpujobs.clustering.kmeans import KMeans
from gpujobs.compute.columns import features
from gpujobs.compute.shards import Shards
from gpujobs.pricing import grouping
from gpujobs.pricing.marginal_cost import Cost, Shaped
from gpujobs.pricing.prices import Curves
from gpujobs.pricing.sorted_costs import SortedCosts, sort_costs
from gpujobs.storage.models import load_model, save_model

R = TypeVar("R")
GROUPINGS = ("gkc", "balanced", "optimal", "skc", "profile")


@dataclass(frozen=True)
class Tariff:
    grouping: str
    rho: float
    low: np.ndarray
    high: np.ndarray
    rate: np.ndarray
    mean: np.ndarray  # the members' energy-weighted MCI
    family: np.ndarray  # each group's profile cluster
    centres: np.ndarray | None  # of those clusters, for skc and profile

    def groups_of(self, shard: Cost) -> np.ndarray:
        """Return the group whose bounds hold the MCI, or else the neighbour with the nearer rate."""
        mci = shard["mci"]
        groups = np.zeros(len(shard["mci"]), np.int32)
        for number in np.unique(self.family):
            family_groups = np.flatnonzero(self.family == number)
            rows = slice(None) if self.centres is None else np.flatnonzero(shard["family"] == number)
            place = np.maximum(np.searchsorted(self.low[family_groups], mci[rows], "right") - 1, 0)
            below = family_groups[place]
            above = family_groups[np.minimum(place + 1, len(family_groups) - 1)]
            groups[rows] = np.where(
                (mci[rows] > self.high[below]) & (2 * mci[rows] > self.rate[below] + self.rate[above]),
                above,
                below,
            )
        return groups

    def outside(self, mci: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Mark the rows whose rate is more than ρ from their MCI."""
        return np.abs(mci - self.rate[groups]) > self.rho + 1e-12 * (np.abs(mci) + self.rho)


def _as_one_family(shard: Cost) -> Cost:
    return shard | {"family": np.zeros_like(shard["family"])}


def profile_centres(sample: Shards[Shaped], k: int, seed: int) -> np.ndarray:
    """Cluster the normalised profiles by k-means, and return up to k centres."""
    data = sample.map_columns(features).on_device().persist()
    return KMeans(len(distinct_rows(data, k)), random_state=seed).fit(data).cluster_centers_


def _closing(families: dict[int, SortedCosts], function: Callable[..., R], *args: object) -> R:
    try:
        return function(families, *args)
    finally:
        for costs in families.values():
            costs.close()


@dataclass(frozen=True)
class Costs:
    """The rows' MCIs, sorted within each profile cluster or, without centres, all as family 0."""

    rows: Shards[Cost]
    families: dict[int, SortedCosts]
    centres: np.ndarray | None

    @classmethod
    def of(cls, costs: Shards[Cost], centres: np.ndarray | None, scratch: Path) -> "Costs":
        """Sort the rows' MCIs, within each profile cluster if there are centres."""
        if centres is None:
            rows = costs.map_columns(_as_one_family)
        else:
            rows = costs
        return cls(rows, sort_costs(rows, 1 if centres is None else len(centres), scratch), centres)

    def on_a_worker(self, function: Callable[..., R], *args: object) -> R:
        """Return `function(families, *args)`, from a worker, so that the driver reads no sorted values."""
        return self.rows.engine.tasks(_closing, [self.families], function, *args)[0]

    def least_rho(self, groups: int, kind: str) -> float:
        """Find the least ρ for which this grouping needs no more than this many groups."""
        return self.on_a_worker(_least_rho, groups, kind)

    def tariff(self, kind: str, rho: float) -> Tariff:
        """Cut the MCIs into groups in this way, and give each group its rate."""
        family, low, high = self.on_a_worker(_bounds, kind, rho)
        rows, above, energy, weighted = self.rows.sum(_above_low, family, low)
        mean = np.minimum(low + weighted / energy, high)
        # MCI is linear in the profile, so the centre's is the members' plain mean.
        if kind == "profile":
            rate = low + above / rows
        else:
            rate = grouping.clipped_rate(mean, low, high, rho)
        order = np.lexsort((family, mean, high, low, rate))
        return Tariff(
            kind, rho, low[order], high[order], rate[order], mean[order], family[order], self.centres
        )


def _least_rho(families: dict[int, SortedCosts], groups: int, kind: str) -> float:
    return grouping.least_rho(families[0], groups, families[0].between if kind == "balanced" else None)


def _bounds(families: dict[int, SortedCosts], kind: str, rho: float) -> tuple[np.ndarray, ...]:
    """Return each group's family, lowest MCI and highest MCI, in that order."""
    rules: dict[str, Callable[[SortedCosts], list[int]]] = {
        "gkc": lambda mci: grouping.gkc(mci, rho),
        "balanced": lambda mci: grouping.limited(grouping.balanced(mci, mci.between, rho)),
        "optimal": lambda mci: grouping.optimal(mci, mci.between, rho),
        "skc": lambda mci: grouping.skc(mci, rho),
        "profile": lambda mci: [0, len(mci)],
    }
    groups = [
        (family, mci[start], mci[stop - 1])
        for family, mci in families.items()
        for start, stop in pairwise(rules[kind](mci))
    ]
    return tuple(map(np.array, zip(*groups, strict=True)))


def _above_low(shard: Cost, family: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Return by group the rows, their MCIs above its lowest, their energy, and the product of those two."""
    group = np.zeros(len(shard["mci"]), np.int64)
    for number in np.flatnonzero(np.bincount(shard["family"])):
        family_groups = np.flatnonzero(family == number)
        rows = np.flatnonzero(shard["family"] == number)
        group[rows] = family_groups[0] + np.searchsorted(low[family_groups], shard["mci"][rows], "right") - 1
    above = shard["mci"] - low[group]
    energy = shard["energy"]
    return np.stack(
        [np.bincount(group, column, len(low)) for column in (None, above, energy, above * energy)]
    )


def save_tariff(run: Path, tariff: Tariff, prices: Curves, level: str) -> None:
    """Write the tariff and its prices into the run folder's model/."""
    save_model(run / "model", "tariff", {"tariff": vars(tariff), "prices": vars(prices), "level": level})


def load_tariff(run: str) -> tuple[Tariff, Curves, str]:
    """Read a run's tariff, its prices and its level."""
    tree = load_model(run, "tariff")
    return Tariff(**tree["tariff"]), Curves(**tree["prices"]), tree["level"]
