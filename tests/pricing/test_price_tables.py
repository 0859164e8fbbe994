"""Every sum of money equals a plain pandas calculation, whatever the prices' clock, step, unit and form."""

import re

import numpy as np
import pandas as pd
import pytest
from exports import written
from helpers import read_json, refused, run
from numpy.testing import assert_allclose

import gpujobs
from gpujobs.errors import InputError
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.pricing.money import currency_in
from gpujobs.pricing.price_tables import PriceReader, TableKeys

QUICK = {"level": "customer", "audit": False, "k": 2, "compute": "cpu"}
ZONES = ("Europe/Berlin", "Europe/Tallinn", "Europe/London", "Australia/Sydney", "America/New_York")


def homes(times, count=4, seed=0):
    """Homes that peak at 18:00, and at 3:00 every second one."""
    noise = np.random.default_rng(seed).uniform(1, 1.5, (len(times), count))
    peaks = np.where(np.arange(count) % 2, 3, 18)
    kwh = np.where(times.hour.to_numpy()[:, None] == peaks, 2, 0.2) * noise
    return pd.DataFrame(kwh.round(3), times, [f"home {i:02}" for i in range(count)]).rename_axis("start")


def priced(folder, use, prices, *extra, **keys):
    """The bills under prices that are a frame or a text."""
    use.to_csv(folder / "use.csv")
    text = prices if isinstance(prices, str) else prices.to_csv()
    files = {
        "input": folder / "use.csv",
        "prices": written(folder, text, "prices.csv"),
        "output": folder / "out",
    }
    run("price", *extra, **files, **QUICK | keys, read__unit="kWh", overwrite=True)
    return (
        pd.read_parquet(folder / "out/bills.parquet")
        .astype({"meter_id": str})
        .set_index("meter_id")
        .sort_index()
    )


def warnings(folder):
    return " ".join(read_json(folder / "out")["warnings"])


def local_days(first, days, zone, step="h"):
    return pd.date_range(
        first, pd.Timestamp(first) + pd.Timedelta(days=days), freq=step, tz=zone, inclusive="left"
    )


