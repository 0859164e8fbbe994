"""Which columns hold the readings, which qualify them, and why each of the others is passed over."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.inference.columns import Columns, names_in, places_of
from gpujobs.ingestion.parsing.cells import is_number
from gpujobs.ingestion.parsing.encoding import NoReadings
from gpujobs.ingestion.parsing.vocabulary import (
    flow_in,
    is_invalid,
    is_power,
    is_register_name,
    means,
    plain_words,
    unit_in,
)
from gpujobs.ingestion.settings import UNITS, ReadSettings

STEADY = "it never changes"
UNKNOWN = "its meaning is not known"


class Values(NamedTuple):
    columns: list[int]
    column_a_meter: bool
    doubtful: set[int]
    passed_over: dict[int, str]


def is_long_id(columns: Columns, column: int) -> bool:
    """Say whether a column's numbers are too long, or too steady for their length, to be readings."""
    cells = columns.values(column)
    name = columns.table.header[column]
    if (
        not cells
        or not all(cell.isdecimal() for cell in cells)
        or unit_in(name)
        or means(name, "value", "other")
    ):
        return False
    digits = min(map(len, cells))
    return digits > 12 or (digits > 6 and len(cells) * 8 <= len(columns.table.head))


def find_multiplier(columns: Columns) -> int | None:
    """Take the column by which readings are multiplied, if there is one."""
    named = [
        c
        for c in columns.meaning(columns.looking("number"), "multiplier")
        if columns.values(c)
        and (not means(columns.free[c], "no_multiplier") or "ten" in plain_words(columns.free[c]))
    ]
    if len(named) > 1 and not columns.settings.multiplier:
        raise InputError(
            f"{columns.table.source.name}: {columns.listed(named)} all look like multipliers. Name one with "
            f"read.multiplier, or give the number."
        )
    for column in named:
        del columns.free[column]
    return next(
        iter(columns.given["multiplier"] or (named if columns.settings.multiplier is None else [])), None
    )


def find_statuses(columns: Columns) -> list[int]:
    """Take the columns that say how far each reading can be trusted."""
    found = [
        c
        for c in columns.looking("text", "number")
        if not unit_in(columns.free[c])
        and len(columns.values(c)) <= 12
        and not any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", cell) for cell in columns.values(c))
        and (means(columns.free[c], "status") or any(map(is_invalid, columns.values(c))))
        and not (columns.looks[c] == "number" and means(columns.free[c], "value"))
    ]
    for column in found:
        del columns.free[column]
    return found


def _is_steady(numbers: np.ndarray) -> bool:
    known = numbers[~np.isnan(numbers)]
    return len(known) > 7 and known[0] != 0 and not np.ptp(known)


def _use(numbers: np.ndarray) -> np.ndarray:
    """Return a register's rises, or the numbers themselves."""
    steps = np.diff(np.nan_to_num(numbers), prepend=np.nan_to_num(numbers[:1]))
    return (
        steps if (steps >= 0).mean() > 0.97 and np.nan_to_num(numbers).min() > 0 else np.nan_to_num(numbers)
    )


def _sums_of(coarse: np.ndarray, fine: np.ndarray) -> bool:
    """Say whether one column has, now and then, the sum of the other's rows from there or up to there."""
    rows = np.flatnonzero(~np.isnan(coarse))
    if len(rows) < 3 or 1.5 * len(rows) > (~np.isnan(fine)).sum():
        return False
    total = np.append(0, np.nancumsum(fine))
    ways = ((coarse[rows[:-1]], np.diff(total[rows])), (coarse[rows[1:]], np.diff(total[rows + 1])))
    return any(np.isclose(values, sums, rtol=0.02, atol=0.005).mean() > 0.9 for values, sums in ways)


