import json
import os
import re
import shlex
import subprocess
from pathlib import Path

import psutil
import pytest
from helpers import labels, read_json, refused, run, wait_for, words
from pandas.testing import assert_frame_equal

from gpujobs.cli import main
from gpujobs.compute.engines.devices import Work
from gpujobs.compute.settings import ComputeSettings
from gpujobs.jobs import JOBS, settings_class
from gpujobs.jobs.submit.advice import advice
from gpujobs.jobs.submit.script import log_path
from gpujobs.jobs.submit.slurm import Site
from gpujobs.options import keys_of
from gpujobs.resources import SCRIPTS
from gpujobs.workflow.sizing import Needs, Scan, Size


@pytest.fixture(autouse=True)
def in_a_folder_with_an_awkward_name(tmp_path, monkeypatch):
    (tmp_path / "it's $here").mkdir()
    monkeypatch.chdir(tmp_path / "it's $here")


@pytest.mark.posix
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
    assert "--gres=gpu:4" in gpu and "--gres" not in cpu and "--mem=" not in gpu + cpu
    assert "--cpus-per-task=32" in gpu and "--mem-per-cpu=2G" in gpu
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
        ("after= -- demo", "must be job ids"),
        ("after=7 -- cluster input=later k=many output=a", "5..20"),
        ("site.options=--qos=long -- demo", "takes a list"),
        ("site.options=[--qos,long] -- demo", "no flag"),
        ("site.options=[--array=1-2] -- demo", "one output"),
        ("site.options=[--array=1-2] -- demo output=a${oc.env:SLURM_ARRAY_JOB_ID}", "one output"),
        ("-- demo output=a${oc.env:SLURM_ARRAY_TASK_ID}", "is no array"),
        ("site.partition=a -- demo", "site.cpu_partition or site.gpu_partition"),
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
    run("submit", "site=cpu", "dry_run=true", "--", "cluster", f"input={table}", "level=customer")
    said = capsys.readouterr()
    assert "Projection for 480 days of 24 slots, fitting 12 rows" in said.err
    assert "Warning" not in said.err
    assert "Projection" not in said.out


def test_a_nations_year_fits_one_node_and_smaller_sites_are_warned():
    days = 10_950_000_000
    nation = Needs(Size(days, 48), Work(), 0, 500_000).plus(Scan(1e-6, 30), heavy_seconds=570)

    def lines(needs=nation, **site):
        return advice(
            needs, Site(**{"cpu_nodes": 1, "cores": 64, "memory": "128G"} | site), ComputeSettings()
        )

    (line,) = lines()
    assert "about 3 min on the site's 64 cores" in line
    assert "328.5 GB of scratch" in line
    assert "site.time=5 " in lines(time="5")[1]
    assert len(lines(time="0-1")) == len(lines(time="6:01")) == len(lines(time="infinite")) == 1
    assert "less memory" in lines(memory="16G")[1]
    assert "less memory" in lines(memory=None, core_memory="200M")[1]
    assert "GPUs do not speed up" in lines(gpu_nodes=1)[1]
    whole = nation._replace(fitted_rows=days, work=Work(1, 2))
    assert "need 53 GPUs of 80GB" in lines(whole, gpu_nodes=1)[-1]


def test_the_gpu_cluster_asks_for_cores_and_memory_for_its_gpus(capsys):
    run("submit", "site=gpu_cluster", "dry_run=true", "--", "demo")
    gpu_half = capsys.readouterr().out.split("#SBATCH hetjob")[0].split()
    assert {"--gres=gpu:4", "--cpus-per-task=32", "--mem-per-cpu=2G"} <= set(gpu_half)


def script_of(capsys, *line):
    capsys.readouterr()
    run("submit", "dry_run=true", *line)
    return capsys.readouterr()


def started(script, **variables):
    """Run a batch script as SLURM would on one node."""
    slurm = {"SLURM_JOB_ID": "7", "SLURM_JOB_NUM_NODES": "1", "SLURM_CPUS_PER_TASK": "1"}
    return subprocess.run(
        ["bash"], input=script, text=True, capture_output=True, env=os.environ | slurm | variables, timeout=60
    )


