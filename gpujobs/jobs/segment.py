"""Find the kinds of customer: `cluster` on each customer's mean day, tested on held-out meters and weeks."""

from dataclasses import replace
from pathlib import Path

from gpujobs.errors import InputError
from gpujobs.options import option, required, settings
from gpujobs.report.page import Title
from gpujobs.workflow.clustering.run import checked_clustering, find_patterns, needs_of
from gpujobs.workflow.context import Result, job_context
from gpujobs.workflow.inputs import open_input
from gpujobs.workflow.settings import READINGS, Clusters, OneClustering
from gpujobs.workflow.sizing import Needs


@settings
class Segment(OneClustering):
    input: str = required(READINGS)
    output: str = "runs/segment"
    level: str = option("customer", "always customer: one row per meter, its average day")
    k: Clusters = option(8, "how many segments, or a range to choose from: 5..20, 5..50:5 or [5,8,11]")
    normalise: str | None = option(
        "sqrt", "sqrt gives the steadiest segments; also peak, unit, demin, mean, l1 or none"
    )


def checked(config: Segment) -> Segment:
    """Refuse bad settings, and fill in those that carry on from `previous`."""
    config = checked_clustering(
        replace(config, given=config.given_keys(), normalise=config.normalise or "sqrt")
    )
    if config.level != "customer":
        raise InputError(
            "segment groups customers, and level= or previous= asks for days. Use gpujobs cluster."
        )
    return config


def needs(config: Segment) -> Needs:
    """Project what the job needs."""
    return needs_of(config)


def run(config: Segment) -> Result:
    """Sort customers into segments by the shape of their mean day, and say how well those hold."""
    config = checked(config)
    with job_context("segment", config, lambda: needs(config).work) as job:
        table = open_input(job, config, config.input, config.interval)
        find_patterns(
            job, config, table, Title("Customer segments", f"in {Path(config.input).name}"), tested=True
        )
    return job.result
