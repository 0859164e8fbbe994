"""One night of 100,000 meters in the markets' own formats, beside the same readings as CSV."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.deliveries import night
from benchmarks.harness import Bench, Row

METERS = 100_000


def _write_nem12(days: pd.DataFrame, file: Path) -> None:
    date = f"{days.columns[0]:%Y%m%d}"
    with file.open("w", encoding="ascii") as stream:
        stream.write(f"100,NEM12,{date}2359,FROM,TO\n")
        for meter, values in zip(days.index, days.to_numpy(), strict=True):
            stream.write(
                f"200,{meter},E1,1,E1,N1,1,kWh,30,\n300,{date},{','.join(values)},A,,,{date}235900,\n"
            )
        stream.write("900\n")


def _write_mscons(days: pd.DataFrame, file: Path) -> None:
    starts, ends = ((days.columns + pd.Timedelta(minutes=n)).strftime("%Y%m%d%H%M?+01:303'") for n in (0, 30))
    body = "".join(
        f"QTY+220:{{}}:KWH'DTM+163:{start}DTM+164:{end}" for start, end in zip(starts, ends, strict=True)
    )
    with file.open("w", encoding="ascii") as stream:
        stream.write("UNA:+.? 'UNB+UNOC:3+1:500+2:500+240301:0600+1'")
        for number, (meter, values) in enumerate(zip(days.index, days.to_numpy(), strict=True)):
            stream.write(
                f"UNH+{number}+MSCONS:D:04B:UN:2.4b'BGM+7+{number}+9'DTM+137:{ends[-1]}NAD+MS+1::293'UNS+D'NAD+DP'"
                f"LOC+172+{meter}'DTM+163:{starts[0]}DTM+164:{ends[-1]}LIN+1'PIA+5+1-1?:1.29.0:SRW'"
                f"{body.format(*values)}UNT+156+{number}'"
            )
        stream.write(f"UNZ+{len(days)}+1'")


def measure(bench: Bench) -> Iterator[Row]:
    files = {
        "CSV": night(bench, METERS),
        "NEM12": bench.work / "night.nem12.csv",
        "MSCONS": bench.work / "night.edi",
    }
    if not files["MSCONS"].exists():
        rows = pd.read_csv(files["CSV"], dtype=str)
        days = rows.pivot(index="meter_id", columns="timestamp", values="kwh").rename(columns=pd.Timestamp)
        _write_nem12(days, files["NEM12"])
        _write_mscons(days, files["MSCONS"])
    usages = {}
    stores = []
    for name, file in files.items():
        usages[name] = min(bench.job("ingest", input=file) for _ in range(2))
        stores.append(
            pd.read_parquet(bench.work / "out/profiles").sort_values("meter_id").iloc[:, 2:].to_numpy()
        )
        np.testing.assert_allclose(stores[-1], stores[0], rtol=1e-6)
    plain = usages.pop("CSV")
    for name, usage in usages.items():
        yield Row(
            f"One night of 100,000 meters, {name}",
            str(usage),
            f"as CSV: {plain}",
            f"{usage.seconds / plain.seconds:.1f}× the time",
        )
