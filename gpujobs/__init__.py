"""gpujobs finds load patterns, customer classes, feeder loads and tariffs in smart-meter data."""

from importlib import import_module
from typing import Any

from gpujobs.clustering.methods import METHODS

__version__ = "0.1.0"

# Imported on first use, so that the command line starts without NumPy.
_EXPORTS = {
    **{method.estimator: f"clustering{method.module}" for method in METHODS.values()},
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
