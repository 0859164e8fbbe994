"""Parquet parts in the order of the meters' keys, so that a task reads the row groups of its own meters."""

import itertools
import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from gpujobs.storage.identity import KeyRange, hash_meter_ids, text_keys
from gpujobs.storage.store.manifest import Manifest, Part, opened, spans_of, tail_of
from gpujobs.storage.store.reader import GROUP_KEYS, group_keys
from gpujobs.storage.store.table import GROUP_ROWS, parquet_options, slot_names
from gpujobs.system import replacing
from gpujobs.units import MINUTES_PER_DAY


def days_of(table: pa.Table | pa.RecordBatch) -> np.ndarray:
    """Return a table's dates as days since 1970."""
    return np.asarray(table["date"].cast(pa.date32()).cast(pa.int32()))


def meter_keys_in(table: pa.Table) -> np.ndarray:
    """Return the key of each row's meter."""
    return hash_meter_ids(table["meter_id"].combine_chunks().cast(pa.string()).dictionary_encode())


def kwh_of(table: pa.Table, interval: int) -> np.ndarray:
    """Return a stored table's readings as float32 [row, slot]."""
    return np.stack([table[slot].to_numpy() for slot in slot_names(interval)], dtype=np.float32).T


def listed(
    path: Path, meter_keys: np.ndarray, days: np.ndarray, generation: int, keys: KeyRange | None = None
) -> Part:
    """Make the manifest's entry of a file whose rows have these meter keys and days."""
    with pa.OSFile(str(path)) as file:
        meters = len(pd.unique(meter_keys))
        return Part(
            path.name, len(meter_keys), meters, file.size(), tail_of(file), spans_of(days), keys, generation
        )


def surveyed(path: Path, generation: int = 0) -> Part:
    """Make the manifest's entry of a file, by reading its ids and any dates."""
    with opened(path, None) as file:
        dated = "date" in file.schema_arrow.names
        names = file.read(["meter_id", "date"][: 1 + dated], use_threads=False)
    return listed(path, meter_keys_in(names), days_of(names) if dated else np.empty(0, int), generation)


def _spread(table: pa.Table, chosen: np.ndarray) -> pa.Table:
    """Take some rows, and turn "kwh" from a list per row into a column per slot."""
    if "kwh" not in table.column_names:
        return table.take(chosen)
    if table["kwh"].num_chunks == 1:
        lists = table["kwh"].chunk(0)
    else:
        lists = table["kwh"].combine_chunks()
    kwh = lists.flatten().to_numpy().reshape(len(table), -1)
    by_slot = np.empty((kwh.shape[1], len(chosen)), np.float32)
    for start in range(0, len(chosen), 512):  # in pieces that stay in the cache
        by_slot[:, start : start + 512] = kwh.take(chosen[start : start + 512], axis=0).T
    rows = table.drop_columns("kwh").take(chosen)  # Arrow takes lists value by value, which is slow
    others = {name: rows[name] for name in rows.column_names[2:]}
    slots = dict(zip(slot_names(MINUTES_PER_DAY // len(by_slot)), by_slot, strict=True))
    return pa.table({"meter_id": rows["meter_id"], "date": rows["date"], **slots, **others})


def _row_groups(chunks: Iterable[pa.Table]) -> Iterator[tuple[pa.Table, np.ndarray]]:
    """Yield row groups, each a range of keys within which a reader finds the rows by id and date."""
    for chunk in filter(len, chunks):
        meters = chunk["meter_id"].combine_chunks().dictionary_encode()
        meter_keys = hash_meter_ids(meters)
        rank = pc.rank(meters.dictionary).to_numpy()[meters.indices.to_numpy()]
        place = rank.astype(np.int64) << 32 | (days_of(chunk).astype(np.int64) + 2**31)
        count = max(1, round(len(chunk) / GROUP_ROWS))
        for rows in np.array_split(np.argsort(meter_keys) if count > 1 else np.arange(len(chunk)), count):
            rows = rows[np.argsort(place[rows], kind="stable")]
            yield _spread(chunk, rows), meter_keys[rows]


def write_keyed(path: Path, chunks: Iterable[pa.Table], generation: int) -> list[Part]:
    """Write tables that each hold a range of keys as one part. Without rows, there is none."""
    groups = _row_groups(chunks)
    if (first := next(groups, None)) is None:
        return []
    meter_keys = []
    days = []
    schema = first[0].schema
    with replacing(path) as partial, pq.ParquetWriter(partial, schema, **parquet_options(first[0])) as writer:
        for rows, keys in itertools.chain([first], groups):
            writer.write_table(rows)
            meter_keys.append(keys)
            days.append(np.unique(days_of(rows)))
        ranges = [KeyRange(int(keys.min()), int(keys.max())) for keys in meter_keys]
        writer.add_key_value_metadata({GROUP_KEYS: json.dumps(ranges)})
    whole = KeyRange(min(group.low for group in ranges), max(group.high for group in ranges))
    return [listed(path, np.concatenate(meter_keys), np.concatenate(days), generation, whole)]


class Stored(NamedTuple):
    """Some rows of one part."""

    part: str
    meter: np.ndarray  # positions among the ids that were asked for
    date: np.ndarray
    rows: pa.Table  # the other columns


def stored_rows(
    manifest: Manifest,
    table: str,
    ids: pa.Array,
    days: np.ndarray,
    wanted: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> Iterator[Stored]:
    """Yield the rows of these meters and sorted days for which `wanted(meter, date)` holds."""
    meter_keys = np.sort(text_keys(ids))

    def has_ours(keys: KeyRange) -> bool:
        return len(meter_keys[keys.within(meter_keys)]) > 0

    for part in manifest.tables.get(table, ()):
        if not (has_ours(part.keys or KeyRange()) and part.holds_any(days)):
            continue
        with opened(manifest.folder / table / part.name, part) as file:
            for group, keys in enumerate(group_keys(file)):
                if not has_ours(keys):
                    continue
                names = file.read_row_group(group, ["meter_id", "date"], use_threads=False)
                meter = pc.index_in(names["meter_id"], ids).fill_null(-1).to_numpy()
                date = days_of(names)
                if (found := (meter >= 0) & wanted(meter, date)).any():
                    rows = file.read_row_group(group, file.schema_arrow.names[2:], use_threads=False)
                    yield Stored(
                        part.name, meter[found], date[found], rows if found.all() else rows.filter(found)
                    )
