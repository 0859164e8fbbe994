import re
import subprocess
from pathlib import Path

import psutil
import pytest
from helpers import labels, read_json, refused, run, wait_for, words
from pandas.testing import assert_frame_equal

from gpujobs.cli import main
from gpujobs.compute.settings import ComputeSettings
from gpujobs.resources import SCRIPTS
from gpujobs.workflow.sizing import Needs, advice
from gpujobs.workflow.slurm import Site


@pytest.fixture(autouse=True)
def in_a_folder_with_an_awkward_name(tmp_path, monkeypatch):
    (tmp_path / "it's $here").mkdir()
    monkeypatch.chdir(tmp_path / "it's $here")


def test_the_script_passes_every_argument_as_text(table, tmp_path, capsys):
    echo = tmp_path / "my python"
    echo.write_text("#!/bin/bash\nprintf '%s\\0' \"$@\"; exit 7\n")
    echo.chmod(0o700)
    output = "output=a b'; touch $(touch x) `touch y`\n#SBATCH --mem=1"
    run(
        "submit",
        "site=gpu_node",
        f"site.python={echo}",
        "dry_run=true",
        "--",
        "cluster",
        f"input={table}",
        output,
    )
    done = subprocess.run(["bash"], input=capsys.readouterr().out, text=True, capture_output=True)
    assert done.stdout.split("\0")[:-1] == [
        "-m",
        "gpujobs",
        "cluster",
        "compute=cuda",
        f"input={table}",
        output,
    ]
    assert done.returncode == 7 and not list(Path().iterdir())


def test_site_keys_become_directives(capsys):
    run(
        "submit",
        "site=gpu_cluster",
        "site.account=grid",
        "site.modules=[cuda/12]",
        "site.time=1:00:00",
        "dry_run=true",
        "--",
        "demo",
    )
    gpu, cpu = capsys.readouterr().out.split("#SBATCH hetjob")
    assert "--gres=gpu:4" in gpu and "--gres" not in cpu and "--mem" not in gpu + cpu
    assert "--account=grid" in cpu and "--time=1:00:00" in gpu and "module load cuda/12" in cpu


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("-- cluster input=nowhere", "does not exist"),
        ("-- demo kk=3", "no key kk"),
        ("-- demo k=many", "5..20"),
        ("-- demo compute=cuda", "site.gpu_nodes"),
        ("site.account=a;b -- demo", "site.account"),
        ("site=nowhere -- demo", "gpu_node"),
        ("", "needs a job"),
    ],
)
def test_a_bad_job_never_queues(line, cause, capsys):
    assert cause in refused(capsys, "submit", *line.split())


def test_each_half_of_a_site_gets_its_own_request(capsys):
    site = "site=gpu_cluster site.cores=16 site.cpu_cores=64 site.memory=200G site.cpu_memory=90G"
    flags = [
        "site.options=['--qos=long','--constraint=a100']",
        "site.gpu_options=[--exclusive]",
        "site.cpu_options=['--constraint=milan']",
    ]
    run("submit", *site.split(), *flags, "dry_run=true", "--", "demo")
    gpu, cpu = (
        set(re.findall(r"#SBATCH (\S+)", half)) for half in capsys.readouterr().out.split("#SBATCH hetjob")
    )
    assert {"--qos=long", "--constraint=a100", "--exclusive", "--cpus-per-task=16", "--mem=200G"} <= gpu
    assert {"--qos=long", "--constraint=milan", "--cpus-per-task=64", "--mem=90G"} <= cpu
    assert not {"--constraint=a100", "--exclusive"} & cpu and "--constraint=milan" not in gpu


