"""A site's description, what it asks of SLURM, and the call to sbatch."""

import os
import re
import shutil
import subprocess
from dataclasses import replace
from typing import NamedTuple

from gpujobs import progress
from gpujobs.errors import InputError, RunError, check_count
from gpujobs.options import option, settings

SBATCH_SECONDS = 120
MAX_ARRAY_TASKS = 10_000  # SLURM's own default limit is 1,001
# These describe another allocation, if submit runs inside one. The exceptions say how to reach SLURM.
INHERITED = re.compile(r"(SLURM|SLURMD|SRUN)_(?!CONF|JWT|CLUSTERS)\w+|CUDA_VISIBLE_DEVICES")
# sbatch lets these variables override the script's own flags.
OVERRIDING = {
    "partition": "PARTITION",
    "account": "ACCOUNT",
    "time": "TIMELIMIT",
    "qos": "QOS",
    "constraint": "CONSTRAINT",
    "reservation": "RESERVATION",
    "gres": "GRES|GPUS.*",
    "mem": "MEM_PER_.*",
    "mem-per-cpu": "MEM_PER_.*",
    "array": "ARRAY_INX",
    "job-name": "JOB_NAME",
    "output": "OUTPUT|ERROR",
    "open-mode": "OPEN_MODE",
    "requeue": "NO_REQUEUE",
}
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
    setup: list[str] = option([], "shell lines to run after the modules, such as source /etc/site.sh")
    container: str | None = option(None, "an Apptainer image to run in, as slurm/gpujobs.def builds")
    interface: str | None = option(
        None, "the network interface between nodes, such as ib0; null is the host name's"
    )
    scratch: str | None = option(None, "a fast local folder to spill to, as /local/$USER; null is TMPDIR")
    python: str | None = option(
        None,
        "the path or name of the nodes' Python; null is the one that submits, or the container's",
    )
    options: list[str] = option([], "more sbatch flags for all nodes, such as --qos=long")
    gpu_options: list[str] = option([], "more sbatch flags for the GPU nodes, such as --constraint=a100")
    cpu_options: list[str] = option([], "more sbatch flags for the CPU nodes")


def _whole_flags(key: str, items: list[str]) -> list[str]:
    """Join a flag again that a list has cut at its commas, as in [--mail-type=END,FAIL]."""
    flags: list[str] = []
    for item in items:
        if item.startswith("-"):
            flags.append(item)
        elif flags and "=" in flags[-1]:
            flags[-1] += f",{item}"
        else:
            raise InputError(f"site.{key} has {item!r}, which is no flag. Write each as --name=value.")
    return flags


def checked_site(site: Site) -> Site:
    """Refuse a site with no nodes, or with text that SLURM would misread."""
    site = replace(
        site,
        options=_whole_flags("options", site.options),
        gpu_options=_whole_flags("gpu_options", site.gpu_options),
        cpu_options=_whole_flags("cpu_options", site.cpu_options),
    )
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
        if value is not None and not re.fullmatch(r"[\w.,:=@/+%&|*?()\[\]-]+", value):
            remedy = " Write each flag as --name=value." if name.endswith("options") else ""
            raise InputError(
                f"site.{name}={value!r} has a space or a character that SLURM does not take.{remedy}"
            )
    return site


def array_tasks(site: Site) -> list[int]:
    """List the task ids of the job array that the site's flags ask for, as in --array=0-8:2,11%4."""
    flags = " ".join(flag for half in halves(site) for flag in half.options)
    asked = re.search(r"(?:^| )(?:--array[= ]|-a ?)([^ %]*)", flags)
    if not asked:
        return []
    tasks: list[int] = []
    for part in asked[1].split(","):
        found = re.fullmatch(r"(\d+)(?:-(\d+)(?::([1-9]\d*))?)?", part)
        ids = range(int(found[1]), int(found[2] or found[1]) + 1, int(found[3] or 1)) if found else ()
        if not ids or len(tasks) + len(ids) > MAX_ARRAY_TASKS:
            raise InputError(
                f"--array={asked[1]} must name 1 to {MAX_ARRAY_TASKS:,} tasks, as in --array=0-9."
            )
        tasks += ids
    return sorted(set(tasks))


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


def request(site: Site, half: Nodes) -> list[str]:
    """Return the sbatch flags for one kind of node."""
    asked = {"partition": half.partition, "account": site.account, "time": site.time, "nodes": half.nodes}
    asked |= {"ntasks": half.nodes, "ntasks-per-node": 1}
    asked |= {"cpus-per-task": half.cores, "gres": half.gres, "mem": half.memory}
    if half.memory is None:
        asked["mem-per-cpu"] = site.core_memory
    return [*(f"--{flag}={value}" for flag, value in asked.items() if value is not None), *half.options]


def _environment(script: str) -> dict[str, str]:
    """Return the environment for sbatch, without what would change the script's request."""
    flags = re.findall(r"^#SBATCH --([\w-]+)", script, re.MULTILINE)
    overriding = f"SBATCH_({'|'.join(OVERRIDING[flag] for flag in flags if flag in OVERRIDING)})"
    return {
        name: value
        for name, value in os.environ.items()
        if not INHERITED.fullmatch(name) and not re.fullmatch(overriding, name)
    }


def _ended_well(number: str, cluster: str | None) -> bool:
    """Ask how a job ended, since sbatch --wait exits with 0 if it was cancelled before it started."""
    command = ["scontrol", *([f"--clusters={cluster}"] if cluster else []), "show", "job", number]
    record = subprocess.run(command, capture_output=True, text=True, errors="replace").stdout
    failed = re.search(r"^ +JobState=(?!COMPLET)(\w+) Reason=(\S+)", record, re.MULTILINE)
    if failed:
        reason = "" if failed[2] == "None" else f" ({failed[2]})"
        progress.announce(f"Job {number} did not finish: its state is {failed[1]}{reason}.")
    return not failed


def queue(script: str, wait: bool) -> tuple[str, int]:
    """Hand a script to sbatch, and give the job's number and, with `wait`, its status."""
    if shutil.which("sbatch") is None:
        raise InputError(
            "There is no sbatch here. Submit from a login node, or add dry_run=true to see the script."
        )
    command = ["sbatch", "--parsable", *(["--wait"] if wait else [])]
    if wait:
        progress.note("Waiting for the job to end; squeue shows its state.")
    try:
        done = subprocess.run(
            command,
            input=script,
            env=_environment(script),
            capture_output=True,
            text=True,
            timeout=None if wait else SBATCH_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise RunError(
            f"sbatch did not answer in {SBATCH_SECONDS} s. See squeue before you submit again."
        ) from None
    queued = re.search(r"^(\d+)(?:;(\S+))?", done.stdout, re.MULTILINE)
    if queued is None:
        reason = " ".join(done.stderr.split()).rstrip(".")
        raise InputError(f"SLURM refused the job: {reason}. Check the site's keys, and any after=.")
    if wait and not done.returncode and not _ended_well(queued[1], queued[2]):
        return queued[1], 1
    return queued[1], done.returncode
