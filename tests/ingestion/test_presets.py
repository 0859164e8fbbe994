"""Each preset reads known energy from a file that is laid out as its publisher describes."""

import numpy as np
import pandas as pd
import pytest
from exports import ingested, long_form, warnings_of, written
from helpers import profile_frame, read_json, refused, slots

import gpujobs
from gpujobs.errors import InputError
from gpujobs.ingestion.formats.presets import PRESETS
from gpujobs.resources import CONF


def summer(minutes):
    """Three days of two meters, by the local start of each interval."""
    rows = long_form(profile_frame(meters=2, days=3, minutes=minutes, start="2013-07-01"))
    return rows.assign(meter_id=1001 + pd.factorize(rows.meter_id)[0])


def in_zone(times, local, written_in):
    return times.dt.tz_localize(local).dt.tz_convert(written_in)


def csv(columns, **options):
    return pd.DataFrame(columns).to_csv(index=False, **options)


HOURS, HALVES, QUARTERS = summer(60), summer(30), summer(15)
ONE = HALVES[HALVES.meter_id == 1001]


def cer(rows=HALVES):
    day = (rows.start - pd.Timestamp("2012-12-31")).dt.days  # as if these were days of 2009
    code = day * 100 + rows.start.dt.hour * 2 + rows.start.dt.minute // 30 + 1
    return csv({"a": rows.meter_id, "b": code, "c": rows.kwh}, sep=" ", header=False), rows


def uci(rows=QUARTERS):
    kw = rows.pivot(index="end", columns="meter_id", values="kwh").set_axis(["MT_001", "MT_002"], axis=1) * 4
    return kw.rename_axis(None).to_csv(sep=";", decimal=","), rows


def london(rows=HALVES):
    stamps = in_zone(rows.start, "Europe/London", "UTC").dt.strftime("%d/%m/%Y %H:%M:%S")
    columns = {"LCLid": rows.meter_id, "stdorToU": "Std", "DateTime": stamps}
    return csv(columns | {"KWH/hh (per half hour) ": rows.kwh}), rows


def ausgrid(rows=HALVES):
    days = rows.pivot(index=["meter_id", "date"], columns="slot", values="kwh")
    ends = [f"{minute // 60 % 24}:{minute % 60:02}" for minute in range(30, 1441, 30)]
    lines = [
        "Solar home electricity data" + "," * 53,
        f"Customer,Generator Capacity,Postcode,Consumption Category,date,{','.join(ends)},Row Quality",
    ]
    for (meter, date), kwh in days.iterrows():
        for code, share in (("GC", 0.75), ("CL", 0.25), ("GG", 0.4)):
            lines.append(f"{meter},3.78,2076,{code},{date:%d/%m/%Y},{','.join(map(str, kwh * share))},")
    return "\n".join(lines) + "\n", rows


def sgsc(rows=HALVES):
    columns = {
        "CUSTOMER_ID": rows.meter_id,
        "READING_DATETIME": rows.start,
        " CALENDAR_KEY": 281 + rows.index,
    }
    columns |= {" EVENT_KEY": 0, " GENERAL_SUPPLY_KWH": rows.kwh * 0.75, " CONTROLLED_LOAD_KWH": rows.kwh / 4}
    return csv(columns | {" GROSS_GENERATION_KWH": 0.1, " NET_GENERATION_KWH": 0, " OTHER_KWH": 0}), rows


def pecan(rows=QUARTERS):
    columns = {"dataid": rows.meter_id, "local_15min": rows.start.astype(str) + "-05", "air1": rows.kwh}
    return csv(columns | {"car1": None, "grid": rows.kwh * 4, "solar": 0.2, "leg1v": 121.5}), rows


def bdg2(rows=HOURS):
    kwh = rows.pivot(index="start", columns="meter_id", values="kwh").rename_axis("timestamp")
    return kwh.set_axis(["Panther_office_Ann", "Robin_lodging_Bo"], axis=1).to_csv(), rows


def ashrae(rows=HOURS):
    own = {"building_id": rows.meter_id, "meter": 0, "timestamp": rows.start, "meter_reading": rows.kwh}
    steam, in_kbtu = own | {"meter": 2, "meter_reading": 900}, own | {"building_id": rows.meter_id - 1000}
    return csv(pd.concat(map(pd.DataFrame, (own, steam, in_kbtu))).sort_values("timestamp")), rows


def fluvius(rows=QUARTERS):
    columns = {
        "EAN_ID": rows.meter_id,
        "Datum": rows.date,
        "Datum_Startuur": rows.start.dt.strftime("%Y-%m-%dT%H:%M:%S.000Z"),
    }
    columns |= {"Volume_Afname_kWh": rows.kwh, "Volume_Injectie_kWh": 0.01, "PV-Installatie_Indicator": 1}
    return csv(columns, sep=";"), rows


def enedis(rows=ONE):
    above = "Identifiant PRM;Type de donnees;Grandeur metier;Unite\n21100000000001;Courbe;Consommation;W\n"
    ends = rows.end.dt.strftime("%Y-%m-%dT%H:%M:%S+02:00")
    return above + csv({"Horodate": ends, "Valeur": (rows.kwh * 2000).round()}, sep=";"), rows


