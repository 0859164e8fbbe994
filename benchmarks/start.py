"""Whole processes: starting up, and compiling."""

import os
import tempfile
from collections.abc import Iterator
from unittest.mock import patch

import numpy as np

from benchmarks.harness import Bench, Row, measured

IMPORTS = "import numpy, pyarrow.parquet, hydra, numba"


def measure(bench: Bench) -> Iterator[Row]:
    london = bench.data / "london.parquet"
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        cold = bench.job("cluster", input=london).seconds
        runs = [
            (bench.job("cluster", input=london).seconds, measured("-c", IMPORTS).seconds) for _ in range(5)
        ]
    warm, floor = np.median(runs, axis=0)
    yield Row(
        "`cluster k=8` on london",
        f"{warm:.1f} s",
        f"importing NumPy, Arrow, Hydra and Numba: {floor:.2f} s",
        f"{warm / floor:.1f}× the time",
    )
    yield Row("The same as the first run after installing", f"{cold:.1f} s", "", f"{cold - warm:.1f} s more")
