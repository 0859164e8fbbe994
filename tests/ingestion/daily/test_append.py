"""A store that grows night by night."""

import gzip
import zipfile

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from exports import HEADER, hours, ingested, plain_rows, written
from helpers import profile_frame, read_json, refused, run, saved, store, tagged, words
from pandas.testing import assert_frame_equal

from gpujobs.cli import main
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.shards import row_count
from gpujobs.errors import InputError
from gpujobs.ingestion import pipeline
from gpujobs.ingestion.files import csv_table
from gpujobs.ingestion.formats import detect
from gpujobs.storage.store import commit, parts, writer
from gpujobs.storage.store.reader import read_piece
from gpujobs.workflow.inputs import table_at


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(pipeline, "BUCKET_READINGS", 500)
    monkeypatch.setattr(writer, "WINDOW_ROWS", 12)
    monkeypatch.setattr(parts, "GROUP_ROWS", 4)


def with_faults(rows, rng):
    """Lose single readings, runs of them, and runs around midnight."""
    lost, hour = rng.random(len(rows)) < 0.01, rows.time.dt.hour.to_numpy()
    for start in [*rng.integers(len(rows), size=10), *rng.choice(np.flatnonzero(hour == 23), 10)]:
        lost[start : start + rng.choice([1, 2, 3, 6, 30])] = True
    return rows[~lost]


@pytest.mark.parametrize("kind", ["use", "register", "finer", "tariffs"])
@pytest.mark.parametrize("seed", range(2))
def test_night_by_night_equals_all_at_once(kind, seed, tmp_path, small_parts):
    rng = np.random.default_rng(seed)
    rows = plain_rows(profile_frame(meters=4, days=9, minutes=30, seed=seed))
    if kind == "register":
        rows["kwh"] = (7000 + rows.groupby("meter_id").kwh.cumsum()).round(3)

    rows, keys = (
        with_faults(rows, rng),
        {"read__stamp": "start"} | ({"interval": 60} if kind == "finer" else {}),
    )
    if kind == "tariffs":
        rows = pd.concat(
            [rows.assign(register="E1"), rows.assign(register="E2", kwh=rows.kwh[::-1].to_numpy())]
        )
        rows = rows[rng.random(len(rows)) > 0.005]
    whole = ingested(rows, tmp_path / "whole", **keys)
    # With a seed, deliveries end in the middle of a day and of a slot.
    for _, night in rows.groupby(
        (rows.time - seed * pd.Timedelta("4.5h")).dt.date.clip(lower=rows.time.min().date())
    ):
        found = ingested(night, tmp_path / "nightly", append=True, **keys)
    assert_frame_equal(found, whole, rtol=1e-5)
    assert 0 < len(pd.read_parquet(tmp_path / "whole/marks")) < 36


def test_a_first_meter_without_its_midnight_shifts_no_other(out):
    frame = profile_frame(meters=3, days=1)
    assert_frame_equal(ingested(plain_rows(frame)[1:], out)[1:], frame[1:])


def test_late_and_corrected_days_rewrite_only_their_parts(tmp_path, out, small_parts):
    frame = profile_frame(meters=12, days=6)
    ingested(saved(frame.drop(8), tmp_path / "a.parquet"), out)
    before = {file.name for file in (out / "profiles").iterdir()}
    frame.loc[4, "07:00"] = 0.25
    assert_frame_equal(ingested(saved(frame.loc[[4, 8]], tmp_path / "b.parquet"), out, append=True), frame)
    assert len(before) == 6 and len(before - {file.name for file in (out / "profiles").iterdir()}) == 1
    counts = duckdb.sql(f"SELECT count(*), count(DISTINCT (meter_id, date)) FROM '{out}/profiles/*.parquet'")
    assert counts.fetchall() == [(72, 72)]


def test_many_nights_are_compacted_under_a_job_that_is_reading(tmp_path, out, monkeypatch):
    monkeypatch.setattr(commit, "MAX_SMALL_PARTS", 4)
    frame = profile_frame(meters=3, days=12)
    for night, (_, rows) in enumerate(frame.groupby("date")):
        found = ingested(saved(rows, tmp_path / "a.parquet"), out, append=True)
        if night == 2:
            reading = table_at(str(out))
    assert_frame_equal(found, frame)
    assert len(list((out / "profiles").iterdir())) <= 4
    assert reading.shards(LocalEngine()).n_rows == 9
    monkeypatch.setattr(commit, "RETIRED_SECONDS", 0)
    ingested(tmp_path / "a.parquet", out, append=True)
    with pytest.raises(InputError, match="has gone"):
        reading.shards(LocalEngine()).sum(len)


