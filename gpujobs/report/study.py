"""The report of a study: why the winner won, how close the others came, and where the measures disagree."""

import numpy as np
import pandas as pd

from gpujobs.evaluation.validity import INDICES
from gpujobs.library import selection
from gpujobs.library.held_out import ENOUGH_OF_BEST
from gpujobs.library.study import StudyResult, StudyRules
from gpujobs.profiles.rows import Rows
from gpujobs.report import patterns
from gpujobs.report.charts import COLOURS, Chart, Line
from gpujobs.report.findings import Coverage, Findings
from gpujobs.report.page import (
    Facts,
    Figure,
    Figures,
    Section,
    Shaded,
    Table,
    Title,
    counted,
    listing,
    number,
    percent,
)
from gpujobs.report.validity import MEANINGS, better

MEASURES = {
    "gain": "Gain on held-out weeks",
    "agreement": "Agreement between odd and even weeks",
    "combined_index": "Combined index",
    "combined_index_error": "Its standard error",
    "largest_share": "Share of the largest cluster",
    "explained": "Share of the variance explained",
    "total_mdape": "Median error of total demand, %",
    "peak_mdape": "Median error of peak demand, %",
    "peak_coincidence": "Peak coincidence",
    "threshold_ratio": "Share of clusters above the size threshold",
    "error_distance_mean": "Mean distance to the centre",
    "error_distance_std": "Its standard deviation",
    "cosine_mean": "Mean cosine similarity of patterns",
    "less_alike_than_kmeans_p": "p-value for less alike than k-means",
    "stability_seeds": "Agreement across seeds (1 is identical)",
    "stability_resamples": "Agreement across resamples",
    "accuracy": "Classifier's accuracy, cross-validated",
    "balanced_accuracy": "Its balanced accuracy",
}


MATRIX_MEANINGS = {
    "zero_profile": "Days with no use have a pattern of their own",
    "threshold_ratio": "Few clusters are too small to use",
    "total_error": "A pattern's daily energy is close to its members'",
    "peak_error": "Its peak is close to theirs",
    "peak_coincidence": "Its peaks come when theirs do",
    "weekday_entropy": "It belongs to certain weekdays",
    "month_entropy": "It belongs to certain months",
    "total_entropy": "Its members use much the same energy",
    "peak_entropy": "Its members have much the same peak",
}


def _words(key: str) -> str:
    return key.replace("_", " ")


def _why_by_matrix(verdict: StudyResult, rules: StudyRules) -> list[str]:
    finalists = verdict.scores.loc[verdict.finalists]
    ranks = verdict.ranks
    if len(finalists) == 1:
        return ["It was the only finalist, and has the lowest combined index."]
    first = finalists.iloc[0]
    second = finalists.iloc[1]
    gains = ((ranks.iloc[1] - ranks.iloc[0]) * pd.Series(rules.weights)).dropna().sort_values(ascending=False)
    ahead = gains.index[gains > 0][:3]
    behind = gains.index[gains < 0][::-1][:3]
    text = (
        f"The combined index chose {len(finalists)} finalists, which were then ranked on how useful "
        "their patterns are. "
        f"The winner scores {first['score']:g}, against {second['score']:g} for the runner-up "
        f"({second['name']}); lower is better."
    )
    text += (
        f" It gains most on {listing(map(_words, ahead))}"
        if len(ahead)
        else " The tie goes to the order of the shortlist"
    )
    return [text + (f", and loses on {listing(map(_words, behind))}." if len(behind) else ".")]


def _why_by_votes(verdict: StudyResult) -> list[str]:
    held = selection.elected(verdict.rounds)
    names = verdict.scores["name"]
    text = (
        f"It took {held.count(held.winner)} of {len(held.votes)} index votes in the round for k from "
        f"{held.min_k} to {held.max_k}."
    )
    if len(held.tied) > 1:
        text += (
            f" It tied with {listing(f'“{names[c]}”' for c in held.tied[1:])}, and has the better mean rank."
        )
    if verdict.scores["normalise"].nunique() > 1:
        text += (
            " The candidates differ in normalisation, which alone shifts several indices: read the votes "
            "with care."
        )
    return [text]


def why_by_held_out(scores: pd.DataFrame) -> str:
    """Say why the test on held-out weeks chose the first candidate."""
    winner = scores.iloc[0]
    best = scores.loc[scores.loc[scores["admitted"], "gain"].idxmax()]
    return (
        f"No candidate with fewer segments reaches {ENOUGH_OF_BEST:.0%} of the best gain on held-out weeks. "
        f"Its gain is {percent(winner['gain'])}, and the best is {percent(best['gain'])} ({best['name']})."
    )


