"""What `submit` says of a job's needs, beside what the site has."""

import math
import re

from gpujobs.compute import allocation
from gpujobs.compute.settings import ComputeSettings
from gpujobs.jobs.submit.slurm import Nodes, Site, halves
from gpujobs.units import SECONDS_PER_DAY
from gpujobs.workflow.sizing import Needs

WORKER_BYTES = 0.75e9  # of a process with one thread in a scan
DRIVER_BYTES = 1e9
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
    return f"{math.ceil(seconds / 60)} min"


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


def _gpu_advice(needs: Needs, site: Site, compute: ComputeSettings) -> list[str]:
    if needs.work.heavy < needs.work.scanning:
        return ["Most of this job is decoding and writing, which GPUs do not speed up. More cores do."]
    each = allocation.part_of(compute.device_memory, allocation.part_of(site.gpu_size, 0))
    wanted = math.ceil(needs.fitted_rows * needs.size.slots * 4 / each)
    if wanted <= site.gpu_nodes * site.gpus:
        return []
    return [
        f"Warning: the rows to fit need {wanted:,} GPUs of {site.gpu_size} (site.gpu_size), or they will "
        "spill to the hosts and slow every pass. Ask for more, or lower fit_rows."
    ]


def advice(needs: Needs, site: Site, compute: ComputeSettings) -> list[str]:
    """Say what the job needs, and warn where the site has less."""
    kinds = halves(site)
    cores = sum(half.nodes * half.cores for half in kinds)
    nodes = sum(half.nodes for half in kinds)
    seconds = (needs.work.scanning + (0 if site.gpu_nodes else needs.work.heavy)) / cores
    memory = [DRIVER_BYTES + half.cores * WORKER_BYTES + needs.sample_bytes / nodes for half in kinds]
    fitted = ""
    if needs.fitted_rows:
        fitted = f", fitting {needs.fitted_rows:,} rows"
    lines = [
        f"Projection for {needs.size.days:,} days of {needs.size.slots} slots{fitted}: about "
        f"{_in_time(seconds)} on the site's {cores:,} cores, {_in_bytes(max(memory))} of memory per node, "
        f"and {_in_bytes(needs.scratch_bytes)} of scratch space beside the output."
    ]
    if 2 * seconds > _slurm_seconds(site.time):
        lines.append(f"Warning: site.time={site.time} leaves little room. Raise it, or ask for more cores.")
    if any(needed > _node_bytes(site, half) for needed, half in zip(memory, kinds, strict=True)):
        lines.append("Warning: the site's nodes have less memory. Raise site.memory, or lower fit_rows.")
    return lines + (_gpu_advice(needs, site, compute) if site.gpu_nodes else [])
