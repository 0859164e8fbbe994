"""Say what hardware works, and check its results against plain NumPy's."""

import platform
from dataclasses import dataclass

import numpy as np

from gpujobs import __version__, progress
from gpujobs.clustering.kmeans import KMeans
from gpujobs.compute import allocation, selfcheck
from gpujobs.compute.engines.devices import open_engine
from gpujobs.compute.engines.engine import Engine, LocalEngine
from gpujobs.compute.pca import principal_axes
from gpujobs.compute.probe import working_gpus
from gpujobs.compute.shards import Shards, numbered
from gpujobs.evaluation.validity import validity
from gpujobs.options import settings
from gpujobs.profiles.normalise import normalise
from gpujobs.profiles.synthetic import invented_days
from gpujobs.workflow.settings import Computing

TOLERANCE = 1e-3  # float32 sums and cuML's own stopping rule differ by less


@dataclass(frozen=True)
class Diagnosis:
    summary: list[str]
    sound: bool


@settings
class Doctor(Computing):
    """The check runs where `compute` says."""


def checked(config: Doctor) -> Doctor:
    """Give the settings as they are, since `compute` checks itself."""
    return config


def _results(X: np.ndarray, engine: Engine) -> dict[str, np.ndarray]:
    data = Shards.of(numbered(X), engine)
    model = KMeans(6, init=X[:: len(X) // 6][:6], tol=1e-6).fit(data)
    scores = validity(model.predict(data), 6, 500, 0)
    return {
        "k-means centres": model.cluster_centers_,
        "indices": np.array([scores[name] for name in ("dbi", "cdi", "silhouette")]),
        "principal components": principal_axes(data, X.shape[1]).components[:3],
    }


def run(config: Doctor) -> Diagnosis:
    """Describe the hardware, and compare its results with plain NumPy's."""
    gpus, reason = working_gpus()
    lines = []
    lines.append(f"gpujobs {__version__}, Python {platform.python_version()}, {platform.machine()}")
    lines.append(f"CPU: {allocation.cores()} cores and {allocation.memory_bytes() / 2**30:.1f} GiB allotted")
    lines.append(f"GPU: {gpus} working" if gpus else f"GPU: none, since {reason}")
    X = normalise(invented_days(100, np.arange(40), 60, np.random.default_rng(0))[0].reshape(-1, 24), "unit")
    with open_engine(config.compute) as engine, progress.stage("Checking"):
        by_size = engine.tasks(selfcheck.kernel_errors, selfcheck.SIZES, on_device=True)
        errors = {f"{name} kernel": np.max([found[name] for found in by_size]) for name in by_size[0]}
        found, expected = _results(X, engine), _results(X, LocalEngine("numpy"))
    errors |= {name: np.abs(found[name] - expected[name]).max() for name in found}
    lines.append(f"On {engine.description}, against NumPy:")
    for name, error in errors.items():
        lines.append(f"  {name:<26}{'ok' if error <= TOLERANCE else 'WRONG':<7}differs by {error:.0e}")
    return Diagnosis(lines, all(error <= TOLERANCE for error in errors.values()))