@pytest.mark.parametrize("fault", ["missing", "truncated", "foreign", "replaced", "rotten"])
def test_a_damaged_store_is_refused_by_name(fault, table, tmp_path, out, capsys, small_parts):
    ingested(table, out)
    part = sorted((out / "profiles").iterdir())[3]
    data = bytearray(part.read_bytes())
    if fault == "missing":
        part.unlink()
    elif fault == "foreign":
        (part := part.with_name("mine.parquet")).write_bytes(data)
    else:
        data[
            {"rotten": pq.read_metadata(part).row_group(0).column(6).data_page_offset - 1}.get(fault, -50)
        ] ^= 1
        part.write_bytes(data[:-9] if fault == "truncated" else data)
    for name in (out, out / "profiles"):
        assert part.name in refused(capsys, "cluster", input=name, k=3, output=tmp_path / "run")


def test_dates_that_are_not_wanted_are_not_read(table, tmp_path, out, small_parts):
    ingested(table, out)
    for entry in read_json(out, "manifest.json")["tables"]["profiles"]:
        if entry["dates"][0][0] < "2024-02-01":
            (out / "profiles" / entry["name"]).write_bytes(bytes(entry["size"]))
    metrics = read_json(run("cluster", input=out, start="2024-02-01", k=3, output=tmp_path / "run"))
    assert metrics["rows"] == 12 * 9 and metrics["dropped"] == {"not_selected": 12 * 31}


def test_quality_stays_small_and_the_detail_is_parquet(tmp_path, out):
    for meters in (5000, 5001):
        frame = profile_frame(meters=meters, days=1)
        frame.loc[7, "03:00"] = np.nan
        ingested(saved(frame, tmp_path / "a.parquet"), out, overwrite=True)
        quality = read_json(out, "quality.json")
        assert quality["meter_count"] == meters == len(pd.read_parquet(out / quality["meter_detail"]))
        assert len(quality["meters"]) == (meters if quality["meters_are_complete"] else 1)
        assert quality["meters"]["0007"]["days_filled"] == 1 and quality["meters_are_complete"] == (
            meters == 5000
        )


@pytest.fixture
def chunks(monkeypatch):
    monkeypatch.setattr(detect, "CHUNK_BYTES", 9000)
    monkeypatch.setattr(csv_table, "BLOCK_BYTES", 2003)


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz"])
def test_stretches_keep_quoted_line_breaks_whole(name, tmp_path, out, chunks):
    frame = profile_frame(meters=5, days=8)
    note = 'moved\n0001,2024-01-02 03:00:00,99,"x"\r\nout'
    plain_rows(frame).assign(note=note).sample(frac=1, random_state=0).to_csv(tmp_path / name, index=False)
    assert_frame_equal(ingested(tmp_path / name, out), frame)


@pytest.mark.parametrize(
    ("row", "cause"), [("0003,2024-01-09 00:00:00,5x", "'5x'"), ("0003,2024-13-45 00:00:00,5", "not a date")]
)
def test_a_row_far_from_the_sample_is_caught_with_its_line(row, cause, tmp_path, out, chunks, capsys):
    lines = plain_rows(profile_frame(meters=5, days=8)).to_csv(index=False).splitlines()
    lines[800] = row
    message = refused(capsys, "ingest", input=written(tmp_path, "\n".join(lines)), output=out)
    assert "line 801" in message and cause in message


