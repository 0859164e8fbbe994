"""Run any job under SLURM: check it, put the site's header on a script from slurm/, and queue that."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from gpujobs import progress
from gpujobs.errors import InputError, RunError, check_choice
from gpujobs.jobs import job_module
from gpujobs.jobs.submit.advice import advice
from gpujobs.jobs.submit.projection import projected
from gpujobs.jobs.submit.script import Commands, batch_script, log_path
from gpujobs.jobs.submit.slurm import Site, checked_site, queue
from gpujobs.options import option, settings
from gpujobs.storage.output import check_output
from gpujobs.workflow.context import (
    absent_inputs,
    check_common,
    finished_before,
    input_names,
    may_replace,
    output_path,
)
from gpujobs.workflow.settings import Common, Computing

# SLURM's other variables, such as SLURM_ARRAY_JOB_ID, are the same in every task.
OUTPUT_PER_TASK = re.compile(r"output=.*\$\{oc.env:\s*SLURM_(JOB_?ID|TMPDIR)\b")


@settings
class Submit:
    site: Site = option(
        Site(), "the nodes to ask for; keep your own in DIR/site/NAME.yaml, and add --config-dir DIR"
    )
    dry_run: bool = option(False, "print the batch script, and queue nothing")
    wait: bool = option(False, "wait for the job, and exit with its status")
    after: str | None = option(
        None, "start when these jobs have succeeded, as 101 or 101:102; they may write this job's inputs"
    )
    parsable: bool = option(False, "print only the job's id, for a later after=")
    log: str = option("text", "the form of the queued job's log: text or json")


@dataclass(frozen=True)
class Batch:
    """The job to queue."""

    job: str
    commands: Commands
    runs: list[Computing]  # its settings, once for each run of a sweep and each task of an array
    is_sweep: bool
    chose_compute: bool


@dataclass(frozen=True)
class Submission:
    summary: list[str]
    batch_status: int = 0  # known only with `wait`


def checked(config: Submit) -> Submit:
    """Refuse a site that SLURM could not take."""
    check_choice("log", config.log, progress.LOG_FORMATS)
    config = replace(config, site=checked_site(config.site))
    if config.after is not None and not re.fullmatch(r"\[?\d+(_\d+)?([:, ]+\d+(_\d+)?)*\]?", config.after):
        raise InputError(
            f"after={config.after} must be job ids, as in after=101 or after=101:102. An earlier submit "
            "prints its id with parsable=true, if it succeeds."
        )
    if config.after and _has_dependency(config.site):
        raise InputError("after= and --dependency in site.options both name jobs to wait for. Give one.")
    return config


def _has_dependency(site: Site) -> bool:
    flags = site.options + site.gpu_options + site.cpu_options
    return any(flag.startswith(("--dependency", "-d")) for flag in flags)


def _check_placement(site: Site, batch: Batch) -> None:
    """Refuse a job that does not suit the site's nodes, and runs that would share a folder."""
    several = site.gpu_nodes + site.cpu_nodes > 1
    if several and batch.is_sweep:
        raise InputError("--multirun runs on one node. Submit a job array, or ask for one node.")
    for kind in {config.compute.kind for config in batch.runs if batch.chose_compute}:
        if kind == "cuda" and not site.gpu_nodes:
            raise InputError("compute=cuda needs a site with site.gpu_nodes of 1 or more.")
        if several and kind not in ("dask", "cuda"):
            raise InputError(f"compute={kind} would leave nodes idle. Leave compute out.")
    outputs = [output_path(config) for config in batch.runs if isinstance(config, Common)]
    left_to_nodes = any(OUTPUT_PER_TASK.match(word) for word in next(iter(batch.commands.values())))
    if len(set(outputs)) < len(outputs) and not left_to_nodes:
        raise InputError(
            "Several tasks of the array would write to one output. Put the task's id in its name, as in "
            "'output=runs/${oc.env:SLURM_ARRAY_TASK_ID}'."
        )


def _checked_run(submit: Submit, batch: Batch, config: Computing) -> Computing:
    """Check one run as far as its inputs exist, and announce what it needs."""
    check_choice("log", config.log, progress.LOG_FORMATS)
    absent = []
    if isinstance(config, Common) and (submit.after or _has_dependency(submit.site)):
        absent = absent_inputs(config)
        for key in absent:
            progress.announce(
                f"{key}={input_names(config)[key]} does not exist yet. An earlier job must write it."
            )
    if set(absent) <= {"input"}:  # a job's own checks may open any other input
        config = job_module(batch.job).checked(config)
    if isinstance(config, Common):
        check_common(config, absent)
        is_kept = batch.is_sweep and not absent and finished_before(batch.job, config)
        replaces_its_report = batch.job == "store"
        check_output(output_path(config), may_replace(config) or bool(is_kept) or replaces_its_report)
    needs, caveats = projected(batch.job, config, absent)
    projection, *warnings = advice(needs, submit.site, config.compute, batch.job, absent)
    for line in (" ".join([projection, *caveats]), *warnings):
        progress.announce(line)
    return config


def run(config: Submit, batch: Batch) -> Submission:
    """Check the batch and queue it, or with `dry_run` give its script as the summary."""
    config = checked(config)
    _check_placement(config.site, batch)
    runs = [_checked_run(config, batch, each) for each in batch.runs]
    after = re.findall(r"[\d_]+", config.after or "")
    script = batch_script(config.site, batch.job, batch.commands, runs, after)
    if config.dry_run:
        return Submission([script.removesuffix("\n")])
    is_array = None not in batch.commands or "SBATCH_ARRAY_INX" in os.environ
    if "${oc.env:SLURM_ARRAY_TASK_ID}" in script and not is_array:
        raise InputError(
            "The job's keys use SLURM_ARRAY_TASK_ID, but it is no array. Add 'site.options=[--array=1-4]' "
            "before --."
        )
    number, status = queue(script, config.wait)
    saved = Path(f"gpujobs-{number}.sbatch").absolute()
    try:
        saved.write_text(script, encoding="utf-8")
    except OSError as error:
        raise RunError(
            f"Job {number} is queued, but {saved} cannot be written ({error.strerror})."
        ) from error
    if config.parsable:
        return Submission([number], status)
    log = log_path(script, number)
    return Submission([f"Job {number}", f"Script: {saved}", f"Log: {log}"], status)
