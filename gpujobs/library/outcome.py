"""From binned rows and a method to a labelled, scored and described pattern library."""

from dataclasses import dataclass, replace

from gpujobs import progress
from gpujobs.clustering.base import Clusterer
from gpujobs.compute.shards import Shards
from gpujobs.evaluation.drift import own_fit
from gpujobs.evaluation.patterns import Labelled, Patterns, describe
from gpujobs.evaluation.validity import Validity, combined_index, validity
from gpujobs.library.binning import Binned
from gpujobs.library.fitting import Choice, combined_over_bins
from gpujobs.library.model import Learned, Library, label_by_size
from gpujobs.library.sweep import Scoring


@dataclass(frozen=True)
class Outcome:
    binned: Binned
    library: Library
    labelled: Shards[Labelled]
    validity: Validity
    patterns: Patterns
    choices: list[Choice]  # by bin; none for a single k without bins

    @property
    def combined_index(self) -> tuple[float, float]:
        """Give the combined index and its standard error. Bins are each scored alone, on their sweeps'
        samples.
        """
        if len(self.library.estimators) == 1:
            return combined_index([self.validity.ix], [self.validity.ix_error], [1])
        return combined_over_bins([choice.chosen for choice in self.choices], self.binned.sizes)

    @property
    def notes(self) -> list[str]:
        """Collect what each bin's estimator has to say."""
        several = len(self.library.estimators) > 1
        return [
            f"Bin {b}: " * several + note for b, e in enumerate(self.library.estimators) for note in e.notes()
        ]


def conclude(
    binned: Binned, method: str, estimators: list[Clusterer], choices: list[Choice], scoring: Scoring
) -> Outcome:
    """Label every row with the fitted estimators, and score and describe the result."""
    with progress.stage("Labelling"):
        library, labelled = label_by_size(binned, method, estimators)
    with progress.stage("Scoring"):
        scores = validity(labelled, library.k, scoring.pairwise_rows, scoring.seed)
        patterns = describe(labelled, library.numbers, library.interval, scoring.seed)
        fit = own_fit(labelled, scores.moments.centroids, scoring.seed)
    learned = Learned(
        **fit,
        next_number=library.k,
        last_date=binned.rows.last_date,
        patterns=patterns.means[:-1],
        sizes=patterns.sizes[:-1],
        names=patterns.names[:-1],
    )
    return Outcome(binned, replace(library, learned=learned), labelled, scores, patterns, choices)
