"""What jobs ask of a GPU: few copies and few waits."""

import json
import subprocess
import sys
import threading
import weakref
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import profile_frame, run, saved

from gpujobs import CVMM
from gpujobs.clustering.cvmm.expectation import Draw, Model, expect
from gpujobs.compute import offload
from gpujobs.compute.arrays import on_gpu, using_backend
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.resident import resident
from gpujobs.compute.shards import Shards, numbered

ROWS = 60 * 700
ROW_BYTES = 24 * 4


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    return saved(profile_frame(meters=60, days=700), tmp_path_factory.mktemp("days") / "days.parquet")


def metered(words, output):
    command = [sys.executable, "-m", "metered", "cuda", *words.split(), f"output={output}"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize("fitted", [ROWS, ROWS // 2])
def test_each_fitted_row_is_uploaded_once_and_no_other(host_device, days, out, fitted):
    found = metered(
        f"cluster input={days} k=3 fit_rows={fitted} pairwise_rows=200 kmeans.sample_size=300", out
    )
    assert 0.95 < found["job"]["uploaded_bytes"] / (fitted * ROW_BYTES) < 1.15
    assert 0 < found["max_waits_per_shard"] <= 5


@pytest.mark.parametrize(
    "words",
    [
        "cluster method=cvmm k=3 cvmm.n_pcs=2 cvmm.max_iter=2 fit_rows=3000 pairwise_rows=200",
        "cluster method=gmm k=3 fit_rows=3000 pairwise_rows=200",
        "cluster method=som k=3 fit_rows=3000 pairwise_rows=200",
        "price a=0.01 b=1 k=3",
    ],
)
def test_a_pass_waits_at_most_five_times_per_shard(host_device, days, out, words):
    assert 0 < metered(f"{words} input={days}", out)["max_waits_per_shard"] <= 5


def test_a_study_uploads_its_samples_once_however_many_candidates_it_has(host_device, days, out):
    grid = "methods=kmeans normalise=unit prebin=none k=2..9 finalists=2 kmeans.sample_size=300"
    found = metered(f"compare input={days} {grid} fit_rows=30000 sweep_rows=20000 pairwise_rows=200", out)
    assert 1 < found["job"]["uploaded_bytes"] / (50_000 * ROW_BYTES) < 2


def test_an_e_step_keeps_its_model_on_the_gpu_and_returns_only_a_sample(host_device):
    import host_cuda

    X = np.random.default_rng(0).normal(size=(8000, 3)).astype("f4")
    fitted = CVMM(2, n_pcs=3, max_iter=1, init="kmeans").fit(X[:300])
    model = Model(fitted.weights_, fitted.margins_, fitted.vines_)
    draw = Draw.of(np.array([4000, 4000]), 50, 0)
    data = Shards.of(numbered(X), LocalEngine("cuda", 1), rows=2000)
    expect(data, model, False, draw)
    before = Counter(host_cuda.counts)
    found = expect(data, model, False, draw)
    asked = host_cuda.counts - before
    assert asked["uploaded_bytes"] < 8 * len(X) + 100  # each row's draw, and the limits
    assert asked["downloaded_bytes"] < 2 * len(X)
    expected = expect(Shards.of(numbered(X)), model, False, draw)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-9)
    assert found.sizes == pytest.approx(expected.sizes, rel=1e-9)
    assert [rows.keys.tolist() for rows in found.members] == [rows.keys.tolist() for rows in expected.members]


def test_a_resident_copy_goes_with_its_array(host_device):
    values = np.arange(5.0)
    copy = weakref.ref(resident(values))
    assert resident(values) is copy()
    del values
    assert copy() is None


def test_a_cheap_scan_stays_on_the_cores(host_device, days, out, tmp_path):
    model = run("cluster", input=days, k=3, output=tmp_path / "model", compute="cpu")
    assert "launches" not in metered(f"assign input={days} model={model}", out)["job"]


def test_threads_take_turns_on_the_gpu(host_device):
    present = Counter()
    together = threading.Barrier(offload.MAX_SHARDS_ON_DEVICE)

    def on_card(X):
        present["now"] += 1
        present["most"] = max(present["most"], present["now"])
        together.wait(30)
        present["now"] -= 1
        assert on_gpu(X)
        return (X,)

    def decode(number):
        with using_backend("cuda"):
            return offload.offloaded(on_card, [np.array([number])])[0].item()

    with ThreadPoolExecutor(9) as pool:
        assert list(pool.map(decode, range(9))) == list(range(9))
    assert present["most"] == offload.MAX_SHARDS_ON_DEVICE
