"""A site's description, the batch script that follows from it, and the call to sbatch."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from gpujobs import progress
from gpujobs.errors import InputError, RunError, check_count
from gpujobs.options import option, settings
from gpujobs.resources import SCRIPTS

SBATCH_SECONDS = 120
GPU_FLAG = re.compile(
    r"--(gres|[\w-]*gpu|constraint=.*\b([ahvlbpt]\d{1,3}|g[hb]\d00|rtx\w*|\w*gpu\w*)\b)", re.IGNORECASE
)


@settings
class Site:
    gpu_nodes: int = option(0, "nodes with GPUs")
    cpu_nodes: int = option(0, "nodes without GPUs")
    gpu_partition: str | None = option(None, "the partition of the GPU nodes; null is SLURM's default")
    cpu_partition: str | None = option(None, "the partition of the CPU nodes; null is SLURM's default")
    account: str | None = option(None, "the account to charge")
    time: str = option("04:00:00", "the time limit")
    gpus: int = option(1, "GPUs per GPU node")
    gpu_type: str | None = option(None, "the type of GPU, such as a100")
    cores: int = option(8, "cores per node")
    memory: str | None = option(
        None, "memory per node, such as 64G; null leaves out --mem, which some sites refuse"
    )
    core_memory: str | None = option(None, "memory per core, such as 4G, for nodes without a memory key")
    gpu_cores: int | None = option(None, "cores per GPU node; null is site.cores")
    cpu_cores: int | None = option(None, "cores per CPU node; null is site.cores")
    gpu_memory: str | None = option(None, "host memory per GPU node; null is site.memory")
    cpu_memory: str | None = option(None, "memory per CPU node; null is site.memory")
    gpu_size: str = option("80GB", "memory of one GPU, for the estimate of what a job needs")
    modules: list[str] = option([], "environment modules to load")
    interface: str | None = option(
        None, "the network interface between nodes, such as ib0; null is the host name's"
    )
    scratch: str | None = option(None, "a fast local folder to spill to; null is TMPDIR")
    python: str | None = option(None, "the Python on the nodes; null is the one that submits")
    options: list[str] = option([], "more sbatch flags for all nodes, such as --qos=long")
    gpu_options: list[str] = option([], "more sbatch flags for the GPU nodes, such as --constraint=a100")
    cpu_options: list[str] = option([], "more sbatch flags for the CPU nodes")


def check_site(site: Site) -> None:
    """Refuse a site with no nodes, or with text that SLURM would misread."""
    for name, least in (
        ("gpu_nodes", 0),
        ("cpu_nodes", 0),
        ("gpus", 1),
        ("cores", 1),
        ("gpu_cores", 1),
        ("cpu_cores", 1),
    ):
        if getattr(site, name) is not None:
            check_count(f"site.{name}", getattr(site, name), least)
    if not re.fullmatch(r"[1-9]\d*(\.\d+)? ?Gi?B", site.gpu_size):
        raise InputError(f"site.gpu_size={site.gpu_size} is not a size. Write it as 80GB.")
    if not site.gpu_nodes + site.cpu_nodes:
        raise InputError("The site asks for no nodes. Set site.cpu_nodes or site.gpu_nodes.")
    # SLURM reads these itself, and its quoting is not the shell's.
    words = [
        (name, getattr(site, name))
        for name in (
            "gpu_partition",
            "cpu_partition",
            "account",
            "time",
            "memory",
            "core_memory",
            "gpu_memory",
            "cpu_memory",
            "gpu_type",
        )
    ]
    words += [(key, flag) for key in ("options", "gpu_options", "cpu_options") for flag in getattr(site, key)]
    for name, value in words:
        if value is not None and not re.fullmatch(r"[\w.,:=@/+%&|-]+", value):
            raise InputError(f"site.{name}={value!r} has a space or a character that SLURM does not take.")


class Nodes(NamedTuple):
    """One half of a site: its GPU nodes or its CPU nodes."""

    nodes: int
    partition: str | None
    cores: int
    memory: str | None
    options: list[str]
    gres: str | None = None


def halves(site: Site) -> list[Nodes]:
    """List the kinds of node that the site asks for, the GPU nodes first."""
    gres = ":".join(str(part) for part in ("gpu", site.gpu_type, site.gpus) if part)
    # A flag about GPUs would keep the CPU half waiting for good.
    for_any = [flag for flag in site.options if not (site.gpu_nodes and GPU_FLAG.match(flag))]
    both = [
        Nodes(
            site.gpu_nodes,
            site.gpu_partition,
            site.gpu_cores or site.cores,
            site.gpu_memory or site.memory,
            site.options + site.gpu_options,
            gres,
        ),
        Nodes(
            site.cpu_nodes,
            site.cpu_partition,
            site.cpu_cores or site.cores,
            site.cpu_memory or site.memory,
            for_any + site.cpu_options,
        ),
    ]
    return [half for half in both if half.nodes]


def _request(site: Site, half: Nodes) -> list[str]:
    asked = {"partition": half.partition, "account": site.account, "time": site.time, "nodes": half.nodes}
    asked |= {"ntasks-per-node": 1, "cpus-per-task": half.cores, "gres": half.gres, "mem": half.memory}
    if half.memory is None:
        asked["mem-per-cpu"] = site.core_memory
    return [*(f"--{flag}={value}" for flag, value in asked.items() if value is not None), *half.options]


def batch_script(site: Site, words: list[str]) -> str:
    """Return the script that asks for the site's nodes, and runs these words on them."""
    first, *second = (_request(site, half) for half in halves(site))
    flags = [f"--job-name=gpujobs-{words[0]}", "--output=gpujobs-%j.log", "--open-mode=append", "--requeue"]
    flags += first + [flag for group in second for flag in ("hetjob", *group)]
    variables = {
        "GPUJOBS_PYTHON": site.python or sys.executable,
        "GPUJOBS_INTERFACE": site.interface,
        "DASK_TEMPORARY_DIRECTORY": site.scratch,
    }
    if not site.gpu_nodes:
        name = "cpu-only"
    elif site.gpu_nodes + site.cpu_nodes == 1:
        name = "gpu-node"
    else:
        name = "gpu-cluster"
    body = (
        (SCRIPTS / f"{name}.sbatch").read_text(encoding="utf-8").rpartition("#SBATCH")[2].partition("\n")[2]
    )
    lines = [
        "#!/bin/bash",
        *(f"#SBATCH {flag}" for flag in flags),
        "",
        *(f"module load {shlex.quote(module)} || exit 1" for module in site.modules),
        *(f"export {variable}={shlex.quote(value)}" for variable, value in variables.items() if value),
        f"cd {shlex.quote(str(Path.cwd()))} || exit 1",
        f"set -- {shlex.join(words)}",
    ]
    return "\n".join([*lines, body])


def queue(script: str, wait: bool) -> tuple[str, int]:
    """Hand a script to sbatch, and give the job's number and sbatch's status."""
    if shutil.which("sbatch") is None:
        raise InputError(
            "There is no sbatch here. Submit from a login node, or add dry_run=true to see the script."
        )
    command = ["sbatch", "--parsable", *(["--wait"] if wait else [])]
    if wait:
        progress.note("Waiting for the job to end; squeue shows its state.")
    try:
        done = subprocess.run(
            command, input=script, capture_output=True, text=True, timeout=None if wait else SBATCH_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise RunError(
            f"sbatch did not answer in {SBATCH_SECONDS} s. See squeue before you submit again."
        ) from None
    queued = re.search(r"^\d+", done.stdout, re.MULTILINE)
    if queued is None:
        raise InputError(f"SLURM refused the job: {' '.join(done.stderr.split())} Check the site's keys.")
    return queued[0], done.returncode
