"""The pages for classifiers, archetypes, feeders and reclustering."""

from typing import Any

import numpy as np
import pandas as pd

from gpujobs.customers.archetypes import TIME_TERMS, Regression
from gpujobs.customers.attributes import BLANK
from gpujobs.customers.classification import Classifier
from gpujobs.customers.succession import Succession
from gpujobs.profiles.shape import SHAPE_INDICES
from gpujobs.report.charts import day_chart
from gpujobs.report.page import Facts, Figure, Figures, Section, Shaded, Table, listing, number, percent
from gpujobs.storage.store import slot_names

MOST_CHARTS = 24


def accuracy(
    classifier: Classifier, found: dict[str, Any], names: dict[int, str], unit: str
) -> list[Section]:
    crossed, kind = (
        found["cross_validation"],
        "A pruned decision tree" if classifier.kind == "tree" else "A probabilistic neural network",
    )
    text = (
        f"{kind} names the right cluster for {percent(crossed['accuracy'])} of the {unit} of meters "
        "that it has not seen. "
        f"Always naming the largest cluster would be right for {percent(crossed['largest_class_share'])}. "
        "Balanced accuracy counts each cluster equally, whatever its size."
    )
    tests = {
        f"{crossed['folds']}-fold cross-validation": crossed,
        "Two thirds to train, one to test": found["split"],
    }
    scores = [
        [
            name,
            test["rows"],
            *(percent(test[key]) for key in ("accuracy", "balanced_accuracy", "largest_class_share")),
        ]
        for name, test in tests.items()
    ]
    matrix = [
        [f"{c}: {names[c]}", *(Shaded(f"{n:,}" if n else "", n / max(row.sum(), 1)) for n in row)]
        for c, row in zip(found["classes"], crossed["confusion"], strict=True)
    ]
    sections = [
        Section(
            "Accuracy",
            [
                text,
                Table(
                    ["Test", "Rows", "Accuracy", "Balanced accuracy", "Largest class"],
                    scores,
                    "No meter is on both sides of a test.",
                ),
            ],
        ),
        Section(
            "Confusion",
            [
                Table(
                    ["True cluster", *map(str, found["classes"])],
                    matrix,
                    "What each true cluster was taken for, in cross-validation.",
                )
            ],
        ),
    ]
    if rules := classifier.rules():
        key = "; ".join(f"{name} is {meaning}" for name, meaning in SHAPE_INDICES.items())
        body = [
            [words, f"{c}: {names[c]}", support, percent(confidence)]
            for words, c, support, confidence in rules
        ]
        sections.append(
            Section(
                "Rules",
                [
                    f"{key}.",
                    Table(
                        ["If", "Then cluster", "Support", "Confidence"],
                        body,
                        "Support and confidence are on the training rows.",
                    ),
                ],
            )
        )
    return sections


def classes(sizes: dict[int, int], names: dict[int, str]) -> Section:
    body = [[f"{c}: {names[c]}", n, percent(n / sum(sizes.values()))] for c, n in sorted(sizes.items())]
    return Section(
        "Classes given",
        [
            f"{sum(sizes.values()):,} rows were classified; labels.parquet has each.",
            Table(["Cluster", "Rows", "Share"], body),
        ],
    )


