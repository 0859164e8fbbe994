"""Partitioned folders, and tables where their libraries are absent."""

import os
import sys

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from exports import long_form
from helpers import profile_frame, read_json, refused, run, store
from lake_tables import assert_holds, readings

from gpujobs.storage.lakes.dates import ALL_DATES, dates_of_partitions


@pytest.fixture
def folder(tmp_path):
    pq.write_to_dataset(
        readings("2024-01-01", 8), tmp_path / "lake", ["date"], basename_template="part-{i}.parquet"
    )
    return tmp_path / "lake"


def on_days(first, last):
    day = pc.day(pc.field("date"))
    return readings("2024-01-01", 8).filter((day >= first) & (day <= last))


@pytest.mark.parametrize(
    ("path", "first", "last"),
    [
        ("a/date=2024-02-29/x", "2024-02-28", "2024-03-01"),
        ("dt=20240229/hour=3/x", "2024-02-28", "2024-03-01"),
        ("year=2024/month=2/x", "2024-01-31", "2024-03-01"),
        ("Year=2024/Month=02/Day=9/x", "2024-02-08", "2024-02-10"),
        ("year=2023/day=9/x", "2022-12-31", "2024-01-01"),
        ("reading_month=2024-02/x", "2024-01-31", "2024-03-01"),
    ],
)
def test_the_dates_of_partitions(path, first, last):
    assert dates_of_partitions(path) == tuple(np.array([first, last], "M8[D]").astype(int))


@pytest.mark.parametrize(
    "path", ["load_date=2024-01-01/x", "date=01-02-2024/x", "ts=2000010100/x", "date=2024-01-01", "month=3/x"]
)
def test_folders_that_say_nothing_sure(path):
    assert dates_of_partitions(path) == ALL_DATES


def test_markers_and_empty_parts_are_passed_over(folder, out):
    for name in ("_SUCCESS", "DONE", "date=2024-01-01_$folder$", "date=2024-01-02/part-9.parquet"):
        (folder / name).touch()
    no_rows = readings("2024-01-01", 1).drop_columns("date")[:0]
    pq.write_table(no_rows, folder / "date=2024-01-01/empty.parquet")
    assert_holds(run("ingest", input=folder, output=out), on_days(1, 8))


def test_an_empty_export_is_still_refused(folder, out, capsys):
    (folder / "north.csv").touch()
    assert "north.csv is empty" in refused(capsys, "ingest", input=folder, output=out)


def test_dates_select_days_and_leave_other_partitions_unread(folder, out, capsys):
    (folder / "date=2024-01-01/part-0.parquet").write_bytes(b"PAR1 damaged")
    assert_holds(run("ingest", input=folder, output=out, start="2024-01-03", end="2024-01-05"), on_days(3, 5))
    assert (
        read_json(run("cluster", input=folder, output=out, k=2, start="2024-01-03", overwrite=True))["rows"]
        == 36
    )
    assert "start=2025-01-01" in refused(capsys, "ingest", input=folder, output=out / "b", start="2025-01-01")


@pytest.mark.parametrize(("delay", "codes"), [(1, []), (2, ["late_readings_unread"])])
def test_end_warns_of_partitions_that_are_dated_by_arrival(delay, codes, tmp_path, out):
    for day in range(1, 7):
        file = tmp_path / f"lake/dt=2024-01-0{day + delay}/part-0.parquet"
        file.parent.mkdir(parents=True)
        pq.write_table(on_days(day, day).drop_columns("date"), file)
    run("ingest", input=tmp_path / "lake", output=out, end="2024-01-04")
    assert [notice["code"] for notice in read_json(out)["notices"]] == codes
    assert_holds(out, on_days(1, 5 - delay))


def test_windows_of_dates_add_up_to_the_whole(folder, out):
    for first, last in ((1, 3), (4, 4), (5, 8)):
        run(
            "ingest", input=folder, output=out, append=True, start=f"2024-01-0{first}", end=f"2024-01-0{last}"
        )
        assert_holds(out, on_days(1, last))


