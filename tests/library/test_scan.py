"""Jobs that fit a sample and scan the rest, against pandas, scikit-learn and the same jobs on held rows."""

import numpy as np
import pandas as pd
import pytest
from helpers import in_order, labels, profile_frame, read_json, refused, run, saved, slots
from sklearn.metrics import adjusted_rand_score, davies_bouldin_score
from sklearn.preprocessing import normalize

from gpujobs.library.model import Library

SLOTS = slots(60)


def stream(patch):
    """Make these small inputs take the path of large ones."""
    patch.setattr("gpujobs.profiles.rows.MAX_KEPT_ROWS", 0)
    patch.setattr("gpujobs.profiles.fit_sample.PILOT_ROWS", 1500)
    patch.setattr("gpujobs.storage.store.reader.BLOCK_VALUES", 1 << 16)
    patch.setattr("gpujobs.compute.sampling.MAX_RESERVOIR_PARTS", 3)


@pytest.fixture
def streaming(monkeypatch):
    stream(monkeypatch)


@pytest.fixture(scope="module")
def frame():
    frame = profile_frame(meters=1200, days=45)
    frame[SLOTS] *= np.random.default_rng(0).lognormal(0, 0.5, (len(frame), 24)).astype("f4")
    frame.loc[::97, SLOTS] = 0
    frame.loc[5::101, "03:00"] = np.nan
    return frame


@pytest.fixture(scope="module")
def days(frame, tmp_path_factory):
    return saved(frame, tmp_path_factory.mktemp("days") / "days.parquet", row_group_size=5000)


@pytest.fixture(scope="module")
def scanned(days):
    with pytest.MonkeyPatch.context() as patch:
        stream(patch)
        return run("cluster", input=days, k=7, fit_rows=2000, output=days.parent / "scanned")


def test_every_figure_made_of_sums_is_over_all_rows(frame, scanned):
    rows = frame.merge(labels(scanned))
    metrics = read_json(scanned)
    assert (metrics["rows"], metrics["fitted_rows"]) == (len(frame.dropna()), 2000) == (len(rows), 2000)
    assert metrics["dropped"] == {"incomplete": len(frame) - len(rows)}
    assert metrics["covers"]["meters"] == 1200
    assert "A sample of 2,000 days was fitted" in (scanned / "report.html").read_text("utf-8")

    patterns = pd.read_csv(scanned / "patterns.csv", index_col="cluster").sort_index()
    assert patterns["size"].to_dict() == rows.groupby("cluster").size().to_dict()
    assert patterns["size"].loc[0:].is_monotonic_decreasing
    np.testing.assert_allclose(patterns[SLOTS], rows.groupby("cluster")[SLOTS].mean(), rtol=1e-5)

    used = rows[rows.cluster >= 0]
    X = normalize(used[SLOTS].to_numpy(float))
    centroids = pd.DataFrame(X).groupby(used.cluster.to_numpy()).mean().to_numpy()
    distances = np.linalg.norm(X - centroids[used.cluster], axis=1)
    assert metrics["indices"]["dbi"] == pytest.approx(davies_bouldin_score(X, used.cluster), rel=3e-5)
    assert metrics["discrimination"]["error_distance_sum"] == pytest.approx(distances.sum(), rel=1e-5)
    assert metrics["discrimination"]["error_distance_std"] == pytest.approx(distances.std(), rel=1e-3)
    library = Library.load(str(scanned))
    np.testing.assert_allclose(library.learned["centroids"], centroids, atol=1e-6)
    squares = np.square(X[:, None] - library.estimators[0].cluster_centers_).sum(axis=2)
    assert metrics["fits"][0]["inertia"] == pytest.approx(squares.min(axis=1).sum(), rel=1e-5)


def test_fit_rows_all_gives_what_held_rows_give(days, tmp_path, monkeypatch):
    held = run("cluster", input=days, k=3, output=tmp_path / "held")
    stream(monkeypatch)
    streamed = run("cluster", input=days, k=3, fit_rows="all", output=tmp_path / "streamed")
    pd.testing.assert_frame_equal(labels(held), labels(streamed))
    assert read_json(streamed)["fitted_rows"] == read_json(streamed)["rows"]
    assert read_json(streamed)["indices"] == pytest.approx(read_json(held)["indices"], rel=1e-4)


def test_a_misleading_pilot_changes_no_figure(days, scanned, out, streaming, monkeypatch):
    monkeypatch.setattr("gpujobs.library.survey._at_least", lambda counted, share: np.array(counted) * 10**4)
    run("cluster", input=days, k=7, fit_rows=2000, output=out)
    assert read_json(out)["indices"] == pytest.approx(read_json(scanned)["indices"], rel=1e-4)
    assert read_json(out)["pairwise_rows"] == read_json(scanned)["pairwise_rows"]