def _held_out(scores: pd.DataFrame) -> Section:
    tested = scores.dropna(subset="gain").sort_values("gain", ascending=False)
    body = [[each.name, percent(each.gain), number(each.agreement, 2)] for each in tested.itertuples()]
    text = (
        "Each candidate was fitted on the odd weeks of four fifths of the meters. Gain is the cut in the "
        "error of the other meters' shapes in even weeks, and agreement is between their segments in odd "
        "and in even weeks. The default of the job segment, kmeans with sqrt, always takes part."
    )
    return Section("Held-out weeks", [text, Table(["Candidate", "Gain", "Agreement"], body)])


def _closeness(scores: pd.DataFrame) -> str:
    defined = scores.dropna(subset="combined_index").sort_values("combined_index")
    winner = scores.iloc[0]
    if not np.isfinite(winner["combined_index"]):
        return "The winner's combined index is undefined."
    lowest = defined.iloc[0]
    place = defined.index.get_loc(scores.index[0]) + 1
    noise = 2 * np.hypot(defined["combined_index_error"], lowest["combined_index_error"])
    close = int((defined["combined_index"] - lowest["combined_index"] <= noise).sum()) - 1
    text = (
        f"By the combined index alone it ranks {place} of {len(defined)}, at "
        f"{number(winner['combined_index'])}"
    )
    text += "." if place == 1 else f"; the lowest is {number(lowest['combined_index'])} ({lowest['name']})."
    return text + (
        f" {close} more lie within two standard errors of the lowest, too close for it to order."
        if close
        else ""
    )


def _finalists(verdict: StudyResult, rules: StudyRules) -> Section:
    finalists = verdict.scores.loc[verdict.finalists]
    ranks = verdict.ranks
    letters = [chr(ord("A") + i) for i in range(len(finalists))]
    key = Table(
        ["", "Finalist", "Score"],
        list(zip(letters, finalists["name"], finalists["score"].map("{:g}".format), strict=True)),
        "A is the winner. The scores, of which lower is better, took no part."
        if verdict.rounds or verdict.is_held_out
        else "A is the winner. A lower score is better.",
    )
    matrix = [
        [
            _words(row),
            MATRIX_MEANINGS[row],
            weight,
            *(Shaded(f"{rank:g}", 1 - (rank - 1) / len(ranks)) for rank in ranks[row]),
        ]
        for row, weight in rules.weights.items()
    ]
    measures = [
        [words, *finalists[name]]
        for name, words in MEASURES.items()
        if name in finalists and finalists[name].notna().any()
    ]
    return Section(
        "Finalists",
        [
            key,
            Table(
                ["Measure", "What is better", "Weight", *letters],
                matrix,
                "The scoring matrix: ranks, with 1 and darker being better. A score is their weighted sum.",
            ),
            Table(["Measure", *letters], measures, "The main figures; scores.csv has them all."),
        ],
    )


def _votes(verdict: StudyResult) -> Section:
    names = verdict.scores["name"]
    blocks = []
    for i, held in enumerate(verdict.rounds, 1):
        chosen = sorted(set(held.votes.values()), key=lambda c: (c != held.winner, -held.count(c), c))
        body = [
            [names[c], held.count(c), listing(v for v, choice in held.votes.items() if choice == c)]
            for c in chosen
        ]
        tie = " A tie, broken by mean rank." if len(held.tied) > 1 else ""
        blocks.append(
            Table(
                ["Partition", "Votes", "From"],
                body,
                f"Round {i}: k from {held.min_k} to {held.max_k}.{tie}",
            )
        )
    return Section("Votes", list(blocks))


def _disagreement(scores: pd.DataFrame) -> Section:
    passed = scores[scores["status"] == "ok"]
    body = []
    for name in ("combined_index", *INDICES):
        if passed[name].notna().any():
            ranked = selection.ranks(passed, name)
            favourite = passed.loc[ranked.idxmin()]
            body.append([name, favourite["name"], percent(favourite["largest_share"]), int(ranked.iloc[0])])
    agreeing = sum(row[-1] == 1 for row in body)
    text = (
        f"{agreeing} of {len(body)} indices put the winner first. Many of them reward a partition that "
        "sets a few "
        "outliers apart from one huge cluster, so the size of the largest is shown. Those that measure "
        "distance, such as mia, also depend on the normalisation."
    )
    return Section(
        "Where measures disagree",
        [text, Table(["Index", "Its favourite", "Largest cluster", f"Winner's rank of {len(passed)}"], body)],
    )


