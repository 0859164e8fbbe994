"""The bills of `price` under its two tariffs, and segments for them if the user has none."""

from pathlib import Path
from typing import cast

import numpy as np
import pyarrow as pa

from gpujobs.compute.arrays import Array, to_host
from gpujobs.compute.kernels import nearest_labels
from gpujobs.compute.shards import Shards
from gpujobs.customers.classes import Classes
from gpujobs.pricing.changes import Changes, change_between
from gpujobs.pricing.marginal_cost import Costed, Shaped, priced_days, shaped
from gpujobs.pricing.prices import Curves
from gpujobs.pricing.rating import Grouped, Rated, write_bills
from gpujobs.pricing.tariff import profile_centres
from gpujobs.profiles.fit_sample import FIT_ROWS, Priorities, draw_lowest
from gpujobs.profiles.normalise import normalise
from gpujobs.profiles.rows import Rows
from gpujobs.storage.columns import MeterSums, undated
from gpujobs.storage.shuffle.by_meter import sum_by_meter
from gpujobs.storage.store.table import slot_names

SEGMENTS = 5
MIN_CUSTOMERS = 10  # for each segment that is found
SUMS = 4  # energy and three bills, which the slots follow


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


def _by_shape(sums: Shards[MeterSums], days: Rows, seed: int) -> tuple[Classes, np.ndarray]:
    """Cluster the customers' mean days. Return the segments, named by their peaks, and their centres."""
    rows = some = sums.map(_mean_days)
    if days.meters > FIT_ROWS:
        some, _ = draw_lowest(lambda cutoff: rows, days.meters, FIT_ROWS, Priorities(seed))
    sample: Shards[Shaped] = some.map_columns(shaped, None)
    centres = to_host(profile_centres(sample, int(np.clip(days.meters // MIN_CUSTOMERS, 1, SEGMENTS)), seed))
    centres = centres[np.argsort(centres.argmax(axis=1), kind="stable")]
    times = slot_names(days.interval)
    names = [f"{i}: peak at {times[centre.argmax()]}" for i, centre in enumerate(centres)]
    return Classes(names, names), centres


def _write(
    shard: MeterSums, flat: float, classes: Classes, centres: np.ndarray | None, folder: Path
) -> tuple[dict[str, float], Changes]:
    bill, against = shard["sums"][:, [1, 3]].T
    meters = shard["meter"].cast(pa.string())
    if centres is None:
        segment = classes.of(meters)
    else:
        segment = to_host(nearest_labels(normalise(_mean_days(shard)["kwh"], "l1"), centres))
    labels = np.array(classes.labels, object)[segment]
    more = {"bill_against": against, "change": change_between(bill, against), "segment": labels}
    return write_bills(shard, flat, folder, more), Changes.of(meters, bill, against, segment)


def compare(
    rated: Rated, days: Rows, against: Curves, classes: Classes | None, seed: int, run: Path
) -> tuple[dict[str, float], Changes, Classes]:
    """Write bills.parquet. Return the outcome against a flat rate, the changes, and their segments."""
    sources = cast(list[Shards[Grouped | Costed]], [rated.shards, priced_days(against, days.days_by_meter)])
    sums = sum_by_meter(sources, days.scratch, _terms, rated.tariff.rate, against.values.shape[1])
    centres = None
    if classes is None:
        classes, centres = _by_shape(sums, days, seed)
    flat = rated.revenue["flat_rate"]
    outcome, changes = sums.sum_uncached(_write, flat, classes, centres, run / "bills.parquet")
    return outcome, changes, classes
