"""What the report and the workbook of `segment` say of the customers, and of the number of segments."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.customers.segment_tables import all_segments, segments_table
from gpujobs.evaluation.patterns import MIN_SEGMENT
from gpujobs.library.customer_table import YEAR_DAYS, SegmentSums
from gpujobs.library.held_out import ENOUGH_OF_BEST
from gpujobs.library.result import ClusteringResult
from gpujobs.notices import Notice, notice
from gpujobs.profiles.calendar import iso_date
from gpujobs.report.charts import Chart, Line
from gpujobs.report.page import Figure, Figures, Section, Shaded, Table, counted, number, percent
from gpujobs.storage.store.table import slot_names

MIN_READ_AT_PEAK = 0.8  # of the customers
MIN_YEAR_DAYS = 300  # with fewer, some season is mostly missing


class Column(NamedTuple):
    heading: str
    meaning: str = ""
    decimals: int | None = None  # None is text
    is_share: bool = False


COLUMNS = {
    "meter_id": Column("Meter"),
    "cluster": Column("Segment", decimals=0),
    "name": Column("Name"),
    "customers": Column("Customers", decimals=0),
    "customer_share": Column("Share of customers", "", 1, True),
    "annual_kwh": Column("Annual kWh", f"A customer's mean daily energy, times {YEAR_DAYS}", 0),
    "energy_share": Column("Share of energy", "", 1, True),
    "kw_at_system_peak": Column(
        "kW at system peak", "The load in the interval in which all meters together used most", 2
    ),
    "peak_share": Column("Share of system peak", "", 1, True),
    "peak_kw": Column("Peak kW", "The load in a customer's own highest interval", 2),
    "window_kw": Column("kW in window", "A customer's mean load in the window, over all days", 2),
    "load_factor": Column("Load factor", "A customer's mean load divided by its peak", 2),
    "weekend_ratio": Column(
        "Weekend ratio", "A customer's mean weekend day divided by its mean weekday, if that is above 0", 2
    ),
    "confidence": Column(
        "Confidence", "How often a customer keeps its segment when its days are resampled", 0, True
    ),
    "season": Column("Season"),
    "day_type": Column("Day type"),
    "meters": Column("Meters", decimals=0),
    "days": Column("Days", "The complete days of readings behind a row", 0),
    "k": Column("Segments", decimals=0),
    "gain": Column(
        "Gain", "The cut in the error of a held-out customer's shape, against one average shape", 1, True
    ),
    "agreement": Column("Agreement", "Between odd and even weeks: 1 is identical, and 0 is chance", 2),
    "stability": Column(
        "Stability", "The share of customers on which segments from two halves of the meters agree", 0, True
    ),
    "smallest": Column("Smallest segment", decimals=0),
    "chosen": Column("Chosen"),
}


def column_of(name: str) -> Column:
    """Describe a column of one of the tables. An attribute's column has ": " in its name."""
    if name in COLUMNS:
        return COLUMNS[name]
    if re.fullmatch(r"\d\d:\d\d", name):
        return Column(name, "", 3)
    if ": " not in name:
        own = COLUMNS[name.removeprefix("mean_")]
        return own._replace(heading=f"Mean {own.heading[0].lower()}{own.heading[1:]}", meaning="")
    if name.endswith(" (share)"):
        return Column(name.removesuffix(" (share)"), "", 0, True)
    return Column(name, "", 2)


def _text(value: float, column: Column) -> str:
    if pd.isna(value):
        return ""
    if column.is_share:
        return percent(value)
    if column.decimals:
        return number(value)
    return number(value, column.decimals)


def _table(frame: pd.DataFrame, caption: str) -> Table:
    columns = list(map(column_of, frame))
    body = [list(map(_text, row, columns)) for row in frame.itertuples(index=False)]
    return Table([column.heading for column in columns], body, caption)


def with_total(sums: SegmentSums, outcome: ClusteringResult) -> pd.DataFrame:
    """Return the table of segments, with a last row for all of them."""
    return pd.concat([segments_table(sums, outcome.library), all_segments(sums)], ignore_index=True)


def peak_time(sums: SegmentSums, interval: int) -> str | None:
    """Return the date and the start of the system's peak, if the readings have dates."""
    return sums.peak and f"{iso_date(sums.peak.day)} {slot_names(interval)[sums.peak.slot]}"


def _mean_days(sums: SegmentSums) -> float:
    return sums.totals["days"].sum() / sums.customers.sum()


def about_table(sums: SegmentSums, outcome: ClusteringResult, window: str | None) -> list[str]:
    """Say what a reader of the table of segments needs to know."""
    rows = outcome.rows
    sentences = [f"Annual energy is each customer's mean day times {YEAR_DAYS}."]
    if sums.peak and sums.customers.any():
        sentences.append(f"Customers have {counted(round(_mean_days(sums)), 'days')} of readings on average.")
        sentences.append(
            f"The system peak is the {rows.interval} minutes from {peak_time(sums, rows.interval)}, when "
            "these meters together used most."
        )
    if window:
        sentences.append(f"The window is {window}.")
    return sentences