def test_a_short_season_and_a_rare_shape_get_their_patterns(tmp_path, out, streaming):
    frame = profile_frame(meters=1000, days=100)
    hours = np.arange(24)
    is_rare = frame.meter_id.isin(["0007", "0500"])
    is_season = (frame.date == "2024-02-11") & ~is_rare
    frame.loc[is_rare, SLOTS] = (0.1 + (hours == 7)).astype("f4")
    frame.loc[is_season, SLOTS] = (0.1 + (hours == 15)).astype("f4")
    run("cluster", input=saved(frame, tmp_path / "days.parquet"), k=5, fit_rows=10_000, output=out)
    truth = np.select([is_rare, is_season], [3, 4], frame.meter_id.astype(int) % 3)
    assert adjusted_rand_score(truth, labels(out).cluster) == 1


def table_of(folder, name):
    path = folder / name
    return pd.read_csv(path) if name.endswith(".csv") else in_order(pd.read_parquet(path))


PRICES = {"a": 0.01, "b": 5}
JOBS = [
    ("assign", {"model": True}, ["labels.parquet", "unfit.parquet"]),
    ("cluster", {"previous": True}, ["labels.parquet", "meters.parquet", "migration.csv"]),
    ("cluster", {"prebin": "amc", "k": 3, "amc_edges": "[150]"}, ["labels.parquet", "patterns.csv"]),
    ("segment", {"k": 3}, ["labels.parquet", "patterns.csv"]),
    ("bills", {"tariff": "{energy:0.2,demand:3}", "against": 0.3}, ["bills.parquet", "changes.csv"]),
    ("price", PRICES, ["rates.parquet", "bills.parquet", "audit.parquet", "unpriced.parquet", "groups.csv"]),
    (
        "price",
        {**PRICES, "grouping": "profile", "k": 3, "level": "customer"},
        ["audit.parquet", "groups.csv"],
    ),
]


@pytest.mark.parametrize(("job", "keys", "files"), JOBS)
def test_a_scan_writes_what_held_rows_do(days, scanned, tmp_path, monkeypatch, job, keys, files):
    keys = {key: scanned if value is True else value for key, value in keys.items()}
    held = run(job, input=days, output=tmp_path / "held", **keys)
    stream(monkeypatch)
    streamed = run(job, input=days, output=tmp_path / "streamed", **keys)
    assert read_json(streamed)["covers"] == read_json(held)["covers"]
    for name in files:
        pd.testing.assert_frame_equal(table_of(streamed, name), table_of(held, name), rtol=1e-5)


def test_price_has_the_same_groups_whatever_is_fitted(frame, days, tmp_path, streaming):
    whole = run("price", input=days, fit_rows="all", output=tmp_path / "whole", **PRICES)
    sampled = run("price", input=days, fit_rows=2000, output=tmp_path / "sampled", **PRICES)
    pd.testing.assert_frame_equal(table_of(sampled, "rates.parquet"), table_of(whole, "rates.parquet"))
    rows = frame.merge(table_of(sampled, "rates.parquet"))
    X = pd.DataFrame(normalize(rows[SLOTS].to_numpy(float), "l1"))
    diversity = (X - X.groupby(rows.group).transform("mean")).abs().sum(axis=1).groupby(rows.group).mean()
    np.testing.assert_allclose(table_of(sampled, "groups.csv").diversity, diversity, rtol=1e-3)


def test_compare_scans_all_rows_for_its_winner(frame, days, out, streaming):
    run("compare", input=days, methods="kmeans", k="3..4", fit_rows=2000, stability_runs=0, output=out)
    best = read_json(out / "best")
    winner = read_json(out)["winner"]
    assert best["rows"] == len(labels(out / "best")) == len(frame.dropna())
    assert winner["error_distance_sum"] == pytest.approx(
        best["discrimination"]["error_distance_sum"], rel=0.03
    )
    assert winner["threshold"] == pytest.approx(0.05 * 1200 * 14)
    assert winner["threshold_ratio"] == 1


def test_constrained_rows_are_in_the_sample(days, tmp_path, out, streaming):
    links = tmp_path / "links.csv"
    links.write_text("meter_a,meter_b,link\n0001,0004,must\n0002,0003,cannot\n")
    run("segment", input=days, method="pck_means", k=3, constraints=links, fit_rows=100, output=out)
    assert read_json(out)["fits"][0]["n_links"] == 2


@pytest.mark.parametrize("value", ["some", 0, -5])
def test_a_bad_fit_rows_is_refused(days, out, capsys, value):
    assert "must be all, or a whole number" in refused(
        capsys, "cluster", input=days, fit_rows=value, output=out
    )


@pytest.mark.parametrize("job", ["cluster", "assign", "price"])
def test_a_scan_that_finds_no_rows_says_why(days, scanned, out, capsys, streaming, job):
    keys = {"cluster": {"fit_rows": 1000}, "assign": {"model": scanned}, "price": PRICES}[job]
    assert "No rows are left" in refused(capsys, job, input=days, start="2030-01-01", output=out, **keys)
