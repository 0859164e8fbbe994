"""The sections on how well clusters are separated, and how their number was chosen."""

from typing import Any

import numpy as np

from gpujobs.evaluation.validity import HIGHER_IS_BETTER, INDICES, Validity
from gpujobs.report.charts import Line, chart
from gpujobs.report.page import Figure, Figures, Section, Table, number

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
    return "higher" if name in HIGHER_IS_BETTER else "lower"


def verdict(silhouette: float) -> str:
    if not np.isfinite(silhouette):
        return "Separation cannot be measured for this partition."
    if silhouette > 0.5:
        return f"The patterns are well separated (silhouette {silhouette:.2f})."
    if silhouette > 0.25:
        return f"The patterns are distinct, with some overlap (silhouette {silhouette:.2f})."
    return (
        f"The patterns shade into one another (silhouette {silhouette:.2f}): read them as typical "
        "shapes, and not as sharply separate groups."
    )


def index_table(scores: Validity) -> Section:
    rows, counted = scores["pairwise_rows"], scores.moments.sizes.sum()
    text = "All are computed on every row."
    if rows < counted:
        text = (
            f"Silhouette, dunn, hubert and ps come from a sample of {rows:,.0f} rows, and the others "
            "from every "
            f"row. The silhouette's standard error is {number(scores['silhouette_error'])}."
        )
    values = {"combined_index": np.log(scores.ix)} | scores.indices
    body = [[name, value, better(name), MEANINGS[name]] for name, value in values.items()]
    return Section("Separation", [text, Table(["Index", "Value", "Better", "What it measures"], body)])


def index_curves(sweep: list[dict[str, Any]], chosen: int, rows: int, rule: str) -> Section:
    ks, figures = [trial["k"] for trial in sweep], []
    for name in ("combined_index", *INDICES):
        values = np.array([trial[name] for trial in sweep], float)
        errors = np.array([trial.get(f"{name}_error", 0) for trial in sweep], float)
        band = [values - 2 * errors, values + 2 * errors] if np.nan_to_num(errors).any() else None
        caption = f"{better(name).capitalize()} is better" + ("; ±2 standard errors" if band else "")
        svg = chart(
            [Line(ks, values, band=band, style="joined")],
            "number of clusters, k",
            name.replace("_", " "),
            mark=chosen,
        )
        figures.append(Figure(name.replace("_", " "), svg, caption))
    text = (
        f"Each k was fitted and scored on the same {rows:,} rows. The dashed line marks k={chosen}, {rule}."
    )
    if chosen in (ks[0], ks[-1]) and chosen > 2:
        text += " It lies at the end of the range, so a wider range may hold a better one."
    return Section("Number of clusters", [text, Figures(figures)])
