"""Picking one partition from a table of scores: by the scoring matrix, or by the votes of indices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpujobs.evaluation.usefulness import ERRORS
from gpujobs.evaluation.validity import HIGHER_IS_BETTER
from gpujobs.options import option, settings

VOTERS = ("sd", "ps", "dbi", "xie_beni", "silhouette", "pbm", "dunn", "hubert")
# Each row of the scoring matrix, and the measures whose ranks it averages.
MATRIX = {
    "zero_profile": ["zero_profile"],
    "threshold_ratio": ["threshold_ratio"],
    "total_error": [f"total_{error}" for error in ERRORS],
    "peak_error": [f"peak_{error}" for error in ERRORS],
    "peak_coincidence": ["peak_coincidence"],
    **{name: [name] for name in ("weekday_entropy", "month_entropy", "total_entropy", "peak_entropy")},
}
CLEAR_SILHOUETTE = 0.5  # the usual rule of thumb for real structure
SILHOUETTE_PEAK = 0.05  # how far a peak must stand above both sides
_HIGHER = HIGHER_IS_BETTER | {"zero_profile", "threshold_ratio", "peak_coincidence"}


@settings
class Weights:
    """The scoring matrix weighs its ranks so in Toussaint and Moodley (2020), table 5."""

    zero_profile: float = option(1.0, "all-zero rows have a pattern of their own")
    threshold_ratio: float = option(2.0, "the share of clusters that cover enough days")
    total_error: float = option(6.0, "the error in a day's total")
    peak_error: float = option(6.0, "the error in a day's peak")
    peak_coincidence: float = option(3.0, "members peak when their pattern does")
    weekday_entropy: float = option(4.0, "clusters are specific to weekdays")
    month_entropy: float = option(4.0, "clusters are specific to months")
    total_entropy: float = option(5.0, "clusters are specific to a total")
    peak_entropy: float = option(5.0, "clusters are specific to a peak")


def explained_of_best(scores: pd.DataFrame) -> pd.Series:
    """Return each candidate's R² as a share of the best among those of the same normalisation and bins."""
    best = scores.groupby(["normalise", "prebin"])["explained"].transform("max")
    return (scores["explained"] / best).mask((best == 0) & scores["explained"].notna(), 1.0)


def has_natural_k(silhouettes: Sequence[float]) -> bool:
    """Say whether the silhouettes of rising k are high somewhere, or have a clear peak inside the range."""
    values = np.array([value for value in silhouettes if np.isfinite(value)])
    if len(values) < 3 or values.max() >= CLEAR_SILHOUETTE:
        return True
    before = np.minimum.accumulate(values)
    after = np.minimum.accumulate(values[::-1])[::-1]
    return bool((values - np.maximum(before, after)).max() >= SILHOUETTE_PEAK)


def ranks(scores: pd.DataFrame, measure: str) -> pd.Series:
    """Rank the candidates by one measure from 1, the best.

    Equals share the better rank, and an undefined value is last.
    """
    values = scores[measure].astype(float)
    if measure.endswith("mdlq"):
        values = values.abs()
    rounded = values.map(lambda value: float(f"{value:.6g}"))  # one partition found twice must tie
    return rounded.rank(method="min", ascending=measure not in _HIGHER, na_option="bottom")


def matrix_ranks(finalists: pd.DataFrame) -> pd.DataFrame:
    """Return each finalist's rank in each row of the scoring matrix."""
    return pd.DataFrame(
        {row: sum(ranks(finalists, m) for m in measures) / len(measures) for row, measures in MATRIX.items()}
    )


def matrix_scores(ranked: pd.DataFrame, weights: dict[str, float]) -> pd.Series:
    """Return Toussaint and Moodley's weighted sum of ranks. The lowest wins."""
    return sum(weight * ranked[row] for row, weight in weights.items())


@dataclass(frozen=True)
class Round:
    min_k: int
    max_k: int
    votes: dict[str, int]  # each index's choice
    tied: list[int]  # those with the most votes, by rising mean rank

    @property
    def winner(self) -> int:
        """Return the candidate with the most votes, or among equals the best mean rank."""
        return self.tied[0]

    def count(self, candidate: int) -> int:
        """Count the votes for a candidate."""
        return list(self.votes.values()).count(candidate)


def _round(scores: pd.DataFrame, min_k: int, max_k: int) -> Round | None:
    field = scores[scores["k"].between(min_k, max_k)]
    ranked = pd.DataFrame({name: ranks(field, name) for name in VOTERS if field[name].notna().any()})
    if ranked.empty:
        return None
    ranked = ranked.loc[ranked.mean(axis=1).sort_values(kind="stable").index]
    votes = ranked.idxmin()
    counts = votes.value_counts()
    return Round(min_k, max_k, votes.to_dict(), [c for c in ranked.index if counts.get(c) == counts.max()])


def voting_rounds(scores: pd.DataFrame, max_rounds: int) -> list[Round]:
    """Hold the votes of Ramos, Duarte, Duarte and Vale.

    Each round looks between the last winner's k and the largest voted for.
    """
    rounds: list[Round] = []
    min_k = int(scores["k"].min())
    max_k = int(scores["k"].max())
    while len(rounds) < max_rounds and (held := _round(scores, min_k, max_k)):
        rounds.append(held)
        min_k = int(scores["k"][held.winner]) + 1
        max_k = int(scores["k"][list(held.votes.values())].max()) - 1
    return rounds


def elected(rounds: list[Round]) -> Round:
    """Pick the last round whose winner had more votes than the one before.

    The paper has an expert judge this.
    """
    best = rounds[0]
    for held in rounds[1:]:
        if held.count(held.winner) <= best.count(best.winner):
            break
        best = held
    return best
