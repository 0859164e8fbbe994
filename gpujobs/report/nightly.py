"""The section on the latest night, against the days before it."""

import numpy as np

from gpujobs.library.model import Library
from gpujobs.library.nightly import EXPECTED_DAYS, MISSING, UNFIT, Night
from gpujobs.report.charts import Chart, Line
from gpujobs.report.page import Facts, Figure, Figures, Section, Table, counted, percent


def night_in_words(night: Night) -> str:
    """Say how many meters the night had."""
    return (
        f"{night['date']}: {counted(night['meters'], 'meters')}, {night['missing_meters']:,} missing and "
        f"{night['new_meters']:,} new."
    )


def night_section(night: Night, library: Library, unfit: int, rows: int) -> Section:
    """Return the section on meters missing, the patterns' shares, and the days that fit no pattern."""
    sizes = night["sizes"]
    meters = night["sizes"].sum(axis=1)
    facts = {
        f"meters on {night['date']}": night["meters"],
        "missing": night["missing_meters"],
        "new": night["new_meters"],
        "days that fit no pattern": unfit,
    }
    blocks: list = [
        Facts(facts),
        f"A meter is missing if it has a label in the {EXPECTED_DAYS} days before and none on "
        f"{night['date']}, or suddenly reads zero; {MISSING} lists them. "
        f"Of the days labelled in this run, {percent(unfit / rows)} lie further from their pattern than all "
        f"but 5% of the library's own did; {UNFIT} lists them.",
    ]
    if len(sizes) > 1:
        shares = sizes / np.maximum(meters, 1)[:, None]
        ago = (np.array(night["dates"], "M8[D]") - np.datetime64(night["date"])).astype(int)
        names = [f"{number}: {name}" for number, name in library.names.items()]
        week = shares[ago == -7]
        body = [
            [
                name,
                percent(shares[-1, p]),
                percent(shares[:-1, p].mean()),
                percent(week[0, p]) if len(week) else "",
                f"{100 * (shares[-1, p] - shares[:-1, p].mean()):+z.1f}",
            ]
            for p, name in enumerate(names)
            if sizes[:, p].any()
        ]
        lines = [
            Line(ago, 100 * shares[:, p], names[p], style="joined")
            for p in np.argsort(-sizes.sum(axis=0))[:8]
            if sizes[:, p].any()
        ]
        days = f"days before {night['date']}"
        figures = [
            Figure(
                "Meters labelled",
                Chart(
                    [Line(ago, meters, style="bars")],
                    days,
                    "meters",
                ),
            ),
            Figure(
                "Shares of the largest patterns",
                Chart(
                    lines,
                    days,
                    "% of meters",
                ),
            ),
        ]
        header = [
            "Pattern",
            night["date"],
            f"The {len(sizes) - 1} days before",
            "A week before",
            "Change, points",
        ]
        blocks += [Figures(figures, wide=True), Table(header, body, "Shares of the meters")]
    return Section("The latest day", blocks)
