"""The methods as scikit-learn estimators, for NumPy, pandas, CuPy and Dask inputs."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from gpujobs.clustering import (
    constrained,
    fuzzy_cmeans,
    gmm,
    hierarchical,
    kmeans,
    ncut,
    repeated_kmeans,
    som,
)
from gpujobs.clustering.base import Clusterer, Data
from gpujobs.clustering.cvmm import estimator as cvmm
from gpujobs.clustering.lloyd import inertia
from gpujobs.compute.arrays import (
    Array,
    as_cupy,
    contiguous,
    device_of,
    namespace,
    on_device_of,
    on_gpu,
    row_squares,
    to_host,
)
from gpujobs.compute.columns import Features
from gpujobs.compute.engines.engine import Engine, LocalEngine
from gpujobs.compute.external_arrays import dask_shards, device_shards, frame_header, is_dask, row_chunked
from gpujobs.compute.shards import Shards, numbered
from gpujobs.docstrings import entry, references, section
from gpujobs.errors import InputError
from gpujobs.references import KIM, RAMOS, SUN, TOUSSAINT

MAX_VALUE = 1e15  # squared distances are float32
CHECKED_BYTES = 8 << 20  # in one task
FITTED = {
    "cluster_centers_": ("ndarray of shape (n_clusters, n_features)", "the centre of each cluster"),
    "labels_": ("ndarray of shape (n_samples,)", "the cluster of each fitted row"),
    "n_features_in_": ("int", "the number of columns that were fitted"),
    "inertia_": ("float", "the weighted sum of squared distances to the nearest centre, over all rows"),
    "n_iter_": ("int", "the number of iterations of the last run"),
    "path_": ("str", "what did the arithmetic: cuML or the built-in kernels"),
    "codebook_": ("ndarray of shape (n_nodes, n_features)", "the map's nodes that have rows"),
    "splits_": ("list of dict", "each split's centres, and the clusters that it made"),
    "objective_": ("float", "the value that the fit minimised"),
    "metric_": ("ndarray of shape (n_features,)", "the diagonal of the learned metric A"),
    "weights_": ("ndarray of shape (n_clusters,)", "the share of each component"),
    "trace_": ("ndarray", "the log likelihood at each iteration of EM"),
}
EXAMPLE = """\
>>> import numpy as np
>>> from gpujobs import {name}
>>> mornings = np.random.default_rng(0).normal([2, 1, 0, 0], 0.1, (50, 4))
>>> X = np.vstack([mornings, mornings[:, ::-1]])
>>> model = {name}(n_clusters=2, random_state=0).fit(X)
>>> np.bincount(model.predict(X)).tolist()
[50, 50]"""


@contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from error
    except np.exceptions.DTypePromotionError as error:
        raise InputError("X has columns of dates or text. Give only its numbers.") from error


def _within_bounds(rows: Array) -> Array:
    xp = namespace(rows)
    if rows.shape[0] and not -MAX_VALUE <= float(xp.min(rows)) <= float(xp.max(rows)) <= MAX_VALUE:
        raise InputError(f"X holds NaN, or values beyond {MAX_VALUE:g}. Drop those rows, or scale it down.")
    return rows


def _check_block(rows: np.ndarray) -> None:
    """Check the bounds in one pass, by the sum of squares. Only if that is large, look at the values."""
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.vdot(rows, rows) < MAX_VALUE**2 / 2:
            _within_bounds(rows)


def _checked(rows: Array) -> Array:
    with _as_input_errors():
        if on_gpu(rows):
            if rows.dtype.kind not in "biuf":
                raise InputError(f"X holds values of type {rows.dtype}. Give real numbers.")
            with device_of(rows):
                return _within_bounds(contiguous(rows.astype(np.float32, copy=False)))
        rows = np.ascontiguousarray(rows, np.float32)
        blocks = np.array_split(rows, rows.nbytes // CHECKED_BYTES + 1)
        if len(blocks) == 1:
            return _within_bounds(rows)
        LocalEngine().tasks(_check_block, blocks)
        return rows


def _stays_in_place(X: object) -> bool:
    """Say whether X is Dask's, an array on a GPU or a cuDF frame. Their results do not come to the host."""
    return is_dask(X) or on_gpu(X) or hasattr(X, "to_cupy")


