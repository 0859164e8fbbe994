"""The energy that customers were billed for, by month or from one date to another."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.errors import InputError
from gpujobs.ingestion.parsing.dates import day_number, parse_stamp
from gpujobs.ingestion.parsing.quantities import quantity_in
from gpujobs.ingestion.parsing.vocabulary import flow_in, means, plain_words
from gpujobs.ingestion.settings import UNITS
from gpujobs.ingestion.side_tables.faulty_values import CODE_RATIO, looks_like_code
from gpujobs.ingestion.side_tables.ratings import RATING
from gpujobs.ingestion.side_tables.table import SideTable

LONGEST_DAYS = 3700
DOUBTFUL_RATIO = 20  # of a bill's daily energy to that of the customer's next highest
DOUBTFUL_KWH = 240.0  # a day
MIN_ZERO_BILLS = 3  # in a month; fewer may be empty homes


class Bills(NamedTuple):
    """Sorted by customer and date. Dates are days since 1970."""

    customer: np.ndarray  # a position among the customers
    first: np.ndarray
    stop: np.ndarray  # the day after the last
    kwh: np.ndarray

    def by_month(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Cut the bills at the ends of months. Return each piece's bill, month since 1970 and days."""
        low, high = (_months(days) for days in (self.first, self.stop - 1))
        counts = high - low + 1
        bill = np.repeat(np.arange(len(counts)), counts)
        month = low[bill] + np.arange(len(bill)) - (np.cumsum(counts) - counts)[bill]
        days = np.minimum(self.stop[bill], _first_days(month + 1)) - np.maximum(
            self.first[bill], _first_days(month)
        )
        return bill, month, days

    @property
    def dates(self) -> np.ndarray:
        """List the days that any bill covers."""
        if not len(self.kwh):
            return np.empty(0, int)
        low = self.first.min()
        opened, closed = (
            np.bincount(days - low, minlength=self.stop.max() - low + 1) for days in (self.first, self.stop)
        )
        return low + np.flatnonzero(np.cumsum(opened - closed))


def _months(days: np.ndarray) -> np.ndarray:
    return days.astype("M8[D]").astype("M8[M]").astype(np.int32)


def _first_days(months: np.ndarray) -> np.ndarray:
    return months.astype("M8[M]").astype("M8[D]").astype(np.int32)


def _month(text: str) -> int | None:
    """Months since 1970, from 2024-01, 01/2024, Jan 2024 or a full date with the year first."""
    text = re.sub(r"(?i)^([kmg]?wh|energy)[ _]*|[ _]*[(\[]?[kmg]?wh[)\]]?$", "", text.strip())
    for guess in (text, f"{text}-01", f"{text}01", f"01 {text}"):
        stamp = parse_stamp(guess, False)
        if (
            stamp
            and (not stamp.open or guess != text)
            and (day := day_number(stamp.fields, "dmy" if stamp.open else None)) is not None
        ):
            return int(_months(np.array(day)))
    return None


def _kwh(table: SideTable, column: str) -> np.ndarray:
    numbers, units = table.amounts(column, ("energy",))
    if (units[~np.isnan(numbers)] == "").any():
        table.warn(
            "bill_unit_assumed",
            "The bills state no unit, and are taken as kWh. If they are not, add a column unit.",
        )
    which, distinct = pd.factorize(units)
    return numbers * np.array([UNITS[unit or "kwh"][0] for unit in distinct])[which]


def _energy_column(table: SideTable, dated: bool) -> str | None:
    """Find the one column of billed energy. Beside dates, it may be the only column of numbers."""
    if named := table.find("kwh"):
        return named
    numeric = [
        c
        for c in table.columns
        if c != table.find("meter_id") and not RATING.search(c) and table.looks_numeric(c)
    ]
    numeric = [c for c in numeric if not table.looks_dated(c) and not means(c, "quantity", "calendar")]
    of_use = [c for c in numeric if flow_in(c) in (None, "import", "net")]
    worded = [c for c in numeric if means(c, "value")]
    found = [c for c in of_use if table.states(c, "energy", "unknown")]
    found = found or [c for c in of_use if c in worded and not quantity_in(c)] or worded * dated
    if dated and len(found) != 1:
        raise InputError(
            f"{table.source}: which of {', '.join(found or table.columns)} is the billed energy? Rename it "
            "kwh."
        )
    return next(iter(found), None)


