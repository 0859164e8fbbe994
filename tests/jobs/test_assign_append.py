"""Labels that grow with their store."""

import numpy as np
import pandas as pd
from helpers import IDS, labels, profile_frame, read_json, refused, run, saved, slots, words
from pandas.testing import assert_frame_equal

from gpujobs.cli import main


def night(frame, date, tmp_path):
    rows = frame[frame.date == date] if isinstance(date, str) else frame.loc[date]
    run("ingest", input=saved(rows, tmp_path / "night.parquet"), output=tmp_path / "store", append=True)


def test_only_new_and_changed_days_are_labelled(model, tmp_path, out, capsys):
    frame = profile_frame(meters=30, days=12, start="2024-05-01")
    frame = frame[(frame.date < "2024-05-11") | (frame.meter_id > "0003")]
    keys = {"input": tmp_path / "store", "model": model, "output": out, "append": True}
    night(frame, frame.date < "2024-05-11", tmp_path)
    assert read_json(run("assign", **keys))["rows"] == 300
    night(frame, "2024-05-11", tmp_path)
    frame.loc[2, slots(60)] = frame.loc[14, slots(60)].to_numpy("f4")  # another shape
    night(frame, [2], tmp_path)
    assert main(words("assign", alert=True, **keys)) == 3
    metrics = read_json(out)
    assert (metrics["rows"], metrics["all_rows"], metrics["night"]["missing_meters"]) == (27, 326, 4)
    assert sorted(pd.read_parquet(out / "missing_meters.parquet").meter_id) == IDS[:4]
    whole = run("assign", input=tmp_path / "store", model=model, output=tmp_path / "whole")
    assert_frame_equal(labels(out), labels(whole))
    assert labels(out).cluster[2] == labels(out).cluster[12] != labels(out).cluster[1]
    capsys.readouterr()
    run("assign", **keys)
    assert "No day is new" in capsys.readouterr().out and read_json(out) == metrics


def test_a_folder_of_tables_and_days_that_fit_nothing(model, tmp_path, out):
    frame = profile_frame(meters=30, days=3)
    frame.loc[frame.date == "2024-01-03", slots(60)] = np.tile(np.float32([1, 0]), 12)
    (tmp_path / "in").mkdir()
    for date, rows in frame.groupby("date"):
        saved(rows, tmp_path / f"in/{date:%d}.parquet")
        status = main(
            words("assign", input=tmp_path / "in", model=model, output=out, append=True, alert=True)
        )
        assert read_json(out)["rows"] == 30
    assert status == 3 and len(labels(out)) == 90 and len(pd.read_parquet(out / "unfit.parquet")) == 30


def test_labels_of_another_model_are_not_added_to(model, table, tmp_path, out, capsys):
    run("assign", input=table, model=model, output=out)
    other = run("cluster", input=table, k=4, output=tmp_path / "other")
    assert "another model" in refused(capsys, "assign", input=table, model=other, output=out, append=True)
    (out / "manifest.json").unlink()  # as release 0.1.0 left it
    assert len(labels(run("assign", input=table, model=model, output=out, append=True))) == 480


def test_alarms_outlast_a_stray_date_and_a_retry(model, tmp_path, out):
    frame = profile_frame(meters=30, days=12, start="2024-05-01")
    assign = words("assign", input=tmp_path / "store", model=model, output=out, append=True, alert=True)
    night(frame, frame.date < "2024-05-11", tmp_path)
    night(frame[:1].assign(date=pd.Timestamp("2042-01-01")), "2042-01-01", tmp_path)
    main(assign)
    night(frame, "2024-05-11", tmp_path)
    assert main(assign) == 0
    night(frame[frame.meter_id > "0015"], "2024-05-12", tmp_path)
    assert [main(assign), main(assign)] == [3, 3]
    night(frame, "2024-05-12", tmp_path)
    assert main(assign) == 0
    assert main([*assign, "expect=2024-05-13"]) == 3


def test_a_feed_that_has_been_dead_for_weeks_raises_the_alarm(model, tmp_path, out):
    frame = profile_frame(meters=30, days=3, start="2024-05-01")
    night(frame, frame.index, tmp_path)
    assign = words("assign", input=tmp_path / "store", model=model, output=out, overwrite=True)
    assert main([*assign, "expect=2024-05-03"]) == 0
    for date in ("2024-05-11", "2024-05-13", "2024-08-01"):
        assert main([*assign, f"expect={date}"]) == 3


def test_an_undone_delivery_of_trimmed_dates_loses_its_labels(model, tmp_path, out):
    frame = profile_frame(meters=10, days=6, start="2024-05-01")
    is_late = (frame.date == "2024-05-01") & (frame.meter_id < "0003")
    keys = {"input": tmp_path / "store", "model": model, "output": out, "append": True}
    night(frame, frame.date > "2024-05-01", tmp_path)
    before = labels(run("assign", **keys))
    run("store", input=tmp_path / "store", action="trim", before="2024-05-04", output=tmp_path / "status")
    night(frame, is_late, tmp_path)
    assert len(labels(run("assign", **keys))) == len(before) + 3
    run("store", input=tmp_path / "store", action="undo", output=tmp_path / "status")
    assert_frame_equal(labels(run("assign", **keys)), before)
