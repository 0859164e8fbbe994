"""Values decide what a column is, what is assumed is said, and anything can be declared."""

import shlex

import numpy as np
import pandas as pd
import pytest
from exports import ingested, long_form, notes_of, warnings_of, written
from helpers import profile_frame, refused, run, slots, store
from pandas.testing import assert_frame_equal

from gpujobs.ingestion.inference.slots import slot_series
from gpujobs.ingestion.parsing.quantities import quantity_in

FRAME = profile_frame(meters=1, days=3, minutes=30, start="2024-02-12").assign(meter_id="a")
ROWS = long_form(FRAME)
T, END, KWH = ROWS.start, ROWS.end, ROWS.kwh
HOUR = T.dt.hour + T.dt.minute / 60
NOISE = pd.Series(np.random.default_rng(0).uniform(0.3, 1, len(T)))
SUN = (np.maximum(0, 1 - ((HOUR - 12.5) / 5) ** 2) * NOISE).round(3)
AIR = (8 + 5 * np.sin((HOUR - 9) * np.pi / 12) + NOISE).round(1)
DAYS = FRAME.iloc[:, 2:].to_numpy(float).round(3)
DATES = FRAME.date.dt.strftime("%Y-%m-%d")


def csv(columns, above="", **options):
    return above + pd.DataFrame(columns).to_csv(index=False, **options)


def series(form, values=DAYS):
    return {form.format(i + 1): values[:, i] for i in range(48)}


# Each file, and what its warnings must name.
WARNED = {
    "a temperature in unknown words": (csv({"aeg": T, "ilm": AIR, "kogus": KWH}), "ilm"),
    "a temperature beside a tariff": (csv({"t": T, "dal kWh": KWH, "ilm": AIR}), "ilm"),
    "a rating with the only unit": (csv({"t": T, "kogus": KWH, "piir (kWh)": 7.5}), "piir"),
    "generation in unknown words": (
        csv({"t": T, "甲 (kWh)": KWH, "乙 (kWh)": SUN}),
        "read.exports='乙 (kWh)'",
    ),
    "a total of parts": (
        csv({"id": "a", "t": T, "x1": (KWH * NOISE).round(3), "y": KWH, "z2": (KWH * (1 - NOISE)).round(3)}),
        "part of y",
    ),
    "a counter with blank rises": (
        csv(
            {
                "t": [T[0], *END],
                "szám": np.append(0, KWH).cumsum().round(3) + 90,
                "ív": [None] * 9 + [*KWH[8:]],
            }
        ),
        "rise of szám",
    ),
    "a price": (csv({"t": T, "kogus kWh": KWH, "hind snt/kWh": NOISE}), "hind"),
    "irradiance": (csv({"t": T, "kogus kWh": KWH, "päike W/m²": SUN * 900}), "päike"),
    "a unit above a column": (csv({"t": T, "x": KWH * 2, "y": NOISE}, ",kW,m³\n"), "y” is left out"),
    "two unknown tariffs": (csv({"t": T, "öö": KWH * (HOUR < 7), "päev": KWH * (HOUR >= 7)}), "are added"),
    "units in the cells": (
        csv({"t": T, "x": (KWH * 2).astype(str) + " kW", "y": AIR.astype(str) + "°C"}),
        "“y”",
    ),
    "a row of totals": (
        csv({"t": [*T, "Total"], "kogus": [*KWH, KWH.sum()], "ilm": [*AIR, AIR.sum()]}),
        "temperature",
    ),
    "no unit": (csv({"time": T, "value": KWH}), "read.unit"),
    "a first column that may be the id": (csv({"kes": "b", "time": T, "kWh": KWH}), "read.meter='kes'"),
    "slots of use and of the sun": (
        csv({"date": DATES, **series("a{} kWh"), **series("b{} kWh", SUN.to_numpy().reshape(3, 48))}),
        "follows the sun",
    ),
}

# What these leave out is proven to be no reading, so it gets a note.
PROVEN = (
    "a counter with blank rises",
    "a price",
    "irradiance",
    "a unit above a column",
    "units in the cells",
)


@pytest.mark.parametrize("case", WARNED)
def test_the_right_days_with_a_warning_or_a_note(case, tmp_path, out):
    text, named = WARNED[case]
    assert_frame_equal(ingested(written(tmp_path, text), out), FRAME, atol=2e-6)
    assert named in (notes_of(out) if case in PROVEN else warnings_of(out))


