"""Feeder loads: the sum of metered and estimated customers by feeder and day, and its peaks.

Workers take a few feeders at a time, so no load passes through the driver.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.compute.arrays import take_rows, to_host
from gpujobs.compute.kernels.sums import group_sums
from gpujobs.compute.shards import Shards, add
from gpujobs.errors import InputError
from gpujobs.planning.network import FeederNetwork
from gpujobs.planning.scenarios import Feeders, PeakTables, Simulation, simulate
from gpujobs.planning.shapes import Shapes
from gpujobs.planning.stand_ins import Billed
from gpujobs.storage.columns import DayProfiles
from gpujobs.storage.identity import hash_meter_ids
from gpujobs.storage.shuffle.exchange import BucketRange, exchange
from gpujobs.storage.shuffle.scratch import read_scratch_batch
from gpujobs.storage.store.table import dates_column, slot_names, write_part, write_profiles
from gpujobs.units import MINUTES_PER_DAY

BLOCK_VALUES = 1 << 22  # of the loads of the feeders that are worked on together
DRAWN_BILLS = 30_000  # whose stand-ins are held together
PEAK_COLUMNS = [
    "expected_peak_kw",
    "peak_kw_90",
    "extrapolates",
    "rating_kw",
    "overload_chance",
    "reverse_peak_kw",
    "reverse_peak_kw_90",
    "hours_over_rating",
    "recommended_kva",
]


@dataclass(frozen=True)
class Estimation:
    network: FeederNetwork
    shapes: Shapes  # on all dates that may have a load; the last is flat
    exporting: np.ndarray  # kWh [date, slot] of the mean meter that exports, or zeros
    simulation: Simulation
    ratings: np.ndarray  # kW by feeder, or NaN
    virtual_profiles: bool
    folder: Path


def _summed(bucket: np.ndarray, cell: np.ndarray, values: np.ndarray) -> pa.RecordBatch:
    cells, first, which = np.unique(cell, return_index=True, return_inverse=True)
    sums = np.ascontiguousarray(group_sums(values, which, len(cells)))
    return pa.record_batch(
        {
            "bucket": bucket[first],
            "cell": cells,
            "sums": pa.FixedSizeListArray.from_arrays(sums.ravel(), sums.shape[1]),
        }
    )


def _values(batch: pa.RecordBatch) -> np.ndarray:
    return batch["sums"].flatten().to_numpy().reshape(len(batch), -1)


def _condensed(batch: pa.RecordBatch) -> pa.RecordBatch:
    return _summed(batch["bucket"].to_numpy(), batch["cell"].to_numpy(), _values(batch))


def _metered(shard: DayProfiles, network: FeederNetwork, dates: np.ndarray) -> tuple[pa.RecordBatch, None]:
    """Return the terms of the metered customers' load.

    A day with a bill is estimated, and its readings are not added again.
    """
    keys = hash_meter_ids(shard["meter"])
    place = network.places("keys", keys)
    rows = np.flatnonzero((place >= 0) & np.isin(shard["date"], dates))
    rows = rows[~network.is_billed(network.column("keys", "customer")[place[rows]], shard["date"][rows])]
    feeder = network.column("keys", "feeder")[place[rows]].astype(np.int64)
    values = np.column_stack([np.ones(len(rows), np.float32), to_host(take_rows(shard["kwh"], rows))])
    return _summed(
        network.bucket(feeder), feeder * len(dates) + np.searchsorted(dates, shard["date"][rows]), values
    ), None


def _every_feeder(network: FeederNetwork, dates: int, slots: int) -> tuple[pa.RecordBatch, None]:
    """Return an empty day for each feeder, so that those with no meters reach a worker too."""
    feeder = np.arange(len(network.names))
    return _summed(network.bucket(feeder), feeder * dates, np.zeros((len(feeder), 1 + slots))), None


class _Spread(NamedTuple):
    """Bills as multiples of a shape, from one position among the dates to another."""

    customer: np.ndarray
    shape: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    scale: np.ndarray
    can_export: np.ndarray  # such a customer also gets the days of the mean meter that exports


def _write_profiles(plan: Estimation, part: str, bills: _Spread) -> None:
    ids = read_scratch_batch(plan.network.folder / "customers")["id"]
    shapes = plan.shapes
    step = max(BLOCK_VALUES // (int((bills.stop - bills.first).max(initial=1)) * shapes.days.shape[2]), 1)
    for start in range(0, max(len(bills.scale), not int(part)), step):  # the table exists even if it is empty
        customer, shape, first, stop, scale, can_export = (column[start : start + step] for column in bills)
        bill = np.repeat(np.arange(len(scale)), stop - first)
        day = np.arange(len(bill)) + (stop - np.cumsum(stop - first))[bill]
        write_profiles(
            plan.folder / "virtual_profiles.parquet",
            f"{part}-{start:08}",
            ids.take(customer[bill]),
            shapes.dates[day],
            shapes.days[shape[bill], day] * scale[bill, None] + plan.exporting[day] * can_export[bill, None],
        )


def _running(
    row: np.ndarray, bills: _Spread, weights: np.ndarray | None, rows: int, dates: int
) -> np.ndarray:
    """Add up the weights of the bills that cover each date, by row."""
    opened, closed = (
        np.bincount(row * (dates + 1) + day, weights, rows * (dates + 1)) for day in (bills.first, bills.stop)
    )
    return (opened - closed).reshape(rows, -1).cumsum(axis=1)[:, :-1]


def _virtual(plan: Estimation, billed: Billed, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the kWh [feeder, date, slot] of these feeders' billed customers, and their count by date."""
    dates = len(plan.shapes.dates)
    customer = billed.numbers[billed.customer]
    can_export = billed.can_export[billed.customer]
    classes = plan.network.column("customers", "class")[customer]
    shape, per_kwh = plan.shapes.spread(classes, billed.first, billed.stop)
    exported = np.append(0, plan.exporting.sum(axis=1, dtype=float).cumsum())
    rest = billed.kwh - can_export * (exported[billed.stop] - exported[billed.first])
    bills = _Spread(customer, shape, billed.first, billed.stop, per_kwh * rest, can_export)
    if plan.virtual_profiles:
        _write_profiles(plan, f"{first:07}", bills)
    feeder = billed.feeder[billed.customer].astype(np.int64) - first
    counts = _running(feeder, bills, None, stop - first, dates)
    used, place = np.unique(shape, return_inverse=True)
    scales = _running(
        feeder * len(used) + place, bills, bills.scale, (stop - first) * max(len(used), 1), dates
    )
    scales = scales.reshape(stop - first, -1, dates)[:, : len(used)] * (counts > 0)[:, None]
    by_date = scales.transpose(2, 0, 1) @ plan.shapes.days[used].transpose(1, 0, 2)
    if can_export.any():
        exporters = _running(feeder, bills, 1.0 * can_export, stop - first, dates)
        by_date += exporters.T[:, :, None] * plan.exporting[:, None]
    return by_date.transpose(1, 0, 2), counts


