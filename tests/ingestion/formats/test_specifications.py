"""What the formats' own flags, channels, clocks and dates of issue mean."""

import bz2
import io
import json
import lzma
import tarfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from exports import HEADER, hours, ingested, warnings_of, written
from helpers import read_json, run, store

DATES = pd.date_range("2025-01-06", periods=4)


def peaks(days):
    return set(days.iloc[:, 2:].idxmax(axis=1))


def sums(days):
    return days.iloc[:, 2:].sum(axis=1).astype(float).round(2).tolist()


def mscons(*segments, issued="202502010000"):
    return "'".join(
        ["UNH+1+MSCONS:D:04B:UN:2.4c", f"DTM+137:{issued}:203", "LOC+172+DE1", *segments, "UNT+9+1", ""]
    )


def curve(quantities, obis="1-1?:1.29.0"):
    times = pd.date_range("2025-01-06", periods=len(quantities) + 1, freq="h").strftime("%Y%m%d%H%M?+01")
    timed = (f"QTY+{q}'DTM+163:{times[i]}:303'DTM+164:{times[i + 1]}:303" for i, q in enumerate(quantities))
    return "'".join(["LIN+1", f"PIA+5+{obis}:SRW", *timed])


def test_mscons_gaps_and_channels(tmp_path, out):
    first = curve(["220:1"] * 5 + ["Z30:0"] + ["67:1"] * 18).replace("164:202501061000", "164:202501060800")
    path = written(tmp_path, mscons(first, curve(["220:2"] * 24, "1-2?:1.29.0")))
    assert sums(ingested(path, out)) == [72]
    assert read_json(out, "quality.json")["dropped"] == {"marked_invalid": 2}
    assert "end before they start" in warnings_of(out) and "read.imports" in warnings_of(out)
    assert sums(ingested(path, out, overwrite=True, read__imports="1-2:1.29.0")) == [48]


@pytest.mark.parametrize("start", ["202510240000?+02:303", "202510240000:203", "202510232200?+00:303"])
@pytest.mark.parametrize("keys", [{}, {"read__timezone": "Europe/Zurich"}])
def test_a_period_curve_keeps_to_the_clock_through_its_change(start, keys, tmp_path, out):
    times = pd.date_range("2025-10-24", "2025-10-29", freq="h", tz="Europe/Zurich", inclusive="left")
    quantities = (f"QTY+220:{2 if hour == 18 else 1}" for hour in times.hour)
    text = mscons(f"DTM+163:{start}", "DTM+672:60:806", "LIN+1", *quantities)
    days = ingested(written(tmp_path, text), out, **keys)
    assert peaks(days) == {"18:00"} and sums(days) == [25] * 5


def test_mscons_time_integrals_across_a_clock_that_was_set(tmp_path, out):
    late = curve(["220:1"] * 24, "1-1?:1.10.0").replace("202501061000", "202501061004")
    without_location = "LOC+172'" + curve(["220:5"] * 24)
    assert sums(ingested(written(tmp_path, mscons(late, without_location)), out)) == [24]
    assert read_json(out, "quality.json")["dropped"] == {"no_meter": 24}


def test_the_newer_mscons_message_counts(tmp_path, out):
    written(tmp_path, mscons(curve(["220:1"] * 24), issued="202502020000"), "a.txt")
    written(tmp_path, mscons(curve(["67:3"] * 24)), "b.txt")
    assert sums(ingested(tmp_path / "*.txt", out)) == [24]


def nem12(suffix, days, updated="20250201000000"):
    rows = [
        f"300,{date:%Y%m%d},{f'{kwh},' * 48}{flag},,,{updated},"
        for date, (kwh, flag) in zip(DATES, days, strict=False)
    ]
    return "\n".join(["100,NEM12,202502010000,A,B", f"200,6001,E1E2,,{suffix},N1,S1,kWh,30,", *rows, ""])


def test_a_null_channel_leaves_no_day_that_looks_whole(tmp_path, out):
    text = nem12("E1", [(1, "A"), (0, "N"), (1, "A"), (0, "N")]) + nem12("E2", [(0.5, "A")] * 4)
    assert sums(ingested(written(tmp_path, text), out)) == [72, 72]
    assert read_json(out, "quality.json")["days_dropped"] == 2
    assert read_json(out, "manifest.json")["clock"] == "Australia/Brisbane"


def test_the_newer_nem12_record_counts(tmp_path, out):
    written(tmp_path, nem12("E1", [(1, "A")] * 2), "a.csv")
    older = written(tmp_path, nem12("E1", [(0.5, "E52")] * 2, "20250110000000"), "b.csv")
    assert sums(ingested(tmp_path / "*.csv", out)) == [48, 48]
    run("ingest", input=older, output=out, append=True)
    assert "older than the store's newest" in warnings_of(out)


