"""A tariff: groups in order of their rate, and the rule that puts a row into one."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import TypedDict

import numpy as np

from gpujobs.clustering.base import distinct_rows
from gpujobs.clustering.kmeans import KMeans
from gpujobs.compute.arrays import to_host
from gpujobs.compute.columns import Features
from gpujobs.compute.kernels import nearest
from gpujobs.compute.shards import Shards
from gpujobs.errors import InputError
from gpujobs.pricing import grouping
from gpujobs.pricing.marginal_cost import Costed, shapes
from gpujobs.pricing.prices import Curves
from gpujobs.storage.models import load_model, save_model

GROUPINGS = ("gkc", "optimal", "skc", "profile")
MOST_ROWS = 300_000_000  # the driver sorts two numbers a row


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

    def groups_of(self, shard: Costed) -> np.ndarray:
        """Give the group whose bounds hold the MCI; between or beyond bounds, the neighbour with the
        nearer rate.
        """
        mci = shard["mci"]
        groups = np.zeros(len(shard["mci"]), np.int32)
        family = _families(shard, self.centres)
        for number in np.unique(self.family):
            own = np.flatnonzero(self.family == number)
            rows = slice(None) if self.centres is None else family == number
            place = np.maximum(np.searchsorted(self.low[own], mci[rows], "right") - 1, 0)
            below, above = own[place], own[np.minimum(place + 1, len(own) - 1)]
            groups[rows] = np.where(
                (mci[rows] > self.high[below]) & (2 * mci[rows] > self.rate[below] + self.rate[above]),
                above,
                below,
            )
        return groups

    def outside(self, mci: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Mark the rows whose rate is more than ρ from their MCI."""
        return np.abs(mci - self.rate[groups]) > self.rho + 1e-12 * (np.abs(mci) + self.rho)


def _families(shard: Costed, centres: np.ndarray | None) -> np.ndarray:
    return (
        np.zeros(len(shard["mci"]), np.int8)
        if centres is None
        else to_host(nearest(shapes(shard)["X"], centres).labels)
    )


class _Cost(TypedDict):
    mci: np.ndarray
    energy: np.ndarray
    family: np.ndarray


def _costs(shard: Costed, centres: np.ndarray | None) -> _Cost:
    return {"mci": shard["mci"], "energy": shard["energy"], "family": _families(shard, centres)}


def _fitted_on(shard: Costed) -> Features:
    return {"X": shapes(shard)["X"], "key": shard["key"]}


def profile_centres(priced: Shards[Costed], k: int, seed: int) -> np.ndarray:
    """Cluster the normalised profiles by k-means, and give up to k centres."""
    data = priced.map(_fitted_on).keep()
    return KMeans(len(distinct_rows(data, k)), random_state=seed).fit(data).cluster_centers_


@dataclass(frozen=True)
class Costs:
    """For each profile cluster, or for all rows as one: its distinct MCIs in order, their energy and their
    count.
    """

    families: list[tuple[np.ndarray, ...]]
    centres: np.ndarray | None

    @classmethod
    def of(cls, priced: Shards[Costed], centres: np.ndarray | None) -> "Costs":
        """Sort the rows' MCIs, within each profile cluster if there are centres."""
        if priced.n_rows > MOST_ROWS:
            raise InputError(
                f"There are more than {MOST_ROWS:,} rows to group. Use level=customer, or fewer dates."
            )
        rows, families = priced.gather(_costs, centres), list[tuple[np.ndarray, ...]]()
        for number in range(1 if centres is None else len(centres)):
            own = slice(None) if centres is None else rows["family"] == number
            order = np.argsort(mci := rows["mci"][own])
            firsts = np.flatnonzero(np.diff(mci := mci[order], prepend=-np.inf))
            families.append(
                (
                    mci[firsts],
                    np.add.reduceat(rows["energy"][own][order], firsts),
                    np.diff(firsts, append=len(mci)),
                )
            )
        return cls(families, centres)

    def tariff(self, kind: str, rho: float) -> Tariff:
        """Cut the MCIs into groups in this way, and give each group its rate."""
        groups = []
        for family, (mci, energy, counts) in enumerate(self.families):
            rules: dict[str, Callable[[np.ndarray, float], list[int]]] = {
                "gkc": grouping.gkc,
                "skc": grouping.skc,
                "profile": lambda mci, rho: [0, len(mci)],
            }
            cuts = grouping.optimal(mci, energy, rho) if kind == "optimal" else rules[kind](mci, rho)
            for own in (slice(*ends) for ends in pairwise(cuts)):
                low = mci[own][0]
                high = mci[own][-1]
                mean = np.average(mci[own], weights=energy[own])
                # MCI is linear in the profile, so the centre's is the members' plain mean.
                rate = (
                    np.average(mci[own], weights=counts[own])
                    if kind == "profile"
                    else grouping.clipped_rate(mean, low, high, rho)
                )
                groups.append((rate, low, high, mean, family))
        rate, low, high, mean, families = map(np.array, zip(*sorted(groups), strict=True))
        return Tariff(kind, rho, low, high, rate, mean, families, self.centres)


def save_tariff(run: Path, tariff: Tariff, prices: Curves, level: str) -> None:
    """Write the tariff and its prices into the run folder's model/."""
    save_model(run / "model", "tariff", {"tariff": vars(tariff), "prices": vars(prices), "level": level})


def load_tariff(run: str) -> tuple[Tariff, Curves, str]:
    """Read a run's tariff, its prices and its level."""
    tree = load_model(run, "tariff")
    return Tariff(**tree["tariff"]), Curves(**tree["prices"]), tree["level"]
