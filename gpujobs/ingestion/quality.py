"""The account of an ingest, which becomes quality.json."""

from typing import TypedDict


class FileRows(TypedDict):
    file: str
    rows: int


class Inputs(TypedDict):
    """Files of one layout, and what was inferred of them."""

    files: list[FileRows]
    inferred: list[str]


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
    spikes: int
    notes: list[str]
    inputs: list[Inputs]
    skipped_files: list[str]
    meters: dict[str, dict[str, int]]