def usage_point(address, west=5, kind=0, commodity=1, periods=True):
    """Three days of Wh that peak at 18:00 on the point's own clock."""

    def entry(own, body, *related):
        links = "".join(f'<link rel="related" href="{link}"/>' for link in related)
        return f'<entry><link rel="self" href="{own}"/>{links}<content>{body}</content></entry>'

    start = int(DATES[0].timestamp()) + west * 3600
    period = "<timePeriod><duration>3600</duration><start>{}</start></timePeriod>" * periods
    readings = "".join(
        f"<IntervalReading>{period.format(start + 3600 * i)}<value>{2000 if i % 24 == 18 else 1000}</value>"
        "</IntervalReading>"
        for i in range(72)
    )
    span = f"<interval><duration>{72 * 3600}</duration><start>{start}</start></interval>"
    service = f"<UsagePoint><ServiceCategory><kind>{kind}</kind></ServiceCategory></UsagePoint>"
    return (
        entry(
            f"/L{address}", f"<LocalTimeParameters><tzOffset>{-3600 * west}</tzOffset></LocalTimeParameters>"
        )
        + entry(address, service, f"/L{address}")
        + entry(f"{address}/MeterReading/1", "<MeterReading/>", f"/T{address}")
        + entry(f"/T{address}", f"<ReadingType><commodity>{commodity}</commodity><uom>72</uom></ReadingType>")
        + entry(
            f"{address}/MeterReading/1/IntervalBlock/1", f"<IntervalBlock>{span}{readings}</IntervalBlock>"
        )
    )


def test_each_usage_point_has_its_own_clock_and_commodity(tmp_path, out):
    points = (
        usage_point("/C/5/UsagePoint/1"),
        usage_point("/C/5/UsagePoint/2", west=8, periods=False),
        usage_point("/C/5/UsagePoint/3", kind=1),
        usage_point("/C/5/UsagePoint/4", commodity=7),
    )
    days = ingested(written(tmp_path, f"<feed>{''.join(points)}</feed>"), out)
    assert (
        days.meter_id.tolist() == ["1"] * 3 + ["2"] * 3
        and peaks(days) == {"18:00"}
        and set(sums(days)) == {25}
    )


def test_customers_who_number_their_points_alike_stay_apart(tmp_path, out):
    files = [
        written(tmp_path, f"<feed>{usage_point(f'/C/{n}/UsagePoint/1')}</feed>", f"{n}.xml") for n in (5, 9)
    ]
    assert set(ingested(tmp_path / "*.xml", out).meter_id) == {"5/1", "9/1"}
    assert set(ingested(files[0], out, append=True).meter_id) == {"5/1", "9/1"}
    ingested(files[0], out, overwrite=True)
    assert set(ingested(files[1], out, append=True).meter_id) == {"1", "9/1"}


def test_eiep_standard_time_and_registers_of_one_code(tmp_path, out):
    lines = ["HDR,ICPCONS,1.4,A,A,C,01/02/2025,u,9,06/01/2025,12/01/2025"]
    for start in pd.date_range(DATES[0], periods=96, freq="30min"):
        for hours_a_day, flag, ahead in ((24, "", 0), (19, "NZST", 1)):
            written_start = start - pd.Timedelta(hours=ahead)
            span = (
                f"{written_start:%d/%m/%Y %H:%M}:01,{written_start + pd.Timedelta('30min'):%d/%m/%Y %H:%M}:00"
            )
            lines.append(
                f"DET,,ICP1,000,{flag},S1,X,UN,{hours_a_day},{span},RD,{1 + (f'{start:%H%M}' == '1800')},"
            )
    days = ingested(written(tmp_path, "\n".join(lines)), out)
    assert sums(days) == [98, 98] and days["18:00"].tolist() == [4, 4]


def test_a_concentrators_report_through_a_clock_change(tmp_path, out):
    ends = pd.date_range("2025-03-29 01:00", "2025-04-01", freq="h", tz="Europe/Madrid")
    rows = "".join(
        f'<S02 Fh="{end:%Y%m%d%H%M}00000{"S" if end.dst() else "W"}" Bc="{"80" if end.hour == 9 else "00"}" '
        f'AI="{ {19: 2, 9: 77}.get(end.hour, 1) }" AE="5"/>'
        for end in ends
    )
    text = f'<Report IdRpt="S02"><Cnc Id="c"><Cnt Id="m" Magn="1000">{rows}</Cnt></Cnc></Report>'
    days = ingested(written(tmp_path, text), out)
    assert peaks(days) == {"18:00"} and sums(days) == [25] * 3


def tar_of(data):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo("../a.csv")
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


@pytest.mark.parametrize(
    "pack", [bz2.compress, lzma.compress, tar_of, lambda data: pa.compress(data, "zstd", True)]
)
def test_other_archives(pack, tmp_path, out):
    (tmp_path / "packed").write_bytes(pack((HEADER + hours("2024-01-02")).encode()))
    assert sums(ingested(tmp_path / "packed", out)) == [24]


@pytest.mark.parametrize(
    "inner", [{"kwh": 1, "phases": [{"n": 1, "volts": 230}]}, {"readings": [{"meter": "a", "kwh": 1}]}]
)
def test_json_records_with_short_lists(inner, tmp_path, out):
    records = [{"time": f"2024-01-02T{hour:02}:00", **inner} for hour in range(24)]
    run("ingest", input=written(tmp_path, json.dumps({"data": records}), "a.json"), output=out)
    assert np.allclose(store(out).iloc[:, 2:], 1) and store(out).meter_id.tolist() == ["a"]
