"""Feeder loads as the time series that pandapower and OpenDSS load."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from gpujobs.compute.engines.engine import Engine
from gpujobs.planning.load_files import NAMING, load_parts, loads_of
from gpujobs.planning.scenarios import count_at
from gpujobs.storage.files import write_csv
from gpujobs.units import MINUTES_PER_DAY

TOOLS = ("pandapower", "opendss")
MAX_WIDE_VALUES = 100_000_000  # pandapower holds them in one frame


@dataclass(frozen=True)
class Export:
    """Which loads the tools get."""

    dates: np.ndarray  # all those of the run, as days since 1970
    customers: pd.Series  # by feeder, of those that are exported
    added: Sequence[tuple[float, np.ndarray]]  # each device's share of customers, and mean kW [date, slot]
    chosen: np.ndarray | slice = field(default_factory=lambda: slice(None))  # among the dates

    def kw(self, loads: pd.DataFrame) -> tuple[pd.Index, np.ndarray]:
        """Return the feeders, and their kW [feeder, date, slot] with 0 on a date that has no load."""
        feeder, names = pd.factorize(loads["feeder"])
        day = np.searchsorted(self.dates, loads["date"].to_numpy("M8[D]").astype(np.int64))
        kwh = loads.drop(columns=NAMING).to_numpy()
        kw = np.zeros((len(names), len(self.dates), kwh.shape[1]), np.float32)
        kw[feeder, day] = kwh * (kwh.shape[1] / 24)
        for share, device in self.added:
            kw[feeder, day] += count_at(share, self.customers[names].to_numpy())[feeder, None] * device[day]
        return names, kw[:, self.chosen]

    def series(self, loads: pd.DataFrame) -> pd.DataFrame:
        """Return kW by step and feeder."""
        names, kw = self.kw(loads)
        return pd.DataFrame(kw.reshape(len(names), -1).T, columns=names)


def _extremes(part: Path, wanted: Export) -> pd.DataFrame:
    """Return each feeder's highest kW, its day, and the day of its highest export or -1."""
    names, kw = wanted.kw(_read(part, wanted.customers.index))
    lowest = kw.min(axis=2)
    columns = {
        "kw": kw.max(axis=(1, 2)),
        "day": kw.max(axis=2).argmax(axis=1),
        "export_day": np.where(lowest.min(axis=1) < 0, lowest.argmin(axis=1), -1),
    }
    return pd.DataFrame(columns, names)


def loadshape_names(feeders: pd.Series) -> pd.Series:
    """Return for each feeder a name that is safe in an OpenDSS script and as a file: its own, if that is."""
    safe = feeders.str.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}") & ~feeders.str.lower().duplicated(
        keep=False
    )
    safe &= ~feeders.str.fullmatch(r"(?i)feeder--\d+|default|none")
    return feeders.where(safe, [f"feeder--{number}" for number in range(1, len(feeders) + 1)])


def _read(part: Path, names: Collection[str]) -> pd.DataFrame:
    loads = pd.read_parquet(part)
    return loads[loads["feeder"].isin(names)]


def _write_shapes(part: Path, names: dict[str, str], wanted: Export, tangent: float, folder: Path) -> None:
    if len(loads := _read(part, names)):
        for feeder, kw in wanted.series(loads).items():
            table = pa.table({"kw": kw.to_numpy(), "kvar": kw.clip(lower=0).to_numpy() * np.float32(tangent)})
            pyarrow.csv.write_csv(
                table,
                folder / f"shape-{names[str(feeder)]}.csv",
                pyarrow.csv.WriteOptions(include_header=False),
            )


def export(
    engine: Engine,
    run: Path,
    tools: Sequence[str],
    wanted: Export,
    expected_peaks: pd.Series,
    critical_days: bool,
    interval: int,
    power_factor: float,
) -> None:
    """Write a folder for each tool, with these loads on all days or on the critical ones.

    Reactive power follows the import alone, since inverters export at a power factor of 1.
    """
    tangent = math.tan(math.acos(power_factor))
    extremes = pd.concat(engine.on_cpus(partial(_extremes, wanted=wanted), load_parts(run)))
    if critical_days:
        wanted = replace(wanted, chosen=np.setdiff1d(extremes[["day", "export_day"]], -1))
    dates = wanted.dates[wanted.chosen].astype("M8[D]")
    times = (dates[:, None] + np.arange(0, MINUTES_PER_DAY, interval).astype("m8[m]")).ravel()
    scale = (expected_peaks[extremes.index] / extremes["kw"]).where(extremes["kw"] > 0, 1.0)
    about = pd.DataFrame({"feeder": extremes.index, "peak_scale": scale.to_numpy()})
    names = dict(zip(about["feeder"], loadshape_names(about["feeder"]), strict=True))
    for tool in tools:
        (run / tool).mkdir(exist_ok=True)
        write_csv(run / tool / "times.csv", pd.DataFrame({"step": np.arange(len(times)), "time": times}))
        write_csv(
            run / tool / "loads.csv",
            about.assign(loadshape=list(names.values())) if tool == "opendss" else about,
        )
    if "pandapower" in tools:
        mw = wanted.series(loads_of(run, list(names))) / 1000
        for name, frame in (("p_mw", mw), ("q_mvar", mw.clip(lower=0) * tangent)):
            frame.to_parquet(run / "pandapower" / f"{name}.parquet")
            write_csv(run / "pandapower" / f"{name}.csv", frame)
    if "opendss" in tools:
        engine.on_cpus(
            partial(_write_shapes, names=names, wanted=wanted, tangent=tangent, folder=run / "opendss"),
            load_parts(run),
        )
        lines = [
            f"New LoadShape.{name} npts={len(times)} minterval={interval} mult=(file=shape-{name}.csv col=1) "
            f"qmult=(file=shape-{name}.csv col=2) useactual=yes\n"
            for name in names.values()
        ]
        (run / "opendss/loadshapes.dss").write_text("".join(lines), encoding="ascii")
