"""The marginal cost impact: MCI = Σ p(t)·l(t) / ‖l‖₁, so that MCI × energy is the real-time bill."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar, cast

import numpy as np
import pyarrow as pa

from gpujobs.compute.arrays import Array, namespace, on_device_of, row_blocks, row_sums, take_rows, to_host
from gpujobs.compute.columns import Features
from gpujobs.compute.kernels import nearest_labels
from gpujobs.compute.shards import Shards, take, where
from gpujobs.errors import ALL_ZERO, InputError
from gpujobs.pricing.prices import Curves
from gpujobs.profiles.fit_sample import Priorities, draw_lowest, draw_sample
from gpujobs.profiles.normalise import normalise
from gpujobs.profiles.rows import Rows, kept_if_small
from gpujobs.profiles.tally import Tally
from gpujobs.storage.columns import DayProfiles, MeterSums, OfMeters, Profiles, meter_keys, undated
from gpujobs.storage.shuffle.by_meter import sum_by_meter
from gpujobs.storage.shuffle.spool import spool
from gpujobs.storage.store.table import write_rows


class Cost(OfMeters):
    """What the first scan keeps of a row."""

    mci: np.ndarray  # in the prices' unit; NaN for a row that cannot be priced
    energy: np.ndarray  # kWh, of import and export alike
    family: np.ndarray  # the nearest profile cluster, or 0 if there are none


class Costed(Profiles):
    mci: np.ndarray
    energy: np.ndarray


C = TypeVar("C", Cost, Costed)


class Shaped(Costed, Cost, Features):
    """Costed rows with their normalised profiles."""


@dataclass(frozen=True)
class Priced:
    costs: Shards[Cost]  # from scratch files
    profiles: Shards[Shaped]  # a pass over these reads the rows again
    sample: Shards[Shaped]
    centres: np.ndarray | None  # of the profile clusters
    count: int
    dropped: dict[str, int]


def _with_costs(shard: DayProfiles, prices: Curves) -> Costed:
    kwh = shard["kwh"]
    xp = namespace(kwh)
    places = prices.positions(shard["date"])
    table = on_device_of(kwh, np.nan_to_num(prices.values))
    rows = on_device_of(kwh, np.maximum(places, 0))
    parts = [
        (
            row_sums(xp.take(table, rows[b], axis=0) * xp.astype(kwh[b, :], xp.float64)),
            row_sums(xp.abs(kwh[b, :])),
        )
        for b in row_blocks(kwh)
    ]
    bill, energy = (to_host(xp.concat(list(column))) for column in zip(*parts, strict=True))

    # A stored day has every slot, but the hour of a clock change came twice or not at all.
    for date, passes in prices.passes(shard["date"]):
        if len(changed := np.flatnonzero(shard["date"] == date)):
            used = to_host(take_rows(kwh, changed)) * passes
            bill[changed] = (used * np.nan_to_num(prices.values[places[changed]])).sum(axis=1)
            energy[changed] = np.abs(used).sum(axis=1)
    return {
        **shard,
        "mci": np.where((places >= 0) & (energy > 0), bill / np.maximum(energy, 1e-300), np.nan),
        "energy": energy,
    }


def _list_unpriced(shard: Cost, folder: Path) -> dict[str, int]:
    rows = np.flatnonzero(np.isnan(shard["mci"]))
    zero = shard["energy"][rows] == 0
    write_rows(
        take(meter_keys(shard), rows),
        folder,
        {"reason": pa.array(np.where(zero, "zero", "no_price"), pa.string())},
    )
    return {"zero": int(zero.sum()), "no_price": int((~zero).sum())}


def _priced(shard: C) -> C:
    return where(shard, ~np.isnan(shard["mci"]))


def _customer_terms(shard: Costed) -> tuple[list[Array], np.ndarray]:
    return [shard["mci"] * shard["energy"], shard["energy"], shard["kwh"]], np.zeros_like(shard["date"])


def _customers(shard: MeterSums) -> Costed:
    sums = shard["sums"]
    return Costed(
        **undated(shard), mci=sums[:, 0] / sums[:, 1], energy=sums[:, 1], kwh=sums[:, 2:].astype(np.float32)
    )


def shaped(shard: Costed, centres: np.ndarray | None) -> Shaped:
    """Add the paper's normalised profiles as "X", and their nearest centres."""
    X = normalise(shard["kwh"], "l1")
    family = np.zeros(len(shard["key"]), np.int16)
    if centres is not None:
        family[:] = to_host(nearest_labels(X, centres))
    return {**shard, "X": X, "family": family}


def _cost_and_tally(shard: Costed, centres: np.ndarray | None) -> tuple[Cost, Tally]:
    if centres is None:
        family = np.zeros(len(shard["key"]), np.int16)
    else:
        family = shaped(shard, centres)["family"]
    return {**meter_keys(shard), "mci": shard["mci"], "energy": shard["energy"], "family": family}, Tally.of(
        shard
    )


def priced_days(prices: Curves, days: Shards[Profiles]) -> Shards[Costed]:
    """Return the days that have a price and some energy, with their costs."""
    return cast(Shards[DayProfiles], days).map(_with_costs, prices).map(_priced)


def _scan_days(
    days: Rows, prices: Curves, centres: np.ndarray | None, unpriced: Path
) -> tuple[Shards[Cost], dict[str, int]]:
    """Return the costs of the days that have one, and list and count the others."""
    costs, tally = spool(days.days.map(_with_costs, prices), days.scratch, _cost_and_tally, centres)
    days.record(tally)
    dropped = {reason: n for reason, n in costs.sum_uncached(_list_unpriced, unpriced).items() if n}
    if dropped.get("zero") == days.count:
        raise InputError(ALL_ZERO)
    if sum(dropped.values()) == days.count:
        raise InputError(
            f"No day can be priced: the readings run from {days.first_date} to {days.last_date}, and the "
            f"prices cover {prices.span}. Give prices for those dates, or add typical_day=true to use their "
            "mean day."
        )
    return costs.map(_priced), dropped


def marginal_costs(
    days: Rows,
    prices: Curves,
    level: str,
    fit_rows: int | None,
    seed: int,
    centres_of: Callable[[Shards[Shaped]], np.ndarray | None],
    unpriced: Path,
) -> Priced:
    """Compute the MCI of each day, or of each customer over its priced days. Other days go in `unpriced`.

    `centres_of` turns a sample of `fit_rows` rows into the profile clusters' centres, if any are needed.
    """
    if level == "day":
        rows = priced_days(prices, days.shards)
        drawn = draw_sample(days, fit_rows, seed, select=partial(priced_days, prices))
        sample = cast(Shards[Costed], drawn.shards).map_columns(shaped, None)
        centres = centres_of(sample) if sample.n_rows else None
        costs, dropped = _scan_days(days, prices, centres, unpriced)
        count = days.count - sum(dropped.values())
    else:
        _, dropped = _scan_days(days, prices, None, unpriced)
        sums = sum_by_meter([priced_days(prices, days.days_by_meter)], days.scratch, _customer_terms)
        rows = some = kept_if_small(sums.map(_customers), days.meters)
        if fit_rows and days.meters > fit_rows:
            some, _ = draw_lowest(lambda cutoff: rows, days.meters, fit_rows, Priorities(seed))
        sample = some.map_columns(shaped, None)
        centres = centres_of(sample)
        costs, tally = spool(rows, days.scratch, _cost_and_tally, centres)
        count = tally.rows
    profiles = rows.map_columns(shaped, centres)
    return Priced(
        costs, profiles, sample.map_columns(shaped, centres), centres, count, days.dropped | dropped
    )
