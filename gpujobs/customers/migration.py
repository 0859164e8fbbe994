"""Which meters have changed their patterns since an earlier run, and how variable each is.

Both periods are seen through the earlier library, so that a change of library is no change of behaviour;
only a pattern that is new is added to it.
A fortnight's mix of patterns stands for the mean of their shapes, so that a move between two similar
patterns counts for little. Where the earlier readings are at hand, `shifts` has the last word.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import scipy

from gpujobs.compute.arrays import to_host
from gpujobs.compute.shards import Shards, where
from gpujobs.customers.shifts import (
    BLOCK_DAYS,
    LAST_BLOCKS,
    LEAST_BLOCK_DAYS,
    MIDDAY_DIP,
    NEW_SHAPE,
    SAME,
    lasting_shift,
)
from gpujobs.evaluation.agreement import entropy
from gpujobs.library.model import Library, Relabelled
from gpujobs.library.succession import Succession
from gpujobs.profiles import calendar
from gpujobs.storage.columns import Dated, MeterSums, undated
from gpujobs.storage.files import write_csv
from gpujobs.storage.identity import row_keys
from gpujobs.storage.regroup import MeterFile, sum_by_meter
from gpujobs.storage.store import write_part

EARLIER, NOW, NOW_RENEWED = range(3)  # the last is the new rows under the new library
SOLAR = "midday dip, as from solar panels"
SHOWN = 50
PATTERNS = ["cluster_before", "cluster_now"]
OWN_NOISES, LEAST_SHIFT = 3.0, 0.4  # of the meter's earlier variation, and of the spread of the patterns


class _View(Dated):
    cluster: np.ndarray
    view: np.ndarray  # EARLIER, NOW or NOW_RENEWED


@dataclass(frozen=True)
class Comparison:
    old_numbers: np.ndarray  # by position, the all-zero rows last
    new_numbers: np.ndarray
    shapes: np.ndarray  # of the earlier patterns, the all-zero one and the new ones, in units of their spread
    daily: bool
    verdicts: MeterFile | None  # from the readings themselves

    @property
    def width(self) -> int:
        """Give a number above every position in either library, for packing positions into periods."""
        return max(len(self.shapes), len(self.new_numbers))


def _earlier_labels(source: tuple[int, Path], numbers: np.ndarray) -> _View:
    table, order = pq.read_table(source[1]), np.argsort(numbers)
    meter = table["meter_id"].combine_chunks().dictionary_encode()
    dates = (
        table["date"].cast(pa.date32()).cast(pa.int32()).to_numpy()
        if "date" in table.column_names
        else np.zeros(len(meter), np.int32)
    )
    cluster = order[np.searchsorted(numbers[order], table["cluster"].to_numpy())]
    return {
        "meter": meter,
        "date": dates,
        "key": row_keys(meter, dates),
        "cluster": cluster,
        "view": np.full(len(dates), EARLIER, np.int8),
        "about": {"part": source[0], "dropped": {}},
    }


def _view(shard: Relabelled, view: int, counts: tuple[int, int], fresh: np.ndarray, after: int) -> _View:
    dates = shard.get("date", np.zeros(len(shard["key"]), np.int32))
    cluster = to_host(shard["cluster"]) % counts[1]
    if view == NOW:
        cluster = np.where(
            np.isin(cluster, fresh),
            counts[0] + np.searchsorted(fresh, cluster),
            to_host(shard["earlier"]) % counts[0],
        )
    rows = _View(
        {**undated(shard), "date": dates, "cluster": cluster, "view": np.full(len(dates), view, np.int8)}
    )
    return where(rows, dates > after)


def _terms(shard: _View, comparison: Comparison) -> tuple[list[np.ndarray], np.ndarray]:
    block = shard["date"] // BLOCK_DAYS if comparison.daily else calendar.month_number(shard["date"])
    period = (block * 3 + shard["view"]) * comparison.width + shard["cluster"]
    return [np.ones(len(block), np.float32)], period


def _lasting_shift(
    meter: np.ndarray,
    block: np.ndarray,
    view: np.ndarray,
    mix: "scipy.sparse.csr_array",
    comparison: Comparison,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The least that any of a meter's last blocks lies along its shift; and its earlier blocks' own
    variation.
    """
    days = mix.sum(axis=1)
    shapes = mix @ comparison.shapes / days[:, None]
    usable = days >= (LEAST_BLOCK_DAYS if comparison.daily else 1)
    now = usable & (view == NOW)
    now &= pd.Series(block).groupby(np.where(now, meter, -1)).rank(ascending=False).to_numpy() <= LAST_BLOCKS
    shift, noise, blocks = lasting_shift(shapes, meter, usable & (view == EARLIER), now, count)
    return np.where(blocks >= 1 + comparison.daily, shift, np.nan), noise


