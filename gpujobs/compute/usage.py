"""What a job's processes have used, for run.json."""

import os
import time
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from gpujobs import system


class Usage(NamedTuple):
    """The use of one process, since it started."""

    host: str
    process: int
    gpu: str | None  # the model
    cpu_seconds: float
    peak_bytes: int


def own_usage(on_gpu: bool = False, device: int = 0) -> Usage:
    """Measure this process. A dask-cuda worker's own GPU is its device 0."""
    gpu = None
    if on_gpu:
        import cupy

        gpu = cupy.cuda.runtime.getDeviceProperties(device)["name"].decode()
    return Usage(system.node_name(), os.getpid(), gpu, time.process_time(), system.peak_memory())


def usage_record(before: Iterable[Usage], after: Iterable[Usage]) -> dict[str, object]:
    """Sum up the use between two measurements. The peak memory is that of the host that needed most."""
    earlier = {(usage.host, usage.process): usage.cpu_seconds for usage in before}
    processes = {(usage.host, usage.process): usage for usage in after}  # workers may share a process
    peaks = Counter[str]()
    seconds = 0.0
    for name, usage in processes.items():
        peaks[usage.host] += usage.peak_bytes
        seconds += usage.cpu_seconds - earlier.get(name, 0.0)
    return {
        "hosts": sorted(peaks),
        "gpus": sorted(usage.gpu for usage in processes.values() if usage.gpu),
        "peak_memory_bytes": max(peaks.values()),
        "cpu_seconds": round(seconds, 3),
    }
