"""The marginal cost impact: MCI = Σ p(t)·l(t) / ‖l‖₁, so that MCI × energy is the real-time bill."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from gpujobs.compute.arrays import Array, beside, namespace, row_blocks, row_sums, to_host
from gpujobs.compute.columns import Features
from gpujobs.compute.shards import Shards, take, upload, where
from gpujobs.errors import InputError
from gpujobs.pricing.prices import Curves
from gpujobs.profiles.normalise import normalise
from gpujobs.profiles.rows import Rows
from gpujobs.storage.columns import DayProfiles, MeterSums, Profiles, owners, undated
from gpujobs.storage.regroup import sum_by_meter
from gpujobs.storage.store import write_rows


class Costed(Profiles):
    mci: np.ndarray  # in the prices' unit; NaN for a row that cannot be priced
    energy: np.ndarray  # kWh, of import and export alike


class Shaped(Costed, Features):
    """Costed rows with their normalised profiles."""


@dataclass(frozen=True)
class Priced:
    shards: Shards[Costed]
    count: int
    dropped: dict[str, int]


def _with_costs(shard: DayProfiles, prices: Curves) -> Costed:
    kwh = shard["kwh"]
    xp = namespace(kwh)
    places = prices.positions(shard["date"])
    table = beside(kwh, np.nan_to_num(prices.values))
    rows = beside(kwh, np.maximum(places, 0))
    parts = [
        (
            row_sums(xp.take(table, rows[b], axis=0) * xp.astype(kwh[b, :], xp.float64)),
            row_sums(xp.abs(kwh[b, :])),
        )
        for b in row_blocks(kwh)
    ]
    bill, energy = (to_host(xp.concat(list(column))) for column in zip(*parts, strict=True))
    return {
        **shard,
        "mci": np.where((places >= 0) & (energy > 0), bill / np.maximum(energy, 1e-300), np.nan),
        "energy": energy,
    }


def _list_unpriced(shard: Costed, folder: Path) -> dict[str, int]:
    rows = np.flatnonzero(np.isnan(shard["mci"]))
    zero = shard["energy"][rows] == 0
    write_rows(
        take(owners(shard), rows),
        folder,
        {"reason": pa.array(np.where(zero, "zero", "no_price"), pa.string())},
    )
    return {"zero": int(zero.sum()), "no_price": int((~zero).sum())}


def _priced(shard: Costed) -> Costed:
    return where(shard, ~np.isnan(shard["mci"]))


def _customer_terms(shard: Costed) -> tuple[list[Array], np.ndarray]:
    return [shard["mci"] * shard["energy"], shard["energy"], shard["kwh"]], np.zeros_like(shard["date"])


def _customers(shard: MeterSums) -> Costed:
    sums = shard["sums"]
    return upload(
        Costed(
            **undated(shard),
            mci=sums[:, 0] / sums[:, 1],
            energy=sums[:, 1],
            kwh=sums[:, 2:].astype(np.float32),
        )
    )


def marginal_costs(days: Rows, prices: Curves, level: str, unpriced: Path) -> Priced:
    """Give the MCI of each day, or of each customer over its priced days. Other days are listed in
    `unpriced`.
    """
    costed = days.days.same_rows(_with_costs, prices).keep()
    dropped = {reason: n for reason, n in costed.write(_list_unpriced, unpriced).items() if n}
    if sum(dropped.values()) == days.count:
        raise InputError(
            f"No day can be priced: the readings run from {days.first_date} to {days.last_date}, and "
            "the prices "
            f"cover {prices.span}. Give prices for those dates, or add typical_day=true to use their "
            "mean day."
        )
    shards = costed.map(_priced)
    shards = (
        sum_by_meter([shards], days.scratch, _customer_terms).map(_customers)
        if level == "customer"
        else shards
    ).keep()
    return Priced(shards, shards.n_rows, days.dropped | dropped)


def shapes(shard: Costed) -> Shaped:
    """Add the paper's normalised profiles, as "X"."""
    return {**shard, "X": normalise(shard["kwh"], "l1")}
