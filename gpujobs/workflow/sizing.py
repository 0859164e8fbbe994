"""What a job will need, projected from its input's metadata. docs/scaling.md has the measurements."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from gpujobs.clustering.base import DISTANCE_SECONDS, Clusterer
from gpujobs.compute import allocation
from gpujobs.compute.engines.devices import Work
from gpujobs.compute.settings import ComputeSettings
from gpujobs.library.model import Library
from gpujobs.profiles.preparation import Preparation
from gpujobs.storage.store.reader import DECODING_SECONDS
from gpujobs.storage.store.table import DAY_MINUTES
from gpujobs.workflow.clusterings import parse_fit_rows
from gpujobs.workflow.inputs import find_readings, table_at
from gpujobs.workflow.settings import Clustering, Selecting
from gpujobs.workflow.slurm import Nodes, Site, halves

RAW_BYTES_PER_DAY = 1500  # of a long CSV file of half-hours
WORKER_BYTES = 0.6e9  # of a process with one thread in a scan
DRIVER_BYTES = 1e9
SAMPLE_BYTES_PER_VALUE = 9  # readings and features, with what is read beyond the sample
SAMPLE_BYTES_PER_ROW = 60  # ids, dates, keys and bounds
PAIR_SECONDS = 2 * DISTANCE_SECONDS  # of one core, per column of a pair of rows
MEMORY_UNITS = {"K": 10, "M": 20, "": 20, "G": 30, "T": 40}  # SLURM's, as powers of two


class Size(NamedTuple):
    days: int
    slots: int
    dates: int = 1


class Scan(NamedTuple):
    """The cost of a job's scans, per day of 48 slots."""

    seconds: float  # of one core
    scratch_bytes: float


LABELLING = Scan(0.8e-6, 33)
AVERAGING = Scan(0.8e-6, 5)
COMPARING = Scan(1.0e-6, 60)  # what previous= adds
PRICING = Scan(3.0e-6, 120)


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


def size_of(config: Selecting) -> Size:
    """Return the size of the job's input. That of raw exports is a guess from their bytes."""
    name = getattr(config, "input", None)
    if not name:
        return Size(0, 48)
    table = table_at(name, Preparation(start=config.start, end=config.end).selects)
    if table is None:
        return Size(sum(file.stat().st_size for file in find_readings(name)) // RAW_BYTES_PER_DAY, 48)
    dates = int(table.dates.high - table.dates.low) + 1 if table.dates else 1
    return Size(table.rows, DAY_MINUTES // (config.interval or table.interval), dates)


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
    heavy = rows * library.labelling_seconds if library.is_costly else 0.0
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
    previous = COMPARING if getattr(config, "previous", None) else Scan(0, 0)
    return needs.plus(previous, heavy)._replace(fitted_rows=fitted)


def _in_bytes(count: float) -> str:
    if count >= 1e12:
        return f"{count / 1e12:,.1f} TB"
    return f"{count / 1e9:,.1f} GB" if count >= 1e8 else f"{count / 1e6:,.1f} MB"


def _in_time(seconds: float) -> str:
    return f"{seconds / 3600:,.1f} hours" if seconds > 5400 else f"{math.ceil(seconds / 60)} min"


def _slurm_bytes(text: str | None) -> float:
    """Read a SLURM size. It is infinite where the site leaves the size to SLURM, or asks for all."""
    found = re.fullmatch(r"(\d+)([KMGT]?)B?", (text or "").upper())
    return (int(found[1]) << MEMORY_UNITS[found[2]] if found else 0) or math.inf


def _slurm_seconds(text: str) -> float:
    """Read a SLURM time limit, such as 90, 04:00:00 or 2-12. Any other text sets none."""
    found = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)
    if not found:
        return math.inf
    fields = [int(field) for field in found[2].split(":")]
    units = (3600, 60, 1) if found[1] or len(fields) == 3 else (60, 1)
    seconds = 86_400 * int(found[1] or 0) + sum(n * unit for n, unit in zip(fields, units, strict=False))
    return seconds or math.inf


def _node_bytes(site: Site, half: Nodes) -> float:
    return _slurm_bytes(half.memory) if half.memory else half.cores * _slurm_bytes(site.core_memory)


def _gpu_advice(needs: Needs, site: Site, compute: ComputeSettings) -> list[str]:
    if needs.work.heavy < needs.work.scanning:
        return ["Most of this job is decoding and writing, which GPUs do not speed up. More cores do."]
    each = allocation.part_of(compute.device_memory, allocation.part_of(site.gpu_size, 0))
    wanted = math.ceil(needs.fitted_rows * needs.size.slots * 4 / each)
    if wanted <= site.gpu_nodes * site.gpus:
        return []
    return [
        f"Warning: the rows to fit need {wanted:,} GPUs of {site.gpu_size} (site.gpu_size), or they will "
        "spill to the hosts and slow every pass. Ask for more, or lower fit_rows."
    ]


def advice(needs: Needs, site: Site, compute: ComputeSettings) -> list[str]:
    """Say what the job needs, and warn where the site has less."""
    kinds = halves(site)
    cores = sum(half.nodes * half.cores for half in kinds)
    nodes = sum(half.nodes for half in kinds)
    seconds = (needs.work.scanning + (0 if site.gpu_nodes else needs.work.heavy)) / cores
    memory = [DRIVER_BYTES + half.cores * WORKER_BYTES + needs.sample_bytes / nodes for half in kinds]
    fitted = f", fitting {needs.fitted_rows:,} rows" if needs.fitted_rows else ""
    lines = [
        f"Projection for {needs.size.days:,} days of {needs.size.slots} slots{fitted}: about "
        f"{_in_time(seconds)} on the site's {cores:,} cores, {_in_bytes(max(memory))} of memory per node, "
        f"and {_in_bytes(needs.scratch_bytes)} of scratch space beside the output."
    ]
    if 2 * seconds > _slurm_seconds(site.time):
        lines.append(f"Warning: site.time={site.time} leaves little room. Raise it, or ask for more cores.")
    if any(needed > _node_bytes(site, half) for needed, half in zip(memory, kinds, strict=True)):
        lines.append("Warning: the site's nodes have less memory. Raise site.memory, or lower fit_rows.")
    return lines + (_gpu_advice(needs, site, compute) if site.gpu_nodes else [])
