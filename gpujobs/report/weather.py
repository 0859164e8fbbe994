"""The pages on the response to temperature."""

from collections.abc import Sequence

import numpy as np

from gpujobs.planning.response import BANDS, REASONS, TERMS
from gpujobs.planning.weather import (
    ELECTRIC_COOLING,
    ELECTRIC_HEATING,
    KINDS,
    MIN_NORMAL_DAYS,
    Normal,
    Population,
)
from gpujobs.report.charts import Chart, Line
from gpujobs.report.page import FEWEST_UNNAMED, Facts, Figure, Figures, Section, Table, counted, percent


def in_words(kinds: dict[str, int]) -> str:
    """Say how many meters heat or cool with electricity."""
    heat, cool = (kinds[kind] + kinds["heats and cools"] for kind in ("heats", "cools"))
    fitted = sum(kinds.values()) - kinds["not fitted"]
    return (
        f"Of {counted(fitted, 'meters')} fitted, {heat:,} appear to heat with electricity and {cool:,} "
        f"to cool."
    )


def warnings(population: Population, normal: Normal) -> list[str]:
    """List the meters and stations whose figures are missing or less sure."""
    counts = population.counts
    found = [
        f"No fit for {counted(int(counts[why]), 'meters')}: {why}." for why in REASONS[1:] if why in counts
    ]
    if short := int(np.isnan(normal.heating[:, 0]).sum()):
        found.append(
            f"There is no normal year for {counted(short, 'stations')}: that needs temperatures for "
            f"{MIN_NORMAL_DAYS} days of the calendar."
        )
    if counts["extrapolates"]:
        found.append(
            f"The normal year extrapolates for {counted(int(counts['extrapolates']), 'meters')}, "
            f"whose readings miss over a fifth of its temperatures."
        )
    return found


def _curve(sums: np.ndarray, name: str) -> Line:
    days, degrees, _, kwh, *_ = sums.reshape(BANDS, TERMS).T
    seen = days > 0.002 * days.sum()
    return Line(degrees[seen] / days[seen], kwh[seen] / days[seen], name, style="joined")


def sections(population: Population, kinds: dict[str, int], sentences: Sequence[str]) -> list[Section]:
    """Return the main result with the population's curve, and the meters that respond the most."""
    counts = population.counts
    axes = ("daily mean temperature, °C", "kWh a day for a meter")
    by_kind = [
        _curve(sums, kind)
        for kind, sums in zip(KINDS[:-1], population.bands, strict=False)
        if kinds[kind] >= FEWEST_UNNAMED
    ]
    figures = [
        Figure(
            "All meters",
            Chart(
                [_curve(population.bands.sum(axis=0), "")],
                *axes,
                from_zero=True,
            ),
        )
    ]
    if by_kind:
        figures.append(
            Figure(
                "By response",
                Chart(
                    by_kind,
                    *axes,
                    from_zero=True,
                ),
            )
        )
    shares = [
        f"In a normal year, {percent(counts['normal_heating_kwh'] / year)} of their energy follows "
        f"the cold and "
        f"{percent(counts['normal_cooling_kwh'] / year)} the heat."
        for year in [counts["normal_year_kwh"]]
        if year > 0
    ]
    rule = (
        f"Most homes use a little more in the cold, if only for light. A meter counts as heating "
        f"from {ELECTRIC_HEATING[0]} kWh a day "
        f"for each degree and {ELECTRIC_HEATING[1]:.0%} of its year's energy, and as cooling from "
        f"{ELECTRIC_COOLING[0]} and {ELECTRIC_COOLING[1]:.0%}."
    )
    columns = {
        "meter_id": "Meter",
        "response": "Response",
        "base_kwh": "Base, kWh a day",
        "heating_kwh_per_degree": "Heating, kWh a degree",
        "heating_below": "Below, °C",
        "cooling_kwh_per_degree": "Cooling, kWh a degree",
        "cooling_above": "Above, °C",
        "normal_year_kwh": "Normal year, kWh",
        "r_squared": "R²",
    }
    body = population.strongest[list(columns)].astype(object).fillna("").to_numpy().tolist()
    table = Table(
        list(columns.values()),
        body,
        "The steepest responses; response.parquet has every meter.",
        personal=True,
    )
    return [
        Section(
            "Summary",
            [
                Facts({kind: n for kind, n in kinds.items() if n}),
                sentences[0],
                *shares,
                *sentences[1:],
                Figures(figures, wide=True),
            ],
        ),
        Section("Who heats or cools with electricity", [rule, table]),
    ]
