"""Encodings, separators and sheets: the steps before a table's columns are looked at."""

import pandas as pd
import pytest
from exports import hours

from gpujobs.errors import InputError
from gpujobs.ingestion.files import decoding
from gpujobs.ingestion.files.csv_table import open_any_table
from gpujobs.ingestion.files.unpack import Unpacker

WORDS = ["Müller", "°C €", "Põlva ±", "São João", "Ærø"]


def first_row(rows):
    return rows[0], 1


def cells_of(path, encoding=None, separator=None, sheet=None):
    (source,) = Unpacker(path.parent / "unpacked", sheet=sheet).sources(path)
    table = open_any_table(source, first_row, encoding, 0, separator)
    columns = range(len(table.header))
    batches = [[table.texts(batch[c]) for c in columns] for batch in table.batches(columns)]
    return [table.header, *(list(row) for batch in batches for row in zip(*batch, strict=True))]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("word", WORDS)
def test_a_first_accent_that_comes_late(encoding, word, tmp_path):
    rows = [["meter", "kwh"], *([f"m{n}", "0.5"] for n in range(30_000)), [word, "1"]]
    text = "".join(",".join(row) + "\r\n" for row in rows)
    assert text.index(word) > decoding.BLOCK_BYTES
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert cells_of(tmp_path / "a.csv") == rows


@pytest.mark.parametrize("shift", range(4))
def test_a_character_across_two_blocks_is_still_utf8(shift, tmp_path):
    (tmp_path / "a.csv").write_bytes(b"a" * (decoding.BLOCK_BYTES - shift) + "€€\n".encode())
    assert decoding.encoding_of(tmp_path / "a.csv") == "utf_8"


@pytest.mark.parametrize(
    ("word", "code_page"), [("Zużycie", "cp1250"), ("Счёт", "cp1251"), ("実績", "cp932")]
)
@pytest.mark.parametrize("is_unicode", [False, True])
def test_a_given_code_page_applies_to_files_that_are_not_unicode(word, code_page, is_unicode, tmp_path):
    rows = [["meter", word], *([word, str(n)] for n in range(50))]
    text = "".join(";".join(row) + "\n" for row in rows)
    (tmp_path / "a.csv").write_bytes(text.encode("utf-8" if is_unicode else code_page))
    assert cells_of(tmp_path / "a.csv", code_page) == rows


@pytest.mark.parametrize(
    ("mark", "given"), [(" ", None), ("    ", None), (" ", "space"), ("~", "~"), ("\t", "tab")]
)
def test_separators(mark, given, tmp_path):
    rows = [["meter", "time", "kwh"], *(["m", f"2024-01-01T{h:02}:00", f"0.{h}"] for h in range(24))]
    (tmp_path / "a.txt").write_text("".join(mark.join(row) + "\n" for row in rows), "utf-8")
    assert cells_of(tmp_path / "a.txt", separator=given) == rows


def test_a_space_is_no_separator_beside_another(tmp_path):
    (tmp_path / "a.csv").write_text("the meter,the time,a value\n" + hours("2024-01-01"), "utf-8")
    assert cells_of(tmp_path / "a.csv")[1] == ["m", "2024-01-01 00:00", "1"]


def test_a_sheet_by_name_or_number(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for name in ("Days", "Hours", "1"):
            pd.DataFrame({"sheet": [name], "kwh": [2]}).to_excel(book, sheet_name=name, index=False)
    chosen = {given: cells_of(tmp_path / "a.xlsx", sheet=given)[-1][0] for given in ("days", "2", "1")}
    assert chosen == {"days": "Days", "2": "Hours", "1": "1"}
    with pytest.raises(InputError, match="one of Days, Hours, 1"):
        cells_of(tmp_path / "a.xlsx", sheet="4")
