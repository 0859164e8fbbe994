"""Real charging sessions and real roofs, added to real homes. Those homes are then semi-synthetic.

The rules were set with these same homes in view.
"""

import shutil
from collections.abc import Iterator

import numpy as np
import pandas as pd

import gpujobs
from benchmarks import real
from benchmarks.harness import Bench, Row

Readings = tuple[pd.Index, pd.DatetimeIndex, np.ndarray]


def _detected(ids: pd.Index, dates: pd.DatetimeIndex, kwh: np.ndarray) -> pd.DataFrame:
    return gpujobs.detect(real.as_table(ids, dates, kwh)).equipment.set_index("meter_id").loc[ids]


def _with_cars(
    bench: Bench, readings: Readings, count: int
) -> tuple[pd.Index, np.ndarray, np.ndarray, np.ndarray]:
    """Ids, the homes' kWh, their cars' kWh and the chargers' power."""
    _, dates, kwh = readings
    drivers = real.drivers(bench.data, 60)
    rng = np.random.default_rng(1)
    kw = rng.choice(real.CHARGER_KW, count)
    cars = np.array(
        [real.car(drivers[rng.integers(len(drivers))], power, dates, kwh.shape[2]) for power in kw]
    )
    return pd.Index([f"car-{n}" for n in range(count)]), kwh[np.arange(count) % len(kwh)], cars, kw


def _cars(bench: Bench, name: str) -> Row:
    readings = real.whole_days(bench.data / f"{name}.parquet")
    ids, homes, cars, kw = _with_cars(bench, readings, 200)
    found = _detected(ids, readings[1], homes + cars)
    plain = _detected(*readings)
    is_large = cars.sum(axis=(1, 2)) * 365 / len(readings[1]) > 1000
    return Row(
        f"Cars over 1,000 kWh a year, {name}",
        f"{(found.car[is_large] == 'yes').mean():.0%} found; power off by "
        f"{(found.charger_kw - kw).abs().median():.1f} kW",
        f"without a car added: {(plain.car == 'yes').sum()} of {len(plain)} flagged, "
        f"{(plain.solar == 'yes').sum()} for panels",
    )


def _new_cars(bench: Bench, name: str) -> Row:
    readings = ids, dates, kwh = real.whole_days(bench.data / f"{name}.parquet")
    cars = _with_cars(bench, readings, len(ids))[2]
    quarter = dates.to_period("Q")
    flags = []
    for new in quarter.unique()[1:]:
        before = gpujobs.cluster(real.as_table(ids, dates[quarter == new - 1], kwh[:, quarter == new - 1]))
        for added in (1, 0):
            days = real.as_table(ids, dates[quarter == new], (kwh + added * cars)[:, quarter == new])
            flags.append(gpujobs.cluster(days, previous=before).meters.reason.str.contains("car").mean())
    return Row(
        f"New cars of any size from one quarter to the next, by `previous=`, {name}",
        f"{np.mean(flags[::2]):.0%} found",
        f"without a car added: {np.mean(flags[1::2]):.1%} flagged",
    )


def _solar(bench: Bench) -> Iterator[Row]:
    ids, dates, use = real.whole_days(bench.data / "fontana-use.parquet")
    made = real.roofs(bench.data, dates, 24)
    has_roof = made.sum(axis=(1, 2)) > 1000
    false = f"use alone: {(_detected(ids, dates, use).solar == 'yes').sum()} of {len(ids)} flagged"
    for meter, kwh in (("net", use - made), ("import", np.maximum(use - made, 0))):
        found = _detected(ids, dates, kwh)[has_roof]
        ours = f"{(found.solar == 'yes').sum()} of {len(found)} found"
        if meter == "net":
            errors = (found.solar_kw / made.max(axis=(1, 2))[has_roof] - 1).abs()
            ours += f"; median error of size {errors.median():.0%}, under 10% for {(errors < 0.1).sum()}"
        yield Row(f"Fontana's own roofs, {meter} meters", ours, false)


def _businesses(bench: Bench) -> Row:
    days = pd.read_parquet(bench.data / "buildings.parquet").dropna()
    kwh = days.iloc[:, 2:]
    days.iloc[:, 2:] = kwh.div(kwh.mean(axis=1).groupby(days.meter_id).transform("mean") / 3, axis=0)
    found = gpujobs.detect(days).equipment
    return Row(
        "Real buildings, scaled down to a mean of 3 kW",
        f"{(found.car == 'yes').sum()} of {len(found)} flagged, {(found.solar == 'yes').sum()} for panels",
    )


def accuracy(bench: Bench) -> Iterator[Row]:
    for name in ("london-2013", "london-2013-more", "fontana-use", "swiss"):
        yield _cars(bench, name)
    for name in ("london-2013", "london-2013-more"):
        yield _new_cars(bench, name)
    yield from _solar(bench)
    yield _businesses(bench)


def measure(bench: Bench) -> Iterator[Row]:
    yield from accuracy(bench)
    keys = {"meters": 100_000, "days": 365, "interval": 60, "start": "2013-01-01"}
    bench.job("synth", into="year", input=bench.data / "london.parquet", **keys)
    ours, plain = (bench.job(job, input=bench.work / "year") for job in ("detect", "segment"))
    yield Row(
        "`detect`, 100,000 synthetic meters × 365 days",
        str(ours),
        f"`segment`: {plain}",
        f"{ours.seconds / plain.seconds:.2f}× the time",
    )
    shutil.rmtree(bench.work / "year")
