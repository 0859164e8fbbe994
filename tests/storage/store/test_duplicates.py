"""A meter's day counts once."""

import numpy as np
import pandas as pd
from exports import written
from helpers import in_order, labels, profile_frame, read_json, refused, run, saved
from pandas.testing import assert_frame_equal


def test_identical_repeats_count_once_and_are_reported(tmp_path, table):
    frame = profile_frame()
    (tmp_path / "in").mkdir()
    saved(pd.concat([frame, frame[:3]]), tmp_path / "in/a.parquet")
    saved(frame[100:105].assign(meter_id=lambda rows: rows.meter_id + "\u200b"), tmp_path / "in/b.parquet")
    prices = written(tmp_path, "hour,price\n" + "".join(f"{hour},{10 + hour}\n" for hour in range(24)))
    runs = [
        run("price", input=name, prices=prices, audit=False, output=tmp_path / f"p{i}")
        for i, name in enumerate((table, tmp_path / "in"))
    ]
    assert_frame_equal(*(in_order(pd.read_parquet(folder / "bills.parquet")) for folder in runs))
    assert read_json(runs[1])["dropped"] == {"repeated": 8}
    assert len(labels(run("cluster", input=tmp_path / "in", k=3, output=tmp_path / "c"))) == len(frame)


def test_conflicting_repeats_are_named(tmp_path, out, capsys):
    frame = profile_frame()
    path = saved(pd.concat([frame, frame[45:46].assign(**{"03:00": np.float32(9)})]), tmp_path / "a.parquet")
    message = refused(capsys, "cluster", input=path, output=out)
    assert "meter 0001 on 2024-01-06" in message and "a.parquet" in message
