"""Adding to a store. Its files are linked into the new one; only those with a changed day are rewritten.

marks/ keeps every altered or dropped day as it was read, so a later file can complete or correct it.
"""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from gpujobs.ingestion.assembly import Days
from gpujobs.storage.identity import row_keys
from gpujobs.storage.output import link_or_copy
from gpujobs.storage.store import slot_names, write_part

CONTEXT_DAYS = 45  # around the new readings, to draw similar days from
FOLDERS = ("profiles", "marks")


def store_files(store: Path) -> list[Path]:
    """List a store's files of profiles and of marks."""
    return [file for folder in FOLDERS for file in sorted((store / folder).glob("*.parquet"))]


def _dates(table: pa.Table) -> np.ndarray:
    return table["date"].cast(pa.date32()).cast(pa.int32()).to_numpy()


def stored_days(store: Path, ids: list[str], new: Days, interval: int) -> Days:
    """Give these meters' stored days around the new dates, as they were read."""
    first, last = (
        np.datetime64(int(day), "D").astype("M8[ms]")
        for day in (new.date.min() - CONTEXT_DAYS, new.date.max() + CONTEXT_DAYS)
    )
    wanted = (
        pc.field("meter_id").isin(ids)
        & (pc.field("date") >= pa.scalar(first))
        & (pc.field("date") <= pa.scalar(last))
    )
    slots, parts = slot_names(interval), [new.where(np.zeros(len(new.date), bool))]
    for file in reversed(store_files(store)):  # marks first, so that they win
        if len(pq.read_table(file, columns=["date"], filters=wanted)):
            table = pq.read_table(file, columns=["meter_id", "date", *slots], filters=wanted)
            meter = pc.index_in(table["meter_id"], pa.array(ids)).to_numpy()
            parts.append(
                Days(meter, _dates(table), np.column_stack([table[slot].to_numpy() for slot in slots]))
            )
    days = Days(*map(np.concatenate, zip(*parts, strict=True)))
    return days.where(np.unique(days.keys, return_index=True)[1])


def overlay(old: Days, new: Days) -> tuple[Days, np.ndarray, np.ndarray]:
    """Lay new days over old ones. Also say which are new or changed, and which of those replace a stored
    one.
    """
    both = Days(*map(np.concatenate, zip(old, new, strict=True)))
    keys, first = np.unique(both.keys, return_index=True)
    days, places = both.where(first), np.searchsorted(keys, new.keys)
    stored, before = first < len(old.date), days.kwh[places]
    days.kwh[places] = np.where(np.isnan(new.kwh), before, new.kwh)
    changed = ~stored
    changed[places] |= ((before != new.kwh) & ~np.isnan(new.kwh)).any(axis=1)
    return days, changed, changed & stored


def carry_file(file: Path, target: Path, replaced: np.ndarray) -> None:
    """Put a stored file into the new store, without the days whose row keys are `replaced`."""
    folder, kept = target / file.parent.name, np.ones(0, bool)
    if len(replaced):
        names = pq.read_table(file, columns=["meter_id", "date"])
        kept = ~np.isin(
            row_keys(names["meter_id"].combine_chunks().dictionary_encode(), _dates(names)), replaced
        )
    if kept.all():
        folder.mkdir(exist_ok=True)
        (folder / file.name).unlink(missing_ok=True)
        link_or_copy(file, folder / file.name)
    elif kept.any():
        table = pq.read_table(file).filter(kept)
        write_part(
            folder, file.stem.removeprefix("part-"), dict(zip(table.column_names, table.columns, strict=True))
        )
