"""Customers' bills under retail tariffs, from one scan by meter.

The scan reduces each customer's month to a few sums and maxima. A month that has only some of its days is
billed as that share of a month: monthly prices and the tiers' thresholds shrink in proportion.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.compute.shards import Extent, Shards
from gpujobs.pricing.prices import Curves
from gpujobs.pricing.retail import MonthlyCharge, RetailTariff
from gpujobs.profiles.calendar import first_day, month_number
from gpujobs.storage.columns import DayProfiles, ShardSummary, drop, meter_keys_of, shard_summary
from gpujobs.storage.shuffle.exchange import BucketRange, buckets_of, exchange

COMPONENTS = ("standing", "energy", "demand", "export")
UNPRICED = "unpriced"
_KEYS = ("bucket", "meter_key", "meter", "month")
_HIGHEST = "highest "  # a column whose name starts so keeps its maximum, and any other is added up

Tariffs = Mapping[str, RetailTariff]  # by the setting that gave each
Months = tuple[BucketRange, pa.RecordBatch]  # one row per customer and month, in order
Columns = dict[str, np.ndarray]


class Scanned(NamedTuple):
    days: ShardSummary  # those that are billed
    unpriced: Extent  # of the dates
    lacking: dict[str, int]  # the days that each tariff does not price


class _Days(NamedTuple):
    """A block's readings, with the dates of clock changes at their true length."""

    dates: np.ndarray  # distinct
    date_of: np.ndarray  # each row's position in `dates`
    share: np.ndarray  # of its month, for each of `dates`
    imported: np.ndarray  # kWh [row, slot]
    exported: np.ndarray
    passes: np.ndarray  # [date, slot]: how often the clock passes through the slot, which is usually once

    def priced(self, kwh: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """Return each row's sum of kWh times prices [date, slot]."""
        weights = prices * self.passes
        if not weights.any() or not kwh.any():
            return np.zeros(len(kwh))
        if (weights == weights[:1]).all():
            return np.einsum("ij,j->i", kwh, weights[0])
        return np.einsum("ij,ij->i", kwh, weights[self.date_of])


def _days(shard: DayProfiles, zone: str | None) -> _Days:
    date_of, dates = pd.factorize(shard["date"])
    months = month_number(dates)
    kwh = shard["kwh"]
    passes = np.ones((len(dates), kwh.shape[1]))
    for date, counts in Curves(passes, zone=zone).passes(dates):
        passes[dates == date] = counts
    imported = np.maximum(kwh, 0)
    share = 1 / (first_day(months + 1) - first_day(months))
    return _Days(dates, date_of, share, imported, imported - kwh, passes)


def _applying(charge: MonthlyCharge, days: _Days) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return by date a charge's price, the share of a month for which it applies, and its window."""
    price = charge.price.on(days.dates)[:, 0]
    applies = ~np.isnan(price)
    window = charge.window.on(days.dates) * applies[:, None]
    return np.nan_to_num(price), days.share * applies, window


def _day_terms(name: str, tariff: RetailTariff, days: _Days) -> Columns:
    """Return what each day adds to its month under one tariff."""
    dates = days.dates
    standing = tariff.per_day.on(dates)[:, 0] + tariff.per_month.on(dates)[:, 0] * days.share
    terms = {
        f"{name} standing": standing[days.date_of],
        f"{name} energy": days.priced(days.imported, tariff.energy.on(dates)),
        f"{name} export": days.priced(days.exported, tariff.export.on(dates)),
    }
    for number, tier in enumerate(tariff.tiers):
        price, share, window = _applying(tier, days)
        terms[f"{name} tier {number} kwh"] = days.priced(days.imported, window)
        terms[f"{name} tier {number} share"] = share[days.date_of]
        terms[f"{name} tier {number} price"] = (price * share)[days.date_of]
    readings_per_hour = days.imported.shape[1] / 24
    for number, charge in enumerate(tariff.demand):
        price, share, window = _applying(charge, days)
        if not charge.is_daily:
            price = price * share
        counts = window * days.passes > 0
        peak_kwh = (days.imported * counts[days.date_of]).max(axis=1).astype(float)
        terms[f"{_HIGHEST}{name} demand {number} kw"] = peak_kwh * readings_per_hour
        terms[f"{name} demand {number} price"] = price[days.date_of]
    return terms


def _by_month(meter: pa.Array, meter_key: np.ndarray, month: np.ndarray, terms: Columns) -> pa.RecordBatch:
    """Reduce rows to one per customer and month, in order."""
    order = np.lexsort((month, meter_key))
    is_new = (np.diff(meter_key[order]) != 0) | (np.diff(month[order]) != 0)
    starts = np.flatnonzero(np.append(True, is_new))
    first = order[starts]
    keys = buckets_of(meter_key[first]), meter_key[first], meter.take(first).cast(pa.string()), month[first]
    columns = dict(zip(_KEYS, keys, strict=True))
    for name, values in terms.items():
        reduction = np.maximum if name.startswith(_HIGHEST) else np.add
        columns[name] = reduction.reduceat(values[order], starts)
    return pa.record_batch(columns)


def _terms_of(batch: pa.RecordBatch) -> Columns:
    return {name: batch[name].to_numpy() for name in batch.schema.names if name not in _KEYS}


def _condensed(batch: pa.RecordBatch) -> pa.RecordBatch:
    return _by_month(
        batch["meter"], batch["meter_key"].to_numpy(), batch["month"].to_numpy(), _terms_of(batch)
    )


def _block_months(shard: DayProfiles, tariffs: Tariffs, zone: str | None) -> tuple[pa.RecordBatch, Scanned]:
    priced_by = {name: tariff.prices_dates(shard["date"]) for name, tariff in tariffs.items()}
    is_priced = np.all(list(priced_by.values()), axis=0)
    lacking = {name: int((~priced).sum()) for name, priced in priced_by.items()}
    unpriced = Extent.of(shard["date"][~is_priced])
    shard = drop(shard, ~is_priced, UNPRICED)
    scanned = Scanned(shard_summary(shard), unpriced, lacking)
    if not is_priced.any():
        return pa.record_batch({}), scanned
    days = _days(shard, zone)
    ones = np.ones_like(days.passes)
    terms = {
        "days": np.ones(len(days.date_of), np.int32),
        "import_kwh": days.priced(days.imported, ones),
        "export_kwh": days.priced(days.exported, ones),
        f"{_HIGHEST}date": shard["date"],
        f"{_HIGHEST}negated date": -shard["date"],
    }
    for name, tariff in tariffs.items():
        terms |= _day_terms(name, tariff, days)
    return _by_month(shard["meter"], meter_keys_of(shard), month_number(shard["date"]), terms), scanned


def scan_months(
    days: Shards[DayProfiles], tariffs: Tariffs, zone: str | None, scratch: Path
) -> tuple[Shards[Months], Scanned]:
    """Reduce the days that all tariffs price to customers' months. `zone` gives their clock changes."""
    return exchange([days.grouped().map(_block_months, tariffs, zone)], _condensed, scratch)


def _components(name: str, tariff: RetailTariff, terms: Columns) -> Columns:
    """Return the parts of each month's bill."""
    energy = terms[f"{name} energy"].copy()
    for number, tier in enumerate(tariff.tiers):
        kwh, share, price = (terms[f"{name} tier {number} {term}"] for term in ("kwh", "share", "price"))
        mean_price = np.divide(price, share, out=np.zeros_like(price), where=share > 0)
        energy += mean_price * np.maximum(kwh - tier.above_kwh * share, 0)
    demand = np.zeros(len(energy))
    for number in range(len(tariff.demand)):
        demand += terms[f"{name} demand {number} price"] * terms[f"{_HIGHEST}{name} demand {number} kw"]
    parts = terms[f"{name} standing"], energy, demand, terms[f"{name} export"]
    return dict(zip(COMPONENTS, parts, strict=True))


def total(parts: pd.DataFrame | pd.Series) -> pd.Series:
    """Return the bills that a table of components makes, or the one bill of a row."""
    return parts["standing"] + parts["energy"] + parts["demand"] - parts["export"]


def customers_of(months: Months, tariffs: Tariffs) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Return one row per customer with its days and energy, and its components under each tariff."""
    batch = months[1]
    terms = _terms_of(batch)
    starts = np.flatnonzero(np.append(True, np.diff(batch["meter_key"].to_numpy()) != 0))
    customers = pd.DataFrame({"meter_id": batch["meter"].take(starts).to_pandas()})
    for name in ("days", "import_kwh", "export_kwh"):
        customers[name] = np.add.reduceat(terms[name], starts)
    last = np.maximum.reduceat(terms[f"{_HIGHEST}date"], starts)
    first = -np.maximum.reduceat(terms[f"{_HIGHEST}negated date"], starts)
    customers["missing_days"] = last - first + 1 - customers["days"]
    components = {}
    for name, tariff in tariffs.items():
        parts = _components(name, tariff, terms)
        components[name] = pd.DataFrame({part: np.add.reduceat(parts[part], starts) for part in parts})
    return customers, components
