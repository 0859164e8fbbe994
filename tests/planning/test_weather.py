import json

import holidays
import numpy as np
import pandas as pd
import pytest
from helpers import IDS, cluster_of, customers_csv, profile_frame, read_json, refused, run, saved, slots
from numpy.testing import assert_allclose

import gpujobs
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.ingestion.side_tables.temperatures import read_temperatures
from gpujobs.planning.offsets import QUARTERS
from gpujobs.planning.response import band_sums, day_terms, fit_response, fit_series

DATES = pd.date_range("2023-01-01", "2023-12-31", unit="ms")
CELSIUS = 14 - 12 * np.cos(np.arange(365) / 58.1) + np.random.default_rng(0).normal(0, 2.5, 365)
# Base, heating and its point, cooling and its point.
HOMES = {
    "flat": (8, 0, 0, 0, 0),
    "heats": (6, 2, 14.5, 0, 0),
    "cools": (9, 0, 0, 1.5, 21),
    "heats and cools": (5, 1.2, 12, 3, 22.5),
}


def daily(base, heating, below, cooling, above, celsius=CELSIUS):
    return base + heating * np.maximum(below - celsius, 0) + cooling * np.maximum(celsius - above, 0)


@pytest.fixture
def homes(tmp_path):
    frame = profile_frame(meters=4, days=365, start="2023-01-01").assign(meter_id=np.repeat(list(HOMES), 365))
    kwh = np.concatenate([daily(*home) for home in HOMES.values()]) + np.random.default_rng(1).normal(
        0, 0.5, len(frame)
    )
    frame[slots(60)] = np.repeat(kwh[:, None] / 24, 24, axis=1).astype("f4")
    return saved(pd.concat([frame, frame[:20].assign(meter_id="new")]), tmp_path / "homes.parquet")


def layouts():
    hours = pd.date_range("2023-01-01", periods=365 * 24, freq="h")
    hourly = np.repeat(CELSIUS, 24) + np.tile(np.sin(np.arange(24) * np.pi / 12), 365)
    yield pd.DataFrame({"time": hours, "temperature": hourly, "humidity": 70})
    yield pd.DataFrame(
        {"Date": hours.strftime("%m/%d/%Y"), "Hour": hours.hour, "Temp (°F)": hourly * 1.8 + 32}
    )
    yield pd.DataFrame({"day": DATES, "value": CELSIUS * 1.8 + 32})
    yield pd.DataFrame({"date": DATES.strftime("%Y%m%d"), "TMIN": CELSIUS - 4, "TMAX": CELSIUS + 4})
    yield pd.DataFrame(
        {
            "date": np.tile(DATES, 2),
            "station": np.repeat(["far", "near"], 365),
            "temp": np.r_[-CELSIUS, CELSIUS],
        }
    )
    yield pd.DataFrame({"date": DATES, "far": 0.0, "near": CELSIUS})


@pytest.mark.parametrize("layout", range(6))
def test_planted_responses_come_back_from_any_layout(layout, homes, tmp_path, out):
    list(layouts())[layout].to_csv(tmp_path / "t.csv", index=False)
    stations = (
        {"stations": customers_csv(tmp_path, meter_id=[*HOMES, "new"], station="near")} if layout > 3 else {}
    )
    run("weather", input=homes, temperature=tmp_path / "t.csv", output=out, **stations)
    found = pd.read_parquet(out / "response.parquet").set_index("meter_id")
    assert_allclose(found.loc[list(HOMES)].iloc[:, :5].fillna(0), list(HOMES.values()), rtol=0.04)
    assert_allclose(
        found.normal_year_kwh[list(HOMES)], [daily(*home).sum() for home in HOMES.values()], rtol=0.012
    )
    assert found.response[list(HOMES)].tolist() == ["neither", *list(HOMES)[1:]]
    assert np.isnan(found.heating_kwh_per_degree["new"]) and "fewer than 30" in found.reason["new"]


