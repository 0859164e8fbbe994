"""Linking patterns to attributes, day types and seasons (Toussaint and Moodley, 2020, section 6)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import softmax

from gpujobs.compute.arrays import to_host
from gpujobs.compute.shards import Shards
from gpujobs.customers.attributes import BLANK
from gpujobs.customers.multinomial import fit_multinomial, information
from gpujobs.customers.odds import LINK, odds_ratios
from gpujobs.errors import InputError, check_choice
from gpujobs.evaluation.patterns import Labelled
from gpujobs.profiles import calendar
from gpujobs.profiles.rows import Rows
from gpujobs.profiles.tally import Tally
from gpujobs.storage.columns import MeterSums
from gpujobs.storage.lookup import ByMeter
from gpujobs.storage.shuffle.by_meter import sum_and_count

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

    @property
    def cells(self) -> pd.DataFrame:
        """Return each cell's attributes and time, a row a cell."""
        return (
            self.combinations.merge(self.times, how="cross") if len(self.times.columns) else self.combinations
        )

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
    coefficients: np.ndarray
    counts: np.ndarray  # [term, cluster] rows
    odds: pd.DataFrame
    seen_times: np.ndarray
    meters: dict[str, int]


class ArchetypeDay(NamedTuple):
    """An archetype in one season and on one type of day."""

    time: dict[str, str]  # by TIME_TERMS; empty at customer level
    positions: list[int]  # of the patterns that are linked to it
    profile: np.ndarray  # the expected kWh; NaN for a time with no readings


def _count_terms(
    shard: Labelled, rows_by_day: bool, seasons: dict[str, str], holidays: str | None, k: int
) -> tuple[list[np.ndarray], np.ndarray]:
    time = (
        3 * calendar.season(shard["date"], seasons) + calendar.day_type(shard["date"], holidays)
        if rows_by_day
        else 0
    )
    cluster = to_host(shard["cluster"])
    return [(cluster >= 0).astype(np.float32)], time * k + np.maximum(cluster, 0)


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


def _cell_counts(shard: MeterSums, design: Design) -> tuple[sparse.csr_array, int, int]:
    meter, cell, cluster, count = _entries(shard, design)
    counts = sparse.csr_array(
        (count, (cell, cluster)), (len(design.combinations) * len(design.times), design.k)
    )
    return counts, len(np.unique(meter)), len(shard["meter"].dictionary)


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


def regress(
    rows: Rows,
    labelled: Shards[Labelled],
    k: int,
    attributes: pd.DataFrame,
    seasons: dict[str, str],
    holidays: str | None,
) -> Regression:
    """Fit the multinomial regression of cluster on attributes and time, with errors clustered by meter."""
    by_day = rows.preparation.level == "day"
    attributes = attributes.rename(columns={n: f"customer_{n}" for n in TIME_TERMS})
    times = pd.DataFrame(index=[0])
    if by_day:
        times = pd.DataFrame(
            {
                "season": pd.Categorical(np.repeat(list(seasons), 3), seasons),
                "day_type": pd.Categorical(calendar.DAY_TYPES * len(seasons), calendar.DAY_TYPES),
            }
        )
    groups = attributes.groupby(list(attributes), observed=True, sort=False)
    design = Design(
        groups.head(1).reset_index(drop=True),
        times,
        ByMeter.of(attributes.index, groups.ngroup().to_numpy()),
        k,
    )
    terms, X = design.matrix()
    if len(terms) * k > MAX_COEFFICIENTS or len(X) * k > MAX_COUNTS:
        raise InputError(
            f"{len(terms)} attribute values by {k} clusters is too large a model. Name fewer in attributes=."
        )
    by_meter, tally = sum_and_count(
        [labelled], rows.scratch, Tally.of, _count_terms, by_day, seasons, holidays, k
    )
    rows.record(tally)
    sparse_counts, matched, metered = by_meter.sum(_cell_counts, design)
    if matched < 2:
        raise InputError(
            f"{matched} of the table's ids, such as {attributes.index[0]}, are among the meters. Check "
            "leading zeros and the id column."
        )
    cell_counts = sparse_counts.toarray()
    seen = cell_counts.any(axis=1)
    coefficients = fit_multinomial(X[seen], cell_counts[seen])
    meat, terms["meters"], *squares = by_meter.sum(_meter_moments, design, X, coefficients)
    bread = np.linalg.inv(information(X[seen], cell_counts[seen].sum(axis=1), coefficients))
    counts = X.T @ cell_counts
    terms = terms.astype({"meters": int}).assign(rows=counts.sum(axis=1).astype(int))
    odds = odds_ratios(
        terms, counts, cell_counts.sum(axis=0), coefficients, bread @ meat @ bread, tuple(squares)
    )
    meters = {
        "matched": matched,
        "not_in_table": metered - matched,
        "without_readings": len(attributes) - matched,
    }
    return Regression(
        design, terms, coefficients, counts, odds, seen.reshape(-1, len(times)).any(axis=0), meters
    )


def default_archetypes(fit: Regression) -> dict[str, dict[str, object]]:
    """Define one archetype for each value that three meters have."""
    common = fit.terms[
        (fit.terms["meters"] >= 3) & (fit.terms["value"] != BLANK) & ~fit.terms["attribute"].isin(TIME_TERMS)
    ]
    return {f"{name}: {value}": {name: value} for name, value in common[["attribute", "value"]].to_numpy()}


def _linked(fit: Regression, attribute: str, values: list[str], least: float) -> set[int]:
    odds = fit.odds[fit.odds["attribute"] == attribute]
    if odds.empty:  # everyone has the same value, so it rules nothing out
        return set(range(fit.design.k))
    return set(odds["position"][odds["value"].isin(values) & (odds["odds_ratio"] >= least)])


def archetype(
    fit: Regression, name: str, definition: dict[str, object], means: np.ndarray
) -> list[ArchetypeDay]:
    """Return an archetype's linked patterns and its expected profile, for each season and day type."""
    terms = fit.terms
    weights = fit.terms["rows"].astype(float)
    positions = set(range(fit.design.k))
    for attribute, wanted in definition.items():
        check_choice(f"archetypes.{name}", attribute, fit.design.combinations)
        of_attribute = terms["attribute"] == attribute
        values = [str(value) for value in (wanted if isinstance(wanted, list) else [wanted])]
        for value in values:
            check_choice(
                f"archetypes.{name}.{attribute}", value, terms["value"][of_attribute & (terms["rows"] > 0)]
            )
        weights[of_attribute & ~terms["value"].isin(values)] = 0
        positions &= _linked(fit, attribute, values, LINK)
    shares = weights / weights.groupby(terms["attribute"]).transform("sum")
    found = []
    for (_, time), seen in zip(fit.design.times.iterrows(), fit.seen_times, strict=True):
        x = shares.copy()
        here = set(positions)
        for attribute, value in time.items():
            x[terms["attribute"] == attribute] = (terms["value"] == value).astype(float)
            here &= _linked(fit, str(attribute), [value], 1 / LINK)  # a pattern of all seasons serves in each
        profile = (
            softmax(x.to_numpy() @ fit.coefficients) @ means if seen else np.full(means.shape[1], np.nan)
        )
        found.append(ArchetypeDay(time.to_dict(), sorted(here) if seen else [], profile))
    return found
