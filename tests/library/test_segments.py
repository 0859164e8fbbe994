import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import IDS, labels, profile_frame, read_json, run, saved, slots
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.evaluation.agreement import adjusted_rand
from gpujobs.library.match_patterns import _overlaps
from gpujobs.profiles.meter_sample import mean_days
from gpujobs.profiles.normalise import Shaping
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import load_rows
from gpujobs.storage.identity import text_keys
from gpujobs.storage.store.table import open_table


@pytest.mark.parametrize("seed", range(8))
def test_agreement_is_that_of_counting_pairs(seed):
    a, b = np.random.default_rng(seed).integers(1 + seed % 4, size=(2, 5 + 9 * seed))
    left, right = ((labels[:, None] == labels)[np.triu_indices(len(a), 1)] for labels in (a, b))
    chance = left.mean() * right.mean()
    room = (left.mean() + right.mean()) / 2 - chance
    assert adjusted_rand(a, b) == pytest.approx(((left & right).mean() - chance) / room if room else 1)


def test_smoothing_wraps_round_each_day_and_sqrt_keeps_the_sign():
    kwh = np.random.default_rng(0).normal(0.3, 1, (5, 2, 48)).astype("f4")
    smooth = gaussian_filter1d(kwh, 2, mode="wrap", truncate=8).reshape(5, 96)
    expected = np.sign(smooth) * np.sqrt(abs(smooth) / abs(smooth).sum(axis=1, keepdims=True))
    assert_allclose(Shaping("sqrt", 60, 2)(kwh.reshape(5, 96)), expected, atol=1e-4)


def test_segments_hold_are_named_and_serve_other_jobs(tmp_path, out):
    data = saved(profile_frame(meters=45, days=28), tmp_path / "a.parquet", row_group_size=200)
    run("segment", input=data, k=3, smooth=30, output=out)
    metrics = read_json(out)
    assert metrics["held_out"]["agreement"] == 1 and metrics["held_out"]["gain"] > 0.9
    assert {name.split(",")[0] for name in metrics["names"].values()} == {
        "night peak",
        "midday peak",
        "evening peak",
    }
    assert metrics["warnings"] == [] and metrics["covers"]["days"] == 45 * 28
    assert labels(run("assign", model=out, input=data, output=tmp_path / "b")).equals(labels(out))
    again = run("segment", previous=out, input=data, output=tmp_path / "c")
    assert read_json(again, "run.json")["config"]["smooth"] == 30 and labels(again).equals(labels(out))


def test_segments_of_noise_are_called_useless(tmp_path, out, capsys):
    frame = profile_frame(meters=80, days=28)
    frame[slots(60)] = np.random.default_rng(0).random((len(frame), 24), "f4")
    run("segment", input=saved(frame, tmp_path / "a.parquet"), k="2..6", output=out)
    said, page = capsys.readouterr().out, (out / "report.html").read_text("utf-8")
    for words in ("weakly separated", "no natural k", "unstable", "no better than one average shape"):
        assert words in said and words in page and words in " ".join(read_json(out)["warnings"])


def test_customers_who_are_all_the_same_gain_nothing(tmp_path, out, capsys):
    frame = profile_frame(meters=30, days=28)
    frame[slots(60)] = 1.0
    run("segment", input=saved(frame, tmp_path / "a.parquet"), k=1, output=out)
    assert (
        read_json(out)["held_out"]["gain"] == 0 and "says nothing of their shape" in capsys.readouterr().out
    )


def test_one_week_cannot_be_tested(tmp_path, out):
    run("segment", input=saved(profile_frame(meters=30, days=7), tmp_path / "a.parquet"), k=3, output=out)
    assert (
        read_json(out)["held_out"]["agreement"] is None
        and "could not be tested" in read_json(out)["warnings"][0]
    )