def _peaks(
    plan: Estimation, first: int, known: np.ndarray, present: np.ndarray, billed: Billed
) -> PeakTables:
    """Simulate the feeders from `first` on, a few at a time. `known` is their metered kW [feeder, slot]."""
    network = plan.network
    bills = np.bincount(billed.feeder[billed.customer] - first, minlength=len(known))
    work = bills + network.members[first : first + len(known)] + len(plan.simulation.pool.rows) // 8
    ends = [0, *(np.flatnonzero(np.diff(np.cumsum(work) // DRAWN_BILLS)) + 1).tolist(), len(known)]
    found = []
    for low, high in pairwise(ends):
        rows = slice(first + low, first + high)
        about = network.names[rows], network.members[rows], plan.ratings[rows]
        feeders = Feeders(rows.start, *about, known[low:high], present[low:high])
        own = billed.only((billed.feeder >= rows.start) & (billed.feeder < rows.stop))
        found.append(simulate(plan.simulation, feeders, own))
    return reduce(add, found)


def _block(plan: Estimation, first: int, stop: int, batch: pa.RecordBatch) -> PeakTables:
    network = plan.network
    dates = plan.shapes.dates
    slots = plan.shapes.days.shape[2]
    feeders = np.arange(first, stop)
    names = slot_names(MINUTES_PER_DAY // slots)
    metered = np.zeros((len(feeders) * len(dates), 1 + slots))
    metered[batch["cell"].to_numpy() - first * len(dates)] = _values(batch)
    meters = metered[:, 0].reshape(len(feeders), -1).astype(int)
    metered = metered[:, 1:].reshape(len(feeders), -1, slots)
    customers = network.billed(first, stop, dates)
    virtual, billed = _virtual(plan, customers, first, stop)
    kwh = metered + virtual
    present = meters + billed > 0
    missing = (network.members[feeders, None] - meters - billed) * present
    feeder, day = np.nonzero(present)
    columns = {
        "feeder": pa.array(network.names[feeders], pa.string()).take(feeder),
        "date": dates_column(dates[day]),
    }
    columns |= {"metered": meters[present], "virtual": billed[present], "missing": missing[present]}
    if len(day):
        write_part(
            plan.folder / "feeder_loads.parquet",
            f"{first:07}",
            columns | dict(zip(names, kwh[present].T.astype(np.float32, order="C"), strict=True)),
        )
    top_day, top_slot = np.divmod(
        np.where(present[:, :, None], kwh, -np.inf).reshape(len(feeders), -1).argmax(axis=1), slots
    )
    table = pd.DataFrame(
        {
            "feeder": network.names[feeders],
            "peak_kw": kwh[feeders - first, top_day, top_slot] * slots / 24,
            "date": dates[top_day].astype("M8[D]"),
            "time": np.array(names)[top_slot],
            "kwh": kwh.sum(axis=(1, 2)),
            "missing_days": missing.sum(axis=1),
            "customers": network.members[feeders],
            "billed_customers": billed.max(axis=1),
            "days": present.sum(axis=1),
        }
    )
    known = (metered * (slots / 24)).astype(np.float32).reshape(len(feeders), -1)
    found = _peaks(plan, first, known, present, customers)
    drawn = pd.concat(found.peaks, ignore_index=True)[PEAK_COLUMNS]
    return found._replace(peaks=[table.join(drawn)[present.any(axis=1)]])


def _part(source: tuple[BucketRange, pa.RecordBatch], plan: Estimation) -> PeakTables:
    batch = source[1]
    _, dates, slots = plan.shapes.days.shape
    feeder = batch["cell"].to_numpy() // dates
    ends = [*range(feeder[0], feeder[-1] + 1, max(BLOCK_VALUES // (dates * slots), 1)), feeder[-1] + 1]
    blocks = (
        _block(plan, first, stop, batch[slice(*np.searchsorted(feeder, [first, stop]))])
        for first, stop in pairwise(ends)
    )
    return reduce(add, blocks)


def feeder_loads(days: Shards[DayProfiles], plan: Estimation, scratch: Path) -> PeakTables:
    """Write feeder_loads.parquet and any virtual profiles, and return the peaks of the loaded feeders."""
    anchors = Shards.over([plan.network], days.engine, "feeders").map(
        _every_feeder, *plan.shapes.days.shape[1:]
    )
    parts, _ = exchange(
        [days.map(_metered, plan.network, plan.shapes.dates).grouped(), anchors], _condensed, scratch
    )
    found = parts.near_device().sum_uncached(_part, plan)
    if not any(map(len, found.peaks)):
        raise InputError(
            "No customer in the table has a bill or any readings. Add columns month and "
            "kwh, or check the ids."
        )
    return found
