"""Whole processes: starting up, and compiling."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.harness import Bench, Row, measured

IMPORTS = "import numpy, pyarrow.parquet, hydra, numba"


def _first_chart(report: Path) -> float:
    """The median seconds from opening a report to a drawn curve, in a new page each time."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))

        def opened() -> float:
            with browser.new_page(viewport={"width": 1200, "height": 1200}) as page:
                page.goto(report.as_uri(), wait_until="commit")
                page.wait_for_selector(".scatterlayer .trace", state="attached")
                return page.evaluate("performance.now()") / 1000

        return float(np.median([opened() for _ in range(5)]))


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
    helping, floor = np.median(
        [
            (measured("-m", "gpujobs", "cluster", "--help").seconds, measured("-c", IMPORTS).seconds)
            for _ in range(5)
        ],
        axis=0,
    )
    yield Row(
        "`cluster --help`",
        f"{helping:.2f} s",
        f"the same imports: {floor:.2f} s",
        f"{helping / floor:.1f}× the time",
    )
    yield Row(
        "The first chart of that report, in Chromium", f"{_first_chart(bench.work / 'out/report.html'):.1f} s"
    )
    yield Row(
        "`cluster k=8` as the first run after installing", f"{cold:.1f} s", "", f"{cold - warm:.1f} s more"
    )
