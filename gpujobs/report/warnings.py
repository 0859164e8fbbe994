"""The warnings that a pattern library or a study calls for."""

from collections.abc import Mapping

import numpy as np

from gpujobs.library.held_out import MIN_GAIN, HeldOut
from gpujobs.library.result import ClusteringResult
from gpujobs.library.selection import has_natural_k
from gpujobs.notices import Notice, notice
from gpujobs.report.page import listing, number, percent

WEAK_SILHOUETTE = 0.1
NEARLY_ALL = 0.8
MIN_HALVES_SHARE = 0.5
FEW_METERS_AMONG = 10  # with fewer in all, a pattern of one or two is no surprise
NO_NATURAL_K = (
    "The data has no natural k: the silhouette has no clear peak over the range tried. Choose the number of "
    "clusters that suits your purpose."
)


def _not_in_use(advised: Mapping[str, object], used: Mapping[str, object]) -> str:
    """List those of the advised settings that the run does not have."""
    return " ".join(f"{key}={value}" for key, value in advised.items() if used[key] != value)


def library_warnings(outcome: ClusteringResult) -> list[Notice]:
    """List what should make a reader trust these patterns less, each with its remedy."""
    rows = outcome.rows
    library = outcome.library
    patterns = outcome.patterns
    preparation = rows.preparation
    sizes = patterns.sizes[:-1]
    noun = preparation.noun
    used = {"method": library.method, "normalise": preparation.normalise, "smooth": preparation.smooth}
    found = []
    if library.binning.count == 1 and outcome.validity["silhouette"] < WEAK_SILHOUETTE:
        found.append(
            notice(
                "weak_separation",
                f"The {noun}s are weakly separated (silhouette {number(outcome.validity['silhouette'], 2)}). "
                f"Many {preparation.unit} fit a neighbouring {noun} about as well as their own.",
            )
        )
    if library.k > 1 and sizes.max() > NEARLY_ALL * sizes.sum():
        advice = _not_in_use({"method": "kmeans", "normalise": "sqrt"}, used)
        advice = advice or "a larger k, or leave the outliers out with exclude="
        found.append(
            notice(
                "one_large_cluster",
                f"{noun.title()} {library.numbers[sizes.argmax()]} holds "
                f"{percent(sizes.max() / rows.count)} of the {preparation.unit}, so the others are little "
                f"more than outliers. Try {advice}.",
            )
        )
    of_few = np.setdiff1d(np.flatnonzero(patterns.two_meters[:-1] > 0.5), patterns.unusual)
    if rows.meters >= FEW_METERS_AMONG and len(few := np.sort(library.numbers[of_few])):
        named = listing([*few[:12], *([f"{len(few) - 12} more"] if len(few) > 12 else [])])
        found.append(
            notice(
                "cluster_of_few_meters",
                (f"{noun.title()}s {named} each come" if len(few) > 1 else f"{noun.title()} {named} comes")
                + " mostly from one or two meters, and may not be typical of others.",
            )
        )
    spikes = int(patterns.spikes(rows.interval).sum())
    if preparation.level == "day" and not preparation.smooth and spikes > max(library.k / 3, 1):
        advice = _not_in_use({"smooth": 60, "normalise": "sqrt"}, used)
        found.append(
            notice(
                "spike_patterns",
                f"{spikes} of the {library.k} patterns are a single spike. With {advice}, days are "
                "grouped by their whole shape; gpujobs segment finds kinds of customer.",
            )
        )
    if any(estimator.hit_its_cap for estimator in library.estimators):
        found.append(
            notice(
                "fit_not_settled",
                "The fit stopped at its maximum number of iterations, before it had settled. Raise "
                f"{library.method}.max_iter.",
            )
        )
    swept = outcome.choices[0] if len(outcome.choices) == 1 else None
    if swept and swept.rule != "held_out":
        silhouettes = [trial.validity["silhouette"] for trial in swept.trials]
        if not has_natural_k(silhouettes):
            found.append(notice("no_natural_k", NO_NATURAL_K))
    return found


def segment_warnings(tested: HeldOut, k: int) -> list[Notice]:
    """List what the test on held-out meters and weeks speaks against."""
    if tested["reason"]:
        return [
            notice(
                "segments_untested",
                f"The segments could not be tested on held-out weeks: {tested['reason']}.",
            )
        ]
    lower_k = ", or lower k" if k > 2 else ""
    unstable = (
        f"Segments are unstable: odd and even weeks agree at only {number(tested['agreement'], 2)}. Give "
        f"more weeks{lower_k}."
    )
    useless = "The segments predict a customer's shape no better than one average shape does."
    found = []
    if tested["agreement"] < 0.5:
        found.append(notice("segments_unstable", unstable))
    if tested["halves_share"] < MIN_HALVES_SHARE:
        found.append(
            notice(
                "segments_by_chance",
                f"Other meters would give other segments: two halves of them agree on only "
                f"{percent(tested['halves_share'])} of customers. Give more meters{lower_k}.",
            )
        )
    if tested["gain"] < MIN_GAIN:
        found.append(notice("segments_no_gain", useless))
    return found
