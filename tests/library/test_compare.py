from dataclasses import asdict

import naive
import numpy as np
import pandas as pd
import pytest
from helpers import labels, profile_frame, read_json, refused, run, saved, slots
from scipy.spatial.distance import pdist
from scipy.stats import mannwhitneyu
from sklearn.preprocessing import normalize

from gpujobs.evaluation.validity import HIGHER_IS_BETTER
from gpujobs.library import selection
from gpujobs.resources import CONF


def scores(folder):
    return pd.read_csv(folder / "scores.csv")


def test_table_9_of_toussaint_and_moodley():
    ranks = {
        "threshold_ratio": [1, 5, 3, 5, 7, 4, 1],
        "peak_coincidence": [1, 7, 4, 6, 2, 5, 3],
        "peak_error": [5.5, 5.5, 2, 5.5, 4, 3, 1.5],  # the paper prints 5.05 for the fourth
        "total_error": [5, 6.25, 2, 6, 3.25, 3.75, 1],
        "peak_entropy": [5, 7, 2, 6, 3, 4, 1],
        "total_entropy": [5, 6, 1, 6, 3, 4, 2],
        "weekday_entropy": [4, 6, 1, 6, 3, 5, 2],
        "month_entropy": [4, 6, 1, 6, 3, 5, 2],
        "zero_profile": 0,
    }
    weights = asdict(selection.Weights())
    assert selection.matrix_scores(pd.DataFrame(ranks), weights).tolist() == [
        150,
        214.5,
        65,
        205,
        117.5,
        143.5,
        57,
    ]


def test_table_2_of_ramos_and_others():
    chosen = [
        ["KM4", "NC2", "KM2", "KM3", "KM3", "KM3", "MPCKM18", "PCKM3"],
        ["KM4", "KM4", "KM4", "PCKM5", "KM4", "KM4", "MPCKM15", "PCKM5"],
        ["KM8", "MPCKM6", "KM6", "PCKM5", "KM7", "KM6", "PCKM12", "PCKM5"],
    ]
    ks = {f"{method}{k}": k for method in ("KM", "NC", "PCKM", "MPCKM") for k in range(2, 21)}
    table = pd.DataFrame({"k": ks} | dict.fromkeys(selection.VOTERS, 9.0))
    for place, names in reversed(list(enumerate(chosen))):
        for voter, name in zip(selection.VOTERS, names, strict=True):
            table.loc[name, voter] = place
    table[list(HIGHER_IS_BETTER)] *= -1
    rounds = selection.voting_rounds(table, 3)
    assert [(r.min_k, r.max_k, r.count(r.winner)) for r in rounds] == [(2, 20, 3), (4, 17, 5), (5, 14, 2)]
    assert [set(r.tied) for r in rounds] == [{"KM3"}, {"KM4"}, {"KM6", "PCKM5"}]
    assert selection.elected(rounds).winner == "KM4"


def test_an_undefined_value_never_ranks_first():
    table = pd.DataFrame({"dunn": [np.nan, 1, 2], "total_mdlq": [0.1, -0.5, np.nan]})
    assert selection.ranks(table, "dunn").tolist() == [3, 2, 1] and selection.ranks(
        table, "total_mdlq"
    ).tolist() == [1, 2, 3]


def test_the_winners_measures_equal_naive_ones(tmp_path, out):
    frame = profile_frame(meters=30)
    frame.iloc[:25, 2:] = 0
    run(
        "compare",
        input=saved(frame, tmp_path / "a.parquet"),
        output=out,
        methods="kmeans",
        k=3,
        normalise="unit",
        zeros="keep",
    )
    winner, kwh = scores(out).iloc[0], frame[slots(60)].to_numpy(float)
    found = labels(out / "best")
    expected = naive.usefulness(found, kwh)
    assert winner[list(expected)].to_dict() == pytest.approx(expected, rel=0.005, abs=0.002)
    assert (
        winner.threshold,
        winner.threshold_ratio,
        winner.zero_profile,
        winner.rows_without_demand_error,
    ) == pytest.approx((21, 1, 0, 25))
    X = pd.DataFrame(normalize(kwh))
    distances = np.linalg.norm(X - X.groupby(found.cluster).transform("mean"), axis=1)
    assert (winner.error_distance_sum, winner.error_distance_std) == pytest.approx(
        (distances.sum(), distances.std()), rel=1e-4
    )
    assert winner.stability_seeds > 0.9 and winner.stability_resamples > 0.9


def test_the_mann_whitney_test_is_against_kmeans(table, tmp_path, out):
    run(
        "compare",
        input=table,
        output=out,
        methods="[kmeans,hierarchical]",
        k=7,
        normalise="none",
        stability_runs=0,
    )
    cosines = {}
    for method in ("kmeans", "hierarchical"):
        folder = run("cluster", input=table, output=tmp_path / method, method=method, k=7, normalise="none")
        cosines[method] = 1 - pdist(pd.read_csv(folder / "patterns.csv")[slots(60)], "cosine")
    expected = mannwhitneyu(cosines["hierarchical"], cosines["kmeans"], alternative="less").pvalue
    assert scores(out).set_index("method").less_alike_than_kmeans_p["hierarchical"] == pytest.approx(expected)


def test_a_failed_candidate_is_reported_and_best_is_a_whole_run(table, tmp_path, out):
    run(
        "compare",
        input=table,
        output=out,
        k="[1,3,9,9000]",
        methods="[kmeans,gmm]",
        prebin="[none,amc]",
        finalists=3,
    )
    found = scores(out)
    assert set(found[found.status == "failed"].k) == {9000} and "distinct rows" in (
        out / "report.html"
    ).read_text("utf-8")
    assert (
        found.winner.tolist() == [True] + [False] * (len(found) - 1) and found.score[0] == found.score.min()
    )
    assert found.finalist.sum() == 3 and not found[found.k == 1].finalist.any()
    assert read_json(out / "best", "run.json")["status"] == "finished"
    assert labels(run("assign", input=table, model=out / "best", output=tmp_path / "again")).equals(
        labels(out / "best")
    )


def test_weights_are_config(table, tmp_path, capsys):
    keys = {
        "input": table,
        "methods": "kmeans",
        "normalise": "[unit,none]",
        "k": "[3,12]",
        "stability_runs": 0,
    }
    usual = scores(run("compare", output=tmp_path / "a", **keys))
    other = scores(
        run(
            "compare",
            output=tmp_path / "b",
            weights__month_entropy=0,
            weights__threshold_ratio=1000,
            threshold=100,
            **keys,
        )
    )
    assert (usual.k[0], other.k[0]) == (12, 3)
    assert "total_error" in refused(capsys, "compare", output=tmp_path / "c", weights__total_eror=1, **keys)


@pytest.mark.parametrize("study", sorted(file.stem for file in (CONF / "study").iterdir()))
def test_each_preset_runs(study, tmp_path, out):
    data = saved(profile_frame(meters=45, days=5), tmp_path / "a.parquet")
    narrow = {"normalise": "unit", "methods": "[kmeans,som]"} if study == "archetypes" else {}
    found = scores(
        run(
            "compare",
            input=data,
            output=out,
            study=study,
            k="[3,4]",
            stability_runs=0,
            cvmm__n_pcs=2,
            **narrow,
        )
    )
    assert (found.status == "ok").all() and len(found) >= 8
    assert ("Round 1" in (out / "report.html").read_text("utf-8")) == (study == "mv_characterisation")
