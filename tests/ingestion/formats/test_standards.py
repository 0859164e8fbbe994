"""NEM12 and Green Button, and the limits on archives and XML."""

import gzip

import numpy as np
import pandas as pd
import pytest
from exports import HEADER, hours, written
from helpers import read_json, refused, run, slots, store
from nemreader import NEMFile
from numpy.testing import assert_allclose


def test_nem12_equals_nemreader(tmp_path, out):
    rng, lines = np.random.default_rng(0), ["100,NEM12,202401050000,A,B"]
    for suffix, unit, minutes in (
        ("E1", "kWh", 30),
        ("E2", "WH", 15),
        ("B1", "kWh", 30),
        ("Q1", "kvarh", 30),
    ):
        lines.append(f"200,0012345678,E1E2B1Q1,1,{suffix},N1,S1,{unit},{minutes},")
        lines += [
            f"300,2024010{day},{','.join(map(str, rng.integers(1, 9, 1440 // minutes)))},A,,,20240105000000,"
            for day in (1, 2)
        ]
    path = written(tmp_path, "\n".join([*lines, "900", ""]))
    channels = NEMFile(str(path)).nem_data().readings["0012345678"]
    peer = [
        np.array([r.read_value for r in channels[name]]).reshape(96, -1).sum(axis=1) for name in ("E1", "E2")
    ]
    found = store(run("ingest", input=path, output=out))
    assert_allclose(found[slots(30)].to_numpy().ravel(), peer[0] + peer[1] / 1000, rtol=1e-6)
    lines[2:3] = [lines[2].replace(",A,", ",V,"), "400,1,46,A,,", "400,47,48,N,,"]
    run("ingest", input=written(tmp_path, "\n".join(lines)), output=out, overwrite=True)
    assert read_json(out, "quality.json")["dropped"]["blank"] == 2


def green_button(start, count):
    def entry(address, body, related=""):
        return (
            f'<entry><link rel="self" href="/{address}"/><link rel="related" '
            f'href="/{related}"/><content>{body}</content></entry>'
        )

    parts = [
        entry("UsagePoint/007", "<e:UsagePoint/>"),
        entry(
            "L/1",
            "<e:LocalTimeParameters>"
            "<e:dstEndRule>B40E2000</e:dstEndRule>"
            "<e:dstOffset>3600</e:dstOffset>"
            "<e:dstStartRule>360E2000</e:dstStartRule><e:tzOffset>-18000</e:tzOffset></e:LocalTimeParameters>",
        ),
    ]
    for flow in (19, 1):
        readings = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>3600</e:duration>"
            f"<e:start>{start + 3600 * i}</e:start></e:timePeriod>"
            f"<e:value>{flow * (i + 1)}</e:value></e:IntervalReading>"
            for i in range(count)
        )
        parts += [
            entry(f"UsagePoint/007/MeterReading/{flow}", "<e:MeterReading/>", f"ReadingType/{flow}"),
            entry(
                f"ReadingType/{flow}",
                f"<e:ReadingType><e:flowDirection>{flow}</e:flowDirection>"
                "<e:powerOfTenMultiplier>2</e:powerOfTenMultiplier><e:uom>72</e:uom></e:ReadingType>",
            ),
            entry(
                f"UsagePoint/007/MeterReading/{flow}/IntervalBlock/1",
                f"<e:IntervalBlock>{readings}</e:IntervalBlock>",
            ),
        ]
    return f'<feed xmlns:e="urn:espi">{"".join(parts)}</feed>'


def test_green_button_with_a_multiplier_on_the_day_the_clocks_go_back(tmp_path, out):
    start = int(pd.Timestamp("2024-11-03", tz="America/New_York").timestamp())
    found = store(run("ingest", input=written(tmp_path, green_button(start, 25), "a.xml"), output=out))
    assert found.meter_id.tolist() == ["007"]
    assert_allclose(found[slots(60)].iloc[0], np.array([1, 2.5, *range(4, 26)]) / 10, rtol=1e-6)


def test_limits_on_archives_and_xml(tmp_path, out, capsys):
    (tmp_path / "big.csv.gz").write_bytes(gzip.compress(bytes(80 << 20), 6))
    nested = (HEADER + hours("2024-01-02")).encode()
    for _ in range(4):
        nested = gzip.compress(nested)
    (tmp_path / "deep.gz").write_bytes(nested)
    (tmp_path / "cut.gz").write_bytes(nested[:50])
    written(tmp_path, '<!DOCTYPE feed [<!ENTITY a "text">]><feed>&a;</feed>', "entity.xml")
    written(tmp_path, "<a>" * 99, "deep.xml")
    causes = {
        "big.csv.gz": "200 times",
        "deep.gz": "3 levels",
        "cut.gz": "damaged",
        "entity.xml": "entities",
        "deep.xml": "deeper than 40",
    }
    for name, cause in causes.items():
        assert cause in refused(capsys, "ingest", input=tmp_path / name, output=out)


def nem12_day(suffix, kwh, first, last):
    """Return a channel's day, which is null outside the half hours from `first` to `last`."""
    cells = ",".join(str(kwh * (first <= slot <= last)) for slot in range(1, 49))
    spans = [(1, first - 1, "N"), (first, last, "A"), (last + 1, 48, "N")]
    events = [f"400,{start},{end},{flag},," for start, end, flag in spans if start <= end]
    return [
        f"200,NMI1,{suffix},1,{suffix},N1,S1,kWh,30,",
        f"300,20240101,{cells},V,,,20240105000000,",
        *events,
    ]


@pytest.mark.parametrize(
    ("channels", "expected"),
    [
        ([("E1", 1, 1, 20), ("E2", 2, 21, 48)], [1] * 20 + [2] * 28),
        ([("E1", 1, 1, 20), ("E2", 2, 1, 20), ("E3", 4, 21, 48)], [3] * 20 + [4] * 28),
        ([("E1", 1, 1, 20), ("E2", 2, 21, 48), ("E3", 4, 1, 48)], [5] * 20 + [6] * 28),
        ([("E1", 1, 1, 47), ("E2", 2, 2, 48)], [3] * 48),  # two gaps, which are filled
    ],
)
def test_nem12_channels_that_hand_over_within_a_day(channels, expected, tmp_path, out):
    lines = [line for channel in channels for line in nem12_day(*channel)]
    path = written(tmp_path, "\n".join(["100,NEM12,202401050000,A,B", *lines, "900", ""]))
    assert_allclose(store(run("ingest", input=path, output=out))[slots(30)], [expected])


@pytest.mark.parametrize("behaviour", [1, 2, 3, 9])
def test_green_button_registers_are_differenced(behaviour, tmp_path, out):
    text = green_button(1704085200, 73).replace(
        "<e:ReadingType>", f"<e:ReadingType><e:accumulationBehaviour>{behaviour}</e:accumulationBehaviour>"
    )
    found = store(run("ingest", input=written(tmp_path, text, "a.xml"), output=out))
    assert len(found) >= 2
    assert np.unique(found[slots(60)]).size == 1
