"""The peaks of some feeders as they are, and as their customers get more devices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.planning.devices import Device
from gpujobs.planning.peaks import LIKELY, Additions, add_up, model_errors, peak_columns, unlike_shares
from gpujobs.planning.series import read_series
from gpujobs.planning.stand_ins import MIN_METERS, Billed, Pool, draw_stand_ins

MAX_DRAWN = 1000  # customers or devices of a feeder; more would hardly lower the peak of each
ADOPTION = np.linspace(0, 1, 21)
TOO_FEW = "too few metered customers to stand in"
PEAKS = ["expected_peak_kw", "peak_kw_90", "reverse_peak_kw", "reverse_peak_kw_90"]


@dataclass(frozen=True)
class Simulation:
    pool: Pool
    devices: Sequence[Device]
    slots: int  # of a day
    widenings: tuple[float, float]  # of the draws of load and of export
    sizes_kva: Sequence[float]
    power_factor: float
    seed: int


class Feeders(NamedTuple):
    """Some neighbouring feeders."""

    first: int  # the number of the first
    names: np.ndarray
    customers: np.ndarray
    ratings: np.ndarray
    known: np.ndarray  # the metered kW [feeder, slot]
    present: np.ndarray  # [feeder, date] whether it has any load


class PeakTables(NamedTuple):
    """Lists of frames, so that two can be added."""

    peaks: list[pd.DataFrame]
    scenarios: list[pd.DataFrame]
    headroom: list[pd.DataFrame]
    overloaded: dict[str, np.ndarray]  # by device, the count of feeders at each of ADOPTION


def combinations(devices: Sequence[Device]) -> np.ndarray:
    """Pair the devices' shares by their positions, as [scenario, device]. A short list keeps its last."""
    count = max(len(device.shares) for device in devices)
    return np.array([[d.shares[min(place, len(d.shares) - 1)] for d in devices] for place in range(count)])


def leading_device(devices: Sequence[Device]) -> int:
    """Return the position of the device whose shares name the combined scenarios."""
    return int(np.argmax([len(device.shares) for device in devices]))


def count_at(share: np.ndarray | float, customers: np.ndarray) -> np.ndarray:
    """Return the nearest whole number of devices."""
    return np.floor(share * customers + 0.5).astype(int)


def _thinned(billed: Billed, count: int) -> tuple[Billed, np.ndarray]:
    """Keep MAX_DRAWN customers of a larger feeder, evenly by size. Also return each feeder's factor."""
    sizes = np.bincount(billed.feeder, minlength=count)
    if sizes.max() <= MAX_DRAWN:
        return billed, np.ones(count, np.float32)
    energy = billed.total(np.abs(billed.kwh))
    rank = np.argsort(np.lexsort((energy, billed.feeder))) - (np.cumsum(sizes) - sizes)[billed.feeder]
    stride = np.maximum(sizes / MAX_DRAWN, 1)[billed.feeder]
    kept = np.floor((rank + 1) / stride + 0.5) > np.floor(rank / stride + 0.5)
    whole, part = (np.bincount(billed.feeder, energy * mask, count) for mask in (1, kept))
    return billed.only(kept), np.where(part > 0, whole / np.maximum(part, 1e-12), 1).astype(np.float32)


def _doubts(billed: Billed, has_few_similar: np.ndarray, pool: Pool, count: int) -> np.ndarray:
    """Say of each feeder why its peaks are less sure, or "" if they are not."""
    lacking = np.append(0, np.cumsum(pool.out_of_season))
    lacking = np.bincount(billed.feeder[billed.customer], lacking[billed.stop] - lacking[billed.first], count)
    customers = np.bincount(billed.feeder, minlength=count)
    unlike = unlike_shares(billed, has_few_similar, count)
    meters = len(pool.rows)
    reasons = {
        TOO_FEW: (customers > 0) & (meters < MIN_METERS),
        "months of the year that the metered readings lack": lacking > 0,
        "too few metered customers like its own in size or kind": unlike > 0.25,
        f"more than the {meters:,} customers of the largest metered group": customers > meters,
    }
    return np.select(list(reasons.values()), list(reasons), "")


