"""What the lines above a table's header say of its readings."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from gpujobs.ingestion.files.csv_table import WIDE
from gpujobs.ingestion.files.table import Cells, Table
from gpujobs.ingestion.inference.header import names_columns
from gpujobs.ingestion.parsing.cells import is_number
from gpujobs.ingestion.parsing.dates import parse_offset
from gpujobs.ingestion.parsing.quantities import is_unit
from gpujobs.ingestion.parsing.timezones import zone_in
from gpujobs.ingestion.parsing.vocabulary import flow_in, means, plain_words


@dataclass(frozen=True)
class Preamble:
    rows: Cells
    width: int  # of the table under it

    @classmethod
    def of(cls, table: Table) -> "Preamble":
        """Take the lines above the header, and not the header itself."""
        rows = [row[:WIDE] for row in table.preamble if any(row) and not row[0].startswith("sep=")]
        return cls(rows[:-1] if any(table.header) else rows, len(table.header))

    @cached_property
    def tabled(self) -> list[tuple[str, str]]:
        """Return the names and values of a table of one row, with its names above."""
        return [
            (name, value)
            for names, values in itertools.pairwise(self.rows)
            if sum(map(bool, names)) > 2 and len(names) == len(values) and names_columns(names)
            for name, value in zip(names, values, strict=True)
            if name and value
        ]

    @cached_property
    def listed(self) -> list[tuple[str, str]]:
        """Return the names and values of lines such as "Unit;kW" and "Unit: kW"."""
        filled = [[cell for cell in row if cell] for row in self.rows]
        pairs = [cells if len(cells) > 1 else re.split(r"[:=]", cells[0], maxsplit=1) for cells in filled]
        return [(pair[0].strip(" :"), pair[1].strip()) for pair in pairs if len(pair) == 2]

    def above(self, column: int) -> list[str]:
        """Return the cells that stand right above a column."""
        return [
            row[column] for row in self.rows if len(row) >= self.width > column < len(row) and row[column]
        ]

    def unit_above(self, column: int) -> str:
        """Return a unit that stands alone right above a column, or ""."""
        return next(filter(is_unit, reversed(self.above(column))), "")

    def units_of(self, series: Sequence[int], column: int, plain_only: bool) -> list[str]:
        """Return the texts that state the unit of one of these series, from the nearest kind of place.

        That is a cell above it, a list of units, or any line. Unless `plain_only`, a mention counts.
        """
        if own := self.unit_above(column):
            return [own]
        texts = [value for name, value in self.tabled + self.listed if means(name, "unit")]
        for cells in ([cell for cell in row if cell] for row in self.rows):
            line = " ".join(cells)
            if any(map(is_number, cells)) and len(cells) <= 3:
                continue  # such as the contracted power
            texts += [",".join(cells)] if all(map(is_unit, cells)) else filter(is_unit, cells)
            marked = means(line, "unit") or re.search(
                r"(?i)[(\[].{0,7}[km]?wh?\s*[)\]]|\bin [km]?wh?\b", line
            )
            mentioned = not plain_only and re.search(r"(?i)(?<![\d ]) *\b([km]wh?|wh)\b(?!:? *\d)", line)
            if marked or mentioned:
                texts += [line]
        for listed in (re.split(r"\s*[,;|]\s*|(?<=[hWr])/(?=k)", text) for text in texts):
            if len(listed) == len(series) > 1 and column in series and all(map(is_unit, listed)):
                return [listed[series.index(column)]]
        return [part for text in texts for part in re.split(r"[,;|](?!\d)", text)]

    @cached_property
    def zone(self) -> str | None:
        """Return the time zone that it names for the stamps."""
        stated = (zone_in(value) for name, value in self.tabled + self.listed if means(name, "zone"))
        return next(filter(None, stated), None)

    @cached_property
    def offset(self) -> int | None:
        """Return the seconds ahead of UTC that it states for the stamps."""
        stated = [value for name, value in self.tabled + self.listed if means(name, "zone")]
        titles = [" ".join(row) for row in self.rows if not re.search(r"\d{4}", " ".join(row))]
        stated += [title for title in titles if means(title, "when") and re.search(r"\b(UTC|GMT)\b", title)]
        bare = (text for text in stated if not re.search(r"\)\s*\w|\w/\w", text))  # not "(UTC+01:00) Berlin"
        return next((offset for text in bare if (offset := parse_offset(text)) is not None), None)

    @cached_property
    def foreign(self) -> str | None:
        """Return the words that show the readings to be of gas, water or something else, if there are any."""
        texts = [
            value
            for name, value in self.tabled + self.listed
            if means(name, "unit")
            or re.search(r"commodity|medium|sparte|fuel|service|utility|product|energie", plain_words(name))
        ]
        titles = [" ".join(row) for row in self.rows if sum(map(bool, row)) == 1]
        texts += [title for title in titles if means(title, "value") or " " not in title.strip()]
        for text in texts:
            other = flow_in(text) == "other" or re.search(r"(?i)\b(gas|wasser|water)(verbr|zähl)|°[CF]", text)
            company = re.search(r"(?i)&|\b(ltd|inc|gmbh|ag|company|british)\b", text)
            if other and not (company or means(text, "electricity")):
                return text.strip()
        return None

    def meter(self, in_block: bool) -> str | None:
        """Return the meter's id from a table of one row or, above one of several blocks, from any line."""
        pairs = self.tabled + self.listed * in_block
        named = (
            value
            for kind in ("supply_point", "meter")
            for name, value in pairs
            if means(name, kind) and not means(name, "flow", "value")
        )
        return next(named, None)

    def flow(self, column: int, in_block: bool) -> str | None:
        """Return the flow that a code above the column names or, above one of several blocks, any title."""
        codes = [
            cell
            for cell in self.above(column)
            if re.fullmatch(r"[APRQ][+-]|[+-][APRQ]|[\d:.*-]+\.\d+\.[\d*]+", cell)
        ]
        titles = [" ".join(row) for row in reversed(self.rows) if in_block and not any(map(is_number, row))]
        return next((flow for text in codes + titles if (flow := flow_in(text))), None)

    @property
    def multiplier(self) -> tuple[str, str] | None:
        """Return the name and the value of a multiplier other than 1."""
        for name, value in self.tabled + self.listed:
            named = means(name, "multiplier") and not means(name, "no_multiplier")
            if named and is_number(value) and not re.fullmatch(r"1([.,]0*)?", value):
                return name, value
        return None
