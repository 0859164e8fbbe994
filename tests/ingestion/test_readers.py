"""A store written in any layout reads back equal."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
from exports import HEADER, hours, long_form, written
from helpers import profile_frame, read_json, refused, run, slots, store
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal


def wide(frame, names):
    return pd.DataFrame(
        {
            "Customer": frame.meter_id,
            "Day": frame.date.dt.strftime("%d/%m/%Y"),
            **dict(zip(names, frame.iloc[:, 2:].T.to_numpy(), strict=True)),
        }
    )


def clock(stamps):
    return stamps.dt.strftime("%H:%M")


# From a profile table f, its long form r and its readings an hour n, to a table as exported.
LAYOUTS = {
    "plain": lambda f, r, n: r[["meter_id", "start", "kwh"]],
    "shuffled, month first, 12 hours": lambda f, r, n: pd.DataFrame(
        {
            "Usage (Wh)": r.kwh * 1000,
            "Read Time": r.start.dt.strftime("%m/%d/%Y %I:%M %p"),
            "Meter No": "'" + r.meter_id,
            "Cost": 0.5,
        }
    ).sample(frac=1, random_state=0),
    "German power, end stamps": lambda f, r, n: pd.DataFrame(
        {
            "Zählpunkt": r.meter_id,
            "Zeitstempel": r.end.dt.strftime("%d.%m.%Y %H:%M"),
            "Wirkleistung [kW]": r.kwh * n,
            "Blindleistung [kvar]": 7,
        }
    ),
    "French date and time to 24:00": lambda f, r, n: pd.DataFrame(
        {
            "PRM": '="' + r.meter_id + '"',
            "Date": r.date.dt.strftime("%d/%m/%Y"),
            "Heure": clock(r.end).replace("00:00", "24:00"),
            "Puissance (W)": r.kwh * n * 1000,
        }
    ),
    "midnight under the same date": lambda f, r, n: pd.DataFrame(
        {"meter": r.meter_id, "date": r.date, "time": clock(r.end), "MWh": r.kwh / 1000}
    ),
    "start and end": lambda f, r, n: pd.DataFrame(
        {"to": r.end, "from": r.start, "site": r.meter_id, "value": r.kwh, "unit": "kWh"}
    ),
    "a range of times": lambda f, r, n: pd.DataFrame(
        {
            "EAN": r.meter_id,
            "Datum": r.date.dt.strftime("%d-%b-%y"),
            "Tijd": clock(r.start) + " - " + clock(r.end),
            "Verbruik (k Wh)": r.kwh,
        }
    ),
    "Spanish periods": lambda f, r, n: pd.DataFrame(
        {
            "CUPS": r.meter_id,
            "Fecha": r.date.dt.strftime("%Y%m%d"),
            "Periodo": r.groupby(["meter_id", "date"]).cumcount() + 1.0,
            "Consumo_kWh": r.kwh,
        }
    ),
    "offsets": lambda f, r, n: pd.DataFrame(
        {
            "id": r.meter_id,
            "ts": r.start.dt.strftime("%Y-%m-%dT%H:%M:%S-05:00"),
            "import_kwh": r.kwh,
            "export_kwh": 3,
        }
    ),
    "registers": lambda f, r, n: pd.concat(
        pd.DataFrame({"NMI": r.meter_id, "Register": name, "Timestamp": r.start, "Value": r.kwh * share})
        for name, share in (("E1", 0.75), ("E2", 0.25), ("B1", 2), ("Q1", 3))
    ),
    "tariff columns and their total": lambda f, r, n: pd.DataFrame(
        {
            "meter": r.meter_id,
            "time": r.start,
            "HT kWh": r.kwh * (r.start.dt.hour > 6),
            "NT kWh": r.kwh * (r.start.dt.hour <= 6),
            "Total kWh": r.kwh,
        }
    ),
    "cumulative": lambda f, r, n: pd.concat(
        [
            pd.DataFrame(
                {"meter": r.meter_id, "time": r.end, "reading": 5000 + r.groupby("meter_id").kwh.cumsum()}
            ),
            pd.DataFrame({"meter": f.meter_id.unique(), "time": r.start.min(), "reading": 5000}),
        ]
    ),
    "a column a meter": lambda f, r, n: r.pivot(
        index="start", columns="meter_id", values="kwh"
    ).reset_index(),
    "slots by end": lambda f, r, n: wide(f, [*(s.removeprefix("0") for s in f.columns[3:]), "0:00"]),
    "slots by end, backwards": lambda f, r, n: wide(f, [*f.columns[3:], "00:00"]).iloc[:, ::-1],
    "slots as ranges": lambda f, r, n: wide(
        f, [f"{a} - {b}" for a, b in zip(f.columns[2:], [*f.columns[3:], "24:00"], strict=True)]
    ),
    "slots from hh_0": lambda f, r, n: wide(f, [f"hh_{i}" for i in range(24 * n)]),
    "slots from 1, with a total": lambda f, r, n: wide(f, range(1, 24 * n + 1)).assign(Total=99),
}


def save(table, folder, way):
    path = folder / "export.csv"
    if way == "xlsx":
        table.to_excel(path := folder / "export.xlsx", index=False, startrow=2)
    elif way == "parquet":
        table.rename(columns=str).to_parquet(path := folder / "export.parquet", index=False)
    elif way == "continental":
        text = "Lastgang Export\r\nKunde;Müller\r\n\r\n" + table.to_csv(
            sep=";", decimal=",", index=False, lineterminator="\r\n"
        )
        path.write_bytes(text.encode("cp1252"))
    elif way == "utf-16 tabs":
        path.write_text(table.to_csv(sep="\t", index=False) + "\n\n", encoding="utf-16")
    elif way == "zip of gz":
        with zipfile.ZipFile(path := folder / "export.zip", "w") as archive:
            archive.writestr("data/a.csv.gz", gzip.compress(table.to_csv(index=False).encode("utf-8-sig")))
            archive.writestr("README.txt", "no readings here")
    else:
        table.to_csv(path, index=False)
    return path


WAYS = ["csv", "continental", "utf-16 tabs", "zip of gz", "xlsx", "parquet"]


@pytest.mark.parametrize("turn", range(3))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_reads_back_equal(layout, turn, tmp_path, out):
    seed = list(LAYOUTS).index(layout) + 2 * turn
    minutes = (60, 30, 15)[turn]
    frame = profile_frame(meters=2, days=4, minutes=minutes, seed=seed, start="2024-02-11")
    path = save(LAYOUTS[layout](frame, long_form(frame), 60 // minutes), tmp_path, WAYS[seed % len(WAYS)])
    assert_frame_equal(store(run("ingest", input=path, output=out)), frame, atol=1e-6)
    quality = read_json(out, "quality.json")
    assert (
        quality["days_filled"] == 0
        and quality["used"] + sum(quality["dropped"].values()) == quality["readings"]
    )


@pytest.mark.parametrize("header", [True, False])
def test_a_file_a_meter_and_partitions(header, tmp_path, out):
    frame = profile_frame(meters=3, days=3)
    (tmp_path / "in").mkdir()
    for meter, rows in long_form(frame).groupby("meter_id"):
        rows[["start", "kwh"]].to_csv(tmp_path / f"in/{meter}.csv", index=False, header=header)
    assert_frame_equal(
        store(run("ingest", input=tmp_path / ("in" if header else "in/*.csv"), output=out)), frame
    )
    long_form(frame)[["meter_id", "start", "kwh"]].to_parquet(tmp_path / "hive", partition_cols=["meter_id"])
    assert_frame_equal(store(run("ingest", input=tmp_path / "hive", output=tmp_path / "again")), frame)


@pytest.mark.parametrize(
    ("text", "cause", "remedy"),
    [
        (HEADER + hours("01/02/2024"), "day or the month first", "read.date_order=mdy"),
        (HEADER + hours("2024-01-02", form="{date}T{hour:02}:00Z"), "times in UTC", "read.timezone=UTC"),
        (HEADER + hours("2024-01-02", value='"1,000"'), "thousands mark", "read.decimal=comma"),
        ("meter,time,power\n" + hours("2024-01-02"), "no stated unit", "read.unit=kW"),
        ("meter,time,a,b\n" + hours("2024-01-02", value="1,2"), "may be a, b", "read.value=a"),
        (
            "time,kwh,lot\n"
            + "".join(f"2024-01-02 {h}:00,{v},{lot}\n" for v, lot in ((1, "a"), (0, "b")) for h in range(24)),
            "tells them apart",
            "read.register=lot",
        ),
    ],
)
def test_an_ambiguous_file_names_the_key_that_settles_it(text, cause, remedy, tmp_path, out, capsys):
    message = refused(capsys, "ingest", input=written(tmp_path, text), output=out)
    assert cause in message and remedy.split("=")[0] in message and "a.csv" in message
    found = store(run("ingest", remedy, input=tmp_path / "a.csv", output=out))
    assert str(found.date[0].date()) == "2024-01-02" and (found[slots(60)] == 1).all().all()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("m,2024-01-03 00:00,lots", "line 26: kwh holds 'lots'"),
        ("m,2024-01-03 00:00,inf", "line 26: kwh holds 'inf'"),
        ("m,2024-02-30 00:00,1", "line 26: '2024-02-30 00:00' is not a date"),
        ("m,2024-01-03 00:00,1,5", "line 26 has 4 cells"),
        ("1.23457E+12,2024-01-03 00:00,1", "rounded the id"),
    ],
)
def test_a_bad_row_is_named(row, cause, tmp_path, out, capsys):
    assert cause in refused(
        capsys, "ingest", input=written(tmp_path, HEADER + hours("2024-01-02") + row + "\n"), output=out
    )


def test_one_late_date_settles_the_order_of_every_file(tmp_path, out):
    written(tmp_path, HEADER + hours("03/04/2024"), "a.csv")
    written(tmp_path, HEADER + hours("04/25/2024"), "b.csv")
    assert store(run("ingest", input=tmp_path / "*.csv", output=out)).date.astype(str).tolist() == [
        "2024-03-04",
        "2024-04-25",
    ]


@pytest.mark.parametrize(
    "form", ["naive", "naive ends", "offsets", "offset ends", "utc", "periods", "cumulative"]
)
@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_days_of_23_and_25_hours(form, day, tmp_path, out):
    midnight = pd.Timestamp(day)
    starts = pd.date_range(
        midnight - pd.Timedelta(days=1),
        midnight + pd.Timedelta(days=2),
        freq="30min",
        tz="Europe/London",
        inclusive="left",
    )
    kwh, ends = np.random.default_rng(0).integers(1, 99, len(starts)) / 10, starts + pd.Timedelta("30min")
    when = {
        "naive": {"time": starts.tz_localize(None)},
        "naive ends": {"time": ends.tz_localize(None)},
        "offsets": {"time": starts},
        "offset ends": {"interval end": ends},
        "utc": {"time": starts.tz_convert("UTC")},
        "periods": {
            "date": starts.date,
            "period": pd.Series(starts.date).groupby(starts.date).cumcount() + 1,
        },
        "cumulative": {"time": starts.append(ends[-1:]).tz_localize(None)},
    }[form]
    pd.DataFrame(when | {"kwh": np.append(0, kwh).cumsum() + 9000 if form == "cumulative" else kwh}).to_csv(
        tmp_path / "m.csv", index=False
    )
    found = store(
        run(
            "ingest", *["read.timezone=Europe/London"] * (form == "utc"), input=tmp_path / "m.csv", output=out
        )
    )
    expected = pd.Series(kwh).groupby(starts.tz_localize(None)).mean().asfreq("30min").interpolate()
    assert_allclose(found[slots(30)].to_numpy().ravel(), expected, rtol=1e-5)
    assert read_json(out, "quality.json")["slots_interpolated"] == 2 * (day == "2024-03-31")


def test_a_file_by_time_with_many_meters_and_attributes_that_sound_like_flows(tmp_path, out):
    frame = profile_frame(meters=450, days=1)
    rows = long_form(frame).sort_values("start", kind="stable")
    table = pd.DataFrame(
        {
            "id": rows.meter_id,
            "date": rows.date,
            "period": rows.start.dt.hour + 1,
            "kwh": rows.kwh,
            "heating type": np.resize(["gas", "solar"], len(rows)),
            "street": "Water Lane",
        }
    )
    assert_frame_equal(store(run("ingest", input=save(table, tmp_path, "csv"), output=out)), frame)


def test_bare_stamps_in_utc(tmp_path, out):
    text = (
        HEADER + "m,2024-01-01 23:00,7\n" + "".join(f"m,2024-01-02 {hour}:00,{hour}\n" for hour in range(23))
    )
    found = store(
        run(
            "ingest",
            input=written(tmp_path, text),
            output=out,
            read__utc=True,
            read__timezone="Europe/Madrid",
        )
    )
    assert found.loc[0, ["00:00", "05:00"]].tolist() == [7, 4]


def test_flows(tmp_path):
    text = (
        "meter,time,kwh,direction\n"
        + hours("2024-01-02", value="3,Import")
        + hours("2024-01-02", value="1,Export")
        + hours("2024-01-02", value="9,Reactive import")
    )
    for flow, value in (("import", 3), ("export", 1), ("net", 2)):
        assert store(run("ingest", input=written(tmp_path, text), output=tmp_path / flow, read__flow=flow))[
            "05:00"
        ].tolist() == [value]


def test_a_register_that_resets_or_skips_a_reading(tmp_path, out):
    level = np.arange(49) * 2.0 + 90_000
    level[30:] -= 90_057
    rows = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=49, freq="h"), "index": level}).drop(10)
    rows.to_csv(tmp_path / "m.csv", index=False)
    assert (store(run("ingest", input=tmp_path / "m.csv", output=out))[slots(60)] == 2).all().all()
    assert read_json(out, "quality.json")["dropped"] == {"first_register_reading": 1, "register_reset": 1}


def test_meters_of_different_intervals_conserve_energy(tmp_path, out):
    parts = [
        profile_frame(1, 3, 15),
        profile_frame(1, 3, 60).assign(meter_id="hourly"),
        profile_frame(1, 2, 30, start="2024-01-04"),
    ]
    pd.concat(map(long_form, parts))[["meter_id", "start", "kwh"]].to_csv(tmp_path / "a.csv", index=False)
    energy = np.concatenate([parts[i].iloc[:, 2:].sum(axis=1) for i in (0, 2, 1)])
    for name, keys, minutes in (("coarse", {}, 60), ("fine", {"interval": 30}, 30)):
        assert_allclose(
            store(run("ingest", input=tmp_path / "a.csv", output=tmp_path / name, **keys))[
                slots(minutes)
            ].sum(axis=1),
            energy,
            rtol=1e-5,
        )
