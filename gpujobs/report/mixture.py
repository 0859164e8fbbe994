"""The sections for methods that give probabilities, and for the copula mixture's own fit."""

import numpy as np

from gpujobs.clustering.cvmm.estimator import CVMM
from gpujobs.compute.kernels.vine.table import FAMILIES
from gpujobs.report.charts import Chart, Line
from gpujobs.report.page import Figure, Figures, Section, Table, percent


def certainty(found: dict[str, np.ndarray], unit: str) -> Section:
    """Return the section on how sure the assignments are."""
    counts = found["histogram"]
    shares = counts / max(counts.sum(), 1)
    middles = (np.arange(len(counts)) + 0.5) / len(counts)
    text = (
        f"{percent(shares[middles > 0.9].sum())} of the {unit} belong to their cluster with a "
        "probability above "
        f"0.9, and {percent(shares[middles < 0.5].sum())} with one below 0.5."
    )
    if "unusual" in found:
        text += (
            f" {found['unusual']:,} are flagged as unusual in labels.parquet: the model finds them "
            "unlikely, or they form a tiny cluster."
        )
    drawn = Chart(
        [Line(middles, 100 * shares, style="bars")],
        "probability of the cluster given",
        f"% of {unit}",
    )
    return Section("Certainty", [text, Figures([Figure("How sure the assignments are", drawn)], wide=True)])


def copula_fit(model: CVMM, clusters: list[int], where: str) -> Section:
    """Return the section on EM's course and the families chosen. `clusters` has each component's number."""
    steps = np.arange(1, len(model.trace_) + 1)
    split = model.sample_iterations_
    lines = [Line(steps, model.trace_, style="joined")]
    if split:
        lines = [
            Line(steps[:split], model.trace_[:split], "on a sample", style="joined"),
            Line(steps[split:], model.trace_[split:], "on all rows", style="joined"),
        ]
    trace = Figure(
        "Likelihood",
        Chart(
            lines,
            "EM iteration",
            "log likelihood per row",
        ),
        "It can fall when families change; the best model is kept.",
    )
    text = (
        f"The model has {len(model.components_)} principal components, which hold "
        f"{percent(model.explained_variance_ratio_.sum())} of the variance. EM stopped because "
        f"{model.stop_reason_}."
    )
    body = [
        [
            clusters[c],
            percent(model.weights_[c]),
            *np.bincount(model.vines_[c, :, 0].astype(int), minlength=6),
            np.count_nonzero(model.vines_[c, :, 1]),
        ]
        for c in np.argsort(-model.weights_, kind="stable")
    ]
    header = [
        "Cluster",
        "Weight",
        "Independent",
        *(name.capitalize() for name in FAMILIES[1:]),
        "Of which rotated",
    ]
    caption = (
        "Pair copulas chosen, by family. Student, Clayton and Gumbel pairs are dependent in their extremes."
    )
    return Section(f"Copula model{where}", [text, Figures([trace], wide=True), Table(header, body, caption)])
