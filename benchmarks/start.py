"""Whole processes: starting up, compiling, and two jobs beside release 0.1.0."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.harness import SIZES, Bench, Row, Usage, measured
from gpujobs.library.model import Library

FIRST_RELEASE = "68f800e"


@contextmanager
def _environment(**values: Path) -> Iterator[None]:
    with patch.dict(os.environ, {name: str(value) for name, value in values.items()}):
        yield


def _first_release(bench: Bench, *words: str) -> Usage:
    """Run its `cluster`, taken from git."""
    if not (folder := bench.work / "first-release").exists():
        folder.mkdir(parents=True)
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=Path(__file__).parent.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    with _environment(PYTHONPATH=folder):
        return measured(
            "-P",
            "-m",
            "gpujobs",
            "cluster",
            *words,
            "compute=cpu",
            f"output={bench.work / 'old'}",
            "overwrite=true",
        )


def _held_out(run: Path, days: np.ndarray) -> float:
    return Library.load(str(run)).estimators[0].score(days / days.max(axis=1, keepdims=True))


def measure(bench: Bench) -> Iterator[Row]:
    london = bench.data / "london.parquet"
    with tempfile.TemporaryDirectory() as cache, _environment(NUMBA_CACHE_DIR=Path(cache)):
        cold = bench.job("cluster", input=london).seconds
        runs = [
            (
                bench.job("cluster", input=london).seconds,
                measured("-c", "import numpy, pyarrow.parquet, hydra, numba").seconds,
            )
            for _ in range(5)
        ]
    warm, floor = np.median(runs, axis=0)
    yield Row(
        "`cluster k=8` on london",
        f"{warm:.1f} s",
        f"importing NumPy, Arrow, Hydra and Numba: {floor:.2f} s",
        f"{warm / floor:.1f}× the time",
        "4×",
    )
    yield Row(
        "The same as the first run after installing", f"{cold:.1f} s", "", f"{cold - warm:.1f} s more", "5 s"
    )

    small, large = (bench.store(rows) / "profiles" for rows in (50_000, SIZES[1]))
    keys = ["method=cvmm", "k=8", "normalise=peak"]
    for run in (partial(bench.job, "cluster"), partial(_first_release, bench)):  # to compile
        run(f"input={small}", *keys, "end=2013-01-10", "cvmm.max_iter=2", "cvmm.init=kmeans")
    ours = bench.job("cluster", input=large, k=47)
    old = _first_release(bench, f"input={large}", "k=47")
    yield Row(
        "`cluster k=47`, 3.3M × 24",
        str(ours),
        f"release 0.1.0: {old}",
        f"{ours.seconds / old.seconds:.2f}× the time",
        "0.5×",
    )
    ours = bench.job("cluster", *keys, input=small)
    old = _first_release(bench, f"input={small}", *keys)
    unseen = pd.read_parquet(large).iloc[::-150, 2:].to_numpy()
    gap = np.subtract(
        *(_held_out(bench.work / run, unseen[unseen.max(axis=1) > 0]) for run in ("out", "old"))
    )
    result = f"{ours.seconds / old.seconds:.2f}× the time, held-out log likelihood {gap:+.2f} a row"
    yield Row(
        "`cluster method=cvmm`, 50,000 × 24", str(ours), f"release 0.1.0: {old}", result, "0.33×, no lower"
    )