@pytest.mark.parametrize("seed", range(60))
def test_random_tables_of_prices_give_the_true_cost_of_every_slot(seed, tmp_path):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    zone = pick(*ZONES)
    first = pick("2025-01-13", "2025-06-09", "2025-03-27")
    quarters = local_days(first, 8, "UTC", "15min")
    hourly_until = pick(0, 96 * 3 + 28, len(quarters))
    kept = (quarters.minute == 0) | (np.arange(len(quarters)) >= hourly_until)
    truth = pd.Series(rng.uniform(-20, 300, len(quarters)).round(2), quarters).where(kept).ffill()
    starts = quarters[kept]
    ends = starts[1:].append(quarters[-1:] + pd.Timedelta("15min"))
    market = pick("UTC", "Europe/Berlin", "Etc/GMT-10")
    stated = pick("offsets", "key", "above")
    stamp = pick("start", "end", "both")
    if stated != "offsets" and market == "Europe/Berlin" and first == "2025-03-27":
        stamp = "start"  # bare ends have no one spelling at a clock change

    def spelled(times):
        times = times.tz_convert(market)
        return times if stated == "offsets" else times.tz_localize(None)

    columns = {"start": spelled(starts)} if stamp != "end" else {}
    columns |= {"end": spelled(ends)} if stamp != "start" else {}
    columns[pick("price", "EUR/MWh", "hind (€/MWhe)")] = truth[kept].to_numpy()
    table = pd.DataFrame(columns)[:: pick(1, -1)]
    text = f"Time zone,{market}\n\n" * (stated == "above") + table.to_csv(index=False)
    reader = PriceReader(ReadSettings(), zone, follows_changes=True)
    curves = reader.curves(
        str(written(tmp_path, text)),
        "prices",
        "price",
        TableKeys(timezone=market if stated == "key" else None),
    )
    curves = curves.at_interval(15)
    local = quarters.tz_convert(zone).tz_localize(None)[96:-96]
    rows = np.searchsorted(curves.dates, local.to_numpy("M8[D]").astype(int))
    expected = truth[96:-96].groupby(local).transform("mean")
    assert_allclose(curves.values[rows, local.hour * 4 + local.minute // 15], expected)
    assert not reader.notices and currency_in([curves.unit]).scale == (1 if "price" in columns else 0.001)


@pytest.mark.parametrize("first", ["2025-03-28", "2025-10-24"])
def test_days_of_23_and_25_hours_in_another_zone(first, tmp_path):
    times = local_days(first, 5, "Europe/Tallinn")
    use = homes(times)
    prices = pd.Series(np.where(times.hour == 18, 300.0, 60.0), times, name="price").rename_axis("start")
    bills = priced(tmp_path, use, prices.tz_convert("Europe/Berlin"))
    assert_allclose(bills.real_time_bill, use.mul(prices, axis=0).sum(), rtol=1e-6)
    assert_allclose(bills.energy, use.sum(), rtol=1e-6)


def test_a_23_hour_day_on_a_clock_that_nothing_states(tmp_path):
    times = local_days("2025-03-28", 5, "Europe/Berlin").tz_localize(None)
    use = homes(times)
    prices = pd.Series(60.0 + times.hour, times, name="price")
    assert_allclose(priced(tmp_path, use, prices).real_time_bill, use.mul(prices, axis=0).sum(), rtol=1e-6)


def test_a_market_that_keeps_standard_time_and_the_key_for_utc(tmp_path):
    times = local_days("2025-03-27", 8, "Europe/Berlin")
    use = homes(times)[24:-24]
    prices = pd.Series(np.where(times.hour == 18, 300.0, 60.0), times, name="price").rename_axis("start")
    expected = use.mul(prices, axis=0).sum()
    standard = prices.tz_convert("Etc/GMT-1").tz_localize(None)
    assert_allclose(priced(tmp_path, use, standard).real_time_bill, expected, rtol=1e-6)
    assert "standard time all year" in warnings(tmp_path)
    bills = priced(
        tmp_path,
        use.tz_convert(None),
        prices.tz_convert(None),
        read__utc=True,
        read__timezone="Europe/Berlin",
    )
    assert_allclose(bills.real_time_bill, expected, rtol=1e-6)


TIMES = local_days("2025-05-26", 14, None, "30min")
USE = homes(TIMES, 24)
MINUTE = TIMES.hour * 60 + TIMES.minute
WORKDAY = TIMES.day_of_week < 5
NIGHT = (MINUTE >= 23 * 60 + 30) | (MINUTE < 5 * 60 + 30)
EVENING = (TIMES.hour >= 16) & (TIMES.hour < 19)
BANDS = {
    "over midnight": ("start,end,price\n23:30,05:30,7\n05:30,23:30,27\n", np.where(NIGHT, 7, 27)),
    "inclusive ends": (
        "name,from,to,p/kWh\nnight,23:30,05:29,7\nday,05:30,23:29,27\n",
        np.where(NIGHT, 7, 27),
    ),
    "a range in one cell": ("time,price\n23:30-05:30,7\n05:30 - 23:30,27\n", np.where(NIGHT, 7, 27)),
    "a peak within a base": (
        "start,end,price,days\n0,24,20,\n16,19,45,Mon-Fri\n",
        np.where(EVENING & WORKDAY, 45, 20),
    ),
    "months and days": (
        "Monate;Tage;von;bis;Preis\nOkt-Mai;alle;00:00;24:00;10,5\n"
        'Jun-Sep;Mo-Fr;0:00;0:00;30\n6-9;"Sa, So";0:00;24:00;20\n',
        np.where(TIMES.month == 5, 10.5, np.where(WORKDAY, 30, 20)),
    ),
    "twelve hours": (
        "start,end,days,rate\n4 PM,7 PM,weekdays,9\n7 PM,4 PM,weekdays,2\n12 AM,12 AM,weekends,1\n",
        np.where(WORKDAY, np.where(EVENING, 9, 2), 1),
    ),
    "from date to date": (
        "valid_from,valid_to,price\n2025-01-01,2025-05-31,11\n2025-06-01,2025-09-30,13\n",
        np.where(TIMES.month == 5, 11, 13),
    ),
    "from time to time": (
        "start,end,price\n2025-05-26 00:00,2025-05-28 05:30,5\n2025-05-28 05:30,2025-06-09 00:00,8\n",
        np.where(TIMES < "2025-05-28 05:30", 5, 8),
    ),
    "months of a year": ("month,price\n2025-05,11\n2025-06,13\n", np.where(TIMES.month == 5, 11, 13)),
    "twelve months": (
        "month,price\n" + "".join(f"{month},{month + 20}\n" for month in range(1, 13)),
        TIMES.month + 20,
    ),
    "kinds of day": ("days,price\nMon-Fri,40\nSat-Sun,15\n", np.where(WORKDAY, 40, 15)),
    "an open end": (
        "valid_from,valid_to,price\n2025-01-01,2025-06-01,11\n2025-06-01,,13\n",
        np.where(TIMES.month == 5, 11, 13),
    ),
    "versions with other bands": (
        "start,end,price,valid_from\n0,24,10,2025-01-01\n15,20,30,2025-01-01\n"
        "0,24,12,2025-05-01\n16,19,35,2025-05-01\n0,24,14,2025-06-01\n",
        np.where(TIMES.month == 6, 14, np.where(EVENING, 35, 12)),
    ),
    "a band that outlasts its base": (
        "start,end,price,valid_from,valid_to\n0,24,10,2025-01-01,2025-05-31\n16,19,30,2025-01-01,\n"
        "0,24,12,2025-06-01,\n",
        np.where(EVENING, 30, np.where(TIMES.month == 5, 10, 12)),
    ),
    "a minute after the last end": (
        "start,end,price\n00:00,07:00,10\n07:01,23:59,30\n",
        np.where(TIMES.hour < 7, 10, 30),
    ),
    "a season by date": (
        "start,end,season,price\n0,24,,20\n16,19,15 Oct - 3 Jun,45\n",
        np.where(EVENING & (TIMES < "2025-06-04"), 45, 20),
    ),
    "a season in four columns": (
        "start,end,from_month,from_day,to_month,to_day,price\n0,24,1,1,12,31,20\n16,19,10,15,6,3,45\n",
        np.where(EVENING & (TIMES < "2025-06-04"), 45, 20),
    ),
    "ranges in words": (
        "period,time,days,price\nPeak,4pm to 7pm,Weekdays,45\nOff-peak,All other times,,20\n",
        np.where(EVENING & WORKDAY, 45, 20),
    ),
    "a column for each kind of day": (
        "hour,weekday (p/kWh),weekend (p/kWh)\n" + "".join(f"{h},{h + 30},{h}\n" for h in range(24)),
        TIMES.hour + 30 * WORKDAY,
    ),
    "bands with a column for each season": (
        "start,end,Oct-May,Jun-Sep\n16:00,19:00,40,30\n19:00,16:00,20,10\n",
        10 + 20 * EVENING + 10 * (TIMES.month == 5),
    ),
    "a column for each hour": (
        f"month,{','.join(f'H{h}' for h in range(1, 25))}\n"
        + "".join(f"{m},{','.join(str(m * h) for h in range(24))}\n" for m in range(1, 13)),
        TIMES.month * TIMES.hour,
    ),
    "a row for each weekday and hour": (
        "day,hour,price\n"
        + "".join(f"{d},{h},{d * 30 + h}\n" for h in range(23, -1, -1) for d in range(1, 8)),
        (TIMES.day_of_week + 1) * 30 + TIMES.hour,
    ),
    "one price": ("price\n21\n", np.full(len(TIMES), 21)),
}


@pytest.mark.parametrize("name", BANDS)
def test_bands(name, tmp_path):
    text, prices = BANDS[name]
    assert_allclose(priced(tmp_path, USE, text).real_time_bill, USE.mul(prices, axis=0).sum(), rtol=1e-6)


def test_bands_on_another_clock_and_in_a_saved_tariff(tmp_path):
    bills = priced(
        tmp_path, USE.tz_localize("Europe/London"), BANDS["over midnight"][0], tables__timezone="UTC"
    )
    assert_allclose(
        bills.real_time_bill, USE.mul(np.where(np.roll(NIGHT, 2), 7, 27), axis=0).sum(), rtol=1e-6
    )
    text, prices = BANDS["a peak within a base"]
    priced(tmp_path, USE, text)
    USE.shift(freq="28D").to_csv(tmp_path / "later.csv")
    run("price", input=tmp_path / "later.csv", model=tmp_path / "out", output=tmp_path / "later", audit=False)
    later = read_json(tmp_path / "later")["revenue"]["real_time"]
    assert later == pytest.approx(USE.mul(prices, axis=0).sum().sum(), rel=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("start,end,price\n0:00,7:00,1\n8:00,24:00,2\n", "no price for 07:00"),
        ("start,end,price\n0:00,9:00,1\n8:00,24:00,2\n", "rows 1 and 2 both price 08:00"),
        ("start,end,days,price\n0:00,24:00,Mon-Sat,1\n", "on a Sunday"),
        ("start,end,days,price\n0:00,24:00,0-6,1\n", "Monday is 1"),
        ("start,end,days,price\n0:00,24:00,all,1\n0:00,24:00,holidays,2\n", "'holidays' in data row 2"),
        ("time,price\n2025-06-01 00:00,1\n2025-06-01 01:00,about 2\n2025-06-01 02:00,1\n", "line 3"),
        ("tier,up_to_kwh,price\n1,500,10\n2,9999,20\n", "the job bills"),
        ("quarter,price\n1,10\n2,20\n3,30\n4,40\n", "its column quarter"),
        ("kind,price\npeak,30\noff-peak,10\n", "its column kind"),
        ("time,days,price\n4-7pm,Mon-Fri,45\n,,20\n", "one range of times"),
        ('time,days,price\n"7:00-9:00, 16:00-19:00",Mon-Fri,45\n,,20\n', "one range of times"),
        ("day,hour,price\n" + "".join(f"Mon-Sun,{h},1\nSun,{h},2\n" for h in range(23)), "one whole day"),
        ("date,weekday,weekend\n2025-06-01,1,2\n2025-06-02,1,2\n", "one row for each time"),
        ("price (EUR/GJ)\n3\n", "tables.unit"),
        ("price (p/therm)\n3\n", "tables.unit"),
        ("price (EUR/kW)\n3\n", "tables.unit"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused(text, cause, tmp_path, out, capsys):
    USE.to_csv(tmp_path / "use.csv")
    assert cause in refused(
        capsys, "price", input=tmp_path / "use.csv", prices=written(tmp_path, text), output=out
    )


@pytest.mark.parametrize(
    ("column", "cell", "code"),
    [
        ("standing charge (p/day)", 60, "charge_not_used"),
        ("demand charge (p/kW)", 900, "charge_not_used"),
        ("feed-in (p/kWh)", 5, "charge_not_used"),
        ("grid fee (p/kWh)", 8, "price_column_not_used"),
        ("adj", 3, "price_column_not_used"),
        ("name", "standard", None),
    ],
)
def test_a_further_column_gets_a_role_or_a_warning(column, cell, code, tmp_path):
    path = written(tmp_path, f"start,end,price (p/kWh),{column}\n00:00,24:00,30,{cell}\n")
    reader = PriceReader(ReadSettings())
    assert set(reader.curves(str(path), "prices", "price", TableKeys()).values.flat) == {30}
    assert [notice.code for notice in reader.notices] == [code] * bool(code)
    assert all(column in notice.text and "bills" in notice.text for notice in reader.notices)
    assert f"{column} ({'not used' if code else 'label'})" in reader.notes[0]


def test_a_tariff_file_gives_its_energy_prices_on_the_dates_that_both_have(tmp_path):
    text = "currency: GBP\nstanding: {per_day: 0.5}\nenergy: [{price: 0.25, from: 2025-06-01}]\n"
    bills = priced(tmp_path, USE, "p/kWh\n30\n", against=written(tmp_path, text, "old.yaml"))
    assert_allclose(bills.change, 5 * USE["2025-06-01":].sum(), rtol=1e-5)
    assert "For its standing, use the job bills" in warnings(tmp_path)
    findings = (tmp_path / "out/report.html").read_text("utf-8").split("<h2")[1]
    assert "lower for 0 and higher for 24" in findings and "flat rate" not in findings


def test_bands_that_change_within_a_reading(tmp_path):
    priced(tmp_path, USE, BANDS["over midnight"][0], interval=60)
    assert "60 minutes long" in warnings(tmp_path)
    with pytest.raises(InputError, match="daily totals"):
        gpujobs.price(USE, prices=tmp_path / "prices.csv", interval=1440)


@pytest.mark.parametrize("level", ["customer", "day"])
def test_two_tariffs_in_two_units(level, tmp_path):
    spot = pd.Series(np.where(EVENING, 400.0, 150.0), TIMES, name="GBP/MWh")[:-48]
    against = written(tmp_path, spot.to_csv(), "spot.csv")
    text, prices = BANDS["inclusive ends"]
    bills = priced(tmp_path, USE, text, against=against, level=level)
    ours = USE.mul(prices, axis=0)[:-48].sum()
    theirs = USE.mul(spot / 10, axis=0).sum()
    assert_allclose(
        bills[["real_time_bill", "bill_against", "change"]].T, [ours, theirs, ours - theirs], rtol=1e-5
    )
    assert bills.segment.str.contains("peak at 03").tolist() == [False, True] * 12
    changes = pd.read_csv(tmp_path / "out/changes.csv").set_index("segment")
    assert_allclose(changes.change, (ours - theirs).groupby(bills.segment).sum(), rtol=1e-5)
    assert changes.pay_less.sum() == (ours < theirs).sum() > 0
    assert f"{theirs.sum() / 100:,.0f} GBP" in (tmp_path / "out/report.html").read_text("utf-8")


def test_the_users_own_segments_and_two_currencies(tmp_path, capsys):
    kinds = pd.DataFrame({"meter_id": USE.columns[1:], "segment": ["flat", "<b>house"] * 11 + ["flat"]})
    keys = {"segments": written(tmp_path, kinds.to_csv(index=False), "kinds.csv")}
    bills = priced(tmp_path, USE, "EUR/kWh\n0.3\n", against=written(tmp_path, "ct/kWh\n25\n"), **keys)
    assert bills.segment.tolist() == ["(none)", *kinds.segment]
    assert_allclose(bills.change, 0.05 * USE.sum(), rtol=1e-5)
    files = {"input": tmp_path / "use.csv", "prices": tmp_path / "prices.csv", "output": tmp_path / "b"}
    assert "GBP" in refused(capsys, "price", **files, against=written(tmp_path, "p/kWh\n25\n"))


def test_the_default_rho_is_doubted_only_where_it_does_not_suit(tmp_path):
    dollars = "start,end,USD/kWh\n0,24,0.11\n16,19,0.42\n"
    priced(tmp_path, USE, dollars, level="day")
    rho = re.search(r"set rho=([\d.]+\d)", warnings(tmp_path))[1]
    priced(tmp_path, USE, dollars, level="day", rho=rho)
    assert 6 <= read_json(tmp_path / "out")["groups"] <= 10 and "rho" not in warnings(tmp_path)
    for text in (dollars.replace("0.", ""), "USD/kWh\n0.2\n"):
        priced(tmp_path, USE, text, level="day")
        assert "rho" not in warnings(tmp_path)
