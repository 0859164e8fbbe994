"""The main job: profiles in, a pattern library and a report out."""

from pathlib import Path

from gpujobs.options import required, settings
from gpujobs.report.page import Title
from gpujobs.workflow.clustering.run import checked_clustering, find_patterns, needs_of
from gpujobs.workflow.context import Result, job_context
from gpujobs.workflow.inputs import at_level_of, open_input
from gpujobs.workflow.settings import READINGS, OneClustering
from gpujobs.workflow.sizing import Needs


@settings
class Cluster(OneClustering):
    input: str = required(READINGS)
    output: str = "runs/cluster"


def checked(config: Cluster) -> Cluster:
    """Refuse bad settings, and fill in those that carry on from `previous`."""
    return checked_clustering(config)


def needs(config: Cluster) -> Needs:
    """Estimate the resources that the job needs."""
    return needs_of(config)


def run(config: Cluster) -> Result:
    """Find the typical patterns of the readings, and write their labels, model and report."""
    config = checked(config)
    with job_context("cluster", config, lambda: needs(config).work) as job:
        table = open_input(job, config, config.input, config.interval)
        title = Title("Load patterns", f"in {Path(config.input).name}")
        find_patterns(job, at_level_of(table, config), table, title)
    return job.result
