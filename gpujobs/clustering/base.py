"""What every method shares: fitting and labelling shards, and saving without pickle.

Jobs use these classes as they are, which spares them the import of scikit-learn. `scikit` adds its interface.
"""

import inspect
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, field, fields
from importlib import import_module
from numbers import Integral
from typing import TYPE_CHECKING, ClassVar, Self, TypedDict, TypeVar, cast, dataclass_transform, overload

import numpy as np
from numpy.typing import ArrayLike

from gpujobs.compute.arrays import Array, to_host
from gpujobs.compute.columns import Clustered, Features, Labels, features
from gpujobs.compute.kernels import nearest_labels
from gpujobs.compute.sampling import sample
from gpujobs.compute.shards import Shards, numbered, row_count, take
from gpujobs.docstrings import entry, section, type_name
from gpujobs.errors import ALL_ZERO, InputError, check_choice, check_count
from gpujobs.options import declared, option

MAX_CLUSTERS = 10_000
DISTANCE_SECONDS = 5e-11  # of one core, per column of a distance
USUAL_PASSES = 20
SAMPLED_ABOVE = "above this many rows, a sample is fitted and the rest are assigned"


class TooFewRows(InputError):
    def __init__(self, k: int, distinct: int) -> None:
        super().__init__(k, distinct)
        self.distinct = distinct

    def __str__(self) -> str:
        k, distinct = self.args
        if not distinct:  # only all-zero rows are set apart
            return ALL_ZERO
        text = f"k={k} is more than the {distinct} distinct rows to cluster (n_samples={distinct}). Lower k."
        if distinct == 1:
            text += " If the readings are daily totals, they have no shape: set normalise=none."
        return text


Data = ArrayLike | Shards[Features]


class State(TypedDict):
    parameters: dict[str, object]
    fitted: dict[str, object]


Estimator = TypeVar("Estimator", bound="Clusterer")


@dataclass_transform(eq_default=False, field_specifiers=(field,))
def from_options(cls: type[Estimator]) -> type[Estimator]:
    """Turn a method's declared options into its constructor and the Parameters of its docstring."""
    cls = dataclass(repr=False, eq=False)(cls)
    parameters = [
        entry(f"{option.name} : {type_name(option.kind)}, default {option.default!r}", option.meaning)
        for option in declared(cast(type, cls))
    ]
    cls.__doc__ = inspect.cleandoc(cls.__doc__ or "") + section("Parameters", parameters)
    return cls


