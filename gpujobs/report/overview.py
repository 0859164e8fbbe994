"""One chart of a finished run's main result, from its tables."""

import re
from collections.abc import Callable, Collection, Sequence

import numpy as np
import pandas as pd

from gpujobs.report.charts import Chart, Line, day_chart
from gpujobs.storage.files import Json

MAX_CURVES = 24
MAX_POINTS = 2000


def _curves(table: pd.DataFrame, names: Sequence[str]) -> Chart:
    slots = [name for name in table if re.search(r"\d\d:\d\d$", name)]
    # Show the first day type, if several are joined.
    slots = [name for name in slots if name[:-5] == slots[0][:-5]]
    return day_chart(list(table[slots].to_numpy(float) * len(slots) / 24), "kW", list(names), wide=True)


def main_chart(
    job: str, tables: Collection[str], read: Callable[[str], pd.DataFrame], metrics: Json
) -> tuple[str, Chart]:
    """Return a title and a chart. `read` gives a table by its name."""
    if job == "feeder":
        peaks = read("feeder_peaks")
        names = [name for name in ("expected_peak_kw", "peak_kw_90", "rating_kw") if name in peaks] or [
            "peak_kw"
        ]
        peaks = peaks.sort_values(names[0], ascending=False).head(MAX_POINTS)
        lines = [
            Line(np.arange(len(peaks)) + 1, peaks[name], name, style="dots", labels=list(peaks["feeder"]))
            for name in names
        ]
        return "Feeder peaks", Chart(lines, "feeder, from the highest peak", "kW", from_zero=True)
    if job == "weather":
        some = read("response").head(MAX_POINTS)
        lines = [
            Line(
                some["base_kwh"],
                some[f"{kind}_kwh_per_degree"],
                kind,
                style="dots",
                labels=list(some["meter_id"]),
            )
            for kind in ("heating", "cooling")
        ]
        return "Response to temperature", Chart(lines, "base, kWh per day", "kWh per day per degree")
    if job == "detect":
        table = read("adoption")
        quarters = np.arange(len(table))
        lines = [Line(quarters, table[kind], kind, style="joined") for kind in ("car", "solar")]
        return "Adoption", Chart(
            lines, "quarter", "meters", from_zero=True, categories=list(table["quarter"])
        )
    if job == "typical":
        table = read("typical_days").eval("kw_days = mean_kw * days")
        sums = table.groupby(["class", "name", "time"], sort=False)[["kw_days", "days"]].sum()
        days = (sums["kw_days"] / sums["days"]).unstack().head(MAX_CURVES)
        names = [str(name) for _, name in days.index]
        return "The mean day of each class", day_chart(list(days.to_numpy()), "kW", names, wide=True)
    if job == "price":
        groups = read("groups")
        return "Tariff groups", Chart([Line(groups["rate"], groups["energy"], style="bars")], "rate", "kWh")
    if job == "bills":
        some = read("bills").head(MAX_POINTS)
        shown = "change" if "change" in some else "bill"
        dots = Line(some["import_kwh"], some[shown], style="dots", labels=list(some["meter_id"]))
        return "Bills", Chart([dots], "kWh imported", f"{shown}, {metrics['currency'] or 'money'}")
    if job == "archetypes":
        days = (
            read("archetypes")
            .drop(columns="covered")
            .groupby("archetype")
            .mean(numeric_only=True)
            .head(MAX_CURVES)
        )
        return "Archetypes", _curves(days, list(days.index))
    if "profiles" in tables:
        return "The mean day", _curves(read("profiles").iloc[:, 2:].mean().to_frame().T, [""])
    patterns = read("patterns").query("cluster >= 0")
    if "unusual_customers" in tables:  # they would set the scale
        patterns = patterns[~patterns["cluster"].isin(read("unusual_customers")["cluster"])]
    patterns = patterns.head(MAX_CURVES)
    names = metrics.get("names", {})
    return "Patterns", _curves(
        patterns, [f"{c}: {names[str(c)]}" if str(c) in names else str(c) for c in patterns["cluster"]]
    )
