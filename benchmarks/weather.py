"""The response to temperature, beside OpenDSM's daily model and beside `segment`."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.harness import Bench, Row
from gpujobs.planning.offsets import QUARTERS

HOMES = 17


def _cv_rmse(days: pd.DataFrame) -> float:
    hidden = days[days.hidden]
    errors = ((hidden.guess - hidden.kwh) ** 2).groupby(hidden.meter_id).mean() ** 0.5
    return float((errors / hidden.groupby("meter_id").kwh.mean()).mean())


def _peer_python(bench: Bench) -> Path:
    if not (python := bench.work / "opendsm/bin/python").exists():
        subprocess.run([sys.executable, "-m", "venv", python.parent.parent], check=True)
        subprocess.run(
            [python, "-m", "pip", "install", "-q", "opendsm", "multimethod<2", "pyarrow"], check=True
        )
    return python


def _temperatures(bench: Bench, name: str) -> tuple[pd.Series, dict[str, Path]]:
    """Each station's daily means, and the keys that give them to the job."""
    if name != "buildings":
        table = bench.data / f"{name.split('-')[0]}-temperature.csv"
        hours = pd.read_csv(table, parse_dates=["time"]).assign(station="")
        return hours.groupby(["station", hours.time.dt.normalize()]).temperature.mean(), {
            "temperature": table
        }
    table = bench.data / "buildings-temperature.parquet"
    hours = pd.read_parquet(table)
    keys = {"temperature": table, "stations": bench.data / "buildings-customers.csv"}
    return hours.groupby(["station", hours.timestamp.dt.normalize()]).temperature_c.mean(), keys


def _held_out(bench: Bench, name: str) -> tuple[float, float, float]:
    """Our error and the peer's on every fourth week, and its seconds per meter."""
    profiles = pd.read_parquet(bench.data / f"{name}.parquet").dropna()
    celsius, keys = _temperatures(bench, name)
    days = profiles[["meter_id"]].assign(
        date=pd.to_datetime(profiles.date).astype("M8[ns]"), kwh=profiles.iloc[:, 2:].sum(axis=1), station=""
    )
    if "stations" in keys:
        days["station"] = days.meter_id.map(pd.read_csv(keys["stations"], index_col="meter_id").station)
    days = days.join(celsius.rename("celsius"), on=["station", "date"]).query("kwh > 0").dropna()
    days = days[days.groupby("meter_id").kwh.transform("size") > 300]
    ids = days.meter_id.unique()
    days = days[days.meter_id.isin(ids[:: len(ids) // HOMES if "stations" in keys else 1][:HOMES])].assign(
        hidden=lambda d: d.date.dt.isocalendar().week.astype(int) % 4 == 2
    )
    profiles.loc[days.index[~days.hidden]].to_parquet(bench.work / "seen.parquet")
    bench.job("weather", input=bench.work / "seen.parquet", **keys)
    fit = days.merge(pd.read_parquet(bench.work / "out/response.parquet").fillna(0))
    cold = (fit.heating_below - fit.celsius).clip(lower=0)
    warm = (fit.celsius - fit.cooling_above).clip(lower=0)
    fit["guess"] = fit.base_kwh + fit.heating_kwh_per_degree * cold + fit.cooling_kwh_per_degree * warm
    fit["guess"] += fit.workday_kwh.where(fit.date.dt.day_of_week < 5, fit.day_off_kwh)
    fit["guess"] += fit[[f"{name}_kwh" for name in QUARTERS]].to_numpy()[
        fit.index, fit.date.dt.month % 12 // 3
    ]
    days.to_parquet(bench.work / "days.parquet")
    script = Path(__file__).with_name("opendsm_peer.py")
    subprocess.run(
        [_peer_python(bench), "-I", script, bench.work / "days.parquet", bench.work / "peer.parquet"],
        check=True,
        capture_output=True,
    )
    peer = pd.read_parquet(bench.work / "peer.parquet")
    return _cv_rmse(fit), _cv_rmse(peer), peer.seconds.median()


def measure(bench: Bench) -> Iterator[Row]:
    london = bench.data / "london-temperature.csv"
    for name in ("buildings", "fontana-use", "london-2013"):
        ours, peer, seconds = _held_out(bench, name)
        yield Row(
            f"Held-out CV(RMSE) of daily energy, {name}",
            f"{ours:.1%}",
            f"OpenDSM: {peer:.1%}",
            f"{ours / peer:.3f}×",
        )
    meters = 100_000
    bench.job(
        "synth",
        into="year",
        input=bench.data / "london.parquet",
        meters=meters,
        days=365,
        interval=60,
        start="2013-01-01",
    )
    usage = bench.job("weather", input=bench.work / "year", temperature=london)
    plain = bench.job("segment", input=bench.work / "year")
    result = (
        f"{seconds * meters / usage.seconds:,.0f}× OpenDSM's meters per second; "
        f"{usage.seconds / plain.seconds:.2f}× `segment`"
    )
    yield Row(
        "`weather`, 100,000 synthetic meters × 365 days",
        str(usage),
        f"OpenDSM: {seconds:.1f} s per meter; `segment`: {plain}",
        result,
    )
    shutil.rmtree(bench.work / "year")
