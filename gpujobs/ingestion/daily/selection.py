"""Keeping only the days between `start` and `end`."""

import numpy as np

from gpujobs.ingestion.daily.days import Days
from gpujobs.ingestion.daily.ledger import Entries
from gpujobs.storage.lakes.dates import Dates


def days_within(days: Days, dates: Dates) -> Days:
    """Keep the days of these dates."""
    return days.where((days.date >= dates[0]) & (days.date <= dates[1]))


def entries_within(entries: Entries | None, dates: Dates) -> Entries | None:
    """Keep the ledger's new rows of these dates, so that no other stored day is touched."""
    if entries is None:
        return None
    rows = np.flatnonzero((entries.date >= dates[0]) & (entries.date <= dates[1]))
    if len(rows) == len(entries.date):
        return entries
    columns = {name: column.take(rows) for name, column in entries.columns.items()}
    return entries._replace(meter=entries.meter[rows], date=entries.date[rows], columns=columns)
