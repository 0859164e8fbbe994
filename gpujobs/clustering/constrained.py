"""K-means with pairwise constraints: PCK-means, and MPCK-means, which also learns a diagonal metric."""

from dataclasses import KW_ONLY
from typing import ClassVar, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from gpujobs.clustering.base import SAMPLED_ABOVE, Clusterer, from_options
from gpujobs.clustering.kmeans import KMeans
from gpujobs.compute.arrays import Array, look_up, namespace, on_device_of, row_squares, to_host
from gpujobs.compute.columns import Features, Labels, features
from gpujobs.compute.kernels import group_sums, nearest, nearest_labels, pair_reduce
from gpujobs.compute.shards import Shards, join, take, where
from gpujobs.errors import InputError, check_count, check_number
from gpujobs.options import option

MAX_LINKS = 20_000


class Links(NamedTuple):
    pairs: np.ndarray  # [link, 2] row positions
    must: np.ndarray

    def broken(self, labels: np.ndarray) -> np.ndarray:
        """Say of each link whether these labels break it."""
        return (labels[self.pairs[:, 0]] == labels[self.pairs[:, 1]]) != self.must


class Fit(NamedTuple):
    objective: float
    labels: np.ndarray
    centres: np.ndarray
    metric: np.ndarray
    n_iter: int


@from_options
class PCKMeans(Clusterer):
    """Minimise ½Σ‖x - μ‖² plus `weight` for each broken constraint (Basu, Banerjee and Mooney).

    A sample always holds the constrained rows.
    """

    learns_metric: ClassVar[bool] = False

    imports: ClassVar[tuple[str, ...]] = ("scipy.sparse.csgraph", "scipy.spatial")
    of_labels = ("held_labels_",)
    _: KW_ONLY
    must_link: ArrayLike | None = option(None, "pairs of row numbers that belong together", is_key=False)
    cannot_link: ArrayLike | None = option(None, "pairs of row numbers that belong apart", is_key=False)
    weight: float = option(1.0, "the cost of breaking a constraint")
    max_iter: int = option(100, "the maximum number of iterations")
    max_rows: int = option(5000, SAMPLED_ABOVE)

    def check_parameters(self) -> None:
        super().check_parameters()
        check_number("weight", self.weight)
        check_count("max_iter", self.max_iter)
        check_count("max_rows", self.max_rows, 2, 100_000)

    def _given_links(self) -> Links:
        must, cannot = (
            to_host([] if links is None else links, np.uint64).reshape(-1, 2)
            for links in (self.must_link, self.cannot_link)
        )
        if len(must) + len(cannot) > MAX_LINKS:
            raise InputError(f"There are more than {MAX_LINKS:,} constraints. Keep the most telling ones.")
        return Links(np.vstack([must, cannot]), np.arange(len(must) + len(cannot)) < len(must))

    def required_keys(self) -> np.ndarray:
        return self._given_links().pairs.ravel()

    def _fit(self, data: Shards[Features], seed: int) -> None:
        given = self._given_links()
        rows = self._bounded_rows(data, self.max_rows, seed)
        rows = join([rows, data.gather(_with_keys, np.setdiff1d(given.pairs, rows["key"]))])
        rows = take(rows, np.argsort(rows["key"], kind="stable"))
        present = np.isin(given.pairs, rows["key"]).all(axis=1) & (given.pairs[:, 0] != given.pairs[:, 1])
        links = Links(np.searchsorted(rows["key"], given.pairs[present]), given.must[present])
        X = rows["X"]
        plain = KMeans(self.n_clusters, random_state=seed).fit(X).cluster_centers_.astype(float)
        starts = [plain]
        if links.must.any():
            starts.append(_neighbourhood_centres(X, links, plain))
        best = min((self._descend(X, links, start, seed) for start in starts), key=lambda fit: fit.objective)
        self.objective_, labels, self.cluster_centers_, self.metric_, self.n_iter_ = best
        self.n_links_ = len(links.must)
        self.n_absent_links_ = int((~present).sum())
        self.n_broken_links_ = int(links.broken(labels).sum())
        held = self._nearest(X) != labels  # by constraints, away from the nearest centre
        self.held_rows_ = X[held]
        self.held_labels_ = labels[held].astype(np.int32)

    def _descend(self, X: np.ndarray, links: Links, centres: np.ndarray, seed: int) -> Fit:
        rng = np.random.default_rng(seed)
        metric = np.ones(X.shape[1])
        labels = np.full(len(X), -1)
        gaps = np.square(X[links.pairs[:, 0]] - X[links.pairs[:, 1]], dtype=float)
        floor = 1e-3 * (X.var(axis=0).mean() or 1)
        terms = self._terms(X, links, gaps, metric)
        for n_iter in range(1, self.max_iter + 1):  # noqa: B007
            costs = scipy.spatial.distance.cdist(X, centres, "sqeuclidean", w=metric) * (
                1 if self.learns_metric else 0.5
            )
            before = labels
            labels = _assign(costs, labels, links, self._penalties(terms, metric), rng)
            sizes = np.bincount(labels, minlength=len(centres))[:, None]
            centres = np.where(sizes > 0, group_sums(X, labels, len(centres)) / np.maximum(sizes, 1), centres)
            scatter = np.square(X - centres[labels]).sum(axis=0)
            if self.learns_metric:
                metric = 1 / np.maximum(
                    (scatter + self.weight * terms[links.broken(labels)].sum(axis=0)) / len(X), floor
                )
                terms = self._terms(X, links, gaps, metric)
            if (labels == before).all():
                break
        if self.learns_metric:
            fit = scatter @ metric - len(X) * np.log(metric).sum()
        else:
            fit = scatter.sum() / 2
        objective = fit + self._penalties(terms, metric)[links.broken(labels)].sum()
        return Fit(float(objective), labels, centres, metric, n_iter)

    def _terms(self, X: np.ndarray, links: Links, gaps: np.ndarray, metric: np.ndarray) -> np.ndarray:
        """Return by link and slot what the metric weighs to give the cost of breaking the link."""
        if not self.learns_metric or links.must.all():
            return gaps
        scaled = (X * np.sqrt(metric)).astype(np.float32)
        one = pair_reduce(
            scaled, np.array([0, len(X)]), np.ones(len(X), np.float32), 0, len(X)
        ).farthest_own.argmax()
        other = row_squares(scaled - scaled[one]).argmax()
        return np.where(links.must[:, None], gaps, np.square(X[one] - X[other], dtype=float) - gaps)

    def _penalties(self, terms: np.ndarray, metric: np.ndarray) -> np.ndarray:
        return self.weight * (np.maximum(terms @ metric, 0) if self.learns_metric else np.ones(len(terms)))

    def _nearest(self, X: Array) -> Array:
        scale = np.sqrt(self.metric_)
        return nearest_labels(X * on_device_of(X, scale.astype(np.float32)), self.cluster_centers_ * scale)

    def label_rows(self, X: Array) -> Labels:
        labels = self._nearest(X)
        if len(self.held_rows_):
            twin = nearest(X, self.held_rows_)
            same = twin.squared <= 1e-12 * row_squares(X)
            labels = namespace(X).where(same, look_up(self.held_labels_, twin.labels), labels)
        return {"cluster": labels}

    def notes(self) -> list[str]:
        kept = f"{self.n_links_ - self.n_broken_links_:,} of {self.n_links_:,} constraints are kept."
        absent = (
            f"{self.n_absent_links_:,} constraints name a row that is not among those fitted, and play "
            "no part."
        )
        first = "No constraints apply, so none shapes the clusters."
        if self.n_links_:
            first = kept
        return [*super().notes(), first, *([absent] if self.n_absent_links_ else [])]


