"""The most that a GPU could speed each job up, from runs on the host device with the device's time taken out.

It needs the cupy12 or cuda12 extra and g++, and no GPU.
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
        f"{asked['waits']:,} waits; "
        f"{asked['uploaded_bytes'] / 1e6:,.0f} MB up and {asked['downloaded_bytes'] / 1e6:,.0f} MB down",
        f"no GPU: {cpu_seconds:.1f} s",
        f"at most {cpu_seconds / asked['host_seconds']:.1f}× the speed",
    )


def _both(bench: Bench, words: str) -> tuple[dict[str, Any], dict[str, Any]]:
    return _metered(bench, "cuda", words.split()), _metered(bench, "numba", words.split())


def measure(bench: Bench) -> Iterator[Row]:
    days = store(bench, 20_000, 100)
    _both(bench, f"compare input={bench.data / 'london.parquet'} k=[4,6] fit_rows=20000")  # to compile
    prices = f"prices={bench.data / 'london-prices-2013.csv'} typical_day=true"
    for shown, hidden in [
        ("cluster k=47", ""),
        ("cluster method=gmm", ""),
        ("cluster method=cvmm", ""),
        ("compare methods=kmeans normalise=unit k=5..40", ""),
        ("compare methods=kmeans normalise=unit k=5..40 pairwise_rows=40000", ""),
        ("segment", ""),
        ("price", prices),
    ]:
        gpu, cpu = _both(bench, f"{shown} {hidden} input={days}")
        yield _row(f"`{shown}`, 2M × 48", gpu, cpu, "job")
    yield _row("Its audit of the tariff by profile", gpu, cpu, "audit")

    for name, keys in [
        ("copula", ["method=cvmm"]),
        ("Ward", ["method=hierarchical", "hierarchical.linkage=ward"]),
    ]:
        bench.job("cluster", *keys, input=days, into="offload-model")
        words = f"assign model={bench.work / 'offload-model'} input={store(bench, 100_000, 100)}"
        yield _row(f"`assign` with a {name} model, 10M × 48", *_both(bench, words), "job")
