"""The regression of patterns on attributes, day types and seasons (Toussaint and Moodley, section 6)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import softmax

from gpujobs.compute.arrays import to_host
from gpujobs.compute.shards import Shards
from gpujobs.customers.attributes import BLANK
from gpujobs.customers.links import ScoreSums, p_values
from gpujobs.customers.multinomial import fit_multinomial, information
from gpujobs.customers.odds import odds_ratios
from gpujobs.errors import ALL_ZERO, InputError
from gpujobs.evaluation.patterns import Labelled
from gpujobs.profiles import calendar
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import Rows
from gpujobs.profiles.tally import Tally
from gpujobs.storage.columns import MeterSums, OfMeters
from gpujobs.storage.lookup import ByMeter
from gpujobs.storage.shuffle.by_meter import Terms, sum_and_count

T = TypeVar("T")
MAX_COEFFICIENTS = 6000
MAX_COUNTS = 50_000_000
TIME_TERMS = ("season", "day_type")


@dataclass(frozen=True)
class Design:
    """A cell is a combination of attributes at one time: cell = combination × len(times) + time."""

    combinations: pd.DataFrame
    times: pd.DataFrame  # season and day type; at customer level, one row with neither
    combination_of: ByMeter
    k: int
    preparation: Preparation

    @classmethod
    def of(cls, attributes: pd.DataFrame, k: int, preparation: Preparation) -> "Design":
        """Lay out the cells of these customers' attributes."""
        attributes = attributes.rename(columns={name: f"customer_{name}" for name in TIME_TERMS})
        seasons = list(preparation.seasons)
        times = pd.DataFrame(index=[0])
        if preparation.level == "day":
            times = pd.DataFrame(
                {
                    "season": pd.Categorical(np.repeat(seasons, 3), seasons),
                    "day_type": pd.Categorical(calendar.DAY_TYPES * len(seasons), calendar.DAY_TYPES),
                }
            )
        groups = attributes.groupby(list(attributes), observed=True, sort=False)
        combination_of = ByMeter.of(attributes.index, groups.ngroup().to_numpy())
        return cls(groups.head(1).reset_index(drop=True), times, combination_of, k, preparation)

    def time_of(self, shard: OfMeters) -> np.ndarray:
        """Return each row's position among the times."""
        if self.preparation.level == "day":
            return self.preparation.kind_of(shard["date"])
        return np.zeros(len(shard["key"]), np.int32)

    @property
    def cells(self) -> pd.DataFrame:
        """Return each cell's attributes and time, a row a cell."""
        if len(self.times.columns):
            return self.combinations.merge(self.times, how="cross")
        return self.combinations

    def matrix(self) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the terms, as attribute and value, and each cell's indicators of them."""
        cells = self.cells
        terms = pd.DataFrame(
            [(name, value) for name in cells for value in cells[name].cat.categories],
            columns=["attribute", "value"],
        )
        return terms, np.column_stack([cells[name] == value for name, value in terms.to_numpy()]).astype(
            float
        )


@dataclass(frozen=True)
class Regression:
    design: Design
    terms: pd.DataFrame  # with the meters and rows that have each
    counts: np.ndarray  # [term, cluster] rows
    odds: pd.DataFrame
    shares: np.ndarray  # [term, cluster] the mean over its meters of their shares of rows
    other_shares: np.ndarray  # the same, over all other meters
    meters_by_combination: np.ndarray
    meters: dict[str, int]

    @property
    def links(self) -> pd.DataFrame:
        """Return the rows of `odds` that link a customer's attribute to a pattern beyond chance."""
        odds = self.odds
        of_customers = ~odds["attribute"].isin(TIME_TERMS) & (odds["value"] != BLANK)
        return odds[odds["linked"] & odds["significant"] & of_customers]


def _count_terms(shard: Labelled, design: Design) -> Terms:
    cluster = to_host(shard["cluster"])
    return [(cluster >= 0).astype(np.float32)], design.time_of(shard) * design.k + np.maximum(cluster, 0)


def _entries(shard: MeterSums, design: Design) -> tuple[np.ndarray, ...]:
    """Meter, cell, cluster and count, for the meters that the table has."""
    combination = design.combination_of.find(shard["meter"], -1)
    time, cluster = np.divmod(shard["date"], design.k)
    columns = (
        shard["meter"].indices.to_numpy(),
        combination * len(design.times) + time,
        cluster,
        shard["sums"][:, 0],
    )
    return tuple(column[combination >= 0] for column in columns)


