"""Feeder loads as the time series that pandapower and OpenDSS load."""

import math
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from gpujobs.compute.engines.engine import Engine
from gpujobs.planning.load_files import NAMING, load_parts, loads_of
from gpujobs.storage.files import write_csv
from gpujobs.units import MINUTES_PER_DAY

TOOLS = ("pandapower", "opendss")
MAX_WIDE_VALUES = 100_000_000  # pandapower holds them in one frame


def _series(loads: pd.DataFrame, dates: np.ndarray) -> pd.DataFrame:
    """Return kW by step and feeder, with 0 on a date for which a feeder has no load."""
    feeder, names = pd.factorize(loads["feeder"])
    kwh = loads.drop(columns=NAMING).to_numpy()
    kw = np.zeros((len(names), len(dates), kwh.shape[1]), np.float32)
    kw[feeder, np.searchsorted(dates, loads["date"].to_numpy("M8[D]"))] = kwh * (kwh.shape[1] / 24)
    return pd.DataFrame(kw.reshape(len(names), -1).T, columns=names)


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


def _write_shapes(part: Path, names: dict[str, str], dates: np.ndarray, tangent: float, folder: Path) -> None:
    if len(loads := _read(part, names)):
        for feeder, kw in _series(loads, dates).items():
            table = pa.table({"kw": kw.to_numpy(), "kvar": kw.to_numpy() * np.float32(tangent)})
            pyarrow.csv.write_csv(
                table,
                folder / f"shape-{names[str(feeder)]}.csv",
                pyarrow.csv.WriteOptions(include_header=False),
            )


def export(
    engine: Engine,
    run: Path,
    tools: Sequence[str],
    peaks: pd.DataFrame,
    dates: np.ndarray,
    interval: int,
    power_factor: float,
) -> None:
    """Write a folder for each tool, with the loads of the feeders in `peaks` on these days."""
    tangent = math.tan(math.acos(power_factor))
    dates = dates.astype("M8[D]")
    times = (dates[:, None] + np.arange(0, MINUTES_PER_DAY, interval).astype("m8[m]")).ravel()
    about = peaks[["feeder"]].assign(peak_scale=peaks["expected_peak_kw"] / peaks["peak_kw"])
    names = dict(zip(peaks["feeder"], loadshape_names(peaks["feeder"]), strict=True))
    for tool in tools:
        (run / tool).mkdir(exist_ok=True)
        write_csv(run / tool / "times.csv", pd.DataFrame({"step": np.arange(len(times)), "time": times}))
        write_csv(
            run / tool / "loads.csv",
            about.assign(loadshape=list(names.values())) if tool == "opendss" else about,
        )
    if "pandapower" in tools:
        mw = _series(loads_of(run, list(names)), dates) / 1000
        for name, frame in (("p_mw", mw), ("q_mvar", mw * tangent)):
            frame.to_parquet(run / "pandapower" / f"{name}.parquet")
            write_csv(run / "pandapower" / f"{name}.csv", frame)
    if "opendss" in tools:
        engine.on_cpus(
            partial(_write_shapes, names=names, dates=dates, tangent=tangent, folder=run / "opendss"),
            load_parts(run),
        )
        lines = [
            f"New LoadShape.{name} npts={len(times)} minterval={interval} mult=(file=shape-{name}.csv col=1) "
            f"qmult=(file=shape-{name}.csv col=2) useactual=yes\n"
            for name in names.values()
        ]
        (run / "opendss/loadshapes.dss").write_text("".join(lines), encoding="ascii")
