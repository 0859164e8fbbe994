"""Rating every row under a tariff, and what that does to groups, revenue and customers' bills."""

from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd

from gpujobs.compute.shards import Shards
from gpujobs.pricing.marginal_cost import Cost
from gpujobs.pricing.tariff import Tariff
from gpujobs.storage.columns import MeterSums, undated
from gpujobs.storage.shuffle.by_meter import sum_by_meter
from gpujobs.storage.store.table import write_rows


class Grouped(Cost):
    group: np.ndarray


class Revenue(TypedDict):
    """Money is in the prices' unit times kWh."""

    real_time: float
    tariff: float
    gap: float  # the tariff's revenue less the real-time cost
    gap_share: float
    moved_by_clipping: float
    flat_rate: float
    rms_rate_error: float
    outside_guarantee: int


@dataclass(frozen=True)
class Rated:
    tariff: Tariff
    shards: Shards[Grouped]
    groups: pd.DataFrame
    revenue: Revenue


def _with_group(shard: Cost, tariff: Tariff) -> Grouped:
    return {**shard, "group": tariff.groups_of(shard)}


def _group_totals(shard: Grouped, tariff: Tariff) -> np.ndarray:
    group = shard["group"]
    mci = shard["mci"]
    energy = shard["energy"]
    columns = None, energy, mci * energy, tariff.outside(mci, group), energy * (mci - tariff.rate[group]) ** 2
    return np.stack([np.bincount(group, column, len(tariff.rate)) for column in columns])


def rate(costs: Shards[Cost], tariff: Tariff) -> Rated:
    """Put each row into its group, and total the groups and the revenue."""
    shards = costs.map_columns(_with_group, tariff)
    sizes, energy, bills, outside, squares = shards.sum(_group_totals, tariff)
    flat = bills.sum() / energy.sum()
    groups = pd.DataFrame(
        {
            "group": range(len(sizes)),
            "low": tariff.low,
            "high": tariff.high,
            "rate": tariff.rate,
            "size": sizes.astype(int),
            "energy": energy,
        }
    )
    groups["gain_against_flat"] = (flat - tariff.rate) * energy
    revenue: Revenue = {
        "real_time": bills.sum(),
        "tariff": tariff.rate @ energy,
        "gap": (gap := tariff.rate @ energy - bills.sum()),
        "gap_share": gap / abs(bills.sum()) if bills.sum() else 0.0,
        "moved_by_clipping": np.abs(tariff.rate - tariff.mean) @ energy
        if tariff.grouping != "profile"
        else 0.0,
        "flat_rate": flat,
        "rms_rate_error": np.sqrt(squares.sum() / energy.sum()),
        "outside_guarantee": int(outside.sum()),
    }
    return Rated(tariff, shards, groups, revenue)


def _write_rates(shard: Grouped, tariff: Tariff, folder: Path) -> None:
    group = shard["group"]
    mci = shard["mci"]
    columns = {"mci": mci, "group": group, "rate": tariff.rate[group], "energy": shard["energy"]}
    write_rows(shard, folder, columns | {"outside_guarantee": tariff.outside(mci, group)})


def _bill_terms(shard: Grouped, rates: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    energy = shard["energy"]
    return [energy, energy * shard["mci"], energy * rates[shard["group"]]], np.zeros(len(energy), np.int32)


def write_bills(
    shard: MeterSums, flat: float, folder: Path, more: dict[str, np.ndarray] | None = None
) -> dict[str, float]:
    """Write some customers' bills with any further columns, and count who gains against a flat rate."""
    energy, real_time, bill = shard["sums"][:, :3].T
    gain = np.where(np.isclose(flat * energy, bill, rtol=1e-12, atol=0), 0, flat * energy - bill)
    columns = {"energy": energy, "real_time_bill": real_time, "bill": bill, "gain_against_flat": gain}
    write_rows(undated(shard), folder, columns | (more or {}))
    return {
        "customers": len(gain),
        "gainers": int((gain > 0).sum()),
        "losers": int((gain < 0).sum()),
        "gained": gain[gain > 0].sum(),
        "lost": -gain[gain < 0].sum(),
    }


def write_rates(rated: Rated, run: Path) -> None:
    """Write rates.parquet."""
    rated.shards.sum_uncached(_write_rates, rated.tariff, run / "rates.parquet")


def bill(rated: Rated, run: Path, scratch: Path) -> dict[str, float]:
    """Write bills.parquet, and say who gains and loses against a flat rate."""
    bills = sum_by_meter([rated.shards], scratch, _bill_terms, rated.tariff.rate)
    return bills.sum_uncached(write_bills, rated.revenue["flat_rate"], run / "bills.parquet")
