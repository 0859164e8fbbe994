"""The days that are made are checked against their files, and samples of power become intervals."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from exports import ingested, plain_rows, warnings_of
from helpers import profile_frame, read_json, slots
from pandas.testing import assert_frame_equal

from gpujobs.ingestion.readings.samples import mean_powers

FRAME = profile_frame(meters=3, days=4, minutes=30, start="2023-03-24")
ROWS = plain_rows(FRAME)


@pytest.mark.parametrize("is_local", [True, False])
def test_readings_in_the_skipped_hour_show_that_stamps_are_not_local(is_local, out):
    skipped = ROWS.time.dt.floor("h") == "2023-03-26 01:00"
    ingested(ROWS[~(skipped & is_local)], out, read__timezone="Europe/London")
    assert ("read.utc=true" in warnings_of(out)) != is_local


def test_a_blank_day_is_counted(out):
    blank = (ROWS.meter_id == ROWS.meter_id[0]) & (ROWS.time.dt.day == 25)
    assert len(ingested(ROWS.assign(kwh=ROWS.kwh.mask(blank)), out)) == 11
    assert read_json(out, "quality.json")["days_dropped"] == 1


def test_days_that_only_a_part_covers_are_warned_of(out):
    rows = ROWS.assign(register="peak")
    ingested(pd.concat([rows, rows[rows.time.dt.day > 25].assign(register="total")]), out)
    assert "6 days are left out" in warnings_of(out)


def test_one_hourly_day_is_warned_of(out):
    odd = (ROWS.meter_id == ROWS.meter_id[0]) & (ROWS.time.dt.day == 25) & (ROWS.time.dt.minute == 30)
    ingested(ROWS[~odd], out)
    assert "interval=30" in warnings_of(out)


def test_a_row_of_totals_is_no_day(out):
    total = FRAME[slots(30)].sum().to_frame().T.assign(meter_id="Total")
    assert_frame_equal(ingested(pd.concat([FRAME, total]), out), FRAME)


def test_the_warning_of_a_missing_unit_gives_the_day_and_the_alternative(out):
    ingested(ROWS.assign(value=250).drop(columns="kwh"), out)
    assert "12,000 kWh. With read.unit=Wh, it would be 12 kWh" in warnings_of(out)


def test_a_parquet_part_without_rows_is_passed_over(tmp_path, out):
    (folder := tmp_path / "parts").mkdir()
    table = pa.Table.from_pandas(ROWS, preserve_index=False)
    pq.write_table(table[:0], folder / "part-0.parquet")
    pq.write_table(table, folder / "part-1.parquet")
    assert_frame_equal(ingested(folder, out), FRAME)


def test_gaps_are_filled_from_days_of_the_stated_weekend(out):
    times = pd.date_range("2024-01-01", periods=24 * 26, freq="h")  # to a Friday
    at_noon = (times.hour >= 10) & (times.hour < 15)
    kwh = 1.0 + 2 * (at_noon & np.isin(times.weekday, (4, 5)))
    kwh[-24:] = np.where(at_noon[-24:], np.nan, 1)
    rows = pd.DataFrame({"meter": "a", "time": times, "kWh": kwh})
    usual = ingested(rows, out)["12:00"].iloc[-1]
    ingested(rows[:-24], out, "weekend=[Fri,Sat]", overwrite=True)
    remembered = ingested(rows[-24:], out, append=True)["12:00"].iloc[-1]
    assert remembered > usual + 0.3  # all the Fridays and Saturdays are among the similar days


@pytest.mark.parametrize("seed", range(5))
def test_mean_powers_equal_a_mean_over_every_second(seed):
    rng = np.random.default_rng(seed)
    seconds = np.append(0, rng.integers(1, 20, 400).cumsum())
    power = rng.uniform(0, 3000, len(seconds))
    order = rng.permutation(len(seconds))
    _, starts, means = mean_powers(np.zeros(len(seconds), int), seconds[order], power[order], 5)
    each_second = np.repeat(power[:-1], np.diff(seconds))
    whole = len(each_second) // 300
    assert starts[:whole].tolist() == list(range(0, whole * 300, 300))
    np.testing.assert_allclose(means[:whole], each_second[: whole * 300].reshape(whole, 300).mean(axis=1))


def test_an_outage_of_a_logger_is_a_gap():
    seconds = np.concatenate([np.arange(0, 300, 10), np.arange(3600, 3900, 10)])
    _, starts, _ = mean_powers(np.zeros(60, int), seconds, np.ones(60), 5)
    assert starts.tolist() == [0, 3600]
