"""A site's description, the batch script that follows from it, and the call to sbatch."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from gpujobs import progress
from gpujobs.errors import InputError, RunError, check_count
from gpujobs.options import option, settings
from gpujobs.resources import SCRIPTS

SBATCH_SECONDS = 120


@settings
class Site:
    gpu_nodes: int = option(0, "nodes with GPUs")
    cpu_nodes: int = option(0, "nodes without")
    gpu_partition: str | None = option(None, "of the GPU nodes; null is SLURM's default")
    cpu_partition: str | None = option(None, "of the CPU nodes; null is SLURM's default")
    account: str | None = option(None, "the account to charge")
    time: str = option("04:00:00", "the time limit")
    gpus: int = option(1, "GPUs a GPU node")
    gpu_type: str | None = option(None, "such as a100")
    cores: int = option(8, "cores a node")
    memory: str | None = option(
        None, "memory a node, such as 64G; null leaves out --mem, which some sites refuse"
    )
    modules: list[str] = option([], "for module load")
    interface: str | None = option(None, "for traffic between nodes, such as ib0; null is the host name's")
    scratch: str | None = option(None, "a fast local folder to spill to; null is TMPDIR")
    python: str | None = option(None, "on the nodes; null is the one that submits")
    options: list[str] = option([], "more sbatch flags, such as --qos=long")


def check_site(site: Site) -> None:
    """Refuse a site with no nodes, or with text that SLURM would misread."""
    for name, least in (("gpu_nodes", 0), ("cpu_nodes", 0), ("gpus", 1), ("cores", 1)):
        check_count(f"site.{name}", getattr(site, name), least)
    if not site.gpu_nodes + site.cpu_nodes:
        raise InputError("The site asks for no nodes. Set site.cpu_nodes or site.gpu_nodes.")
    # SLURM reads these itself, and its quoting is not the shell's.
    words = [
        (name, getattr(site, name))
        for name in ("gpu_partition", "cpu_partition", "account", "time", "memory", "gpu_type")
    ]
    for name, value in words + [("options", flag) for flag in site.options]:
        if value is not None and not re.fullmatch(r"[\w.,:=@/+%&|-]+", value):
            raise InputError(f"site.{name}={value!r} has a space or a character that SLURM does not take.")


def _request(site: Site, nodes: int, partition: str | None, gres: str | None) -> list[str]:
    asked = {"partition": partition, "account": site.account, "time": site.time, "nodes": nodes}
    asked |= {"ntasks-per-node": 1, "cpus-per-task": site.cores, "gres": gres, "mem": site.memory}
    return [*(f"--{flag}={value}" for flag, value in asked.items() if value is not None), *site.options]


def batch_script(site: Site, words: list[str]) -> str:
    """Give the script that asks for the site's nodes, and runs these words on them."""
    gres = ":".join(str(part) for part in ("gpu", site.gpu_type, site.gpus) if part)
    groups = [(site.gpu_nodes, site.gpu_partition, gres), (site.cpu_nodes, site.cpu_partition, None)]
    first, *second = (_request(site, *group) for group in groups if group[0])
    flags = [f"--job-name=gpujobs-{words[0]}", "--output=gpujobs-%j.log", "--open-mode=append", "--requeue"]
    flags += first + [flag for group in second for flag in ("hetjob", *group)]
    variables = {
        "GPUJOBS_PYTHON": site.python or sys.executable,
        "GPUJOBS_INTERFACE": site.interface,
        "DASK_TEMPORARY_DIRECTORY": site.scratch,
    }
    name = (
        "cpu-only"
        if not site.gpu_nodes
        else "gpu-node"
        if site.gpu_nodes + site.cpu_nodes == 1
        else "gpu-cluster"
    )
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
    command = ["sbatch", "--parsable", *["--wait"] * wait]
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
