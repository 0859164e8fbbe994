"""Run any job under SLURM: check it, put the site's header on a script from slurm/, and queue that."""

from dataclasses import dataclass
from pathlib import Path

from gpujobs import progress
from gpujobs.errors import InputError, RunError
from gpujobs.jobs import job_module
from gpujobs.jobs.submit.advice import advice
from gpujobs.jobs.submit.slurm import Site, batch_script, check_site, queue
from gpujobs.options import option, settings
from gpujobs.storage.output import check_output
from gpujobs.workflow.context import check_common, finished_before, may_replace, output_path
from gpujobs.workflow.settings import Common, Computing


@settings
class Submit:
    site: Site = option(
        Site(), "the nodes to ask for; keep your own in DIR/site/NAME.yaml, and add --config-dir DIR"
    )
    dry_run: bool = option(False, "print the batch script, and queue nothing")
    wait: bool = option(False, "wait for the job, and exit with its status")


@dataclass(frozen=True)
class Batch:
    """The job to queue."""

    job: str
    words: list[str]  # what the script hands to it, as text
    runs: list[Computing]  # its settings, once for each run of a sweep
    is_sweep: bool
    chose_compute: bool


@dataclass(frozen=True)
class Submission:
    summary: list[str]
    batch_status: int = 0  # known only with `wait`


def checked(config: Submit) -> Submit:
    """Refuse a site that SLURM could not take."""
    check_site(config.site)
    return config


def _check_batch(site: Site, batch: Batch) -> None:
    several = site.gpu_nodes + site.cpu_nodes > 1
    if several and batch.is_sweep:
        raise InputError("--multirun runs on one node. Submit each run by itself, or ask for one node.")
    job = job_module(batch.job)
    for config in map(job.checked, batch.runs):
        if isinstance(config, Common):
            check_common(config)
            check_output(
                output_path(config),
                may_replace(config) or bool(batch.is_sweep and finished_before(batch.job, config)),
            )
        if batch.chose_compute and config.compute.kind == "cuda" and not site.gpu_nodes:
            raise InputError("compute=cuda needs a site with site.gpu_nodes of 1 or more.")
        if batch.chose_compute and several and config.compute.kind not in ("dask", "cuda"):
            raise InputError(f"compute={config.compute.kind} would leave nodes idle. Leave compute out.")
        if hasattr(job, "needs") and getattr(config, "input", None):
            for line in advice(job.needs(config), site, config.compute):
                progress.announce(line)


def run(config: Submit, batch: Batch) -> Submission:
    """Check the batch and queue it, or with `dry_run` give its script as the summary."""
    _check_batch(checked(config).site, batch)
    script = batch_script(config.site, [batch.job, *batch.words])
    if config.dry_run:
        return Submission([script.removesuffix("\n")])
    number, status = queue(script, config.wait)
    saved = Path(f"gpujobs-{number}.sbatch").absolute()
    try:
        saved.write_text(script, encoding="utf-8")
    except OSError as error:
        raise RunError(
            f"Job {number} is queued, but {saved} cannot be written ({error.strerror})."
        ) from error
    return Submission([f"Job {number}", f"Script: {saved}", f"Log: {saved.with_suffix('.log')}"], status)
