"""MSCONS, EIEP, JSON and Arrow files, in the ways that people save them; and every parser under a fuzzer."""

import json
import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pytest
from exports import ingested, long_form, plain_rows, written
from helpers import profile_frame, read_json, refused
from pandas.testing import assert_frame_equal
from pyarrow import feather
from pydifact.segmentcollection import Interchange
from pydifact.segments import Segment

from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.errors import InputError
from gpujobs.ingestion.pipeline import Ingestion, ingest
from gpujobs.ingestion.settings import CleanSettings, ReadSettings

FRAME = profile_frame(meters=2, days=2, minutes=30, start="2024-07-13")
ROWS = long_form(FRAME)
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "cp1252"]
pytestmark = pytest.mark.filterwarnings("ignore:::pydifact")


def mscons(in_utc=False, break_lines=False):
    """Written by pydifact, so that the syntax is another's."""

    def stamp(time):
        return f"{time - pd.Timedelta('2h'):%Y%m%d%H%M}+00" if in_utc else f"{time:%Y%m%d%H%M}+02"

    segments = [
        Segment("UNH", "1", ["MSCONS", "D", "04B", "UN", "2.4c"]),
        Segment("NAD", "MS", "Müller's + Söhne"),
    ]
    for meter, rows in ROWS.groupby("meter_id"):
        segments.append(Segment("LOC", "172", meter))
        for obis, share in (("1-1:2.29.0", 3), ("1-1:1.29.0", 1), ("1-1:5.29.0", 2)):
            segments += [Segment("LIN", "1"), Segment("PIA", "5", [obis, "SRW"])]
            for row in rows.itertuples():
                segments.append(Segment("QTY", ["220", f"{row.kwh * share:.3f}"]))
                segments += [
                    Segment("DTM", [code, stamp(time), "303"])
                    for code, time in (("163", row.start), ("164", row.end))
                ]
    interchange = Interchange("A", "B", "R1", ("UNOC", 3))
    interchange.add_segments([*segments, Segment("UNT", str(len(segments) + 1), "1")])
    return interchange.serialize(break_lines)


def eiep3():
    lines = ["HDR,ICPHH,11.1,AAAA,AAAA,BBBB,17/07/2024,09:00:00,001,384,202407,E,I"]
    for row in ROWS.itertuples():
        period = row.start.hour * 2 + row.start.minute // 30 + 1
        lines += [
            f"DET,{row.meter_id},S1,F,{row.date:%d/%m/%Y},{period},{kwh},0.2,,{flow},"
            for flow, kwh in (("X", row.kwh), ("I", 2))
        ]
    return "\r\n".join(lines)


def eiep13a():
    lines = ["HDR,ICPCONS,1.4,AAAA,AAAA,CUST,17/07/2024,id,384,13/07/2024,14/07/2024"]
    for row in ROWS.itertuples():
        times = f"{row.start:%d/%m/%Y %H:%M}:01,{row.end:%d/%m/%Y %H:%M:%S}"
        lines += [
            f"DET,A,{row.meter_id},000,,2091,{kind},24,{times},RD,{kwh},"
            for kind, kwh in (("X,UN", row.kwh), ("I,EG", 2))
        ]
    return "\n".join(lines)


def records():
    return [
        {"meterId": row.meter_id, "start": row.start.isoformat(), "consumption": {"kWh": row.kwh}}
        for row in ROWS.itertuples()
    ]


def nested():
    meters = [
        {
            "mpan": meter,
            "città": "Forlì",
            "readings": [
                {"timestamp": str(row.start), "value": f"{row.kwh * 1000:.0f}"} for row in rows.itertuples()
            ],
        }
        for meter, rows in ROWS.groupby("meter_id")
    ]
    return json.dumps(
        {"created": "2024-08-01", "total": 99.5, "meta": {"unit": "Wh"}, "meters": meters},
        indent=1,
        ensure_ascii=False,
    )