def _cell_counts(shard: MeterSums, design: Design) -> tuple[sparse.csr_array, np.ndarray, int]:
    meter, cell, cluster, count = _entries(shard, design)
    counts = sparse.csr_array(
        (count, (cell, cluster)), (len(design.combinations) * len(design.times), design.k)
    )
    combination = cell[np.unique(meter, return_index=True)[1]] // len(design.times)
    return (
        counts,
        np.bincount(combination, minlength=len(design.combinations)),
        len(shard["meter"].dictionary),
    )


def _scores(shard: MeterSums, design: Design, X: np.ndarray) -> ScoreSums:
    meter, cell, cluster, count = _entries(shard, design)
    _, first, meter = np.unique(meter, return_index=True, return_inverse=True)
    counts = np.bincount(meter * design.k + cluster, count, len(first) * design.k).reshape(-1, design.k)
    return ScoreSums.of(counts, X[cell[first]])


def _meter_moments(
    shard: MeterSums, design: Design, X: np.ndarray, coefficients: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return sums over meters: the outer product of their scores, and counts of the meters."""
    meter, cell, cluster, count = _entries(shard, design)
    p, k = coefficients.shape
    P = softmax(X @ coefficients, axis=1)
    sums = [np.zeros((p * k, p * k)), np.zeros(p), np.zeros((p, k)), np.zeros((p, k))]
    for block in range(meter.max(initial=-1) // 1000 + 1):
        rows = meter // 1000 == block
        visits = sparse.csr_array((count[rows], (meter[rows] % 1000, cell[rows])), (1000, len(X)))
        by_cluster = sparse.csr_array(
            (count[rows], (meter[rows] % 1000 * k + cluster[rows], cell[rows])), (1000 * k, len(X))
        )
        observed = (by_cluster @ X).reshape(1000, k, p).transpose(0, 2, 1)
        scores = (observed - np.stack([visits @ (P * X[:, [term]]) for term in range(p)], axis=1)).reshape(
            1000, -1
        )
        others = by_cluster.sum(axis=1).reshape(1000, 1, k) - observed
        for total, part in zip(
            sums,
            (
                scores.T @ scores,
                observed.any(axis=2).sum(axis=0),
                (observed**2).sum(axis=0),
                (others**2).sum(axis=0),
            ),
            strict=True,
        ):
            total += part
    return tuple(sums)


def _with_tally(function: Callable[[Labelled], T], shard: Labelled) -> tuple[T, Tally]:
    return function(shard), Tally.of(shard)


def regress(
    rows: Rows, labelled: Shards[Labelled], design: Design, ids: pd.Index, beside: Callable[[Labelled], T]
) -> tuple[Regression, T]:
    """Fit the multinomial regression of cluster on attributes and time, with errors clustered by meter.

    Also return the sum of `beside` over the same scan. `ids` are those of the table of attributes.
    """
    k = design.k
    terms, X = design.matrix()
    if len(terms) * k > MAX_COEFFICIENTS or len(X) * k > MAX_COUNTS:
        raise InputError(
            f"{len(terms)} attribute values by {k} clusters is too large a model. Name fewer in attributes=."
        )
    counting = partial(_with_tally, beside)
    by_meter, (summed, tally) = sum_and_count([labelled], rows.scratch, counting, _count_terms, design)
    rows.record(tally)
    sparse_counts, by_combination, metered = by_meter.sum(_cell_counts, design)
    matched = int(by_combination.sum())
    if matched < 2:
        raise InputError(
            f"{matched} of the table's ids, such as {ids[0]}, are among the meters. Check "
            "leading zeros and the id column."
        )
    cell_counts = sparse_counts.toarray()
    seen = cell_counts.any(axis=1)
    if not seen.any():
        raise InputError(ALL_ZERO)
    coefficients = fit_multinomial(X[seen], cell_counts[seen])
    meat, terms["meters"], *squares = by_meter.sum(_meter_moments, design, X, coefficients)
    bread = np.linalg.inv(information(X[seen], cell_counts[seen].sum(axis=1), coefficients))
    counts = X.T @ cell_counts
    terms = terms.astype({"meters": int}).assign(rows=counts.sum(axis=1).astype(int))
    scores = by_meter.sum(_scores, design, X)
    of_customers = ~terms["attribute"].isin(TIME_TERMS).to_numpy()
    odds = odds_ratios(
        terms,
        counts,
        cell_counts.sum(axis=0),
        coefficients,
        bread @ meat @ bread,
        tuple(squares),
        p_values(scores),
        of_customers,
    )
    inside = scores.meters[:, None]
    shares = scores.shares / np.maximum(inside, 1)
    other_shares = (scores.powers[2] - scores.shares) / np.maximum(scores.powers[0] - inside, 1)
    meters = {"matched": matched, "not_in_table": metered - matched, "without_readings": len(ids) - matched}
    return Regression(design, terms, counts, odds, shares, other_shares, by_combination, meters), summed
