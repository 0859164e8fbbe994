"""Inputs and short cuts that the tests share."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from gpujobs.cli import main


def slots(minutes):
    return [f"{m // 60:02}:{m % 60:02}" for m in range(0, 1440, minutes)]


def profile_frame(meters=12, days=40, minutes=60, seed=0, start="2024-01-01"):
    """Three plainly different shapes; meter i has shape i % 3."""
    rng, hours = np.random.default_rng(seed), np.arange(0, 24, minutes / 60)
    shapes = 0.1 + np.exp(-0.5 * ((hours - np.array([[3], [11], [19]])) / 1.5) ** 2)
    kwh = np.repeat(shapes[np.arange(meters) % 3] * rng.uniform(0.5, 2, (meters, 1)), days, axis=0)
    frame = pd.DataFrame(
        (kwh * rng.uniform(0.8, 1.2, kwh.shape)).round(3).astype("f4"), columns=slots(minutes)
    )
    frame.insert(0, "meter_id", np.repeat([f"{i:04}" for i in range(meters)], days))
    frame.insert(1, "date", np.tile(pd.date_range(start, periods=days, unit="ms"), meters))
    return frame


def saved(frame, path, **options):
    frame.to_parquet(path, index=False, **options)
    return path


def blobs(n=600, width=6, k=4, seed=0, spread=0.3):
    rng = np.random.default_rng(seed)
    truth = rng.integers(k, size=n)
    return (rng.normal(0, 3, (k, width))[truth] + rng.normal(0, spread, (n, width))).astype("f4"), truth


def words(job, *extra, **keys):
    return [job, *extra, *(f"{key.replace('__', '.')}={value}" for key, value in keys.items())]


def run(job, *extra, **keys):
    """Run a job in this process; `a__b=1` is `a.b=1`. Returns the output folder."""
    assert main(words(job, *extra, **keys)) == 0
    return keys.get("output")


def refused(capsys, job, *extra, **keys):
    """The message of a job that must stop with status 2."""
    capsys.readouterr()
    assert main(words(job, *extra, **keys)) == 2
    return capsys.readouterr().err.splitlines()[-1]


def command(job, *extra, **keys):
    return [sys.executable, "-m", "gpujobs", *words(job, *extra, **keys)]


def command_saving_every_pass(job, **keys):
    """Save even quick passes, so that a count of checkpoints marks a place in a fit on any machine."""
    script = (
        "import runpy\n"
        "from unittest.mock import patch\n"
        "patch('gpujobs.compute.engines.engine.MIN_SECONDS', 0).start()\n"
        "runpy.run_module('gpujobs', run_name='__main__')"
    )
    return [sys.executable, "-c", script, *words(job, **keys)]


def process(job, *extra, env=None, **keys):
    return subprocess.run(command(job, *extra, **keys), capture_output=True, text=True, env=env, timeout=600)


def read_json(folder, name="metrics.json"):
    return json.loads((folder / name).read_text("utf-8"))


def in_order(frame):
    return frame.sort_values([c for c in ("meter_id", "date") if c in frame]).reset_index(drop=True)


def labels(folder):
    return in_order(pd.read_parquet(folder / "labels.parquet"))


def store(folder):
    return in_order(pd.read_parquet(folder / "profiles"))


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


ROOT = Path(__file__).parent.parent
CUDA_BACKENDS = [
    f"gpujobs.compute.kernels.{file.parent.name}.cuda"
    for file in sorted(ROOT.glob("gpujobs/compute/kernels/*/kernel.cu"))
]


def cluster_of(model, meter):
    """Give the cluster that the meter is in most often."""
    return labels(model).set_index("meter_id").cluster[[meter]].mode().iloc[0]


def customers_csv(folder, **columns):
    pd.DataFrame(columns).to_csv(folder / "customers.csv", index=False)
    return folder / "customers.csv"


IDS = [f"{i:04}" for i in range(60)]


@contextmanager
def tagged(*tags):
    """Give a client of a real Dask cluster in this process, with a worker for each tag."""
    from distributed import Client, LocalCluster, Worker

    with LocalCluster(
        n_workers=0, host="127.0.0.1", protocol="tcp", dashboard_address="127.0.0.1:0"
    ) as cluster:
        for i, tag in enumerate(tags):
            options = {
                "nthreads": 1,
                "resources": {tag: 1} if tag else {},
                "host": "127.0.0.1",
                "dashboard_address": "127.0.0.1:0",
            }
            cluster.worker_spec[f"{tag}-{i}"] = {"cls": Worker, "options": options}
        cluster.scale(len(tags))
        with Client(cluster) as client:
            client.wait_for_workers(len(tags), timeout=60)
            yield client


def flattened(values, prefix=""):
    for key, value in values.items():
        if isinstance(value, dict) and value:
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