@from_options
class Clusterer:
    """A method supplies `_fit`, a driver loop over shards, and `label_rows` unless it is centre-based."""

    # Whether a small fit may run whole inside one task. Not so for a method that starts its own.
    fits_in_a_task: ClassVar[bool] = True
    # Slow imports, which only a job that uses the method makes, and before its threads start.
    imports: ClassVar[tuple[str, ...]] = ()
    # The fitted attributes that have one entry per cluster, and those whose values are labels.
    by_cluster: ClassVar[tuple[str, ...]] = ("cluster_centers_",)
    of_labels: ClassVar[tuple[str, ...]] = ()

    n_clusters: int = option(8, "how many clusters", is_key=False)
    _: KW_ONLY
    random_state: int | np.random.RandomState | None = option(0, "the seed", is_key=False)

    if TYPE_CHECKING:  # set by fit, and so no field
        cluster_centers_: np.ndarray = field(init=False)

    def _fit(self, data: Shards[Features], seed: int) -> None:
        raise NotImplementedError

    def check_parameters(self) -> None:
        """Raise InputError for a parameter that is out of range, before any data is read."""
        check_count("k", self.n_clusters, 1, MAX_CLUSTERS)
        for name in self.imports:
            import_module(name)

    def with_parameters(self, **changes: object) -> Self:
        """Return an unfitted copy, with any parameters changed."""
        return type(self)().set_params(**deepcopy(self.get_params() | changes))

    def share_work(self, data: Shards[Features], candidates: Sequence[Self]) -> None:
        """Do once whatever these copies, which differ in k alone, would each do alike in fitting the data."""

    @property
    def fits_in_batches(self) -> bool:
        """Return whether `fit_batch` is quicker on a GPU than one fit after another."""
        return False

    @property
    def finds_k(self) -> bool:
        """Return whether the method finds the number of clusters itself."""
        return False

    @property
    def is_stand_in(self) -> bool:
        """Return whether this saved copy labels rows only roughly as the fitted method did."""
        return False

    @classmethod
    def fit_batch(cls, fits: Sequence[tuple[Self, Shards[Features]]]) -> None:
        """Fit each estimator to its shards, which are in this task. They differ in k and seed alone."""
        for estimator, data in fits:
            estimator.fit(data)

    def labelling_seconds(self, width: int) -> float:
        """Estimate the time in which one core labels a row of this many columns."""
        return DISTANCE_SECONDS * width * self.n_clusters

    def fitting_seconds(self, rows: int, width: int) -> float:
        """Estimate one core's time for the part of a fit that a GPU can take."""
        return USUAL_PASSES * rows * DISTANCE_SECONDS * width * self.n_clusters

    def required_keys(self) -> np.ndarray:
        """Return the keys of the rows that any sample to fit must have."""
        return np.empty(0, np.uint64)

    def label_rows(self, X: Array) -> Labels:
        """Return these rows' clusters, and whatever else the method knows of them, on their device."""
        return {"cluster": nearest_labels(X, self.cluster_centers_)}

    def reorder(self, order: np.ndarray) -> None:
        """Renumber the fitted clusters, so that cluster `order[i]` becomes i."""
        fitted = vars(self)
        for name in fitted.keys() & self.by_cluster:
            fitted[name] = fitted[name][order]
        for name in fitted.keys() & self.of_labels:
            fitted[name] = np.argsort(order).astype(np.int32)[fitted[name]]

    def notes(self) -> list[str]:
        """Say in sentences what a user should know about the fit."""
        if not getattr(self, "sampled_rows_", 0):
            return []
        return [
            f"{type(self).__name__} was fitted on a sample of {self.sampled_rows_:,} rows (max_rows), "
            "and then applied to the rest."
        ]

    @property
    def hit_its_cap(self) -> bool:
        """Return whether the fit was stopped by its most iterations."""
        return getattr(self, "n_iter_", 0) >= getattr(self, "max_iter", np.inf)

    def figures(self) -> dict[str, object]:
        """Return the fit's single numbers."""
        return {name[:-1]: value for name, value in self.state()["fitted"].items() if np.isscalar(value)}

    def _bounded_rows(self, data: Shards[Features], most: int, seed: int) -> Features:
        """Return all rows on the host, or a sample of them, in the order of their keys."""
        rows = sample(data.map_columns(features), most, seed)
        self.sampled_rows_ = most if data.n_rows > most else 0
        if self.sampled_rows_ and len(_unique(rows["X"])) < self.n_clusters:
            raise InputError(
                f"A sample of {most:,} rows has fewer than k={self.n_clusters} distinct ones. Raise max_rows."
            )
        return take(rows, np.argsort(rows["key"], kind="stable"))

    def fit(self, X: Data, y: object = None) -> Self:
        """Fit an array or shards. Only an array gives `labels_`; shards are labelled where they are."""
        return self._fit_any(X)

    def _seed(self) -> int:
        return int(generator(self.random_state).randint(2**31 - 1))

    def _fit_any(self, X: Data, sample_weight: ArrayLike | None = None) -> Self:
        self.check_parameters()
        data = self._shards(X, sample_weight, reset=True)
        self._begin(data)
        self._fit(data, self._seed())
        self._finish(X, data)
        return self

    def _begin(self, data: Shards[Features]) -> None:
        """Refuse too few distinct rows, and forget the labels of any earlier fit."""
        distinct = distinct_rows(data, self.n_clusters)
        if len(distinct) < self.n_clusters:
            raise TooFewRows(self.n_clusters, len(distinct))
        self.n_features_in_ = distinct.shape[1]
        self.__dict__.pop("labels_", None)

    def _finish(self, X: Data, data: Shards[Features]) -> None:
        """Do what is left after `_fit`: an array gets its labels."""
        if not isinstance(X, Shards):
            self.labels_ = self._fitted_labels(X, data)

    @overload
    def predict(self, X: Shards[Features]) -> Shards[Clustered]: ...
    @overload
    def predict(self, X: ArrayLike) -> np.ndarray: ...
    def predict(self, X: Data) -> Shards[Clustered] | np.ndarray:
        """Return an array's labels, or shards with a "cluster" column."""
        if isinstance(X, Shards):
            return X.map_columns(with_labels, self._for_workers())
        return self._each_row(X, _clusters)

    def _fitted_labels(self, X: Data, data: Shards[Features]) -> Array:
        return self._each_row(data, _clusters)

    def _each_row(self, X: Data, function: Callable[..., Array], *args: object) -> Array:
        """Return `function(rows, estimator, *args)` of all rows in their order."""
        estimator = self._for_workers()
        return np.concatenate(self._shards(X).sum_uncached(_on_host, function, estimator, args))

    def get_params(self, deep: bool = True) -> dict[str, object]:
        """Return the parameters by name."""
        return {
            option.name: getattr(self, option.name)
            for option in sorted(fields(self), key=lambda option: option.name)
        }

    def set_params(self, **changes: object) -> Self:
        """Change parameters, and give the estimator."""
        for name, value in changes.items():
            check_choice("parameter", name, self.get_params())
            setattr(self, name, value)
        return self

    def __setstate__(self, state: dict[str, object]) -> None:
        # Release 0.1.0 pickled its public estimators under the names of these classes.
        if state.pop("_sklearn_version", None) and not hasattr(self, "fit_predict"):
            self.__class__ = getattr(
                import_module("gpujobs.clustering.scikit"), type(self).__name__, type(self)
            )
        vars(self).update(state)

    def _for_workers(self) -> Self:
        return self.from_state(self.state())

    def _shards(
        self, X: Data, sample_weight: ArrayLike | None = None, reset: bool = False
    ) -> Shards[Features]:
        if isinstance(X, Shards):
            return X
        return Shards.of(numbered(np.ascontiguousarray(X, np.float32)))

    def state(self) -> State:
        """Return the parameters and the fitted attributes, without those that grow with the rows."""
        fitted = {
            name: value for name, value in vars(self).items() if name.endswith("_") and name != "labels_"
        }
        parameters = self.get_params()
        if not isinstance(parameters["random_state"], Integral):
            parameters["random_state"] = None
        return {"parameters": parameters, "fitted": fitted}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Rebuild a fitted estimator from what `state` gave."""
        estimator = cls().set_params(**state["parameters"])
        estimator.__dict__.update(state["fitted"])
        return estimator


def _on_host(
    shard: Features, function: Callable[..., Array], estimator: Clusterer, args: tuple[object, ...]
) -> list[np.ndarray]:
    return [to_host(function(shard["X"], estimator, *args))]


def generator(seed: int | np.random.RandomState | None) -> np.random.RandomState:
    """Return the generator that scikit-learn would for this `random_state`."""
    if seed is None:
        return np.random.mtrand._rand
    if isinstance(seed, np.random.RandomState):
        return seed
    return np.random.RandomState(seed)


def with_labels(shard: Features, estimator: Clusterer) -> Clustered:
    """Add the estimator's labels to a shard."""
    return {**shard, **estimator.label_rows(shard["X"])}


