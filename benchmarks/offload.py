"""The most that a GPU could speed each job up, from runs on the host device with the device's time taken out.

It needs the cuda12 extra and g++, and no GPU.
"""

import json
import os
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.deliveries import store
from benchmarks.harness import Bench, Row

HOST_DEVICE = Path(__file__).parent.parent / "tests/host_device"


def _metered(bench: Bench, backend: str, words: list[str]) -> dict[str, Any]:
    variables = {
        "PYTHONPATH": str(HOST_DEVICE),
        "CUDA_VISIBLE_DEVICES": "0",
        "OMP_NUM_THREADS": "1",  # other threads of the stand-ins would count as the host
        "HOST_DEVICE_BUILD": str(bench.work / "kernels"),
    }
    command = [
        sys.executable,
        "-m",
        "metered",
        backend,
        *words,
        f"output={bench.work / backend}",
        "overwrite=true",
    ]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def _row(what: str, gpu: dict[str, Any], cpu: dict[str, Any], part: str) -> Row:
    asked = Counter(gpu[part])
    cpu_seconds = cpu[part]["host_seconds"]
    return Row(
        what,
        f"{asked['host_seconds']:.1f} s of the host; {asked['launches']:,} launches; "
        f"{asked['waits']:,} waits, at most {gpu['max_waits_per_shard']} per shard; "
        f"{asked['uploaded_bytes'] / 1e6:,.0f} MB up and {asked['downloaded_bytes'] / 1e6:,.0f} MB down",
        f"no GPU: {cpu_seconds:.1f} s",
        f"at most {cpu_seconds / asked['host_seconds']:.1f}× the speed",
    )


def measure(bench: Bench) -> Iterator[Row]:
    days = store(bench, 20_000, 100)
    bench.job("cluster", input=days, k=47, into="offload-model")
    prices = f"prices={bench.data / 'london-prices-2013.csv'} typical_day=true"
    for shown, hidden in [
        ("cluster k=47", ""),
        ("cluster k=47 fit_rows=all", ""),
        ("cluster method=gmm", ""),
        ("cluster method=cvmm", ""),
        ("compare methods=kmeans normalise=unit prebin=none k=5..40", ""),
        ("compare methods=kmeans normalise=unit prebin=none k=5..40 pairwise_rows=40000", ""),
        ("assign", f"model={bench.work / 'offload-model'}"),
        ("segment", ""),
        ("price", prices),
    ]:
        words = [*shown.split(), *hidden.split(), f"input={days}"]
        gpu = _metered(bench, "cuda", words)
        cpu = _metered(bench, "numba", words)
        yield _row(f"`{shown}`, 2M × 48", gpu, cpu, "job")
    yield _row("Its audit of the tariff by profile", gpu, cpu, "audit")
