"""The pages on feeder loads and peaks."""

from typing import TypedDict

import numpy as np
import pandas as pd

from gpujobs.notices import Notice, notice
from gpujobs.planning.calibration import Calibration
from gpujobs.planning.diversity import Diversity
from gpujobs.planning.season import MissedMonth
from gpujobs.planning.shapes import ESTIMATES
from gpujobs.planning.validation import Errors
from gpujobs.report.charts import Chart, Line, day_chart
from gpujobs.report.page import (
    MANY,
    Explorer,
    Figure,
    Figures,
    Personal,
    Section,
    Table,
    counted,
    number,
    percent,
)
from gpujobs.storage.store.table import slot_names

MAX_CHARTS = 12
MAX_FOUND = 500
SHORT_PERIOD = 0.8  # of the usual days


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
    peak_validation: Calibration
    unmetered_dates: int
    feeders_without_load: int
    ratings_without_feeder: int
    what_if: float | None
    period: list[str]  # the first date and the last
    missed_month: MissedMonth | None


def _by_peak(peaks: pd.DataFrame) -> pd.DataFrame:
    return peaks.sort_values(["expected_peak_kw", "peak_kw"], ascending=False)


def charted(peaks: pd.DataFrame) -> pd.DataFrame:
    """Pick the feeders whose days are drawn."""
    return _by_peak(peaks).head(MAX_FOUND if len(peaks) <= 4 * MAX_FOUND else MAX_CHARTS)


def behind_highest(peaks: pd.DataFrame) -> float:
    """Count the customers of the smallest feeder that has a highest peak of any kind."""
    kinds = peaks.filter(["expected_peak_kw", "reverse_peak_kw", "what_if_peak_kw"])
    is_highest = ((kinds == kinds.max()) & (kinds > 0)).any(axis=1)
    return float(peaks["customers"][is_highest].to_numpy(float).min(initial=MANY))


def in_words(peaks: pd.DataFrame, metrics: FeederMetrics) -> list[str]:
    """Say what the highest peak is."""
    top = _by_peak(peaks).iloc[0]
    found = [
        f"{counted(len(peaks), 'feeders')}, with {counted(metrics['virtual_customers'], 'billed customers')}."
    ]
    if np.isfinite(top["expected_peak_kw"]):
        found[0] += (
            f" The highest expected peak is {number(top['expected_peak_kw'])} kW, on {top['feeder']}, and "
            f"under {number(top['peak_kw_90'])} kW nine times in ten."
        )
    first, last = metrics["period"]
    found[0] += (
        f" A peak is the highest mean over {metrics['interval']} minutes from {first} to {last}. Shorter "
        "ones are higher."
    )
    if metrics["what_if"] is not None and np.isfinite(highest := peaks["what_if_peak_kw"].max()):
        found.append(
            f"On one day at {metrics['what_if']:g} °C, the highest expected peak is "
            f"{number(highest)} kW. A run of such days would peak higher."
        )
    return [Personal.of(sentence, behind_highest(peaks)) for sentence in found]


def method(metrics: FeederMetrics) -> list[str]:
    """Say how the loads were estimated, and how well."""
    errors = metrics["validation"]
    chosen = metrics["estimate"]
    return [
        f"Loads are by estimate={chosen}. On hidden feeders its error is "
        f"{percent(errors[chosen]['feeder_error'])}, against "
        f"{percent(errors['one_average_profile']['feeder_error'])} with one average profile.",
    ]


