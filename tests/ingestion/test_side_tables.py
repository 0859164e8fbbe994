"""Bills, feeders, ratings and temperatures, as people write them."""

import numpy as np
import pandas as pd
import pytest
from exports import plain_rows, written
from helpers import profile_frame, read_json, run
from numpy.testing import assert_allclose

from gpujobs.errors import InputError
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.ingestion.side_tables.customers import read_customers
from gpujobs.ingestion.side_tables.opening import read_side_table
from gpujobs.ingestion.side_tables.ratings import Supply, read_ratings
from gpujobs.ingestion.side_tables.temperatures import read_stations, read_temperatures

READ = ReadSettings()


def customers(folder, text, **keys):
    return read_customers(str(written(folder, text)), READ, **keys)


@pytest.mark.parametrize("seed", range(40))
def test_random_bills_keep_their_days_and_their_energy(seed, tmp_path):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    reads = 19_700 + rng.integers(13, 120, (6, 4)).cumsum(axis=1)
    first = reads[:, :-1].ravel()
    stop = reads[:, 1:].ravel()
    kwh = rng.integers(100, 3000, len(first))
    form = pick("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y%m%d")
    start, end = pick(
        ("start", "end"), ("Von", "Bis"), ("previous read date", "read date to"), ("bill_from", "bill_to")
    )
    unit, scale = pick(("kWh", 1), ("MWh", 1e-3), ("Wh", 1000))
    energy = pick(
        {f"kogus ({unit})": kwh * scale},
        {"consumption": kwh * scale, "unit": unit},
        {"usage": [f"{value * scale:.3f} {unit}" for value in kwh]},
    )
    table = pd.DataFrame(
        {
            "meter_id": np.repeat([f"c{i}" for i in range(6)], 3),
            pick("feeder", "Transformer ID", "Trafo"): np.repeat(["NA", "null", "F3"], 6),
            start: pd.to_datetime(first, unit="D").strftime(form),
            end: pd.to_datetime(stop - pick(0, 1), unit="D").strftime(form),
            **energy,
        }
    ).sample(frac=1, random_state=seed)
    found = customers(tmp_path, table.to_csv(index=False))
    assert_allclose(found.bills[1:], [first, stop, kwh])
    assert found.feeder_of.tolist() == ["NA", "NA", "null", "null", "F3", "F3"] and not found.table.notices
    assert len(found.table.columns) == 2


