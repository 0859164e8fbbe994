"""The sections on how well clusters are separated, and how their number was chosen."""

from collections.abc import Sequence

import numpy as np

from gpujobs.evaluation.validity import HIGHER_IS_BETTER, INDICES
from gpujobs.library.fitting import BinSweep
from gpujobs.library.result import ClusteringResult
from gpujobs.report.charts import Chart, Line
from gpujobs.report.page import Figure, Figures, Section, Table, listing, number

RULES = {
    "combined_index": "which has the lowest combined index",
    "aic": "which has the lowest AIC",
    "bic": "which has the lowest BIC",
    "held_out": "which the test on held-out weeks chose, whatever these indices say",
    "study": "which won the comparison",
}
MEANINGS = {
    "combined_index": "Davies-Bouldin, mean index adequacy and silhouette together",
    "cdi": "Spread within clusters against the spread of their centres",
    "mdi": "The widest cluster against the two closest centres",
    "dbi": "Davies-Bouldin: each cluster's overlap with its most similar one",
    "dbi_chicco": "Davies-Bouldin with root-mean-square spreads",
    "mia": "Mean index adequacy: typical distance from a cluster's centre",
    "silhouette": "How much closer rows are to their own cluster than to the next, from -1 to 1",
    "dunn": "The narrowest gap between clusters against the widest cluster",
    "hubert": "Correlation of distance with being in different clusters",
    "sd": "Scatter within clusters plus crowding of their centres",
    "pbm": "Gain in compactness, times the reach of the centres",
    "xie_beni": "Squared error against the two closest centres",
    "ps": "Asymmetry of clusters about their centres",
}


def better(name: str) -> str:
    """Say which way an index is better."""
    return "higher" if name in HIGHER_IS_BETTER else "lower"


def verdict(silhouette: float, noun: str) -> str:
    """Say in a sentence how well a silhouette shows the clusters to be separated."""
    if not np.isfinite(silhouette):
        return "Separation cannot be measured for this partition."
    if silhouette > 0.5:
        return f"The {noun}s are well separated (silhouette {number(silhouette, 2)})."
    if silhouette > 0.25:
        return f"The {noun}s are distinct, with some overlap (silhouette {number(silhouette, 2)})."
    return (
        f"The {noun}s shade into one another (silhouette {number(silhouette, 2)}): read them as typical "
        "shapes, and not as sharply separate groups."
    )


def index_table(outcome: ClusteringResult) -> Section:
    """Return the section that lists and explains the indices."""
    scores = outcome.validity
    rows = scores["pairwise_rows"]
    counted = scores.moments.sizes.sum()
    text = "All are computed on every row."
    if rows < counted:
        text = (
            f"Silhouette, dunn, hubert and ps come from a sample of {rows:,.0f} rows, and the others "
            "from every "
            f"row. The silhouette's standard error is {number(scores['silhouette_error'])}."
        )
    if outcome.library.binning.count > 1:
        text += (
            " The combined index is that of the bins. The others see all clusters at once, and so count "
            "like shapes in different bins as overlap."
        )
    values = {"combined_index": outcome.combined_index[0]} | scores.indices
    body = [[name, value, better(name), MEANINGS[name]] for name, value in values.items()]
    return Section("Separation", [text, Table(["Index", "Value", "Better", "What it measures"], body)])


def _curves(choice: BinSweep, names: Sequence[str], prefix: str = "") -> list[Figure]:
    sweep = [trial.summary() for trial in choice.trials]
    chosen = choice.chosen.k
    ks = [trial["k"] for trial in sweep]
    figures = []
    for name in names:
        values = np.array([trial[name] for trial in sweep], float)
        errors = np.array([trial.get(f"{name}_error", 0) for trial in sweep], float)
        band = None
        if np.nan_to_num(errors).any():
            band = [values - 2 * errors, values + 2 * errors]
        caption = f"{better(name).capitalize()} is better" + ("; ±2 standard errors" if band else "")
        drawn = Chart(
            [Line(ks, values, band=band, style="joined")],
            "number of clusters, k",
            name.replace("_", " "),
            mark=chosen,
        )
        figures.append(Figure(prefix + name.replace("_", " "), drawn, caption))
    return figures


def index_curves(choice: BinSweep) -> Section:
    """Return the section that plots the indices against k."""
    k = choice.chosen.k
    ends = (choice.trials[0].k, choice.trials[-1].k)
    text = (
        f"Each k was fitted and scored on the same {choice.chosen.rows:,} rows. The dashed line marks "
        f"k={k}, {RULES[choice.rule]}."
    )
    if k in ends and k > 2 and choice.rule != "held_out":
        text += " It lies at the end of the range, so a wider range may hold a better one."
    return Section(
        "Indices against k" if choice.rule == "held_out" else "Number of clusters",
        [text, Figures(_curves(choice, [*choice.chosen.criteria, "combined_index", *INDICES]))],
    )


def bins(outcome: ClusteringResult) -> Section:
    """Return the section on each bin and the k that it took."""
    library = outcome.library
    first = 0
    body = []
    figures = []
    for b, (choice, size) in enumerate(zip(outcome.choices, outcome.bin_sizes, strict=True)):
        stop = first + len(library.estimators[b].cluster_centers_)
        numbers = sorted(set(library.numbers[library.positions[first:stop]].tolist()))
        body.append(
            [
                b,
                library.binning.name(b),
                size,
                choice.chosen.k,
                np.log(choice.chosen.validity.ix),
                listing(numbers),
            ]
        )
        if len(choice.trials) > 1:
            figures += _curves(choice, [choice.rule], f"Bin {b}: ")
        first = stop
    text = (
        f"Each bin is clustered alone and keeps the k {RULES[outcome.choices[0].rule]}. Empty and tiny "
        "bins join their neighbours."
    )
    return Section(
        "Bins",
        [text, Table(["Bin", "Use", "Rows", "k", "Combined index", "Clusters"], body), Figures(figures)],
    )
