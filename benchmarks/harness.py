"""Inputs, timers and the measurement of whole processes."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil
from sklearn.preprocessing import normalize

from gpujobs.compute.engines.engine import LocalEngine

SIZES = (330_000, 3_300_000)


class Row(NamedTuple):
    what: str
    ours: str
    against: str = ""
    result: str = ""
    table: str = ""  # if it is not the group's own


class Usage(NamedTuple):
    seconds: float
    peak_gb: float  # resident, of the first process
    child_gb: float  # of its largest child
    cpu_seconds: float  # of them all

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.peak_gb:.2f} GB"


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def seconds_a_product() -> float:
    """The arithmetic limit: a float32 multiply-add in a large matrix product, on all cores."""
    square = np.ones((2000, 2000), np.float32)
    return min(timed(lambda: square @ square)[0] for _ in range(5)) / 2000**3


def seconds_a_byte() -> float:
    """The memory limit: reading an array far larger than the caches, on all cores."""
    parts = np.ones((16, 1 << 23), np.int32)
    return min(timed(lambda: LocalEngine().tasks(np.max, list(parts)))[0] for _ in range(5)) / parts.nbytes


def _high_water_gb(process: psutil.Process) -> float:
    with suppress(OSError, IndexError):
        return (
            int(Path(f"/proc/{process.pid}/status").read_text("utf-8").split("VmHWM:")[1].split()[0])
            * 1024
            / 1e9
        )
    return 0.0


def _cpu_seconds_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def measured(*arguments: Any) -> Usage:
    """Run Python with these arguments in a process of its own."""
    start = time.perf_counter()
    cpu_start = _cpu_seconds_of_children()
    peak = 0.0
    child = 0.0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=log, stderr=subprocess.STDOUT)
        for tick in range(10**9):
            if process.poll() is not None:
                break
            peak = max(peak, _high_water_gb(process))
            with suppress(psutil.Error):
                child = max([child, *map(_high_water_gb, process.children() if tick % 10 == 0 else [])])
            time.sleep(0.03)
        if process.returncode:
            log.seek(0)
            raise RuntimeError(log.read())
    return Usage(time.perf_counter() - start, peak, child, _cpu_seconds_of_children() - cpu_start)


@dataclass(frozen=True)
class Bench:
    data: Path
    work: Path
    compute: str

    def job(self, name: str, *words: str, into: str = "out", **keys: Any) -> Usage:
        shutil.rmtree(self.work / into, ignore_errors=True)
        keys = {"compute": self.compute, "output": self.work / into} | keys
        return measured("-m", "gpujobs", name, *(f"{key}={value}" for key, value in keys.items()), *words)

    def result(self, name: str = "metrics.json", into: str = "out") -> Any:
        return json.loads((self.work / into / name).read_text("utf-8"))

    def store(self, rows: int) -> Path:
        """Hourly London days, resampled with noise into 250 days of 2013 a meter."""
        name = f"london-{rows}"
        if not (self.work / name).exists():
            keys = {"meters": rows // 250, "days": 250, "interval": 60, "start": "2013-01-01"}
            self.job("synth", into=name, input=self.data / "london.parquet", **keys)
        return self.work / name

    def unit_days(self, rows: int) -> np.ndarray:
        kwh = pd.read_parquet(self.store(rows) / "profiles").iloc[:, 2:].to_numpy()
        return np.ascontiguousarray(normalize(kwh), np.float32)
