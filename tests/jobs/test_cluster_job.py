import re

import numpy as np
import pandas as pd
import pytest
from helpers import labels, profile_frame, read_json, refused, run, saved, slots, store
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.metrics import adjusted_rand_score, davies_bouldin_score, silhouette_score
from sklearn.preprocessing import normalize


@pytest.fixture
def untidy(tmp_path):
    frame = profile_frame(meters=13)
    frame.iloc[:5, 2:] = 0
    frame.iloc[5:12, 4] = np.nan
    frame.loc[12, "meter_id"] = None
    return frame, saved(frame, tmp_path / "untidy.parquet")


def test_the_run_folder_agrees_with_pandas_and_scikit_learn(untidy, out):
    frame, path = untidy
    found = labels(run("cluster", input=path, output=out, k=3)).merge(frame)
    metrics, patterns = read_json(out), pd.read_csv(out / "patterns.csv", index_col="cluster")
    assert (metrics["k"], metrics["rows"], len(found)) == (3, 512, 512)
    assert metrics["dropped"] == {"incomplete": 7, "no_meter_or_date": 1}
    assert (
        patterns["size"].to_dict()
        == {0: 187, 1: 160, 2: 160, -1: 5}
        == found.cluster.value_counts().to_dict()
    )
    assert_allclose(patterns.sort_index()[slots(60)], found.groupby("cluster")[slots(60)].mean(), rtol=1e-5)
    used = found[found.cluster >= 0]
    assert adjusted_rand_score(used.meter_id.astype(int) % 3, used.cluster) == 1
    X = normalize(used[slots(60)])
    assert metrics["indices"]["silhouette"] == pytest.approx(silhouette_score(X, used.cluster), abs=1e-5)
    assert metrics["indices"]["dbi"] == pytest.approx(davies_bouldin_score(X, used.cluster), abs=1e-5)
    assert {name.split(",")[0] for name in metrics["names"].values()} == {
        "night peak",
        "midday peak",
        "evening peak",
    }
    record = read_json(out, "run.json")
    assert (record["format_version"], record["status"], record["config"]["k"]) == (1, "finished", 3)
    assert not re.search(
        r"https?:|src=|nan|NaN",
        (out / "report.html").read_text("utf-8").partition('id="plotly"')[0].partition("<title>")[2],
    )


def test_zero_days_can_be_kept(untidy, out):
    assert (
        labels(run("cluster", input=untidy[1], output=out, k=4, zeros="keep")).cluster[:5].tolist() == [3] * 5
    )


@pytest.mark.parametrize("k", ["2..6", "[2,3,7]"])
def test_a_range_finds_the_true_k(table, out, k):
    metrics = read_json(run("cluster", input=table, output=out, k=k, sweep_rows=300))
    assert metrics["k"] == 3 == min(metrics["sweep"], key=lambda trial: trial["combined_index"])["k"]


@pytest.mark.parametrize(
    "keys", [{}, {"level": "customer", "days": "weekday+weekend"}, {"interval": 120, "normalise": "demin"}]
)
def test_assign_repeats_the_runs_own_labels(untidy, tmp_path, out, keys):
    model = run("cluster", input=untidy[1], output=tmp_path / "model", k=5, **keys)
    assigned = labels(run("assign", input=untidy[1], model=model, output=out))
    if keys.get("level") == "customer":
        assert assigned.pop("confidence").dropna().between(0, 1).all()
    assert_frame_equal(assigned, labels(model))


def test_engines_streaming_and_row_order_give_the_same_clusters(tmp_path):
    frame = profile_frame(meters=150, days=200)
    path = saved(frame, tmp_path / "a.parquet", row_group_size=4000)
    shuffled = saved(frame.sample(frac=1, random_state=0), tmp_path / "b.parquet")
    ways = [
        {},
        {"compute": "dask", "compute.workers": 2},
        {"compute": "numpy"},
        {"compute.memory": "2MB"},
        {"input": shuffled},
    ]
    keys = {"input": path, "k": "6..7", "pairwise_rows": 500}
    first, *others = (
        labels(run("cluster", output=tmp_path / str(i), **keys | way)) for i, way in enumerate(ways)
    )
    for other in others:
        assert_frame_equal(other, first)
    assert not labels(run("cluster", output=tmp_path / "seed", seed=1, **keys)).equals(first)