def _period_columns(table: SideTable) -> list[str]:
    """Find a bill's start and end: two columns of dates that are named so, or else the only two."""
    dated = [name for name in table.columns if table.looks_dated(name) and not means(name, "tenure")]
    starts = [
        name for name in dated if means(name, "start") or re.search(r"\b(prev\w*|first)\b", plain_words(name))
    ]
    ends = [
        name
        for name in dated
        if name not in starts
        and (means(name, "end") or re.search(r"\b(to|last|current)\b", plain_words(name)))
    ]
    if len(starts) == len(ends) == 1:
        return starts + ends
    if len(dated) == 2 and not table.has("month") and not any(means(name, "clerical") for name in dated):
        return sorted(dated, key=lambda name: np.median(table.days(name, table.text(name) != "", dated)))
    return []


def bills_in(table: SideTable) -> tuple[pd.DataFrame, list[str]]:
    """Read meter_id, first, last (NaN for a month) and kwh, and name the columns taken."""
    ids = pd.Series(table.ids().to_numpy(zero_copy_only=False), dtype=object)
    units = [name for name in [table.unit_column] if name]
    if wide := {name: month for name in table.columns if (month := _month(name)) is not None}:
        parts = [
            {"meter_id": ids, "first": _first_days(np.array(month)), "kwh": _kwh(table, name)}
            for name, month in wide.items()
        ]
        return pd.concat(map(pd.DataFrame, parts)).dropna().assign(last=np.nan), [*wide, *units]
    period = _period_columns(table)
    month_column = table.find("month")
    has_dates = bool(month_column) or (bool(period) and _energy_column(table, False) is not None)
    if (energy := _energy_column(table, has_dates)) is None:
        return pd.DataFrame({"meter_id": ids[:0], "first": 0, "last": np.nan, "kwh": 0.0}), []
    if not has_dates:
        raise InputError(
            f"{table.source} has {energy} and no month. Add a column month, such as 2024-01, or columns "
            "start and end."
        )
    kwh = _kwh(table, energy)
    billed = ~np.isnan(kwh)
    if period:
        first, last = (table.days(name, billed, period) for name in period)
        if (bad := (last < first) | (last - first > LONGEST_DAYS)).any():
            raise table.error(
                int(np.flatnonzero(billed)[bad][0]),
                period[1],
                "an end that is up to ten years after the start",
            )
    else:
        rows, texts = pd.factorize(table.text("month"))
        months = np.array([_month(text) for text in texts], float)[rows]
        if (bad := np.isnan(months) & billed).any():
            raise table.error(int(np.argmax(bad)), "month", "a month, such as 2024-01")
        first, last = _first_days(months[billed].astype(int)), np.full(billed.sum(), np.nan)
    lengths = [name for name in table.columns if period and re.fullmatch(r"(\w+ )?days", plain_words(name))]
    bills = pd.DataFrame({"meter_id": ids[billed], "first": first, "last": last, "kwh": kwh[billed]})
    return bills, [energy, *period, *filter(None, [month_column]), *units, *lengths]


def _ends_are_billed(customer: np.ndarray, first: np.ndarray, last: np.ndarray) -> bool | None:
    """Return whether a bill's end is its last day, and not the next one's first. None is no evidence."""
    apart = (first[1:] - last[:-1])[np.diff(customer) == 0]
    if (apart == 0).sum() != (apart == 1).sum():
        return bool((apart == 1).sum() > (apart == 0).sum())
    from_first = first == _first_days(_months(first))
    if (from_first & (last + 1 == _first_days(_months(last + 1)))).all() or (first == last).any():
        return True
    if not (from_first & (last == _first_days(_months(last)))).all():
        return None
    return False


