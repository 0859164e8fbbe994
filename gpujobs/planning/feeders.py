"""Feeder loads: the sum of metered and virtual profiles, by feeder and day."""

from dataclasses import dataclass
from functools import partial, reduce
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.compute.arrays import beside, take_rows, to_host
from gpujobs.compute.columns import InClusters
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.kernels import group_sums
from gpujobs.compute.sampling import draws
from gpujobs.compute.shards import Shards, take
from gpujobs.customers.attributes import ByMeter
from gpujobs.errors import InputError
from gpujobs.evaluation.patterns import Labelled
from gpujobs.planning.virtual import Metered, Profiler
from gpujobs.profiles import calendar
from gpujobs.profiles.rows import count_meters
from gpujobs.storage.columns import DayProfiles, OfMeters, undated
from gpujobs.storage.identity import meter_keys
from gpujobs.storage.store import SHARD_VALUES, slot_names, write_profiles

SAMPLE_VALUES = 12_000_000  # readings of whole meters that the classes' days are learned from
MOST_LOAD_VALUES = 100_000_000
Loads = tuple[
    np.ndarray, np.ndarray
]  # feeder and date in one number; counts of metered and virtual, then kWh


M = TypeVar("M", bound=OfMeters)


class _Class(OfMeters, InClusters):
    """A row's meter and cluster alone."""


def _classes(shard: Labelled) -> _Class:
    return {**undated(shard), "cluster": shard["cluster"]}


def _of_some_meters(shard: M, share: float, seed: int) -> M:
    return take(shard, np.flatnonzero(draws(meter_keys(shard["meter"]), seed) < share))


def sample_meters(
    days: Shards[DayProfiles],
    labelled: Shards[Labelled],
    width: int,
    attributes: ByMeter,
    blank: np.ndarray,
    seed: int,
) -> Metered:
    """Draw whole meters, each with its commonest cluster as its class. Those with no use at all are left
    out.
    """
    share = max(SAMPLE_VALUES / width / days.n_rows, 20 / count_meters(days))
    rows = days.gather(_of_some_meters, share, seed)
    labels = labelled.map(_classes).gather(_of_some_meters, share, seed)
    frame = pd.DataFrame({"meter": labels["meter"].to_pandas(), "cluster": labels["cluster"]}).query(
        "cluster >= 0"
    )
    classes = (
        frame.groupby(["meter", "cluster"])
        .size()
        .sort_values(kind="stable")
        .reset_index()
        .groupby("meter")["cluster"]
        .last()
    )
    if len(classes) < 2:
        raise InputError(
            "Classes' days are learned from metered customers, and fewer than 2 have any use. Give "
            "more as input=."
        )
    meter = classes.index.get_indexer(rows["meter"].to_pandas())
    known, ids = meter >= 0, pa.array(classes.index, pa.string())
    return Metered(
        meter[known], rows["date"][known], rows["kwh"][known], classes.to_numpy(), attributes.find(ids, blank)
    )


def _by_cell(cells: np.ndarray, blocks: list) -> Loads:
    distinct, which = np.unique(cells, return_inverse=True)
    return distinct, np.hstack([group_sums(block, beside(block, which), len(distinct)) for block in blocks])


def _cells(feeder: np.ndarray, dates: np.ndarray) -> np.ndarray:
    return feeder.astype(np.int64) << 32 | (dates.astype(np.int64) + 2**31)


def add_loads(left: Loads, right: Loads) -> Loads:
    """Add two sets of loads by feeder and date."""
    cells = np.union1d(left[0], right[0])
    sums = np.zeros((len(cells), left[1].shape[1]))
    if sums.size > MOST_LOAD_VALUES:
        raise InputError(
            f"Feeders × days × slots is above {MOST_LOAD_VALUES:,}. Run fewer feeders or months at a time."
        )
    for own, values in (left, right):
        sums[np.searchsorted(cells, own)] += values
    return cells, sums