def test_long_csv_is_ingested_or_clustered_directly(tmp_path, out):
    frame = profile_frame(minutes=30)
    long = frame.melt(["meter_id", "date"], var_name="slot", value_name="kwh")
    long.insert(1, "timestamp", long.pop("date") + pd.to_timedelta(long.pop("slot") + ":00"))
    long.to_csv(tmp_path / "long.csv", index=False)
    assert_frame_equal(store(run("ingest", input=tmp_path / "long.csv", output=tmp_path / "store")), frame)
    assert read_json(run("cluster", input=tmp_path / "long.csv", output=out, k=3))["rows"] == len(frame)


def test_demo(out):
    assert read_json(run("demo", output=out, meters=10, k=3))["rows"] == 3650
    assert "synthetic" in (out / "report.html").read_text("utf-8")


def test_bad_data_is_refused_and_leaves_nothing(tmp_path, table, out, capsys):
    frame = profile_frame()
    frame.loc[41, "07:00"] = np.inf
    (tmp_path / "empty.parquet").touch()
    (tmp_path / "cut.parquet").write_bytes(table.read_bytes()[:2000])
    cases = {
        tmp_path / "missing.parquet": "missing.parquet does not exist",
        tmp_path / "empty.parquet": "empty.parquet is empty",
        tmp_path / "cut.parquet": "cut.parquet is not a whole Parquet file",
        saved(frame[:0], tmp_path / "none.parquet"): "none.parquet holds no rows",
        saved(frame, tmp_path / "inf.parquet"): "meter 0001, 2024-01-02 07:00 holds inf",
        saved(frame[:4], tmp_path / "few.parquet"): "k=8 is more than the 4 distinct rows",
        saved(
            frame[:9].assign(**dict.fromkeys(slots(60), 0.0)), tmp_path / "zero.parquet"
        ): "All readings are zero",
        saved(frame[:9].assign(**{"01:00": np.nan}), tmp_path / "gaps.parquet"): "9 incomplete",
        saved(
            frame[:9].assign(date=frame.date + pd.Timedelta("23h")), tmp_path / "t.parquet"
        ): "a time of day",
    }
    for path, cause in cases.items():
        assert cause in refused(capsys, "cluster", input=path, output=out)
    assert not list(tmp_path.glob("*out*"))


def test_a_model_with_another_interval_is_refused(tmp_path, table, out, capsys):
    model = run("cluster", input=table, output=tmp_path / "model", k=3)
    finer = saved(profile_frame(minutes=30), tmp_path / "finer.parquet")
    message = refused(capsys, "assign", input=finer, model=model, output=out)
    assert "60-minute" in message and "30-minute" in message and "interval=60" in message
    assert len(labels(run("assign", input=finer, model=model, output=out, interval=60))) == 480


def test_only_our_own_finished_runs_are_replaced_and_only_when_asked(tmp_path, table, out, capsys):
    run("cluster", input=table, output=out, k=3)
    (out / "notes.txt").write_text("mine")
    assert "overwrite=true" in refused(capsys, "cluster", input=table, output=out)
    assert "distinct" in refused(capsys, "cluster", input=table, output=out, k=999, overwrite=True)
    assert read_json(out)["k"] == 3
    assert read_json(run("cluster", input=table, output=out, k=2, overwrite=True))["k"] == 2
    assert (out / "notes.txt").read_text("utf-8") == "mine"
    (out / "run.json").write_text('{"status": "finished"}')
    assert "did not make" in refused(capsys, "cluster", input=table, output=out, overwrite=True)
    assert (out / "patterns.csv").exists()
