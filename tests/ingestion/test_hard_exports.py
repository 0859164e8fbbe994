"""Exports that could be misread in silence give the right days, or a refusal that names a key."""

import re

import numpy as np
import pandas as pd
import pytest
from exports import ingested, long_form, written
from helpers import profile_frame, read_json, refused, run, store, words
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from gpujobs.cli import main
from gpujobs.ingestion.side_tables.opening import read_side_table

FRAME = profile_frame(meters=1, days=3, minutes=15, start="2024-02-12").assign(meter_id="a")
ROWS = long_form(FRAME)
T, END, KWH = ROWS.start, ROWS.end, ROWS.kwh
SUN = (np.maximum(0, 1 - ((T.dt.hour + T.dt.minute / 60 - 12.5) / 5) ** 2)).round(3)
NIGHT = T.dt.hour < 7


def csv(columns, above="", **options):
    return above + pd.DataFrame(columns).to_csv(index=False, **options)


def stacked(*tables):
    return pd.concat(map(pd.DataFrame, tables)).to_csv(index=False)


def by_day(make):
    return "".join(make(T.dt.day == day) for day in (12, 13, 14))


RIGHT = {
    "a status letter and a unit above": csv(
        {"von": T, "Wert": KWH * 4, "Kz": "W"}, ";;\n;kW;\n", sep=";", decimal=","
    ),
    "a multiplier": csv({"tid": T, "value": KWH / 40, "Wandlerfaktor": 40}),
    "a power of ten": csv({"time": T, "value": KWH * 1000, "power of ten multiplier": -3}),
    "a power factor": csv({"time": T, "kWh": KWH, "power factor": 0.9}),
    "energy beside power, unnamed": csv({"aeg": T, "võimsus": KWH * 4, "kogus": KWH, "peakaitse": 17.3}),
    "energy beside power, by rows": stacked(
        {"time": T, "value": KWH * 5, "unit": "kW"}, {"time": T, "value": KWH, "unit": "kWh"}
    ),
    "use beside its counter": csv(
        {"time": T, "reading kWh": (900 + KWH.cumsum()).round(3), "usage kWh": KWH}
    ),
    "a tariff pair with one known name": csv({"time": T, "peak": KWH * ~NIGHT, "sparsam": KWH * NIGHT}),
    "an unnamed total register": stacked(
        *(
            {"time": T, "channel": name, "kWh": KWH * share}
            for name, share in (("1", 0.25), ("2", 1), ("3", 0.75))
        )
    ),
    "export by name": csv(
        {"time": T, "Verbruik dal": KWH * NIGHT, "Verbruik piek": KWH * ~NIGHT, "Teruglevering piek": SUN}
    ),
    "export columns in unknown words": csv({"time": T, "low tariff": KWH, "low tariff geri": SUN}),
    "daily totals with ends": stacked(
        {"from": T, "meddig": END, "kWh": KWH},
        {"from": T[::96], "meddig": T[::96] + pd.Timedelta("1D"), "kWh": 77},
    ),
    "hourly totals": stacked(
        {"start": T, "end": END, "kWh": KWH}, {"start": T[::4], "end": END[3::4].to_numpy(), "kWh": 7}
    ),
    "unmarked daily totals": stacked(
        {"time": T, "kWh": KWH}, {"time": T[::96], "kWh": KWH.groupby(T.dt.day).sum().to_numpy()}
    ),
    "labelled totals": stacked(
        {"time": T, "kWh": KWH, "Art": "Lastgang"}, {"time": T[::96], "kWh": 5, "Art": "Tagessumme"}
    ),
    "totals without a time": stacked(
        {"date": T.dt.date, "time": T.dt.time, "kWh": KWH}, {"date": T[::96].dt.date, "kWh": 5}
    ),
    "placeholders under an unknown status": stacked(
        {"time": T, "kWh": KWH, "Status": "K"},
        {"time": T[:96] + pd.Timedelta("3D"), "kWh": 0, "Status": "X7"},
    ),
    "an invalid reading that is not zero": stacked(
        {"time": T, "kWh": KWH, "valid": True},
        {"time": T[:96] + pd.Timedelta("3D"), "kWh": 9, "valid": False},
    ),
    "a table above the header": csv(
        {"Zeit": END, "Wert": KWH * 1000}, "Zählpunkt,Von,Bis,Einheit\na,12.02.2024,14.02.2024,Wh\n"
    ),
    "blocks with titles": by_day(
        lambda d: (
            csv({"time": T[d], "kWh": SUN[d]}, "Einspeisung\n")
            + csv({"time": T[d], "kWh": KWH[d]}, "\nBezug\n")
        )
    ),
    "blocks with one header": csv({"time": T, "kWh": KWH}, "Import\n")
    + "Export\n"
    + csv({"t": T, "k": SUN}, header=False),
    "blocks of different units": csv({"time": T[:96], "kWh": KWH[:96]})
    + csv({"time": T[96:], "Wh": KWH[96:] * 1000}),
    "files joined end to end": by_day(lambda d: csv({"time": T[d], "kWh": KWH[d]})),
    "record types": csv(
        {"r": "D", "m": "a", "d": T.dt.date, "p": np.tile(np.arange(1, 97), 3), "v": KWH},
        "H,2024-02-15,7,x,y,z,9\n",
        header=False,
    )
    + "T,288,2024-02-15\n",
    "two columns of one name": csv(
        {"time": T, "kWh ": KWH.groupby(T.dt.floor("h")).transform("sum").where(T.dt.minute == 0), "kWh": KWH}
    ),
    "a long code beside the id": csv({"meter": "a", "toode": 8716867000030, "time": T, "kogus": KWH}),
    "a swap to a higher register": csv(
        {
            "time": [*T, END.iloc[-1], END.iloc[-1] + pd.Timedelta("15min")],
            "reading": np.append(np.append(0, KWH).cumsum() + 800, 50_000).round(3),
        }
    ),
}


