"""The tables, names and workbook of `segment`, against pandas and openpyxl."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import profile_frame, read_json, refused, run, saved, slots
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import gpujobs

SLOTS = slots(30)
NAMES = ["=1+2", "007", "<b>Läden"]
ODD_HOME = "0060"


@pytest.fixture(scope="module")
def readings():
    """Three kinds of home over two seasons, with gaps, an empty home, an exporter and one large odd home."""
    frame = profile_frame(meters=62, days=35, minutes=30, start="2024-02-12")
    frame.loc[frame.date.dt.day_of_week == 4, SLOTS] *= np.float32(1.5)
    frame.loc[frame.meter_id == ODD_HOME, SLOTS] = np.eye(48, dtype="f4")[30] * 7
    frame.loc[frame.meter_id == "0061", SLOTS] = np.float32(0)
    frame.loc[frame.meter_id == "0003", "13:00"] = np.float32(-0.2)
    frame.loc[(frame.meter_id == "0001") & (frame.date.dt.day_of_week == 4), SLOTS] = np.nan
    frame.loc[frame.sample(frac=0.1, random_state=0).index, "05:00"] = np.nan
    return frame.sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def attributes():
    ids = [f"{i:04}" for i in range(2, 70)]
    area = np.where(np.arange(68) % 7, np.arange(68) + 50, np.nan)
    return pd.DataFrame({"meter_id": ids, "heating": ["gas", "=oil", "gas", None] * 17, "area": area})


def segmented(readings, attributes, **keys):
    keys |= {"window": "22:45-02:00", "weekend": ["Fri", "Sat"], "customers": attributes}
    return gpujobs.segment(readings, k=4, names=NAMES, **keys)


@pytest.fixture(scope="module")
def found(readings, attributes):
    return segmented(readings, attributes)


@pytest.fixture(scope="module")
def kw(readings):
    return 2 * readings.dropna().set_index(["meter_id", "date"]).astype(float).sort_index()


def sheet(found, name):
    rows = list(openpyxl.load_workbook(found.path / "segments.xlsx")[name].values)
    return pd.DataFrame(rows[4:], columns=rows[3])


def test_each_customers_figures(found, kw, readings):
    day, slot = kw.groupby("date").sum().stack().idxmax()
    means = kw.groupby("meter_id").mean()
    daily = kw.mean(axis=1)
    is_weekend = kw.index.get_level_values("date").day_of_week.isin([4, 5])
    expected = {
        "days": kw.groupby("meter_id").size(),
        "annual_kwh": means.mean(axis=1) * 8760,
        "peak_kw": kw.max(axis=1).groupby("meter_id").max(),
        "load_factor": means.mean(axis=1) / kw.max(axis=1).groupby("meter_id").max(),
        "kw_at_system_peak": 2 * readings[readings.date == day].set_index("meter_id")[slot],
        "weekend_ratio": daily[is_weekend].groupby("meter_id").mean()
        / daily[~is_weekend].groupby("meter_id").mean(),
        "window_kw": (means["22:30"] / 2 + means[SLOTS[-2:] + SLOTS[:4]].sum(axis=1)) / 6.5,
    }
    customers = found.customers.set_index("meter_id").sort_index()
    labels = found.labels.set_index("meter_id").sort_index()[["cluster", "name", "confidence"]]
    pd.testing.assert_frame_equal(customers, labels.join(pd.DataFrame(expected)), check_dtype=False)
    assert customers.kw_at_system_peak.isna().any()
    assert found.metrics["system_peak"] == f"{day:%Y-%m-%d} {slot}"


def test_segments_add_up_their_customers_and_attributes(found, attributes):
    customers = found.customers.merge(attributes, how="left")
    by_segment = customers.groupby("cluster")
    sums = by_segment[["annual_kwh", "kw_at_system_peak"]].sum()
    means = ["annual_kwh", "peak_kw", "window_kw", "load_factor", "weekend_ratio", "confidence"]
    heating = pd.crosstab(customers.cluster, customers.heating.fillna("(blank)"), normalize="index")
    parts = [
        by_segment.name.first(),
        by_segment.size().rename("customers"),
        (by_segment.size() / 62).rename("customer_share"),
        sums,
        (sums / sums.sum()).set_axis(["energy_share", "peak_share"], axis=1),
        by_segment[means].mean().add_prefix("mean_"),
        heating.add_prefix("heating: ").add_suffix(" (share)"),
        by_segment.area.mean().rename("area: mean"),
    ]
    segments = found.segments.set_index("cluster")
    assert list(segments.index) == [0, 1, 2, 3, -1]
    pd.testing.assert_frame_equal(
        segments, pd.concat(parts, axis=1), check_dtype=False, check_like=True, check_index_type=False
    )
    assert "meters_not_in_table" in [notice.code for notice in found.notices]


def test_typical_days_are_exact(found, kw):
    days = kw.stack().rename_axis(["meter_id", "date", "time"]).rename("kw").reset_index()
    days["season"] = np.where(days.date.dt.month == 2, "winter", "spring")
    days["day_type"] = days.date.dt.day_of_week.map({4: "saturday", 5: "sunday"}).fillna("working")
    days = days.merge(found.labels)
    keys = ["cluster", "season", "day_type", "time"]
    days["residual"] = days.kw - days.groupby(keys).kw.transform("mean")
    expected = days.groupby(keys).agg(
        meters=("meter_id", "nunique"), days=("kw", "size"), mean_kw=("kw", "mean")
    )
    squares = (days.groupby([*keys, "meter_id"]).residual.sum() ** 2).groupby(keys).sum()
    correction = expected.meters / (expected.meters - 1).replace(0, np.nan)
    expected["standard_error_kw"] = np.sqrt(squares * correction) / expected.days
    table = found.typical_days.set_index(keys).sort_index()
    assert list(table.index) == list(expected.index)
    assert_allclose(table[list(expected)], expected, rtol=1e-5, atol=1e-8)


def test_the_workbook_has_the_tables_and_text_stays_text(found):
    customers = found.customers.sort_values("meter_id")
    assert sheet(found, "Customers")["Meter"].tolist() == customers.meter_id.tolist()
    assert_allclose(sheet(found, "Customers").iloc[:, 3:].astype(float), customers.iloc[:, 3:])
    segments = sheet(found, "Segments")
    assert segments["Name"].tolist() == [*NAMES, "unusual: afternoon peak", "all zero", "All"]
    segments = segments.join(sheet(found, "Attributes").iloc[:, 2:])
    assert_allclose(segments.iloc[:-1, 2:].astype(float), found.segments.iloc[:, 2:])
    assert segments["Annual kWh"].iloc[-1] == pytest.approx(customers.annual_kwh.sum())
    assert_allclose(sheet(found, "Typical days")[SLOTS].to_numpy(float).ravel(), found.typical_days.mean_kw)
    book = openpyxl.load_workbook(found.path / "segments.xlsx")
    assert {cell.data_type for each in book for row in each for cell in row} == {"s", "n"}


def test_unusual_customers_set_no_scale(found):
    page = found.report.read_text("utf-8")
    assert re.findall(r'<input type="checkbox"( checked)?>', page) == [" checked"] * 3 + [""]
    assert len(found.plot().data) == 3


def test_no_total_of_an_anonymous_run_gives_a_small_segment_away(readings, attributes):
    """What is forwarded must not depend on the odd home's use or attributes."""
    forwarded = []
    for factor in (1, 0.5):
        changed = readings.copy()
        changed.loc[changed.meter_id == ODD_HOME, SLOTS] *= np.float32(factor)
        homes = attributes.assign(
            heating=attributes.heating.mask(attributes.meter_id == ODD_HOME, str(factor) + " kiln")
        )
        found = segmented(changed, homes, anonymous=True)
        later = gpujobs.assign(changed, model=found, anonymous=True)
        book = openpyxl.load_workbook(found.path / "segments.xlsx")
        pages = [each.report.read_text("utf-8").partition('id="plotly"')[0] for each in (found, later)]
        forwarded.append([*pages, str([list(each.values) for each in book])])
    assert forwarded[0] == forwarded[1]
    assert not re.search(r"['\">]00[0-6]\d\b", "".join(forwarded[0]))
    assert sheet(found, "Segments")["Name"].tolist() == [*NAMES, "All"]
    assert len(found.segments) == 5