def test_halves_of_shards_add_up_to_those_of_all(monkeypatch, tmp_path):
    monkeypatch.setattr("gpujobs.profiles.meter_sample.HALVED_METERS", 20)
    frame = profile_frame(meters=700, days=28).sample(frac=1, random_state=0)
    table = open_table([saved(frame, tmp_path / "a.parquet")])
    keys, halves = mean_days(
        load_rows(LocalEngine(), table, Preparation(level="customer"), tmp_path, True).halves
    )
    frame["key"] = text_keys(pa.array(frame.meter_id.tolist()))
    expected = (
        frame[frame.key.isin(keys)]
        .groupby([(frame.date.dt.isocalendar().week + 1) % 2, "key"])[slots(60)]
        .mean()
    )
    assert len(table.pieces) > 1 and keys.tolist() == sorted(set(frame.key))[:20]
    assert_allclose(halves.reshape(40, 24), expected, rtol=1e-5)


@pytest.mark.parametrize("job", ["cluster", "compare"])
def test_three_exact_shapes_give_three(job, tmp_path, out):
    frame = profile_frame()
    frame[slots(60)] = frame[slots(60)].to_numpy()[frame.meter_id.astype(int) % 3 * 40]
    run(job, input=saved(frame, tmp_path / "a.parquet"), k="2..6", output=out)
    assert read_json(out)["k"] == 3


def test_a_partition_that_sets_outliers_apart_cannot_win(tmp_path):
    frame = profile_frame(meters=200, days=2)
    rng = np.random.default_rng(0)
    frame[slots(60)] = (1 + np.repeat(rng.random((200, 3)), 2, axis=0).repeat(8, axis=1)).astype("f4")
    frame.loc[:3, slots(60)] = np.eye(24, dtype="f4")[15] + rng.random((4, 24), "f4") / 99
    keys = {
        "input": saved(frame, tmp_path / "a.parquet"),
        "study": "mv_characterisation",
        "methods": "[kmeans,hierarchical]",
        "k": "2..6",
        "rounds": 1,
        "normalise": "unit",
        "accuracy": "null",
    }
    papers, ours = (
        run("compare", **keys, min_explained=0, output=tmp_path / "a"),
        run("compare", **keys, output=tmp_path / "b"),
    )
    assert (
        read_json(papers)["winner"]["largest_share"] > 0.9
        and "little more than outliers" in read_json(papers)["warnings"][0]
    )
    assert read_json(ours)["winner"]["largest_share"] < 0.7 and read_json(ours)["not_admitted"] >= 1
    assert "Candidates left out" in (ours / "report.html").read_text("utf-8")


def test_a_fit_that_hits_its_cap_says_so(table, out):
    run("cluster", input=table, k=7, kmeans__max_iter=1, output=out)
    assert any("kmeans.max_iter" in warning for warning in read_json(out)["warnings"])


def test_a_season_is_no_change_and_a_solar_roof_is(tmp_path, out):
    frame = profile_frame(meters=60, days=140).loc[lambda days: days.meter_id.isin(IDS[2::3])]
    later = frame.date >= "2024-03-11"
    frame.loc[later, slots(60)[5:9]] *= 9  # everybody's mornings
    frame.loc[later & (frame.meter_id == "0002"), slots(60)[11:14]] = 0
    data = saved(frame, tmp_path / "a.parquet")
    earlier = run("cluster", input=data, end="2024-03-10", k=3, output=tmp_path / "earlier")
    changed = pd.read_csv(
        run("cluster", input=data, previous=earlier, output=out) / "changed_meters.csv", dtype=str
    )
    assert changed.meter_id.tolist() == ["0002"] and "solar" in changed.reason[0]


def test_overlaps_of_libraries_of_two_sizes_are_their_cross_table():
    rng = np.random.default_rng(0)
    labels = {"earlier": rng.integers(-1, 3, 500), "cluster": rng.integers(-1, 5, 500)}
    expected = pd.crosstab(labels["earlier"], labels["cluster"]).loc[0:, 0:]
    assert _overlaps(labels, old=3, new=5).tolist() == expected.to_numpy().tolist()
