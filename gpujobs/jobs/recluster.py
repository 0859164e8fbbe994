"""The part of `cluster` that `previous=` adds."""

from dataclasses import asdict
from typing import Any

from gpujobs.customers.migration import migrate
from gpujobs.jobs.saved_run import run_folder
from gpujobs.jobs.schema import OneClustering
from gpujobs.jobs.session import Run
from gpujobs.library.model import Library
from gpujobs.library.outcome import Outcome
from gpujobs.library.succession import succeed
from gpujobs.progress import stage
from gpujobs.report.change import changed_in_words, reclustering
from gpujobs.report.page import Section
from gpujobs.storage.files import find_files, write_csv


def inherit(config: OneClustering, previous: Library) -> None:
    """Keys that the command line does not give take the previous run's values, but for its dates."""
    ks = sorted({estimator.n_clusters for estimator in previous.estimators})
    values = asdict(previous.preparation) | {"method": previous.method, "prebin": previous.binning.kind}
    values["k"] = ks[0] if len(ks) == 1 else f"{ks[0]}..{ks[-1]}"
    if previous.binning.kind == "amc":
        values["amc_edges"] = previous.binning.bounds.tolist()
    elif previous.binning.kind == "integral":
        values["integral_bins"] = len(previous.binning.bounds)
    for key in values.keys() - config.given - {"start", "end"}:
        setattr(config, key, values[key])
    options = getattr(config, previous.method)
    earlier = previous.estimators[0].get_params()
    for key in asdict(options):
        if f"{previous.method}.{key}" not in config.given and not hasattr(earlier[key], "shape"):
            setattr(options, key, earlier[key])


def follow(
    job: Run, previous: Library, name: str, outcome: Outcome
) -> tuple[Outcome, dict[str, Any], Section]:
    """The outcome under the earlier numbers, with what to add to its metrics and its report."""
    with stage("Comparing with the previous run"):
        succession = succeed(previous, outcome)
        files = find_files(str(run_folder(name) / "labels.parquet"), "previous")
        moves, changed, judged = migrate(previous, files, succession, job.folder)
    write_csv(job.folder / "migration.csv", moves)
    write_csv(job.folder / "changed_meters.csv", changed)
    job.summary.append(
        f"{len(succession.overlap)} patterns keep their numbers, {len(succession.new)} are new and "
        f"{len(succession.vanished)} vanished; {changed_in_words(len(changed), judged)}."
    )
    found = {"kept": succession.overlap, "new": succession.new, "vanished": succession.vanished}
    return (
        succession.outcome,
        found | {"changed_meters": len(changed), "judged_meters": judged},
        reclustering(succession, moves, changed, judged),
    )