def _attribute_table(table: pd.DataFrame, attributes: list[str]) -> Table:
    """Return one row per attribute or value. Shares are shaded, so that a segment's own stand out."""
    body = []
    for name in attributes:
        column = column_of(name)
        depths = table[name].fillna(0) if column.is_share else np.zeros(len(table))
        body.append([column.heading, *map(Shaded, (_text(value, column) for value in table[name]), depths)])
    segments = [f"{cluster}: {name}" for cluster, name in table[["cluster", "name"]][:-1].to_numpy()]
    caption = "The share of each segment's customers that has a value, or a number's mean."
    return Table(["Attribute", *segments, "All"], body, caption)


def segment_blocks(table: pd.DataFrame, about: list[str]) -> list[Table]:
    """Return the table of segments for the top of the report, in parts that fit a page."""
    attributes = [name for name in table if ": " in name]
    means = [name for name in table if name.startswith("mean_") and name not in attributes]
    blocks = [
        _table(table.drop(columns=[*means, *attributes]), " ".join(about)),
        _table(table[["cluster", "name", *means]], "The mean over each segment's customers."),
    ]
    if attributes:
        blocks.append(_attribute_table(table, attributes))
    return blocks


def with_exact_figures(outcome: ClusteringResult, sums: SegmentSums) -> ClusteringResult:
    """Give a report's chart the typical days, and its text the annual energy, as the tables have them."""
    typical = sums.typical
    drawn = len(outcome.look.patterns)
    look = replace(outcome.look, patterns=np.concatenate([typical.weights, typical.kwh], axis=2)[:drawn])
    patterns = replace(outcome.patterns, shown_energy=sums.totals["annual_kwh"].to_numpy())
    return replace(outcome, look=look, patterns=patterns)


def customer_notices(sums: SegmentSums) -> list[Notice]:
    """Say if the annual energy or the system's peak rests on only a part of the readings."""
    if not sums.peak:
        return []
    found = []
    customers = sums.customers.sum()
    days = _mean_days(sums)
    if days < MIN_YEAR_DAYS:
        text = (
            f"Annual energy is scaled up from {counted(round(days), 'days')} per customer on average, with "
            "no allowance for other days or seasons."
        )
        found.append(notice("annual_from_part_of_year", text))
    read = sums.counts["kw_at_system_peak"].sum()
    is_mostly_absent = sums.counts["kw_at_system_peak"] < sums.customers / 2
    if read < MIN_READ_AT_PEAK * customers or (sums.customers[is_mostly_absent] >= MIN_SEGMENT).any():
        text = (
            f"Only {read:,} of {customers:,} customers have a reading at the system peak, so its time "
            "and the segments' shares of it may be wrong. Choose dates that most meters cover."
        )
        found.append(notice("peak_of_some_meters", text))
    return found


def k_in_words(choice: pd.DataFrame, has_unusual: bool) -> str:
    """Say why the held-out test chose this number of segments."""
    chosen = choice[choice["chosen"]].iloc[0]
    best = choice.loc[choice["gain"].idxmax()]
    text = (
        f"Of k={choice['k'].min()} to {choice['k'].max()}, k={chosen['k']} is the smallest that reaches "
        f"{ENOUGH_OF_BEST:.0%} of the best held-out gain ({percent(best['gain'])} at k={best['k']})."
    )
    if has_unusual:
        text += " That counts the groups of unusual customers."
    if chosen["k"] == choice["k"].max():
        text += " It is the largest that was tried, so try a wider range."
    return text


def k_section(choice: pd.DataFrame) -> Section:
    """Return the section that charts the held-out tests against k."""
    ks = choice["k"].to_numpy()
    chosen = int(ks[choice["chosen"]][0])
    enough = np.full(len(ks), 100 * ENOUGH_OF_BEST * choice["gain"].max())
    gain = [
        Line(ks, 100 * choice["gain"], "gain", style="joined"),
        Line(ks, enough, f"{ENOUGH_OF_BEST:.0%} of the best"),
    ]
    holding = [Line(ks, choice[name], name, style="joined") for name in ("agreement", "stability")]
    axis = "number of segments, k"
    figures = [
        Figure("Held-out gain", Chart(gain, axis, "gain, %", True, chosen), COLUMNS["gain"].meaning),
        Figure(
            "Agreement and stability",
            Chart(holding, axis, "1 is identical", True, chosen),
            "Agreement is between odd and even weeks, and stability between two halves of the meters",
        ),
    ]
    table = _table(choice, "The vertical lines mark the chosen k. k_choice.csv has this table.")
    return Section("Number of segments", [Figures(figures, wide=True), table])
