"""The cores and memory that this process may use, as opposed to those that the machine has."""

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from gpujobs.errors import InputError

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
NO_LIMIT = ("0", "none", "auto", "default")
PROCESS_GROUPS = Path("/proc/self/cgroup")
CGROUP_ROOT = Path("/sys/fs/cgroup")
# The files of cgroup v1 that hold the fields of each file of v2.
V1_FILES = {"cpu.max": ("cpu.cfs_quota_us", "cpu.cfs_period_us"), "memory.max": ("memory.limit_in_bytes",)}


def _variable(name: str) -> int | None:
    text = os.environ.get(name, "")
    if text.isdigit() and int(text) > 0:
        return int(text)
    return None


def _cgroup_values(name: str) -> list[list[str]]:
    """Return the fields of a cgroup limit, for this process's group and each group above it that sets it."""
    controller = name.partition(".")[0]
    found = []
    with suppress(OSError):
        for line in PROCESS_GROUPS.read_text("utf-8").splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                root, names = CGROUP_ROOT / controller, V1_FILES[name]
            elif not controllers:
                root, names = CGROUP_ROOT, (name,)
            else:
                continue
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                with suppress(OSError):  # a container sees only its own group, as the root
                    found.append(
                        " ".join((root / folder / file).read_text("utf-8") for file in names).split()
                    )
    return [fields for fields in found if fields and fields[0].isdigit()]


def slurm_cores() -> int | None:
    """Count the cores that SLURM has allotted to this process, if it runs under SLURM."""
    return _variable("SLURM_CPUS_PER_TASK") or _variable("SLURM_CPUS_ON_NODE")


def cores() -> int:
    """Count the cores to use.

    That is the minimum of the CPU affinity, a container's quota, SLURM's allocation and OMP_NUM_THREADS.
    """
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [math.ceil(int(quota) / int(period)) for quota, period in _cgroup_values("cpu.max")]
    return min(n for n in (affinity or 1, *quotas, slurm_cores(), _variable("OMP_NUM_THREADS")) if n)


def memory_bytes() -> int:
    """Return the least of the machine's memory, a container's limit and SLURM's allocation."""
    groups = [int(fields[0]) for fields in _cgroup_values("memory.max")]
    core_mib = _variable("SLURM_MEM_PER_CPU") or 0
    slurm_mib = _variable("SLURM_MEM_PER_NODE") or core_mib * (slurm_cores() or cores())
    return min(n for n in (psutil.virtual_memory().total, *groups, slurm_mib << 20) if n)


def parse_size(text: str | None) -> int | None:
    """Turn a size such as 4GB into bytes."""
    if text is None:
        return None
    from dask.utils import parse_bytes

    try:
        size = int(parse_bytes(text))
    except ValueError:
        size = 0
    if size < 1_000_000:
        raise InputError(f"compute.memory={text} is not a usable size. Give one with its unit, such as 4GB.")
    return size


def part_of(text: str, whole: int) -> int:
    """Turn a share such as 0.5, or a size such as 30GB, into bytes. 0 and "none" set no limit."""
    if text.lower() in NO_LIMIT:
        return whole
    with suppress(ValueError):
        if 0 < float(text) <= 1:
            return int(float(text) * whole)
    from dask.utils import parse_bytes

    return int(parse_bytes(text))


class NodeBudget(NamedTuple):
    """The bytes of host memory that each process of a node may use."""

    driver: int
    gpu_worker: int
    cpu_worker: int


def node_budget(total: int, gpus: int, cpus: int, has_driver: bool) -> NodeBudget:
    """Share a node's memory once among its workers and any driver.

    GPU workers, which decode for their GPUs and take what spills from them, get at least half.
    """
    driver = min(max(total // 10, 3 << 30), total // 4) * has_driver
    rest = total - driver
    for_cpus = min(rest // 2, cpus * (2 << 30)) if gpus else rest
    return NodeBudget(driver, (rest - for_cpus) // gpus if gpus else 0, for_cpus // cpus if cpus else 0)
