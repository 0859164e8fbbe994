"""Peaks of feeders that are hidden whole, with half of the meters hidden."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import gpujobs
from benchmarks import real
from benchmarks.harness import Bench, Row

SPLITS = 10
FEEDERS = 32  # of a split
Readings = tuple[pd.Index, pd.DatetimeIndex, np.ndarray]


def hidden_peaks(
    readings: Readings, size: int, kinds: pd.Series | None = None, kind: str | None = None, **keys: object
) -> pd.DataFrame:
    """Our peaks beside the true ones. With `kind`, every feeder holds only customers of that kind."""
    ids, dates, kwh = readings
    found = []
    for split in range(SPLITS):
        rng = np.random.default_rng(split)
        is_hidden = rng.permutation(len(ids)) % 2 == 0
        eligible = np.flatnonzero(is_hidden & (kinds[ids] == kind if kind else True))
        members = np.array([rng.choice(eligible, size, replace=False) for _ in range(FEEDERS)])
        daily = pd.DataFrame(kwh[members.ravel()].sum(axis=2).T, dates)
        months = daily.groupby(dates.to_period("M")).sum().T.rename_axis("customer").stack()
        customer, month = (months.index.get_level_values(level) for level in (0, 1))
        bills = pd.DataFrame(
            {
                "meter_id": "billed-" + customer.astype(str),
                "feeder": [f"{number // size:03}" for number in customer],
                "start": np.maximum(month.start_time, dates[:1].repeat(len(month))),
                "end": np.minimum(month.end_time.normalize(), dates[-1:].repeat(len(month))),
                "kwh": months.to_numpy(),
            }
        )
        if kinds is not None:
            bills[kinds.name] = kinds[ids].to_numpy()[members.ravel()[customer]]
            listed = kinds[ids[~is_hidden]].rename_axis("meter_id").reset_index().assign(feeder="metered")
            bills = pd.concat([bills, listed], ignore_index=True)
        model = gpujobs.segment(real.as_table(ids[~is_hidden], dates, kwh[~is_hidden]), k=3)
        run = gpujobs.feeder(model, customers=bills, virtual_profiles=False, **keys)
        kw = np.array([kwh[homes].sum(axis=0) for homes in members]) * kwh.shape[2] / 24
        lowest = run.loads.query("feeder != 'metered'").iloc[:, 5:].min().min()
        peaks = run.peaks.query("feeder != 'metered'").set_index("feeder")
        if "scenarios" in run.tables:
            peaks["grown_kw"] = run.scenarios.set_index("feeder").expected_peak_kw
        found.append(
            peaks.assign(kw=list(kw), lowest=lowest, widening=run.metrics["peak_validation"]["widening"])
        )
    return pd.concat(found)


def _scores(found: pd.DataFrame, reverse: bool = False) -> str:
    true = np.array([-kw.min() if reverse else kw.max() for kw in found.kw])
    expected, bound = (
        ("reverse_peak_kw", "reverse_peak_kw_90") if reverse else ("expected_peak_kw", "peak_kw_90")
    )
    ratio = found[expected] / true
    return (
        f"bias {ratio.mean() - 1:+.1%}, error {(ratio - 1).abs().mean():.1%}, "
        f"{(true <= found[bound]).mean():.0%} under the bound"
    )


def _uk_buildings(bench: Bench) -> tuple[Readings, pd.Series]:
    about = pd.read_csv(bench.data / "buildings-customers.csv", index_col="meter_id")
    days = pd.read_parquet(bench.data / "buildings.parquet").dropna()
    days = days[days.meter_id.map(about.station).isin(["weather1", "weather5", "weather6"])]
    return real.from_frame(days.assign(date=pd.to_datetime(days.date))), about.use


def _solar(bench: Bench, london: Readings) -> Iterator[Row]:
    ids, dates, kwh = london
    roofs = real.roofs(bench.data, dates, kwh.shape[2])
    has_roof = np.arange(len(ids)) % 3 == 0
    net = kwh - has_roof[:, None, None] * roofs[np.arange(len(ids)) // 3 % len(roofs)]
    kinds = pd.Series(np.where(has_roof, "yes", "no"), ids, name="solar")
    found = hidden_peaks((ids, dates, net), 8, kinds, "yes")
    yield Row("8 London homes with Fontana's roofs (semi-synthetic)", _scores(found))
    yield Row("Their reverse peak", _scores(found, reverse=True))
    found = hidden_peaks((ids, dates, net), 8, kinds, "no")
    export = max(found.reverse_peak_kw_90.max(), -found.lowest.min(), 0)
    yield Row("8 London homes without roofs, among those", f"{_scores(found)}; export {export:g} kW")


def _cars(bench: Bench, london: Readings) -> Row:
    """A car at each of 25 homes. The true cars are those of other drivers."""
    dates = london[1]
    drivers = real.drivers(bench.data, 60)
    rises = []
    for half in (0, 1):
        add = {"cars": {"profiles": pd.concat(drivers[half::2]), "kw": 7.2, "share": [1.0]}}
        found = hidden_peaks(london, 25, add=add)
        cars = np.array([real.car(own, 7.2, dates, 48) for own in drivers[1 - half :: 2]]) * 2
        rng = np.random.default_rng(half)
        for kw, ours in zip(found.kw, found.grown_kw - found.expected_peak_kw, strict=True):
            chosen = np.resize(rng.permutation(len(cars)), 25)
            added = sum(
                np.roll(cars[one], 7 * (place // len(cars)), axis=0) for place, one in enumerate(chosen)
            )
            rises.append([half, ours, (kw + added).max() - kw.max()])
    means = pd.DataFrame(rises).groupby(0).mean()
    return Row(
        "The rise in the peak from a car at each of 25 London homes, with the drivers held out "
        "(semi-synthetic)",
        " and ".join(f"{ours:.0f} kW for a true {true:.0f}" for ours, true in means.to_numpy()),
    )


def measure(bench: Bench) -> Iterator[Row]:
    buildings, use = _uk_buildings(bench)
    london = real.whole_days(bench.data / "london-2013.parquet")
    yield Row(
        "8 UK schools, with `use`", _scores(hidden_peaks(buildings, 8, use, "Primary/Secondary Classroom"))
    )
    yield Row("8 UK offices, with `use`", _scores(hidden_peaks(buildings, 8, use, "Office")))
    yield Row("8 UK buildings of any use", _scores(hidden_peaks(buildings, 8, use)))
    yield Row("25 London homes", _scores(hidden_peaks(london, 25)))
    others = real.whole_days(bench.data / "london-2013-more.parquet")
    yield Row("25 other London homes, on which no constant was chosen", _scores(hidden_peaks(others, 25)))
    yield Row("25 Swiss homes", _scores(hidden_peaks(real.whole_days(bench.data / "swiss.parquet"), 25)))
    yield from _solar(bench, london)
    yield _cars(bench, london)