@pytest.mark.parametrize("job", sorted(set(JOBS) - {"submit"}))
def test_every_job_is_projected_before_its_inputs_exist(job, capsys):
    names = {key.name for key in keys_of(settings_class(job))}
    keys = [f"{key}=later-{key}" for key in ("input", "model", "output") if key in names]
    keys += {"price": ["prices=p"], "weather": ["temperature=t"], "bills": ["tariff=t.yaml"]}.get(job, [])
    keys += ["customers=c"] * (job in ("feeder", "classify", "archetypes"))
    said = script_of(capsys, "after=11:12", "--", job, *keys)
    assert "#SBATCH --dependency=afterok:11:12" in said.out
    assert re.search(r"Projection.*: about \d", said.err)
    assert "Warning" not in said.err


@pytest.mark.parametrize(
    ("line", "warns"),
    [
        ("site=gpu_node -- ingest", True),
        ("site=gpu_node -- cluster level=customer pairwise_rows=100", True),
        ("site=gpu_node -- compare compute=cpu", True),
        ("site.options=[--gres=gpu:1] -- compare", True),
        ("site=gpu_node -- compare study=archetypes", False),
    ],
)
def test_gpus_that_would_be_idle_give_a_warning(line, warns, capsys):
    said = script_of(capsys, "after=1", *line.split(), "input=later", "output=out")
    assert ("Warning" in said.err and "GPUs" in said.err) == warns


@pytest.mark.posix
def test_setup_lines_run_in_order_and_a_failing_one_stops_the_job(capsys):
    Path("site").mkdir()
    setup = '- export A=${OMP_NUM_THREADS:-unset}\n- cd / && echo $A\n- test -n "$GO"\n'
    Path("site/ours.yaml").write_text(f"cpu_nodes: 1\npython: echo\nsetup:\n{setup}", "utf-8")
    script = script_of(capsys, "--config-dir", ".", "site=ours", "log=json", "--", "synth", "output=a").out
    stopped = started(script, OMP_NUM_THREADS="1")
    assert (stopped.returncode, stopped.stdout) == (1, "unset\n")
    assert "line 3 of site.setup" in json.loads(stopped.stderr)["message"]
    assert "-m gpujobs synth" in started(script, GO="1").stdout


def own_site(text):
    Path("site").mkdir()
    Path("site/ours.yaml").write_text(f"cpu_nodes: 1\n{text}", "utf-8")
    return "--config-dir", ".", "site=ours", "--", "demo"


@pytest.mark.posix
def test_a_site_file_may_give_one_text_or_nothing_for_a_list(capsys):
    site = "python: 'true'\nmodules:\noptions: --qos=long\nsetup: |\n  A=${B:-a}\n  echo $A: b\n"
    script = script_of(capsys, *own_site(site)).out
    assert "#SBATCH --qos=long\n" in script
    done = started(script)
    assert (done.returncode, done.stdout) == (0, "a: b\n")


@pytest.mark.parametrize(
    "site", ["setup:\n- echo started: now", "setup:\n- [ -f a ]", "options:\n  qos: long"]
)
def test_a_line_that_yaml_does_not_read_as_text_is_named(site, capsys):
    assert "list of texts, and line 3" in refused(capsys, "submit", *own_site(site))


@pytest.mark.posix
def test_the_node_fills_in_variables_in_the_sites_paths_and_runs_nothing_there(tmp_path, capsys):
    (tmp_path / "python").write_text('#!/bin/bash\necho "$DASK_TEMPORARY_DIRECTORY"\n', "utf-8")
    (tmp_path / "python").chmod(0o700)
    site = "account: grid\npython: ~/python\nscratch: $FAST/${SLURM_JOB_ID}/${site.account} $(id)'\n"
    script = script_of(capsys, *own_site(site)).out
    assert started(script, HOME=str(tmp_path), FAST="/a b").stdout == "/a b/7/grid $(id)'\n"
    unset = started(script, HOME=str(tmp_path))
    assert unset.returncode != 0
    assert "FAST" in unset.stderr


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        ("", "gpujobs-7.log"),
        ("--array=1-2", "gpujobs-7_*.log"),
        ("--output=logs/%x-%j.out,--job-name=night", "logs/night-7.out"),
        ("--array=1-2,-o%j.out", "*.out"),
    ],
)
def test_the_log_is_named_as_the_sites_flags_say(flags, name, capsys):
    said = script_of(capsys, f"site.options=[{flags}]", "--", "demo", "output=a${oc.env:SLURM_JOB_ID}")
    assert log_path(said.out, "7") == Path(name).absolute()


