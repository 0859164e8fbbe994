"""A table of customers' mean days, without dates."""

import pandas as pd
import pytest
from helpers import in_order, profile_frame
from numpy.testing import assert_allclose

import gpujobs

DAYS = profile_frame(meters=18, days=14)
MEANS = DAYS.drop(columns="date").groupby("meter_id").mean()


@pytest.fixture(scope="module")
def dated():
    return gpujobs.segment(DAYS, k=3)


def german_file(folder):
    text = (1000 * MEANS).to_csv(sep=";", decimal=",", index_label="Zählpunkt")
    (path := folder / "means.csv").write_text(f"Einheit: Wh\n{text}", "utf-8")
    return path


@pytest.mark.parametrize("form", [lambda folder: MEANS, lambda folder: MEANS.T, german_file])
def test_mean_days_give_the_segments_of_their_readings(form, dated, tmp_path):
    found = gpujobs.segment(form(tmp_path), k=3)
    assert in_order(found.labels).cluster.equals(in_order(dated.labels).cluster)
    assert_allclose(found.patterns[MEANS.columns], dated.patterns[MEANS.columns], rtol=1e-5)
    assert found.metrics["covers"]["first_date"] is None
    assert "2001-" not in found.report.read_text("utf-8").partition("<body")[2].partition("<script")[0]
    assert "weekend_ratio" not in found.customers


def test_other_jobs_take_them_as_customers(dated):
    expected = in_order(dated.labels)[["meter_id", "cluster"]]
    for run in (gpujobs.assign(MEANS, model=dated), gpujobs.segment(MEANS, previous=dated)):
        assert in_order(run.labels)[["meter_id", "cluster"]].equals(expected)
    assert "date" not in gpujobs.cluster(MEANS, k=3).labels
    assert gpujobs.compare(MEANS, methods="kmeans", k=[2, 3], prebin="none").metrics["k"] == 3


@pytest.mark.parametrize(
    ("job", "table", "keys", "words"),
    [
        ("segment", MEANS, {"days": "weekend"}, "no dates, which days=weekend needs"),
        ("cluster", MEANS, {"level": "day"}, "no dates, which level=day needs"),
        ("typical", MEANS, {}, "no column of dates"),
        ("segment", pd.concat([MEANS, 2 * MEANS]), {}, "no column of dates"),
        ("segment", MEANS.assign(date="the other day"), {}, "date"),
    ],
)
def test_what_needs_dates_is_refused(job, table, keys, words):
    with pytest.raises(gpujobs.InputError, match=words):
        getattr(gpujobs, job)(table, **keys)
