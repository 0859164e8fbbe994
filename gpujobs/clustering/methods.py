"""The methods by name. A method's module is imported when it is asked for."""

from importlib import import_module
from typing import NamedTuple

from gpujobs.clustering.base import Clusterer
from gpujobs.errors import check_choice


class Method(NamedTuple):
    path: str
    words: str  # as a report names it


METHODS = {
    "kmeans": Method("kmeans.KMeans", "k-means"),
    "cvmm": Method("cvmm.estimator.CVMM", "a C-vine copula mixture"),
    "gmm": Method("gmm.GMM", "a Gaussian mixture"),
    "hierarchical": Method("hierarchical.Hierarchical", "hierarchical clustering"),
    "som": Method("som.SOM", "a self-organising map"),
    "som_kmeans": Method("som.SOMKMeans", "k-means on a self-organising map"),
    "repeated_kmeans": Method("repeated_kmeans.RepeatedKMeans", "repeated k-means splits"),
    "fuzzy_cmeans": Method("fuzzy_cmeans.FuzzyCMeans", "fuzzy c-means"),
    "ncut": Method("ncut.NormalisedCut", "normalised cut"),
    "pck_means": Method("constrained.PCKMeans", "constrained k-means"),
    "mpck_means": Method("constrained.MPCKMeans", "constrained k-means with a learned metric"),
}


def method_class(name: str) -> type[Clusterer]:
    check_choice("method", name, METHODS)
    module, _, class_name = METHODS[name].path.rpartition(".")
    return getattr(import_module(f"gpujobs.clustering.{module}"), class_name)
