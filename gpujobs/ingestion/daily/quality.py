"""The account of an ingest, which becomes quality.json."""

from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gpujobs.ingestion.readings.staged import MeterCounters
from gpujobs.notices import Notice
from gpujobs.storage.store.table import write_part

MAX_METERS = 5000
WORST_METERS = 100
MAX_FILES = 1000
DETAIL = "quality.parquet"
DAY_COUNTS = ("days", "days_dropped", "days_filled", "days_unchanged", "days_corrected")
SLOT_COUNTS = (
    "slots_interpolated",
    "slots_estimated",
    "slots_spread_from_a_register",
    "slots_incomplete",
    "slots_impossible",
    "spikes",
)
REASONS = {
    "blank": "Blank or null",
    "duplicate": "An exact duplicate",
    "conflicting_duplicate": "Another reading has the same time and a different value (clean.conflicts)",
    "repeated_hour_averaged": "Averaged with the other pass through a repeated hour",
    "other_flow": "Not the flow asked for (read.flow)",
    "not_active_energy": "Reactive energy, or another quantity",
    "counted_in_another_register": "Already counted in another register",
    "no_meter": "No meter id",
    "no_timestamp": "No timestamp, as in a row of totals",
    "period_total": "The total of a longer period",
    "marked_invalid": "Marked as invalid by its status (read.invalid)",
    "off_the_grid": "Between the meter's usual slots",
    "first_register_reading": "A register's first reading, which only sets its level",
    "register_reset": "A register left its course, was reset or was swapped",
    "after_a_long_gap": "A register's rise over more than four hours",
}
COUNTS = ("readings", *REASONS, *DAY_COUNTS, *SLOT_COUNTS)


class FileRows(TypedDict):
    file: str
    rows: int


class Inputs(TypedDict):
    """Files of one layout, and what was inferred of them."""

    files: list[FileRows]
    file_count: int
    inferred: list[str]
    columns: list[tuple[str, str, str, str]]  # each one's name, role, reason and key
    keys: dict[str, str]  # the read keys under which nothing would be left to infer


class Quality(TypedDict):
    interval: int
    rows: int
    readings: int
    used: int
    dropped: dict[str, int]  # readings, by reason
    days: int
    days_dropped: int
    days_filled: int
    days_unchanged: int
    days_corrected: int
    slots_interpolated: int
    slots_estimated: int
    slots_spread_from_a_register: int
    slots_incomplete: int
    slots_impossible: int
    spikes: int
    first_date: str | None
    last_date: str | None
    typical_kwh_a_day: float
    notices: list[Notice]
    notes: list[str]
    inputs: list[Inputs]
    skipped_files: list[str]
    meter_count: int
    meters: dict[str, dict[str, int]]  # every meter up to MAX_METERS, and above that the worst
    meters_are_complete: bool
    meter_detail: str


@dataclass(frozen=True)
class MeterCounts:
    """The counts of all meters, or of the worst if there are many. Adding two keeps that so."""

    table: pd.DataFrame  # by id, with COUNTS
    complete: bool = True

    def __add__(self, other: "MeterCounts") -> "MeterCounts":
        return MeterCounts(pd.concat([self.table, other.table]), self.complete and other.complete).bounded()

    def bounded(self) -> "MeterCounts":
        """Keep only the worst meters, if there are too many."""
        if self.complete and len(self.table) <= MAX_METERS:
            return self
        faults = (
            self.table[[*REASONS, "days_dropped", "days_filled", "slots_impossible", "spikes"]]
            .sum(axis=1)
            .to_numpy()
        )
        worst = np.argsort(-faults, kind="stable")[:WORST_METERS]
        return MeterCounts(self.table.iloc[worst[faults[worst] > 0]], False)

    def by_meter(self) -> dict[str, dict[str, int]]:
        """Return each meter's counts that are not zero."""
        rows = self.table.sort_index().to_dict("index")
        return {meter: {name: n for name, n in row.items() if n} for meter, row in rows.items()}


def counts_of(tally: MeterCounters, folder: Path, part: int) -> tuple[dict[str, int], MeterCounts]:
    """Write a task's counts by meter into `folder`, and give their totals and what quality.json may list."""
    columns = {name: tally.get(name, np.zeros(len(tally.ids), np.int64)) for name in COUNTS}
    write_part(folder, part, {"meter_id": tally.ids, **columns})
    named = {"meters": len(tally.ids) - pc.equal(tally.ids, "").true_count}
    return {name: int(column.sum()) for name, column in columns.items()} | named, MeterCounts(
        pd.DataFrame(columns, tally.ids.to_pandas())
    ).bounded()