def _meters(shard: MeterSums, comparison: Comparison) -> pd.DataFrame:
    meter = shard["meter"].indices.to_numpy().astype(np.int64)
    count = len(shard["meter"].dictionary)
    old = len(comparison.shapes)
    period, cluster = np.divmod(shard["date"].astype(np.int64), comparison.width)
    rows = shard["sums"][:, 0]
    columns: dict[str, object] = {"meter_id": shard["meter"].dictionary.to_pandas()}
    for name, view, numbers in (
        ("before", EARLIER, comparison.old_numbers),
        ("now", NOW_RENEWED, comparison.new_numbers),
    ):
        own = period % 3 == view
        mix = scipy.sparse.coo_array((rows[own], (meter[own], cluster[own])), (count, len(numbers))).toarray()
        columns[f"cluster_{name}"] = pd.Series(numbers[mix.argmax(axis=1)], dtype="Int32").where(
            mix.any(axis=1)
        )
        columns[f"entropy_{name}"] = entropy(mix)
    own = period % 3 != NOW_RENEWED
    _, first, which = np.unique(
        meter[own] << 32 | period[own] + 2**31, return_index=True, return_inverse=True
    )
    mix = scipy.sparse.csr_array((rows[own], (which, cluster[own])), (len(first), old))
    block, views = np.divmod(period[own][first], 3)
    shift, noise = _lasting_shift(meter[own][first], block, views, mix, comparison, count)
    verdict = comparison.verdicts.find(shard["meter"].dictionary) if comparison.verdicts else np.zeros(count)
    moved = (shift > OWN_NOISES * noise) & (shift > LEAST_SHIFT) & (verdict != SAME)
    reason = np.select([verdict == MIDDAY_DIP, moved | (verdict == NEW_SHAPE)], [SOLAR, "new shape"], "")
    return pd.DataFrame(columns).assign(shift=shift, own_variation=noise, changed=reason != "", reason=reason)


@dataclass(frozen=True)
class Changes:
    moves: pd.DataFrame  # meters, by their commonest pattern before and now
    largest: pd.DataFrame  # the SHOWN meters that changed the most
    changed: int
    judged: int

    def __add__(self, other: "Changes") -> "Changes":
        moves = (
            pd.concat([self.moves, other.moves]).groupby(PATTERNS, dropna=False)["meters"].sum().reset_index()
        )
        largest = pd.concat([self.largest, other.largest]).nlargest(SHOWN, "shift")
        return Changes(moves, largest, self.changed + other.changed, self.judged + other.judged)


def _write_meters(shard: MeterSums, comparison: Comparison, folder: Path) -> Changes:
    meters = _meters(shard, comparison)
    write_part(
        folder, shard["about"]["part"], {str(name): pa.array(column) for name, column in meters.items()}
    )
    moves = meters.groupby(PATTERNS, dropna=False).size().reset_index(name="meters")
    changed = meters[meters["changed"]].drop(columns="changed")
    return Changes(
        moves,
        changed.nlargest(SHOWN, "shift"),
        len(changed),
        int((meters["shift"].notna() | meters["changed"]).sum()),
    )


def _list_changed(folder: Path) -> None:
    changed = pd.read_parquet(folder / "meters.parquet", filters=[("changed", "==", True)])
    write_csv(
        folder / "changed_meters.csv", changed.drop(columns="changed").sort_values("shift", ascending=False)
    )


def migrate(
    previous: Library, files: list[Path], succession: Succession, verdicts: MeterFile | None, folder: Path
) -> Changes:
    """Write meters.parquet and changed_meters.csv, and sum them up."""
    rows, library, learned = succession.outcome.binned.rows, succession.outcome.library, previous.learned
    centroids, shares = learned["centroids"], learned["sizes"] / learned["sizes"].sum()
    spread = np.sqrt(shares @ np.sum((centroids - shares @ centroids) ** 2, axis=1)) or 1
    alike = previous.preparation.shaping == library.preparation.shaping
    fresh = np.flatnonzero(~np.isin(library.numbers, previous.numbers) & alike)
    counts = (previous.k + 1, library.k + 1)
    shapes = (
        np.vstack([centroids, np.zeros(centroids.shape[1]), library.learned["centroids"][fresh]]) / spread
    )
    comparison = Comparison(
        np.append(previous.numbers, -1),
        np.append(library.numbers, -1),
        shapes,
        rows.preparation.level == "day",
        verdicts,
    )
    # An input that runs on from the earlier one is judged by its new days alone.
    runs_on = comparison.daily and rows.last_date > learned["last_date"]
    after = calendar.day_number(learned["last_date"], "last_date") if runs_on else -(2**31)
    views = [
        Shards.over(list(enumerate(files)), rows.shards.engine, "earlier").map(
            _earlier_labels, comparison.old_numbers
        ),
        succession.both.map(_view, NOW, counts, fresh, after),
        succession.both.map(_view, NOW_RENEWED, counts, fresh, after),
    ]
    sums = sum_by_meter(views, rows.scratch, _terms, comparison)
    changes = sums.write(_write_meters, comparison, folder / "meters.parquet")
    sums.engine.on_cpus(_list_changed, [folder])
    return changes
