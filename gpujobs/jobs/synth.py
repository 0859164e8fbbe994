"""Write a store of synthetic profiles, a block of meters at a time."""

import uuid
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.compute.sampling import sample
from gpujobs.compute.shards import Shards
from gpujobs.errors import InputError, check_count, check_number
from gpujobs.options import option, settings
from gpujobs.profiles.calendar import day_number
from gpujobs.profiles.example_files import write_example_files
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import load_rows
from gpujobs.profiles.synthetic import invented_days, resampled_days
from gpujobs.progress import stage
from gpujobs.storage.columns import DayProfiles
from gpujobs.storage.files import write_csv
from gpujobs.storage.identity import text_keys
from gpujobs.storage.output import STORE_VERSION
from gpujobs.storage.store.manifest import Manifest, Part, Remembered
from gpujobs.storage.store.parts import listed
from gpujobs.storage.store.plausibility import CLEAN, SCREENED
from gpujobs.storage.store.table import SHARD_VALUES, check_interval, write_profiles
from gpujobs.system import replacing
from gpujobs.units import MINUTES_PER_DAY
from gpujobs.workflow.context import JobContext, Result, job_context
from gpujobs.workflow.inputs import open_input
from gpujobs.workflow.settings import Common

REAL_VALUES = 8_000_000  # the most readings of the input that are resampled
MAX_EXPORTED = 20_000_000  # readings, which one process holds
INTERVAL = 30  # the default, in minutes


@settings
class Synth(Common):
    output: str = "stores/synth"
    meters: int = option(1000, "how many meters; customers.csv has each one's true class")
    days: int = option(365, "how many days per meter")
    interval: int | None = option(None, "minutes per slot; null is 30, or that of the input")
    start: str = option("2025-01-01", "the first date")
    input: str | None = option(None, "real data to resample, instead of invented households and businesses")
    noise: float = option(0.1, "the spread of the log-normal factor on each resampled reading")
    export: bool = option(False, "also write the tutorial's files: a CSV export, bills, prices and more")


@dataclass(frozen=True)
class Recipe:
    meters: int
    days: np.ndarray
    interval: int
    seed: int
    real: DayProfiles | None = None
    noise: float = 0.0

    @property
    def block(self) -> int:
        """Return the number of meters per file."""
        return max(1, SHARD_VALUES // (len(self.days) * MINUTES_PER_DAY // self.interval))


def _check_export(config: Synth) -> None:
    if config.input is not None:
        raise InputError("export=true writes files that go with invented meters. Leave out input=.")
    if config.days < 2:
        raise InputError("export=true writes a history and a last night, and so needs days=2 or more.")
    readings = config.meters * config.days * MINUTES_PER_DAY // (config.interval or INTERVAL)
    if readings > MAX_EXPORTED:
        raise InputError(
            f"export=true writes at most {MAX_EXPORTED:,} readings, and this would be {readings:,}. Lower "
            "meters= or days=."
        )


def checked(config: Synth) -> Synth:
    """Refuse sizes, dates and intervals that are out of range."""
    check_count("meters", config.meters, 1, 10**9)
    check_count("days", config.days, 1, 36_600)
    check_number("noise", config.noise, 0, 2)
    day_number(config.start, "start")
    if config.interval is not None:
        check_interval(config.interval)
    if config.export:
        _check_export(config)
    return config


def _write_block(part: int, recipe: Recipe, folder: Path, scratch: Path) -> list[Part]:
    numbers = range(part * recipe.block, min((part + 1) * recipe.block, recipe.meters))
    rng = np.random.default_rng([recipe.seed, part])
    ids = pa.array([f"S{n:09}" for n in numbers])
    if recipe.real is None:
        kwh, truth = invented_days(len(ids), recipe.days, recipe.interval, rng)
    else:
        kwh, truth = resampled_days(len(ids), recipe.days, recipe.real, recipe.noise, rng)
    meters = ids.take(np.repeat(np.arange(len(ids)), len(recipe.days)))
    path = write_profiles(folder, part, meters, np.tile(recipe.days, len(ids)), kwh.reshape(len(meters), -1))
    with replacing(scratch / f"customers-{part}.csv") as partial:
        write_csv(partial, pd.DataFrame({"meter_id": ids.to_pylist(), **truth}))
    return [listed(path, np.repeat(text_keys(ids), len(recipe.days)), recipe.days, 0)]


def _join_customers(scratch: Path, parts: int, target: Path) -> None:
    with replacing(target) as partial, partial.open("wb") as stream:
        for part in range(parts):
            text = (scratch / f"customers-{part}.csv").read_bytes()
            stream.write(text.partition(b"\n")[2] if part else text)


def write_store(job: JobContext, recipe: Recipe, store: Path) -> Manifest:
    """Write the recipe's profiles and customers.csv into `store`, and return its manifest."""
    parts = range(-(-recipe.meters // recipe.block))
    with stage("Making synthetic data"):
        store.mkdir(exist_ok=True)
        blocks = Shards.over(parts, job.engine, "synth")
        written = blocks.sum_uncached(_write_block, recipe, store / "profiles", job.scratch)
        about: Remembered = {"interval": recipe.interval, "identity": uuid.uuid4().hex, SCREENED: CLEAN}
        manifest = Manifest(store, {"profiles": written}, 0, about)
        job.engine.on_cpus(partial(_join_customers, job.scratch, len(parts)), [store / "customers.csv"])
    return manifest


def _recipe(job: JobContext, config: Synth) -> Recipe:
    """Plan the store, with a sample of the real days if there is an input."""
    days = day_number(config.start, "start") + np.arange(config.days)
    if config.input is None:
        return Recipe(config.meters, days, config.interval or INTERVAL, config.seed)
    table = open_input(job, config, config.input, config.interval)
    with stage("Reading"):
        rows = load_rows(job.engine, table, Preparation(interval=config.interval), job.scratch)
        job.record["input_dropped"] = rows.dropped
        real = sample(rows.days, REAL_VALUES * rows.interval // MINUTES_PER_DAY, config.seed)
    return Recipe(config.meters, days, rows.interval, config.seed, real, config.noise)


def run(config: Synth) -> Result:
    """Write a store of invented days, or of real days resampled with noise."""
    config = checked(config)
    with job_context("synth", config) as job:
        recipe = _recipe(job, config)
        write_store(job, recipe, job.folder).save()
        if config.export:
            with stage("Exporting"):
                write_example_files(job.folder, config.seed)
        job.record.update(synthetic=True, format_version=STORE_VERSION)
        made = f"{config.meters * config.days:,} synthetic days of {config.meters:,} meters"
        job.conclude([f"{made}, every {recipe.interval} minutes."])
    return job.result
