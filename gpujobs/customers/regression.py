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
from gpujobs.customers.multinomial import fit_multinomial
from gpujobs.customers.odds import odds_ratios
from gpujobs.errors import ALL_ZERO, InputError
from gpujobs.evaluation.patterns import Labelled
from gpujobs.profiles import calendar
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import Rows, with_tally
from gpujobs.storage.columns import MeterSums, OfMeters
from gpujobs.storage.lookup import ByMeter
from gpujobs.storage.shuffle.by_meter import Terms, sum_and_count

T = TypeVar("T")
MAX_COEFFICIENTS = 6000
MAX_COUNTS = 50_000_000
BLOCK_METERS = 1000  # whose scores are held at a time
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
        """Lay out the cells of these customers' attributes. Raise InputError if there are too many."""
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
        terms = sum(
            len(column.cat.categories) for frame in (attributes, times) for _, column in frame.items()
        )
        if terms * k > MAX_COEFFICIENTS or groups.ngroups * len(times) * k > MAX_COUNTS:
            raise InputError(
                f"{terms} attribute values by {k} clusters is too large a model. Name fewer in attributes=."
            )
        combination_of = ByMeter.of(attributes.index, groups.ngroup().to_numpy())
        return cls(groups.head(1).reset_index(drop=True), times, combination_of, k, preparation)

    def time_of(self, shard: OfMeters) -> np.ndarray:
        """Return each row's position among the times."""
        if self.preparation.level == "day":
            return self.preparation.kind_of(shard["date"])
        return np.zeros(len(shard["key"]), np.int32)

    @property
    def cells(self) -> pd.DataFrame:
        """Return each cell's attributes and time, in one row per cell."""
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
        return terms, pd.get_dummies(cells, dtype=float).to_numpy()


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
    """Return the meter, cell, cluster and count of each row whose meter is in the table."""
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
    """Return the sums over meters that the standard errors need.

    They are the outer products of the meters' scores, the number of meters per term, and by [term, cluster]
    the squared counts of each meter's rows with the term, and without it.
    """
    meter, cell, cluster, count = _entries(shard, design)
    p, k = coefficients.shape
    cells, cell = np.unique(cell, return_inverse=True)
    X = X[cells]
    P = softmax(X @ coefficients, axis=1)  # [cell, cluster]
    meters = meter.max(initial=-1) + 1
    visits = sparse.csr_array((count, (meter, cell)), (meters, len(X)))
    by_cluster = sparse.csr_array((count, (meter * k + cluster, cell)), (meters * k, len(X)))
    products, with_term = np.zeros((p * k, p * k)), np.zeros(p)
    inside, outside = np.zeros((2, p, k))
    for start in range(0, meters, BLOCK_METERS):
        stop = min(start + BLOCK_METERS, meters)
        counts = by_cluster[start * k : stop * k]
        observed = (counts @ X).reshape(-1, k, p).transpose(0, 2, 1)  # [meter, term, cluster]
        expected = np.stack([(visits[start:stop] * P[:, c]) @ X for c in range(k)], axis=2)
        scores = (observed - expected).reshape(-1, p * k)
        products += scores.T @ scores
        with_term += observed.any(axis=2).sum(axis=0)
        inside += (observed**2).sum(axis=0)
        outside += ((counts.sum(axis=1).reshape(-1, 1, k) - observed) ** 2).sum(axis=0)
    return products, with_term, inside, outside


def _check_matched(matched: int, metered: int, ids: pd.Index) -> None:
    """Raise InputError unless two meters or more have both readings and attributes."""
    if matched >= 2:
        return
    if matched == min(metered, len(ids)):
        raise InputError(
            "Only one meter has both readings and attributes, and archetypes compare meters. Give the "
            "readings and the attributes of more meters."
        )
    raise InputError(
        f"{matched} of the table's ids, such as {ids[0]}, are among the meters. Check leading zeros and the "
        "id column."
    )


def regress(
    rows: Rows, labelled: Shards[Labelled], design: Design, ids: pd.Index, beside: Callable[[Labelled], T]
) -> tuple[Regression, T]:
    """Fit the multinomial regression of cluster on attributes and time, with errors clustered by meter.

    Also return the sum of `beside` over the same scan. `ids` are those of the table of attributes.
    """
    terms, X = design.matrix()
    counting = partial(with_tally, function=beside)
    by_meter, (summed, tally) = sum_and_count([labelled], rows.scratch, counting, _count_terms, design)
    rows.record(tally)
    sparse_counts, by_combination, metered = by_meter.sum(_cell_counts, design)
    matched = int(by_combination.sum())
    _check_matched(matched, metered, ids)
    cell_counts = sparse_counts.toarray()
    seen = cell_counts.any(axis=1)
    if not seen.any():
        raise InputError(ALL_ZERO)
    coefficients, bread = fit_multinomial(X[seen], cell_counts[seen])
    meat, terms["meters"], *squares = by_meter.sum(_meter_moments, design, X, coefficients)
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
