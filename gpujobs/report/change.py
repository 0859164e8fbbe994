"""The pages on what has changed since a library was made."""

import numpy as np
import pandas as pd

from gpujobs.customers.migration import Changes
from gpujobs.evaluation.drift import Drift
from gpujobs.library.match_patterns import PatternMatch
from gpujobs.report.page import Section, Shaded, Table, counted, listing, percent


def changed_in_words(changes: Changes) -> str:
    """Say how many meters have changed for good."""
    if not changes.judged:
        return "no meter has enough readings in both periods to show a lasting change"
    return f"{changes.changed:,} of {counted(changes.judged, 'meters')} with enough readings changed for good"


def succession_in_words(noun: str, succession: PatternMatch, changes: Changes) -> str:
    """Say what became of the earlier patterns, and who has changed."""
    return (
        f"{noun.title()}s: {len(succession.overlap)} kept, {len(succession.new)} new "
        f"and {len(succession.vanished)} vanished; {changed_in_words(changes)}."
    )


def reclustering(succession: PatternMatch, changes: Changes) -> Section:
    """Return the section on which patterns and meters have changed since the previous run."""

    def named(patterns: dict[int, str]) -> str:
        if not patterns:
            return "none"
        return listing(f"{n} ({name})" for n, name in patterns.items())

    noun = succession.outcome.library.preparation.noun
    text = (
        f"Numbers are kept for {counted(len(succession.overlap), f'{noun}s')}. New: {named(succession.new)}. "
        f"Vanished, and never to be reused: {named(succession.vanished)}."
    )
    grid = (
        changes.moves.pivot(index="cluster_before", columns="cluster_now", values="meters")
        .fillna(0)
        .astype(int)
    )
    body = [
        ["no rows" if pd.isna(c) else str(c), *(Shaded(f"{n:,}" if n else "", n / row.sum()) for n in row)]
        for c, row in zip(grid.index, grid.to_numpy(), strict=True)
    ]
    header = ["Before", *("no rows" if pd.isna(c) else str(c) for c in grid.columns)]
    meters = [
        [
            m.meter_id,
            m.reason,
            str(m.cluster_before),
            str(m.cluster_now),
            m.shift,
            m.entropy_before,
            m.entropy_now,
        ]
        for m in changes.largest.itertuples()
    ]
    return Section(
        "Since the previous run",
        [
            text,
            Table(header, body, f"Meters by their commonest {noun} before (down) and now (across)."),
            f"{changed_in_words(changes).capitalize()}."
            + (
                " A shift is how far a meter's usual shape has moved, where 1 is the spread between "
                f"{noun}s. Entropy, in bits, is how variable its mix of {noun}s is."
                if meters
                else ""
            ),
            Table(
                ["Meter", "Why", "Before", "Now", "Shift", "Entropy before", "Entropy now"],
                meters,
                "The largest shifts; changed_meters.csv has them all.",
                personal=True,
            ),
        ],
    )


def fit_in_words(found: Drift) -> str:
    """Return whether the library still fits."""
    if found["recluster"]:
        return "The library no longer fits well."
    if np.isnan(found["far_share"]) and not np.isnan(found["error_ratio"]):
        return "There are too few days per customer to tell whether the library still fits."
    return "The library still fits."


def fit_to_library(found: Drift, noun: str) -> Section:
    """Return the section that says whether the library still fits."""
    if np.isnan(found["error_ratio"]):
        return Section("Fit to the library", ["Every row is all zero, so there is no fit to measure."])
    sentences = [
        fit_in_words(found),
        f"The squared error of these rows is {found['error_ratio']:.2f} times that of the library's own.",
    ]
    if found["error_ratio_less_noise"] < found["error_ratio"] - 0.01:
        sentences.append(
            "A mean of fewer days is noisier. With a generous allowance for that, the ratio is "
            f"{found['error_ratio_less_noise']:.2f}."
        )
    if not np.isnan(found["far_share"]):
        sentences.append(f"{percent(found['far_share'])} lie as far from their {noun} as its worst 5% did.")
    sentences.append(
        f"The {noun}s' shares have moved by {percent(found['share_moved'])}, which a change of season can do "
        "by itself."
    )
    return Section("Fit to the library", [" ".join(sentences)])
