"""The pages on feeder loads and peaks."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np
import pandas as pd

from gpujobs.planning.diversity import Diversity
from gpujobs.planning.shapes import ESTIMATES
from gpujobs.planning.validation import Errors
from gpujobs.report.charts import Chart, Line, day_chart
from gpujobs.report.page import (
    FEWEST_UNNAMED,
    Explorer,
    Facts,
    Figure,
    Figures,
    Section,
    Shaded,
    Table,
    counted,
    number,
    percent,
)
from gpujobs.storage.store.table import slot_names

MAX_CHARTS = 12
MAX_FOUND = 500
LIKELY = 0.1


class FeederMetrics(TypedDict):
    feeders: int
    virtual_customers: int
    other_customers: int
    dropped: dict[str, int]
    interval: int
    estimate: str
    validation: Errors
    validation_meters: int
    validation_feeder_size: int
    unmetered_dates: int
    feeders_without_load: int
    ratings_without_feeder: int
    what_if: float | None


def by_risk(peaks: pd.DataFrame) -> pd.DataFrame:
    """Rank the rated feeders from the likeliest to be overloaded."""
    rated = peaks.dropna(subset="rating_kw").assign(loading=peaks["expected_peak_kw"] / peaks["rating_kw"])
    columns = [
        "feeder",
        "overload_chance",
        "loading",
        "rating_kw",
        "expected_peak_kw",
        "peak_kw_90",
        "extrapolates",
    ]
    return rated.sort_values(["overload_chance", "loading"], ascending=False)[columns]


def _by_peak(peaks: pd.DataFrame) -> pd.DataFrame:
    return peaks.sort_values(["expected_peak_kw", "peak_kw"], ascending=False)


def charted(peaks: pd.DataFrame) -> pd.DataFrame:
    """Pick the feeders whose days are drawn."""
    return _by_peak(peaks).head(MAX_FOUND if len(peaks) <= 4 * MAX_FOUND else MAX_CHARTS)


def in_words(peaks: pd.DataFrame, metrics: FeederMetrics) -> list[str]:
    """Say what the highest peak is, which feeders are at risk, and how good the loads are."""
    top = _by_peak(peaks).iloc[0]
    errors = metrics["validation"]
    chosen = metrics["estimate"]
    found = [
        f"{counted(len(peaks), 'feeders')}, with {counted(metrics['virtual_customers'], 'billed customers')}."
    ]
    if np.isfinite(top["expected_peak_kw"]):
        found[0] += (
            f" The highest expected peak is {number(top['expected_peak_kw'])} kW, and under "
            f"{number(top['peak_kw_90'])} kW nine times in ten."
        )
    found[0] += f" A peak is the mean over {metrics['interval']} minutes; shorter ones are higher."
    if rated := int(peaks["rating_kw"].notna().sum()):
        found.append(
            f"Of {counted(rated, 'rated feeders')}, {(peaks['overload_chance'] >= LIKELY).sum():,} "
            f"have a chance of overload of {LIKELY:.0%} or more."
        )
    if metrics["what_if"] is not None and np.isfinite(highest := peaks["what_if_peak_kw"].max()):
        found.append(
            f"On one day at {metrics['what_if']:g} °C, the highest expected peak is "
            f"{number(highest)} kW. A run of such days would peak higher."
        )
    return [
        *found,
        f"Loads are by estimate={chosen}. On hidden feeders its error is "
        f"{percent(errors[chosen]['feeder_error'])}, against "
        f"{percent(errors['one_average_profile']['feeder_error'])} with one average profile.",
    ]


def warnings(peaks: pd.DataFrame, metrics: FeederMetrics) -> list[str]:
    """List what a planner should know before using these figures."""
    errors = {name: figures["feeder_error"] for name, figures in metrics["validation"].items()}
    doubts = peaks["extrapolates"][peaks["extrapolates"] != ""].value_counts()
    found = [
        f"The peaks of {counted(n, 'feeders')} are extrapolated or missing, because of {why}."
        for why, n in doubts.items()
    ]
    if errors[metrics["estimate"]] >= errors["one_average_profile"] * 0.99:
        found.append("The estimate is no better than one average profile.")
    counts = {
        "customer-days have neither readings nor a bill, so loads and peaks are too low by their use": peaks[
            "missing_days"
        ].sum(),
        "billed dates have no metered readings, so their shapes follow the season": metrics[
            "unmetered_dates"
        ],
        "feeders have neither readings nor a bill, and are left out": metrics["feeders_without_load"],
        "ratings name no feeder of the customers' table": metrics["ratings_without_feeder"],
    }
    return found + [f"{n:,} {words}." for words, n in counts.items() if n]


def _chance(share: float) -> str:
    return {0.0: "<1%", 1.0: ">99%"}.get(share, f"{share:.0%}") if np.isfinite(share) else "undefined"


def _peak_table(peaks: pd.DataFrame) -> Table:
    columns = {
        "feeder": "Feeder",
        "expected_peak_kw": "Expected peak, kW",
        "peak_kw_90": "90% bound, kW",
        "what_if_peak_kw": "What-if peak, kW",
        "customers": "Customers",
        "billed_customers": "Of them billed",
        "kwh": "kWh",
        "peak_kw": "Peak of the mean load, kW",
        "extrapolates": "Extrapolated because of",
    }
    shown = [name for name in columns if name in peaks and (peaks[name] != "").any()]
    caption = (
        "Size equipment by the expected peak or its bound. Estimated loads are means, which are "
        "smooth, so their own peak is too low."
    )
    return Table([columns[name] for name in shown], _by_peak(peaks)[shown].to_numpy().tolist(), caption)


def _diversity(diversity: Diversity) -> Section:
    table = diversity.table
    names = {
        "peak_kw_per_customer": "mean of the groups",
        "peak_kw_90_per_customer": "nine in ten are below",
        "velander_kw_per_customer": "Velander",
    }
    lines = [Line(table["customers"], table[name], words, style="joined") for name, words in names.items()]
    text = (
        f"Customers do not peak together. Random groups of {diversity.meters:,} metered customers "
        f"give Velander's formula P = "
        f"{table['velander_a'].iloc[0]:.3g} E + {table['velander_b'].iloc[0]:.3g} √E, with P in kW "
        f"and E in kWh a year at the period's rate of use. "
        "diversity.csv has the figures."
    )
    figure = Figure(
        "Peak per customer",
        Chart(
            lines,
            "customers in the group",
            "kW a customer",
            from_zero=True,
        ),
    )
    return Section("Diversity", [text, Figures([figure], wide=True)])


def _days(loads: pd.DataFrame, peaks: pd.DataFrame, interval: int) -> Section:
    shown = charted(peaks)
    kw = loads.set_index(["feeder", "date"])[slot_names(interval)] * 60 / interval
    highest = kw.loc[list(zip(shown["feeder"], shown["date"], strict=True))].to_numpy()
    means = kw.groupby("feeder").mean().loc[shown["feeder"]].to_numpy()
    notes = [
        f"Highest on {p.date:%Y-%m-%d} at {p.time}; expected peak {number(p.expected_peak_kw)} kW."
        for p in shown.itertuples()
    ]
    few = (shown["customers"] < FEWEST_UNNAMED).to_numpy()
    figures = [
        Figure(
            f"Feeder {name}",
            day_chart([highest[i], means[i]], "kW", ["highest day", "mean day"]),
            notes[i],
            few[i],
        )
        for i, name in enumerate(shown["feeder"][:MAX_CHARTS])
    ]
    sample = (
        f"These are the {len(shown):,} of {len(peaks):,} feeders with the highest peaks."
        if len(peaks) > len(shown)
        else ""
    )
    others = shown["days"].to_numpy()[:, None] - 1
    days = np.stack([highest, means + (means - highest) / np.maximum(others, 1)], axis=1)[:, None]
    weights = np.hstack([np.ones_like(others), others])[:, None]
    finder = Explorer(
        "Look up a feeder",
        list(shown["feeder"]),
        days,
        weights,
        (),
        ["highest day", "other days"],
        notes,
        few,
        sample,
    )
    return Section(
        "Loads",
        [
            "Each curve is the metered load plus the mean load of the billed customers.",
            finder,
            Figures(figures),
        ],
    )


def _validation(metrics: FeederMetrics) -> Section:
    how = (
        f"{metrics['validation_meters']:,} metered customers were dealt into feeders of "
        f"{metrics['validation_feeder_size']}. Whole feeders "
        "were hidden, and estimated from their monthly energy. Errors are absolute, slot by slot, "
        "as a share of true use."
    )
    body = [
        [
            name + (" (used)" if name == metrics["estimate"] else ""),
            ESTIMATES[name],
            *map(percent, errors.values()),
        ]
        for name, errors in metrics["validation"].items()
    ]
    header = [
        "Estimate",
        "A customer's shape is that of",
        "Customer error",
        "Feeder error",
        "Error of the mean load's peak",
    ]
    return Section("How good the loads are", [how, Table(header, body)])


def sections(
    loads: pd.DataFrame,
    peaks: pd.DataFrame,
    diversity: Diversity | None,
    metrics: FeederMetrics,
    sentences: Sequence[str],
) -> list[Section]:
    """Return the sections on feeders' peaks, risks and loads, and on how good the estimates are."""
    facts = {
        "feeders": len(peaks),
        "highest expected peak, kW": peaks["expected_peak_kw"].max(),
        "highest 90% bound, kW": peaks["peak_kw_90"].max(),
    }
    found = [Section("Summary", [Facts(facts), *sentences]), Section("Peaks", [_peak_table(peaks)])]
    if len(risks := by_risk(peaks)):
        body = [
            [
                r.feeder,
                Shaded(_chance(r.overload_chance), np.nan_to_num(r.overload_chance)),
                percent(r.loading),
                r.rating_kw,
                r.expected_peak_kw,
                r.peak_kw_90,
            ]
            for r in risks.itertuples()
        ]
        header = [
            "Feeder",
            "Chance of overload",
            "Expected loading",
            "Rating, kW",
            "Expected peak, kW",
            "90% bound, kW",
        ]
        found.insert(
            1,
            Section(
                "Likeliest overloads",
                [Table(header, body, "The chance that the period's peak is above the rating.")],
            ),
        )
    return [
        *found,
        *([_diversity(diversity)] if diversity else []),
        _days(loads, peaks, metrics["interval"]),
        _validation(metrics),
    ]
