"""The twelve validity indices and the combined index. docs/methods.md gives the formulas.

An index that a partition leaves undefined is NaN, and never wins a comparison.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpujobs.compute.arrays import to_host
from gpujobs.compute.columns import Clustered, clustered
from gpujobs.compute.distances import distances
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.external_arrays import is_dask
from gpujobs.compute.sampling import sample_by_cluster
from gpujobs.compute.shards import Shards, numbered
from gpujobs.errors import InputError, check_choice, check_count
from gpujobs.evaluation.moments import Moments, moments
from gpujobs.evaluation.pairwise import PairSample, pair_sample, pairwise_indices, quotas

INDICES = (
    "cdi",
    "mdi",
    "dbi",
    "dbi_chicco",
    "mia",
    "silhouette",
    "dunn",
    "hubert",
    "sd",
    "pbm",
    "xie_beni",
    "ps",
)
EXACT = 1e-6  # a smaller spread is the rounding of float32
PAIRWISE = {"silhouette", "dunn", "hubert", "ps"}
HIGHER_IS_BETTER = {"silhouette", "dunn", "hubert", "pbm"}


@dataclass(frozen=True)
class Validity:
    values: dict[str, float]  # the indices, and the parts and errors of some
    moments: Moments

    def __getitem__(self, name: str) -> float:
        return self.values.get(name, np.nan)

    def with_sd_weight(self, alpha: float) -> "Validity":
        """Recompute the SD index with this weight on its scatter."""
        return Validity(
            self.values | {"sd": alpha * self["sd_scatter"] + self["sd_separation"]}, self.moments
        )

    @property
    def indices(self) -> dict[str, float]:
        """Return the twelve indices by name."""
        return {name: self[name] for name in INDICES}

    @property
    def ix(self) -> float:
        """Return Toussaint and Moodley's interim score.

        Its parts have a floor, or an exact fit would have none.
        """
        parts = np.maximum([self["dbi"], self["mia"] * self.moments.centroids.shape[1] ** 0.5], EXACT)
        return interim_score(parts[0], parts[1], self["silhouette"])

    @property
    def ix_error(self) -> float:
        """Return the standard error that the sampled silhouette leaves in `ix`."""
        if self.ix > 0:
            return self.ix * self["silhouette_error"] / self["silhouette"]
        return np.nan


def interim_score(dbi: float, unscaled_mia: float, silhouette: float) -> float:
    """Return Ix of Toussaint and Moodley (2020), eq. 6, or NaN unless all its parts are positive."""
    if dbi > 0 and unscaled_mia > 0 and silhouette > 0:
        return dbi * unscaled_mia / silhouette
    return np.nan


def combined_index(
    ix: Sequence[float], errors: Sequence[float], sizes: Sequence[float]
) -> tuple[float, float]:
    """Return their combined index (eq. 5) over bins, and its standard error from the sampled silhouettes."""
    share = np.divide(sizes, np.sum(sizes))
    mean = share @ np.asarray(ix)
    return float(np.log(mean)), float(np.linalg.norm(share * errors) / mean)


def _linear_indices(m: Moments) -> dict[str, float]:
    k, width = m.centroids.shape
    n = m.sizes.sum()
    variances = m.squares / m.sizes[:, None]
    spreads = np.sqrt(variances.sum(axis=1))  # Chicco's, times √width
    values = {"mia": np.sqrt(np.mean(spreads**2) / width)}
    gaps = distances(m.centroids, m.centroids)
    apart = np.where(np.eye(k, dtype=bool), np.inf, gaps)
    # Centroids that differ only by float32 rounding are the same.
    if k < 2 or apart.min() <= 1e-7 * np.abs(m.centroids).max():
        return values
    mean_distances = m.distances / m.sizes
    overall = (m.squares.sum(axis=0) + m.sizes @ (m.centroids - m.mean) ** 2) / n
    scatter = np.linalg.norm(variances, axis=1).mean() / np.linalg.norm(overall)
    separation = gaps.max() / apart.min() * np.sum(1 / gaps.sum(axis=1))
    return values | {
        "cdi": np.sqrt(np.mean(spreads**2) / m.centroids.var(axis=0).sum()),
        "mdi": spreads.max() / apart.min(),
        "dbi": ((mean_distances + mean_distances[:, None]) / apart).max(axis=1).mean(),
        "dbi_chicco": ((spreads + spreads[:, None]) / apart).max(axis=1).mean(),
        "sd": separation * scatter + separation,
        "sd_scatter": scatter,
        "sd_separation": separation,
        "pbm": (m.to_mean.sum() * gaps.max() / (k * m.distances.sum())) ** 2,
        "xie_beni": m.squares.sum() / (n * apart.min() ** 2),
    }


def validity(
    labelled: Shards[Clustered], k: int, sample_size: int | None, seed: int, pairwise: bool = True
) -> Validity:
    """Score shards that have "X" and "cluster". Rows of cluster -1 take no part."""
    every = moments(labelled, k)
    rows = None
    if pairwise:
        rows = sample_by_cluster(
            labelled.map_columns(clustered), quotas(every.sizes, sample_size), every.sizes, seed
        )
    return validity_from(labelled.engine, every, rows)


def validity_from(engine: Engine, every: Moments, rows: Clustered | None) -> Validity:
    """Compute the indices from the moments and, for those over pairs, from a sample by `quotas`."""
    if rows is None or not has_pairs(every):
        return validities(engine, [(every, None)], [])[0]
    sample = pair_sample(rows, every, 0, np.arange(len(rows["key"])))
    return validities(engine, [(every, sample)], [rows["X"]])[0]


def has_pairs(every: Moments) -> bool:
    """Return whether a partition has pairs of rows both within clusters and between them."""
    return bool(1 < np.count_nonzero(every.sizes) < every.sizes.sum())


def _validity(every: Moments, pairwise: dict[str, float]) -> Validity:
    used = every.occupied()
    values = {}
    if len(used.sizes) < used.sizes.sum():  # a cluster for each row would win most indices
        with np.errstate(divide="ignore", invalid="ignore"):
            values = _linear_indices(used) | pairwise
    if "cdi" not in values:
        values.pop("ps", None)
    return Validity({name: float(v) if np.isfinite(v) else np.nan for name, v in values.items()}, every)


def validities(
    engine: Engine, partitions: Sequence[tuple[Moments, PairSample | None]], tables: Sequence[np.ndarray]
) -> list[Validity]:
    """Score many partitions at once, each from its moments and any sample of one of the tables."""
    samples = {number: sample for number, (_, sample) in enumerate(partitions) if sample}
    pairwise = dict(zip(samples, pairwise_indices(engine, list(samples.values()), tables), strict=True))
    return [_validity(every, pairwise.get(number, {})) for number, (every, _) in enumerate(partitions)]


def validity_indices(
    X: ArrayLike,
    labels: ArrayLike,
    names: Iterable[str] | None = None,
    sample_size: int | None = None,
    random_state: int = 0,
) -> dict[str, float]:
    """Return a partition's validity indices by name, with NaN where it leaves one undefined.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        the rows, as they were clustered
    labels : array-like of shape (n_samples,)
        each row's cluster; every different label is one, -1 too
    names : iterable of str or None
        the indices to compute; None is all twelve
    sample_size : int or None
        the number of rows for silhouette, dunn, hubert and ps; None makes them exact
    random_state : int
        the seed of that sample

    Returns
    -------
    dict of str to float
        the value of each index

    References
    ----------
    docs/methods.md defines each index, and docs/papers.md cites the papers that use them.

    Examples
    --------
    >>> from gpujobs import validity_indices
    >>> found = validity_indices([[0], [1], [10], [11]], [0, 0, 1, 1], ["dunn"])
    >>> round(found["dunn"], 3)
    9.0
    """
    if names is None:
        names = INDICES
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        check_choice("names", name, INDICES)
    if sample_size is not None:
        check_count("sample_size", sample_size, 2)
    X, labels = (to_host(array.compute() if is_dask(array) else array) for array in (X, labels))  # type: ignore[union-attr]
    if X.ndim != 2 or not X.size or labels.shape != X.shape[:1]:
        raise InputError(
            f"X needs rows and columns, and one label per row; the shapes are {X.shape} and {labels.shape}."
        )
    if X.dtype.kind not in "biuf" or not np.isfinite(X).all():
        raise InputError("X holds text, NaN or infinite values. Drop or fill those rows.")
    if X.dtype != np.float32:
        X = (X - X.mean(axis=0)).astype(np.float32)  # no index depends on the origin, and rounding does
    found, cluster = np.unique(labels, return_inverse=True)
    shards = Shards.of(Clustered(**numbered(X), cluster=cluster.astype(np.int32)))
    scores = validity(shards, len(found), sample_size, random_state, bool(PAIRWISE.intersection(names)))
    return {name: scores[name] for name in names}
