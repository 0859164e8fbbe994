"""Load patterns, customer classes, feeder loads and tariffs from smart-meter data."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that the command line starts without NumPy.
_EXPORTS = {
    "KMeans": "clustering.kmeans",
    "CVMM": "clustering.cvmm.estimator",
    "GMM": "clustering.gmm",
    "Hierarchical": "clustering.hierarchical",
    "SOM": "clustering.som",
    "SOMKMeans": "clustering.som",
    "RepeatedKMeans": "clustering.repeated_kmeans",
    "FuzzyCMeans": "clustering.fuzzy_cmeans",
    "NormalisedCut": "clustering.ncut",
    "PCKMeans": "clustering.constrained",
    "MPCKMeans": "clustering.constrained",
    "InputError": "errors",
    "validity_indices": "evaluation.validity",
}
__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'gpujobs' has no attribute {name!r}")
    return getattr(import_module(f"gpujobs.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
