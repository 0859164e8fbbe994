"""Every way of stating a clock puts the evening peak at 18:00, and the store records its clock."""

import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from exports import ingested, warnings_of, written
from helpers import read_json, store

import gpujobs

BERLIN = {"read__timezone": "Europe/Berlin"}


def week(first="2024-07-01", zone="Europe/Berlin", cut_in=None):
    times = pd.date_range(first, periods=7 * 24, freq="h", tz=cut_in or zone).tz_convert(zone)
    noise = np.random.default_rng(0).uniform(1, 1.2, len(times))
    return pd.DataFrame(
        {"meter_id": "a", "time": times, "kwh": (np.where(times.hour == 18, 2, 0.2) * noise).round(3)}
    )


def peaks(days):
    return set(days.iloc[:, 2:].idxmax(axis=1))


def bare(times, zone):
    return times.dt.tz_convert(zone).dt.tz_localize(None)


@pytest.mark.parametrize("first", ["2024-01-08", "2024-07-01"])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "Atlantic/Azores", "America/Chicago"])
def test_whole_days_in_utc_are_judged_in_utc(first, zone, out):
    rows = week(first, zone, "UTC")
    assert peaks(ingested(rows.assign(time=rows.time.dt.tz_convert("UTC")), out, read__timezone=zone)) == {
        "18:00"
    }
    # They are also whole local days of end stamps where the zone is one interval ahead.
    assert ("read.stamp=end" in warnings_of(out)) == (rows.time[0].utcoffset() == pd.Timedelta("1h"))
    assert read_json(out, "manifest.json")["clock"] == zone


ROWS = week()
STATED = {
    "in the header": ROWS.assign(time=bare(ROWS.time, "Etc/GMT-1"))
    .rename(columns={"time": "time (UTC+1)"})
    .to_csv(index=False),
    "above": "Time zone,UTC\n\n" + ROWS.assign(time=bare(ROWS.time, "UTC")).to_csv(index=False),
    "in a column": ROWS.assign(time=bare(ROWS.time, "Etc/GMT+5"), offset="-05:00").to_csv(index=False),
    "on some stamps": ROWS.assign(
        time=ROWS.time.dt.tz_convert("UTC")
        .astype(str)
        .where(ROWS.index < 99, bare(ROWS.time, "Europe/Berlin").astype(str))
    ).to_csv(index=False),
}


@pytest.mark.parametrize("where", STATED)
def test_an_offset_is_obeyed_wherever_it_is_stated(where, tmp_path, out):
    assert peaks(ingested(written(tmp_path, STATED[where]), out, **BERLIN)) == {"18:00"}


def test_int96_stamps_are_utc(tmp_path, out):
    path = tmp_path / "a.parquet"
    pq.write_table(pa.Table.from_pandas(ROWS), path, use_deprecated_int96_timestamps=True, store_schema=False)
    assert peaks(ingested(path, out, **BERLIN)) == {"18:00"}
    ingested(path, out, overwrite=True, read__stamp="start")
    assert "UTC" in warnings_of(out)


def test_a_register_that_is_read_at_the_end_of_the_hour_that_its_stamp_starts(out):
    rows = pd.DataFrame(
        {"id": "a", "start": bare(ROWS.time, "Europe/Berlin"), "kWh": 500 + ROWS.kwh.cumsum()}
    )
    assert peaks(ingested(rows, out)) == {"17:00"} and "read.stamp=start" in warnings_of(out)
    ingested(rows[:96], out, overwrite=True, read__stamp="start")
    assert peaks(ingested(rows[96:], out, append=True)) == {"18:00"}


def test_a_later_delivery_in_utc_is_brought_onto_the_clock_of_the_store(out):
    ingested(ROWS, out, **BERLIN)
    later = week("2024-07-08").rename(columns={"time": "start"})
    days = ingested(later.assign(start=later.start.dt.tz_convert("UTC")), out, append=True)
    assert len(days) == 14 and peaks(days) == {"18:00"}


def test_offsets_narrow_the_clock_down_and_another_clock_is_warned_of(out):
    ingested(week("2024-01-08"), out)
    assert read_json(out, "manifest.json")["clock"] == "Etc/GMT-1"
    ingested(ROWS, out, append=True)
    assert read_json(out, "manifest.json")["clock"] == "Europe/Berlin"
    (only_warning,) = read_json(out, "quality.json")["warnings"]
    assert only_warning.startswith("No meter has readings on 168 dates")
    ingested(week("2024-07-08", "America/Chicago"), out, append=True)
    assert read_json(out, "manifest.json")["clock"] == "mixed" and "Europe/Berlin" in warnings_of(out)


LOCAL = ROWS.assign(time=bare(ROWS.time, "Europe/Berlin"))
WIDE = pd.concat([LOCAL, LOCAL.assign(meter_id="b")]).set_index(["time", "meter_id"])
TABLE = pa.Table.from_pandas(LOCAL)
ID = uuid.uuid5(uuid.NAMESPACE_OID, "a")
# Each frame, and its first meter.
FRAMES = {
    "offsets that differ": (pd.concat([ROWS, week(zone="America/Chicago").assign(meter_id="b")]), "a"),
    "London in winter": (week("2024-01-08", "Europe/London"), "a"),
    "UUIDs": (LOCAL.assign(meter_id=ID), str(ID)),
    "Arrow's UUIDs": (TABLE.set_column(0, "meter_id", pa.array([ID.bytes] * 168, pa.uuid())), str(ID)),
    "long ids as floats": (LOCAL.assign(meter_id=1200012345001.0), "1200012345001"),
    "run-end ids": (TABLE.set_column(0, "meter_id", pc.run_end_encode(TABLE["meter_id"])), "a"),
    "string views": (
        TABLE.set_column(0, "meter_id", pa.array(["a"] * 168, pa.string_view()).dictionary_encode()),
        "a",
    ),
    "a date and a timedelta": (
        LOCAL.assign(
            date=LOCAL.time.dt.normalize(), time=LOCAL.time - LOCAL.time.dt.normalize(), extra=[{}] * 168
        ),
        "a",
    ),
    "intervals": (
        LOCAL.drop(columns="time").set_axis(pd.interval_range(LOCAL.time[0], periods=168, freq="h")),
        "a",
    ),
    "integer keys": (pd.concat({7: LOCAL.set_index("time").kwh, 8: LOCAL.set_index("time").kwh}), "7"),
    "a unit in the upper level": ((WIDE.rename(columns={"kwh": "Wh"}) * 1000).unstack(), "a"),
    "a unit in the lower level": (
        (WIDE.rename(columns={"kwh": "Wh"}) * 1000).unstack().swaplevel(axis=1),
        "a",
    ),
    "two quantities": (WIDE.assign(temperature=np.arange(336) % 17).unstack(), "a"),
    "a unit above the slots": (
        LOCAL.assign(date=LOCAL.time.dt.date, hour=LOCAL.time.dt.hour, Wh=LOCAL.kwh * 1000).pivot(
            index=["meter_id", "date"], columns="hour", values=["Wh"]
        ),
        "a",
    ),
}


@pytest.mark.parametrize("name", FRAMES)
def test_a_sound_frame_is_read(name, out):
    frame, meter = FRAMES[name]
    gpujobs.ingest(frame, output=out, compute="cpu")
    days = store(out)
    assert peaks(days) == {"18:00"} and days.meter_id[0] == meter
    assert days[days.meter_id == meter].iloc[:, 2:].to_numpy().sum() == pytest.approx(
        ROWS.kwh.sum(), rel=1e-5
    )
