"""The report of a run: which sections it has, and in what order."""

import numpy as np

from gpujobs.clustering.cvmm.estimator import CVMM
from gpujobs.clustering.methods import METHODS
from gpujobs.library.outcome import Outcome
from gpujobs.report import mixture, patterns, validity
from gpujobs.report.page import Section


def _copula_sections(outcome: Outcome) -> list[Section]:
    library, first, sections = outcome.library, 0, []
    for b, model in enumerate(library.estimators):
        assert isinstance(model, CVMM)
        numbers = library.numbers[library.positions[first : first + model.n_clusters]].tolist()
        first += model.n_clusters
        sections.append(mixture.copula_fit(model, numbers, f", bin {b}" * (len(library.estimators) > 1)))
    return sections


def library_sections(outcome: Outcome, certainty: dict[str, np.ndarray]) -> list[Section]:
    """Give all the sections of a run's report, in order."""
    rows, library, found = outcome.binned.rows, outcome.library, outcome.patterns
    binned = library.binning.kind != "none"
    how = f"They were sorted into {library.k} typical patterns by {METHODS[library.method].words}"
    how += (
        f", within {library.binning.count} bins of similar use."
        if binned
        else f". {validity.verdict(outcome.validity['silhouette'])}"
    )
    sections = [
        patterns.summary(rows, found, how),
        patterns.gallery(rows, found),
        patterns.calendar_use(rows, found),
    ]
    sections[0].blocks.extend(outcome.notes)
    if binned:
        sections.append(validity.bins(outcome))
    elif outcome.choices and len(outcome.choices[0].trials) > 1:
        sections.append(validity.index_curves(outcome.choices[0]))
    if certainty:
        sections.append(mixture.certainty(certainty, rows.preparation.unit))
    if library.method == "cvmm":
        sections += _copula_sections(outcome)
    return [*sections, validity.index_table(outcome), patterns.left_out(rows.dropped)]