def test_an_append_reads_what_is_new_rewritten_undone_or_read_otherwise(folder, tmp_path, out):
    def days_read(**keys):
        return read_json(run("ingest", input=folder, output=out, append=True, **keys))["readings"] // (6 * 24)

    assert [days_read(), days_read()] == [8, 0]
    rewritten = folder / "date=2024-01-08/part-0.parquet"
    pq.write_table((correction := readings("2024-01-08", 1, seed=5)).drop_columns("date"), rewritten)
    os.utime(rewritten, (0, 0))
    assert days_read() == 1
    assert "action=erase" in read_json(out)["notices"][0]["text"]
    assert days_read() == 0
    run("store", input=out, action="undo", output=tmp_path / "status")
    assert_holds(out, on_days(1, 8))
    assert days_read() == 1
    assert_holds(out, pa.concat_tables([on_days(1, 7), correction]))
    assert days_read(read__unit="kWh") == 8


def test_a_file_that_is_read_again_does_not_undo_a_later_correction(folder, out):
    correction = readings("2024-01-01", 1, "a", seed=5)
    pq.write_table(correction.drop_columns("date"), folder / "date=2024-01-01/part-1.parquet")
    run("ingest", input=folder, output=out)
    os.utime(folder / "date=2024-01-01/part-0.parquet", (0, 0))
    assert read_json(run("ingest", input=folder, output=out, append=True))["readings"] == 7 * 24
    others = on_days(1, 1).filter(pc.field("meter_id") != "a")
    assert_holds(out, pa.concat_tables([correction, others, on_days(2, 8)]))


def test_an_erased_meter_does_not_return_from_files_that_were_read(folder, tmp_path, out):
    run("ingest", input=folder, output=out)
    (tmp_path / "forget.csv").write_text("meter_id\nc\n", "utf-8")
    run("store", input=out, action="erase", meters=tmp_path / "forget.csv", output=tmp_path / "status")
    run("store", input=out, action="trim", before="2024-01-03", output=tmp_path / "status")
    assert_holds(
        run("ingest", input=folder, output=out, append=True),
        on_days(3, 8).filter(pc.field("meter_id") != "c"),
    )


@pytest.mark.parametrize(
    ("kind", "mark"), [("Delta", "_delta_log/0.json"), ("Iceberg", "metadata/v1.metadata.json")]
)
def test_a_table_is_never_read_as_plain_files(kind, mark, folder, out, capsys, monkeypatch):
    (folder / mark).parent.mkdir()
    (folder / mark).write_text("{}", "utf-8")
    monkeypatch.setitem(sys.modules, f"gpujobs.storage.lakes.{kind.lower()}", None)
    assert "extra named lake" in refused(capsys, "ingest", input=folder, output=out)
    for name in (folder.parent, folder / "date=2024-01-02", f"{folder}/*/*.parquet"):
        assert f"{kind} table" in refused(capsys, "cluster", input=name, output=out)


@pytest.mark.parametrize(
    "url", ["s3://id:hush/hush@bucket/a", "s3://bucket/a?key=hush", "gs://id:hush@bucket/a"]
)
def test_credentials_in_a_url_are_refused_and_not_repeated(url, out, capsys):
    assert "hush" not in refused(capsys, "ingest", input=url, output=out)


def test_numeric_ids_in_the_names_of_folders_beside_those_of_dates(tmp_path, out):
    frame = profile_frame(meters=3, days=3)
    for meter, rows in long_form(frame).groupby("meter_id"):
        path = tmp_path / f"lake/meter_id={meter}/year=2024/month=1"
        path.mkdir(parents=True)
        rows[["start", "kwh"]].to_parquet(path / f"part-{meter}.parquet", index=False)
    stored = store(run("ingest", input=tmp_path / "lake", output=out))
    assert list(stored.meter_id) == list(frame.meter_id)