def elhub(rows=HOURS):
    start, end = (times.dt.strftime("%Y-%m-%dT%H:%M:%S.000+02:00") for times in (rows.start, rows.end))
    group = rows.meter_id.map({1001: "Husholdning", 1002: "Hytter"})
    columns = {"STARTTID": start, "SLUTTID": end, "PRISOMRÅDE": "NO1", "FORBRUKSGRUPPE": group}
    return csv(columns | {"VOLUM_KWH": rows.kwh, "ANTALL_MÅLEPUNKT": 412}, sep=";", decimal=","), rows


def heapo(rows=QUARTERS):
    columns = {
        "Household_ID": rows.meter_id,
        "AffectsTimePoint": "before visit",
        "Timestamp": in_zone(rows.start, "Europe/Zurich", "UTC"),
    }
    columns |= {"kWh_received_Total": rows.kwh, "kWh_received_HeatPump": rows.kwh / 2}
    return csv(columns | {"kWh_received_Other": rows.kwh / 2, "kWh_returned_Total": None}, sep=";"), rows


def refit(rows=ONE):
    samples = rows.loc[rows.index.repeat(60)]
    times = in_zone(samples.start, "Europe/London", "UTC") + pd.to_timedelta(
        np.arange(len(samples)) % 60 * 30, "s"
    )
    unix = (times - pd.Timestamp(0, tz="UTC")) // pd.Timedelta("1s")
    columns = {"Time": times.dt.tz_localize(None), "Unix": unix, "Aggregate": (samples.kwh * 2000).round()}
    return csv({name: cells.to_numpy() for name, cells in columns.items()} | {"Appliance1": 74}), rows


def resstock(rows=QUARTERS):
    columns = {
        "bldg_id": rows.meter_id,
        "timestamp": rows.end,
        "out.natural_gas.total.energy_consumption": 2.5,
    }
    return csv(columns | {"out.electricity.total.energy_consumption": rows.kwh}), rows


def simbench(rows=QUARTERS):
    kw = rows.pivot(index="start", columns="meter_id", values="kwh").set_axis(["G1-A", "H0-A"], axis=1) * 4
    both = (kw / 3).add_suffix("_qload").join(kw.add_suffix("_pload")).rename_axis("time")
    return both.to_csv(sep=";", date_format="%d.%m.%Y %H:%M"), rows


def test_every_preset_is_recognised():
    assert set(PRESETS) == {file.stem for file in (CONF / "read").glob("*.yaml")}


@pytest.mark.parametrize(
    "name",
    [
        "cer",
        "uci",
        *(pytest.param(name, marks=pytest.mark.slow) for name in sorted(set(PRESETS) - {"cer", "uci"})),
    ],
)
def test_a_preset_gives_the_known_energy_and_is_named_without_it(name, tmp_path, out):
    text, rows = globals()[name]()
    path = written(tmp_path, text)
    found = ingested(path, out, read=name, interval=60)
    hourly = rows.groupby(["meter_id", "date", rows.start.dt.hour]).kwh.sum().unstack()
    np.testing.assert_allclose(found[slots(60)], hourly, atol=1e-4)
    assert not warnings_of(out)
    try:
        said = " ".join(each.text for each in gpujobs.ingest(path, output=tmp_path / "bare").notices)
    except InputError as error:
        said = str(error)
    assert f"read={name}" in said


def test_a_preset_in_python_gives_way_to_other_keys(tmp_path, out):
    path = written(tmp_path, ashrae()[0])
    keys = {"read.where.building_id": "0..104", "read.multiplier": 0.2931}
    gpujobs.ingest(path, output=out, read="ashrae", **keys)
    found = pd.read_parquet(out / "profiles")
    assert set(found.meter_id) == {"1", "2"}
    assert found[slots(60)].sum().sum() == pytest.approx(HOURS.kwh.sum() * 0.2931, rel=1e-5)


def test_a_later_delivery_is_read_with_the_stores_preset(tmp_path, out):
    first = HALVES.date < "2013-07-03"
    ingested(written(tmp_path, cer(HALVES[first])[0]), out, read="cer")
    found = ingested(written(tmp_path, cer(HALVES[~first])[0], "b.txt"), out, append=True)
    np.testing.assert_allclose(found[slots(30)].to_numpy().ravel(), HALVES.kwh, atol=1e-5)


def test_day_codes_follow_the_clock_changes(tmp_path, out):
    # Day 298 has 50 half hours. Day 452 has 46, and still runs to 48.
    codes = {298: range(1, 51), 452: [1, *range(4, 49)], 453: [*range(1, 49), 95]}
    text = "".join(f"1392 {day}{slot:02} {slot}\n" for day, own in codes.items() for slot in own)
    found = ingested(written(tmp_path, text), out, read="cer")
    assert found.date.astype(str).tolist() == ["2009-10-25", "2010-03-28", "2010-03-29"]
    assert found["18:00"].tolist() == [39, 37, 37]
    assert "45395" in warnings_of(out)


def test_where_selects_rows_and_counts_the_others(tmp_path, out, capsys):
    path = written(tmp_path, csv({"meter": HOURS.meter_id, "time": HOURS.start, "kWh": HOURS.kwh}))
    assert "read.where.meter=7" in refused(capsys, "ingest", "read.where.meter=7", input=path, output=out)
    assert set(ingested(path, out, "read.where.meter=1002").meter_id) == {"1002"}
    assert "read.where leaves out 72 rows." in read_json(out, "quality.json")["inputs"][0]["inferred"]