def test_a_meter_seen_only_in_summer_says_that_its_year_is_extrapolated(homes, tmp_path, out):
    frame = pd.read_parquet(homes)
    frame = frame[(frame.meter_id != "cools") | frame.date.dt.month.isin([6, 7, 8])]
    pd.DataFrame({"date": DATES, "temperature": CELSIUS}).to_csv(tmp_path / "t.csv", index=False)
    run("weather", input=saved(frame, tmp_path / "a.parquet"), temperature=tmp_path / "t.csv", output=out)
    found = pd.read_parquet(out / "response.parquet")
    assert found.meter_id[found.extrapolates].tolist() == ["cools"]


@pytest.mark.parametrize("seed", range(6))
def test_the_fit_is_as_good_as_a_search_of_every_pair_of_points(seed):
    rng = np.random.default_rng(seed)
    kwh = daily(10, rng.uniform(0.5, 3), rng.uniform(8, 17), seed % 2 * 2, rng.uniform(18, 24)) + rng.normal(
        0, 2, 365
    )
    least = min(
        np.linalg.lstsq(np.c_[np.ones(365), daily(0, 1, below, 0, 0), daily(0, 0, 0, 1, above)], kwh)[1][0]
        for below in np.arange(6, 18, 0.5)
        for above in np.arange(18, 26, 0.5)
    )
    assert np.sum((fit_series(CELSIUS, kwh).at(CELSIUS) - kwh) ** 2) < 1.04 * least


def test_noise_and_a_narrow_range_give_no_slope():
    noise = np.random.default_rng(0).lognormal(2, 0.4, 365 * 300)
    fit = fit_response(
        band_sums(np.repeat(np.arange(300), 365), *day_terms(np.tile(CELSIUS, 300), noise), 300)
    )
    assert np.mean(fit.heating + fit.cooling > 0) < 0.01
    assert fit_series(CELSIUS / 10, daily(*HOMES["heats"])).reason[0] == 2


def test_codes_for_none_are_counted_and_bad_tables_refused(homes, tmp_path, out, capsys):
    table = pd.DataFrame({"date": DATES, "temperature": np.r_[-999, -999, CELSIUS[2:]]})
    table.to_csv(file := tmp_path / "t.csv", index=False)
    assert read_json(run("weather", input=homes, temperature=file, output=out))["dropped"] == {
        "no_temperature": 10
    }
    assert "left out: 2" in capsys.readouterr().out
    table.assign(date=DATES - pd.Timedelta(days=900)).to_csv(file, index=False)
    assert "No day has both" in refused(
        capsys, "weather", input=homes, temperature=file, output=tmp_path / "b"
    )
    list(layouts())[4].to_csv(file, index=False)
    assert "stations=" in refused(capsys, "weather", input=homes, temperature=file, output=tmp_path / "b")


def test_a_row_of_units_under_the_header_settles_the_unit(tmp_path):
    # Such a frost would pass for a mild spring in °C.
    (file := tmp_path / "t.csv").write_text("date,air\n,°F\n2023-01-01,14\n2023-01-02,23\n", "utf-8")
    assert_allclose(read_temperatures(str(file), ReadSettings(), None, None).celsius, [[-10, -5]])


def test_responses_serve_as_attributes_and_for_what_if(tmp_path):
    frame = profile_frame(meters=30, days=365, start="2023-01-01")
    night = (frame.meter_id.astype(int) % 3 == 0).to_numpy()
    frame.loc[night, slots(60)] *= np.tile(daily(1, 0.4, 15, 0, 0), 10)[:, None].astype("f4")
    data = saved(frame, tmp_path / "a.parquet")
    pd.DataFrame({"date": DATES, "temperature": CELSIUS}).to_csv(celsius := tmp_path / "t.csv", index=False)
    model, response = (
        run("segment", input=data, k=3, output=tmp_path / "m"),
        run("weather", input=data, temperature=celsius, output=tmp_path / "w"),
    )
    odds = pd.read_csv(
        run("archetypes", model=model, customers=response, output=tmp_path / "a") / "odds_ratios.csv"
    )
    assert odds.query("value == 'heats'").nlargest(1, "odds_ratio").cluster.item() == cluster_of(
        model, "0000"
    )
    trained = run("classify", model=model, response=response, output=tmp_path / "c")
    assert "heating_kwh_per_degree" in (trained / "model/classifier.json").read_text("utf-8")
    customers = customers_csv(tmp_path, meter_id=IDS[:30], feeder=["heated", "other", "other"] * 10)
    out = run(
        "feeder", model=model, customers=customers, temperature=celsius, what_if=-5, output=tmp_path / "f"
    )
    warm = (
        frame[frame.date.isin(DATES[CELSIUS > 15])]
        .groupby([night[frame.date.isin(DATES[CELSIUS > 15])], "date"])[slots(60)]
        .sum()
        .sum(axis=1)
    )
    peaks = pd.read_csv(out / "feeder_peaks.csv", index_col="feeder")
    assert_allclose(peaks.what_if_kwh, [warm[True].mean() * (1 + 0.4 * 20), warm[False].mean()], rtol=0.05)


