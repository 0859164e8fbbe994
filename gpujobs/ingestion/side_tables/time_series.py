"""A table of one value a time, such as a price, through the reader of exports."""

import math
from pathlib import Path

import numpy as np
import pyarrow as pa

from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.ingestion.daily.days import Days, days_as_read
from gpujobs.ingestion.formats.detect import read_exports
from gpujobs.ingestion.inference.saved_layouts import SavedLayouts
from gpujobs.ingestion.readings.duplicates import without_repeats
from gpujobs.ingestion.readings.interpret import interpret
from gpujobs.ingestion.readings.intervals import Readings, on_the_grid, timed_readings
from gpujobs.ingestion.readings.staged import MeterCounters, load_records
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.storage.identity import KeyRange


def one_series(files: list[Path], folder: Path, settings: ReadSettings) -> tuple[Days | None, bool]:
    """Return the days of the files as those of one meter, in float64, and whether they have any values.

    There are no days if a time has two different values.
    """
    spooled = read_exports(LocalEngine(), files, folder, SavedLayouts(settings))
    meanings = [interpret(kind, folder).meaning for kind in spooled.kinds]
    tally = MeterCounters(pa.array([files[0].name]))
    parts = []
    for meaning, records in load_records(folder, meanings, KeyRange())[1]:
        records = records._replace(meter=np.zeros_like(records.meter))
        rows = timed_readings(records, meaning, 0, records.meter, None, tally)[0]
        parts.append(rows._replace(series=np.zeros_like(rows.series)))
    meter = np.zeros(1, np.int32)
    rows = on_the_grid(Readings(*map(np.concatenate, zip(*parts, strict=True))).in_order(), meter, tally)
    rows = without_repeats(rows, False, settings.timezone, "last", meter, tally)[0]
    if not len(rows.time) or "conflicting_duplicate" in tally:
        return None, bool(len(rows.time))
    interval = math.lcm(*np.unique(rows.length).tolist())
    return days_as_read(rows, interval, meter, meter + 1), True
