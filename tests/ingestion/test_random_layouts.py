"""Readings in random layouts are never misread in silence. `make test-layouts` judges many more."""

import pytest
from layouts import judge
from layouts.render import random_case, write

BATCH = 25


@pytest.mark.parametrize("first", range(0, 200, BATCH))
def test_a_layout_is_read_rightly_or_its_advice_mends_it(first):
    for seed in range(first, first + BATCH):
        assert judge.verdict(seed, check_pins=seed % 5 == 0) in judge.SOUND, seed


@pytest.mark.parametrize("seed", [8692, 10644, 12401, 14998])
def test_a_name_with_a_word_of_export_is_doubted(seed):
    assert judge.verdict(seed) in judge.SOUND


@pytest.mark.parametrize("seed", [8351, 8690, 16002, 19075])
def test_large_readings_under_a_word_of_time_are_no_dates(seed):
    assert judge.verdict(seed) in judge.SOUND


def test_the_judge_sees_a_shift_and_a_wrong_unit(tmp_path):
    case = next(c for c in map(random_case, range(99)) if c.is_ordinary and c.traits["shape"] == "long")
    path = write(case, tmp_path)
    assert judge.attempt(case, path, case.keys)[0]
    other_end = {"start": "end", "end": "start"}[case.keys["stamp"]]
    for wrong in ({"stamp": other_end}, {"unit": "MWh"}):
        assert judge.attempt(case, path, case.keys | wrong)[0] is False
