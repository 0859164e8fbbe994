import re

import numpy as np
import pytest
from helpers import CUDA_BACKENDS, ROOT, process, read_json, refused

from gpujobs.cli import main
from gpujobs.compute.engines import rapids
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.kernels.pairwise import cpu as numba_pairs
from gpujobs.errors import RunError
from gpujobs.jobs.doctor import _results, speed


def table_in(file):
    return [line.strip("| ").split(" | ") for line in file.read_text("utf-8").splitlines() if line[:1] == "|"]


@pytest.mark.slow
def test_doctor_checks_and_times_a_gpu(gpu, tmp_path, request, monkeypatch):
    keys = {}
    if on_host := "host_device" in request.fixturenames:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
        keys = {"rows": 20_000, "days": 2000}
    done = process("doctor", compute="cuda", speed=True, file=tmp_path / "found.json", **keys)
    assert done.returncode == 0, done.stdout + done.stderr
    found = read_json(tmp_path, "found.json")
    assert "long sums" in {check["name"] for check in found["checks"]}
    header, _, *rows = table_in(tmp_path / "found-speed.md")
    assert found["gpus"]["cards"][0]["name"] in header[2]
    assert all(row[3].endswith("×") for row in rows)
    assert [timing["spread_ratio"] for timing in found["speed"][-3:]] == pytest.approx([1] * 3, abs=0.02)
    if on_host:
        launched = {event["event"] for event in request.getfixturevalue("host_device")()}
        for backend in set(CUDA_BACKENDS) - {"gpujobs.compute.kernels.vine.cuda"}:  # a part of the mixture's
            source = (ROOT / backend.replace(".", "/")).with_name("kernel.cu").read_text("utf-8")
            assert set(re.findall(r"__global__ void (\w+)", source)) <= launched


@pytest.mark.slow
def test_doctor_times_the_cores_alone(tmp_path):
    assert main(["doctor", "speed=true", "days=2000", f"file={tmp_path}/found.json"]) == 0
    header, _, *rows = table_in(tmp_path / "found-speed.md")
    timings = read_json(tmp_path, "found.json")["speed"]
    assert len(header) == 2 and [row[0] for row in rows] == [timing["what"] for timing in timings]
    assert [row[1] for row in rows[-3:]] == [f"{timing['cpu']:.1f} s" for timing in timings[-3:]]


def test_a_faster_gpu_has_a_gain_above_one_in_either_unit():
    timings = [speed.Timing("kernel", "rows", 2e6, 8e6), speed.Timing("job", "s", 9.0, 3.0, 1.001)]
    assert speed.as_table(timings, 4, "T4")[2:] == [
        "| kernel | 2 million rows/s | 8 million rows/s | 4.00× |  |",
        "| job | 9.0 s | 3.0 s | 3.00× | +0.10% |",
    ]


@pytest.mark.parametrize(("cpu", "gpu", "days"), [(2e5, None, 10**6), (2e5, 1e7, 10**6), (2e5, 3e4, 250_000)])
def test_the_slower_device_sets_the_size_of_the_jobs(cpu, gpu, days):
    assert speed.days_for(speed.Timing("mixture", "rows", cpu, gpu)) == days


def test_an_error_in_cuml_is_known_by_its_flag_and_not_by_its_words(monkeypatch):
    X = np.random.default_rng(0).random((60, 4), np.float32)
    monkeypatch.setattr(rapids, "kmeans", lambda *_, **__: rapids.Attempt(None, "nothing failed"))
    assert _results(X, LocalEngine("numpy"))["k-means centres"].shape == (6, 4)
    monkeypatch.setattr(rapids, "kmeans", lambda *_, **__: rapids.Attempt(None, "ours", failed=True))
    with pytest.raises(RunError, match="without cuML"):
        _results(X, LocalEngine("numpy"))


def test_days_without_speed_are_refused(capsys):
    assert "speed=true" in refused(capsys, "doctor", days=5000)


@pytest.mark.rapids
@pytest.mark.parametrize(("fault", "failed"), [("", []), ("no_allreduce", ["cuML across GPUs"])])
def test_doctor_says_whether_gpus_share_their_sums(host_device, tmp_path, monkeypatch, fault, failed):
    monkeypatch.setenv("HOST_DEVICE_FAULT", fault)
    done = process("doctor", file=tmp_path / "found.json", rows=1000)
    assert done.returncode == len(failed), done.stderr
    assert "2 GPU workers" in done.stdout and "did not finish" not in done.stderr
    checks = read_json(tmp_path, "found.json")["checks"]
    assert [check["name"] for check in checks if not check["passed"]] == failed


def test_doctor_fails_on_a_wrong_kernel_and_does_not_time_it(monkeypatch, capsys):
    right = numba_pairs.pair_reduce
    monkeypatch.setattr(numba_pairs, "pair_reduce", lambda *args: [1.01 * column for column in right(*args)])
    assert main(["doctor", "file=null", "speed=true"]) == 1
    said = capsys.readouterr().out
    assert "WRONG" in said and "| work |" not in said
