"""The report of a run: which sections it has, and in what order."""

import numpy as np

from gpujobs.clustering.cvmm.estimator import CVMM
from gpujobs.clustering.methods import METHODS
from gpujobs.library.held_out import HeldOut
from gpujobs.library.result import ClusteringResult
from gpujobs.report import mixture, patterns, validity
from gpujobs.report.page import Section, Table, percent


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


def library_sections(outcome: ClusteringResult, certainty: dict[str, np.ndarray]) -> list[Section]:
    """Return all the sections of a run's report, in order."""
    rows = outcome.rows
    library = outcome.library
    found = outcome.patterns
    binned = library.binning.kind != "none"
    how = (
        f"The {rows.preparation.unit} were sorted into {library.k} typical patterns by "
        f"{METHODS[library.method].words}"
    )
    how += (
        f", within {library.binning.count} bins of similar use."
        if binned
        else f". {validity.verdict(outcome.validity['silhouette'])}"
    )
    sections = [
        patterns.summary(rows, found, how),
        *patterns.pattern_sections(rows, found, outcome.look),
    ]
    sections[0].blocks.extend([patterns.fitted_in_words(rows, outcome.fitted_rows), *outcome.notes])
    if binned:
        sections.append(validity.bins(outcome))
    elif outcome.choices and len(outcome.choices[0].trials) > 1:
        sections.append(validity.index_curves(outcome.choices[0]))
    if certainty:
        sections.append(mixture.certainty(certainty, rows.preparation.unit))
    if library.method == "cvmm":
        sections += _copula_sections(outcome)
    return [*sections, validity.index_table(outcome), patterns.left_out(rows.dropped)]


def held_out_in_words(tested: HeldOut) -> str:
    """Say how often a customer keeps its segment, and how much of its shape that explains."""
    return (
        f"On held-out meters and weeks, {percent(tested['kept_share'])} of customers keep their segment "
        f"(agreement {tested['agreement']:.2f}), which cuts the error in their shape by "
        f"{percent(tested['gain'])}."
    )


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
            f"{tested['agreement']:.2f}",
            "The adjusted Rand index: 1 is identical, and 0 is chance",
        ],
        [
            "Gain",
            percent(tested["gain"]),
            "The cut in the error of the even weeks' shape, against one average shape",
        ],
    ]
    return Section("How well the segments hold", [text, Table(["Measure", "Value", "Meaning"], body)])
