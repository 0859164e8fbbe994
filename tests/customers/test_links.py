"""Links between attributes and patterns, above all where there are none."""

import numpy as np
import pandas as pd
import pytest
from helpers import IDS, customers_csv, read_json, run, slots
from numpy.testing import assert_allclose

from gpujobs.customers.links import ScoreSums, discoveries, p_values


def population(rng, meters, rows):
    """Meters that keep to their own patterns, of which some are rare."""
    return rng.multinomial(rows, rng.dirichlet([1, 1, 0.5, 0.5, 0.1, 0.05, 0.02, 0.02], meters))


def indicators(rng, meters):
    shares = ([0.5, 0.5], [0.6, 0.2, 0.1, 0.05, 0.05], [0.25] * 4, [0.9, 0.04, 0.03, 0.03])
    return np.hstack([rng.multinomial(1, each, meters) for each in shares]).astype(float)


@pytest.mark.parametrize("rows", [1, 300])
@pytest.mark.parametrize("meters", [40, 400])
def test_shuffled_attributes_give_a_link_at_most_one_time_in_twenty(meters, rows):
    rng = np.random.default_rng(0)
    counts = population(rng, meters, rows)
    false = [discoveries(p_values(ScoreSums.of(counts, indicators(rng, meters)))).any() for _ in range(300)]
    assert np.mean(false) <= 0.05


def test_a_p_value_is_that_of_real_permutations():
    rng = np.random.default_rng(1)
    counts = population(rng, 100, 50)
    scores = np.sqrt(counts / 50)
    sums = np.array([scores[rng.permutation(100)[:12]].sum(axis=0) for _ in range(4000)])
    found = p_values(ScoreSums.of(counts, (np.arange(100) < 12)[:, None] * 1.0))[0]
    assert_allclose(found[:5], (sums >= scores[:12].sum(axis=0)).mean(axis=0)[:5], atol=0.03)


def test_a_shared_attribute_links_to_nothing_and_an_archetype_keeps_its_size(model, tmp_path, out):
    days = pd.read_parquet(model.with_name("a.parquet"))
    size = days.groupby("meter_id")[slots(60)].mean().sum(axis=1)
    large = size > size.median()
    customers = customers_csv(tmp_path, meter_id=IDS, country="X", size=np.where(large, "large", "small"))
    run("archetypes", model=model, customers=customers, output=out)
    found = pd.read_csv(out / "archetypes.csv").set_index(["archetype", "season", "day_type"])
    assert not found.covered.any() and read_json(out)["significant_links"] == 0
    chosen = days[days.meter_id.map(large) & (days.date < "2024-03") & (days.date.dt.day_of_week < 5)]
    expected = found.loc[("size: large", "winter", "working"), slots(60)].astype(float)
    assert_allclose(expected, chosen[slots(60)].mean(), rtol=1e-4)


def test_the_report_says_how_many_meters_a_link_rests_on(tmp_path, out):
    ids = [f"m{number}" for number in range(60)]
    is_bakery = np.arange(60) < 12
    days = pd.DataFrame({"meter_id": ids}).merge(
        pd.DataFrame({"date": pd.date_range("2024-01-01", periods=14)}), how="cross"
    )
    peak_hour = np.repeat(np.where(is_bakery, 4, 19), 14)
    noise = np.random.default_rng(0).random((len(days), 24))
    days[slots(60)] = 1 + 0.1 * noise + 5 * (np.arange(24) == peak_hour[:, None])
    days.to_parquet(tmp_path / "days.parquet")
    model = run("segment", input=tmp_path / "days.parquet", k=2, output=tmp_path / "segments")
    customers = customers_csv(tmp_path, meter_id=ids, use=np.where(is_bakery, "bakery", "home"), country="X")
    page = (run("archetypes", model=model, customers=customers, output=out) / "report.html").read_text(
        "utf-8"
    )
    assert "“bakery” (12 meters) go with segment “1: " in page
    assert "“home” (48 meters) go with segment “0: " in page
    assert "It is linked to segment 0." in page and "It is linked to segment 1." in page
