"""Any scikit-learn clusterer as a method. It fits a bounded sample, on the CPU.

Models are saved without pickle, so the estimator itself lasts only as long as this process. In another one,
a row follows the nearest of some saved rows or centres.
"""

import re
from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import Any, Self
from uuid import uuid4

import cloudpickle
import numpy as np

from gpujobs.clustering.base import MAX_CLUSTERS, SAMPLED_ABOVE, State, from_options
from gpujobs.clustering.exemplars import ExemplarClusterer
from gpujobs.compute.arrays import Array, on_device_of, to_host
from gpujobs.compute.columns import Features, Labels
from gpujobs.compute.kernels import nearest_labels
from gpujobs.compute.shards import Shards
from gpujobs.errors import InputError
from gpujobs.options import option

FITTED_ROWS = 10_000  # many clusterers hold the distances of all pairs
_saved_here: dict[str, Any] = {}  # the fitted estimators of this process's runs, by their states' tickets


def k_parameter(estimator: Any) -> str | None:
    """Name the parameter that sets the number of clusters. It is None if the estimator finds that itself."""
    prefix = ""
    while hasattr(estimator, "steps"):  # a pipeline
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    parameters = estimator.get_params()
    name = next((name for name in ("n_clusters", "n_components") if name in parameters), None)
    if name is None or not isinstance(parameters[name], int | np.integer):
        return None
    return prefix + name


def name_of(estimator: Any) -> str:
    """Name an estimator by its class and its changed parameters, without the k that a job sets."""
    text = " ".join(repr(estimator).split())
    if parameter := k_parameter(estimator):
        text = re.sub(rf"\b{parameter.split('__')[-1]}=\d+(, )?(?!.*\()", "", text).replace(", )", ")")
    if not text.endswith(")"):
        return f"{type(estimator).__name__}()"
    return text


@from_options
class External(ExemplarClusterer):
    """Cluster with another library's estimator. Rows are labelled by its `predict`, if it has one."""

    _: KW_ONLY
    estimator: Any = option(None, "an unfitted scikit-learn clusterer", is_key=False)
    max_rows: int = option(FITTED_ROWS, SAMPLED_ABOVE, is_key=False)

    @property
    def finds_k(self) -> bool:
        return k_parameter(self.estimator) is None

    @property
    def is_stand_in(self) -> bool:
        return self.fitted is None and not self.is_saved_whole_

    def _called(self, function: Callable[[np.ndarray], object], X: np.ndarray) -> np.ndarray:
        """Return the labels that a function of the estimator gives."""
        name = type(self.estimator).__name__
        try:
            labels = np.asarray(function(X.astype(float)))
        except ValueError as error:
            raise InputError(f"{name} refused the rows or its parameters: {error}") from error
        if labels.shape != (len(X),) or labels.dtype.kind not in "iu":
            raise InputError(f"{name} must give one whole number per row as its labels.")
        return labels

    def _partition(self, X: np.ndarray, seed: int) -> np.ndarray:
        from sklearn.base import clone

        self.fitted = clone(self.estimator)
        seeds = [name for name in self.fitted.get_params() if name.endswith("random_state")]
        self.fitted.set_params(**dict.fromkeys(seeds, self.random_state))
        if parameter := k_parameter(self.fitted):
            self.fitted.set_params(**{parameter: self.n_clusters})
        labels = self._called(self.fitted.fit_predict, X)
        self.has_predict_ = hasattr(self.fitted, "predict")
        if self.has_predict_:
            labels = self._called(self.fitted.predict, X)
        self.own_labels_ = np.unique(labels)
        self.noise_share_ = float(np.mean(labels < 0))
        if len(self.own_labels_) > MAX_CLUSTERS:
            raise InputError(f"{name_of(self.estimator)} finds over {MAX_CLUSTERS:,} clusters. Change it.")
        return labels

    def _fit(self, data: Shards[Features], seed: int) -> None:
        super()._fit(data, seed)
        if self.finds_k:
            self.n_clusters = len(self.cluster_centers_)
        self.is_saved_whole_ = not self.has_predict_
        centres = np.asarray(getattr(self.fitted, "cluster_centers_", ()))
        has_centres = self.has_predict_ and centres.shape == self.cluster_centers_.shape
        # The centres are the whole model, if the estimator labels by the nearest.
        if has_centres and np.array_equal(nearest_labels(self.exemplars_, centres), self.exemplar_labels_):
            self.exemplars_ = centres.astype(np.float32)
            self.exemplar_labels_ = np.arange(len(centres), dtype=np.int32)
            self.is_saved_whole_ = True

    def label_rows(self, X: Array) -> Labels:
        if not self.has_predict_ or self.fitted is None or not X.shape[0]:
            return super().label_rows(X)
        rows = to_host(X)
        own = self._called(self.fitted.predict, rows)
        labels = np.searchsorted(self.own_labels_, own).astype(np.int32)
        if (is_new := ~np.isin(own, self.own_labels_)).any():  # of a cluster that won no fitted row
            labels[is_new] = nearest_labels(rows[is_new], self.cluster_centers_)
        return {"cluster": on_device_of(X, labels)}

    def notes(self) -> list[str]:
        name = type(self.estimator).__name__
        found = []
        if self.sampled_rows_:
            rule = "its predict" if self.has_predict_ else "the nearest fitted row"
            found.append(
                f"{name} was fitted on a sample of {self.sampled_rows_:,} rows (fit_rows), and the rest were "
                f"labelled by {rule}."
            )
        if self.noise_share_:
            found.append(f"{name} calls {self.noise_share_:.1%} of the rows noise. They form one cluster.")
        later = "Later jobs still label rows as this one did."
        if not self.is_saved_whole_:
            later = "In another Python process, a row gets the cluster of the nearest fitted row instead."
        return [*found, f"The {name} object cannot be saved. {later}"]

    def _for_workers(self) -> Self:
        return self

    def __getstate__(self) -> dict[str, object]:
        # A class from a notebook or a function travels only by value.
        return {"pickled": cloudpickle.dumps(vars(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(cloudpickle.loads(state["pickled"]))

    def state(self) -> State:
        state = super().state()
        ticket = vars(self).setdefault("ticket", uuid4().hex)
        _saved_here[ticket] = self.fitted
        return {"parameters": state["parameters"] | {"estimator": ticket}, "fitted": state["fitted"]}

    @classmethod
    def from_state(cls, state: State) -> Self:
        method = super().from_state(state)
        method.estimator = method.fitted = _saved_here.get(method.estimator)
        return method