def test_an_anonymous_report_gives_one_share_of_customers_per_segment(readings, attributes):
    found = segmented(readings, attributes, anonymous=True)
    share = f"{found.segments.customers[0] / 60:.1%}"
    text = found.report.read_text("utf-8")
    assert sheet(found, "Segments")["Share of customers"][0] == pytest.approx(
        found.segments.customers[0] / 60
    )
    assert f"with {share} of the customers" in text
    assert f"customers ({share})" in text


def test_an_anonymous_report_hides_a_month_that_one_meter_covers():
    frame = profile_frame(meters=30, days=35, minutes=30, start="2024-01-29")
    frame = frame[(frame.date.dt.month > 1) | (frame.meter_id == "0000")].copy()
    frame.loc[frame.date.dt.month == 1, SLOTS] = np.float32(77.7 / 48)
    for anonymous in (False, True):
        found = gpujobs.segment(frame, k=3, anonymous=anonymous)
        by_month = found.report.read_text("utf-8").partition("By month")[2].partition("</table>")[0]
        cells = re.findall(r">([\d.]+)<", by_month)
        assert ("77.7" in cells) != anonymous
        assert len(cells) == 7 - anonymous


@pytest.mark.parametrize(("job", "noun"), [(gpujobs.segment, "segments"), (gpujobs.cluster, "patterns")])
def test_an_anonymous_assign_draws_no_season_that_one_meter_covers(job, noun):
    frame = profile_frame(meters=30, days=35, minutes=30, start="2024-02-26")
    frame = frame[(frame.date.dt.month > 2) | (frame.meter_id == "0000")].copy()
    frame.loc[frame.date.dt.month == 2, "03:00"] = np.float32(4.385)
    model = job(frame, k=3)
    for anonymous in (False, True):
        found = gpujobs.assign(frame, model=model, anonymous=anonymous)
        text = found.report.read_text("utf-8")
        assert f"All {noun} together" in text
        assert ("types are merged" in text) == anonymous
        assert bool(re.search(r"[\[,] ?8\.77,", text)) != anonymous


