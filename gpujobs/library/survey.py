"""The one scan of a job: it labels every row, adds up all that the results need, and keeps the labels.

A pilot sample plans it. The pilot says how large each cluster is, and so which rows to keep for the figures
that need samples, and about which points to add up the offsets.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from gpujobs.compute.columns import Clustered
from gpujobs.compute.kernels.offsets import OffsetSums
from gpujobs.compute.sampling import Quotas, Reservoir, lowest, lowest_by_cluster
from gpujobs.compute.shards import Shards
from gpujobs.evaluation import drift
from gpujobs.evaluation.breakdown import (
    Breakdown,
    BreakdownSums,
    breakdown,
    breakdown_sums,
    highest_shown_key,
)
from gpujobs.evaluation.moments import Centroids, Moments, centroids_of, moments_from_scan
from gpujobs.evaluation.pairwise import MIN_PER_CLUSTER
from gpujobs.evaluation.patterns import (
    Labelled,
    MeterKwh,
    Patterns,
    PatternSums,
    band_rows,
    describe,
    meter_kwh,
    pattern_sums,
)
from gpujobs.library.model import RowLabels, renumber
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import Rows
from gpujobs.profiles.tally import Tally
from gpujobs.storage.shuffle.spool import spool


class _Plan(NamedTuple):
    preparation: Preparation
    centroids: Centroids
    quotas: Quotas
    highest_shown_key: int


class _Sums(NamedTuple):
    tally: Tally
    patterns: PatternSums
    offsets: OffsetSums
    look: BreakdownSums
    reservoir: Reservoir[MeterKwh]


@dataclass(frozen=True)
class Survey:
    """What the scan found, by the positions of the clusters."""

    rows: Rows
    labels: Shards[RowLabels]
    order: np.ndarray  # the label that each position had in the scan
    sums: PatternSums
    moments: Moments
    look: Breakdown
    drawn: MeterKwh  # the rows of all samples
    seed: int

    def _with_features(self, rows: MeterKwh) -> Clustered:
        return Clustered(
            key=rows["key"], X=self.rows.preparation.shaping(rows["kwh"]), cluster=rows["cluster"]
        )

    def sample(self) -> drift.NoisyRows:
        """Return a sample of all rows, for the measures of fit."""
        rows = lowest(self.drawn, drift.SAMPLE_ROWS, self.seed)
        return {**self._with_features(rows), "noise": rows.get("noise", np.zeros(len(rows["key"])))}

    def sample_by_cluster(self, wanted: np.ndarray) -> Clustered:
        """Return this many rows of each cluster, sorted by cluster."""
        return self._with_features(lowest_by_cluster(self.drawn, wanted, self.seed))

    def patterns(self, numbers: np.ndarray, names: list[str] | None = None) -> Patterns:
        """Describe the clusters under these numbers."""
        rows = lowest_by_cluster(self.drawn, np.full(len(numbers), band_rows(len(numbers))), self.seed)
        return describe(self.sums, rows, numbers, self.rows.interval, self.rows.preparation, names)


def _draw(shard: Labelled, quotas: Quotas) -> Reservoir[MeterKwh]:
    return quotas.draw(meter_kwh(shard))


def _survey_block(shard: Labelled, plan: _Plan) -> tuple[RowLabels, _Sums]:
    k = len(plan.centroids.sizes)
    sums = _Sums(
        Tally.of(shard),
        pattern_sums(shard, k),
        plan.centroids.sums_of(shard),
        breakdown_sums(shard, plan.preparation, k, plan.highest_shown_key),
        _draw(shard, plan.quotas),
    )
    labels = {name: column for name, column in shard.items() if name in RowLabels.__annotations__}
    return cast(RowLabels, labels), sums


def _at_least(counted: np.ndarray | int, share: float) -> np.ndarray:
    """Return how many rows there almost surely are, if a sample of this share has so many."""
    return np.maximum((counted - 4 * np.sqrt(counted * (1 - share))) / share, counted).astype(np.int64)


def survey(
    rows: Rows,
    labelled: Shards[Labelled],
    pilot: Rows,
    labelled_pilot: Shards[Labelled],
    k: int,
    seed: int,
    pairwise_rows: int = 0,
    by_size: bool = False,
) -> Survey:
    """Scan the rows of `k` clusters. `by_size` puts the largest first, and leaves out empty ones."""
    share = pilot.share / rows.share
    centroids = centroids_of(labelled_pilot, k)
    quotas = Quotas(
        per_cluster=max(band_rows(k), MIN_PER_CLUSTER),
        overall=max(drift.SAMPLE_ROWS, 2 * pairwise_rows),  # so that each cluster has its share of pairs
        sizes=_at_least(centroids.sizes, share),
        rows=int(_at_least(pilot.count, share)),
        seed=seed,
    )
    plan = _Plan(rows.preparation, centroids, quotas, highest_shown_key(pilot))
    labels, sums = spool(labelled, rows.scratch, _survey_block, plan)
    rows.record(sums.tally)

    sizes = sums.patterns.sizes[:-1]
    reservoir = sums.reservoir
    if not reservoir.is_full(sizes, rows.count):  # the pilot misled, which costs a second scan
        reservoir = labelled.sum(_draw, replace(quotas, sizes=sizes, rows=rows.count))
    drawn = reservoir.rows()
    features = Clustered(key=drawn["key"], X=rows.preparation.shaping(drawn["kwh"]), cluster=drawn["cluster"])
    moments = moments_from_scan(sums.offsets, centroids, features)

    if by_size:
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    else:
        order = np.arange(k)
    positions = np.zeros(k, np.int32)
    positions[order] = np.arange(len(order))
    return Survey(
        rows,
        labels.map_columns(renumber, positions),
        order,
        PatternSums(*(column[np.append(order, k)] for column in sums.patterns)),
        moments.of_clusters(order),
        breakdown(rows, sums.look, k, order),
        renumber(drawn, positions),
        seed,
    )