def _without_echoes(columns: Columns, rivals: list[int], passed: dict[int, str]) -> list[int]:
    """Leave out the columns that the data shows to be another's power, sums or running total."""
    numbers = {c: columns.numbers(c) for c in rivals}
    for c, other in itertools.permutations(rivals, 2):
        readings = numbers[c]
        theirs = numbers[other]
        name = columns.listed([other])
        both = (readings > 0) & (theirs > 0)
        if c in passed or other in passed or _is_steady(theirs) or not (theirs > 0).any():
            continue
        if _is_steady(readings) or np.isnan(readings).all():
            passed[c] = STEADY
        elif _sums_of(readings, theirs):
            passed[c] = f"it holds the sums of {name} over longer intervals"
        elif both.sum() > 7 and np.isclose(np.diff(readings), theirs[1:], rtol=0.02, atol=0.005).mean() > 0.9:
            passed[c] = f"it is the running total of {name}"
        elif (
            both.sum() > 7
            and not unit_in(columns.free[c])
            and not is_register_name(columns.free[c])
            and any(
                np.allclose(readings[both], n * theirs[both], rtol=0.005, atol=n / 2000)
                for n in (2, 4, 6, 12)
            )
            and np.ptp(readings[both])
        ):
            passed[c] = f"it is {name} as a power"
    return [c for c in rivals if c not in passed]


def _added(columns: Columns, rivals: list[int]) -> set[int]:
    """Refuse columns that cannot be shown to be registers of one flow.

    Give those known only by their look.
    """
    names = {c: columns.free[c] for c in rivals}
    words = {c: set(plain_words(name).split()) for c, name in names.items()}
    unknown = {
        c
        for c, name in names.items()
        if not means(name, "tariff", "total") and not re.search(r"\d\.\d+\.\d", name)
    }
    # "Low tariff" and "Low tariff geri" are not two tariffs, whatever the last word means.
    longer = any(
        words[a] < words[b]
        and not all(
            means(w, "tariff", "total") or w.isdigit() or w in ("off", "mid", "super")
            for w in words[b] - words[a]
        )
        for a, b in itertools.permutations(rivals, 2)
    )
    using = np.array([_use(columns.numbers(c)) > 0 for c in rivals]).sum(axis=0)
    take_turns = (using > 1).mean() < 0.1 and len(unknown) < len(rivals)
    if longer or (unknown and not take_turns) or len(set(names.values())) < len(names):
        raise InputError(
            f"{columns.table.source.name}: the readings may be {columns.listed(rivals)}. Choose "
            "with read.value=NAME, add registers with read.value=A+B, or name the export with read.exports."
        )
    return unknown


def _candidates(columns: Columns, passed: dict[int, str]) -> dict[int, str]:
    names = {c: columns.free[c] for c in columns.looking("number")}
    for c, name in names.items():
        if is_long_id(columns, c):
            passed[c] = "its numbers are ids"
        elif (
            any(columns.table.header)
            and not (
                name
                and (
                    not means(name, "other")
                    if unit_in(name)
                    else not means(name, "other", "when", "period") and plain_words(name) != "id"
                )
            )
            and not (
                means(name, "tariff")
                and not means(name, "other")
                and plain_words(name) in ("day", "dag", "tag")
            )
        ):
            passed[c] = "its name is not that of electric energy"
    return {c: name for c, name in names.items() if c not in passed}


