"""The main job on a year of synthetic households and businesses."""

import numpy as np

from gpujobs.errors import check_count
from gpujobs.jobs import cluster, synth
from gpujobs.jobs.schema import Demo
from gpujobs.jobs.session import running
from gpujobs.profiles.calendar import day_number
from gpujobs.storage.files import find_files
from gpujobs.storage.store import open_table


def check(config: Demo) -> None:
    check_count("meters", config.meters, 1, 10**6)
    cluster.check(config)


def run(config: Demo) -> None:
    with running("demo", config) as job:
        store = job.folder / "store"
        days = day_number("2025-01-01", "start") + np.arange(365)
        synth.write_store(job, synth.Recipe(config.meters, days, config.interval or 30, config.seed), store)
        table = open_table(find_files(str(store)))
        assert table is not None
        job.record["synthetic"] = True
        cluster.cluster(job, config, table, "synthetic demonstration data")