def _check_zeros(bills: Bills, table: SideTable) -> None:
    """Warn of months in which most bills are zero, though their customers have use at other times."""
    is_zero = bills.kwh == 0
    if not is_zero.any():
        return
    is_zero &= np.bincount(bills.customer, ~is_zero)[bills.customer] > 0
    months = pd.Series(is_zero).groupby(_months(bills.first)).agg(["sum", "mean"])
    if len(lost := months.index[(months["sum"] >= MIN_ZERO_BILLS) & (months["mean"] > 0.5)]):
        table.warn(
            "values_in_doubt",
            f"Most bills are zero in {len(lost):,} of the months, from {np.datetime64(int(lost[0]), 'M')}, "
            "and count as no use. If they are missing, leave them blank.",
        )


def _without_codes(bills: Bills, names: pd.Index, table: SideTable) -> Bills:
    """Leave out the bills that are a code for none, and warn of others far above their customer's rest."""
    daily = np.abs(bills.kwh / (bills.stop - bills.first), dtype=np.float32)
    starts = np.flatnonzero(np.diff(bills.customer, prepend=-1))

    def highest(wanted: np.ndarray) -> np.ndarray:
        return np.repeat(np.maximum.reduceat(daily * wanted, starts), np.diff(starts, append=len(daily)))

    def example(wanted: np.ndarray) -> str:
        row = int(wanted.argmax())
        return (
            f"{wanted.sum():,}, such as {bills.kwh[row]:,.0f} kWh for meter {names[bills.customer[row]]} "
            f"from {np.datetime64(int(bills.first[row]), 'D')}"
        )

    is_code = looks_like_code(bills.kwh)
    top = highest(~is_code)
    # A customer with no other bill is compared with the largest customer.
    is_code &= (daily > CODE_RATIO * np.where(top > 0, top, top.max())) & top.any()
    second = highest(daily < top)
    if (
        doubtful := ~is_code & (second > 0) & (daily > np.maximum(DOUBTFUL_RATIO * second, DOUBTFUL_KWH))
    ).any():
        table.warn(
            "values_in_doubt",
            f"Bills over {DOUBTFUL_RATIO} times their customer's others were kept, and may set a peak: "
            f"{example(doubtful)}. If they are faults, correct them.",
        )
    if not is_code.any():
        return bills
    table.warn("values_left_out", f"Bills that look like a code for none are left out: {example(is_code)}.")
    return Bills(*(column[~is_code] for column in bills))


def settled(rows: Bills, names: pd.Index, table: SideTable, end: str | None) -> Bills:
    """Sort bills whose `stop` is still the end as written, drop repeats, and refuse any that overlap."""
    order = np.lexsort((rows.first, rows.customer))
    customer, first, last, kwh = (column[order] for column in rows)
    monthly = np.isnan(last)
    stop = np.where(monthly, _first_days(_months(first) + 1), last).astype(np.int32)
    if not monthly.all():
        if end is None:
            billed = _ends_are_billed(customer, first, stop)
        else:
            billed = end == "inclusive"
        if billed is None:
            table.warn(
                "bill_end_assumed",
                "A bill's end is taken as its last day. Confirm it with bill_end=inclusive, or set "
                "bill_end=exclusive.",
            )
        stop += (billed is not False) & ~monthly
    same = np.append(
        False, (np.diff(customer) == 0) & (np.diff(first) == 0) & (np.diff(stop) == 0) & (np.diff(kwh) == 0)
    )
    bills = Bills(*(column[~same[: len(kwh)]] for column in (customer, first, stop, kwh)))
    overlap = np.append(False, (np.diff(bills.customer) == 0) & (bills.first[1:] < bills.stop[:-1]))[
        : len(bills.kwh)
    ]
    for row in np.flatnonzero(overlap | (bills.stop <= bills.first))[:1]:
        day = np.datetime64(int(bills.first[row]), "D")
        fault = "two energies" if overlap[row] else "a bill of no days"
        if monthly.all():
            when = f"in {day.astype('M8[M]')}"
        else:
            when = f"on {day}"
        raise InputError(
            f"{table.source} has {fault} for meter {names[bills.customer[row]]!r} {when}. Correct or remove "
            "one."
        )
    if not len(bills.kwh):
        return bills
    _check_zeros(bills, table)
    return _without_codes(bills, names, table)
