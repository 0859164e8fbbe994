import numpy as np
import pandas as pd
import psutil
import pytest
from exports import HEADER, hours, long_form, written
from helpers import command, in_order, profile_frame, read_json, refused, run, saved, slots, store, wait_for
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from gpujobs.ingestion import pipeline
from gpujobs.ingestion.files import csv_table
from gpujobs.ingestion.formats import detect
from gpujobs.storage.store import writer


def test_gaps_spikes_and_zero_days(tmp_path, out):
    truth = profile_frame(meters=1, minutes=30)
    frame = truth.copy()
    frame.loc[3, "23:30"] = frame.loc[4, "00:00"] = np.nan
    frame.loc[8, "01:00":"05:00"] = np.nan  # the whole peak
    frame.loc[12, "00:00":"12:00"] = np.nan
    frame.loc[15, slots(30)], frame.loc[20, "12:00"] = 0, 90
    found = store(run("ingest", input=saved(frame, tmp_path / "a.parquet"), output=out)).set_index(
        truth.index.drop(12)
    )
    assert_allclose(
        [found["23:30"][3], found["00:00"][4]],
        np.linspace(truth["23:00"][3], truth["00:30"][4], 4)[1:3],
        rtol=1e-5,
    )
    assert_allclose(*(table.loc[8, "01:00":"05:00"].astype(float) for table in (found, truth)), rtol=0.3)
    assert not found.loc[15, slots(30)].any() and found["12:00"][20] == 90
    marks = pd.read_parquet(out / "marks")
    assert marks[["kept", "interpolated", "estimated", "spikes"]].to_numpy().tolist() == [
        [1, 1, 0, 0],
        [1, 1, 0, 0],
        [1, 0, 9, 0],
        [0, 0, 0, 0],
        [1, 0, 0, 1],
    ]
    assert_frame_equal(marks[frame.columns], frame.loc[[3, 4, 8, 12, 20]].reset_index(drop=True))
    replaced = store(
        run("ingest", input=tmp_path / "a.parquet", output=tmp_path / "b", clean__replace_spikes=True)
    )
    assert replaced["12:00"].max() < 1


@pytest.mark.parametrize(("rule", "value"), [("last", 5), ("first", 1), ("mean", 3), ("drop", 1)])
def test_every_row_is_accounted_for(rule, value, tmp_path, out):
    extra = (
        "m,2024-01-02 03:00,1\nm,2024-01-02 04:00,5\nm,2024-01-02 04:10,Null\nm,2024-01-02 "
        "07:07,1\n,2024-01-02 09:00,1\nTotal,,99\n"
    )
    run(
        "ingest",
        input=written(tmp_path, HEADER + hours("2024-01-02") + extra),
        output=out,
        clean__conflicts=rule,
    )
    quality = read_json(out, "quality.json")
    lost = {"duplicate": 1, "conflicting_duplicate": 1 + (rule == "drop"), "blank": 1, "off_the_grid": 1}
    assert store(out)["04:00"][0] == value and quality["rows"] == quality["readings"] == 30
    assert quality["dropped"] == lost | {"no_meter": 1, "no_timestamp": 1} and quality["used"] == 24 - (
        rule == "drop"
    )
    assert lost.items() <= quality["meters"]["m"].items()


def test_buckets_change_nothing(tmp_path, monkeypatch):
    long_form(profile_frame()).sample(frac=0.97, random_state=0)[["meter_id", "start", "kwh"]].to_csv(
        tmp_path / "a.csv", index=False
    )
    whole = store(run("ingest", input=tmp_path / "a.csv", output=tmp_path / "one"))
    monkeypatch.setattr(detect, "CHUNK_BYTES", 50_000)
    monkeypatch.setattr(pipeline, "BUCKET_READINGS", 2000)
    monkeypatch.setattr(writer, "WINDOW_ROWS", 100)
    monkeypatch.setattr(csv_table, "BLOCK_BYTES", 10_007)
    assert_frame_equal(store(run("ingest", input=tmp_path / "a.csv", output=tmp_path / "many")), whole)
    assert len(list((tmp_path / "many/profiles").iterdir())) > 3


def inodes(folder):
    return {file.name: file.stat().st_ino for file in (folder / "profiles").iterdir()}


def test_a_store_grows_is_corrected_and_ignores_a_repeat(tmp_path, out):
    frame = profile_frame(meters=3, days=20)
    long = long_form(frame)[["meter_id", "start", "kwh"]]
    early = long.start < "2024-01-11 05:00"  # a day is split between the files
    long[early].to_csv(tmp_path / "a.csv", index=False)
    long[~early].to_csv(tmp_path / "b.csv", index=False)
    before = inodes(run("ingest", input=tmp_path / "a.csv", output=out, append=True))
    after = inodes(run("ingest", input=tmp_path / "b.csv", output=out, append=True))
    assert_frame_equal(store(out), frame)
    assert before.items() < after.items()
    for again in ("b.csv", "a.csv"):
        assert inodes(run("ingest", input=tmp_path / again, output=out, append=True)) == after
    run(
        "ingest",
        input=written(
            tmp_path, "meter,time,kwh\n0001,2024-01-03 07:00,0.5\n0001,2024-01-03 11:00,1\n", "c.csv"
        ),
        output=out,
        append=True,
    )
    frame.loc[22, ["07:00", "11:00"]] = 0.5, 1
    assert_frame_equal(store(out), frame)
    assert read_json(out, "quality.json")["days_corrected"] == 1 and (out / "quality-0.json").exists()


@pytest.mark.slow
def test_a_failed_or_killed_addition_leaves_the_store(tmp_path, table, out, capsys):
    before = store(run("ingest", input=table, output=out))
    daily = written(tmp_path, HEADER + "".join(f"m,2024-03-0{day},9\n" for day in range(1, 9)))
    assert "store" in refused(capsys, "ingest", input=daily, output=out, append=True)
    more = profile_frame(meters=400, days=200, seed=1)
    keys = {"input": saved(more, tmp_path / "more.parquet"), "output": out, "append": True}
    job = psutil.Popen(command("ingest", **keys))
    wait_for(lambda: list(tmp_path.glob(".out.unfinished/scratch/*/days-*/profiles/*")))
    job.kill()
    assert job.wait() != 0
    assert_frame_equal(store(out), before)
    assert_frame_equal(store(run("ingest", **keys)), in_order(more))