@from_options
class MPCKMeans(PCKMeans):
    """Minimise Σ(‖x - μ‖²_A - log det A) plus penalties by distance (Bilenko, Basu and Mooney)."""

    learns_metric: ClassVar[bool] = True


def _with_keys(shard: Features, keys: np.ndarray) -> Features:
    return where(features(shard), np.isin(shard["key"], keys))


def _neighbourhood_centres(X: np.ndarray, links: Links, fallback: np.ndarray) -> np.ndarray:
    """Return the largest must-linked groups' means, each in place of the plain centre nearest to it."""
    joined = links.pairs[links.must]
    groups = scipy.sparse.csgraph.connected_components(
        scipy.sparse.coo_array((np.ones(len(joined)), joined.T), (len(X),) * 2), directed=False
    )[1]
    sizes = np.bincount(groups)
    centres = fallback.copy()
    free = list(range(len(fallback)))
    for group in np.argsort(-sizes, kind="stable")[: min(len(free), int((sizes > 1).sum()))]:
        mean = X[groups == group].mean(axis=0)
        centres[free.pop(int(scipy.spatial.distance.cdist(mean[None], fallback[free]).argmin()))] = mean
    return centres


def _assign(
    costs: np.ndarray, before: np.ndarray, links: Links, penalties: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Constrained rows choose one at a time, in random order, given the others' labels."""
    labels = costs.argmin(axis=1)
    ends = np.vstack([links.pairs, links.pairs[:, ::-1]])
    order = np.argsort(ends[:, 0], kind="stable")
    ends = ends[order]
    pull = np.tile(np.where(links.must, -penalties, penalties), 2)[order]
    rows, starts = np.unique(ends[:, 0], return_index=True)
    stops = np.append(starts[1:], len(ends))
    labels[rows] = before[rows]
    for i in rng.permutation(len(rows)):
        links_of_row = slice(starts[i], stops[i])
        # -1 has no label yet.
        by_label = np.bincount(labels[ends[links_of_row, 1]] + 1, pull[links_of_row], costs.shape[1] + 1)
        labels[rows[i]] = (costs[rows[i]] + by_label[1:]).argmin()
    return labels
