"""From binned rows and a method to a labelled, scored and described pattern library."""

from dataclasses import dataclass, replace

import numpy as np

from gpujobs import progress
from gpujobs.clustering.base import Clusterer
from gpujobs.compute.distances import distances
from gpujobs.compute.kernels import group_sums
from gpujobs.compute.shards import Shards
from gpujobs.evaluation.breakdown import Breakdown
from gpujobs.evaluation.drift import baseline_fit
from gpujobs.evaluation.pairwise import quotas
from gpujobs.evaluation.patterns import Labelled, Patterns
from gpujobs.evaluation.validity import Validity, combined_index, validity_from
from gpujobs.library.binning import Binned, meter_bins
from gpujobs.library.confidence import label_with_confidence
from gpujobs.library.fitting import BinSweep, combined_over_bins
from gpujobs.library.model import Learned, Library, RowLabels, label, renumber, with_earlier
from gpujobs.library.survey import survey
from gpujobs.library.sweep import Scoring
from gpujobs.profiles.fit_sample import pilot_of
from gpujobs.profiles.rows import Rows


@dataclass(frozen=True)
class ClusteringResult:
    rows: Rows
    fitted_rows: int
    library: Library
    labelled: Shards[Labelled]  # a pass over these reads and labels the rows again
    labels: Shards[RowLabels]
    validity: Validity
    patterns: Patterns
    look: Breakdown
    choices: list[BinSweep]  # by bin; none for a single k without bins
    origins: np.ndarray  # each position's label among those of the estimators, bin after bin

    @property
    def _bins(self) -> np.ndarray:
        """Return the bin of each position."""
        counts = [len(estimator.cluster_centers_) for estimator in self.library.estimators]
        return np.repeat(np.arange(len(counts)), counts)[self.origins]

    @property
    def bin_sizes(self) -> np.ndarray:
        """Count the rows of each bin."""
        return group_sums(self.patterns.sizes[:-1], self._bins, len(self.library.estimators)).astype(np.int64)

    @property
    def fits(self) -> list[dict[str, object]]:
        """Return each bin's figures. Inertia is over all rows, however many were fitted."""
        estimators = self.library.estimators
        fits = [estimator.figures() for estimator in estimators]
        if self.fitted_rows < self.rows.count and "inertia" in fits[0]:
            moments = self.validity.moments
            centres = np.vstack([estimator.cluster_centers_ for estimator in estimators])[self.origins]
            squares = moments.squares + moments.sizes[:, None] * (moments.centroids - centres) ** 2
            for fit, inertia in zip(
                fits, group_sums(squares.sum(axis=1), self._bins, len(fits)), strict=True
            ):
                fit["inertia"] = inertia
        return fits

    @property
    def combined_index(self) -> tuple[float, float]:
        """Return the combined index and its standard error.

        Bins are each scored alone, on their sweeps' samples.
        """
        if len(self.library.estimators) == 1:
            return combined_index([self.validity.ix], [self.validity.ix_error], [1])
        return combined_over_bins([choice.chosen for choice in self.choices], self.bin_sizes)

    @property
    def notes(self) -> list[str]:
        """Collect what each bin's estimator has to say."""
        several = len(self.library.estimators) > 1
        return [
            (f"Bin {b}: " if several else "") + note
            for b, e in enumerate(self.library.estimators)
            for note in e.notes()
        ]


def _positions(estimators: list[Clusterer], order: np.ndarray) -> np.ndarray:
    """Return each label's position. One that won no row has no pattern, and takes the nearest one's."""
    centres = np.vstack([estimator.cluster_centers_ for estimator in estimators])
    positions = distances(centres, centres[order]).argmin(axis=1)
    positions[order] = np.arange(len(order))
    return positions


def unnumbered_library(binned: Binned, method: str, estimators: list[Clusterer]) -> Library:
    """Return a library whose positions and numbers are the estimators' own labels, bin after bin."""
    rows = binned.rows
    labels = np.arange(sum(len(estimator.cluster_centers_) for estimator in estimators))
    return Library(rows.preparation, rows.interval, method, binned.binning, estimators, labels, labels)


def label_and_score(
    rows: Rows,
    binned: Binned,
    method: str,
    estimators: list[Clusterer],
    choices: list[BinSweep],
    scoring: Scoring,
    previous: Library | None = None,
) -> ClusteringResult:
    """Label, score and describe the rows in one scan, with estimators that were fitted to `binned`.

    The patterns are numbered from the largest down. With `previous`, the labels also have its positions.
    """
    rows = replace(rows, preparation=binned.rows.preparation)
    library = unnumbered_library(binned, method, estimators)
    with progress.stage("Labelling"):
        pilot = pilot_of(rows, scoring.seed, binned.rows)
        labelled = label_with_confidence(rows, library)
        if pilot is rows:
            labelled = labelled.persist()
        labelled_pilot = labelled if pilot is rows else label(pilot, library)
        scanned = labelled
        if previous:
            scanned = labelled.map_columns(with_earlier, previous, meter_bins(rows, previous.binning))
        found = survey(
            rows,
            scanned,
            pilot,
            labelled_pilot,
            library.k,
            scoring.seed,
            scoring.pairwise_rows,
            by_size=True,
        )
    with progress.stage("Scoring"):
        numbers = np.arange(len(found.order))
        pairs = found.sample_by_cluster(quotas(found.moments.sizes, scoring.pairwise_rows))
        scores = validity_from(rows.shards.engine, found.moments, pairs)
        patterns = found.patterns(numbers)
    learned = Learned(
        **baseline_fit(found.sample(), found.moments.centroids),
        next_number=len(numbers),
        last_date=rows.last_date,
        patterns=patterns.means[:-1],
        sizes=patterns.sizes[:-1],
        names=patterns.names[:-1],
    )
    library = replace(
        library, positions=_positions(estimators, found.order), numbers=numbers, learned=learned
    )
    return ClusteringResult(
        rows,
        binned.rows.count,
        library,
        labelled.map_columns(renumber, library.positions),
        found.labels,
        scores,
        patterns,
        found.look,
        choices,
        found.order,
    )
