"""Delta and Iceberg tables, against what their own libraries read of them."""

import json
import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pytest
from helpers import labels, read_json, refused, run
from lake_tables import Delta, Iceberg, assert_holds, readings

import gpujobs

pytestmark = pytest.mark.lake


@pytest.fixture(params=[Delta, Iceberg])
def lake(request, tmp_path):
    table = request.param(tmp_path)
    table.append(readings("2024-01-01", 4))
    return table


def codes(folder):
    return {notice["code"] for notice in read_json(folder)["notices"]}


def test_deletes_and_corrections_stay(lake, out):
    lake.delete("c")
    lake.double("e")
    run("ingest", input=lake.name, output=out)
    assert_holds(out, lake.rows())
    assert len(lake.rows()) == 5 * 4 * 24
    assert read_json(out, "run.json")["snapshot"]["version"] == lake.version()
    assert ".unfinished" not in (out / "quality.json").read_text("utf-8")


def test_the_later_of_two_appended_readings_counts(lake, out):
    for seed in (1, 2, 3):
        lake.append(correction := readings("2024-01-02", 1, "a", seed))
    run("ingest", input=lake.name, output=out, start="2024-01-02", end="2024-01-02", clean__max_conflicts=1)
    others = readings("2024-01-01", 4).filter(
        (pc.field("meter_id") != "a") & pc.field("date").isin(correction["date"])
    )
    assert_holds(out, pa.concat_tables([correction, others]))
    assert "conflicts_in_table" in codes(out)


def test_wider_dates_do_not_undo_a_correction(tmp_path, out):
    from deltalake import write_deltalake

    rows = readings("2024-01-01", 9)
    correction = readings("2024-01-05", 1, "a", seed=1)
    for part in (rows, correction):
        write_deltalake(tmp_path / "lake", part, mode="append")
    for start in ("2024-01-03", "2024-01-01"):
        run("ingest", input=tmp_path / "lake", output=out, append=True, start=start)
    others = rows.filter((pc.field("meter_id") != "a") | ~pc.field("date").isin(correction["date"]))
    assert_holds(out, pa.concat_tables([correction, others]))


def test_an_append_reads_only_new_files_and_tells_of_deletes(lake, out):
    keys = {"input": lake.name, "output": out, "append": True}
    run("ingest", **keys)
    lake.append(readings("2024-01-05", 1, seed=1))
    assert read_json(run("ingest", **keys))["readings"] == 6 * 24
    assert codes(out) == set()
    assert read_json(run("ingest", **keys))["readings"] == 0
    before = lake.rows()
    lake.delete("c")
    assert "action=erase" in " ".join(read_json(run("ingest", **keys))["warnings"])
    assert_holds(out, before)
    assert codes(run("ingest", **keys)) == set()


def test_dates_prune_files(lake, out):
    lake.append(readings("2024-02-01", 3))
    for file in Path(lake.name).rglob("date=2024-01-*/*.parquet"):
        file.write_bytes(b"not to be read")
    run("ingest", input=lake.name, output=out, start="2024-02-02")
    assert_holds(out, readings("2024-02-01", 3).filter(pc.field("date").cast(pa.string()) >= "2024-02-02"))


def test_other_jobs_follow_the_table(lake, tmp_path, out):
    model = gpujobs.cluster(lake.name, k=2, output=tmp_path / "model").path
    keys = {"model": model, "input": lake.name, "output": out, "append": True}
    assert set(labels(run("assign", **keys)).meter_id) == set("abcdef")
    lake.delete("c")
    assert set(labels(run("assign", **keys)).meter_id) == set("abdef")


def test_workers_read_the_files(lake, out):
    run("ingest", input=lake.name, output=out, compute="dask", compute__workers=1)
    assert_holds(out, lake.rows())


def test_a_lost_file_is_named(lake, out, capsys):
    lost = next(Path(lake.name).rglob("date=2024-01-02/*.parquet"))
    lost.unlink()
    assert lost.name in refused(capsys, "ingest", input=lake.name, output=out)


@pytest.mark.parametrize("name", ["readings", "my 100% lake"])
def test_delta_deletion_vectors(name, tmp_path, out):
    lake = Delta(tmp_path, name, **{"delta.enableDeletionVectors": "true"})
    lake.append(rows := readings("2024-01-01", 1))
    run("ingest", input=lake.name, output=out)
    lake.delete_by_vector(range(24, 48))
    assert "rows_deleted_at_source" in codes(run("ingest", input=lake.name, output=out, append=True))
    run("ingest", input=lake.name, output=out, overwrite=True)
    assert_holds(out, rows.filter(pc.field("meter_id") != "b"))


def test_delta_column_mapping(tmp_path, out):
    lake = Delta(tmp_path, **{"delta.columnMapping.mode": "name"})
    lake.append(rows := readings("2024-01-01", 2))
    assert_holds(run("ingest", input=lake.name, output=out), rows)


def test_compacting_and_updating_a_delta_table_delete_nothing(tmp_path, out):
    lake = Delta(tmp_path)
    for meters in ("abc", "def"):
        lake.append(readings("2024-01-01", 2, meters))
    run("ingest", input=lake.name, output=out)
    lake.table.optimize.compact()
    lake.double("a")
    assert codes(run("ingest", input=lake.name, output=out, append=True)) == set()
    assert_holds(out, lake.rows())


def test_an_unknown_delta_feature_is_refused(tmp_path, out, capsys):
    lake = Delta(tmp_path)
    lake.append(readings("2024-01-01", 1))
    features = dict.fromkeys(["readerFeatures", "writerFeatures"], ("timestampNtz", "timeMachine"))
    commit = {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}}
    Path(lake.name, "_delta_log", f"{1:020}.json").write_text(json.dumps(commit), "utf-8")
    assert "timeMachine" in refused(capsys, "ingest", input=lake.name, output=out)


def test_iceberg_position_deletes_and_a_renamed_column(tmp_path, out, monkeypatch):
    lake = Iceberg(tmp_path)
    rows = readings("2024-01-01", 1)
    lake.append(rows.rename_columns({"kwh": "x"}))
    with lake.table.update_schema() as update:
        update.rename_column("x", "kwh")
    lake.add_delete_file(monkeypatch, list(range(24, 48)))
    assert_holds(run("ingest", input=lake.name, output=out), rows.filter(pc.field("meter_id") != "b"))


def test_iceberg_equality_deletes_are_refused(tmp_path, out, monkeypatch, capsys):
    lake = Iceberg(tmp_path)
    lake.append(readings("2024-01-01", 1))
    lake.add_delete_file(monkeypatch, [0], by_equality=True)
    assert "equality deletes" in refused(capsys, "ingest", input=lake.name, output=out)


def test_rival_iceberg_metadata_files_are_settled_by_the_user(tmp_path, out, capsys):
    lake = Iceberg(tmp_path)
    lake.append(rows := readings("2024-01-01", 1))
    current = Path(lake.table.metadata_location)
    shutil.copy(current, current.with_name(f"{current.name[:5]}-failed.metadata.json"))
    assert "your catalogue" in refused(capsys, "ingest", input=lake.name, output=out)
    assert_holds(run("ingest", input=current, output=out), rows)
