"""What the jobs that take `model=` share: its library, and readings prepared as its own were."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from gpujobs.errors import InputError
from gpujobs.ingestion.settings import CleanSettings, ReadSettings
from gpujobs.jobs.schema import Selecting
from gpujobs.jobs.session import Run
from gpujobs.library.model import Library
from gpujobs.profiles.rows import Rows, load_rows
from gpujobs.progress import stage
from gpujobs.storage.models import model_folder
from gpujobs.storage.output import read_record
from gpujobs.storage.store import ProfileTable


def run_folder(name: str) -> Path:
    return (model_folder(name, "library") or Path(name, "model")).parent


def default_to_own_input(config: Any) -> None:
    """Without `input=`, the readings and dates are those that the model was made from."""
    library = Library.load(config.model)
    if config.input is not None:
        return
    folder = run_folder(config.model)
    record = read_record(folder) or {}
    config.input = str(folder / "store") if record.get("job") == "demo" else record.get("input_path")
    if not config.input or not ("*" in config.input or Path(config.input).exists()):
        raise InputError(
            f"The readings of model={config.model} are no longer at {config.input}. Give them as input=."
        )
    config.read = ReadSettings(**record["config"]["read"])
    config.clean = CleanSettings(**record["config"]["clean"])
    config.start = config.start or library.preparation.start
    config.end = config.end or library.preparation.end


def rows_for(library: Library, job: Run, config: Selecting, table: ProfileTable, **changes: Any) -> Rows:
    """Prepared as the library's own were, but for its dates, which new readings lie beyond."""
    interval = config.interval or library.preparation.interval or table.interval
    if interval != library.interval or library.interval % table.interval:
        finer = library.interval % table.interval == 0
        remedy = (
            f"Add interval={library.interval} to coarsen the input"
            if finer
            else f"Cluster again with interval={table.interval}"
        )
        raise InputError(
            f"The model has a {library.interval}-minute interval, and the input a "
            f"{config.interval or table.interval}-minute one. {remedy}."
        )
    preparation = replace(
        library.preparation, interval=interval, start=config.start, end=config.end, **changes
    )
    with stage("Reading"):
        return load_rows(job.engine, table, preparation, job.scratch)
