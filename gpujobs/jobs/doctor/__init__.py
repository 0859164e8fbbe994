"""Describe the hardware, and check its results against plain NumPy's. It can also time the hardware."""

import platform
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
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
from gpujobs.compute.settings import ComputeSettings
from gpujobs.compute.shards import Shards, numbered
from gpujobs.errors import InputError, RunError, check_count
from gpujobs.evaluation.validity import validity
from gpujobs.jobs.doctor import speed as timing
from gpujobs.options import option, settings
from gpujobs.profiles.normalise import normalise
from gpujobs.profiles.synthetic import invented_days
from gpujobs.storage.files import write_json
from gpujobs.system import replacing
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
        None, f"rows of one cluster on each worker, to test long sums; null is {GPU_ROWS:,} on a GPU"
    )
    speed: bool = option(
        False, "also time the kernels and three jobs, on the cores and on any GPU, and write a table"
    )
    days: int | None = option(
        None, f"synthetic days for those jobs; null is {timing.FULL_DAYS:,}, or fewer on a slow device"
    )


class Check(NamedTuple):
    name: str
    error: float
    tolerance: float = TOLERANCE
    detail: str = ""

    @property
    def passed(self) -> bool:
        """Return whether the error is within the tolerance, which an undefined one is not."""
        return bool(self.error <= self.tolerance)


@dataclass(frozen=True)
class Diagnosis:
    summary: list[str]
    sound: bool


def checked(config: Doctor) -> Doctor:
    """Refuse a count of rows or days that is out of range."""
    check_count("rows", config.rows or 1, 1, 100_000_000)
    if config.days is not None:
        check_count("days", config.days, timing.WARM_UP_DAYS, 100_000_000)
        if not config.speed:
            raise InputError("days= is the size of the timed jobs. Add speed=true, or leave it out.")
    if config.speed and (config.compute.scheduler or config.compute.rendezvous):
        raise InputError("speed=true times one machine. Run it on one node, without compute.scheduler.")
    return config


