"""Run any job under SLURM: check it, put the site's header on a script from slurm/, and queue that."""

import re
import shlex
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from gpujobs import progress
from gpujobs.errors import InputError, RunError, check_choice, check_count
from gpujobs.jobs.config import CONF, for_each_config
from gpujobs.jobs.schema import JOBS, Site, Submit
from gpujobs.jobs.session import check_common, may_replace, output_path
from gpujobs.storage.output import check_output

SCRIPTS = CONF.parent / "slurm"
SBATCH_SECONDS = 120


def check(config: Submit) -> None:
    site = config.site
    for name, least in (("gpu_nodes", 0), ("cpu_nodes", 0), ("gpus", 1), ("cores", 1)):
        check_count(f"site.{name}", getattr(site, name), least)
    if not site.gpu_nodes + site.cpu_nodes:
        raise InputError("The site asks for no nodes. Set site.cpu_nodes or site.gpu_nodes.")
    # SLURM reads these itself, and its quoting is not the shell's.
    words = [
        (name, getattr(site, name))
        for name in ("gpu_partition", "cpu_partition", "account", "time", "memory", "gpu_type")
    ]
    for name, value in words + [("options", option) for option in site.options]:
        if value is not None and not re.fullmatch(r"[\w.,:=@/+%&|-]+", value):
            raise InputError(f"site.{name}={value!r} has a space or a character that SLURM does not take.")


def _check_job(site: Site, words: list[str]) -> None:
    if not words:
        raise InputError("submit needs a job after --, as in: gpujobs submit site=cpu -- cluster input=...")
    check_choice("job", words[0], [job for job in JOBS if job != "submit"])
    chosen = any(word.startswith("compute=") for word in words)
    several = site.gpu_nodes + site.cpu_nodes > 1

    def check_one(config: Any) -> None:
        import_module(f"gpujobs.jobs.{words[0]}").check(config)
        if hasattr(config, "output"):
            check_common(config)
            check_output(output_path(config), may_replace(config))
        if chosen and config.compute.kind == "cuda" and not site.gpu_nodes:
            raise InputError("compute=cuda needs a site with site.gpu_nodes of 1 or more.")
        if chosen and several and config.compute.kind not in ("dask", "cuda"):
            raise InputError(f"compute={config.compute.kind} would leave nodes idle. Leave compute out.")

    if several and {"-m", "--multirun"} & set(words):
        raise InputError("--multirun runs on one node. Submit each run by itself, or ask for one node.")
    for_each_config(words[0], words[1:], check_one)


def _request(site: Site, nodes: int, partition: str | None, gres: str | None) -> list[str]:
    asked = {"partition": partition, "account": site.account, "time": site.time, "nodes": nodes}
    asked |= {"ntasks-per-node": 1, "cpus-per-task": site.cores, "gres": gres, "mem": site.memory}
    return [*(f"--{flag}={value}" for flag, value in asked.items() if value is not None), *site.options]


def batch_script(site: Site, words: list[str]) -> str:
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


def _queue(script: str, wait: bool) -> int:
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
    saved = Path(f"gpujobs-{queued[0]}.sbatch").absolute()
    print(f"Job {queued[0]}\nScript: {saved}\nLog: {saved.with_suffix('.log')}")
    saved.write_text(script, encoding="utf-8")
    return done.returncode


def run(config: Submit, words: list[str]) -> int:
    """With wait=true, returns the batch's exit status."""
    _check_job(config.site, words)
    script = batch_script(config.site, words)
    if config.dry_run:
        print(script, end="")
        return 0
    with progress.reporting():
        return _queue(script, config.wait)
