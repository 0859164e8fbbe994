"""Units, dates and columns that resemble others are read rightly, or refused with a key that works."""

import numpy as np
import pandas as pd
import pytest
from exports import ingested, warnings_of, written
from helpers import refused, slots
from numpy.testing import assert_allclose

TIMES = pd.date_range("2013-01-14", periods=48 * 21, freq="30min")
MILL, SCHOOL, FARM, NOISE = np.random.default_rng(0).gamma(4, 0.1, (4, len(TIMES))).round(3)
METERS = {"Farm": FARM, "Mill": MILL, "School": SCHOOL}


def saved(folder, columns):
    return written(folder, pd.DataFrame({"time": TIMES} | columns).to_csv(index=False))


def assert_holds(found, *meters):
    assert_allclose(found[slots(30)].to_numpy().ravel(), np.concatenate(meters), rtol=1e-5)


@pytest.mark.parametrize("header", ["Energy kW-hr", "Energy (kW hours)", "use_kw_hr"])
def test_a_power_times_hours_is_energy(header, tmp_path, out):
    assert_holds(ingested(saved(tmp_path, {header: MILL}), out, read__strict=True), MILL)


@pytest.mark.parametrize("header", ["kW hourly", "kW hour ending", "kW/hr", "kW min"])
def test_other_words_of_time_leave_a_power(header, tmp_path, out):
    assert_holds(ingested(saved(tmp_path, {header: MILL * 2}), out), MILL)


@pytest.mark.parametrize("unit", ["mW", "mWh", "milliwatts", "daWh", "W min", "watt-seconds"])
def test_a_unit_that_resembles_a_known_one_is_refused(unit, tmp_path, out, capsys):
    path = saved(tmp_path, {f"Use ({unit})": MILL * 1e6})
    assert "read.multiplier" in refused(capsys, "ingest", input=path, output=out)
    assert_holds(ingested(path, out, read__unit="Wh", read__multiplier=0.001), MILL)


@pytest.mark.parametrize("unit", ["1000 kWh", "GJ", "mWh"])
def test_meters_in_a_scaled_or_unknown_unit_are_refused(unit, tmp_path, out, capsys):
    path = saved(tmp_path, {f"{name} ({unit})": kwh / 1000 for name, kwh in METERS.items()})
    assert "read.multiplier" in refused(capsys, "ingest", input=path, output=out)
    assert_holds(ingested(path, out, read__unit="kWh", read__multiplier=1000), *METERS.values())


@pytest.mark.parametrize(
    "columns",
    [
        {"Farm kW avg": FARM * 2, "Mill W avg": MILL * 2000, "School kW avg": SCHOOL * 2},
        {"Farm (kWh/h)": FARM * 2, "MW Foods": MILL, "School": SCHOOL},
        {"Farm": FARM, "Mill": MILL, "School (5 kW)": SCHOOL},
    ],
)
def test_each_meter_has_the_unit_in_its_name(columns, tmp_path, out):
    assert_holds(ingested(saved(tmp_path, columns), out, read__shape="wide"), *METERS.values())


def test_cells_in_two_units_are_named(tmp_path, out, capsys):
    cells = [f"{kwh * 1000:.0f} Wh" for kwh in MILL[:-1]] + ["1.5 kWh"]
    said = refused(capsys, "ingest", input=saved(tmp_path, {"Usage": cells}), output=out)
    assert "'1.5 kWh'" in said and "one unit" in said


def test_apparent_energy_is_read_on_request(tmp_path, out, capsys):
    path = saved(tmp_path, {"kVAh": MILL})
    assert "read.imports" in refused(capsys, "ingest", input=path, output=out)
    assert_holds(ingested(path, out, read__imports="kVAh", read__unit="kWh"), MILL)


@pytest.mark.parametrize("form", ["%y-%m-%d %H:%M", "%y.%m.%d %H:%M"])
def test_a_short_year_that_stands_first_is_refused(form, tmp_path, out, capsys):
    path = saved(tmp_path, {"time": TIMES.strftime(form), "kWh": MILL})
    assert "read.date_order=ymd" in refused(capsys, "ingest", input=path, output=out)
    assert list(ingested(path, out, read__date_order="ymd").date) == list(TIMES[::48])