@pytest.mark.parametrize("case", RIGHT)
def test_the_right_days_with_no_keys(case, tmp_path, out):
    assert_frame_equal(ingested(written(tmp_path, RIGHT[case]), out), FRAME, atol=2e-6)
    quality = read_json(out, "quality.json")
    assert (
        quality["used"] + sum(quality["dropped"].values()) == quality["readings"]
        and not quality["days_filled"]
    )


ASKED = {
    "units that disagree": (csv({"time": T, "kWh": KWH * 4}, "Unit,kW\n\n"), "read.unit=kW"),
    "a multiplier above": (csv({"time": T, "kWh": KWH / 40}, "Multiplier,40\n\n"), "read.multiplier=40"),
    "a constant that may multiply": (
        csv({"time": T, "kWh": KWH * 1000, "szorzó": 0.001}),
        "read.multiplier=szorzó",
    ),
    "export under an unknown label": (
        stacked({"time": T, "kWh": KWH, "type": "Bezug"}, {"time": T, "kWh": SUN, "type": "Abgabe"}),
        "read.exports=Abgabe",
    ),
    "export on a numbered channel": (
        stacked({"time": T, "kWh": KWH, "channel": 1}, {"time": T, "kWh": SUN, "channel": 2}),
        "read.exports=2",
    ),
    "a short second register": (
        stacked(
            {"kod": "x", "id": "a", "time": T, "kWh": KWH - 0.05 * (T[96] > T)},
            {"kod": "y", "id": "a", "time": T[:96], "kWh": 0.05},
        ),
        "read.register=kod",
    ),
    "zeros under an unknown column": (
        stacked(
            {"time": T, "kWh": KWH, "jel": "p"}, {"time": T[:96] + pd.Timedelta("3D"), "kWh": 0, "jel": "q"}
        ),
        "read.invalid=q",
    ),
    "blocks that nothing tells apart": (
        csv({"time": T, "kWh": SUN}) + csv({"time": T, "kWh": KWH}),
        "clean.max_conflicts=1",
    ),
}


@pytest.mark.parametrize("case", ASKED)
def test_a_refusal_gives_the_key_that_settles_it(case, tmp_path, out, capsys):
    path, key = written(tmp_path, ASKED[case][0]), ASKED[case][1]
    assert key.partition("=")[0] in refused(capsys, "ingest", input=path, output=out)
    assert_frame_equal(ingested(path, out, key), FRAME, atol=2e-6)