def _results(X: np.ndarray, engine: Engine) -> dict[str, np.ndarray]:
    data = Shards.of(numbered(X), engine)
    centres = X[:: len(X) // 6][:6]
    attempt = rapids.kmeans(data, centres, max_iter=1, min_shift=0.0, largest_share=1.0)
    if attempt.failed:
        raise RunError(f"K-means ran by {attempt.path}. Jobs will work, but without cuML.")
    model = KMeans(6, init=centres, tol=1e-6).fit(data)
    scores = validity(model.predict(data), 6, 500, 0)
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
    """Check cuML's own centre, before our passes could correct it. Each GPU's rows have another mean."""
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


@dataclass
class _Findings:
    gpus: Gpus
    lines: list[str]
    checks: list[Check] = field(default_factory=list)
    timings: list[timing.Timing] = field(default_factory=list)
    table: list[str] = field(default_factory=list)  # the timings in Markdown, with their method
    failure: str | None = None


def _hardware(gpus: Gpus) -> list[str]:
    lines = [
        f"gpujobs {__version__}, Python {platform.python_version()}, {platform.machine()}",
        f"CPU: {allocation.cores()} cores and {allocation.memory_bytes() / 2**30:.1f} GiB allotted",
    ]
    for card in gpus.cards:
        memory = f"{card.free_bytes / 2**30:.1f} of {card.total_bytes / 2**30:.1f} GiB free"
        lines.append(f"GPU {card.number}: {card.name}, {memory}, driver for CUDA {gpus.cuda}")
    if gpus.reason:
        lines.append(gpus.reason if gpus.working else f"GPU: none, since {gpus.reason}")
    return lines


def _check(engine: Engine, config: Doctor, found: _Findings) -> None:
    found.lines += [*map(str, engine.notices), f"On {engine.description}, against NumPy:"]
    for check in _checks(engine, config.rows):
        found.checks.append(check)
        verdict = f"{'ok' if check.passed else 'WRONG':<7}differs by {check.error:.0e}"
        found.lines.append(f"  {check.name:<26}{verdict}" + (f" ({check.detail})" if check.detail else ""))


def _timed_cards(engine: Engine, gpus: Gpus) -> str:
    if engine.backend != "cuda":
        return ""
    if engine.device_workers == 1:
        return gpus.emptiest.name
    return f"{gpus.working} × {gpus.emptiest.name}"


def _time_jobs(config: Doctor, kernels: dict[str, timing.Timing], cards: str, found: _Findings) -> None:
    on_cores = _cores_alone(config.compute)
    on_gpus = replace(config.compute, kind="cuda") if cards else None
    days = config.days or timing.days_for(kernels["copula mixture"])
    found.timings += timing.job_timings(days, on_cores, on_gpus)
    found.table = [
        f"Measured by `gpujobs doctor speed=true` with gpujobs {__version__}, on {platform.system()} "
        f"{platform.machine()}. The data are synthetic, with 48 slots per day.",
        "Jobs are timed once from input to report, after a small run that compiles their kernels. "
        "A kernel's rate is the best of three calls, with its input on one device already.",
        "",
        *timing.as_table(found.timings, on_cores.threads or allocation.cores(), cards),
    ]
    found.lines += ["", *found.table, ""]


def _cores_alone(compute: ComputeSettings) -> ComputeSettings:
    return ComputeSettings("numpy" if compute.kind == "numpy" else "cpu", threads=compute.threads)


def _examine(config: Doctor, found: _Findings) -> bool:
    """Fill in the findings, and say whether the device works. A faulty device is not timed."""
    with open_engine(config.compute, partial(Work, heavy=np.inf)) as engine:
        with progress.stage("Checking"):
            _check(engine, config, found)
        sound = all(check.passed for check in found.checks) and not engine.notices
        if not (sound and config.speed):
            return sound
        with progress.stage("Timing kernels"):
            kernels = timing.kernel_timings(LocalEngine(), engine)
            found.timings += kernels.values()
        cards = _timed_cards(engine, found.gpus)
    with progress.stage("Timing jobs"):  # each starts its own engine, as a user's job would
        _time_jobs(config, kernels, cards, found)
    return True


def run(config: Doctor) -> Diagnosis:
    """Describe the hardware, compare its results with plain NumPy's, and write the findings to a file."""
    gpus = working_gpus(checked(config).compute.start_seconds)
    found = _Findings(gpus, _hardware(gpus))
    try:
        sound = _examine(config, found)
    except Exception as error:
        found.failure = repr(error)
        raise
    finally:  # a crash is the finding that is most worth sending
        if config.file:
            _write(Path(config.file), found)
    return Diagnosis(found.lines, sound)


def _described(gpus: Gpus) -> dict[str, object]:
    return gpus._asdict() | {
        "cards": [card._asdict() for card in gpus.cards],
        "working": gpus.working,
        "exclusive": gpus.exclusive,
        "unified": any(card.unified for card in gpus.cards),
        "bytes_each": min((card.total_bytes for card in gpus.cards), default=0),
        "free_bytes": min((card.free_bytes for card in gpus.cards), default=0),
    }


def _write(file: Path, found: _Findings) -> None:
    versions = {each.name: each.version for each in distributions() if PACKAGES.search(each.name.lower())}
    findings = {
        "summary": found.lines,
        "gpus": _described(found.gpus),
        "versions": dict(sorted(versions.items())),
        "failure": found.failure,
        "checks": [check._asdict() | {"passed": check.passed} for check in found.checks],
        "speed": [each._asdict() | {"gain": each.gain} for each in found.timings],
    }
    try:
        write_json(file, findings)
        found.lines.append(f"Findings: {file.absolute()}")
        if found.table:
            table = file.with_name(f"{file.stem}-speed.md")
            with replacing(table) as partial_file:
                partial_file.write_text("\n".join(found.table) + "\n", "utf-8")
            found.lines.append(f"Table: {table.absolute()}")
    except OSError as error:
        found.lines.append(f"{file} cannot be written ({error.strerror}). Name another with file=.")
