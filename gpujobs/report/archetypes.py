"""The pages on attributes and archetypes."""

import numpy as np

from gpujobs.customers.archetypes import TIME_TERMS, ArchetypeDay, Regression
from gpujobs.customers.attributes import BLANK
from gpujobs.report.charts import day_chart
from gpujobs.report.page import Figure, Figures, Section, Shaded, Table, listing, number, percent
from gpujobs.units import MINUTES_PER_DAY

MAX_CHARTS = 24


def _links(fit: Regression, titles: list[str]) -> Section:
    odds = fit.odds[~fit.odds["attribute"].isin(TIME_TERMS)]
    sure = odds[odds["significant"] & odds["linked"] & (odds["value"] != BLANK)].sort_values(
        "low", ascending=False
    )
    text = (
        "An odds ratio above 1 means that a value makes a pattern likelier, other things equal. "
        f"{int(odds['linked'].sum())} of "
        f"{len(odds)} pairs of value and pattern reach the published threshold of 1.05, but many days "
        "come from few meters: "
        f"allowing for that, and for the number of pairs tested, {len(sure)} links stand."
    )
    body = [
        [
            r.attribute,
            r.value,
            r.meters,
            titles[r.position],
            r.odds_ratio,
            f"{number(r.low)} to {number(r.high)}",
        ]
        for r in sure.itertuples()
    ]
    blanks = fit.terms[fit.terms["value"] == BLANK]
    counts = (
        f"{fit.meters['matched']:,} meters are in both the readings and the table. "
        f"{fit.meters['not_in_table']:,} have readings only, and "
        f"{fit.meters['without_readings']:,} are in the table only."
    ) + "".join(
        f" {r.attribute} is blank for {r.meters:,}, which counts as a value of its own."
        for r in blanks.itertuples()
        if r.meters
    )
    return Section(
        "Links",
        [
            counts,
            text,
            Table(["Attribute", "Value", "Meters", "Pattern", "Odds ratio", "95% interval"], body),
        ],
    )


def _archetype(name: str, times: list[ArchetypeDay], numbers: np.ndarray, interval: int) -> Figure:
    def when(time: ArchetypeDay) -> str:
        return " ".join(time.time.values()) or "all days"

    linked = sorted({int(numbers[p]) for time in times for p in time.positions})
    bare = [when(time) for time in times if not time.positions and np.isfinite(time.profile).all()]
    drawn = [
        time for time in times if np.isfinite(time.profile).all() and time.time.get("day_type") != "saturday"
    ] or times
    caption = f"Linked patterns: {listing(linked)}." if linked else "No pattern is linked to it."
    if linked and bare:
        caption += f" None is linked for {listing(bare)}."
    curves = [time.profile[: MINUTES_PER_DAY // interval] * 60 / interval for time in drawn[:8]]
    return Figure(name, day_chart(curves, "kW", list(map(when, drawn[:8])), wide=True), caption)


def archetypes(
    fit: Regression,
    found: dict[str, list[ArchetypeDay]],
    numbers: np.ndarray,
    titles: list[str],
    interval: int,
) -> list[Section]:
    """Return the sections on links, archetypes and the make-up of each pattern."""
    figures = [_archetype(name, times, numbers, interval) for name, times in list(found.items())[:MAX_CHARTS]]
    tables = []
    for attribute, terms in fit.terms[fit.terms["rows"] > 0].groupby("attribute", sort=False):
        if len(terms) == 1:
            continue
        counts = fit.counts[terms.index].T
        rows = [
            ("All", counts.sum(axis=0)),
            *((titles[p], counts[p]) for p in np.argsort(numbers) if counts[p].any()),
        ]
        tables.append(
            Table(
                ["Pattern", *terms["value"]],
                [[title, *(Shaded(percent(s), s) for s in row / row.sum())] for title, row in rows],
                f"By {attribute}",
            )
        )
    unseen = sorted(
        {time.time["season"] for times in found.values() for time in times if np.isnan(time.profile).any()}
    )
    text = (
        "Each archetype's expected day, from the regression's mix of all patterns. archetypes.csv has "
        "every season and day type."
    )
    return [
        _links(fit, titles),
        Section(
            "Archetypes",
            [
                text
                + (
                    f" Days of {listing(unseen)} have no readings, so nothing is said of them."
                    if unseen
                    else ""
                ),
                Figures(figures, wide=True),
            ],
        ),
        Section(
            "Make-up of each pattern", ["The share of a pattern's members that have each value.", *tables]
        ),
    ]
