"""What the jobs that take `model=` share: its library, and readings prepared as its own were."""

from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from gpujobs.errors import InputError
from gpujobs.ingestion.settings import CleanSettings, ReadSettings
from gpujobs.library.model import Library
from gpujobs.notices import notice
from gpujobs.profiles.rows import Rows, load_rows
from gpujobs.progress import stage
from gpujobs.storage.locations import is_on_s3
from gpujobs.storage.models import model_folder
from gpujobs.storage.output import read_record
from gpujobs.storage.store.table import ProfileTable
from gpujobs.workflow.context import JobContext
from gpujobs.workflow.settings import SPELLING_KEYS, Selecting, UsingModel


def run_folder(name: str) -> Path:
    """Return the run folder that holds a model, however the model was named."""
    return (model_folder(name, "library") or Path(name, "model")).parent


Settings = TypeVar("Settings", bound=UsingModel)


def with_default_input(config: Settings) -> Settings:
    """Take the readings, meters and dates that the model was made from, unless `input` is given."""
    library = Library.load(config.model)
    if config.input is not None:
        return config
    folder = run_folder(config.model)
    record = read_record(folder) or {}
    name = str(folder / "store") if record.get("job") == "demo" else record.get("input_path")
    if not name or not ("*" in name or is_on_s3(name) or Path(name).exists()):
        raise InputError(
            f"The readings of model={config.model} are no longer at {name}. Give them as input=."
        )

    # A key that the user gives now counts over the model's, but its readings are still spelled as they were.
    given = config.given_keys()
    read = {
        key: value
        for key, value in vars(config.read).items()
        if f"read.{key}" in given and key not in SPELLING_KEYS
    }
    clean = {key: value for key, value in vars(config.clean).items() if f"clean.{key}" in given}
    earlier = record["config"]["read"]
    return replace(
        config,
        given=given,
        table_read=replace(config.read, timezone=config.read.timezone or earlier.get("timezone")),
        input=name,
        read=ReadSettings(**(earlier | read)),
        clean=CleanSettings(**(record["config"]["clean"] | clean)),
        only=config.only or record["config"].get("only"),
        start=config.start or library.preparation.start,
        end=config.end or library.preparation.end,
    )


def rows_for(
    library: Library,
    job: JobContext,
    config: Selecting,
    table: ProfileTable,
    every_day: bool = False,
    with_groups: bool = False,
) -> Rows:
    """Read rows as the library's own were prepared, but for its dates, which new readings lie beyond."""
    if any(estimator.is_stand_in for estimator in library.estimators):
        job.notices.append(
            notice(
                "estimator_not_saved",
                f"{library.method} could not be saved. Each row has the cluster of the nearest row that it "
                "was fitted on, which for a new row may differ from its own prediction.",
            )
        )
    interval = config.interval or library.preparation.interval or table.interval
    if interval != library.interval or library.interval % table.interval:
        finer = library.interval % table.interval == 0
        given = table.interval
        if finer:
            given = interval
            remedy = f"Add interval={library.interval} to coarsen the input"
        else:
            remedy = f"Cluster again with interval={table.interval}"
        raise InputError(
            f"The model has a {library.interval}-minute interval, and the input a "
            f"{given}-minute one. {remedy}."
        )
    preparation = replace(library.preparation, interval=interval, start=config.start, end=config.end)
    if every_day:
        preparation = replace(preparation, level="day", days="all", period="all", season=None)
    with stage("Reading"):
        return load_rows(job.engine, table, preparation, job.scratch, with_groups=with_groups)
