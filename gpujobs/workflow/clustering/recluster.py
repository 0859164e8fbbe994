"""The part of `cluster` that `previous=` adds."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from gpujobs.customers.migration import Verdicts, migrate
from gpujobs.customers.shifts import Periods, judge
from gpujobs.detection.arrivals import Windows, arrivals
from gpujobs.errors import InputError
from gpujobs.library.match_patterns import match_patterns
from gpujobs.library.model import Library
from gpujobs.library.result import ClusteringResult
from gpujobs.notices import notice
from gpujobs.profiles.calendar import day_number
from gpujobs.profiles.rows import Rows
from gpujobs.progress import stage
from gpujobs.report.change import reclustering, succession_in_words
from gpujobs.report.page import Section
from gpujobs.storage.files import find_files, write_csv
from gpujobs.storage.output import read_record
from gpujobs.storage.store.table import ProfileTable
from gpujobs.workflow.context import JobContext
from gpujobs.workflow.inputs import screened, table_at
from gpujobs.workflow.saved_model import run_folder
from gpujobs.workflow.settings import OneClustering

Settings = TypeVar("Settings", bound=OneClustering)


def inherited(config: Settings, previous: Library) -> Settings:
    """Return the keys that the user has not set the previous run's values, but for its dates."""
    ks = sorted({estimator.n_clusters for estimator in previous.estimators})
    values = asdict(previous.preparation)
    values.update(method=previous.method, prebin=previous.binning.kind)
    values["k"] = ks[0] if len(ks) == 1 else f"{ks[0]}..{ks[-1]}"
    if previous.binning.kind == "amc":
        values["amc_edges"] = previous.binning.bounds.tolist()
    elif previous.binning.kind == "integral":
        values["integral_bins"] = len(previous.binning.bounds)
    given = config.given_keys()
    earlier = previous.estimators[0].get_params()
    options = {
        key: value if f"{previous.method}.{key}" in given or hasattr(earlier[key], "shape") else earlier[key]
        for key, value in config.options_of(previous.method).items()
    }
    for key in given | {"start", "end"}:
        values.pop(key, None)
    return replace(
        config, **values, given=given, method_options=config.method_options | {previous.method: options}
    )


def _is_compared(periods: Periods, windows: Windows, days: np.ndarray) -> np.ndarray:
    return periods.is_earlier(days) | windows.is_earlier(days)


def _verdicts(job: JobContext, previous: Library, name: str, rows: Rows, table: ProfileTable) -> Verdicts:
    """Judge who has changed.

    The comparison is with the earlier run's readings if they are still there as a table, or else with the
    input's earlier days.
    """
    end, first, last = (
        day_number(day, "date") for day in (previous.learned["last_date"], rows.first_date, rows.last_date)
    )
    periods = Periods(end, max(first, end + 1) if last > end else first, last)
    windows = Windows(periods.earlier_end, periods.new_start, periods.last)
    record = read_record(run_folder(name)) or {}
    is_compared = partial(_is_compared, periods, windows)
    earlier = None
    if path := record.get("input_path"):
        with suppress(InputError):
            earlier = table_at(path, is_compared)
    if earlier:
        earlier = screened(job, earlier, str(path), record["config"]["clean"].get("max_kw"), is_compared)
    if earlier is None and not first <= end < last:
        job.notices.append(
            notice(
                "earlier_readings_absent",
                "The earlier readings are not at hand as a store, so changes are judged by "
                "patterns alone, with no allowance for season, and without the rules for cars and panels.",
            )
        )
        return None, None
    earlier = earlier or table
    sides = earlier.on_dates(periods.is_earlier), table.on_dates(periods.is_now)
    return judge(job.engine, *sides, periods, job.scratch), arrivals(
        job.engine, earlier, table, windows, job.scratch
    )


class Followed(NamedTuple):
    outcome: ClusteringResult  # under the earlier numbers
    metrics: Mapping[str, object]
    section: Section
    summary: str


def follow(
    job: JobContext,
    previous: Library,
    name: str,
    outcome: ClusteringResult,
    table: ProfileTable,
    names: Mapping[int, str],
) -> Followed:
    """Return the outcome under the earlier numbers and names, with additions to its metrics and report."""
    with stage("Comparing with the previous run"):
        succession = match_patterns(previous, outcome, names)
        files = find_files(str(run_folder(name) / "labels.parquet"), "previous")
        changes = migrate(
            previous,
            files,
            succession,
            _verdicts(job, previous, name, outcome.rows, table),
            job.folder,
        )
    write_csv(job.folder / "migration.csv", changes.moves)
    found = {"kept": succession.overlap, "new": succession.new, "vanished": succession.vanished}
    return Followed(
        succession.outcome,
        found | {"changed_meters": changes.changed, "judged_meters": changes.judged},
        reclustering(succession, changes),
        succession_in_words(previous.preparation.noun, succession, changes),
    )
