"""The main job on a year of synthetic households and businesses."""

import numpy as np

from gpujobs.errors import check_count
from gpujobs.jobs import synth
from gpujobs.options import option, settings
from gpujobs.profiles.calendar import day_number
from gpujobs.report.page import Title
from gpujobs.storage.store.table import open_listed
from gpujobs.workflow.clustering.run import checked_clustering, find_patterns
from gpujobs.workflow.context import Result, job_context
from gpujobs.workflow.inputs import excluding
from gpujobs.workflow.settings import Clusters, OneClustering


@settings
class Demo(OneClustering):
    meters: int = option(300, "synthetic meters, each with a year of days; they are kept in store/")
    output: str = "runs/demo"
    k: Clusters = "6..12"


def checked(config: Demo) -> Demo:
    """Refuse bad settings, and fill in those that are inherited from `previous`."""
    check_count("meters", config.meters, 1, 10**6)
    return checked_clustering(config)


def run(config: Demo) -> Result:
    """Write a synthetic store, and find its patterns."""
    config = checked(config)
    with job_context("demo", config) as job:
        days = day_number("2025-01-01", "start") + np.arange(365)
        recipe = synth.Recipe(config.meters, days, config.interval or synth.INTERVAL, config.seed)
        table = open_listed(synth.write_store(job, recipe, job.folder / "store"))
        job.record["synthetic"] = True
        title = Title("Load patterns in synthetic demonstration data")
        find_patterns(job, config, excluding(job, config, table), title)
    return job.result
