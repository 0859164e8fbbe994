"""Whether results are useful: segments on held-out homes, a study's winner, and tariffs on the next
period."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import gpujobs
from benchmarks.harness import Bench, Row


def confidence_gaps(bench: Bench, name: str, model: gpujobs.RunFolder) -> np.ndarray:
    """Mean confidence less the share who get their full-period segment, in 12 random fortnights."""
    days = pd.read_parquet(bench.data / f"{name}.parquet").dropna()
    dates = pd.to_datetime(days["date"])
    starts = dates[dates <= dates.max() - pd.Timedelta(days=13)].sample(12, random_state=0)
    gaps = []
    for start in starts:
        spell = days[dates.between(start, start + pd.Timedelta(days=13))]
        both = gpujobs.assign(spell, model=model).labels.merge(model.labels, on="meter_id")
        gaps.append(both["confidence_x"].mean() - (both["cluster_x"] == both["cluster_y"]).mean())
    return 100 * np.array(gaps)


def measure(bench: Bench) -> Iterator[Row]:
    for name in ("london-2013", "swiss", "cambridge"):
        found = []
        for normalise in ("sqrt", "peak"):
            bench.job("segment", input=bench.data / f"{name}.parquet", normalise=normalise)
            held = bench.result()["held_out"]
            found.append(f"{held['agreement']:.2f}, {held['gain']:.1%}")
        yield Row(
            f"`segment` on {name}: held-out agreement and gain",
            found[0],
            f"`normalise=peak`: {found[1]}",
        )

    for name in ("london-2013", "swiss", "buildings", "cambridge"):
        gaps = confidence_gaps(bench, name, gpujobs.segment(bench.data / f"{name}.parquet"))
        yield Row(
            f"Confidence from 14 days of {name}, less the share who get their full-period segment",
            f"{gaps.mean():+.0f} points",
            f"12 random fortnights: {gaps.min():+.0f} to {gaps.max():+.0f}",
        )

    found = []
    for least in (0.75, 0):
        bench.job(
            "compare", input=bench.data / "swiss.parquet", study="mv_characterisation", min_explained=least
        )
        winner = bench.result()["winner"]
        found.append(f"{winner['clusters']:.0f} clusters, the largest {winner['largest_share']:.0%}")
    yield Row(
        "Winner of `study=mv_characterisation` on swiss",
        found[0],
        f"`min_explained=0`: {found[1]}",
    )

    keys = {
        "input": bench.data / "london.parquet",
        "prices": bench.data / "london-prices-2013.csv",
        "audit": False,
    }
    for rho in (0.5, 2):
        found = []
        for grouping in ("balanced", "gkc"):
            bench.job("price", **keys, grouping=grouping, rho=rho, end="2013-06-30", into="tariff")
            bench.job("price", **keys, model=bench.work / "tariff", start="2013-07-01")
            gaps = [bench.result(into=run)["revenue"]["gap_share"] for run in ("tariff", "out")]
            found.append(f"{round(gaps[0], 8) + 0:+.2%}, then {gaps[1]:+.2%}")
        yield Row(
            f"Revenue gap at ρ={rho}, set on January to June 2013, then on July to December",
            f"`balanced`: {found[0]}",
            f"`gkc`: {found[1]}",
            table="revenue",
        )