def flat_days(kwh):
    """A profile table from daily energies [meter, day]."""
    frame = profile_frame(meters=len(kwh), days=365, start="2023-01-01")
    frame[slots(60)] = np.repeat(np.reshape(kwh, (-1, 1)) / 24, 24, axis=1).astype("f4")
    return frame


def test_days_off_are_offsets_about_the_curve_of_all_days():
    is_off = (DATES.day_of_week >= 5) | DATES.isin(pd.to_datetime(list(holidays.CH(years=2023))))
    kwh = daily(40, 2, 14.5, 0, 0) - 25 * is_off + np.random.default_rng(1).normal(0, 3, 365)
    temperatures = pd.DataFrame({"date": DATES, "temperature": CELSIUS})
    found = gpujobs.weather(flat_days([kwh]), temperature=temperatures, holidays="CH").response.iloc[0]
    assert found.day_off_kwh - found.workday_kwh == pytest.approx(-25, abs=1)
    guess = daily(found.base_kwh, found.heating_kwh_per_degree, found.heating_below, 0, 0)
    assert guess.mean() == pytest.approx(kwh.mean(), rel=0.005)
    guess += np.where(is_off, found.day_off_kwh, found.workday_kwh)
    guess += found[[f"{name}_kwh" for name in QUARTERS]].to_numpy(float)[DATES.month % 12 // 3]
    assert found.cv_rmse == pytest.approx(np.std(guess - kwh) / kwh.mean(), rel=0.03)
    assert found.cv_rmse < 0.08


def test_shuffled_temperatures_give_no_response():
    rng = np.random.default_rng(0)
    kwh = daily(*HOMES["heats"]) * rng.lognormal(0, 0.3, (100, 365))
    temperatures = pd.DataFrame({"date": DATES, "temperature": rng.permutation(CELSIUS)})
    found = gpujobs.weather(flat_days(kwh), temperature=temperatures).response
    assert set(found.response) == {"neither"} and (found.heating_kwh_per_degree > 0).mean() <= 0.05


def test_large_meters_in_a_warm_place_do_not_bend_everybodys_curve():
    kwh = [daily(6, 2, 15, 0, 0, CELSIUS - 8)] * 5 + [daily(600, 2, 15, 0, 0, CELSIUS + 8)] * 5
    found = gpujobs.weather(
        flat_days(kwh),
        temperature=pd.DataFrame({"date": DATES, "cold": CELSIUS - 8, "warm": CELSIUS + 8}),
        stations=pd.DataFrame({"meter_id": IDS[:10], "station": np.repeat(["cold", "warm"], 5)}),
    )
    page = found.report.read_text("utf-8").split('id="data">')[1].split("</script>")[0]
    charts = json.loads(page)["charts"]
    assert all(np.diff(line["y"]).max() <= 0 for chart in charts for line in chart["data"])


def test_a_strong_response_is_listed_before_the_weak_one_of_a_large_meter():
    kwh = [daily(5000, 20, 15, 0, 0), daily(6, 2, 15, 0, 0)]
    found = gpujobs.weather(flat_days(kwh), temperature=pd.DataFrame({"date": DATES, "temperature": CELSIUS}))
    table = found.report.read_text("utf-8").split("The strongest responses")[-1]
    assert table.index(f">{IDS[1]}<") < table.index(f">{IDS[0]}<")
