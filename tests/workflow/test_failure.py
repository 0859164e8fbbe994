"""Runs that are stopped, starved or doubled, as real processes."""

import os
import signal
import subprocess

import psutil
import pytest
from helpers import command, command_saving_every_pass, labels, process, read_json, run, wait_for
from pandas.testing import assert_frame_equal

pytestmark = [pytest.mark.slow, pytest.mark.posix]
SIGKILL = 9
SLOW = {"k": "8..16", "pairwise_rows": 12000}
ONE_LONG_FIT = {
    "k": 60,
    "compute": "numpy",
    "kmeans.n_init": 1,
    "kmeans.tol": 3e-4,
    "kmeans.sample_size": 2000,
    "pairwise_rows": 500,
}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return run("synth", output=tmp_path_factory.mktemp("failure") / "store", meters=300, interval=60)


@pytest.fixture(scope="module")
def expected(data):
    return labels(run("cluster", input=data, output=data.with_name("whole"), **SLOW))


def under_way(out, checkpoints=4, command=command, **keys):
    job = psutil.Popen(command("cluster", output=out, **keys), stderr=subprocess.PIPE, text=True)
    saved = out.with_name(f".{out.name}.unfinished") / "scratch"
    wait_for(lambda: len(list(saved.glob("checkpoints-*/*"))) >= checkpoints or job.poll() is not None)
    assert job.poll() is None, job.stderr.read()
    return job


@pytest.mark.parametrize(("stop", "compute"), [(signal.SIGTERM, "cpu"), (SIGKILL, "dask")])
def test_the_same_command_resumes(data, expected, out, stop, compute):
    job = under_way(out, input=data, compute=compute, **SLOW)
    workers = job.children(recursive=True)
    job.send_signal(stop)
    assert job.wait(60) != 0 and not out.exists()
    wait_for(lambda: not any(w.is_running() and w.status() != "zombie" for w in workers))
    assert "Traceback" not in job.stderr.read() or stop == SIGKILL
    assert_frame_equal(labels(run("cluster", input=data, output=out, **SLOW)), expected)
    assert read_json(out, "run.json")["checkpoints_reused"] >= 3
    assert [entry.name for entry in out.parent.iterdir()] == [out.name]


def test_a_long_fit_resumes_between_iterations(data, tmp_path, out):
    job = under_way(out, 7, command_saving_every_pass, input=data, compute__threads=1, **ONE_LONG_FIT)
    job.kill()
    assert "Fitting: done" not in job.communicate()[1]
    whole = run("cluster", input=data, output=tmp_path / "whole", **ONE_LONG_FIT)
    assert_frame_equal(labels(run("cluster", input=data, output=out, **ONE_LONG_FIT)), labels(whole))
    assert read_json(out, "run.json")["checkpoints_reused"] >= 6


@pytest.mark.parametrize("change", ["config", "input"])
def test_checkpoints_of_another_run_are_not_used(data, out, change):
    job = under_way(out, input=data, **SLOW)
    job.kill()
    job.wait()
    if change == "input":
        os.utime(next((data / "profiles").iterdir()))
    run("cluster", input=data, output=out, **SLOW | {"k": "8..9"} if change == "config" else SLOW)
    assert read_json(out, "run.json")["checkpoints_reused"] == 0


def test_losing_a_worker_costs_only_time(data, expected, out):
    job = under_way(out, input=data, compute="dask", compute__workers=2, **SLOW)
    max(job.children(), key=lambda child: child.memory_info().rss).kill()
    assert job.wait(300) == 0, job.stderr.read()
    assert_frame_equal(labels(out), expected)


def test_a_second_run_on_one_folder_is_turned_away(data, expected, out):
    first = under_way(out, input=data, **SLOW)
    first.suspend()
    second = process("cluster", input=data, output=out, k=2, overwrite=True)
    first.resume()
    assert second.returncode == 2 and "Another run" in second.stderr
    assert first.wait(300) == 0
    assert_frame_equal(labels(out), expected)


def test_a_full_disk_leaves_the_old_run_and_nothing_that_looks_finished(table, out):
    run("cluster", input=table, output=out, k=2)

    def fill_the_disk():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))

    again = command("cluster", input=table, output=out, k=5, overwrite=True, compute="numpy")
    done = subprocess.run(
        again,
        preexec_fn=fill_the_disk,
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert done.returncode == 1 and "disk is full" in done.stderr and "Traceback" not in done.stderr
    assert read_json(out)["k"] == 2
    assert list(out.parent.rglob("run.json")) == [out / "run.json"]
