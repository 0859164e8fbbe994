"""What `submit` says of a job's needs, beside what the site has."""

import math
import re
from collections.abc import Collection

from gpujobs.compute import allocation
from gpujobs.compute.probe import has_rapids
from gpujobs.compute.settings import ComputeSettings
from gpujobs.jobs.submit.slurm import Nodes, Site, halves
from gpujobs.notices import notice
from gpujobs.units import SECONDS_PER_DAY
from gpujobs.workflow.sizing import Needs

WORKER_BYTES = 0.75e9  # of a process with one thread in a scan
DRIVER_BYTES = 1e9
WITHOUT_GPUS = ("ingest", "synth", "store", "weather", "detect")
FLAG_KEYS = {
    "--nodes": "cpu_nodes or site.gpu_nodes",
    "--cpus-per-task": "cores",
    "--mem": "memory",
    "--mem-per-cpu": "core_memory",
    "--time": "time",
}
MEMORY_UNITS = {"K": 10, "M": 20, "": 20, "G": 30, "T": 40}  # SLURM's, as powers of two


def _in_bytes(count: float) -> str:
    if count >= 1e12:
        return f"{count / 1e12:,.1f} TB"
    if count >= 1e8:
        return f"{count / 1e9:,.1f} GB"
    return f"{count / 1e6:,.1f} MB"


def _in_time(seconds: float) -> str:
    if seconds > 5400:
        return f"{seconds / 3600:,.1f} hours"
    return f"{max(math.ceil(seconds / 60), 1)} min"


def _slurm_bytes(text: str | None) -> float:
    """Read a SLURM size. It is infinite where the site leaves the size to SLURM, or asks for all."""
    found = re.fullmatch(r"(\d+)([KMGT]?)B?", (text or "").upper())
    return (int(found[1]) << MEMORY_UNITS[found[2]] if found else 0) or math.inf


def _slurm_seconds(text: str) -> float:
    """Read a SLURM time limit, such as 90, 04:00:00 or 2-12. Any other text sets none."""
    found = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)
    if not found:
        return math.inf
    fields = [int(field) for field in found[2].split(":")]
    units = (3600, 60, 1) if found[1] or len(fields) == 3 else (60, 1)
    seconds = SECONDS_PER_DAY * int(found[1] or 0) + sum(
        n * unit for n, unit in zip(fields, units, strict=False)
    )
    return seconds or math.inf


def _node_bytes(site: Site, half: Nodes) -> float:
    if half.memory:
        return _slurm_bytes(half.memory)
    return half.cores * _slurm_bytes(site.core_memory)


def _why_gpus_idle(needs: Needs, site: Site, compute: ComputeSettings, job: str, has_model: bool) -> str:
    """Return the reason why requested GPUs would be idle, if there is one."""
    if not site.gpu_nodes:
        flags = [flag for flag in site.options + site.cpu_options if re.match(r"--(gres=.*gpu|gpus)", flag)]
        if flags and compute.kind != "cuda":
            return f"{flags[0]} asks for GPUs, but a job on CPU nodes does not use them. Set site.gpu_nodes."
        return ""
    if compute.kind in ("cpu", "numpy", "dask"):
        return f"compute={compute.kind} does not use the GPUs that the site asks for. Use site=cpu."
    if job in WITHOUT_GPUS:
        return f"{job} does not use the GPUs that the site asks for. Use site=cpu."
    if has_model and needs.work.heavy < needs.work.scanning:  # a model yet to be fitted may be costly
        return (
            "At this size, most of the job is decoding and writing, which GPUs do not speed up. Use site=cpu."
        )
    if site.gpu_nodes * site.gpus > 1 and not (site.python or site.container or has_rapids()):
        return (
            "Without RAPIDS, a job can use only one GPU. Install the extra cuda12 or cuda13, or ask for one."
        )
    return ""


def _shortages(needs: Needs, site: Site, compute: ComputeSettings, seconds: float) -> list[str]:
    """Return whether an input of this size needs more time or more GPUs."""
    short = []
    if 2 * seconds > _slurm_seconds(site.time):
        short.append(f"site.time={site.time} leaves little room. Raise it, or ask for more cores.")
    each = allocation.part_of(compute.device_memory, allocation.part_of(site.gpu_size, 0))
    wanted = math.ceil(needs.fitted_rows * needs.size.slots * 4 / each)
    if 0 < site.gpu_nodes * site.gpus < wanted:
        short.append(
            f"The rows to fit need {wanted:,} GPUs of {site.gpu_size} (site.gpu_size), or they will "
            "spill to the hosts and slow every pass. Ask for more, or lower fit_rows."
        )
    return short


def _uncounted(site: Site) -> list[str]:
    """Say which of the site's requests the projection leaves out."""
    flags = {flag.partition("=")[0] for half in halves(site) for flag in half.options}
    sentences = [
        f"It does not count {flag}, so set site.{key} instead."
        for flag, key in FLAG_KEYS.items()
        if flag in flags
    ]
    if not site.gpu_nodes and (site.gpus > 1 or site.gpu_type or site.gpu_partition):
        sentences.append("No GPU is asked for, since site.gpu_nodes is 0.")
    return sentences


def advice(
    needs: Needs, site: Site, compute: ComputeSettings, job: str = "", absent: Collection[str] = ()
) -> list[str]:
    """Say what the job needs, and warn where the site has less. `absent` inputs do not exist yet."""
    kinds = halves(site)
    cores = sum(half.nodes * half.cores for half in kinds)
    nodes = sum(half.nodes for half in kinds)
    seconds = needs.work.scanning / cores
    if not site.gpu_nodes or compute.kind in ("cpu", "numpy", "dask"):
        seconds += needs.work.heavy / cores
    memory = [DRIVER_BYTES + half.cores * WORKER_BYTES + needs.sample_bytes / nodes for half in kinds]
    size = ""
    if needs.size.days:
        size = f" for {needs.size.days:,} days of {needs.size.slots} slots"
    if needs.fitted_rows:
        size += f", fitting {needs.fitted_rows:,} rows"
    projection = (
        f"Projection{size}: about "
        f"{_in_time(seconds)} on the site's {cores:,} core{'s' * (cores > 1)}, "
        f"{_in_bytes(max(memory))} of memory per node, "
        f"and {_in_bytes(needs.scratch_bytes)} of scratch space beside the output."
    )
    warnings = []
    if reason := _why_gpus_idle(needs, site, compute, job, "model" not in absent):
        warnings.append(notice("gpus_unused", reason))
    short = []
    if any(needed > _node_bytes(site, half) for needed, half in zip(memory, kinds, strict=True)):
        short.append("The site's nodes have less memory. Raise site.memory, or ask for fewer cores.")
    if "input" not in absent:
        short += _shortages(needs, site, compute, seconds)
    warnings += [notice("site_too_small", text) for text in short]
    return [" ".join([projection, *_uncounted(site)]), *map(str, warnings)]
