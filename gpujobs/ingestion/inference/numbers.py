"""Columns of numbers. The decimal mark is settled once for a file, never cell by cell."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpujobs.errors import InputError
from gpujobs.ingestion.files.table import Table
from gpujobs.ingestion.parsing.cells import THOUSANDS, is_number, parse_number, tidy_number
from gpujobs.ingestion.parsing.quantities import split_unit
from gpujobs.storage.store.reader import MAX_KWH


class NumberReader:
    def __init__(self, table: Table, decimal: str | None, usual: str | None = None) -> None:
        """Start a reader. `usual` is the decimal mark of earlier files, for what this one leaves open."""
        self.table = table
        self.decimal = decimal
        self.usual = usual

    def settle(self, texts: list[str]) -> None:
        """Fix the decimal mark by any number that can be read only one way."""
        marked = [text for text in map(tidy_number, texts) if is_number(text) and re.search("[.,]", text)]
        if self.decimal or not marked:
            return
        for text in marked:
            readable = [mark for mark in THOUSANDS if parse_number(text, mark) is not None]
            if len(readable) == 1:
                self.decimal = readable[0]
                return
        if self.usual:
            self.decimal = self.usual
            return
        comma = "," in marked[0]
        hundreds = any(re.fullmatch(r"\d{3}", text.strip()) for text in texts)
        if (comma and self.table.delimiter != ";") or (hundreds and self.table.delimiter in (";", "\t")):
            raise InputError(
                f"{self.table.place(marked[0])}: {marked[0]} may have a decimal mark or a thousands mark. "
                "Set read.decimal=point or read.decimal=comma."
            )
        self.decimal = "comma" if comma else "point"

    def read(self, column: pa.Array, name: str, unit: str = "") -> np.ndarray:
        """Read a column as floats, with NaN for blanks. This unit may follow each number."""
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            exact = column if column.type == pa.float32() else column.cast(pa.float64(), safe=False)
            values = distinct = exact.to_numpy(zero_copy_only=False)
        else:
            encoded = column.dictionary_encode()
            texts = encoded.dictionary
            if unit:
                texts = pc.replace_substring_regex(
                    self.table.strings(texts), rf"(^|\PL)\Q{unit}\E\s*$", r"\1"
                )
            distinct = np.append(self._distinct(texts, name), np.nan)
            values = distinct[encoded.indices.fill_null(-1).to_numpy()]
        if max(np.fmax.reduce(distinct, initial=0), -np.fmin.reduce(distinct, initial=0)) > MAX_KWH:
            text = f"{distinct[np.abs(distinct) > MAX_KWH][0]:g}"
            raise InputError(
                f"{self.table.place(text)}: {name} holds {text}, which is infinite or beyond any "
                "meter. Correct it, or leave it blank."
            )
        return values

    def _distinct(self, values: pa.Array, name: str) -> np.ndarray:
        if not self.decimal:
            self.settle(self.table.texts(values[:5000]))
        found = np.full(len(values), np.nan)
        try:  # the usual case, without a loop
            texts = pc.utf8_trim_whitespace(values.cast(pa.string()))
            mark = {"comma": ",", "point": r"\."}.get(self.decimal or "", "$^")
            simple = pc.match_substring_regex(texts, rf"^-?(\d+({mark}\d+)?|{mark}\d+)$").fill_null(False)
            rest = np.flatnonzero(~(mask := simple.to_numpy(zero_copy_only=False)))
            found[mask] = pc.replace_substring(texts.filter(simple), ",", ".").cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            rest = np.arange(len(values))
        others = self.table.texts(values.take(rest))
        self.settle(others)
        for place, text in zip(rest, others, strict=True):
            repeats_header = text.strip() == name
            number = np.nan if repeats_header else parse_number(text, self.decimal or "point")
            if number is None:
                problem = f"not a finite number with a decimal {self.decimal or 'point'}"
                remedy = "Correct it or leave it blank, or set read.decimal."
                if split_unit(text.strip())[1]:
                    problem, remedy = "not in the unit of the first cells", "Write them all in one unit."
                where = f"{self.table.place(text)}: {name} holds {text.strip()[:40]!r}"
                raise InputError(f"{where}, which is {problem}. {remedy}")
            found[place] = number
        return found