def test_the_projection_says_what_it_does_not_count(capsys):
    said = script_of(capsys, "site.gpus=2", "site.options=[--mem=1G]", "--", "demo").err
    assert "--mem, so set site.memory" in said
    assert "site.gpu_nodes is 0" in said


def test_help_after_the_dashes_is_the_queued_jobs(capsys):
    assert main(["submit", "--", "cluster", "--help"]) == 0
    assert capsys.readouterr().out.startswith("gpujobs cluster")


@pytest.mark.posix
def test_a_container_sees_the_inputs_and_the_gpus(table, tmp_path, capsys):
    (tmp_path / "apptainer").write_text('#!/bin/bash\nprintf "%s\\n" "$APPTAINER_BIND" "$@"\n', "utf-8")
    (tmp_path / "apptainer").chmod(0o700)
    job = words("compare", input=table, output="out")
    script = script_of(capsys, "site=gpu_node", "site.container=my image.sif", "--", *job).out
    seen = started(script, PATH=f"{tmp_path}:{os.environ['PATH']}").stdout.splitlines()
    assert seen[:5] == [str(tmp_path), "exec", "--nv", str(Path("my image.sif").absolute()), "python3"]


def test_each_task_of_an_array_gets_its_own_keys(table, capsys):
    job = words("cluster", input=table, k="${oc.env:SLURM_ARRAY_TASK_ID}", output="k${k}")
    script = script_of(capsys, "site.options=[--array=2,4-6:2%2]", "--", *job).out
    assert "#SBATCH --array=2,4-6:2%2\n" in script
    cases = dict(re.findall(r"(\d+)\) set -- (.*) ;;", script))
    assert {task: shlex.split(line)[-1] for task, line in cases.items()} == {n: f"output=k{n}" for n in "246"}


def submit(site, job="cluster", wait=True, **keys):
    return main(["submit", *site.split(), "site.cores=1", f"wait={wait}", "--", *words(job, **keys)])


def log():
    return "".join(file.read_text("utf-8") for file in Path().glob("*.log"))


def leftovers():
    here = str(Path.cwd())
    return [
        p
        for p in psutil.process_iter(["cwd", "name"])
        if p.info["cwd"] == here and p.pid != psutil.Process().pid
    ]


ON_GPU_WORKERS = [pytest.mark.host_device, pytest.mark.rapids]
TWO_NODES = "site.cpu_nodes=2 site.cpu_partition=all"
MIXED = "site=gpu_cluster site.gpus=1"


@pytest.mark.slurm
@pytest.mark.parametrize(
    ("site", "device"),
    [
        (TWO_NODES + " site.interface=lo", "2 CPU workers"),
        pytest.param("site=gpu_node site.gpus=2", "2 GPU workers", marks=ON_GPU_WORKERS),
        pytest.param(MIXED + " site.interface=lo", "2 GPU workers and 1 CPU", marks=ON_GPU_WORKERS),
    ],
)
def test_slurm_gives_the_local_result(table, tmp_path, site, device, request):
    events = request.getfixturevalue("host_device") if "GPU" in device else None
    assert submit(site, input=table, k=3, output="a b") == 0, log()
    record = read_json(Path("a b"), "run.json")
    assert device in record["device"]
    assert len(record["gpus"]) == (2 if "GPU" in device else 0)
    assert_frame_equal(
        labels(Path("a b")),
        labels(run("cluster", input=table, k=3, output=tmp_path / "local", compute="cpu")),
    )
    assert not list(Path().glob(".gpujobs-*")) and not leftovers()
    assert "Traceback" not in log()
    if "GPU workers and" in device:
        assert {event["nccl"] for event in events()} == {"=lo"}