def _of_block(
    rows: Array, function: Callable[..., Array], estimator: Clusterer, args: tuple[object, ...]
) -> Array:
    rows = _checked(rows)
    with device_of(rows):
        return function(rows, estimator, *args)


class _Estimator(Clusterer, ClusterMixin, BaseEstimator):
    def __init_subclass__(cls, paper: str = "", fitted: Sequence[str] = (), **options: object) -> None:
        """Complete a public estimator's docstring with its further fitted attributes and its paper."""
        super().__init_subclass__(**options)
        cls.__doc__ = cls.__doc__ or cls.__mro__[1].__doc__
        if paper:
            names = ["cluster_centers_", "labels_", "n_features_in_", *fitted]
            attributes = [entry(f"{name} : {FITTED[name][0]}", FITTED[name][1]) for name in names]
            example = section("Examples", [EXAMPLE.format(name=cls.__name__)])
            cls.__doc__ = f"{cls.__doc__}{section('Attributes', attributes)}{references([paper])}{example}"

    def _validated(self, X: Array, reset: bool) -> Array:
        """Check the shape and any names of the columns. Return a NumPy, CuPy or Dask array."""
        if hasattr(X, "column_names") and hasattr(X, "to_pandas"):
            X = X.to_pandas()  # an Arrow table keeps pandas's index as a column
        header = frame_header(X)
        if is_dask(X):
            rows = row_chunked(X)
        elif _stays_in_place(X):
            rows = as_cupy(X.to_cupy() if hasattr(X, "to_cupy") else X)
        else:
            with _as_input_errors():
                rows = check_array(X, dtype=np.float32, order="C", ensure_all_finite=False, estimator=self)
        if rows.ndim != 2 or not all(rows.shape):
            raise InputError(f"X needs rows and columns, and its shape is {rows.shape}.")
        with _as_input_errors():
            columns = np.empty((0, rows.shape[1])) if header is None else header
            validate_data(self, columns, reset=reset, skip_check_array=True)
        self._check_order(None if header is None else list(header.columns), reset)
        return rows

    def _check_order(self, labels: list[object] | None, reset: bool) -> None:
        """scikit-learn checks only names that are text. Slots are often labelled by numbers or times."""
        if reset:
            self._column_labels = labels
        fitted = getattr(self, "_column_labels", None)  # older pickles have none
        if labels and fitted and labels != fitted and set(labels) == set(fitted):
            raise InputError("X must have its columns in the same order as the frame that was fitted.")

    def _shards(
        self, X: Data, sample_weight: ArrayLike | None = None, reset: bool = False
    ) -> Shards[Features]:
        if isinstance(X, Shards):
            return X
        rows = self._validated(X, reset)
        if is_dask(rows):
            if sample_weight is not None:
                raise InputError("A Dask array takes no sample_weight. Leave it out, or compute the array.")
            self._engines.append((shards := dask_shards(rows, _checked)).engine)
            return shards
        rows = _checked(rows)
        weight = None
        if sample_weight is not None:
            with _as_input_errors():
                given = to_host(sample_weight)
                weight = check_array(given, dtype=np.float32, ensure_2d=False, input_name="sample_weight")
            if weight.shape != rows.shape[:1] or weight.min() < 0 or weight.max() == 0:
                raise InputError("sample_weight needs one weight per row, none negative and not all zero.")
        if on_gpu(rows):
            return device_shards(rows, None if weight is None else on_device_of(rows, weight))
        return Shards.of(numbered(rows) if weight is None else numbered(rows) | {"weight": weight})

    @contextmanager
    def _tidily(self) -> Iterator[None]:
        """Leave nothing on a user's Dask cluster."""
        self._engines: list[Engine] = []
        try:
            yield
        finally:
            for engine in self._engines:
                engine.close()
            del self._engines

    def _fit_any(self, X: Data, sample_weight: ArrayLike | None = None) -> Self:
        with self._tidily():
            return super()._fit_any(X, sample_weight)

    def _fitted_labels(self, X: Data, data: Shards[Features]) -> Array:
        if _stays_in_place(X):
            return self.predict(X)
        return super()._fitted_labels(X, data)

    def _each_row(self, X: Data, function: Callable[..., Array], *args: object) -> Array:
        check_is_fitted(self)
        if not _stays_in_place(X):
            return super()._each_row(X, function, *args)
        chunked = self._validated(X, False)
        if not is_dask(chunked):
            return _of_block(chunked, function, self, args)
        zeros = on_device_of(chunked._meta, np.zeros((1, chunked.shape[1]), np.float32))
        one = _of_block(zeros, function, self, args)
        task = partial(_of_block, function=function, estimator=self._for_workers(), args=args)
        shape = {"drop_axis": 1} if one.ndim == 1 else {"chunks": (chunked.chunks[0], one.shape[1:])}
        return chunked.map_blocks(task, meta=one[:0], dtype=one.dtype, **shape)


