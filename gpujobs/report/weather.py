"""The pages on the response to temperature."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gpujobs.notices import Notice, notice
from gpujobs.planning.normal_year import MIN_NORMAL_DAYS, Normal
from gpujobs.planning.response import REASONS
from gpujobs.planning.weather import (
    CURVE_CELSIUS,
    KINDS,
    MIN_EXPLAINED,
    STRONG_COOLING,
    STRONG_HEATING,
    Population,
)
from gpujobs.profiles.calendar import DaysOff
from gpujobs.report.anonymity import MIN_METERS
from gpujobs.report.charts import Chart, Line
from gpujobs.report.findings import Coverage, Findings
from gpujobs.report.page import (
    METHOD,
    Facts,
    Figure,
    Figures,
    Section,
    Table,
    Title,
    counted,
    percent,
)
from gpujobs.report.patterns import left_out

LABELS = {
    "neither": "no strong response",
    "heats": "use rises in the cold",
    "cools": "use rises in the heat",
    "heats and cools": "use rises in both",
    "not fitted": "not fitted",
}
MAX_BORROWED_DAYS = 7  # of a normal year, before a warning
MIN_SEEN = 0.1  # of the meters, for a temperature to be drawn


def in_words(kinds: dict[str, int]) -> str:
    """Say for how many meters use rises strongly in the cold, and in the heat."""
    cold, heat = (kinds[kind] + kinds["heats and cools"] for kind in ("heats", "cools"))
    fitted = sum(kinds.values()) - kinds["not fitted"]
    if not fitted:
        return "No meter could be fitted."
    return (
        f"Of {counted(fitted, 'meters')} fitted, use rises strongly in the cold for {cold:,}, and in the "
        f"heat for {heat:,}. Readings do not show the cause, which may be a heater, pumps, lights or more "
        "people."
    )


def warnings(population: Population, normal: Normal) -> list[Notice]:
    """List the meters and stations whose figures are missing or less sure."""
    counts = population.counts
    found = [
        notice("meters_not_fitted", f"No fit for {counted(int(counts[why]), 'meters')}: {why}.")
        for why in REASONS[1:]
        if why in counts
    ]
    if short := int(np.isnan(normal.heating[:, 0]).sum()):
        found.append(
            notice(
                "no_normal_year",
                f"There is no normal year for {counted(short, 'stations')}: that needs temperatures for "
                f"{MIN_NORMAL_DAYS} days of the calendar.",
            )
        )
    gaps = normal.is_missing[~np.isnan(normal.heating[:, 0])]
    if len(gaps := gaps[gaps.sum(axis=1) > MAX_BORROWED_DAYS]):
        worst = pd.to_datetime(np.flatnonzero(gaps[gaps.sum(axis=1).argmax()]), unit="D")
        found.append(
            notice(
                "normal_year_has_gaps",
                f"The temperatures of {counted(len(gaps), 'stations')} lack up to {len(worst)} days of the "
                f"calendar, most of all in {worst.month_name().value_counts().idxmax()}. The days beside "
                "them stand in for them in the normal year.",
            )
        )
    if counts["follows_sun"]:
        found.append(
            notice(
                "follows_sun",
                f"For {counted(int(counts['follows_sun']), 'meters')} with export or no import at noon, as "
                "under solar panels, part of the rise in the cold is a lack of sun. Their response and "
                "normal_heating_kwh rest on the dark hours, while their curves still include the sun.",
            )
        )
    if counts["extrapolates"]:
        found.append(
            notice(
                "normal_year_extrapolates",
                f"The normal year extrapolates for {counted(int(counts['extrapolates']), 'meters')}, "
                f"whose readings miss over a fifth of its temperatures.",
            )
        )
    return found


def _curve(curves: np.ndarray, seen: np.ndarray, meters: int, name: str = "") -> Line:
    drawn = seen >= MIN_SEEN * meters
    return Line(CURVE_CELSIUS[drawn], curves[drawn] / meters, name)


def _figures(population: Population, kinds: dict[str, int]) -> list[Figure]:
    axes = ("daily mean temperature, °C", "kWh per day and meter")
    fitted = sum(kinds.values()) - kinds["not fitted"]
    if not fitted:
        return []
    everybody = _curve(population.curves[:-1].sum(axis=0), population.seen[:-1].sum(axis=0), fitted)
    caption = (
        "The mean of the fitted curves. Each stays level beyond the temperatures that its meter has had."
    )
    figures = [Figure("All meters", Chart([everybody], *axes, from_zero=True), caption, fitted)]
    by_kind = [
        _curve(curves, seen, kinds[kind], LABELS[kind])
        for kind, curves, seen in zip(KINDS[:-1], population.curves, population.seen, strict=False)
        if kinds[kind] >= MIN_METERS
    ]
    if len(by_kind) > 1:
        figures.append(Figure("By response", Chart(by_kind, *axes, from_zero=True)))
    return figures


def sections(population: Population, kinds: dict[str, int]) -> list[Section]:
    """Return the main result with the population's curve, and the meters that respond the most."""
    counts = population.counts
    main = Section("Summary", [Facts({f"meters: {LABELS[kind]}": n for kind, n in kinds.items() if n})])
    main.blocks.append(in_words(kinds))
    # Where panels take much off the year, a share of it says nothing.
    if (year := counts["normal_year_kwh"]) > counts["normal_heating_kwh"] + counts["normal_cooling_kwh"]:
        main.blocks.append(
            f"In a normal year, {percent(counts['normal_heating_kwh'] / year)} of all their energy follows "
            f"the cold and {percent(counts['normal_cooling_kwh'] / year)} the heat."
        )
    main.blocks.append(Figures(_figures(population, kinds), wide=True))
    rule = (
        f"Most homes use a little more in the cold, if only for light. A rise in the cold is strong from "
        f"{STRONG_HEATING[0]} kWh a day per degree and {STRONG_HEATING[1]:.0%} of the year's energy, and one "
        f"in the heat from {STRONG_COOLING[0]} kWh and {STRONG_COOLING[1]:.0%}. Temperature must also "
        f"explain {MIN_EXPLAINED:.0%} of the variance that days off leave."
    )
    columns = {
        "meter_id": "Meter",
        "response": "Response",
        "base_kwh": "Base, kWh per day",
        "heating_kwh_per_degree": "In the cold, kWh per °C",
        "heating_below": "Below, °C",
        "cooling_kwh_per_degree": "In the heat, kWh per °C",
        "cooling_above": "Above, °C",
        "day_off_kwh": "On a day off, kWh more",
        "normal_year_kwh": "Normal year, kWh",
        "r_squared": "R²",
    }
    strongest = population.strongest.replace({"response": LABELS})
    body = strongest[list(columns)].to_numpy(object, na_value="").tolist()
    table = Table(
        list(columns.values()),
        body,
        "response.parquet has every meter.",
        personal=True,
    )
    return [main, Section("The strongest responses", [table]), Section(METHOD, [rule])]