def test_submit_says_what_the_job_needs(table, capsys):
    run("submit", "site=gpu_node", "dry_run=true", "--", "cluster", f"input={table}", "level=customer")
    said = capsys.readouterr()
    assert (
        "480 days as about 12 rows of 24 slots" in said.err
        and "Warning" not in said.err
        and "The job holds" not in said.out
    )
    nation = Needs(10_950_000_000, 10_950_000_000, 48)
    lines = advice(nation, Site(gpu_nodes=4, gpus=4, memory="500G"), ComputeSettings())
    assert "4.2 TB on GPUs and 438.0 GB on their hosts" in lines[0] and "takes 106 of 80GB" in lines[0]
    assert "too few GPUs, so 3.6 TB" in lines[1] and "read from disk" in lines[2]
    assert len(advice(nation, Site(gpu_nodes=27, gpus=4, memory="500G"), ComputeSettings())) == 1


def submit(site, job="cluster", wait=True, **keys):
    return main(["submit", *site.split(), "site.cores=1", f"wait={wait}", "--", *words(job, **keys)])


def log():
    return "".join(file.read_text() for file in Path().glob("*.log"))


def leftovers():
    here = str(Path.cwd())
    return [
        p
        for p in psutil.process_iter(["cwd", "name"])
        if p.info["cwd"] == here and p.pid != psutil.Process().pid
    ]


TWO_NODES = "site.cpu_nodes=2 site.cpu_partition=all"
MIXED = "site=gpu_cluster site.gpu_nodes=1 site.gpus=2"


@pytest.mark.slurm
@pytest.mark.parametrize(
    ("site", "device"),
    [
        ("site=cpu", "1 CPU thread"),
        (TWO_NODES + " site.interface=lo", "2 CPU workers"),
        ("site=gpu_node site.gpus=2", "2 GPU workers"),
        (MIXED + " site.interface=lo", "2 GPU workers and 1 CPU worker"),
    ],
)
def test_slurm_gives_the_local_result(standins, table, tmp_path, site, device):
    assert submit(site, input=table, k=3, output="a b") == 0, log()
    assert device in read_json(Path("a b"), "run.json")["device"]
    assert_frame_equal(
        labels(Path("a b")),
        labels(run("cluster", input=table, k=3, output=tmp_path / "local", compute="cpu")),
    )
    assert not list(Path().glob(".gpujobs-*")) and not leftovers()
    assert "Traceback" not in log()
    if "GPU workers and" in device:
        assert {event["nccl"] for event in standins()} == {"=lo"}


@pytest.mark.slurm
def test_the_jobs_status_is_the_batchs(table):
    assert submit(TWO_NODES, input=table, k=999, output="out") == 2
    assert "distinct rows" in log() and not leftovers()


@pytest.mark.slurm
def test_the_scripts_work_by_themselves(table, monkeypatch):
    monkeypatch.setenv("GPUJOBS_PYTHON", psutil.Process().cmdline()[0])
    flags = ["--wait", "--partition=all", "--cpus-per-task=1"]
    subprocess.run(
        ["sbatch", *flags, SCRIPTS / "cpu-only.sbatch", *words("cluster", input=table, output="out")],
        check=True,
    )
    assert read_json(Path("out"))["k"] == 8


@pytest.mark.slurm
def test_a_requeued_job_resumes(tmp_path, capsys):
    keys = {"input": run("synth", output=tmp_path / "store", meters=300), "k": "8..24"}
    assert submit(TWO_NODES, wait=False, output="out", **keys) == 0
    job = re.search(r"Job (\d+)", capsys.readouterr().out)[1]
    wait_for(lambda: len(list(Path().glob(".out.unfinished/scratch/checkpoints-*/*"))) > 5)
    secrets = next(Path().glob(".gpujobs-*"))
    assert secrets.stat().st_mode & 0o777 == 0o700 and "tls://" in (secrets / "invitation.json").read_text()
    subprocess.run(["scontrol", "requeue", job], check=True)
    wait_for(Path("out").exists, 400)
    assert read_json(Path("out"), "run.json")["checkpoints_reused"] >= 5
    assert_frame_equal(labels(Path("out")), labels(run("cluster", output=tmp_path / "local", **keys)))
