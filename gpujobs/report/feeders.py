"""The pages on feeder loads."""

from typing import TypedDict

import pandas as pd

from gpujobs.report.charts import day_chart
from gpujobs.report.page import Facts, Figure, Figures, Section, Table, number, percent
from gpujobs.storage.store import slot_names

MOST_CHARTS = 24


class FeederMetrics(TypedDict):
    feeders: int
    virtual_customers: int
    other_customers: int
    dropped: dict[str, int]
    validation: dict[str, dict[str, float]]
    validation_meters: int
    validation_feeder_size: int


def feeders(loads: pd.DataFrame, peaks: pd.DataFrame, metrics: FeederMetrics, interval: int) -> list[Section]:
    """Give the sections on feeders' peaks, and on how good the estimates are."""
    peaks = peaks.sort_values("peak_kw", ascending=False)
    slots = slot_names(interval)
    figures = []
    for peak in peaks.head(MOST_CHARTS).itertuples():
        days = loads[loads["feeder"] == peak.feeder].set_index("date")[slots] * 60 / interval
        caption = f"Peak {number(peak.peak_kw)} kW on {peak.date:%Y-%m-%d} at {peak.time}"
        figures.append(
            Figure(
                f"Feeder {peak.feeder}",
                day_chart([days.loc[peak.date], days.mean()], "kW", ["peak day", "mean day"]),
                caption,
            )
        )
    text = "Virtual profiles are smooth, so a small feeder's true peak is usually higher than shown."
    if missing := int(peaks["missing_days"].sum()):
        text += f" {missing:,} customer-days have neither readings nor a bill, and are missing from the sums."
    body = [
        [p.feeder, p.peak_kw, f"{p.date:%Y-%m-%d} {p.time}", p.kwh, p.missing_days]
        for p in peaks.itertuples()
    ]
    facts = Facts(
        {
            "feeders": len(peaks),
            "customers with bills": metrics["virtual_customers"],
            "other customers": metrics["other_customers"],
        }
    )
    sections = [
        Section(
            "Feeder loads",
            [
                facts,
                text,
                Figures(figures),
                Table(["Feeder", "Peak, kW", "When", "kWh", "Missing customer-days"], body),
            ],
        )
    ]
    ways = {
        "classes": "The class chosen",
        "one_class": "Everybody's mean for the season and day type",
        "one_average_profile": "One average profile",
    }
    errors = [[words, *map(percent, metrics["validation"][way].values())] for way, words in ways.items()]
    how = (
        f"{metrics['validation_meters']:,} metered customers were hidden, a fifth at a time, and estimated "
        "from their monthly energy. Errors are "
        "absolute, slot by slot, as a share of true use. Test feeders are random groups of about "
        f"{metrics['validation_feeder_size']}."
    )
    by_class, plain = (
        metrics["validation"][way]["feeder_error"] for way in ("classes", "one_average_profile")
    )
    if by_class > plain:
        how += " Here the classes do worse than one average profile: bills and attributes say little of them."
    return [
        *sections,
        Section(
            "How good the estimates are",
            [
                how,
                Table(["Estimate", "Customer error", "Feeder error", "Error of the feeder's peak"], errors),
            ],
        ),
    ]
