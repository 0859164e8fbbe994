"""The ranks and votes by which a study chooses."""

import numpy as np
import pandas as pd
import pytest

from gpujobs.library import selection

# Toussaint and Moodley (2020), section 4, and each index's own definition.
HIGHER_IS_BETTER = [
    "zero_profile",
    "threshold_ratio",
    "peak_coincidence",
    "silhouette",
    "dunn",
    "hubert",
    "pbm",
]
MEASURES = sorted({*selection.VOTERS, *(name for row in selection.MATRIX.values() for name in row)})


@pytest.mark.parametrize("measure", MEASURES)
def test_each_measure_is_ranked_in_its_direction(measure):
    scores = pd.DataFrame({measure: [0.2, 0.9, np.nan, 0.5]})
    expected = [3, 1, 4, 2] if measure in HIGHER_IS_BETTER else [1, 3, 4, 2]
    assert selection.ranks(scores, measure).tolist() == expected


@pytest.mark.parametrize(
    ("silhouettes", "natural"),
    [
        ([0.30, 0.25, 0.22, 0.20, 0.19], False),
        ([0.10, 0.15, 0.20, 0.25, 0.30], False),
        ([0.20, 0.22, 0.20, 0.19, 0.18], False),
        ([0.10, 0.30, 0.20, 0.20, 0.20], True),
        ([0.20, 0.20, 0.20, 0.30, 0.10], True),
        ([0.70, 0.60, 0.50, 0.40, 0.30], True),
    ],
)
def test_a_natural_k_is_a_high_silhouette_or_a_peak_inside_the_range(silhouettes, natural):
    assert selection.has_natural_k(silhouettes) == natural