def method(span: str, days_off: DaysOff, country: str | None) -> tuple[str, str]:
    """Describe the normal year, which is made of the weather in `span`, and the days off."""
    year = (
        f"A normal year has each calendar day's weather as it was from {span}, with every year counting "
        "equally."
    )
    holidays = "(holidays= adds others)"
    if country:
        holidays = f"and the public holidays of {country}"
    weekend = " and ".join(f"{name}s" for name in days_off.weekend_names)
    return year, f"Days off are {weekend} {holidays}."


def findings(
    population: Population, coverage: Coverage, described: tuple[str, str], notes: Sequence[str], source: str
) -> Findings:
    """Return the metrics, the summary and the report. `described` comes from `method`."""
    kinds = {kind: int(population.counts.get(kind, 0)) for kind in KINDS}
    metrics = {
        "meters": coverage.meters,
        "rows": coverage.days,
        "dropped": coverage.dropped,
        "responses": kinds,
        "normal_year": described[0],
        "reasons": {
            reason: population.counts[reason] for reason in REASONS[1:] if reason in population.counts
        },
    }
    pages = [*sections(population, kinds), left_out(coverage.dropped)]
    title = Title("Response to temperature", f"in {Path(source).name}")
    return Findings(title, metrics, pages, coverage, [in_words(kinds)], [*described, *notes])
