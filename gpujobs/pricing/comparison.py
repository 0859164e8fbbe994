"""Each customer's bill under two tariffs, and who gains and loses by segment."""

from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from gpujobs.compute.arrays import Array, to_host
from gpujobs.compute.kernels import nearest_labels
from gpujobs.compute.shards import Shards
from gpujobs.pricing.marginal_cost import Costed, Shaped, priced_days, shaped
from gpujobs.pricing.prices import Curves
from gpujobs.pricing.rating import Grouped, Rated, write_bills
from gpujobs.pricing.tariff import profile_centres
from gpujobs.profiles.fit_sample import FIT_ROWS, Priorities, draw_lowest
from gpujobs.profiles.normalise import normalise
from gpujobs.profiles.rows import Rows
from gpujobs.storage.columns import MeterSums, undated
from gpujobs.storage.lookup import ByMeter
from gpujobs.storage.shuffle.by_meter import sum_by_meter
from gpujobs.storage.store.table import slot_names

SEGMENTS = 5
MIN_CUSTOMERS = 10  # for each segment that is found
NO_SEGMENT = "(none)"
SUMS = 4  # energy and three bills, which the slots follow


class Segments(NamedTuple):
    """Customers' segments: as listed, or by the nearest mean shape."""

    names: list[str]
    listed: ByMeter | None = None
    centres: np.ndarray | None = None

    def of(self, shard: MeterSums) -> np.ndarray:
        """Return the position of each customer's segment."""
        if self.listed is not None:
            return self.listed.find(shard["meter"], len(self.names) - 1)
        return to_host(
            nearest_labels(normalise(_mean_days(shard)["kwh"], "l1"), cast(np.ndarray, self.centres))
        )


def _terms(shard: Grouped | Costed, rates: np.ndarray, slots: int) -> tuple[list[Array], np.ndarray]:
    """Return the terms of rated rows, or of days under the other tariff, in the same columns."""
    energy = shard["energy"]
    none = np.zeros(len(energy))
    period = np.zeros(len(energy), np.int32)
    if "group" not in shard:
        return [none, none, none, energy * shard["mci"], cast(Costed, shard)["kwh"]], period
    bill = energy * rates[cast(Grouped, shard)["group"]]
    return [energy, energy * shard["mci"], bill, none, np.zeros((len(energy), slots), np.float32)], period


def _mean_days(shard: MeterSums) -> Costed:
    sums = shard["sums"]
    return Costed(
        **undated(shard),
        mci=sums[:, 1] / sums[:, 0],
        energy=sums[:, 0],
        kwh=sums[:, SUMS:].astype(np.float32),
    )


def _by_shape(sums: Shards[MeterSums], days: Rows, seed: int) -> Segments:
    """Cluster the customers' mean days, and name each segment by the time of its peak."""
    rows = some = sums.map(_mean_days)
    if days.meters > FIT_ROWS:
        some, _ = draw_lowest(lambda cutoff: rows, days.meters, FIT_ROWS, Priorities(seed))
    sample: Shards[Shaped] = some.map_columns(shaped, None)
    centres = to_host(profile_centres(sample, int(np.clip(days.meters // MIN_CUSTOMERS, 1, SEGMENTS)), seed))
    centres = centres[np.argsort(centres.argmax(axis=1), kind="stable")]
    times = slot_names(days.interval)
    return Segments(
        [f"{i}: peak at {times[centre.argmax()]}" for i, centre in enumerate(centres)], centres=centres
    )


def _write(
    shard: MeterSums, flat: float, segments: Segments, folder: Path
) -> tuple[dict[str, float], np.ndarray]:
    real_time, against = shard["sums"][:, [1, 3]].T
    change = np.where(np.isclose(real_time, against, rtol=1e-9, atol=0), 0, real_time - against)
    segment = segments.of(shard)
    more = {"bill_against": against, "change": change, "segment": np.array(segments.names, object)[segment]}
    columns = None, change < 0, change > 0, real_time, against, change
    totals = np.stack([np.bincount(segment, column, len(segments.names)) for column in columns])
    return write_bills(shard, flat, folder, more), totals


def compare(
    rated: Rated, days: Rows, against: Curves, listed: Segments | None, seed: int, run: Path
) -> tuple[dict[str, float], pd.DataFrame]:
    """Write bills.parquet. Return the outcome against a flat rate, and the change by segment."""
    sources = cast(list[Shards[Grouped | Costed]], [rated.shards, priced_days(against, days.days_by_meter)])
    sums = sum_by_meter(sources, days.scratch, _terms, rated.tariff.rate, against.values.shape[1])
    segments = listed or _by_shape(sums, days, seed)
    outcome, totals = sums.sum_uncached(_write, rated.revenue["flat_rate"], segments, run / "bills.parquet")
    counts = dict(zip(("customers", "pay_less", "pay_more"), totals[:3].astype(int), strict=True))
    money = dict(zip(("real_time_bill", "bill_against", "change"), totals[3:], strict=True))
    table = pd.DataFrame({"segment": segments.names, **counts, **money}).query("customers > 0")
    return outcome, table.assign(
        change_share=table["change"] / table["bill_against"].abs().replace(0, np.nan)
    )
