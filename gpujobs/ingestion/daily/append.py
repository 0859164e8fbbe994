"""New days laid over a store's own, with the stored days around them that cleaning needs.

marks/ keeps every altered or dropped day as it was read, so a later file can complete or correct it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.shards import add
from gpujobs.ingestion.daily.cleaning import EARLIER_DAYS, Cleaned, peaks_of
from gpujobs.ingestion.daily.days import Days, joined
from gpujobs.ingestion.daily.ledger import dates_near, near
from gpujobs.ingestion.readings.intervals import paired
from gpujobs.ingestion.settings import CleanSettings
from gpujobs.storage.shuffle.scratch import total_once
from gpujobs.storage.store.manifest import Manifest, opened
from gpujobs.storage.store.parts import days_of, kwh_of, stored_rows
from gpujobs.storage.store.table import slot_names
from gpujobs.storage.store.writer import RowsByDate, stage_rows, write_parts
from gpujobs.storage.store.zero_days import ends_in_zeros
from gpujobs.storage.text import visible

RECENT_DAYS = 7  # by which a new day's spikes and level are judged
REACH = EARLIER_DAYS + 1  # the day before a new one may be filled again, from the days before it
ERASED_SHARE = 1 / 8  # of a day's slots; a few zeros are an ordinary correction
NO_DATES = np.empty(0, np.int32)


class MergedDays(NamedTuple):
    days: Days  # the new ones, and stored ones as they were read
    changed: np.ndarray  # by day: it is new, or differs from the stored one
    again: np.ndarray  # by day: it is stored, and a changed day may fill its gap
    stored: np.ndarray
    recent: Days | None = None  # other stored days, with their peaks alone
    means: Days | None = None  # all the stored days, with their mean readings alone
    parts: Sequence[tuple[str, str, np.ndarray]] = ()  # a table, a part, and the days that were found in it
    erased: np.ndarray = NO_DATES  # the date of each stored day whose use is replaced by zeros
    evenings: Days | None = None  # all the stored days, with whether they end in use

    @classmethod
    def afresh(cls, days: Days) -> "MergedDays":
        """Take days for a new store."""
        every = np.ones(len(days.date), bool)
        return cls(days, every, ~every, ~every)


def context_dates(days: np.ndarray, store: Manifest) -> np.ndarray:
    """List the dates of which an append of these days may need the stored rows."""
    return np.union1d(dates_near(days, 2 * REACH, REACH), _last_stored(store))


def _last_stored(store: Manifest) -> np.ndarray:
    """After a long silence, a delivery's level is judged by this date."""
    return np.array(sorted(part.dates[-1][1] for part in store.tables["profiles"])[-1:], np.int64)


def _to_fill_again(marks: Days, kept: np.ndarray, new: np.ndarray, settings: CleanSettings) -> np.ndarray:
    """Mark the stored days whose gaps are to be filled again.

    They have a gap at the midnight that they share with a new day, or had nothing to learn from.
    """
    gaps = np.isnan(marks.kwh)
    keys = marks.keys
    at_midnight = (gaps[:, -1] & np.isin(keys + 1, new)) | (gaps[:, 0] & np.isin(keys - 1, new))
    return (gaps.mean(axis=1) <= settings.max_missing) & (
        at_midnight | (~kept & near(keys, new, EARLIER_DAYS, 0))
    )


