"""What a batch job leaves for the person on call: its log and run.json."""

import json
import re
import time
from datetime import datetime
from importlib.metadata import version

import psutil
import pytest
from helpers import read_json, refused, run, words

from gpujobs import progress
from gpujobs.cli import main
from gpujobs.compute.usage import Usage, usage_record


@pytest.fixture
def second_attempt(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "41")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    monkeypatch.setenv("SLURMD_NODENAME", "node7")


def test_a_json_log_has_one_object_per_line_and_run_json_has_the_job(table, out, second_attempt, capsys):
    started = time.process_time()
    run("cluster", input=table, k=3, output=out, log="json")
    spent = time.process_time() - started
    assert main(words("cluster", input=table, k=4, output=out, log="json")) == 2
    said = capsys.readouterr()
    lines = [json.loads(line) for line in (said.out + said.err).splitlines()]
    assert {(line["host"], line["job_id"], line["attempt"]) for line in lines} == {("node7", "41", 2)}
    assert all(datetime.fromisoformat(line["time"]).tzinfo for line in lines)
    assert (lines[-1]["level"], lines[-1]["status"]) == ("error", 2)

    record = read_json(out, "run.json")
    assert (record["slurm"]["job_id"], record["slurm"]["attempt"]) == ("41", 2)
    assert (record["hosts"], record["gpus"]) == (["node7"], [])
    assert record["versions"]["pyvinecopulib"] == version("pyvinecopulib")
    assert {"cupy", "cuml"} <= record["versions"].keys()
    assert 0 < record["cpu_seconds"] <= spent
    assert (
        psutil.Process().memory_info().rss / 2 < record["peak_memory_bytes"] < psutil.virtual_memory().total
    )


def test_a_requeue_after_the_end_keeps_the_result(table, out, second_attempt, capsys, monkeypatch):
    run("cluster", input=table, k=3, output=out)
    run("cluster", input=table, k=3, output=out)
    log = capsys.readouterr().err.splitlines()
    assert all(re.match(r"\S+ node7 job=41 attempt=2 ", line) for line in log)
    assert "its result is kept" in log[-2]
    monkeypatch.delenv("SLURM_RESTART_COUNT")
    assert "holds a finished run" in refused(capsys, "cluster", input=table, k=3, output=out)


def test_progress_runs_on_through_the_passes_of_a_stage(monkeypatch, capsys):
    monkeypatch.setattr(progress.Reporter, "heartbeat", -1)
    with progress.reporting("json"), progress.stage("Fitting"):
        for tasks in (3, 2, 4):
            list(progress.counting(range(tasks), tasks))
    lines = map(json.loads, capsys.readouterr().err.splitlines())
    assert [line["done"] for line in lines if "done" in line] == list(range(1, 10))


def test_usage_adds_up_processes_once_and_memory_by_host():
    driver = Usage("a", 1, None, 5.0, 100)
    after = [driver, driver, Usage("a", 2, "H100", 7.0, 30), Usage("b", 1, "A100", 1.0, 120)]
    assert usage_record([driver._replace(cpu_seconds=2.0)], after) == {
        "hosts": ["a", "b"],
        "gpus": ["A100", "H100"],
        "peak_memory_bytes": 130,
        "cpu_seconds": 11.0,
    }