@pytest.mark.parametrize(
    "text",
    [
        csv({"time": T, "Verbrauch (m³)": KWH}),
        csv({"time": T, "value": KWH}, "Sparte,Gas\n\n"),
        csv({"time": T, "value": KWH, "unit": "therms"}),
    ],
)
def test_what_is_not_electricity_is_refused(text, tmp_path, out, capsys):
    assert "electric" in refused(capsys, "ingest", input=written(tmp_path, text), output=out)


def test_skipping_rows(tmp_path, out):
    text = csv({"time": T[:30] - pd.Timedelta("9D"), "kWh": 3}) + csv({"time": T, "kWh": KWH})
    assert_frame_equal(ingested(written(tmp_path, text), out, read__skip_rows=31), FRAME)


def test_end_stamps_that_lack_their_last_midnight(tmp_path, out, capsys):
    one = pd.DataFrame({"meter": "a", "time": END, "kWh": KWH})[:95]
    assert "read.stamp=end" in refused(capsys, "ingest", input=written(tmp_path, csv(one)), output=out)
    for found in (
        ingested(one, out, read__stamp="end"),
        ingested(pd.concat([one, one.assign(meter="b")]), tmp_path / "b"),
    ):
        assert_allclose(found.iloc[0, 2:].astype(float), [*KWH[:95], KWH[94]], rtol=1e-6)


def test_invisible_characters_make_no_second_meter(tmp_path, out):
    ids = np.resize(["M 1", "M\xa01", "M 1\u200b", "\ufeffM 1 "], len(T))
    found = ingested(
        pd.concat(pd.DataFrame({"meter": own, "time": T, "kWh": KWH}) for own in (ids, "NA")), out
    )
    assert found.meter_id.tolist() == ["M 1"] * 3 + ["NA"] * 3
    table = read_side_table(
        str(written(tmp_path, "meter_id,heat\nM\xa01,heat\xa0pump\nNA\u200e,heat pump\u200b\n", "c.csv")),
        "customers",
    )
    assert table.ids().to_pylist() == ["M 1", "NA"] and set(table.categories("heat")) == {"heat pump"}


def corrected(places, values):
    frame = FRAME.copy()
    frame.iloc[0, 2 + np.array(places)] = np.float32(values)
    return frame


def test_an_append_keeps_the_unit_and_the_stamps(out):
    rows = pd.DataFrame({"meter": "a", "time": END.dt.strftime("%d/%m/%Y %H:%M"), "value": KWH * 1000})
    ingested(rows, out, read__unit="Wh")
    assert_frame_equal(
        ingested(rows[8:10].assign(value=[100, 200]), out, append=True), corrected([8, 9], [0.1, 0.2])
    )


def test_an_append_corrects_a_register_on_both_sides(out):
    rows = pd.DataFrame(
        {"meter": "a", "time": [T[0], *END], "reading": np.append(0, KWH).cumsum().round(3) + 700}
    )
    ingested(rows, out)
    found = ingested(rows[9:10].assign(reading=rows.reading[9] + 0.05), out, append=True)
    assert_frame_equal(found, corrected([8, 9], [KWH[8] + 0.05, KWH[9] - 0.05]), atol=1e-6)


def test_an_append_corrects_one_quarter_of_a_slot_and_one_register(out):
    rows = pd.DataFrame({"meter": "a", "time": T, "kWh": KWH})
    rows = pd.concat([rows.assign(register="E1"), rows.assign(register="E2", kWh=0.125)])
    expected = ingested(rows, out, interval=30)
    expected.loc[0, "02:00"] = np.float32(0.5 + KWH[9] + 0.25)
    assert_frame_equal(ingested(rows[8:9].assign(kWh=0.5), out, append=True), expected)


