import datetime
import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import process, profile_frame, read_json, refused, run, saved, words

from gpujobs.cli.command import main


@pytest.mark.parametrize("energy", ["spot.csv", "{table: spot.csv, times: 2}"])
def test_a_sweep_keeps_no_bills_from_before_an_edit_of_their_prices(energy, table, tmp_path, out, capsys):
    (tmp_path / "tariff.yaml").write_text(f"energy: {energy}\nexport: [{{price: 0.05}}]\n", "utf-8")
    keys = {"input": table, "tariff": tmp_path / "tariff.yaml", "output": out, "seed": "0,1"}
    (tmp_path / "spot.csv").write_text("price\n0.2\n", "utf-8")
    for word in ("done", "kept"):
        run("bills", "-m", **keys)
        assert capsys.readouterr().out.splitlines()[-1].split()[1] == word
    (tmp_path / "spot.csv").write_text("price\n0.3\n", "utf-8")
    assert "holds a finished run" in refused(capsys, "bills", "-m", **keys)


def test_a_sweep_goes_on_after_a_failure_and_then_resumes_and_grows(table, out, capsys):
    assert main(words("cluster", "-m", input=table, output=out, k="2,0,3")) == 2
    assert [line.split()[:2] for line in capsys.readouterr().out.splitlines()[-3:]] == [
        ["k=2", "done"],
        ["k=0", "failed"],
        ["k=3", "done"],
    ]
    before = (out / "k=2/run.json").stat().st_mtime_ns
    run("cluster", "-m", input=table, output=out, k="2,3,4", compute="numpy")
    assert [line.split()[1] for line in capsys.readouterr().out.splitlines()[-3:]] == ["kept", "kept", "done"]
    assert (out / "k=2/run.json").stat().st_mtime_ns == before
    saved(profile_frame(seed=1), table)
    assert "holds a finished run" in refused(capsys, "cluster", "-m", input=table, output=out, k="2,3")


def test_folders_are_interpolated_and_hydras_own_keys_name_them(table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run("cluster", "-m", input=table, k="2,3", output="runs/k${k}_${now:%Y}")
    assert sorted(os.listdir("runs")) == [f"k{k}_{datetime.date.today().year}" for k in (2, 3)]
    run("cluster", input=table, k=2, hydra__run__dir="one/${method}")
    run(
        "cluster",
        "-m",
        input=table,
        k="2,3",
        hydra__sweep__dir="many",
        hydra__sweep__subdir="n${hydra.job.num}",
    )
    assert [read_json(Path(name))["k"] for name in ("one/kmeans", "many/n0", "many/n1")] == [2, 2, 3]
    assert "one of them" in refused(capsys, "cluster", input=table, output="a", hydra__run__dir="b")


def test_info():
    for flags in (["--info"], ["--info", "defaults"], ["--info", "k=3"]):
        assert "cluster_schema" in process("cluster", *flags).stdout


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("gpujobs se", "segment "),
        ("gpujobs price rh", "rho="),
        ("gpujobs compare study=mv", "mv_characterisation "),
    ],
)
@pytest.mark.posix
def test_completion_in_bash(line, expected):
    script = (
        'eval "$(gpujobs -sc install=bash)"; COMP_LINE=$1; COMP_POINT=${#1}; _gpujobs; echo "${COMPREPLY[@]}"'
    )
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    assert (
        subprocess.check_output(["bash", "-c", script, "-", line], env=os.environ | {"PATH": path}, text=True)
        == expected + "\n"
    )


@pytest.mark.parametrize(
    "launcher",
    [
        pytest.param(["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"], marks=pytest.mark.slow),
        pytest.param(
            ["hydra/launcher=submitit_slurm", "hydra.launcher.partition=cpu"], marks=pytest.mark.slurm
        ),
    ],
    ids=["joblib", "submitit"],
)
def test_launchers_run_the_jobs_and_report_a_failure(launcher, table, out):
    done = process("cluster", "-m", *launcher, input=table, output=out, k="0,2,3")
    assert done.returncode == 2 and "k=0  failed" in done.stdout, done.stderr
    assert [read_json(out / f"k={k}")["k"] for k in (2, 3)] == [2, 3]
