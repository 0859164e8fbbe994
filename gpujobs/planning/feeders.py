"""Feeder loads: the sum of metered and estimated customers by feeder and day, and its peaks.

Workers take a few feeders at a time, so no load passes through the driver.
"""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.compute.arrays import take_rows, to_host
from gpujobs.compute.kernels.sums import group_sums
from gpujobs.compute.shards import Shards
from gpujobs.errors import InputError
from gpujobs.ingestion.side_tables.customers import Customers
from gpujobs.planning.diversity import BOUND, LEVELS, MAX_PERIODS, Diversity, joint_peak
from gpujobs.planning.shapes import Shapes
from gpujobs.profiles import calendar
from gpujobs.storage.columns import DayProfiles
from gpujobs.storage.identity import hash_meter_ids, text_keys
from gpujobs.storage.shuffle.exchange import BUCKETS, BucketRange, exchange
from gpujobs.storage.shuffle.scratch import read_scratch_batch, write_scratch_batch
from gpujobs.storage.store.table import dates_column, slot_names, write_part, write_profiles
from gpujobs.units import MINUTES_PER_DAY

BLOCK_VALUES = 1 << 22  # of the loads of the feeders that are worked on together


def _cells(customer: np.ndarray, date: np.ndarray) -> np.ndarray:
    return (customer.astype(np.int64) << 32) + date