def test_a_segments_caption_has_the_energy_of_its_table():
    frame = profile_frame(meters=30, days=35, minutes=30)
    is_late = frame.meter_id < "0015"
    frame.loc[is_late, SLOTS] *= np.float32(5)
    found = gpujobs.segment(frame[~is_late | (frame.date > "2024-01-28")], k=3)
    stated = re.findall(r"of energy, ([\d.]+) kWh a day", found.report.read_text("utf-8"))
    assert_allclose(np.array(stated, float), found.segments.mean_annual_kwh / 365, rtol=0.005)


def test_another_weekend_is_explained(found, readings):
    words = "ordinary days. Among the day types, “sunday” stands for Saturday, and “saturday” for Friday."
    profiles = gpujobs.typical(readings, classes=found)
    assert words in openpyxl.load_workbook(found.path / "segments.xlsx")["Typical days"]["A2"].value
    assert words in found.report.read_text("utf-8")
    assert words in profiles.report.read_text("utf-8")


def test_the_classes_of_typical_join_to_the_segments(found, readings):
    profiles = gpujobs.typical(readings, classes=found)
    assert set(pd.read_csv(profiles.path / "typical_days.csv")["class"]) == {-1, 0, 1, 2, 3}


def test_postcodes_are_counted_and_not_averaged(readings, attributes):
    homes = attributes.assign(postcode=["01067", "10115"] * 34, floor=["0", "0.5"] * 34)
    segments = gpujobs.segment(readings, k=4, customers=homes).segments
    assert "postcode: mean" not in segments
    assert "floor: mean" in segments
    assert segments["postcode: 01067 (share)"] @ segments.customers == pytest.approx(30)


def test_customers_beyond_a_sheet_stay_in_parquet(table, out, monkeypatch):
    monkeypatch.setattr("gpujobs.report.workbook.SHEET_ROWS", 15)
    run("segment", input=table, k=3, output=out)
    text = openpyxl.load_workbook(out / "segments.xlsx")["Customers"]["A2"].value
    assert text == "The 12 customers do not fit in a sheet. They are in customers.parquet."


def test_names_carry_into_later_jobs(found, readings):
    assert set(gpujobs.assign(readings, model=found).labels["name"]) >= set(NAMES)
    again = gpujobs.segment(readings, previous=found, names={3: NAMES[0]})
    assert again.segments["name"].tolist() == [f"{NAMES[0]} (0)", *NAMES[1:], NAMES[0], "all zero"]
    assert again.unusual_customers.meter_id.tolist() == [ODD_HOME]
    assert gpujobs.assign(readings, model=again).summary[0].startswith("62 customers")


@pytest.mark.parametrize("words", ["names.1=Small shops", "names={1:Small shops}", "names=names.csv"])
def test_ways_to_name_a_segment(words, table, out, monkeypatch):
    monkeypatch.chdir(table.parent)
    (table.parent / "names.csv").write_text("cluster,name\n0,\n1,Small shops\n", "utf-8")
    run("segment", words, input=table, k=3, output=out)
    assert read_json(out)["names"]["1"] == "Small shops"


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("window=16-19", "window=16:00-19:00"),
        ("window=16:00-16:00", "not a part of the day"),
        ("names=[a,a]", "two segments"),
        ("names=[a,b,c,d]", "segment 3"),
        ("names.first=a", "segment's number"),
        ("attributes=[area]", "customers="),
        ("choose=best", "held_out"),
    ],
)
def test_bad_keys_are_refused(word, message, table, out, capsys):
    assert message in refused(capsys, "segment", word, input=table, k=3, output=out)


def test_a_peak_that_few_meters_cover_is_flagged(tmp_path, out):
    frame = profile_frame(days=14)
    frame = frame[(frame.date > "2024-01-01") | (frame.meter_id < "0006")].copy()
    frame.loc[frame.date == "2024-01-01", "12:00"] = np.float32(5)
    run("segment", input=saved(frame, tmp_path / "a.parquet"), k=3, output=out)
    assert any("Only 6 of 12 customers" in warning for warning in read_json(out)["warnings"])


def test_a_store_of_many_meters_is_read_cell_by_cell_with_the_same_tables(readings, tmp_path, monkeypatch):
    monkeypatch.setattr("gpujobs.storage.store.writer.LEAST_WINDOW_ROWS", 1)  # a part for each date
    gpujobs.ingest(readings, output=tmp_path / "store")
    in_one_scan = gpujobs.segment(tmp_path / "store", k=4, window="16:00-19:00")
    monkeypatch.setattr("gpujobs.profiles.day_cells.MIN_RUN_CELLS", 100)
    by_cell = gpujobs.segment(tmp_path / "store", k=4, window="16:00-19:00")
    for name in ("customers", "segments", "typical_days"):
        assert_frame_equal(getattr(by_cell, name), getattr(in_one_scan, name))