def test_an_append_that_contradicts_the_store_stops(tmp_path, out, capsys):
    later = pd.Timedelta("3D")
    before = ingested(pd.DataFrame({"meter": "a", "time": END, "value": KWH}), out)
    cases = {
        "read.stamp": (T + later, KWH),
        "read.cumulative": (END + later, KWH.cumsum() + 900),
        "accept_level": (END + later, KWH * 1000),
    }
    for key, (time, value) in cases.items():
        path = written(tmp_path, csv({"meter": "a", "time": time, "value": value}))
        assert key in refused(capsys, "ingest", input=path, output=out, append=True)
    assert "read.flow" in refused(capsys, "ingest", input=path, output=out, append=True, read__flow="net")
    assert_frame_equal(store(out), before)
    assert len(ingested(path, out, append=True, accept_level=True)) == 6


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.parquet"])
def test_a_dry_run_explains_and_writes_nothing(name, tmp_path, out, capsys, monkeypatch):
    monkeypatch.setattr("gpujobs.ingestion.formats.detect.GLANCE_BYTES", 20_000)
    rows = pd.concat(
        pd.DataFrame({"POD": f"m{i}", "ora": END, "Wh": (KWH * 1000).round(), "zona": "N"}) for i in range(40)
    )
    rows.to_parquet(tmp_path / name, index=False, row_group_size=2000) if "parquet" in name else rows.to_csv(
        tmp_path / name, index=False
    )
    run("ingest", input=tmp_path / name, output=out, dry_run=True)
    said = capsys.readouterr().out
    assert re.search(r"POD +meter +by its name +read.meter", said) and re.search(r"zona +not used", said)
    assert (
        "in Wh" in said and "mark the end" in said and f"00:00 {KWH[0]:g}" in said and "A typical day" in said
    )
    assert [file.name for file in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("seed", range(60))
def test_random_traits_give_the_exact_days_or_a_refusal(seed, tmp_path, out, capsys):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    minutes = pick(15, 30, 60)
    frame = profile_frame(meters=2, days=4, minutes=minutes, seed=seed, start="2024-02-11")
    rows = long_form(frame)
    unit, scale = pick(("kWh", 1), ("Wh", 1000), ("kW", 60 / minutes), ("W", 60_000 / minutes))
    factor, place = pick(1, 1, 10), pick("header", "column", "above")
    value = pick("Verbrauch", "kogus", "value") + f" ({unit})" * (place == "header")
    ids = pick("meter", "EAN", "Zählpunkt")
    table = pd.DataFrame(
        {ids: rows.meter_id, "time": rows[pick("start", "end")], value: (rows.kwh * scale / factor).round(7)}
    )
    sun = np.maximum(0, 1 - ((rows.start.dt.hour - 12) / 5) ** 2).round(3)
    extras = {
        "unit": [unit] * (place == "column"),
        "multiplier": [factor] * (factor != 1),
        pick("status", "Kz"): pick([], ["W"]),
        "toode": pick([], [8716867000030]),
    }
    table = table.assign(**{name: own[0] for name, own in extras.items() if own})
    export = pick(None, "column", "rows")
    if export == "column":
        given = pick("export", "geri", "returned")
        table[given + f" ({unit})" * (place == "header")] = sun
    elif export == "rows":
        column, (taken, given) = (
            pick("direction", "kod", "channel"),
            pick(("Import", "Export"), ("Bezug", "Abgabe"), ("1", "2")),
        )
        table = pd.concat([table.assign(**{column: taken}), table.assign(**{column: given, value: sun})])
    table["time"] = table["time"].dt.strftime(
        pick("%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y-%m-%dT%H:%M+01:00")
    )
    table = table.sample(frac=1, random_state=seed) if pick(True, False) else table
    sep, decimal = pick((",", "."), (";", ","), ("\t", "."))
    text = f"Unit{sep}{unit}\n\n" * (place == "above") + table.to_csv(index=False, sep=sep, decimal=decimal)
    (tmp_path / "a.csv").write_text(text, encoding=pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    status = main(words("ingest", input=tmp_path / "a.csv", output=out, compute="cpu"))
    if status:  # only a name that says nothing may be refused, and the message's remedy must work
        message = capsys.readouterr().err
        assert status == 2 and export
        if export == "rows":
            assert given != "Export" and "read.exports" in message
            remedy = {"read__exports": f"'{given}'"}
            if "read.register" in message:
                remedy["read__register"] = column
        else:
            assert given == "geri" or value.startswith("kogus")
            assert "read.value" in message and value in message
            remedy = {"read__value": f"'{value}'"}
        run("ingest", input=tmp_path / "a.csv", output=out, **remedy)
    assert_frame_equal(store(out), frame, atol=2e-6)
