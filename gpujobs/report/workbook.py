"""segments.xlsx: the tables of `segment`, formatted for a reader who has only a spreadsheet."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from xlsxwriter import Workbook
from xlsxwriter.worksheet import Worksheet

from gpujobs.report.charts import COLOURS
from gpujobs.report.segments import COLUMNS, Column, column_of

SHEET_ROWS = 1 << 20
SHEET_COLUMNS = 1 << 14
BATCH_ROWS = 10_000
MAX_CHARTED = 12  # segments
MAX_WIDTH = 45  # characters
TITLE_ROWS = 3  # a title, a line that explains the table, and a blank
HEADING = {"bold": True, "font_color": "white", "bg_color": "#1F3A5F", "text_wrap": True, "valign": "vcenter"}


class Contents(NamedTuple):
    findings: Sequence[str]
    segments: pd.DataFrame  # the last row is of all segments
    about_segments: str
    typical_days: pd.DataFrame
    about_day_types: str
    charted: Sequence[int]  # the numbers of the segments to draw
    k_choice: pd.DataFrame | None
    customers: Path | None  # their Parquet folder, unless they are left out


def _style(column: Column) -> dict[str, object]:
    if column.decimals is None:
        return {"num_format": "@", "indent": 1}
    digits = f"#,##0.{'0' * column.decimals}".rstrip(".")
    return {"num_format": digits + ("%" if column.is_share else ""), "align": "right"}


def _sheet(book: Workbook, name: str, about: str) -> Worksheet:
    sheet = book.add_worksheet(name)
    sheet.hide_gridlines(2)
    sheet.set_landscape()
    sheet.write_string(0, 0, name, book.add_format({"bold": True, "font_size": 14}))
    sheet.write_string(1, 0, about, book.add_format({"font_color": "#4A5565"}))
    return sheet


def _write_rows(
    book: Workbook, sheet: Worksheet, first: int, table: pa.Table, styles: Sequence[dict[str, object]]
) -> None:
    """Write each cell by its column's type, so that no text becomes a number, a formula or a link."""
    formats = [book.add_format(style) for style in styles]
    is_text = [style["num_format"] == "@" for style in styles]
    writers = [sheet.write_string if text else sheet.write_number for text in is_text]
    for start in range(0, len(table), BATCH_ROWS):
        columns = [column.to_pylist() for column in table.slice(start, BATCH_ROWS).columns]
        for row, values in enumerate(zip(*columns, strict=True), first + start):
            for place, (value, write, style) in enumerate(zip(values, writers, formats, strict=False)):
                if value is not None:
                    write(row, place, value, style)