def warnings(peaks: pd.DataFrame, metrics: FeederMetrics) -> list[Notice]:
    """List what a planner should know before using these figures."""
    errors = {name: figures["feeder_error"] for name, figures in metrics["validation"].items()}
    doubts = peaks["extrapolates"][peaks["extrapolates"] != ""].value_counts()
    found = [
        notice(
            "peaks_extrapolated",
            f"The peaks of {counted(n, 'feeders')} are extrapolated or missing, because of {why}.",
        )
        for why, n in doubts.items()
    ]
    if metrics["interval"] > 60:
        found.append(
            notice(
                "coarse_readings",
                f"The readings are means over {metrics['interval']:,} minutes, so true peaks are higher, and "
                "may be several times as high. Size equipment only from readings of an hour or less.",
            )
        )
    if missed := metrics["missed_month"]:
        found.append(
            notice(
                "peak_month_unbilled",
                f"The bills do not cover {missed['month']}, when the metered customers' peak is "
                f"{missed['ratio'] - 1:.0%} higher. Give bills for that month before you size equipment.",
            )
        )
    if short := int((peaks["days"] < SHORT_PERIOD * peaks["days"].median()).sum()):
        found.append(
            notice(
                "short_feeder_period",
                f"The loads of {counted(short, 'feeders')} cover fewer days than most, and may miss the "
                "peak. The column days of feeder_peaks.csv shows which.",
            )
        )
    if errors[metrics["estimate"]] >= errors["one_average_profile"] * 0.99:
        found.append(notice("estimate_no_gain", "The estimate is no better than one average profile."))
    if days := peaks["missing_days"].sum():
        found.append(
            notice(
                "unbilled_days",
                f"There are neither readings nor a bill for {counted(days, 'customer-days')}, so loads and "
                "peaks are too low by their use.",
            )
        )
    if dates := metrics["unmetered_dates"]:
        found.append(
            notice(
                "unmetered_dates",
                f"There are no metered readings on {counted(dates, 'billed dates')}, whose shapes follow the "
                "season.",
            )
        )
    if feeders := metrics["feeders_without_load"]:
        found.append(
            notice(
                "feeders_without_load", f"Feeders with neither readings nor a bill are left out: {feeders:,}."
            )
        )
    if ratings := metrics["ratings_without_feeder"]:
        found.append(
            notice(
                "ratings_without_feeder",
                f"Ratings that name no feeder of the customers' table are left out: {ratings:,}.",
            )
        )
    return found


def _peak_table(peaks: pd.DataFrame) -> Table:
    columns = {
        "feeder": "Feeder",
        "expected_peak_kw": "Expected peak, kW",
        "peak_kw_90": "90% bound, kW",
        "reverse_peak_kw": "Reverse peak, kW",
        "recommended_kva": "Size needed, kVA",
        "what_if_peak_kw": "What-if peak, kW",
        "customers": "Customers",
        "billed_customers": "Of them billed",
        "kwh": "kWh",
        "peak_kw": "Peak of the mean load, kW",
        "extrapolates": "Extrapolated because of",
    }
    shown = [name for name in columns if name in peaks and (~peaks[name].isin(["", 0])).any()]
    caption = (
        "Size equipment by the expected peak or its bound. Estimated loads are means, which are "
        "smooth, so their own peak is too low."
    )
    peaks = _by_peak(peaks)
    header = [columns[name] for name in shown]
    return Table(header, peaks[shown].to_numpy().tolist(), caption, meters=peaks["customers"].to_numpy())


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
        f"{number(table['velander_a'].iloc[0])} E + {number(table['velander_b'].iloc[0])} √E, with P in kW "
        f"and E in kWh per year at the period's rate of use. "
        "diversity.csv has the figures."
    )
    figure = Figure(
        "Peak per customer",
        Chart(
            lines,
            "customers in the group",
            "kW per customer",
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
    customers = shown["customers"].to_numpy()
    figures = [
        Figure(
            f"Feeder {name}",
            day_chart([highest[i], means[i]], "kW", ["highest day", "mean day"]),
            notes[i],
            customers[i],
        )
        for i, name in enumerate(shown["feeder"][:MAX_CHARTS])
    ]
    sample = ""
    if len(peaks) > len(shown):
        sample = f"These are the {len(shown):,} of {len(peaks):,} feeders with the highest peaks."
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
        customers,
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


def _peak_validation(calibration: Calibration) -> Section:
    text = (
        "Each billed customer is given a similar one of "
        f"{counted(calibration['meters'], 'metered customers')} to stand in, and their real readings are "
        "added up, many times. "
    )
    if not calibration["hidden"]:
        return Section(
            "How good the peaks are", [text + "There are too few meters or bills to test that here."]
        )
    text += (
        "To test that, a third of the meters were hidden and dealt into feeders. The spread of the sums is "
        f"widened {number(calibration['widening'])} times, so that the bound holds about nine times in ten."
    )
    body = [
        [
            f"{kind.title()} customers",
            e["feeders"],
            percent(e["bias"], signed=True),
            percent(e["error"]),
            percent(e["under_bound"]),
        ]
        for kind, e in calibration["hidden"].items()
    ]
    return Section(
        "How good the peaks are",
        [text, Table(["Feeders of", "Tested", "Bias", "Error", "Under the bound"], body)],
    )


def sections(
    loads: pd.DataFrame, peaks: pd.DataFrame, diversity: Diversity | None, metrics: FeederMetrics
) -> list[Section]:
    """Return the sections on feeders' peaks and loads, and on how good the estimates are."""
    return [
        Section("Peaks", [_peak_table(peaks)]),
        *([_diversity(diversity)] if diversity else []),
        _days(loads, peaks, metrics["interval"]),
        *([_peak_validation(metrics["peak_validation"])] if metrics["virtual_customers"] else []),
        _validation(metrics),
    ]
