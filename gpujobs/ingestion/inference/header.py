"""Where a table starts."""

from collections.abc import Iterable

from gpujobs.ingestion.files.table import Cells
from gpujobs.ingestion.parsing.cells import is_number
from gpujobs.ingestion.parsing.dates import parse_stamp, split_range
from gpujobs.ingestion.parsing.quantities import unit_in
from gpujobs.ingestion.parsing.vocabulary import means

JUDGED_CELLS = 60
LONG_RUN = 12


def _judged(row: list[str]) -> Iterable[tuple[int, str]]:
    """Return the cells at both ends of a row, by position. What lies between is readings."""
    return (
        (i, row[i])
        for i in [*range(min(len(row), JUDGED_CELLS)), *range(max(JUDGED_CELLS, len(row) - 10), len(row))]
    )


def date_column(row: list[str], numeric: bool = True) -> int | None:
    """Find a row's first cell that is a date. Numbers count as dates only if nothing else does."""
    for loose in (False, True)[: 1 + numeric]:
        for i, cell in _judged(row):
            if parse_stamp(split_range(cell)[0], loose):
                return i
    return None


def is_reading(row: list[str]) -> bool:
    """Return whether a row has a date and, elsewhere, a number."""
    dated = date_column(row)
    return dated is not None and any(
        is_number(cell) or cell.lower() == "null" for i, cell in _judged(row) if i != dated
    )


def names_columns(row: list[str]) -> bool:
    """Return whether a row could be a header: it has no date, and two names or more."""
    return (
        date_column(row, False) is None
        and sum(bool(cell) and not is_number(cell) for cell in row[:JUDGED_CELLS]) > 1
        and not is_reading(row)
    )


def _first_reading(rows: Cells, filled: list[int]) -> int | None:
    """Find the first row of readings.

    A short table of other columns above the readings describes them, and is not their start.
    """
    runs: list[list[int]] = [[]]
    for i in filled:
        if is_reading(rows[i]):
            if runs[-1] and len(runs[-1]) < 3 and date_column(rows[i]) != date_column(rows[runs[-1][-1]]):
                runs.append([])
            runs[-1].append(i)
            if len(runs[-1]) >= LONG_RUN:
                break
        elif names_columns(rows[i]):
            runs.append([])
    if not (runs := [run for run in runs if run]):
        return None
    main = max(reversed(runs), key=len)

    def like_main(run: list[int]) -> bool:
        first_row = rows[run[0]]
        other = rows[main[0]]
        same_header = run[0] > 0 and rows[run[0] - 1] == rows[main[0] - 1]
        return same_header or (
            len(run) > 2 and len(first_row) == len(other) and date_column(first_row) == date_column(other)
        )

    return next(run[0] for run in runs if run is main or like_main(run))


def find_header(rows: Cells) -> tuple[list[str], int]:
    """Return the header, which lies just above the first run of dated numbers, and where that run is."""
    filled = [i for i, row in enumerate(rows) if any(cell.strip("-=_ ") for cell in row)]
    first = _first_reading(rows, filled)
    if first is None:
        dated_rows = (i for i in filled[1:] if date_column(rows[i], False) is not None)
        width = len(rows[filled[len(filled) // 2]]) if filled else 0
        numeric_rows = (i for i in filled[1:] if len(rows[i]) == width and any(map(is_number, rows[i][-3:])))
        first = next(dated_rows, None) or next(numeric_rows, len(rows))
    above = [i for i in filled if i < first]
    dated = None
    if first < len(rows):
        dated = date_column(rows[first], False)
    if (
        dated is None
        and first + 1 < len(rows)
        and date_column(rows[first]) is not None
        and not is_number(rows[first][0])
        and means(rows[first][0], "when")
    ):
        above = [*above, first]
        first = first + 1  # a header of ids that look like Unix times
    while len(above) > 1 and dated is not None and date_column(rows[above[-1]], False) == dated:
        first = above.pop()  # data whose first values are blank
    width = len(rows[first]) if first < len(rows) else 0
    if (
        not above
        or (
            dated is not None
            and date_column(rows[above[-1]], False) is not None
            and not any(means(cell, "when") for cell in rows[above[-1]][:JUDGED_CELLS])
        )
        or sum(map(bool, rows[above[-1]])) < min(2, width) - (not rows[above[-1]][0])
        or 2 * len(rows[above[-1]]) < width
    ):
        return [], first
    header = rows[above[-1]]
    upper = []
    if len(above) > 1 and above[-2] == above[-1] - 1:
        upper = rows[above[-2]]
    only_units = all(
        not cell or unit_in(cell) or cell[0] in "[(-" or len(cell) < 3 for cell in header
    ) and not means(" ".join(header[:JUDGED_CELLS]), "when")
    if len(upper) == len(header) and (
        only_units or (all(upper[i] for i, cell in enumerate(header) if not cell) and not all(header[:2]))
    ):
        header = [f"{a} {b}".strip() for a, b in zip(upper, header, strict=True)]
    return header, first