def test_a_column_of_am_and_pm_is_named(tmp_path, out, capsys):
    when = {"date": TIMES.date, "time": TIMES.strftime("%I:%M"), "half": TIMES.strftime("%p")}
    path = saved(tmp_path, when | {"kWh": MILL})
    assert "AM and PM stand apart, in “half”" in refused(capsys, "ingest", input=path, output=out)
    assert "M' is not a whole number" in refused(
        capsys, "ingest", input=path, output=out, read__time="time+half"
    )


def test_many_short_years_that_stand_last_are_read(out):
    days = pd.date_range("2005-01-01", "2019-12-31")
    table = pd.DataFrame(0.5, days.strftime("%d/%m/%y").rename("date"), slots(60))
    assert list(ingested(table.reset_index(), out).date) == list(days)


@pytest.mark.parametrize(
    "others",
    [
        {"U1": 230 + NOISE},
        {"U1": 230 + NOISE, "U2": 231 - NOISE},
        {"Mean": ((FARM + MILL + SCHOOL) / 3).round(3)},
        {"dayofweek": TIMES.day_of_week, "is_weekend": (TIMES.day_of_week > 4) * 1},
    ],
)
@pytest.mark.parametrize("more", [0, 30])
def test_other_columns_beside_meters_are_no_meters(others, more, tmp_path, out):
    meters = METERS | {f"house{n:02}": np.roll(MILL, n + 1) for n in range(more)}
    found = ingested(saved(tmp_path, meters | others), out)
    assert set(found.meter_id) == set(meters)
    assert_holds(found, *meters.values())


@pytest.mark.parametrize("form", ["m{}", "kwh_m{}", "m{} (kWh)"])
def test_the_third_meter_is_not_cubic_metres(form, tmp_path, out):
    meters = {form.format(n): kwh for n, kwh in enumerate(METERS.values(), 1)}
    assert_holds(ingested(saved(tmp_path, meters), out), *meters.values())


def test_a_tenant_called_max_stays(tmp_path, out):
    assert_holds(
        ingested(saved(tmp_path, {"Anna": MILL, "Ben": FARM, "Max": SCHOOL}), out), MILL, FARM, SCHOOL
    )


def test_a_steady_meter_that_is_numbered_like_others_stays(tmp_path, out):
    found = ingested(saved(tmp_path, {"m1": MILL, "m2": FARM, "m3": 230 + NOISE}), out)
    assert_holds(found, MILL, FARM, 230 + NOISE)
    assert "mains voltage" in warnings_of(out)


def test_two_saved_indexes_of_shuffled_rows_are_no_readings(tmp_path, out):
    table = pd.DataFrame({"time": TIMES} | METERS).sample(frac=1, random_state=0).reset_index()
    assert_holds(ingested(written(tmp_path, table.to_csv()), out), *METERS.values())


def test_a_subtotal_under_its_date_is_no_reading(out):
    rows = pd.DataFrame({"time": TIMES.astype(str), "kWh": MILL})
    subtotals = rows.groupby(rows.time.str[:10] + " Total").kWh.sum().reset_index()
    assert_holds(ingested(pd.concat([rows, subtotals]).sort_values("time"), out), MILL)


def test_a_column_that_only_labels_the_total_is_no_id(out):
    rows = pd.DataFrame({"label": "", "time": TIMES.astype(str), "kWh": MILL})
    rows.loc[len(rows)] = ["Total", "", MILL.sum()]
    assert_holds(ingested(rows, out), MILL)


def test_a_total_among_the_ids_is_warned_of(out):
    meters = {"Mill": MILL, "School": SCHOOL, "Grand Total": MILL + SCHOOL}
    rows = [pd.DataFrame({"meter": name, "time": TIMES, "kWh": kwh}) for name, kwh in meters.items()]
    ingested(pd.concat(rows), out)
    assert "21 days are stored under an id such as “Total”" in warnings_of(out)


def test_a_total_without_a_date_is_not_warned_of(out):
    rows = pd.DataFrame({"meter": "Mill", "time": TIMES.astype(str), "kWh": MILL})
    rows.loc[len(rows)] = ["Total", "", MILL.sum()]
    assert_holds(ingested(rows, out), MILL)
    assert not warnings_of(out)