def merge_with_store(store: Manifest, ids: pa.Array, new: Days, settings: CleanSettings) -> MergedDays:
    """Lay new days over the stored ones, slot by slot."""
    interval = store.about["interval"]
    keys = new.keys
    none = new.where(np.empty(0, int))

    # Read the nearby days that cleaning altered or dropped, as they were first delivered.
    found = list(
        stored_rows(
            store,
            "marks",
            ids,
            dates_near(new.date, 2 * REACH, REACH),
            lambda m, d: near(paired(m, d), keys, 2 * REACH, REACH),
        )
    )
    parts = [("marks", batch.part, paired(batch.meter, batch.date)) for batch in found]
    marks = joined([none, *(Days(batch.meter, batch.date, kwh_of(batch.rows, interval)) for batch in found)])
    dropped = [paired(batch.meter, batch.date)[~batch.rows["kept"].to_numpy()] for batch in found]
    kept = ~np.isin(marks.keys, np.concatenate([keys[:0], *dropped]))

    # Days with gaps need whole stored days around them. Others need only recent peaks and means.
    if settings.replace_spikes:
        gappy = keys
    else:
        gappy = keys[np.isnan(new.kwh.sum(axis=1))]
    gappy = np.union1d(gappy, marks.keys[_to_fill_again(marks, kept, keys, settings)])
    last = _last_stored(store)

    def whole(day_keys: np.ndarray) -> np.ndarray:
        return near(day_keys, keys, 0, 0) | near(day_keys, gappy, REACH, REACH)

    def wanted(meter: np.ndarray, date: np.ndarray) -> np.ndarray:
        day_keys = paired(meter, date)
        return (
            near(day_keys, keys, RECENT_DAYS, RECENT_DAYS)
            | near(day_keys, gappy, REACH, REACH)
            | np.isin(date, last)
        )

    # Read those stored days.
    dates = np.concatenate(
        [
            dates_near(new.date, RECENT_DAYS, RECENT_DAYS),
            dates_near((gappy & 0xFFFFFFFF) - 2**31, REACH, REACH),
            last,
        ]
    )
    old = [marks]
    summaries = [none._replace(kwh=np.empty((0, 3), np.float32))]
    for batch in stored_rows(store, "profiles", ids, np.unique(dates), wanted):
        days = Days(batch.meter, batch.date, kwh_of(batch.rows, interval))
        figures = [peaks_of(days.kwh), np.abs(days.kwh).mean(axis=1), ~ends_in_zeros(days.kwh)]
        summaries.append(days._replace(kwh=np.column_stack(figures)))
        old.append(days.where(whole(days.keys)))
        parts.append(("profiles", batch.part, old[-1].keys))

    # A new reading replaces a stored one, and a new gap does not.
    earlier = joined(old)
    summary = joined(summaries)
    days = joined([earlier, new])
    stored = np.isin(days.keys, earlier.keys)
    changed = np.ones(len(days.date), bool)
    erased = NO_DATES
    if stored.any():
        places = np.searchsorted(days.keys, keys)
        before = days.kwh[places]
        changed = ~stored
        erased = new.date[((new.kwh == 0) & (np.abs(before) > 0)).mean(axis=1) >= ERASED_SHARE]
        days = days._replace(kwh=days.kwh.copy())
        days.kwh[places] = np.where(np.isnan(new.kwh), before, new.kwh)
        changed[places] |= ((before != new.kwh) & ~np.isnan(new.kwh)).any(axis=1)

    # Unchanged days are cleaned again if the changed ones can now fill their gaps.
    again = ~changed & np.isin(
        days.keys, marks.keys[_to_fill_again(marks, kept, days.keys[changed], settings)]
    )
    peaks, means, evenings = (summary._replace(kwh=summary.kwh[:, i : i + 1]) for i in range(3))
    return MergedDays(days, changed, again, stored, peaks, means, parts, erased, evenings)


def _stage_part(path: Path, folder: Path, interval: int) -> RowsByDate:
    counts: RowsByDate = {}
    with opened(path, None) as file:
        slots = slot_names(interval)
        for number, batch in enumerate(file.iter_batches(1 << 18, use_threads=False)):
            rows = pa.Table.from_batches([batch])
            more = {name: batch[name] for name in Cleaned._fields[1:] if folder.name == "marks"}
            kwh = kwh_of(
                rows.select(slots).cast(pa.schema(dict.fromkeys(slots, pa.float32())), safe=False), interval
            )
            meters = visible(batch["meter_id"].cast(pa.string()))
            counts = add(
                counts,
                stage_rows(folder, f"{path.stem}-{number}", meters, days_of(rows), {"kwh": kwh, **more}),
            )
    return counts


def in_key_order(engine: Engine, store: Manifest, files: Mapping[str, list[Path]], work: Path) -> Manifest:
    """Return a copy in `work` of a store whose parts are not in the order of keys, as in format 1."""
    tables = {}
    work.mkdir(parents=True, exist_ok=True)
    for table, paths in files.items():
        handed = work / "handed" / table
        counts = {}
        if paths:
            counts = total_once(
                engine, work / f"done-{table}", paths, _stage_part, handed, store.about["interval"]
            )
        tables[table] = write_parts(
            engine, handed, counts, work / table, store.generation, f"{store.generation + 1:04}m"
        )
    return replace(store, folder=work, tables=tables)
