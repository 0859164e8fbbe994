"""The methods by name.

A new one is a module with an estimator, and a line in METHODS; `scikit` makes it public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from gpujobs.errors import check_choice

if TYPE_CHECKING:
    from gpujobs.clustering.base import Clusterer


class Method(NamedTuple):
    module: str  # with a leading point, within this package
    estimator: str
    words: str  # as a report names it


METHODS = {
    "kmeans": Method(".kmeans", "KMeans", "k-means"),
    "cvmm": Method(".cvmm.estimator", "CVMM", "a C-vine copula mixture"),
    "gmm": Method(".gmm", "GMM", "a Gaussian mixture"),
    "hierarchical": Method(".hierarchical", "Hierarchical", "hierarchical clustering"),
    "som": Method(".som", "SOM", "a self-organising map"),
    "som_kmeans": Method(".som", "SOMKMeans", "k-means on a self-organising map"),
    "repeated_kmeans": Method(".repeated_kmeans", "RepeatedKMeans", "repeated k-means splits"),
    "fuzzy_cmeans": Method(".fuzzy_cmeans", "FuzzyCMeans", "fuzzy c-means"),
    "ncut": Method(".ncut", "NormalisedCut", "normalised cut"),
    "pck_means": Method(".constrained", "PCKMeans", "constrained k-means"),
    "mpck_means": Method(".constrained", "MPCKMeans", "constrained k-means with a learned metric"),
}


def is_external(name: object) -> bool:
    """Return whether this names another library's estimator, as "Birch(threshold=0.1)" does."""
    return isinstance(name, str) and name.endswith(")")


def method_words(name: str) -> str:
    """Name a method for a report."""
    return name if is_external(name) else METHODS[name].words


def method_class(name: str) -> type["Clusterer"]:
    """Import the estimator of the method with this name."""
    if is_external(name):
        return import_module(".external", __package__).External
    check_choice("method", name, METHODS)
    return getattr(import_module(METHODS[name].module, __package__), METHODS[name].estimator)
