"""Estimators into a job as its methods, and a run's fitted estimator out of it."""

from importlib import import_module
from typing import Any

import numpy as np

from gpujobs.clustering.base import Clusterer
from gpujobs.clustering.external import External, k_parameter, name_of
from gpujobs.clustering.methods import METHODS
from gpujobs.errors import InputError
from gpujobs.library.model import Library
from gpujobs.options import keys_of

PUBLIC = "gpujobs.clustering.scikit"


def _as_keys(estimator: Any) -> tuple[str, dict[str, object]] | None:
    """Return the method and the options of one of our own estimators, if keys can say all of it."""
    kind = type(estimator)
    if kind.__module__ != PUBLIC:
        return None
    name = next(name for name, method in METHODS.items() if method.estimator == kind.__name__)
    parameters = estimator.get_params()
    options = {option.name: parameters.pop(option.name) for option in keys_of(kind)}
    del parameters["n_clusters"], parameters["random_state"]
    has_arrays = np.ndim(options.get("init", "")) or any(
        np.size(value) for value in parameters.values() if value is not None
    )
    if has_arrays:
        return None
    return name, options


def _check_clusterer(value: object) -> None:
    if isinstance(value, type):
        raise InputError(f"A method must be an estimator, and not its class. Write {value.__name__}().")
    if not (hasattr(value, "fit_predict") and hasattr(value, "get_params")):
        raise InputError(
            f"{repr(value)[:60]} is no method. Give a name, or a scikit-learn clusterer with fit_predict."
        )


def named_methods(keys: dict[str, Any]) -> tuple[dict[str, Any], dict[str, object]]:
    """Return the keys with a name in place of each estimator, and other libraries' estimators by name."""
    keys = dict(keys)
    external: dict[str, object] = {}

    def named(value: Any, among: list[Any]) -> Any:
        if isinstance(value, list | tuple | np.ndarray):
            return [named(each, list(value)) for each in value]
        if value is None or isinstance(value, str):
            return value
        _check_clusterer(value)
        own = _as_keys(value)
        if own and own[0] not in keys and own[0] not in among:
            keys[own[0]] = own[1]
            return own[0]
        name = name_of(value)
        if external.get(name, value) is not value:
            name = f"{name} ({len(external) + 1})"
        external[name] = value
        return name

    if not isinstance(estimator := keys.get("method"), str | list | tuple | None):
        keys["method"] = named(estimator, [])
        parameters = estimator.get_params()
        if parameter := k_parameter(estimator):
            keys.setdefault("k", parameters[parameter])
        elif "k" in keys:
            raise InputError(f"{keys['method']} finds the number of clusters itself. Leave out k.")
        else:
            keys["k"] = 2  # only a least number of rows
        if not external and isinstance(parameters["random_state"], int):
            keys.setdefault("seed", parameters["random_state"])
    if "methods" in keys:
        keys["methods"] = named(keys["methods"], [])
    if isinstance(keys.get("grids"), list):
        keys["grids"] = [
            grid | {"methods": named(grid["methods"], list(METHODS))} if "methods" in grid else grid
            for grid in keys["grids"]
        ]
    return keys, external


def _public(estimator: Clusterer, method: str) -> Any:
    if not isinstance(estimator, External):
        return getattr(import_module(PUBLIC), type(estimator).__name__).from_state(estimator.state())
    if estimator.fitted is None:
        raise AttributeError(
            f"{method} could not be saved, so only the process that fitted it has the model."
        )
    return estimator.fitted


def fitted_estimator(library: Library) -> Any:
    """Return a library's estimator with its clusters in the order of their numbers, or a list by bin."""
    if library.binning.kind != "none":
        return [_public(estimator, library.method) for estimator in library.estimators]
    (estimator,) = library.estimators
    if not isinstance(estimator, External):
        # A cluster that won no row has the position of its neighbour, and goes last.
        gaps = np.linalg.norm(
            estimator.cluster_centers_ - library.learned["centroids"][library.positions], axis=1
        )
        numbers = library.numbers[library.positions]
        order = np.lexsort((gaps, numbers))
        is_spare = np.append(False, np.diff(numbers[order]) == 0)
        estimator.reorder(order[np.argsort(is_spare, kind="stable")])
    return _public(estimator, library.method)