@dataclass(frozen=True)
class FeederNetwork:
    """What workers need to know of the customers. The long columns are scratch files that they map."""

    folder: Path
    names: np.ndarray  # of the feeders
    members: np.ndarray  # by feeder
    months: np.ndarray  # that have any bill
    billed: np.ndarray  # [feeder, month] whether it has one

    @classmethod
    def of(cls, customers: Customers, classes: np.ndarray, folder: Path) -> "FeederNetwork":
        """Write the customers and their bills, which are sorted by feeder."""
        customer, first, stop, kwh = customers.bills
        ids = pa.array(customers.feeder_of.index, pa.string())
        feeder = customers.feeder_of.cat.codes.to_numpy(np.int32)
        keys = text_keys(ids)
        order = np.argsort(feeder[customer], kind="stable")
        by_key = np.argsort(keys)
        write_scratch_batch(folder, "customers", pa.record_batch({"id": ids, "class": classes}))
        by_meter = {"key": keys[by_key], "feeder": feeder[by_key], "customer": by_key.astype(np.int32)}
        write_scratch_batch(folder, "keys", pa.record_batch(by_meter))
        write_scratch_batch(
            folder,
            "billed",
            pa.record_batch({"first": _cells(customer, first), "stop": _cells(customer, stop)}),
        )
        bills = {"feeder": feeder[customer], "customer": customer, "first": first, "stop": stop, "kwh": kwh}
        write_scratch_batch(
            folder, "bills", pa.record_batch({name: column[order] for name, column in bills.items()})
        )
        names = customers.feeder_of.cat.categories.to_numpy(object)
        bill, month, _ = customers.bills.by_month()
        months = np.unique(month)
        billed = np.zeros((len(names), len(months)), bool)
        billed[feeder[customer[bill]], np.searchsorted(months, month)] = True
        return cls(folder, names, np.bincount(feeder), months, billed)

    def column(self, table: str, name: str) -> np.ndarray:
        """Map one of the long columns."""
        return read_scratch_batch(self.folder / table)[name].to_numpy()

    def places(self, table: str, keys: np.ndarray) -> np.ndarray:
        """Return the rows of a table that have these keys, or -1."""
        known = self.column(table, "key")
        places = np.minimum(np.searchsorted(known, keys), len(known) - 1)
        return np.where(known[places] == keys, places, -1) if len(known) else places

    def is_billed(self, customer: np.ndarray, date: np.ndarray) -> np.ndarray:
        """Say whether a bill covers each of these customers' days."""
        cells = _cells(customer, date)
        started, stopped = (
            np.searchsorted(self.column("billed", end), cells, "right") for end in ("first", "stop")
        )
        return started > stopped

    def bucket(self, feeder: np.ndarray) -> np.ndarray:
        """Spread the feeders over the buckets of an exchange, in order."""
        return (feeder.astype(np.int64) * BUCKETS // len(self.names)).astype(np.int32)


@dataclass(frozen=True)
class Estimation:
    network: FeederNetwork
    shapes: Shapes  # on all dates that may have a load; the last is flat
    diversities: list[tuple[Diversity | None, str]]
    period: np.ndarray  # by feeder, a position in those
    borrowed: np.ndarray  # by feeder, whether that period is another's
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


def _write_profiles(plan: Estimation, part: str, bills: _Spread) -> None:
    ids = read_scratch_batch(plan.network.folder / "customers")["id"]
    shapes = plan.shapes
    step = max(BLOCK_VALUES // (int((bills.stop - bills.first).max(initial=1)) * shapes.days.shape[2]), 1)
    for start in range(0, max(len(bills.scale), not int(part)), step):  # the table exists even if it is empty
        customer, shape, first, stop, scale = (column[start : start + step] for column in bills)
        bill = np.repeat(np.arange(len(scale)), stop - first)
        day = np.arange(len(bill)) + (stop - np.cumsum(stop - first))[bill]
        write_profiles(
            plan.folder / "virtual_profiles.parquet",
            f"{part}-{start:08}",
            ids.take(customer[bill]),
            shapes.dates[day],
            shapes.days[shape[bill], day] * scale[bill, None],
        )


def _running(
    row: np.ndarray, bills: _Spread, weights: np.ndarray | None, rows: int, dates: int
) -> np.ndarray:
    """Add up the weights of the bills that cover each date, by row."""
    opened, closed = (
        np.bincount(row * (dates + 1) + day, weights, rows * (dates + 1)) for day in (bills.first, bills.stop)
    )
    return (opened - closed).reshape(rows, -1).cumsum(axis=1)[:, :-1]


def _virtual(plan: Estimation, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the kWh [feeder, date, slot] of these feeders' billed customers, and their count by date."""
    network = plan.network
    dates = len(plan.shapes.dates)
    low, high = np.searchsorted(network.column("bills", "feeder"), np.array([first, stop], np.int32))
    rows = read_scratch_batch(network.folder / "bills")[low:high]
    customer = rows["customer"].to_numpy()
    ends = [np.searchsorted(plan.shapes.dates, rows[name].to_numpy()) for name in ("first", "stop")]
    shape, per_kwh = plan.shapes.spread(network.column("customers", "class")[customer], *ends)
    bills = _Spread(customer, shape, ends[0], ends[1], per_kwh * rows["kwh"].to_numpy())
    if plan.virtual_profiles:
        _write_profiles(plan, f"{first:07}", bills)
    feeder = rows["feeder"].to_numpy().astype(np.int64) - first
    counts = _running(feeder, bills, None, stop - first, dates)
    used, place = np.unique(shape, return_inverse=True)
    scales = _running(
        feeder * len(used) + place, bills, bills.scale, (stop - first) * max(len(used), 1), dates
    )
    scales = scales.reshape(stop - first, -1, dates)[:, : len(used)] * (counts > 0)[:, None]
    by_date = scales.transpose(2, 0, 1) @ plan.shapes.days[used].transpose(1, 0, 2)
    return by_date.transpose(1, 0, 2), counts


def _peaks(
    plan: Estimation, feeders: np.ndarray, metered: np.ndarray, virtual: np.ndarray, counts: np.ndarray
) -> pd.DataFrame:
    """Return the feeders' peaks.

    `metered` and `virtual` are kW [feeder, date, slot], and `counts` the billed customers by date.
    """
    month = np.unique(calendar.month_number(plan.shapes.dates), return_inverse=True)[1]

    # The load is that of the highest month, on its days with the most customers billed.
    starts = np.flatnonzero(np.diff(month, prepend=-1))
    fullest = counts == np.maximum.reduceat(counts, starts, axis=1)[:, month]
    sums, days = (
        np.add.reduceat(values, starts, axis=1) for values in (virtual.mean(axis=2) * fullest, 1.0 * fullest)
    )
    load = (sums / days).max(axis=1)
    customers, metered, virtual = (
        counts.max(axis=1),
        *(kw.reshape(len(feeders), -1).astype(np.float32) for kw in (metered, virtual)),
    )
    plain = (metered + virtual).max(axis=1)
    peaks = np.repeat(plain[:, None].astype(float), len(LEVELS) + 1, axis=1)
    doubts = np.full(len(feeders), "", object)
    for period in np.unique(plan.period[feeders[customers > 0]]):
        in_period = (plan.period[feeders] == period) & (customers > 0)
        diversity, doubt = plan.diversities[period]
        if diversity is None:
            peaks[in_period] = np.nan
            doubts[in_period] = "too few metered customers with net use to learn peaks from"
            continue
        peaks[in_period] = diversity.peaks(load[in_period], customers[in_period])
        found = np.where(
            plan.borrowed[feeders[in_period]],
            "the peaks of a slightly different period",
            diversity.doubts(load[in_period], customers[in_period]),
        )
        doubts[in_period] = doubt or found
    floor = virtual.max(axis=1)
    peaks += np.where(customers > 0, np.maximum(floor - peaks[:, -1], 0), 0)[:, None]
    if (mixed := (customers > 0) & metered.any(axis=1) & np.isfinite(peaks[:, -1])).any():
        peaks[mixed] += (joint_peak(metered[mixed], virtual[mixed], peaks[mixed, -1]) - peaks[mixed, -1])[
            :, None
        ]
    ratings = plan.ratings[feeders]
    chance = np.where(
        np.isnan(ratings + peaks[:, -1]), np.nan, (peaks[:, :-1] > ratings[:, None]).mean(axis=1)
    )
    columns = {
        "expected_peak_kw": peaks[:, -1],
        "peak_kw_90": np.maximum(peaks[:, BOUND], peaks[:, -1]),
        "extrapolates": doubts,
    }
    return pd.DataFrame(columns | {"rating_kw": ratings, "overload_chance": chance})


def _block(plan: Estimation, first: int, stop: int, batch: pa.RecordBatch) -> pd.DataFrame:
    network = plan.network
    dates = plan.shapes.dates
    slots = plan.shapes.days.shape[2]
    feeders = np.arange(first, stop)
    names = slot_names(MINUTES_PER_DAY // slots)
    metered = np.zeros((len(feeders) * len(dates), 1 + slots))
    metered[batch["cell"].to_numpy() - first * len(dates)] = _values(batch)
    meters = metered[:, 0].reshape(len(feeders), -1).astype(int)
    metered = metered[:, 1:].reshape(len(feeders), -1, slots)
    virtual, billed = _virtual(plan, first, stop)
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
    return table.join(_peaks(plan, feeders, metered * slots / 24, virtual * slots / 24, billed))[
        present.any(axis=1)
    ]


def _part(source: tuple[BucketRange, pa.RecordBatch], plan: Estimation) -> list[pd.DataFrame]:
    batch = source[1]
    _, dates, slots = plan.shapes.days.shape
    feeder = batch["cell"].to_numpy() // dates
    ends = [*range(feeder[0], feeder[-1] + 1, max(BLOCK_VALUES // (dates * slots), 1)), feeder[-1] + 1]
    return [
        pd.concat(
            [
                _block(plan, first, stop, batch[slice(*np.searchsorted(feeder, [first, stop]))])
                for first, stop in pairwise(ends)
            ]
        )
    ]


def feeder_loads(days: Shards[DayProfiles], plan: Estimation, scratch: Path) -> pd.DataFrame:
    """Write feeder_loads.parquet and any virtual profiles, and return the peaks of the loaded feeders."""
    anchors = Shards.over([plan.network], days.engine, "feeders").map(
        _every_feeder, *plan.shapes.days.shape[1:]
    )
    parts, _ = exchange(
        [days.map(_metered, plan.network, plan.shapes.dates).grouped(), anchors], _condensed, scratch
    )
    peaks = pd.concat(parts.sum_uncached(_part, plan), ignore_index=True)
    if peaks.empty:
        raise InputError(
            "No customer in the table has a bill or any readings. Add columns month and "
            "kwh, or check the ids."
        )
    return peaks


def periods_of(network: FeederNetwork) -> tuple[list[list[int]], np.ndarray, np.ndarray]:
    """Return the commonest sets of billed months, each feeder's nearest, and whether that is not its own."""
    sets, period_of_feeder, counts = np.unique(
        network.billed, axis=0, return_inverse=True, return_counts=True
    )
    order = np.argsort(-counts, kind="stable")
    kept = order[sets[order].any(axis=1)][:MAX_PERIODS]
    if not len(kept):
        return [], period_of_feeder, period_of_feeder < 0
    unlike = (sets[:, None] != sets[kept]).sum(axis=2)
    return (
        [network.months[row].tolist() for row in sets[kept]],
        unlike.argmin(axis=1)[period_of_feeder],
        unlike.min(axis=1)[period_of_feeder] > 0,
    )