def _distances(X: Array, estimator: Clusterer) -> Array:
    xp = namespace(X)
    centres = estimator.cluster_centers_.astype(float)
    origin = centres.mean(axis=0)  # or the squares would cancel
    X = xp.astype(X, xp.float64) - on_device_of(X, origin)
    centres = centres - origin
    squared = (
        row_squares(X)[:, None] - X @ on_device_of(X, 2 * centres.T) + on_device_of(X, row_squares(centres))
    )
    return xp.astype(xp.sqrt(xp.maximum(squared, 0.0)), xp.float32)


class _Centred(ClassNamePrefixFeaturesOutMixin, TransformerMixin, _Estimator):
    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def transform(self, X: Data) -> Array:
        """Return each row's Euclidean distance to each centre."""
        return self._each_row(X, _distances)

    def score(self, X: Data, y: object = None, sample_weight: ArrayLike | None = None) -> float:
        """Return minus the sum of squared distances to the nearest centre, so that higher is better."""
        check_is_fitted(self)
        with self._tidily():
            return -inertia(self._shards(X, sample_weight), self.cluster_centers_)


class KMeans(kmeans.KMeans, _Centred, paper=TOUSSAINT, fitted=["inertia_", "n_iter_", "path_"]):
    pass


class SOM(som.SOM, _Centred, paper=TOUSSAINT):
    pass


class SOMKMeans(som.SOMKMeans, SOM, paper=TOUSSAINT, fitted=["codebook_"]):
    pass


class RepeatedKMeans(repeated_kmeans.RepeatedKMeans, _Centred, paper=KIM, fitted=["splits_"]):
    pass


class FuzzyCMeans(fuzzy_cmeans.FuzzyCMeans, _Centred, paper=KIM, fitted=["n_iter_"]):
    pass


class PCKMeans(constrained.PCKMeans, _Centred, paper=RAMOS, fitted=["objective_", "n_iter_"]):
    pass


class MPCKMeans(constrained.MPCKMeans, PCKMeans, paper=RAMOS, fitted=["objective_", "metric_", "n_iter_"]):
    pass


class Hierarchical(hierarchical.Hierarchical, _Estimator, paper=SUN):
    pass


class NormalisedCut(ncut.NormalisedCut, _Estimator, paper=RAMOS):
    pass


class GMM(gmm.GMM, _Estimator, paper=SUN, fitted=["weights_", "n_iter_"]):
    pass


class CVMM(cvmm.CVMM, _Estimator, paper=SUN, fitted=["weights_", "trace_", "n_iter_"]):
    pass