@pytest.mark.parametrize(
    ("dates", "days", "warned"),
    [
        ("2024-11-01,2025-01-31", 92, False),
        ("2024-11-01,2025-02-01", 92, False),
        ("2024-11-05,2024-11-14", 10, True),
    ],
)
def test_the_end_of_a_lone_bill(dates, days, warned, tmp_path):
    found = customers(tmp_path, f"meter_id,feeder,start,end,kwh\na,F,{dates},9\n")
    assert len(found.bills.dates) == days and bool(found.table.notices) == warned


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("meter_id,month,usage,unit\na,2025-01,3,m3\n", "“m3”"),
        ("meter_id,month,kwh,unit\na,2025-01,3,MWh\n", "in mwh and in kwh"),
        ("meter_id,month,usage (GJ)\na,2025-01,3\n", "not understood"),
        ("meter_id,start,end,kwh\na,2025-01-01,2025-02-10,3\na,2025-02-01,2025-03-01,3\n", "two energies"),
        ("meter_id,start,end,kwh\na,2025-03-01,2025-02-10,3\n", "after the start"),
        ("meter_id,month,usage\na,2025-01,3\nb,2025-01,lots\nc,2025-01,4\n", "line 3"),
        ("meter_id,substation,transformer\na,S,T\n", "feeder_column"),
    ],
)
def test_bills_that_cannot_be_trusted_are_refused(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        customers(tmp_path, text)


def test_totals_code_pages_and_a_feeder_in_unknown_words(tmp_path):
    rows = "meter_id,alajaam,2025-01\n" + "".join(f"c{i},Põlva {i % 2},{i + 1}\n" for i in range(6))
    for total in ("Grand Total,,99\n", "Kokku,,21\n"):
        found = customers(tmp_path, rows + total, rated=["Põlva 0", "Põlva 1"])
        assert (
            found.bills.kwh.sum() == 21
            and found.feeder_of.nunique() == 2
            and "totals" in found.table.notices[0].text
        )
    (tmp_path / "b.csv").write_text(rows, encoding="cp1252")
    said = " ".join(map(str, read_customers(str(tmp_path / "b.csv"), READ).table.notices))
    assert "read.encoding" in said and "feeder_column" in said and "totals" not in said


@pytest.mark.parametrize(
    ("text", "supply", "kw"),
    [
        ("feeder,rating_amps\nA,100\n", Supply(0.9, 400), 100 * 400 * 3**0.5 * 0.9e-3),
        ("feeder,fuse (A),voltage_kv\nA,100,11\n", Supply(1), 1100 * 3**0.5),
        ("feeder,rating_a,voltage,phases\nA,100,230,1\n", Supply(1), 23),
        ("feeder,rating,unit\nA,0.4,MVA\n", Supply(0.5), 200),
        ("feeder,size\nA,250 kVA\n", Supply(0.8), 200),
        ("feeder,rating (W)\nA,5000\n", Supply(0.8), 5),
        ("feeder,rating_amps\nA,100\n", Supply(1), "voltage="),
        ("feeder,rating_amps\nA,100\n", Supply(1, 230), "phases="),
        ("feeder,rating,unit\nA,100,hp\n", Supply(1), "“hp”"),
    ],
)
def test_ratings(text, supply, kw, tmp_path):
    table = read_side_table(str(written(tmp_path, text)), "ratings", READ, ("feeder",))
    if isinstance(kw, str):
        with pytest.raises(InputError, match=kw):
            read_ratings(table, "feeder", supply)
    else:
        assert read_ratings(table, "feeder", supply)["A"] == pytest.approx(kw) and not table.notices


DATES = pd.date_range("2024-01-01", periods=200)
MEAN = (
    9 - 10 * np.cos(2 * np.pi * np.arange(200) / 366) + np.random.default_rng(0).normal(0, 2.5, 200)
).round(1)
HOURS = pd.date_range("2024-01-01", periods=200 * 24, freq="h")
HOURLY = np.repeat(MEAN, 24)
TENTHS = (MEAN * 10).round().astype(int)


def csv(above="", **columns):
    return above + pd.DataFrame(columns).to_csv(index=False)


def by_quantity(**quantities):
    parts = [
        pd.DataFrame({"date": DATES, "datatype": name, "station": "X", "value": v})
        for name, v in quantities.items()
    ]
    return pd.concat(parts).to_csv(index=False)


TEMPERATURES = {
    "a row for each quantity": by_quantity(TMIN=MEAN - 4, PRCP=MEAN * 0 + 7, TMAX=MEAN + 4),
    "the same in tenths": by_quantity(TMIN=TENTHS - 40, PRCP=TENTHS * 0, TMAX=TENTHS + 40),
    "a scale in the header": csv(date=DATES, **{"temperature (0.1 °C)": TENTHS}),
    "a scale in the lines above": csv(
        "# TG : Etmaalgemiddelde temperatuur (in 0.1 graden Celsius)\n",
        STN=260,
        YYYYMMDD=DATES.strftime("%Y%m%d"),
        TG=TENTHS,
    ),
    "a place above, and UTC": csv(
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n35.6,139.7,9,0,GMT,GMT\n\n",
        time=(HOURS - pd.Timedelta("9h")).strftime("%Y-%m-%dT%H:%M"),
        **{"temperature_2m (°F)": HOURLY * 1.8 + 32},
    ),
    "hours as ten digits": csv(
        STATIONS_ID=1, MESS_DATUM=HOURS.strftime("%Y%m%d%H"), QN_9=3, TT_TU=HOURLY, RF_TU=75.0
    ),
    "a mean that is often blank": csv(
        time=DATES, tavg=np.where(DATES.day % 2, MEAN, np.nan), tmin=MEAN - 4, tmax=MEAN + 4
    ),
    "a split date": csv(YEAR=DATES.year, MO=DATES.month, DY=DATES.day, T2M=MEAN),
    "an index without a name": pd.DataFrame({"temperature": MEAN}, DATES).to_csv(),
    "dates as midnights in UTC": csv(date=DATES.tz_localize("UTC"), temperature=MEAN + 273.15),
}


@pytest.mark.parametrize("name", TEMPERATURES)
def test_temperatures(name, tmp_path):
    read = ReadSettings(timezone="Asia/Tokyo" if "place" in name else "America/Chicago")
    found = read_temperatures(str(written(tmp_path, TEMPERATURES[name])), read, None, None)
    assert_allclose(found.on(DATES.to_numpy("M8[D]").astype(int)), MEAN, atol=1e-6)
    assert bool(found.notices) == (name in ("the same in tenths", "dates as midnights in UTC"))


def test_quantities_in_unknown_words_are_not_averaged(tmp_path):
    path = str(written(tmp_path, by_quantity(soojus=MEAN, sade=MEAN * 0 + 7)))
    with pytest.raises(InputError, match=r"datatype tells apart.*temperature_column"):
        read_temperatures(path, READ, None, None)
    assert_allclose(read_temperatures(path, READ, "soojus", None).celsius[0], MEAN)


def test_a_column_named_station_comes_first(tmp_path):
    path = written(tmp_path, "site_id,timezone,region,station\na,CET,north,Oslo\n")
    assert read_stations(str(path), READ).to_dict() == {"a": "Oslo"}


def test_bills_of_any_dates_become_loads_and_the_users_keys_are_obeyed(tmp_path, out):
    rows = plain_rows(profile_frame(meters=12, days=60))
    rows.to_csv(tmp_path / "use.csv", index=False, sep=";", decimal=",")
    run("segment", input=tmp_path / "use.csv", k=2, output=tmp_path / "model", read__decimal="comma")
    bills = (
        'meter_id,feeder,start,end,kwh\nx,F,2024-01-10,2024-02-07,"3,750"\nx,F,2024-02-07,2024-02-20,400\n'
    )
    bills += "0000,F,2024-01-20,2024-01-25,50\n"
    run(
        "feeder",
        model=tmp_path / "model",
        customers=written(tmp_path, bills),
        output=out,
        read__decimal="point",
    )
    own = (
        pd.read_parquet(out / "virtual_profiles.parquet")
        .query("meter_id == 'x'")
        .set_index("date")
        .sort_index()
    )
    daily = own.drop(columns="meter_id").sum(axis=1)
    assert_allclose([daily[:"2024-02-06"].sum(), daily["2024-02-07":].sum()], [3750, 400], rtol=1e-5)
    unbilled = rows.time.between("2024-01-10", "2024-02-19 23:00") & ~rows.time.between(
        "2024-01-20", "2024-01-24 23:00"
    )
    peaks = pd.read_csv(out / "feeder_peaks.csv")
    assert peaks.kwh[0] == pytest.approx(
        4200 + rows.kwh[unbilled & (rows.meter_id == "0000")].sum(), rel=1e-5
    )
    assert peaks.days[0] == 41 and read_json(out, "run.json")["config"]["read"]["decimal"] == "comma"
