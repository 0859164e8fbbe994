"""The tables with one row per segment: its figures and attributes, and its typical days."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpujobs.customers.attributes import BLANK
from gpujobs.evaluation.typical_days import typical_table
from gpujobs.library.customer_table import FIGURES, SegmentSums
from gpujobs.library.model import Library

MEANS = ("annual_kwh", "peak_kw", "window_kw", "load_factor", "weekend_ratio", "confidence")


def with_attributes(sums: SegmentSums, attributes: pd.DataFrame, positions: pd.Series) -> SegmentSums:
    """Add the sums for each number's mean, and for the share of each value of a text.

    `positions` has the segments of the rows of `attributes`. Customers without a row count as blank.
    """
    listed = attributes.iloc[positions.index]
    segment = pd.Categorical(positions, sums.customers.index)
    totals = {}
    counts = {}
    for name, column in listed.items():
        by_segment = column.groupby(segment, observed=False)
        if column.dtype.kind == "f":
            totals[f"{name}: mean"] = by_segment.sum().to_numpy()
            counts[f"{name}: mean"] = by_segment.count().to_numpy()
            continue
        by_value = by_segment.value_counts().unstack(fill_value=0).set_axis(sums.customers.index)
        by_value = by_value.drop(columns=BLANK, errors="ignore")
        by_value[BLANK] = sums.customers - by_value.sum(axis=1)
        for value, customers in by_value.loc[:, by_value.any()].items():
            totals[f"{name}: {value} (share)"] = customers
            counts[f"{name}: {value} (share)"] = sums.customers
    return replace(
        sums, totals=sums.totals.join(pd.DataFrame(totals)), counts=sums.counts.join(pd.DataFrame(counts))
    )


def _segments(sums: SegmentSums, library: Library) -> pd.DataFrame:
    """List the number and name of each position that has customers, by number and with -1 last."""
    names = pd.DataFrame(library.names.items(), columns=["cluster", "name"])
    names = names.iloc[[*np.argsort(library.numbers), library.k]]
    return names[sums.customers[names.index] > 0]


def _share(values: pd.Series) -> pd.Series:
    total = values.sum()
    return values / (total if total > 0 else np.nan)


def _figures(totals: pd.DataFrame, counts: pd.DataFrame) -> pd.DataFrame:
    totals = totals.where(counts > 0)
    means = totals / counts
    table = pd.DataFrame({"customers": counts["annual_kwh"], "customer_share": _share(counts["annual_kwh"])})
    for name, share in (("annual_kwh", "energy_share"), ("kw_at_system_peak", "peak_share")):
        if name in totals:
            table[name] = totals[name]
            table[share] = _share(totals[name])
    figures = means[[name for name in MEANS if name in means]].add_prefix("mean_")
    return table.join([figures, means.drop(columns=list(FIGURES), errors="ignore")])


def segments_table(sums: SegmentSums, library: Library) -> pd.DataFrame:
    """Return the rows of segments.csv."""
    return _segments(sums, library).join(_figures(sums.totals, sums.counts))


def all_segments(sums: SegmentSums) -> pd.DataFrame:
    """Return one row like those of segments.csv, for all segments together."""
    figures = _figures(pd.DataFrame([sums.totals.sum()]), pd.DataFrame([sums.counts.sum()]))
    return pd.DataFrame({"cluster": [None], "name": "All"}).join(figures)


def typical_days(sums: SegmentSums, library: Library) -> pd.DataFrame:
    """Return the rows of typical_days.csv."""
    return typical_table(sums.typical, _segments(sums, library), "season", list(library.preparation.seasons))
