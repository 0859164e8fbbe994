"""Picking one partition from a table of scores: by the scoring matrix, or by the votes of indices."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from gpujobs.evaluation.usefulness import ERRORS
from gpujobs.evaluation.validity import HIGHER_IS_BETTER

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
_HIGHER = HIGHER_IS_BETTER | {"zero_profile", "threshold_ratio", "peak_coincidence"}


def ranks(scores: pd.DataFrame, measure: str) -> pd.Series:
    """1 is best; equals share the better rank, and an undefined value comes last."""
    values = scores[measure].astype(float)
    values = values.abs() if measure.endswith("mdlq") else values
    rounded = values.map(lambda value: float(f"{value:.6g}"))  # one partition found twice must tie
    return rounded.rank(method="min", ascending=measure not in _HIGHER, na_option="bottom")


def matrix_ranks(finalists: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {row: sum(ranks(finalists, m) for m in measures) / len(measures) for row, measures in MATRIX.items()}
    )


def matrix_scores(ranked: pd.DataFrame, weights: dict[str, float]) -> pd.Series:
    """Toussaint and Moodley's weighted sum of ranks. The lowest wins."""
    return sum(weight * ranked[row] for row, weight in weights.items())


@dataclass(frozen=True)
class Round:
    least_k: int
    most_k: int
    votes: dict[str, Any]  # each index's choice
    tied: list[Any]  # those with the most votes, by rising mean rank

    @property
    def winner(self) -> Any:
        return self.tied[0]

    def count(self, candidate: Any) -> int:
        return list(self.votes.values()).count(candidate)


def _round(scores: pd.DataFrame, least_k: int, most_k: int) -> Round | None:
    field = scores[scores["k"].between(least_k, most_k)]
    ranked = pd.DataFrame({name: ranks(field, name) for name in VOTERS if field[name].notna().any()})
    if ranked.empty:
        return None
    ranked = ranked.loc[ranked.mean(axis=1).sort_values(kind="stable").index]
    votes = ranked.idxmin()
    counts = votes.value_counts()
    return Round(least_k, most_k, votes.to_dict(), [c for c in ranked.index if counts.get(c) == counts.max()])


def voting_rounds(scores: pd.DataFrame, most_rounds: int) -> list[Round]:
    """Ramos, Duarte, Duarte and Vale: each round looks between the last winner's k and the largest
    voted for.
    """
    rounds: list[Round] = []
    least_k, most_k = int(scores["k"].min()), int(scores["k"].max())
    while len(rounds) < most_rounds and (held := _round(scores, least_k, most_k)):
        rounds.append(held)
        least_k = int(scores["k"][held.winner]) + 1
        most_k = int(scores["k"][list(held.votes.values())].max()) - 1
    return rounds


def elected(rounds: list[Round]) -> Round:
    """The paper's expert stops when a round is no better than the last; here, when its winner has no more
    votes.
    """
    best = rounds[0]
    for held in rounds[1:]:
        if held.count(held.winner) <= best.count(best.winner):
            break
        best = held
    return best
