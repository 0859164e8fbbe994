import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import labels, profile_frame, read_json, run, saved, slots, store
from numpy.testing import assert_allclose
from sklearn.metrics import adjusted_rand_score

from gpujobs.profiles import calendar
from gpujobs.profiles.normalise import NORMALISATIONS, normalise
from gpujobs.resources import CONF


def days(*dates):
    return np.array(dates, "M8[D]").astype("i4")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("unit", [1 / 3, 2 / 3, 2 / 3]),
        ("peak", [0.5, 1, 1]),
        ("demin", [0, 0.5, 0.5]),
        ("mean", [0.6, 1.2, 1.2]),
        ("l1", [0.2, 0.4, 0.4]),
        ("none", [1, 2, 2]),
    ],
)
def test_normalisations(name, expected):
    assert_allclose(normalise(np.array([[1, 2, 2]], "f4"), name)[0], expected, rtol=1e-6)


@pytest.mark.parametrize("name", NORMALISATIONS)
def test_zero_flat_and_export_days_stay_finite_and_keep_their_order(name):
    X = normalise(np.array([[0, 0, 0], [2, 2, 2], [-1, -2, 0], [-1, -3, -2], [1, -1, 0]], "f4"), name)
    assert np.abs(X).max() <= 3
    assert (X[2:, 0] > X[2:, 1]).all()


def test_elexon_seasons_of_2013():
    seasons = yaml.safe_load((CONF / "seasons/elexon.yaml").read_text("utf-8"))
    firsts = days("2013-03-31", "2013-05-11", "2013-07-20", "2013-09-02", "2013-10-27")
    assert calendar.season(firsts, seasons).tolist() == [0, 1, 2, 3, 4]
    assert calendar.season(firsts - 1, seasons).tolist() == [4, 0, 1, 2, 3]


def test_a_holiday_counts_as_a_sunday():
    dates = days("2024-07-31", "2024-08-01", "2024-08-03", "2024-08-04")
    assert calendar.day_type(dates, "CH").tolist() == [0, 2, 1, 2]
    assert calendar.day_type(dates, None).tolist() == [0, 0, 1, 2]


def test_customers_are_averaged_across_files_and_day_types_are_joined(tmp_path, out):
    frame = profile_frame(meters=30, days=400, minutes=30).sample(frac=1, random_state=0)
    frame = frame[(frame.meter_id != "0000") | (frame.date.dt.day_of_week < 5)]
    saved(frame, tmp_path / "a.parquet", row_group_size=500)
    run(
        "cluster",
        input=tmp_path / "a.parquet",
        output=out,
        k=29,
        level="customer",
        days="weekday+weekend",
        season="winter",
    )
    winter = frame[frame.date.dt.month.isin([12, 1, 2])]
    means = winter.groupby(["meter_id", winter.date.dt.day_of_week >= 5])[slots(30)].mean()
    found = labels(out).merge(pd.read_csv(out / "patterns.csv")).set_index("meter_id")
    assert "date" not in found
    for weekend, name in enumerate(["weekday", "weekend"]):
        assert_allclose(found.filter(like=name), means.xs(bool(weekend), level=1).loc[found.index], rtol=1e-5)
    assert read_json(out)["dropped"] == {
        "not_selected": len(frame) - len(winter),
        "customers_lacking_a_day_type": 1,
    }


def test_customer_months(table, out):
    found = labels(run("cluster", input=table, output=out, k=3, level="customer", period="month"))
    assert found.date.dt.strftime("%m-%d").value_counts().to_dict() == {"01-01": 12, "02-01": 12}


@pytest.mark.parametrize(("fine", "coarse"), [(5, 45), (30, 1440)])
def test_coarsening_conserves_energy(tmp_path, out, fine, coarse):
    frame = profile_frame(minutes=fine)
    found = store(run("ingest", input=saved(frame, tmp_path / "a.parquet"), output=out, interval=coarse))
    assert list(found.columns[2:]) == slots(coarse)
    assert_allclose(found["00:00"], frame[slots(fine)[: coarse // fine]].sum(axis=1), rtol=1e-5)
    assert_allclose(found[slots(coarse)].sum(axis=1), frame[slots(fine)].sum(axis=1), rtol=1e-5)


def test_synthetic_classes_are_believable_and_can_be_recovered(tmp_path, out):
    made = run("synth", output=tmp_path / "s", meters=200, days=365, interval=60)
    truth, frame = pd.read_csv(made / "customers.csv"), store(made)
    frame = frame.assign(total=frame[slots(60)].sum(axis=1)).merge(truth)
    office, heating = frame[frame.true_class == "office"], frame[frame.true_class == "night_heating"]
    assert 2000 < frame[frame.sector == "household"].total.mean() * 365 < 6000
    assert (
        office[office.date.dt.day_of_week < 5].total.mean()
        > 2 * office[office.date.dt.day_of_week == 6].total.mean()
    )
    assert (
        heating[heating.date.dt.month == 1].total.mean()
        > 2 * heating[heating.date.dt.month == 7].total.mean()
    )
    found = labels(run("cluster", input=made, output=out, level="customer", k=8)).merge(truth)
    assert adjusted_rand_score(found.true_class, found.cluster) > 0.9


def test_resampling_without_noise_gives_the_source_meters_own_days(table, out):
    made = store(run("synth", input=table, output=out, meters=5, days=9, noise=0))
    made = made.merge(pd.read_csv(out / "customers.csv", dtype=str))
    both = made.merge(
        profile_frame().rename(columns={"meter_id": "source_meter"}), on=["source_meter", *slots(60)]
    )
    assert len(both) == 45
    assert ((both.date_x.dt.day_of_week >= 5) == (both.date_y.dt.day_of_week >= 5)).all()
