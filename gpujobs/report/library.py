"""The report of a run: which sections it has, and in what order."""

import numpy as np
import pandas as pd

from gpujobs.clustering.cvmm.estimator import CVMM
from gpujobs.clustering.methods import method_words
from gpujobs.library.held_out import HeldOut
from gpujobs.library.result import ClusteringResult
from gpujobs.report import mixture, patterns, validity
from gpujobs.report.page import METHOD, Section, Table, counted, number, percent


def _copula_sections(outcome: ClusteringResult) -> list[Section]:
    library = outcome.library
    first = 0
    sections = []
    for b, model in enumerate(library.estimators):
        assert isinstance(model, CVMM)
        numbers = library.numbers[library.positions[first : first + model.n_clusters]].tolist()
        first += model.n_clusters
        sections.append(
            mixture.copula_fit(model, numbers, f", bin {b}" if len(library.estimators) > 1 else "")
        )
    return sections


def _unusual_section(unusual: pd.DataFrame) -> Section:
    text = (
        "These customers are like too few others to make a segment. Some may have a faulty meter or an "
        "uncommon device. They keep their own numbers in the labels, and unusual_customers.csv lists them."
    )
    table = Table(["Meter", "Number", "Shape"], unusual.to_numpy().tolist(), personal=True)
    return Section("Unusual customers", [text, table])


def library_sections(
    outcome: ClusteringResult, certainty: dict[str, np.ndarray], unusual: pd.DataFrame
) -> list[Section]:
    """Return all the sections of a run's report, in order."""
    rows = outcome.rows
    library = outcome.library
    found = outcome.patterns
    binned = library.binning.kind != "none"
    noun = rows.preparation.noun
    how = f"The {rows.preparation.unit} fall into {patterns.found_in_words(rows, found)}."
    method = f"The {noun}s were found by {method_words(library.method)}"
    if binned:
        method += f", within {counted(library.binning.count, 'bins')} of similar use"
    else:
        how += f" {validity.verdict(outcome.validity['silhouette'], noun)}"
    sections = [
        patterns.summary(rows, found, how),
        *patterns.pattern_sections(rows, found, outcome.look),
    ]
    if len(unusual):
        sections.insert(2, _unusual_section(unusual))
    if binned:
        sections.append(validity.bins(outcome))
    elif outcome.choices and len(outcome.choices[0].trials) > 1:
        sections.append(validity.index_curves(outcome.choices[0]))
    if certainty:
        sections.append(mixture.certainty(certainty, rows.preparation.unit))
    if library.method == "cvmm":
        sections += _copula_sections(outcome)
    notes = Section(
        METHOD, [f"{method}.", patterns.fitted_in_words(rows, outcome.fitted_rows), *outcome.notes]
    )
    return [*sections, validity.index_table(outcome), patterns.left_out(rows.dropped), notes]


def held_out_in_words(tested: HeldOut) -> str:
    """Say how stable a customer's segment is over weeks, and the segments themselves over meters."""
    effect = f"cuts the error in their shape by {percent(tested['gain'])}"
    if tested["gain"] <= 0:
        effect = "says nothing of their shape"
    text = (
        f"From one set of weeks to another, {percent(tested['kept_share'])} of customers keep their segment "
        f"(agreement {number(tested['agreement'], 2)}), which {effect}."
    )
    if np.isfinite(tested["halves_share"]):
        text += (
            " Segments that are made twice, from two halves of the meters, agree on "
            f"{percent(tested['halves_share'])} of customers."
        )
    return text


def held_out_section(tested: HeldOut) -> Section:
    """Return the section that explains the test on held-out meters and weeks."""
    text = (
        f"Segments were made again from the odd weeks of four fifths of {tested['meters']:,} "
        f"meters. Each other meter "
        "was then given a segment twice: from its odd weeks, and from its even weeks. Any bins take no part."
    )
    body = [
        [
            "Keep their segment",
            percent(tested["kept_share"]),
            "The share that get the same segment both times",
        ],
        [
            "Agreement",
            f"{number(tested['agreement'], 2)}",
            "The adjusted Rand index: 1 is identical, and 0 is chance",
        ],
        [
            "Gain",
            percent(tested["gain"]),
            "The cut in the error of the even weeks' shape, against one average shape",
        ],
        [
            "Same segment from other meters",
            percent(tested["halves_share"]),
            "The share on which segments from two halves of the meters agree. If it is low, the borders "
            "between segments are a matter of chance",
        ],
    ]
    return Section("How well the segments hold", [text, Table(["Measure", "Value", "Meaning"], body)])