@pytest.mark.slurm
@pytest.mark.parametrize(
    "hosts", [["cpu1", "gpu1", "gpu2"], ["cpu1", "cpu2", "gpu1"]], ids=["more_gpu_nodes", "more_cpu_nodes"]
)
def test_unequal_halves_start_every_worker_from_inside_another_allocation(table, hosts, monkeypatch):
    notebook = {"MEM_PER_NODE": "500", "NTASKS": "1", "CPU_BIND": "mask_cpu:0x100", "JOB_ID": "99"}
    for name, value in notebook.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    gpu_nodes = sum(host.startswith("gpu") for host in hosts)
    site = f"{MIXED} site.gpu_nodes={gpu_nodes} site.cpu_nodes={3 - gpu_nodes} site.core_memory=null"
    assert submit(site, input=table, k=3, output="out", compute="dask", log="json") == 0, log()
    record = read_json(Path("out"), "run.json")
    assert "3 CPU workers" in record["device"]
    assert [host[:3] for host in record["hosts"]] == [host[:3] for host in hosts]
    assert {json.loads(line)["job_id"] for line in log().splitlines()} == {record["slurm"]["job_id"]}
    assert not leftovers()


@pytest.mark.slurm
def test_a_failing_srun_ends_the_job_with_its_message(table):
    broken = "site.setup=[SLURM_CPUS_PER_TASK=64]"  # more than the job has
    assert submit(f"{TWO_NODES} site.time=2 {broken}", input=table, k=3, output="out") == 1
    assert "srun: error" in log()
    assert "srun failed" in log()
    assert not leftovers()


@pytest.mark.slurm
def test_a_chain_waits_for_its_inputs_and_a_failure_cancels_the_rest(table, capsys):
    def queued(site, job, **keys):
        assert submit(f"parsable=true {site}", job, wait=False, **keys) == 0
        return capsys.readouterr().out.strip()

    ingest = queued("site.options=[--hold]", "ingest", input=table, output="store")
    array = {"input": "store", "k": "${oc.env:SLURM_ARRAY_TASK_ID}", "output": "k${k}"}
    cluster = queued(f"after={ingest} site.options=[--array=2,3]", "cluster", **array)
    assign = queued(f"after={cluster}", "assign", input="store", model="k3", output="labels")
    failing = queued(f"after={ingest} site.python=false", "synth", output="never")
    queued(f"after={failing}:{assign}", "cluster", input="never", output="nor")
    subprocess.run(["scontrol", "release", ingest], check=True)
    wait_for(lambda: not subprocess.check_output(["squeue", "--noheader"]), 400)
    assert read_json(Path("k2"))["k"] == 2, log()
    assert labels(Path("labels")).cluster.equals(labels(Path("k3")).cluster)
    assert len(list(Path().glob("*.log"))) == 5  # the last job never started


@pytest.mark.slurm
def test_waiting_for_a_job_that_never_starts_fails(capsys):
    assert submit("parsable=true site.python=false", "synth", wait=False, output="never") == 0
    failing = capsys.readouterr().out.strip()
    assert submit(f"after={failing}", input="never", output="nor") == 1
    assert "CANCELLED" in capsys.readouterr().err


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
    assert secrets.stat().st_mode & 0o777 == 0o700 and "tls://" in (secrets / "invitation.json").read_text(
        "utf-8"
    )
    subprocess.run(["scontrol", "requeue", job], check=True)
    wait_for(Path("out").exists, 400)
    record = read_json(Path("out"), "run.json")
    assert record["checkpoints_reused"] >= 5
    assert record["slurm"]["attempt"] == 2
    assert not secrets.exists()
    assert_frame_equal(labels(Path("out")), labels(run("cluster", output=tmp_path / "local", **keys)))