def _curves(scores: pd.DataFrame) -> list[Figures]:
    plain = scores[(scores["status"] == "ok") & (scores["prebin"] == "none")]
    groups = []
    if len(plain):
        groups = [
            g.sort_values("k")
            for _, g in plain.groupby(plain["name"].str.rpartition(", k=")[0], sort=False)
            if len(g) > 1
        ]
    figures = []
    for name in ("combined_index", "cdi", "mdi", "dbi_chicco", "mia", "silhouette") if groups else ():
        lines = [
            Line(g["k"], g[name], g["name"].iloc[0].rpartition(", k=")[0], style="joined")
            for g in groups[: len(COLOURS)]
        ]
        caption = f"{MEANINGS[name]}; {better(name)} is better"
        figures.append(
            Figure(
                _words(name),
                Chart(
                    lines,
                    "number of clusters, k",
                    _words(name),
                ),
                caption,
            )
        )
    return [Figures(figures, wide=True)] if figures else []


def _not_admitted(weak: pd.DataFrame, rules: StudyRules) -> Section:
    text = (
        "Most indices favour a partition that sets a few outliers apart and says nothing of the rest. So a "
        f"candidate must explain {percent(rules.min_explained)} of the variance that the best one "
        f"with its normalisation and bins explains. "
        "These do not; min_explained=0 lets them compete, as in the papers."
    )
    body = [
        [c.name, *map(percent, (c.explained, c.explained_of_best, c.largest_share))]
        for c in weak.itertuples()
    ]
    return Section(
        "Candidates left out",
        [text, Table(["Candidate", "Explains", "Of the best", "Largest cluster"], body)],
    )


def study_sections(verdict: StudyResult, rules: StudyRules, anonymous: bool) -> list[Section]:
    """Return all the sections of a study's report, in order."""
    scores = verdict.scores
    rows = verdict.best.rows
    failed = scores[scores["status"] == "failed"]
    passed = scores[scores["status"] == "ok"]
    opening = (
        f"The winner is {scores['name'].iloc[0]}. Its full run, with its own report, is in the folder best."
    )
    facts = Facts(
        {
            "candidates": len(scores),
            "failed": len(failed),
            "finalists": len(verdict.finalists),
            rows.preparation.unit: rows.count,
        }
    )
    if verdict.is_held_out:
        why = [why_by_held_out(scores)]
    elif verdict.rounds:
        why = _why_by_votes(verdict)
    else:
        why = _why_by_matrix(verdict, rules)
    sections = [Section("Summary", [facts, opening, *why, _closeness(scores)]), _finalists(verdict, rules)]
    if verdict.is_held_out:
        sections.insert(1, _held_out(scores))
    if verdict.rounds:
        sections.append(_votes(verdict))
    if len(weak := passed[~passed["admitted"]]):
        sections[0].blocks.append(
            f"{counted(len(weak), 'candidates')} could not win, for explaining too little."
        )
        sections.append(_not_admitted(weak, rules))
    columns = ["name", "combined_index", "combined_index_error", "dbi", "mia", "silhouette"]
    leading = passed.sort_values("combined_index")[columns].head(30).to_numpy().tolist()
    table = Table(
        ["Candidate", "Combined index", "Standard error", "dbi", "mia", "silhouette"],
        leading,
        "The leading candidates by combined index; scores.csv has them all.",
    )
    shown = patterns.as_shown(rows, verdict.best.patterns, anonymous)
    sections += [
        _disagreement(scores),
        patterns.pattern_sections(rows, shown, verdict.best.look)[0],
        Section("Candidates", [*_curves(scores), table]),
    ]
    if len(failed):
        sections.append(
            Section(
                "Failed candidates",
                [Table(["Candidate", "Why"], failed[["name", "error"]].to_numpy().tolist())],
            )
        )
    return [*sections, patterns.left_out(rows.dropped)]


def study_findings(
    verdict: StudyResult, rules: StudyRules, rows: Rows, fitted_rows: int, source: str, anonymous: bool
) -> Findings:
    """Return the metrics, the summary and the report of `compare`."""
    scores = verdict.scores
    winner = scores.iloc[0]
    failed = int((scores["status"] == "failed").sum())
    not_admitted = len(scores) - failed - int(scores["admitted"].sum())
    summary = (
        f"{winner['name']} wins among {len(scores)} candidates; {failed} failed, and {not_admitted} "
        "explain too little."
    )
    if verdict.is_held_out:
        summary += f" {why_by_held_out(scores)}"
    metrics = {
        "candidates": len(scores),
        "failed": failed,
        "not_admitted": not_admitted,
        "rows": rows.count,
        "fitted_rows": fitted_rows,
        "dropped": rows.dropped,
        "k": verdict.best.library.k,
        "winner": winner.to_dict(),
    }
    sections = study_sections(verdict, rules, anonymous)
    return Findings(
        Title("Clusterings", f"of {source} compared"), metrics, sections, Coverage.of(rows), [summary]
    )