TEXTS = {
    "mscons": mscons,
    "mscons in UTC, a segment a line": lambda: mscons(True, True),
    "mscons with its own marks": lambda: (
        "UNA|*,! ~"
        + mscons()
        .translate(str.maketrans(":+.?'", "|*,!~"))
        .replace("!*", "+")
        .replace("1!|1,29,", "1:1.29.")
        .replace("1!|2,29,", "1:2.29.")
        .replace("1!|5,29,", "1:5.29.")
    ),
    "eiep3": eiep3,
    "eiep3 from a spreadsheet": lambda: (
        "Title\n" + eiep3().replace(",", ";").replace("0.", "0,").replace("1.", "1,").replace("2.", "2,")
    ),
    "eiep13a": eiep13a,
    "json": lambda: json.dumps(records()),
    "json lines": lambda: "\r\n".join(map(json.dumps, records())) + "\r\n\r\n",
    "nested json": nested,
    "json by rows": lambda: plain_rows(FRAME).to_json(orient="split", date_format="iso", index=False),
}


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("name", TEXTS)
def test_a_format_in_any_encoding(name, encoding, tmp_path, out):
    (tmp_path / "export").write_text(TEXTS[name](), encoding=encoding, newline="")
    assert_frame_equal(ingested(tmp_path / "export", out), FRAME, atol=1e-6)


@pytest.mark.parametrize("way", ["lz4", "uncompressed", "stream"])
def test_arrow_files(way, tmp_path, out):
    table, path = (
        pa.Table.from_pandas(plain_rows(FRAME).astype({"meter_id": "category"})),
        tmp_path / "a.arrow",
    )
    if way == "stream":
        with pa.ipc.new_stream(path, table.schema) as writer:
            writer.write_table(table, max_chunksize=50)
    else:
        feather.write_feather(table, path, compression=way, chunksize=50)
    assert_frame_equal(ingested(path, out), FRAME)


def test_unusable_and_truncated_mscons(tmp_path, out, capsys):
    text = mscons()
    ingested(written(tmp_path, text.replace(f"QTY+220:{ROWS.kwh[5]:.3f}'", "QTY+20:0'", 1)), out)
    assert read_json(out, "quality.json")["dropped"]["marked_invalid"] == 1
    assert "ends inside" in refused(
        capsys, "ingest", input=written(tmp_path, text[: text.rindex("QTY")]), output=tmp_path / "b"
    )


def seeds():
    from ingestion.formats.test_standards import green_button
    from ingestion.test_hard_exports import RIGHT

    nem12 = (
        "100,NEM12,1,A,B\n200,N1,E1,1,E1,N1,S1,kWh,30,\n300,20240101,"
        + "1," * 48
        + "V,,,\n400,1,4,N,,\n900\n"
    )
    return [
        text.encode()
        for text in (
            *(make() for make in TEXTS.values()),
            *RIGHT.values(),
            nem12,
            green_button(1_700_000_000, 50),
        )
    ]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 5)):
        at, kind = int(rng.integers(min(len(data), rng.choice([150, 10**6])) + 1)), rng.integers(5)
        pieces = [
            b"",
            bytes([rng.integers(256)]),
            b"9" * int(rng.integers(30)),
            bytes([rng.choice(list(b"\"',;:+-.\n[{e"))]),
            data[at : at + 60] * 2,
        ]
        data[at : at + int(rng.choice([0, 1, 1, 8, 10**6], p=[0.3, 0.3, 0.2, 0.15, 0.05]))] = pieces[kind]
    return bytes(data)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_damaged_file_gives_a_result_or_an_input_error(seed, tmp_path):
    rng, texts = np.random.default_rng(seed), seeds()
    before = psutil.Process().memory_info().rss
    for number in range(int(os.environ.get("FUZZ_CASES", 250))):
        (path := tmp_path / "a.txt").write_bytes(mutated(texts[rng.integers(len(texts))], rng) or b" ")
        start = time.process_time()
        with tempfile.TemporaryDirectory() as folder, suppress(InputError):
            ingest(
                LocalEngine(),
                [path],
                Ingestion(ReadSettings(), CleanSettings(), None, Path(folder), Path(folder, "work")),
            )
        assert time.process_time() - start < 10 and psutil.Process().memory_info().rss < before + 5e8, number