QUIET = {
    "a list of units": csv({"t": T, "1-1:1.29.0": KWH * 2, "1-1:3.29.0": NOISE}, "kW, kvar\n\n"),
    "a unit in a title": csv({"t": T, "Wert": KWH * 2}, "Lastgang kW\n\n"),
    "a unit in Russian": csv({"t": T, "Мощность, кВт": KWH * 2}),
    "a unit after a slash": csv({"t": T, "Tarbimine / Wh": KWH * 1000}),
    "kWh an hour": csv({"t": T, "kWh/h": KWH * 2}),
    "a weekday in Polish": csv({"t": "poniedziałek, " + T.dt.strftime("%d.%m.%Y %H:%M"), "kWh": KWH}),
    "a Japanese date": csv({"t": T.dt.strftime("%Y年%m月%d日(月) %H:%M"), "kWh": KWH}),
    "the name of a clock": csv({"t": T.dt.strftime("%Y-%m-%d %H:%M CET"), "kWh": KWH}),
    "an ISO range": csv(
        {"t": T.dt.strftime("%Y-%m-%dT%H:%M/") + END.dt.strftime("%Y-%m-%dT%H:%M"), "kWh": KWH}
    ),
    "five columns of time": csv(
        {
            "év": T.dt.year,
            "hó": T.dt.month,
            "nap": T.dt.day,
            "óra": T.dt.hour,
            "perc": T.dt.minute,
            "kWh": KWH,
        }
    ),
    "a row number and a blank id": csv({"": T.index, "meter": "", "t": T, "kWh": KWH}),
    "slots of use and of reactive energy": csv(
        {"date": DATES, **series("kvarh_{}", DAYS / 3), **series("kWh_{}")}
    ),
    "a cost and a temperature": csv({"t": T, "kWh": KWH, "cost": NOISE, "temperature": AIR}),
    "an empty column with a tariff's name": csv({"t": T, "Tarif": None, "Wert (kWh)": KWH}),
    "empty columns of unknown meaning": csv({"t": T, "kogus": KWH, "x": None, "y": None}, "Unit,kWh\n\n"),
    "an unused power without a unit": csv({"t": T, "import kWh": KWH, "export power": SUN}),
    "received beside returned": csv({"t": T, "kWh received": KWH, "kWh returned": SUN}),
    "a shuffled index": csv({"": np.random.default_rng(0).permutation(T.index), "t": T, "kWh": KWH}),
    "an index under a name": csv({"index": T.index + 500, "t": T, "Wh": KWH * 1000}),
    "ten thousand kW": csv({"t": T, "実績(万kW)": KWH * 2e-4}),
    "an hour with an offset": csv({"t": T.dt.strftime("%Y-%m-%dT%H:%MUTC+01:00"), "kWh": KWH}),
    "compact dates": csv({"YMD": DATES.str.replace("-", ""), **series("kWh_{}")}),
    "slots for a 25th hour": csv(
        {"date": DATES}
        | {f"kWh {m // 60:02}{m % 60:02}": DAYS[:, m // 30 - 1] for m in range(30, 1441, 30)}
        | {"kWh 2430": 0, "kWh 2500": 0}
    ),
    "a profile table": FRAME.to_csv(index=False),
}


@pytest.mark.parametrize("case", QUIET)
def test_a_file_that_states_everything_gets_no_warning(case, tmp_path, out):
    found = ingested(written(tmp_path, QUIET[case]), out, read__strict=True)
    assert_frame_equal(found, FRAME, atol=2e-6)
    assert not warnings_of(out)


DECLARED = {
    "a scaled unit": (csv({"t": T, "E (0.1 kWh)": KWH * 10}), "read.unit=kWh read.multiplier=0.1"),
    "megajoules": (csv({"t": T, "E (MJ)": KWH * 3.6}), "read.unit=kWh read.multiplier=0.27777778"),
    "joules above": (
        csv({"t": T, "E": KWH * 3600}, "Unit,kJ\n\n"),
        "read.unit=Wh read.multiplier=0.27777778",
    ),
    "thousands": (csv({"t": T, "E (thousand kWh)": KWH / 1000}), "read.unit=kWh read.multiplier=1000"),
    "no year": (csv({"t": T.dt.strftime(" %m/%d  %H:%M:%S"), "kWh": KWH}), "read.year=2024"),
    "different things": (
        csv(
            {"t": T, "hall": KWH, "x": NOISE.round(1), "wind": NOISE * 9, "pressure": 990 + AIR},
            "Unit,kWh\n\n",
        ),
        "read.value=hall",
    ),
    "a voltage among unknown columns": (
        csv({"t": T, "P": KWH, "Q": NOISE.round(2), "U": (229 + NOISE).round(1)}, "Unit,kWh\n\n"),
        "read.value=P",
    ),
    "two columns with one OBIS code": (
        csv({"t": T, "grid 1.9.0 kWh": KWH, "total 1.9.0 kWh": (KWH + NOISE).where(T.index > 70)}),
        "read.value=2",
    ),
    "amperes": (csv({"t": T, "I (A)": KWH * 2 / 0.23}), "read.unit=kW read.value=2"),
    "an odd date": (
        csv({"t": T.dt.strftime("%d_%m_%Y@%Hh%M"), "kWh": KWH}),
        "read.timestamp=t read.date_format='%d_%m_%Y@%Hh%M'",
    ),
    "slots with no order in their names": (
        csv({"meter": "a", "date": DATES, **{f"k{i * i % 97}x{i}": DAYS[:, i] for i in range(48)}}),
        "read.shape=days",
    ),
}


@pytest.mark.parametrize("case", DECLARED)
def test_what_is_not_understood_is_refused_and_can_be_declared(case, tmp_path, out, capsys):
    text, keys = DECLARED[case]
    path = written(tmp_path, text)
    message = refused(capsys, "ingest", input=path, output=out)
    assert all(key.partition("=")[0] in message for key in shlex.split(keys))
    extra = ["read.multiplier=0.23"] * (case == "amperes")
    assert_frame_equal(ingested(path, out, *shlex.split(keys), *extra), FRAME, atol=2e-6)


@pytest.mark.parametrize("case", WARNED)
def test_the_preview_prints_keys_under_which_nothing_is_assumed(case, tmp_path, out, capsys):
    path = written(tmp_path, WARNED[case][0])
    run("ingest", input=path, output=out, dry_run=True)
    keys = shlex.split(capsys.readouterr().out.partition("pin this reading:")[2].splitlines()[1])
    assert_frame_equal(ingested(path, out, *keys, read__strict=True), FRAME, atol=2e-6)
    assert not warnings_of(out)


def test_strict_refuses_an_assumption_and_writes_nothing(tmp_path, out, capsys):
    path = written(tmp_path, csv({"time": T[5:], "value": KWH[5:]}))
    message = refused(capsys, "ingest", input=path, output=out, read__strict=True)
    assert "read.unit" in message and "read.stamp" in message and not out.exists()


def test_meters_keep_their_names_and_lose_their_decoys(out):
    names = ["M3", "London", "Water Works", "Hustand", "Temple Road", "Solar Street", "Block W", "Flat No 2"]
    wide = long_form(profile_frame(meters=8, days=3)).pivot(index="start", columns="meter_id", values="kwh")
    wide.columns = names
    decoys = {"kokku": wide.sum(axis=1), "ilm": AIR[::2].to_numpy(), "piir": 25, "päike": SUN[::2].to_numpy()}
    found = ingested(wide.assign(**decoys).reset_index(), out, read__unit="kWh")
    assert np.allclose(found.groupby("meter_id")[slots(60)].sum().sum(axis=1)[names], wide.sum())
    assert set(found.meter_id) == set(names) and all(name in warnings_of(out) for name in decoys)


def test_other_quantities_are_no_meters(out):
    others = {"Voltage": 230 + AIR, "wind speed": AIR, "H1_qload": KWH / 3, "H2_qload": KWH / 4}
    others |= {"code": T.index % 3, "temp1": AIR, "temp2": AIR + 1}
    meters = {f"H{i}": (KWH * NOISE**i).round(3) for i in range(1, 4)}
    assert set(ingested(pd.DataFrame({"t": T} | meters | others), out).meter_id) == set(meters)


def test_a_column_named_as_use_stands_out_from_unknown_ones(out):
    unknown = {name: np.roll(KWH, shift) for shift, name in enumerate(["north", "before", "avg"], 1)}
    found = ingested(pd.DataFrame({"t": T, "load": KWH} | unknown), out)
    assert np.allclose(found[slots(30)], DAYS) and "north" in warnings_of(out)


def test_use_that_is_zero_at_night_is_not_export(out):
    found = ingested(pd.DataFrame({"t": T, "Zähler": None, "Verbrauch": SUN, "Blindarbeit": KWH}), out)
    assert np.allclose(found[slots(30)].to_numpy().ravel(), SUN)


def test_a_meter_that_is_empty_in_the_sample_stays(out):
    times = pd.date_range("2024-01-01", periods=24 * 900, freq="h")
    kwh = np.random.default_rng(0).gamma(4, 0.1, (len(times), 3)).round(3)
    table = pd.DataFrame(kwh, times, ["Mill", "School", "Depot"])
    table.loc[table.index.normalize() != "2024-02-20", "Depot"] = np.nan
    assert ingested(table.reset_index(), out).meter_id.value_counts()["Depot"] == 1


def test_registers_under_bare_codes_need_their_flow(tmp_path, out, capsys):
    parts = [pd.DataFrame({"id": "a", "fuel": n, "t": T, "kWh": v}) for n, v in ((0, KWH), (1, AIR))]
    path = written(tmp_path, csv(pd.concat(parts)))
    assert "read.imports" in refused(capsys, "ingest", input=path, output=out, read__register="fuel")
    assert_frame_equal(ingested(path, out, read__register="fuel", read__imports=0), FRAME)


@pytest.mark.parametrize("seed", range(5))
def test_nothing_is_found_among_independent_meters(seed, out):
    rng = np.random.default_rng(seed)
    names = ["Mill", "School", "Bakery", "Church", "Pool", "Depot"]
    kwh = rng.gamma(4, rng.choice([0.05, 0.5, 5], 6), (len(T), 6)).round(3)
    found = ingested(pd.DataFrame(kwh, T, names).reset_index(), out, read__unit="kWh", read__stamp="start")
    assert set(found.meter_id) == set(names) and not warnings_of(out)


def test_a_column_that_tells_rows_apart_is_the_meter(out):
    rows = long_form(frame := profile_frame(meters=3, days=2))
    table = pd.DataFrame({"aeg": rows.start, "kes": "K" + rows.meter_id, "kWh": rows.kwh})
    assert_frame_equal(ingested(table, out, read__strict=True), frame.assign(meter_id="K" + frame.meter_id))


def test_registers_of_unknown_meaning_are_added_with_a_warning(out):
    parts = [pd.DataFrame({"meter": "a", "channel": n, "t": T, "kWh": v}) for n, v in ((1, KWH), (2, AIR))]
    ingested(pd.concat(parts), out)
    assert "read.imports='1+2'" in warnings_of(out)
    assert_frame_equal(ingested(pd.concat(parts), out, read__imports=1, overwrite=True), FRAME)


def test_a_few_corrections_are_read_as_the_store_was(out):
    rows = pd.DataFrame({"id": "a", "t": T, "ilm": AIR, "kogus": KWH})
    ingested(rows, out)
    ingested(rows[:2].assign(kogus=[0.5, 0.25]), out, append=True)
    assert store(out).iloc[0, 2:5].tolist() == pytest.approx([0.5, 0.25, KWH[2]])


def test_a_stated_unit_beats_the_key_of_an_earlier_file(tmp_path, out):
    ingested(written(tmp_path, csv({"t": T[:96], "v": KWH[:96] * 2})), out, read__unit="kW")
    later = written(tmp_path, csv({"t": T[96:], "v": KWH[96:]}, "Unit,kWh\n\n"))
    assert_frame_equal(ingested(later, out, append=True), FRAME, atol=2e-6)
    assert "is not applied" in warnings_of(out)


@pytest.mark.parametrize(
    "headers",
    [
        [f"{h}-{h + 1}" for h in range(24)],
        [f"{h % 12 or 12}{'am' if h < 12 else 'pm'}" for h in range(24)],
        [f"H{h:02}Q{q}" for h in range(1, 25) for q in range(1, 5)],
        [f"kWh_{h:02}_{m:02}" for h in range(24) for m in (0, 30)],
        [f"{s}s" for s in range(900, 86_401, 900)],
        [f"{h},{m}" for h in range(24) for m in (0, 5)],
        [f"0 days {h:02}:00:00" for h in range(24)],
        [f"{h % 24:02}{m:02}" for h in range(25) for m in (0, 30)][1:-1],
    ],
)
def test_any_even_run_of_headers_is_a_day(headers):
    assert [found.columns for found in slot_series(dict(enumerate(headers)))] == [list(range(len(headers)))]


@pytest.mark.parametrize(
    "headers",
    [range(1001, 1049), [i * i for i in range(24)], [f"meter {i}" for i in range(24)], range(1, 31)],
)
def test_other_numbered_headers_are_no_day(headers):
    assert not slot_series(dict(enumerate(map(str, headers))))


@pytest.mark.parametrize(
    ("label", "kind", "unit"),
    [
        ("KWH/hh (per half hour)", "energy", "kwh"),
        ("usageKwh", "energy", "kwh"),
        ("megawatt-hours", "energy", "mwh"),
        ("P/kW", "power", "kw"),
        ("EUR/MWhe", "per_energy", "mwh"),
        ("price_eur_mwh", "per_energy", "mwh"),
        ("gCO2/kWh", "per_energy", "kwh"),
        ("kWh/m²", "other", "kwh/m2"),
        ("S (kVA)", "apparent", "kva"),
        ("℉", "temperature", "degf"),
    ],
)
def test_quantities(label, kind, unit):
    assert quantity_in(label)[:2] == (kind, unit)
