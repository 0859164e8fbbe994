"""Names are distinct, and say nothing that the pattern does not bear out."""

import numpy as np
import pandas as pd
import pytest
from helpers import profile_frame, slots

import gpujobs
from gpujobs.evaluation.names import pattern_names

HOURS = np.arange(24)


def named(means, weekend=1.0):
    days = np.full((len(means), 7), 100.0)
    return pattern_names(np.array(means), days, days * np.repeat([1, weekend], [5, 2]), True)


@pytest.mark.parametrize(
    ("day", "name"),
    [
        (1 + 0.1 * np.sin(HOURS), "flat"),
        (1.0 + ((HOURS >= 7) & (HOURS < 19)), "daytime plateau"),
        (1 + 0.4 * (HOURS == 19), "slight evening peak"),
        (1.0 + 3 * np.isin(HOURS, [7, 19]), "morning and evening peaks"),
        (1.0 + 3 * ((HOURS >= 22) | (HOURS < 6)), "night plateau"),
        (1.0 - 3 * (HOURS == 12), "midday export"),
    ],
)
def test_a_shape_has_its_name_at_any_interval(day, name):
    assert named([day]) == named([np.repeat(day, 4)]) == [name]


def test_a_week_is_named_only_if_it_differs():
    assert [named([np.ones(24)], weekend)[0] for weekend in (0.5, 0.9, 2)] == [
        "flat, quiet weekends",
        "flat",
        "flat, busy weekends",
    ]


@pytest.mark.parametrize("width", [1, 2, 24, 96])
def test_no_two_names_are_the_same(width):
    means = np.random.default_rng(0).normal(1, 0.6, (150, width))
    assert len(set(named([*means, *means[:5], np.zeros(width), np.zeros(width)]))) == 157


def test_the_weekend_is_the_users_own():
    days = np.full((1, 7), 100.0)
    kwh = days * [1, 1, 1, 1, 0.5, 0.5, 1]
    assert pattern_names(np.ones((1, 24)), days, kwh, True, (4, 5)) == ["flat, quiet weekends"]
    assert pattern_names(np.ones((1, 24)), days, kwh, True) == ["flat"]


def test_namesakes_say_how_they_differ_in_few_words():
    evening = 1.0 + 4 * (HOURS == 19)
    names = named([evening + 0.8 * (HOURS < 5), evening - 0.6 * (HOURS < 5), evening])
    assert names[:2] == ["evening peak, busy nights", "evening peak, quiet nights"]
    assert max(map(len, named(np.random.default_rng(0).gamma(4, size=(12, 24))))) <= 34


def test_of_namesakes_the_one_with_the_quietest_weekends_is_named_for_them():
    evening = 1.0 + 4 * (HOURS == 19)
    days = np.full((3, 7), 100.0)
    kwh = days * np.repeat([[1, 0.3], [1, 0.6], [1, 1]], [5, 2], axis=1)
    names = pattern_names(
        np.array([evening + 0.8 * (HOURS < 5), evening - 0.6 * (HOURS < 5), evening]), days, kwh, True
    )
    assert names == ["evening peak, quiet weekends", "evening peak, quiet nights", "evening peak"]


def test_names_go_with_the_tables_and_a_tiny_segment_is_set_apart():
    frame = profile_frame(meters=61, days=14)
    frame.loc[frame.meter_id == "0060", slots(60)] = np.eye(24, dtype="f4")[15]
    found = gpujobs.segment(frame, k=4)
    assert found.summary[0].startswith("3 segments and 1 unusual customer in 61")
    assert found.unusual_customers.meter_id.tolist() == ["0060"]
    assert found.patterns["name"].iloc[-1] == "unusual: afternoon peak"
    assert len(pd.merge(found.labels, found.patterns, on=["cluster", "name"])) == 61
    assert found.shapes.f1.iloc[-1] == pytest.approx(1 / 24)
    text = found.report.read_text("utf-8").split("<main>")[1].split("</main>")[0]
    assert "pattern" not in text.lower()