def test_an_interrupted_ingest_resumes(tmp_path, out, chunks, small_parts, monkeypatch):
    frame, calls, real = profile_frame(meters=9, days=8), [], pipeline._make_days
    plain_rows(frame).to_csv(tmp_path / "a.csv", index=False)

    def failing(number, *args):
        calls.append(number)
        if calls.count(3) == 1 and number == 3:
            raise OSError(28, "No space left on device")
        return real(number, *args)

    monkeypatch.setattr(pipeline, "_make_days", failing)
    assert main(words("ingest", input=tmp_path / "a.csv", output=out, compute="cpu", compute__threads=1)) == 1
    assert not out.exists()
    monkeypatch.setattr(detect, "_read_chunk", None)
    assert_frame_equal(ingested(tmp_path / "a.csv", out), frame)
    assert sorted(calls) == [0, 1, 2, 3, 3]


@pytest.mark.slow
def test_cpu_workers_parse_and_append(tmp_path, out, chunks):
    frame = profile_frame(meters=9, days=8)
    rows = plain_rows(frame)
    with tagged("CPU", "CPU", "GPU") as client:
        for _, half in rows.groupby(rows.time > "2024-01-04 07:00"):
            half.to_csv(tmp_path / "a.csv", index=False)
            run(
                "ingest",
                input=tmp_path / "a.csv",
                output=out,
                append=True,
                compute="dask",
                compute__scheduler=client.scheduler.address,
            )
    assert_frame_equal(store(out), frame)


@pytest.mark.parametrize("meters", [99_999, 100_000])
def test_the_limit_on_columns(meters, tmp_path, out, capsys):
    ids = np.char.zfill((np.arange(meters) * 7).astype(str), 13)
    lines = [",".join(["timestamp", *ids])]
    lines += [
        f"2024-01-02 {hour:02}:00," + ",".join([f"{hour % 12}.5"] * (meters - 1) + ["7"])
        for hour in range(0, 24, 4)
    ]
    path = written(tmp_path, "\n".join(lines))
    if meters == 100_000:
        assert "100,000 columns" in refused(capsys, "ingest", input=path, output=out)
    else:
        found = ingested(path, out)
        assert found.meter_id.tolist() == ids.tolist() and found["08:00"].tolist() == [8.5] * (meters - 1) + [
            7
        ]


@pytest.mark.parametrize(
    ("inside", "outside"),
    [
        ({"date": "1950-01-01"}, {"date": "1949-12-31"}),
        ({"date": "2199-12-31"}, {"date": "2200-01-01"}),
        ({"value": "1e12"}, {"value": "1.1e12"}),
    ],
)
def test_the_limits_on_dates_and_readings(inside, outside, tmp_path, out, capsys):
    path = written(tmp_path, HEADER + hours(**{"date": "2024-01-02"} | inside))
    assert len(ingested(path, out, clean__max_kw=1e12)) == 1
    path = written(tmp_path, HEADER + hours(**{"date": "2024-01-02"} | outside))
    assert "a.csv" in refused(capsys, "ingest", input=path, output=tmp_path / "b")


def test_the_limits_on_archives_from_both_sides(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("gpujobs.ingestion.files.unpack.MAX_MEMBERS", 3)
    text = (HEADER + hours("2024-01-02")).encode()
    (tmp_path / "a.gz").write_bytes(gzip.compress(gzip.compress(gzip.compress(text))))
    assert len(ingested(tmp_path / "a.gz", tmp_path / "deep")) == 1
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for number in range(3):
            archive.writestr(f"{number}.csv", text)
    assert len(ingested(tmp_path / "a.zip", tmp_path / "three")) == 1
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("3.csv", text)
    assert "unpack it yourself" in refused(
        capsys, "ingest", input=tmp_path / "a.zip", output=tmp_path / "four"
    )


def test_shards_by_meter_hold_every_day_once_and_bring_nights_together(tmp_path, out, monkeypatch):
    for module in ("parts", "table"):
        monkeypatch.setattr(f"gpujobs.storage.store.{module}.GROUP_ROWS", 2500)
    frame = profile_frame(meters=10_001, days=4)
    for date, night in frame.groupby("date"):
        run("ingest", input=saved(night, tmp_path / f"{date:%d}.parquet"), output=out, append=True)
    table = table_at(str(out)).by_meter()
    shards = [read_piece(piece, []) for piece in table.pieces]
    assert (
        len(np.unique(np.concatenate([shard["key"] for shard in shards])))
        == sum(map(row_count, shards))
        == len(frame)
    )
    assert sum(len(shard["meter"].unique()) for shard in shards) < len(frame) / 2
