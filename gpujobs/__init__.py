"""gpujobs finds load patterns, customer classes, feeder loads and tariffs in smart-meter data."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gpujobs.api.functions import (
        CVMM,
        GMM,
        SOM,
        FuzzyCMeans,
        Hierarchical,
        KMeans,
        MPCKMeans,
        NormalisedCut,
        PCKMeans,
        RepeatedKMeans,
        SOMKMeans,
        archetypes,
        assign,
        bills,
        classify,
        cluster,
        compare,
        detect,
        feeder,
        ingest,
        price,
        segment,
        store,
        typical,
        weather,
    )
    from gpujobs.api.results import RunFolder, open_run
    from gpujobs.errors import InputError, RunError
    from gpujobs.evaluation.validity import validity_indices

__version__ = "0.4.0"
__all__ = [
    "CVMM",
    "GMM",
    "SOM",
    "FuzzyCMeans",
    "Hierarchical",
    "InputError",
    "KMeans",
    "MPCKMeans",
    "NormalisedCut",
    "PCKMeans",
    "RepeatedKMeans",
    "RunError",
    "RunFolder",
    "SOMKMeans",
    "archetypes",
    "assign",
    "bills",
    "classify",
    "cluster",
    "compare",
    "detect",
    "feeder",
    "ingest",
    "open_run",
    "price",
    "segment",
    "store",
    "typical",
    "validity_indices",
    "weather",
]

_HOMES = {
    **dict.fromkeys(("RunFolder", "open_run"), "api.results"),
    **dict.fromkeys(("InputError", "RunError"), "errors"),
    "validity_indices": "evaluation.validity",
}


def __getattr__(name: str) -> object:
    """Import a name on first use, so that the command line starts without NumPy."""
    if name not in __all__:
        raise AttributeError(f"module 'gpujobs' has no attribute {name!r}")
    home = _HOMES.get(name, "api.functions" if name.islower() else "clustering.scikit")
    return getattr(import_module(f"gpujobs.{home}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
