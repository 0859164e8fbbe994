"""Say what hardware works, and check its results against plain NumPy's."""

import platform
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from importlib.metadata import distributions
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpujobs import __version__, progress
from gpujobs.clustering.kmeans import KMeans
from gpujobs.compute import allocation, selfcheck
from gpujobs.compute.engines import rapids
from gpujobs.compute.engines.devices import Work, open_engine
from gpujobs.compute.engines.engine import Engine, LocalEngine
from gpujobs.compute.pca import principal_axes
from gpujobs.compute.probe import Gpus, working_gpus
from gpujobs.compute.shards import Shards, numbered
from gpujobs.errors import RunError, check_count
from gpujobs.evaluation.validity import validity
from gpujobs.options import option, settings
from gpujobs.profiles.normalise import normalise
from gpujobs.profiles.synthetic import invented_days
from gpujobs.storage.files import write_json
from gpujobs.workflow.settings import Computing

TOLERANCE = 1e-3  # float32 rounding, and where an iteration stops, differ by less
SUM_TOLERANCE = 1e-6
GPU_ROWS = 4_000_000  # of one cluster per worker; float32 sums of so many lose 1%
CPU_ROWS = 200_000
PACKAGES = re.compile(
    r"cu(py|ml|da|vs)|dask|distributed|rmm|raft|nvidia|ucx|numba|numpy|scikit-learn|pyarrow"
)


@settings
class Doctor(Computing):
    file: str | None = option(
        "gpujobs-doctor.json", "where to write the findings, for a bug report; null is nowhere"
    )
    rows: int | None = option(
        None, f"of one cluster on each worker, to test long sums; null is {GPU_ROWS:,} on a GPU"
    )


class Check(NamedTuple):
    name: str
    error: float
    tolerance: float = TOLERANCE
    detail: str = ""

    @property
    def passed(self) -> bool:
        """Say whether the error is within the tolerance, which an undefined one is not."""
        return bool(self.error <= self.tolerance)


@dataclass(frozen=True)
class Diagnosis:
    summary: list[str]
    sound: bool


def checked(config: Doctor) -> Doctor:
    """Refuse a count of rows that is out of range."""
    check_count("rows", config.rows or 1, 1, 100_000_000)
    return config


def _results(X: np.ndarray, engine: Engine) -> dict[str, np.ndarray]:
    data = Shards.of(numbered(X), engine)
    model = KMeans(6, init=X[:: len(X) // 6][:6], tol=1e-6).fit(data)
    scores = validity(model.predict(data), 6, 500, 0)
    if "failed" in model.path_:
        raise RunError(f"K-means ran by {model.path_}. Jobs will work, but without cuML.")
    return {
        "k-means centres": model.cluster_centers_,
        "indices": np.array([scores[name] for name in ("dbi", "cdi", "silhouette")]),
        "principal components": principal_axes(data, X.shape[1]).components[:3],
    }


def _long_sums(engine: Engine, rows: int) -> Check:
    """Check the precision of a sum over so many rows on each worker."""
    count = -(-rows // selfcheck.LONG_SHARD_ROWS) * engine.device_workers
    numbers = Shards.over(range(count), engine, "doctor")
    data = numbers.map(selfcheck.long_shard, min(rows, selfcheck.LONG_SHARD_ROWS)).on_device().persist()
    model = KMeans(1, init=np.ones((1, selfcheck.LONG_WIDTH)), max_iter=2).fit(data)
    error = np.abs(model.cluster_centers_[0] / selfcheck.LONG_MEAN - 1).max()
    return Check("long sums", float(error), SUM_TOLERANCE, f"{data.n_rows:,} rows by {model.path_}")


def _sums_across_gpus(engine: Engine) -> Check:
    """Check cuML's own centre, before our passes could mend it. Each GPU's rows have another mean."""
    rng = np.random.default_rng(0)
    blocks = [rng.random((1000, 8), np.float32) + number for number in range(engine.device_workers)]
    found = rapids.centre_across_gpus(engine, blocks)
    if found.values is None:
        return Check("cuML across GPUs", 0.0, detail=f"never used, since {found.path}")
    error = np.abs(found.values[0][0] - np.mean(blocks, axis=(0, 1), dtype=float)).max()
    return Check("cuML across GPUs", float(error), detail=f"{len(blocks)} GPUs; {found.path}")


def _checks(engine: Engine, rows: int | None) -> Iterator[Check]:
    by_size = engine.tasks(selfcheck.kernel_errors, selfcheck.SIZES, on_device=True)
    for name in by_size[0]:
        yield Check(f"{name} kernel", float(np.max([found[name] for found in by_size])))
    X = normalise(invented_days(100, np.arange(40), 60, np.random.default_rng(0))[0].reshape(-1, 24), "unit")
    found = _results(X, engine)
    expected = _results(X, LocalEngine("numpy"))
    for name in found:
        yield Check(name, float(np.abs(found[name] - expected[name]).max()))
    yield _long_sums(engine, rows or (GPU_ROWS if engine.backend == "cuda" else CPU_ROWS))
    if engine.backend == "cuda" and engine.device_workers > 1:
        yield _sums_across_gpus(engine)


def run(config: Doctor) -> Diagnosis:
    """Describe the hardware, compare its results with plain NumPy's, and write the findings to a file."""
    gpus = working_gpus(checked(config).compute.start_seconds)
    lines = [
        f"gpujobs {__version__}, Python {platform.python_version()}, {platform.machine()}",
        f"CPU: {allocation.cores()} cores and {allocation.memory_bytes() / 2**30:.1f} GiB allotted",
        f"GPU: {gpus.working} working, of {gpus.bytes_each / 2**30:.0f} GiB"
        if gpus.working
        else f"GPU: none, since {gpus.reason}",
    ]
    checks: list[Check] = []
    failure = None
    try:
        with open_engine(config.compute, partial(Work, heavy=np.inf)) as engine, progress.stage("Checking"):
            lines.extend(engine.warnings)
            lines.append(f"On {engine.description}, against NumPy:")
            for check in _checks(engine, config.rows):
                checks.append(check)
                verdict = f"{'ok' if check.passed else 'WRONG':<7}differs by {check.error:.0e}"
                lines.append(f"  {check.name:<26}{verdict}" + (f" ({check.detail})" if check.detail else ""))
    except Exception as error:
        failure = repr(error)
        raise
    finally:  # a crash is the finding that is most worth sending
        if config.file:
            _write(Path(config.file), lines, gpus, checks, failure)
    return Diagnosis(lines, all(check.passed for check in checks) and not engine.warnings)


def _write(file: Path, lines: list[str], gpus: Gpus, checks: list[Check], failure: str | None) -> None:
    versions = {found.name: found.version for found in distributions() if PACKAGES.search(found.name.lower())}
    findings = {
        "summary": lines,
        "gpus": gpus._asdict(),
        "versions": dict(sorted(versions.items())),
        "failure": failure,
    }
    try:
        write_json(
            file, findings | {"checks": [check._asdict() | {"passed": check.passed} for check in checks]}
        )
        lines.append(f"Findings: {file.absolute()}")
    except OSError as error:
        lines.append(f"{file} cannot be written ({error.strerror}). Name another with file=.")
