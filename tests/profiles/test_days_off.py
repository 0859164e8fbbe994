import holidays
import numpy as np
import pandas as pd
import pytest
from helpers import labels, refused, run

from gpujobs.library.model import Library
from gpujobs.profiles import calendar
from gpujobs.profiles.calendar import DaysOff

YEAR = pd.date_range("2025-01-01", "2025-12-31")
DAYS = YEAR.to_numpy("M8[D]").astype(np.int32)


@pytest.mark.parametrize("region", ["IL", "EG", "IR", "BN", "GB-ENG", "DE-Augsburg", "CH-Stadt Zurich"])
def test_working_days_are_those_of_the_holidays_package(region):
    country, _, part = region.partition("-")
    peer = holidays.country_holidays(country, subdiv=part or None)
    working = calendar.in_condition(DAYS, "working", DaysOff.of(region.lower(), None))
    assert working.tolist() == [peer.is_working_day(day) for day in YEAR.date]


@pytest.mark.parametrize(
    ("weekend", "types"),
    [(None, "wwwww12"), (["Fri", "saturday"], "wwww12w"), (["FRI"], "wwww2ww"), (["Sun", "Mon"], "2wwwww1")],
)
def test_day_types_of_a_week(weekend, types):
    week = np.arange(4, 11)  # from a Monday
    assert "".join("w12"[kind] for kind in calendar.day_type(week, DaysOff.of(None, weekend))) == types


@pytest.mark.parametrize("keys", [{"holidays": "SA"}, {"weekend": "[Fri,Sat]"}])
def test_a_model_keeps_its_weekend(keys, table, tmp_path):
    model = run("cluster", input=table, output=tmp_path / "model", k=2, days="weekend", **keys)
    later = run("assign", model=model, input=table, output=tmp_path / "later")
    for folder in (model, later):
        assert set(pd.to_datetime(labels(folder)["date"]).dt.day_name()) == {"Friday", "Saturday"}
    assert Library.load(str(model)).preparation.weekend == ["Friday", "Saturday"]


def test_a_weekend_that_is_no_day(table, out, capsys):
    assert "Fry is not a day" in refused(capsys, "cluster", input=table, output=out, weekend="[Fry]")