def host_clusters(labelled: Shards[Clustered]) -> np.ndarray:
    """Bring the clusters of a bounded number of rows to the host."""
    return np.concatenate(labelled.sum_uncached(_listed_clusters))


def _listed_clusters(shard: Clustered) -> list[np.ndarray]:
    return [to_host(shard["cluster"])]


def _clusters(X: Array, estimator: Clusterer) -> Array:
    return estimator.label_rows(X)["cluster"]


def _unique(rows: np.ndarray) -> np.ndarray:
    rows = np.ascontiguousarray(rows + np.float32(0))  # -0.0 is 0.0
    return rows[np.unique(rows.view(f"V{rows.shape[1] * 4}"), return_index=True)[1]]


def _distinct_in(shard: Features, enough: int) -> tuple[np.ndarray, int]:
    for stop in (min(2 * enough, row_count(shard)), row_count(shard)):
        rows = to_host(shard["X"][:stop, :])
        found = _unique(rows[to_host(shard["weight"][:stop]) > 0] if "weight" in shard else rows)
        if len(found) >= enough:
            break
    return found[:enough], enough


def _merge_distinct(left: tuple[np.ndarray, int], right: tuple[np.ndarray, int]) -> tuple[np.ndarray, int]:
    return _unique(np.concatenate([left[0], right[0]]))[: left[1]], left[1]


def distinct_rows(data: Shards[Features], enough: int) -> np.ndarray:
    """Find up to `enough` rows that differ from each other."""
    return data.fold(_merge_distinct, _distinct_in, enough)[0]