def find_values(columns: Columns, has_meter: bool) -> Values:
    """Choose the columns of readings, or raise InputError with the key that would settle it."""
    passed: dict[int, str] = {}
    names = _candidates(columns, passed)
    settings = columns.settings
    flows = {c: named_flow(name, settings) or flow_in(name) for c, name in names.items()}
    told = [
        c
        for c, name in names.items()
        if means(name, "value", "power", "tariff") or flows[c] or plain_words(name) in UNITS
    ]
    alike = (
        len(told) == len(names) > 1
        and len({re.sub(r"\d+", "", name) for name in names.values()}) == 1
        and len(set(names.values())) == len(names)
        and not any(means(n, "tariff") or re.search(r"\d\.\d+\.\d", n) for n in names.values())
    )
    echoes: dict[int, str] = {}
    if (
        1 < len(names) <= 6
        and not told
        and len(left := _without_echoes(columns, list(names), echoes)) == 1
        and set(echoes.values()) != {STEADY}
    ):
        return Values(left, False, set(), passed | echoes)
    if not has_meter and (not told or alike or columns.middle) and all(names.values()):
        found = [c for c, name in names.items() if not means(name, "total")]
        passed |= {c: "it is a total" for c in names if c not in found}
        if found := sorted([*found, *columns.middle]):
            return Values(
                found, len(found) > 1 or any(name.isdigit() for name in names.values()), set(), passed
            )
    found = [
        c
        for c, name in names.items()
        if unit_in(name) or flows[c] == "reactive" or named_flow(name, settings)
    ]
    found = found if any(unit_in(names[c]) for c in found) else told or list(names)
    if any(means(names[c], "tariff") for c in found):  # its partner may have a name that we do not know
        found += [
            c
            for c in names
            if c not in found and not flows[c] and any(re.search(r"[.,]", cell) for cell in columns.values(c))
        ]
    if energy := [c for c in found if not is_power(names[c]) and flows[c] not in ("reactive", "other")]:
        passed |= {
            c: "it is a power, and there is a column of energy"
            for c in found
            if c not in energy and is_power(names[c]) and flows[c] != "reactive"
        }
        found = [c for c in found if c in energy or flows[c] == "reactive"]
    unexplained = [c for c in names if c not in found and c not in passed and not flows[c]]
    if unexplained and found and settings.flow == "import" and all(flows[c] == "export" for c in found):
        raise InputError(
            f"{columns.table.source.name}: {columns.listed(found)} is export, and use may be in "
            f"{columns.listed(unexplained)}. Name it with read.value=NAME, or set read.flow=export."
        )
    doubtful: set[int] = set()
    for flow in ("import", "export", "net"):
        rivals = [c for c in found if (flows[c] or "import") == flow and not named_flow(names[c], settings)]
        if (
            flow == "import"
            and settings.imports
            and any(named_flow(name, settings) == flow for name in names.values())
        ):
            passed |= dict.fromkeys(rivals, "read.imports does not name it")
        elif (
            len(rivals) > 1 and len(rivals := _without_echoes(columns, rivals[:24], passed) + rivals[24:]) > 1
        ):
            doubtful |= _added(columns, rivals)
    if not (found := [c for c in found if c not in passed]):
        raise NoReadings(
            f"{columns.table.source.name} has no column of electric energy among {columns.listed()}. Name "
            f"it with read.value."
        )
    return Values(sorted(found), False, doubtful, passed)


def named_flow(label: str, settings: ReadSettings) -> str | None:
    """Return the flow that read.imports or read.exports gives a column or a label."""
    listed = {"export": settings.exports, "import": settings.imports}
    return next(
        (flow for flow, names in listed.items() if names and places_of(label, [names, *names_in(names)])),
        None,
    )


def account_for_the_rest(columns: Columns) -> tuple[list[int], dict[int, str]]:
    """Return the free columns that may tell rows apart, and say of every free one why it is not used."""
    tags = []
    passed = {}
    for c, name in columns.free.items():
        cells = columns.values(c)
        known = means(
            name,
            "other",
            "when",
            "period",
            "clerical",
            "about_the_customer",
            "customer",
            "meter",
            "unit",
            "power",
        )
        passed[c] = (
            "it is empty" if not cells else "its name shows that it is no reading" if known else UNKNOWN
        )
        if (means(name, "tariff") or (not known and columns.looks[c] in ("text", "number"))) and (
            cells
            and len(cells) <= 12
            and not any(re.search(r"\d[.,]\d*[1-9]", cell) and is_number(cell) for cell in cells)
        ):
            tags.append(c)
        if (
            not known
            and not columns.settings.multiplier
            and len(cells) == 1
            and re.fullmatch(r"0[.,]0*1|10{2,6}|1[eE]-?\d", min(cells))
        ):
            raise InputError(
                f"{columns.table.source.name}: {columns.listed([c])} is always {cells.pop()}, as a "
                f"multiplier is. "
                "If it is one, name it with read.multiplier; if not, set read.multiplier=1."
            )
    return tags[:4], passed
