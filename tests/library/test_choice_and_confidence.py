"""The number of segments and the confidence in them, on homes whose kinds are known."""

import numpy as np
import pandas as pd
import pytest
from helpers import profile_frame, slots

import gpujobs
from gpujobs.library.held_out import by_held_out


def homes(count, days, peaks=(3, 9, 15, 21), noise=0.3, seed=0):
    """Each home has one of these hours of peak use, and noise that lasts for three days."""
    rng = np.random.default_rng(seed)
    shape = 0.2 + np.exp(-((np.arange(24) - np.resize(peaks, count)[:, None, None]) ** 2) / 8)
    spells = rng.lognormal(0, noise, (count, days // 3 + 1, 24)).repeat(3, axis=1)[:, :days]
    frame = profile_frame(count, days)
    frame[slots(60)] = (shape * spells).reshape(-1, 24).astype("f4")
    return frame


def codes(found):
    return {notice.code for notice in found.notices}


def test_the_smallest_k_near_the_best_gain_comes_first():
    scores = pd.DataFrame({"k": [2, 4, 4, 8, 9], "gain": [0.17, 0.181, 0.19, 0.2, np.nan]})
    assert by_held_out(scores) == [2, 1, 3, 0]
    assert by_held_out(scores.assign(gain=0.01)) == []


def test_a_range_finds_the_true_number_and_the_same_segments_as_that_number():
    frame = homes(48, 28)
    found = gpujobs.segment(frame, k="2..5")
    choice = found.k_choice
    assert list(choice) == ["k", "gain", "agreement", "stability", "smallest", "chosen"]
    assert choice[choice.chosen].iloc[0].tolist() == [
        4,
        pytest.approx(found.metrics["held_out"]["gain"]),
        1,
        1,
        12,
        True,
    ]
    assert found.labels.equals(gpujobs.segment(frame, k=4).labels)
    assert not found.warnings


def test_an_index_chooses_if_asked_or_if_weeks_are_lacking():
    asked = gpujobs.segment(homes(48, 14, (3, 4, 15, 16), 0.1), k=[2, 4], choose="index")
    indices = {trial["k"]: trial["combined_index"] for trial in asked.metrics["sweep"]}
    assert asked.metrics["k"] == min(indices, key=indices.get)
    assert "smallest that reaches" not in " ".join(asked.summary)
    lacking = gpujobs.segment(homes(48, 5), k="3..5")
    assert "chosen_by_index" in codes(lacking)
    assert lacking.k_choice.gain.isna().all()


def test_compare_judges_customers_as_segment_does_and_includes_its_default():
    frame = homes(48, 28)
    keys = {"level": "customer", "methods": "kmeans", "normalise": "none", "k": [2, 4], "stability_runs": 0}
    scores = gpujobs.compare(frame, **keys).scores.set_index("name")
    assert scores.k.iloc[0] == 4
    assert scores.gain["kmeans, sqrt, k=2"] == pytest.approx(
        gpujobs.segment(frame, k=2).metrics["held_out"]["gain"]
    )
    by_index = gpujobs.compare(frame, **keys, choose="index").scores
    assert set(by_index.normalise) == {"none"}
    assert "gain" not in by_index


def test_confidence_is_near_the_share_who_get_their_segment():
    frame = homes(240, 112, np.linspace(8, 14, 240), noise=1.1)
    whole = gpujobs.segment(frame, k=4)
    short = gpujobs.assign(frame, model=whole, end="2024-01-14").labels.merge(whole.labels, on="meter_id")
    is_same = short.cluster_x == short.cluster_y
    assert is_same.mean() < 0.8
    assert short.confidence_x.mean() == pytest.approx(is_same.mean(), abs=0.12)
    assert short.confidence_x[is_same].mean() > short.confidence_x[~is_same].mean() + 0.1
    assert short.confidence_y.mean() > short.confidence_x.mean()


def test_a_short_spell_is_no_reason_to_recluster_but_a_new_shape_is():
    frame = homes(80, 112, noise=0.6)
    model = gpujobs.segment(frame, k=4)

    def assigned(*args, **keys):
        return gpujobs.assign(homes(*args, seed=1, **keys), model=model)

    short = assigned(80, 14, noise=0.6).metrics["fit"]
    assert short["error_ratio"] > 3
    assert not short["recluster"]
    assert assigned(80, 14, [12], noise=0.6).metrics["fit"]["recluster"]
    as_long = gpujobs.assign(frame, model=model).metrics["fit"]
    assert as_long["error_ratio_less_noise"] == pytest.approx(as_long["error_ratio"])
    one_day = assigned(80, 1, noise=0.6)
    assert one_day.labels.confidence.isna().all()
    assert "too few days" in one_day.summary[0]


def test_the_share_of_a_large_segment_is_that_of_the_table():
    frame = homes(40, 14, [19] * 9 + [3])
    frame.loc[frame.meter_id.isin(frame.meter_id.unique()[:2]), frame.filter(like=":").columns] = 0
    found = gpujobs.segment(frame, k=2)
    assert f"holds {found.segments.customer_share[0]:.1%} of the customers" in " ".join(found.warnings)


def test_advice_names_no_setting_that_is_in_use():
    found = gpujobs.segment(homes(40, 14, [19] * 9 + [3]), k=2)
    (advice,) = [notice.text for notice in found.notices if notice.code == "one_large_cluster"]
    assert "kmeans" not in advice
    assert "sqrt" not in advice
