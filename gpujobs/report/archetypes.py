"""The pages on attributes and archetypes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from gpujobs.customers.archetypes import Archetype
from gpujobs.customers.attributes import BLANK
from gpujobs.customers.regression import TIME_TERMS, Regression
from gpujobs.library.model import Library
from gpujobs.notices import Notice, notice
from gpujobs.profiles.rows import Rows
from gpujobs.report.charts import day_chart
from gpujobs.report.findings import Coverage, Findings
from gpujobs.report.page import (
    Figure,
    Figures,
    Section,
    Shaded,
    Table,
    Title,
    counted,
    listing,
    number,
    percent,
)
from gpujobs.report.patterns import left_out
from gpujobs.report.quality import Intake
from gpujobs.units import MINUTES_PER_DAY

MAX_CHARTS = 24
NAMED_LINKS = 5


def _titles(library: Library) -> list[str]:
    return [f"{number}: {library.names[number]}" for number in library.numbers]


def _links(fit: Regression) -> pd.DataFrame:
    """Return the links with the pattern's share among those with the value and without.

    They are sorted by the number of customers that they account for, so that small links come last.
    """
    links = fit.links
    cells = np.divmod(links.index.to_numpy(), fit.design.k)
    links = links.assign(share=fit.shares[cells], other_share=fit.other_shares[cells])
    extra_share = links["share"] - links["other_share"]
    extra_meters = links["meters"] * extra_share
    others = 1 - links["meters"] / fit.meters["matched"]  # a value that nearly all share says little
    return links.iloc[np.argsort(-(extra_meters * others).to_numpy(), kind="stable")]


def in_words(fit: Regression, archetypes: int, library: Library) -> list[str]:
    """Say how much was found, and name the strongest links."""
    found = f"{counted(len(fit.links), 'significant links')} and {counted(archetypes, 'archetypes')}"
    return [f"{found}, from {counted(fit.meters['matched'], 'meters')}.", *_strongest_links(fit, library)]


def _strongest_links(fit: Regression, library: Library) -> list[str]:
    """Say which values go with which patterns, for the few largest links."""
    titles = _titles(library)
    whose = "them"
    if library.preparation.unit != "customers":
        whose = f"their {library.preparation.unit}"
    return [
        f"Customers whose {link.attribute} is “{link.value}” ({counted(link.meters, 'meters')}) go with "
        f"{library.preparation.noun} “{titles[link.position]}”: {percent(link.share)} of {whose}, against "
        f"{percent(link.other_share)} among other customers."
        for link in _links(fit).head(NAMED_LINKS).itertuples()
    ]


def warnings(fit: Regression, found: dict[str, Archetype], library: Library) -> list[Notice]:
    """Return the warnings about the archetypes."""
    said = []
    if fit.links.empty:
        said.append(
            notice(
                "no_links",
                f"No attribute is linked to a {library.preparation.noun} beyond chance. The archetypes may "
                "differ in size, but a difference in shape may be chance.",
            )
        )
    if empty := [name for name, archetype in found.items() if not archetype.meters]:
        said.append(
            notice(
                "empty_archetype",
                f"No meter with readings belongs to {listing(empty)}, so there is no expected day.",
            )
        )
    if missing := fit.meters["not_in_table"]:
        said.append(
            notice(
                "meters_not_in_table",
                f"The table lacks {counted(missing, 'meters')} with readings, which are left out.",
            )
        )
    return said


def _link_section(fit: Regression, library: Library) -> Section:
    titles = _titles(library)
    noun = library.preparation.noun
    odds = fit.odds[~fit.odds["attribute"].isin(TIME_TERMS)]
    text = (
        f"The published rule, an odds ratio of 1.05, would link {odds['linked'].sum():,} of {len(odds):,} "
        f"pairs of value and {noun}. Here a link must also be stronger than it would be among random "
        f"customers, with allowance for the number of pairs. That leaves {len(fit.links):,}. Attributes that "
        "go together share their links, so a link shows no cause."
    )
    body = [
        [
            link.attribute,
            link.value,
            link.meters,
            titles[link.position],
            percent(link.share),
            percent(link.other_share),
            link.odds_ratio,
            f"{number(link.low)} to {number(link.high)}" if np.isfinite(link.low) else "too few to say",
        ]
        for link in _links(fit).itertuples()
    ]
    counts = [f"The readings and the table share {counted(fit.meters['matched'], 'meters')}."]
    if unread := fit.meters["without_readings"]:
        counts.append(f"The table has {unread:,} more, without readings.")
    for blank in fit.terms[(fit.terms["value"] == BLANK) & (fit.terms["meters"] > 0)].itertuples():
        counts.append(f"The attribute {blank.attribute} is blank for {blank.meters:,}.")
    header = [
        "Attribute",
        "Value",
        "Meters",
        noun.title(),
        "Share",
        "Among others",
        "Odds ratio",
        "95% interval",
    ]
    caption = "An odds ratio holds the other attributes equal, and the two shares do not."
    table = Table(header, body, caption, meters=_links(fit)["meters"].to_numpy())
    return Section("Links", [" ".join(counts), text, table])


def _chart(name: str, archetype: Archetype, everybody: np.ndarray, library: Library) -> Figure:
    slots = MINUTES_PER_DAY // library.interval
    own, usual = (day[:slots] / (np.abs(day[:slots]).mean() or 1) for day in (archetype.mean_day, everybody))
    linked = sorted({int(library.numbers[place]) for day in archetype.days for place in day.positions})
    noun = library.preparation.noun
    nouns = noun if len(linked) == 1 else f"{noun}s"
    partners = f"{nouns} {listing(linked)}" if linked else f"no {noun}"
    caption = (
        f"{counted(archetype.meters, 'meters')}, {number(archetype.mean_day[:slots].sum())} kWh per day "
        f"against {number(everybody[:slots].sum())} for everybody. It is linked to {partners}."
    )
    chart = day_chart([100 * (own - usual)], "% of mean demand")
    return Figure(name, chart, caption, archetype.meters)


def _archetype_section(found: dict[str, Archetype], everybody: np.ndarray, library: Library) -> Section:
    drawn = [item for item in found.items() if item[1].meters]
    drawn.sort(key=lambda item: not any(day.positions for day in item[1].days))
    figures = [_chart(name, archetype, everybody, library) for name, archetype in drawn[:MAX_CHARTS]]
    # On one scale, a small difference looks small.
    reach = 1.1 * max([1, *(np.abs(figure.chart.lines[0].y).max() for figure in figures)])
    figures = [replace(figure, chart=replace(figure.chart, y_range=(-reach, reach))) for figure in figures]
    text = (
        "Each chart shows how the shape of an archetype's mean day differs from everybody's. Above zero, it "
        "uses more of its energy at that time. archetypes.csv has its members' mean kWh."
    )
    if len(drawn) > MAX_CHARTS:
        text += f" The first {MAX_CHARTS} of {len(drawn):,} are drawn."
    return Section("Archetypes", [text, Figures(figures)])


def _make_up(fit: Regression, library: Library) -> Section:
    titles = _titles(library)
    noun = library.preparation.noun
    tables = []
    for attribute, terms in fit.terms[fit.terms["rows"] > 0].groupby("attribute", sort=False):
        if len(terms) == 1:
            continue
        counts = fit.counts[terms.index].T
        rows = [
            ("All", counts.sum(axis=0)),
            *((titles[p], counts[p]) for p in np.argsort(library.numbers) if counts[p].any()),
        ]
        body = [[title, *(Shaded(percent(s), s) for s in row / row.sum())] for title, row in rows]
        # A cell is of one value and one pattern, and the pattern's meters are estimated from its rows.
        meters = np.array([row.sum() for _, row in rows]) * fit.meters["matched"] / counts.sum()
        meters = np.minimum(meters, terms["meters"].min())
        tables.append(Table([noun.title(), *terms["value"]], body, f"By {attribute}", meters=meters))
    text = f"The share of a {noun}'s members that have each value."
    return Section(f"Make-up of each {noun}", [text, *tables] if tables else [])


def findings(
    fit: Regression,
    found: dict[str, Archetype],
    everybody: np.ndarray,
    library: Library,
    rows: Rows,
    intake: Intake,
    customers: str,
) -> Findings:
    """Return the metrics, the summary and the report. `everybody` is the mean day of all customers."""
    metrics = {
        "rows": int(fit.counts.sum()) // fit.terms["attribute"].nunique(),
        "dropped": rows.dropped,
        "meters": fit.meters,
        "blank": fit.terms[fit.terms["value"] == BLANK].set_index("attribute")["meters"].to_dict(),
        "significant_links": len(fit.links),
        "archetype_meters": {name: archetype.meters for name, archetype in found.items()},
    }
    summary = in_words(fit, len(found), library)
    sections = [
        Section("Summary", [*intake.summary, *summary]),
        _link_section(fit, library),
        _archetype_section(found, everybody, library),
        _make_up(fit, library),
        left_out(rows.dropped),
    ]
    title = Title("Archetypes", f"of {Path(customers).name}")
    return Findings(title, metrics, sections, Coverage.of(rows), summary)