@dataclass(frozen=True)
class _Trial:
    """Some feeders with their stand-ins drawn, to which devices can be added."""

    simulation: Simulation
    feeders: Feeders
    stand_ins: Additions
    doubts: np.ndarray
    errors: np.ndarray

    @property
    def places(self) -> np.ndarray:
        """Return how many devices each feeder takes. On a large one, each stands for several."""
        return np.minimum(self.feeders.customers, MAX_DRAWN)

    def devices(self, position: int) -> Additions:
        """Draw a device for every place, with one more at each step. The same ones come every time."""
        simulation = self.simulation
        feeders = self.feeders
        feeder = np.repeat(np.arange(len(self.places)), self.places)
        number = np.arange(len(feeder)) - (np.cumsum(self.places) - self.places)[feeder]
        rng = np.random.default_rng([simulation.seed, feeders.first, position + 1])
        scale = np.repeat(
            (feeders.customers / self.places).astype(np.float32)[feeder, None], simulation.pool.draws, axis=1
        )
        first = feeders.present.argmax(axis=1)
        stop = feeders.present.shape[1] - feeders.present[:, ::-1].argmax(axis=1)
        return Additions(
            feeder,
            number + 1,
            first[feeder] * simulation.slots,
            stop[feeder] * simulation.slots,
            np.full(len(feeder), -np.inf),
            simulation.devices[position].draw(feeder, number, simulation.pool.draws, rng),
            scale,
            0 * scale,
        )

    def peaks(self, added: Sequence[Additions], steps: np.ndarray) -> pd.DataFrame:
        """Return a row for each feeder and step."""
        simulation = self.simulation
        feeders = self.feeders
        series = read_series(simulation.pool.file, feeders.known.shape[1])
        sums = add_up(feeders.known, feeders.ratings, series, [self.stand_ins, *added], steps)
        columns = peak_columns(
            sums, feeders.known, feeders.ratings, self.errors, simulation.widenings, 24 / simulation.slots
        )
        table = pd.DataFrame(columns)
        table.loc[self.doubts[sums.feeder] == TOO_FEW, [*PEAKS, "overload_chance", "hours_over_rating"]] = (
            np.nan
        )
        kva = np.maximum(table["peak_kw_90"], table["reverse_peak_kw_90"]) / simulation.power_factor
        sizes = np.sort(simulation.sizes_kva)
        table["recommended_kva"] = np.append(sizes, np.nan)[np.searchsorted(sizes, kva)]
        return table.assign(feeder=feeders.names[sums.feeder], extrapolates=self.doubts[sums.feeder])


def _headroom(trial: _Trial, device: Device, chances: np.ndarray, starts: np.ndarray) -> pd.DataFrame:
    """Count the devices that each feeder takes before its chance of overload passes LIKELY."""
    feeders = trial.feeders
    step = np.arange(len(chances)) - np.repeat(starts, trial.places + 1)
    first_over = np.minimum.reduceat(np.where(chances > LIKELY, step, MAX_DRAWN + 1), starts)
    share = np.clip((first_over - 1) / trial.places, 0, 1)
    columns = {
        "feeder": feeders.names,
        "scenario": device.name,
        "devices": np.floor(share * feeders.customers + 1e-6).astype(int),
        "share": share,
        "runs_out": first_over <= trial.places,
        "overloaded_now": first_over == 0,
        "customers": feeders.customers,
        "rating_kw": feeders.ratings,
    }
    return pd.DataFrame(columns)[np.isfinite(chances[starts]) & feeders.present.any(axis=1)]


def _combined(trial: _Trial) -> Iterator[pd.DataFrame]:
    devices = trial.simulation.devices
    shares = combinations(devices)
    added = []
    for position in range(len(devices)):
        drawn = trial.devices(position)
        counts = count_at(shares[:, position], trial.places[:, None])
        step = (drawn.step[:, None] > counts[drawn.feeder]).sum(axis=1)
        added.append(Additions(*(column[step < len(shares)] for column in drawn._replace(step=step))))
    table = trial.peaks(added, np.full(len(trial.places), len(shares)))
    for step, row in enumerate(shares):
        yield table.iloc[step :: len(shares)].assign(
            scenario="+".join(device.name for device in devices),
            share=row[leading_device(devices)],
            **{f"{device.name}_share": share for device, share in zip(devices, row, strict=True)},
        )


def simulate(simulation: Simulation, feeders: Feeders, billed: Billed) -> PeakTables:
    """Draw stand-ins for the billed customers and devices for all, and tabulate the peaks."""
    count = len(feeders.names)
    rng = np.random.default_rng([simulation.seed, feeders.first])
    billed, factor = _thinned(billed._replace(feeder=billed.feeder - feeders.first), count)
    drawn = draw_stand_ins(billed, simulation.pool.from_feeder(feeders.first), rng)
    for values in (drawn.scale, drawn.shift) if (factor != 1).any() else ():
        values *= factor[billed.feeder[billed.customer], None]
    doubts = _doubts(billed, drawn.has_few_similar, simulation.pool, count)
    errors = model_errors(billed, drawn.has_few_similar, count)
    trial = _Trial(simulation, feeders, Additions.of_bills(billed, drawn, simulation.slots), doubts, errors)
    found = PeakTables([trial.peaks([], np.ones(count, int))], [], [], {})

    starts = np.cumsum(trial.places + 1) - trial.places - 1
    is_loaded = feeders.present.any(axis=1)
    for position, device in enumerate(simulation.devices):
        table = trial.peaks([trial.devices(position)], trial.places + 1)
        for share in device.shares:
            rows = table.iloc[starts + count_at(share, trial.places)]
            found.scenarios.append(rows.assign(scenario=device.name, share=share)[is_loaded])
        chances = table["overload_chance"].to_numpy()
        found.headroom.append(_headroom(trial, device, chances, starts))
        at_shares = chances[starts + count_at(ADOPTION[:, None], trial.places)]
        found.overloaded[device.name] = (at_shares[:, is_loaded] > LIKELY).sum(axis=1)
    if len(simulation.devices) > 1:
        found.scenarios.extend(rows[is_loaded] for rows in _combined(trial))
    return found
