"""Numbers and blanks as people write them."""

import re
from functools import lru_cache

import numpy as np

from gpujobs.ingestion.parsing.vocabulary import plain_text

BLANKS = {"", "null", "nan", "na", "n/a", "n.a.", "none", "nil", "-", "--", "–", "—", "?", "\\n", "missing"}


_NUMBER = re.compile(r"[(+-]?[$€£]? ?[-]?(\d[\d.,' ]*|[.,]\d+)([eE][+-]?\d+)?[)-]?")


THOUSANDS = {"comma": r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?", "point": r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?"}


def tidy_number(text: str) -> str:
    """Return a cell without the spaces, quotes and special signs around its number."""
    return plain_text(text).replace("−", "-").strip().strip('"').removeprefix("'")


@lru_cache(maxsize=1 << 14)  # the files of one delivery repeat their cells
def is_blank(text: str) -> bool:
    """Return whether a cell is one of the ways of writing no value."""
    return (text := tidy_number(text).lower()) in BLANKS or text.startswith("#")  # a spreadsheet's errors


@lru_cache(maxsize=1 << 14)
def is_number(text: str) -> bool:
    """Return whether a cell looks like a number under either decimal mark."""
    return bool(_NUMBER.fullmatch(tidy_number(text))) and not re.fullmatch(r"\d+\.\d\d?\.\d+", text.strip())


def parse_number(text: str, decimal: str) -> float | None:
    """Read a number. A blank gives NaN, and anything else that is no number gives None."""
    if is_blank(text):
        return np.nan
    if not is_number(text):
        return None
    text = re.sub(r"[$€£' ]", "", tidy_number(text))
    negative = text[0] in "(-" or text.endswith("-")
    text = text.strip("()+-")
    mark = "." if decimal == "comma" else ","
    if mark in text and not re.fullmatch(THOUSANDS[decimal], text):
        return None
    try:
        return float(text.replace(mark, "").replace(",", ".")) * (-1 if negative else 1)
    except ValueError:
        return None
