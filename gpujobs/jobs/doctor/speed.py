"""Timing the kernels and whole jobs on synthetic data, on the cores and on any GPU."""

import json
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gpujobs import progress
from gpujobs.compute import selfcheck
from gpujobs.compute.engines.engine import Engine, LocalEngine
from gpujobs.compute.settings import ComputeSettings
from gpujobs.jobs import cluster, compare, synth

# What each kernel does, its greatest number of rows, and the power of the rows that gives its work.
KERNELS = {
    "nearest centre": ("Nearest of 47 centres, with sums", 1 << 20, 1),
    "sums by group": ("Sums of 47 groups", 1 << 20, 1),
    "offsets": ("Spread of 47 clusters", 1 << 20, 1),
    "k-means++": ("Four starts of k-means++, k=47", 1 << 16, 1),
    "pairwise": ("Distances between rows", 1 << 15, 2),
    "copula mixture": ("Density of 8 vines on 12 variables", 1 << 18, 1),
    "posteriors": ("Memberships of 8 components", 1 << 20, 1),
    "disguise": ("Audit of 5 tariff groups", 1 << 20, 1),
}
FULL_DAYS = 1_000_000
FULL_RATE = 100_000  # rows per second of the copula mixture; a slower device gets fewer days
DATES = 50
WARM_UP_DAYS = 2_000


class Timing(NamedTuple):
    what: str
    unit: str  # "s" for a job; otherwise what a kernel takes per second
    cpu: float
    gpu: float | None
    spread_ratio: float | None = None  # of a job's clusters on the GPU, to those on the cores

    @property
    def gain(self) -> float | None:
        """Return how many times faster the GPU is."""
        if self.gpu is None:
            return None
        if self.unit == "s":
            return self.cpu / self.gpu
        return self.gpu / self.cpu


def _rate(name: str) -> float:
    return selfcheck.rows_per_second(name, *KERNELS[name][1:])


def kernel_timings(cores: LocalEngine, engine: Engine) -> dict[str, Timing]:
    """Time each kernel on all cores at once, and on one GPU if the engine has any."""
    timings = {}
    for name, (what, _, power) in KERNELS.items():
        cpu = sum(cores.run(_rate, [name] * cores.threads))
        gpu = None
        if engine.backend == "cuda":
            gpu = engine.run(_rate, [name])[0]
        timings[name] = Timing(what, "pairs" if power == 2 else "rows", cpu, gpu)
    return timings


def days_for(mixture: Timing) -> int:
    """Return a size at which the jobs take a few minutes at most, even on a slow device."""
    slowest = min(mixture.cpu, mixture.gpu or mixture.cpu)
    days = FULL_DAYS
    while days > FULL_DAYS * (slowest / FULL_RATE) and days > 10 * WARM_UP_DAYS:
        days //= 2
    return days


def _jobs(store: Path, days: int) -> dict[str, cluster.Cluster | compare.Compare]:
    """Return the jobs. At the full size, their samples are the default ones of `compare`."""
    fit_rows = max(days // 2, 1000)
    pairwise_rows = max(days // 100, 500)
    one = cluster.Cluster(input=str(store), fit_rows=fit_rows, pairwise_rows=pairwise_rows)
    iterations = 2 if days <= WARM_UP_DAYS else 10
    mixture: dict[str, object] = {"em_rows": max(days // 20, 200), "max_iter": iterations}
    study = compare.Compare(
        input=str(store),
        grids=[compare.Grid(methods="kmeans", k="5..20", normalise="unit")],
        fit_rows=fit_rows,
        pairwise_rows=pairwise_rows,
        sweep_rows=max(days // 10, 500),
    )
    return {
        "k-means, k=47": replace(one, k=47),
        "Copula mixture, k=8": replace(one, method="cvmm", method_options={"cvmm": mixture}),
        "Study of k-means, k=5..20": study,
    }


def _run(
    config: cluster.Cluster | compare.Compare, compute: ComputeSettings, output: Path
) -> tuple[float, float]:
    """Run a job, and return its seconds and the spread of its clusters."""
    config = replace(config, compute=compute, output=str(output), overwrite=True)
    start = time.perf_counter()
    with progress.silenced():
        if isinstance(config, compare.Compare):
            compare.run(config)
            output = output / "best"
        else:
            cluster.run(config)
    seconds = time.perf_counter() - start
    metrics = json.loads((output / "metrics.json").read_text("utf-8"))
    return seconds, metrics["discrimination"]["error_distance_mean"]


def _store(folder: Path, days: int, compute: ComputeSettings) -> Path:
    store = folder / f"store-{days}"
    config = synth.Synth(output=str(store), meters=days // DATES, days=DATES, compute=compute, overwrite=True)
    with progress.silenced():
        synth.run(config)
    return store


def job_timings(days: int, on_cores: ComputeSettings, on_gpus: ComputeSettings | None) -> Iterator[Timing]:
    """Time each job on synthetic days, after a small run that compiles its kernels."""
    days -= days % DATES
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        small = _jobs(_store(folder, WARM_UP_DAYS, on_cores), WARM_UP_DAYS)
        for what, config in _jobs(_store(folder, days, on_cores), days).items():
            progress.note(f"Timing: {what}.")
            found = []
            for compute in filter(None, (on_cores, on_gpus)):
                _run(small[what], compute, folder / "run")
                found.append(_run(config, compute, folder / "run"))
            timing = Timing(f"{what}, on {days:,} days", "s", found[0][0], None)
            if on_gpus:
                timing = timing._replace(gpu=found[1][0], spread_ratio=found[1][1] / found[0][1])
            yield timing


def _amount(value: float | None, unit: str) -> str:
    if value is None:
        return ""
    if unit == "s":
        return f"{value:.1f} s"
    return f"{float(f'{value / 1e6:.3g}'):,g} million {unit}/s"


def _row(timing: Timing) -> list[str]:
    cells = [timing.what, _amount(timing.cpu, timing.unit)]
    if timing.gain is None:
        return cells
    spread = ""
    if timing.spread_ratio is not None:
        spread = f"{timing.spread_ratio - 1:+.2%}"
    return [*cells, _amount(timing.gpu, timing.unit), f"{timing.gain:,.2f}×", spread]


def as_table(timings: list[Timing], cores: int, gpus: str) -> list[str]:
    """Return the lines of a Markdown table. `gpus` names the cards, if any were timed."""
    header = ["work", f"{cores} {'core' if cores == 1 else 'cores'}"]
    if gpus:
        header += [gpus, "GPU's speed", "GPU's distance to centres"]
    return [f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *map(_row, timings))]
