"""What a job will need, projected from its input's metadata. docs/scaling.md has the measurements."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gpujobs.clustering.base import DISTANCE_SECONDS, Clusterer
from gpujobs.compute.engines.devices import Work
from gpujobs.library.model import Library
from gpujobs.profiles.preparation import Preparation
from gpujobs.storage.lakes.listing import Entry
from gpujobs.storage.store.reader import DECODING_SECONDS
from gpujobs.units import MINUTES_PER_DAY
from gpujobs.workflow.clustering.from_settings import parse_fit_rows
from gpujobs.workflow.deliveries import list_readings
from gpujobs.workflow.inputs import table_at
from gpujobs.workflow.settings import Clustering, Common, Selecting

RAW_BYTES_PER_DAY = 1500  # of a long CSV file of half-hours
PACKED = (".gz", ".zip", ".bz2", ".xz", ".zst", ".parquet", ".xlsx")
PACKING = 7  # a long CSV file of the London readings is so many times the size of its gzip file
UNWRITTEN = "<unwritten>"  # an input that an earlier job has yet to write, which is given an example size
SAMPLE_BYTES_PER_VALUE = 9  # readings and features, with what is read beyond the sample
SAMPLE_BYTES_PER_ROW = 60  # ids, dates, keys and bounds
PAIR_SECONDS = 2 * DISTANCE_SECONDS  # of one core, per column of a pair of rows


class Size(NamedTuple):
    days: int
    slots: int
    dates: int = 1
    is_raw: bool = False  # exports, which have yet to be ingested


class Scan(NamedTuple):
    """The cost of a job's scans, per day of 48 slots."""

    seconds: float  # of one core
    scratch_bytes: float


LABELLING = Scan(2.5e-6, 47)
AVERAGING = Scan(3.2e-6, 43)
COMPARING = Scan(2.9e-6, 110)  # what previous= adds
PRICING = Scan(8.3e-6, 135)
INGESTING = Scan(30e-6, 1100)  # of raw exports
COPYING = Scan(11e-6, 500)  # from profile tables into a store
SYNTHESISING = Scan(2e-6, 175)


class Needs(NamedTuple):
    size: Size
    work: Work
    scratch_bytes: float
    fitted_rows: int = 0

    @property
    def sample_bytes(self) -> int:
        """Return the host memory that the rows to fit take, over all workers."""
        return self.fitted_rows * (SAMPLE_BYTES_PER_VALUE * self.size.slots + SAMPLE_BYTES_PER_ROW)

    def plus(self, scan: Scan, heavy_seconds: float = 0.0) -> "Needs":
        """Add scans of the input, and arithmetic that a GPU could take."""
        scanning = self.work.scanning + scan.seconds * self.size.days * max(self.size.slots / 48, 0.5)
        work = Work(scanning, self.work.heavy + heavy_seconds)
        return self._replace(
            work=work, scratch_bytes=self.scratch_bytes + scan.scratch_bytes * self.size.days
        )


def _text_bytes(file: Entry) -> int:
    """Guess the size that an export would have as plain text."""
    if file.name.lower().endswith(PACKED):
        return file.size * PACKING
    return file.size


def size_of(config: Common) -> Size:
    """Return the size of the job's input. That of raw exports is a guess from their bytes."""
    name = getattr(config, "input", None)
    if not name:
        return Size(0, 48)
    if name == UNWRITTEN:
        return Size(10_000_000, 48, dates=365)
    dates_wanted = Preparation(start=getattr(config, "start", None), end=getattr(config, "end", None))
    table = table_at(name, dates_wanted.selects)
    if table is None:
        return Size(sum(map(_text_bytes, list_readings(name).entries)) // RAW_BYTES_PER_DAY, 48, is_raw=True)
    dates = 1
    if table.dates:
        dates = int(table.dates.high - table.dates.low) + 1
    return Size(table.rows, MINUTES_PER_DAY // (getattr(config, "interval", None) or table.interval), dates)


def scan_needs(config: Selecting, scan: Scan) -> Needs:
    """Project a job that only scans its input."""
    return Needs(size_of(config), Work(), 0).plus(scan)


def _rows_of(size: Size, level: str, period: str) -> int:
    """Count the rows that the days become, if every meter reports on every date."""
    if level == "day":
        return size.days
    return math.ceil(size.days / size.dates * (math.ceil(size.dates / 30.5) if period == "month" else 1))


def labelling_needs(config: Selecting, library: Library) -> Needs:
    """Project a job that labels its input with a saved library."""
    preparation = library.preparation
    needs = scan_needs(config, LABELLING if preparation.level == "day" else AVERAGING)
    rows = _rows_of(needs.size, preparation.level, preparation.period)
    heavy = 0.0
    if library.is_costly:
        heavy = rows * library.labelling_seconds
    return needs.plus(Scan(0, 0), heavy)


def clustering_needs(config: Clustering, tried: Sequence[Clusterer], finalists: int = 1) -> Needs:
    """Project a job that tries these estimators, fits the finalists in full and labels its input."""
    needs = scan_needs(config, LABELLING if config.level == "day" else AVERAGING)
    width = needs.size.slots
    rows = _rows_of(needs.size, config.level, config.period)
    fitted = min(parse_fit_rows(config.fit_rows) or rows, rows)
    pairs = PAIR_SECONDS * width * min(config.pairwise_rows, rows) ** 2
    heavy = finalists * (pairs + max(method.fitting_seconds(fitted, width) for method in tried))
    if len(tried) > 1:
        heavy += sum(
            pairs + method.fitting_seconds(min(config.sweep_rows, fitted), width) for method in tried
        )
    labelling = max(method.labelling_seconds(width) for method in tried)
    if labelling > DECODING_SECONDS * width:
        heavy += rows * labelling
    if getattr(config, "previous", None):
        previous = COMPARING
    else:
        previous = Scan(0, 0)
    return needs.plus(previous, heavy)._replace(fitted_rows=fitted)