def _metered_loads(shard: DayProfiles, feeders: ByMeter, billed: np.ndarray, months: np.ndarray) -> Loads:
    feeder = feeders.find(shard["meter"], -1)
    month = calendar.month_number(shard["date"])
    wanted = (feeder >= 0) & (np.isin(month, months) | (not len(months)))
    rows = np.flatnonzero(wanted & ~np.isin(meter_keys(shard["meter"]) + month.astype(np.uint64), billed))
    counts = np.tile([1.0, 0.0], (len(rows), 1))
    return _by_cell(
        _cells(feeder[rows], shard["date"][rows]), [counts, to_host(take_rows(shard["kwh"], rows))]
    )


def _virtual_loads(profiler: Profiler, folder: Path, block: tuple[int, pd.DataFrame]) -> Loads:
    part, bills = block
    month = bills["month"].to_numpy()
    first = calendar.first_day(month)
    lengths = calendar.first_day(month + 1) - first
    bill = np.repeat(np.arange(len(bills)), lengths)
    dates = first[bill] + np.arange(len(bill)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    kwh = profiler.days(bills["position"].to_numpy()[bill], dates, bill, bills["kwh"].to_numpy())
    write_profiles(folder, part, pa.array(bills["meter_id"], pa.string()).take(bill), dates, kwh)
    return _by_cell(
        _cells(bills["feeder"].to_numpy()[bill], dates), [np.tile([0.0, 1.0], (len(bill), 1)), kwh]
    )


@dataclass(frozen=True)
class Network:
    feeder_of: pd.Series  # by meter_id, categorical
    bills: pd.DataFrame  # meter_id, month (since 1970), kwh and the class's position


def feeder_loads(
    engine: Engine, days: Shards[DayProfiles], network: Network, profiler: Profiler, folder: Path
) -> pd.DataFrame:
    """Give each feeder's kWh by date, and write the virtual profiles. A month with a bill is virtual, and
    its readings are not added again.
    """
    codes, bills, width = network.feeder_of.cat.codes, network.bills, profiler.templates.shape[2]
    bills = bills.assign(feeder=codes[bills["meter_id"]].to_numpy())
    step = max(SHARD_VALUES // (2 * 31 * width), 1)
    billed = meter_keys(pa.array(bills["meter_id"], pa.string())) + bills["month"].to_numpy().astype(
        np.uint64
    )
    metered = days.fold(
        add_loads,
        _metered_loads,
        ByMeter.of(codes.index, codes.to_numpy(np.int64)),
        billed,
        bills["month"].unique(),
    )
    blocks = [
        (part, bills[start : start + step]) for part, start in enumerate(range(0, max(len(bills), 1), step))
    ]
    cells, sums = reduce(
        add_loads, engine.run(partial(_virtual_loads, profiler, folder), blocks, on_device=False), metered
    )
    if not len(cells):
        raise InputError(
            "No customer in the table has a month's energy or any readings. Add columns month and "
            "kwh, or check the ids."
        )
    counts, feeder = sums[:, :2].astype(int), cells >> 32
    names = {
        "feeder": network.feeder_of.cat.categories[feeder],
        "date": ((cells & 0xFFFFFFFF) - 2**31).astype("M8[D]"),
    }
    names |= {
        "metered": counts[:, 0],
        "virtual": counts[:, 1],
        "missing": np.bincount(codes)[feeder] - counts.sum(axis=1),
    }
    return pd.concat(
        [pd.DataFrame(names), pd.DataFrame(sums[:, 2:], columns=slot_names(1440 // width))], axis=1
    )


def feeder_peaks(loads: pd.DataFrame, interval: int) -> pd.DataFrame:
    """Give each feeder's highest load in kW, when it comes, and its energy."""
    kwh = loads[slot_names(interval)]
    days = loads.assign(peak_kw=kwh.max(axis=1) * 60 / interval, time=kwh.idxmax(axis=1), kwh=kwh.sum(axis=1))
    peaks = days.loc[days.groupby("feeder")["peak_kw"].idxmax(), ["feeder", "peak_kw", "date", "time"]]
    return peaks.join(
        days.groupby("feeder").agg(kwh=("kwh", "sum"), missing_days=("missing", "sum")), on="feeder"
    )