def _add_table(
    book: Workbook, name: str, about: str, table: pa.Table, has_total: bool = False, frozen: int = 0
) -> Worksheet:
    if table.num_columns > SHEET_COLUMNS:
        about += f" A sheet holds only the first {SHEET_COLUMNS:,} columns."
    sheet = _sheet(book, name, about)
    names = table.column_names[:SHEET_COLUMNS]
    columns = list(map(column_of, names))
    sheet.set_row(TITLE_ROWS, 48)
    for place, column in enumerate(columns):
        width = max(11, *(len(word) + 4 for word in column.heading.split()), len(column.heading) // 3 + 5)
        if column.decimals is None:
            width = max([width, *(len(text) + 3 for text in table[place][:BATCH_ROWS].to_pylist())])
        elif names[place] in ("annual_kwh", "kw_at_system_peak"):  # sums, which may be long
            width = 18
        sheet.set_column(place, place, min(width, MAX_WIDTH))
        sheet.write_string(TITLE_ROWS, place, column.heading, book.add_format(_style(column) | HEADING))
    sheet.freeze_panes(TITLE_ROWS + 1, frozen)
    sheet.repeat_rows(TITLE_ROWS)
    styles = list(map(_style, columns))
    body = len(table) - int(has_total)
    _write_rows(book, sheet, TITLE_ROWS + 1, table[:body], styles)
    if has_total:
        bold = [style | {"bold": True, "top": 1} for style in styles]
        _write_rows(book, sheet, TITLE_ROWS + 1 + body, table[body:], bold)
        sheet.fit_to_pages(1, 0)
    else:
        sheet.autofilter(TITLE_ROWS, 0, TITLE_ROWS + body, len(columns) - 1)
    return sheet


def _arrow(frame: pd.DataFrame) -> pa.Table:
    return pa.Table.from_pandas(frame, preserve_index=False)


def _by_slot(typical: pd.DataFrame, values: str) -> pd.DataFrame:
    """Turn typical days into one row per segment, season and day type."""
    times = typical["time"].unique()
    rows = typical[["cluster", "name", "season", "day_type", "meters", "days"]][:: len(times)]
    slots = pd.DataFrame(typical[values].to_numpy().reshape(-1, len(times)), rows.index, times)
    return rows.join(slots)


def _add_shapes(book: Workbook, typical: pd.DataFrame, charted: Sequence[int]) -> None:
    """Chart each segment's mean day as a shape, since segments may differ a thousandfold in size."""
    typical = typical.assign(energy=typical["mean_kw"] * typical["days"])
    energy = typical.groupby(["cluster", "name", "time"], sort=False)["energy"].sum().unstack()
    shapes = energy.div(energy.abs().mean(axis=1), axis=0).reset_index()
    about = "Each segment's mean day over all its readings, divided by its mean absolute load."
    sheet = _add_table(book, "Shapes", about, _arrow(shapes), frozen=2)
    chart = book.add_chart({"type": "line"})
    last = shapes.shape[1] - 1
    rows = shapes.index[shapes["cluster"].isin(charted)][:MAX_CHARTED] + TITLE_ROWS + 1
    for count, row in enumerate(rows):
        dash = "solid" if count < len(COLOURS) else "dash"
        chart.add_series(
            {
                "name": [sheet.name, row, 1],
                "categories": [sheet.name, TITLE_ROWS, 2, TITLE_ROWS, last],
                "values": [sheet.name, row, 2, row, last],
                "line": {"color": COLOURS[count % len(COLOURS)], "width": 2, "dash_type": dash},
            }
        )
    step = max((last - 1) // 8, 1)
    chart.set_title({"name": "The shape of each segment's mean day", "name_font": {"size": 12}})
    chart.set_x_axis({"interval_unit": step, "interval_tick": step, "label_position": "low"})
    grid = {"visible": True, "line": {"color": "#E6EAEF"}}
    chart.set_y_axis({"name": "times the mean load", "num_format": "0.0", "major_gridlines": grid})
    chart.set_size({"width": 900, "height": 400})
    if len(rows):
        segments = book.get_worksheet_by_name("Segments")
        segments.insert_chart(segments.dim_rowmax + 2, 0, chart)


def _add_customers(book: Workbook, folder: Path | None, count: int) -> None:
    if folder is None:
        _sheet(book, "Customers", "This workbook is anonymous, so it lists no customers.")
    elif count + TITLE_ROWS >= SHEET_ROWS:
        _sheet(
            book, "Customers", f"The {count:,} customers do not fit in a sheet. They are in {folder.name}."
        )
    else:
        table = pq.read_table(folder).sort_by("meter_id")
        _add_table(book, "Customers", "The sheet Notes explains each column.", table, frozen=1)


def _add_notes(book: Workbook, findings: Iterable[str], has_window: bool) -> None:
    sheet = _sheet(book, "Notes", "What was found, and what the columns mean.")
    bold = book.add_format({"bold": True, "valign": "top"})
    wrapped = book.add_format({"text_wrap": True, "valign": "top"})
    sheet.set_column(0, 0, 22)
    sheet.set_column(1, 1, 110)
    sheet.fit_to_pages(1, 0)
    columns = [column for name, column in COLUMNS.items() if has_window or name != "window_kw"]
    lines = [("Findings" if place == 0 else "", text) for place, text in enumerate(findings)]
    lines += [("", ""), *((column.heading, column.meaning) for column in columns if column.meaning)]
    for row, (heading, text) in enumerate(lines, TITLE_ROWS):
        sheet.write_string(row, 0, heading, bold)
        sheet.write_string(row, 1, text, wrapped)


def write_workbook(path: Path, contents: Contents, scratch: Path) -> None:
    """Write the workbook row by row, so that its size does not decide the memory that it takes."""
    with Workbook(path, {"constant_memory": True, "tmpdir": scratch}) as book:
        segments = contents.segments
        attributes = [name for name in segments if ": " in name]
        figures = _arrow(segments.drop(columns=attributes))
        _add_table(book, "Segments", contents.about_segments, figures, has_total=True, frozen=2)
        if attributes:
            about = "The share of each segment's customers that has a value, or a number's mean."
            shares = _arrow(segments[["cluster", "name", *attributes]])
            _add_table(book, "Attributes", about, shares, has_total=True, frozen=2)
        typical = contents.typical_days
        if len(typical):
            about = "Mean kW per customer, in the interval that starts at each time. "
            about += contents.about_day_types
            _add_table(book, "Typical days", about, _arrow(_by_slot(typical, "mean_kw")), frozen=4)
            about = "The standard errors of the typical days in kW, with the meters as the sample."
            _add_table(
                book, "Standard errors", about, _arrow(_by_slot(typical, "standard_error_kw")), frozen=4
            )
            _add_shapes(book, typical, contents.charted)
        if (choice := contents.k_choice) is not None:
            choice = choice.assign(chosen=choice["chosen"].map({True: "yes", False: ""}))
            about = "Each number of segments, tested on meters and weeks that it was not fitted on."
            _add_table(book, "Choice of k", about, _arrow(choice))
        _add_customers(book, contents.customers, segments["customers"].iloc[-1])
        _add_notes(book, contents.findings, "mean_window_kw" in segments)