def _links(fit: Regression, titles: list[str]) -> Section:
    own = fit.odds[~fit.odds["attribute"].isin(TIME_TERMS)]
    sure = own[own["significant"] & own["linked"] & (own["value"] != BLANK)].sort_values(
        "low", ascending=False
    )
    text = (
        "An odds ratio above 1 means that a value makes a pattern likelier, other things equal. "
        f"{int(own['linked'].sum())} of "
        f"{len(own)} pairs of value and pattern reach the published threshold of 1.05, but many days "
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


def _archetype(name: str, times: list[dict[str, Any]], numbers: np.ndarray, interval: int) -> Figure:
    def when(time: dict[str, Any]) -> str:
        return " ".join(time[term] for term in TIME_TERMS if term in time) or "all days"

    linked, bare = (
        sorted({int(numbers[p]) for time in times for p in time["positions"]}),
        [when(time) for time in times if not time["positions"] and np.isfinite(time["profile"]).all()],
    )
    drawn = [
        time for time in times if np.isfinite(time["profile"]).all() and time.get("day_type") != "saturday"
    ] or times
    caption = f"Patterns: {listing(linked)}." if linked else "No pattern is linked to it."
    caption += f" Uncovered: {listing(bare)}." if linked and bare else ""
    curves = [time["profile"][: 1440 // interval] * 60 / interval for time in drawn[:8]]
    return Figure(name, day_chart(curves, "kW", list(map(when, drawn[:8])), wide=True), caption)


def archetypes(
    fit: Regression,
    found: dict[str, list[dict[str, Any]]],
    numbers: np.ndarray,
    titles: list[str],
    interval: int,
) -> list[Section]:
    figures = [
        _archetype(name, times, numbers, interval) for name, times in list(found.items())[:MOST_CHARTS]
    ]
    tables = []
    for attribute, terms in fit.terms[fit.terms["rows"] > 0].groupby("attribute", sort=False):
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
        {time["season"] for times in found.values() for time in times if np.isnan(time["profile"]).any()}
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
                    f" Days of {listing(unseen)} have no readings, and are uncovered for all."
                    if unseen
                    else ""
                ),
                Figures(figures, wide=True),
            ],
        ),
        Section("Make-up of each pattern", list(tables)),
    ]


def feeders(
    loads: pd.DataFrame, peaks: pd.DataFrame, metrics: dict[str, Any], interval: int
) -> list[Section]:
    peaks, slots, figures = peaks.sort_values("peak_kw", ascending=False), slot_names(interval), []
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
            "without": metrics["other_customers"],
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
        f"{metrics['validation_meters']:,} real meters were hidden, a fifth at a time, and estimated "
        "from their monthly energy. Errors are "
        "absolute, slot by slot, as a share of true use. Test feeders are random groups of about "
        f"{metrics['validation_feeder_size']}."
    )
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


def reclustering(succession: Succession, moves: pd.DataFrame, changed: pd.DataFrame, judged: int) -> Section:
    def named(patterns: dict[int, str]) -> str:
        return listing(f"{n} ({name})" for n, name in patterns.items()) if patterns else "none"

    text = (
        f"{len(succession.overlap)} patterns keep their numbers. New: {named(succession.new)}. Vanished, "
        f"and never to be reused: {named(succession.vanished)}."
    )
    grid = moves.pivot(index="cluster_before", columns="cluster_now", values="meters").fillna(0).astype(int)
    body = [
        ["no rows" if pd.isna(c) else str(c), *(Shaded(f"{n:,}" if n else "", n / row.sum()) for n in row)]
        for c, row in zip(grid.index, grid.to_numpy(), strict=True)
    ]
    header = ["Before", *("no rows" if pd.isna(c) else str(c) for c in grid.columns)]
    meters = [
        [m.meter_id, str(m.cluster_before), str(m.cluster_now), m.shift, m.entropy_before, m.entropy_now]
        for m in changed.head(50).itertuples()
    ]
    return Section(
        "Since the previous run",
        [
            text,
            Table(header, body, "Meters by their commonest pattern before (down) and now (across)."),
            f"{len(changed):,} of the {judged:,} meters with enough rows in both runs have changed for "
            "good. Entropy, in bits, is how variable a meter's mix of patterns is.",
            Table(
                ["Meter", "Before", "Now", "Shift", "Entropy before", "Entropy now"],
                meters,
                "The largest shifts; changed_meters.csv has them all.",
            ),
        ],
    )


def fit_to_library(found: dict[str, Any]) -> Section:
    if np.isnan(found["error_ratio"]):
        return Section("Fit to the library", ["Every row is all zero, so there is no fit to measure."])
    advice = (
        "The library no longer fits well: recluster with previous=."
        if found["recluster"]
        else "The library still fits."
    )
    return Section(
        "Fit to the library",
        [
            f"{advice} The squared error of these rows is {found['error_ratio']:.2f} times that of the "
            "library's own, and "
            f"{percent(found['far_share'])} lie as far from their pattern as its worst 5% did. The "
            "patterns' shares have "
            f"moved by {percent(found['share_moved'])}, which a change of season can do by itself."
        ],
    )
