"""The methods by name. A method's module is imported when it is asked for."""

from importlib import import_module

from gpujobs.clustering.base import Clusterer
from gpujobs.errors import check_choice

METHODS = {
    "kmeans": "kmeans.KMeans",
}


def method_class(name: str) -> type[Clusterer]:
    check_choice("method", name, METHODS)
    module, _, class_name = METHODS[name].rpartition(".")
    return getattr(import_module(f"gpujobs.clustering.{module}"), class_name)
