import re

import numpy as np
import pandas as pd
import pytest
from helpers import (
    IDS,
    cluster_of,
    customers_csv,
    labels,
    profile_frame,
    read_json,
    refused,
    run,
    saved,
    slots,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.customers import multinomial
from gpujobs.customers.classification import evaluate
from gpujobs.customers.classifiers import fit_network, fit_tree
from gpujobs.profiles.shape import shape_indices


@pytest.mark.parametrize("width", [1, 16, 24, 96])
def test_shape_indices_of_a_flat_or_zero_day(width):
    assert_allclose(shape_indices(np.array([[2] * width, [0] * width], "f4")), [[1, 1, 1 / 3, 1 / 8, 1]] * 2)


def test_shape_indices_follow_their_definitions():
    day = np.arange(1.0, 25)
    night, lunch = day[[23, *range(7)]].mean(), day[12:15].mean()
    assert_allclose(
        shape_indices(day[None])[0], [12.5 / 24, 1 / 24, night / 12.5 / 3, lunch / 12.5 / 8, 1 / 12.5]
    )


def test_the_network_is_a_parzen_classifier():
    rng = np.random.default_rng(0)
    X, y, new = rng.normal(size=(200, 3)), rng.integers(3, size=200), rng.normal(size=(300, 3))
    network = fit_network(X, y, np.arange(200), 0, 0)
    kernels = np.exp(-cdist(new, X, "sqeuclidean") / 2 / network.bandwidth**2)
    assert (
        network.predict(new) == np.argmax([kernels[:, y == c].sum(axis=1) for c in range(3)], axis=0)
    ).mean() > 0.99


@pytest.mark.parametrize("kind", ["tree", "pnn", "logistic"])
def test_remembering_meters_earns_nothing(kind):
    rng, meters = np.random.default_rng(0), np.repeat(np.arange(60), 10)
    data = rng.normal(size=(60, 5))[meters], rng.integers(2, size=60)[meters], meters
    found = evaluate(LocalEngine(), data, kind, 100, 0)
    assert found["cross_validation"]["accuracy"] < 0.7 and found["split"]["rows"] == 200


@pytest.mark.parametrize("kind", ["tree", "pnn", "logistic"])
def test_a_saved_classifier_takes_readings_or_indices(kind, model, tmp_path, out):
    metrics = read_json(run("classify", model=model, classifier=kind, output=out))
    assert (metrics["accuracy"], metrics["largest_class_share"]) == pytest.approx((1, 1 / 3))
    new = profile_frame(meters=3, days=2, seed=5)
    expected = np.repeat([cluster_of(model, meter) for meter in IDS[:3]], 2)
    assert_array_equal(
        labels(
            run("classify", model=out, input=saved(new, tmp_path / "new.parquet"), output=tmp_path / "a")
        ).cluster,
        expected,
    )
    indices = dict(
        zip(["f1", "f2", "f3", "f4", "f5"], shape_indices(new[slots(60)].to_numpy()).T, strict=True)
    )
    assert_array_equal(
        labels(
            run(
                "classify",
                model=out,
                indices=customers_csv(tmp_path, meter_id=IDS[:6], **indices),
                output=tmp_path / "b",
            )
        ).cluster,
        expected,
    )
    if kind == "tree":
        rules = re.findall(
            r"if (.*) then cluster (\d)  \(support 1400, confidence 100.0%\)",
            (out / "rules.txt").read_text("utf-8"),
        )
        table = pd.DataFrame(indices).assign(cluster=expected)
        assert len(rules) == 3 and all(
            table.query(words).cluster.tolist() == [int(c)] * 2 for words, c in rules
        )


def test_attributes_tell_what_shape_cannot(tmp_path, out, capsys):
    frame = profile_frame(meters=180, days=4).query("meter_id.astype('int') % 3 == 0")
    large = frame.meter_id.astype(int) % 2 == 0
    frame[slots(60)] = (
        frame[slots(60)].div(frame[slots(60)].sum(axis=1), axis=0).mul(1 + 9 * large, axis=0).astype("f4")
    )
    model = run(
        "cluster", input=saved(frame, tmp_path / "a.parquet"), output=tmp_path / "m", k=2, normalise="none"
    )
    customers = customers_csv(tmp_path, meter_id=frame.meter_id, kind=np.where(large, "farm", "flat"))
    assert read_json(run("classify", model=model, output=tmp_path / "plain"))["accuracy"] < 0.65
    assert read_json(run("classify", model=model, output=out, customers=customers))["accuracy"] == 1
    assert "if kind is f" in (out / "rules.txt").read_text("utf-8")
    assert "customers=" in refused(
        capsys, "classify", model=out, input=tmp_path / "a.parquet", output=tmp_path / "b"
    )


def test_the_regression_on_counts_equals_scikit_learns_on_rows():
    rng = np.random.default_rng(0)
    X, counts = rng.integers(2, size=(12, 4)).astype(float), rng.integers(30, size=(12, 3))
    cell, cluster = np.divmod(np.repeat(np.arange(36), counts.ravel()), 3)
    peer = LogisticRegression(C=1 / multinomial.RIDGE, fit_intercept=False, tol=1e-9).fit(X[cell], cluster)
    assert_allclose(
        softmax(X @ multinomial.fit_multinomial(X, counts)[0], axis=1), peer.predict_proba(X), atol=1e-4
    )


def test_a_planted_effect_is_found_and_a_random_attribute_is_not(model, tmp_path, out):
    rng, night = np.random.default_rng(1), np.arange(60) % 3 == 0
    heating = np.where(night ^ (np.arange(60) % 10 == 1), "night storage", "gas")
    heating[5] = ""
    customers = customers_csv(
        tmp_path,
        meter_id=[*IDS[:59], "gone"],
        heating=heating,
        colour=rng.choice(list("rgb"), 60),
        area=rng.uniform(30, 200, 60),
    )
    run(
        "archetypes",
        "ranges.area=[80,150]",
        "archetypes.storage.heating=night storage",
        model=model,
        customers=customers,
        output=out,
    )
    odds, metrics = pd.read_csv(out / "odds_ratios.csv"), read_json(out)
    assert odds[odds.significant & odds.linked].query("value == 'night storage'").cluster.tolist() == [
        cluster_of(model, "0000")
    ]
    chance = odds[odds.attribute.isin(["colour", "area"])]
    assert (
        chance.linked.any()
        and not chance.significant.any()
        and set(chance.value) >= {"below 80", "80 to 150"}
    )
    assert metrics["meters"] == {"matched": 59, "not_in_table": 1, "without_readings": 1} and metrics[
        "blank"
    ] == {"heating": 1}
    found = pd.read_csv(out / "archetypes.csv").set_index(["season", "day_type"])
    assert found.covered["winter"].all() and not found.covered["summer"].any()
    assert found.loc[("winter", "working"), slots(60)].astype(float).idxmax() == "03:00"


def test_reclustering_keeps_numbers_retires_them_and_finds_who_changed(model, tmp_path, out):
    later = profile_frame(meters=60, days=60, seed=1, start="2024-04-01")
    later = later[later.meter_id.astype(int) % 3 != 1]  # the midday pattern goes
    later.loc[later.meter_id.isin(["0000", "0003"]), "15:00"] += 9  # a new one comes
    brief = (later.meter_id == "0002") & later.date.between("2024-04-20", "2024-05-05")
    later.loc[brief, "15:00"] += 9
    run("cluster", input=saved(later, tmp_path / "b.parquet"), previous=model, output=out)
    assert [cluster_of(out, meter) for meter in ("0006", "0005", "0000")] == [
        cluster_of(model, "0006"),
        cluster_of(model, "0005"),
        3,
    ]
    assert list(read_json(out)["previous"]["vanished"]) == [str(cluster_of(model, "0001"))]
    assert sorted(pd.read_csv(out / "changed_meters.csv", dtype=str).meter_id) == ["0000", "0003"]
    assert pd.read_csv(out / "migration.csv").query("cluster_now == 3").meters.sum() == 2
    meters = pd.read_parquet(out / "meters.parquet").set_index("meter_id")
    assert meters.entropy_now["0002"] == pytest.approx(-sum(p * np.log2(p) for p in (16 / 60, 44 / 60)))
    back = run("cluster", input=model.with_name("a.parquet"), previous=out, output=tmp_path / "third")
    assert cluster_of(back, "0001") == 4
    fits = [
        read_json(run("assign", model=model, input=data, output=tmp_path / data.stem))["fit"]
        for data in (model.with_name("a.parquet"), tmp_path / "b.parquet")
    ]
    assert [fit["recluster"] for fit in fits] == [False, True]


def test_zero_days_keep_their_number_in_a_reclustering(model, tmp_path, out):
    later = profile_frame(meters=60, days=30, seed=1, start="2024-04-01")
    later.loc[:4, slots(60)] = 0
    run("cluster", input=saved(later, tmp_path / "b.parquet"), previous=model, output=out)
    sizes = pd.read_csv(out / "patterns.csv", index_col="cluster")["size"]
    assert sizes[-1] == 5
    assert sizes.to_dict() == labels(out).cluster.value_counts().to_dict()


def test_a_tree_on_quantiles_is_as_good_as_an_exact_one_and_its_rules_fit_the_raw_values():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.lognormal(size=(20_000, 2)), rng.random(20_000) < 0.002]).astype("f4")
    y = np.where(X[:, 2], 3, (X[:, 0] > 0.7).astype(int) + (X[:, 1] > 2))
    rules = fit_tree(X[:10_000], y[:10_000], None, 12, 0)
    exact = DecisionTreeClassifier(criterion="entropy", max_leaf_nodes=12).fit(X[:10_000], y[:10_000])
    assert np.mean(rules.predict(X[10_000:]) == y[10_000:]) > exact.score(X[10_000:], y[10_000:]) - 0.01
    met = ((X[:10_000, None] > rules.low) & (X[:10_000, None] <= rules.high)).all(axis=2)
    assert met.sum(axis=0).tolist() == rules.support.tolist() and 3 in rules.classes
