"""The `compute` keys say where a job runs."""

import re
from dataclasses import dataclass

from gpujobs.errors import InputError, check_choice, check_count, check_number
from gpujobs.options import option

USUAL_TIMEOUT = 120.0
COLD_START = 900.0  # importing the GPU packages from a shared file system, on many nodes at once


@dataclass
class ComputeSettings:
    kind: str = option("auto", "auto, cpu, numpy, dask or cuda; compute=NAME sets it")
    workers: int | None = option(
        None, "CPU workers; null is one per free core; with a scheduler, how many to wait for"
    )
    threads: int | None = option(
        None, "threads of this process or of a worker; null shares out the cores allotted"
    )
    memory: str | None = option(
        None,
        "memory of this process or of a worker, such as 4GB; rows to fit that it cannot hold stay on disk",
    )
    scheduler: str | None = option(None, "the address or scheduler file of a running Dask cluster")
    timeout: float = option(
        USUAL_TIMEOUT,
        f"seconds to wait for workers; unless it is changed, their start may take {COLD_START:g}",
    )
    task_timeout: float = option(7200.0, "seconds to wait for the next task to finish")
    rendezvous: str | None = option(
        None, "the folder where other nodes find the driver; the scripts in slurm/ set it"
    )
    nodes: int = option(1, "nodes to wait for at the rendezvous")
    interface: str | None = option(None, "the network interface between nodes, such as ib0")
    rmm_pool: str = option(
        "0.7", "for workers: a share of each GPU's free memory, a size such as 30GB, or none"
    )
    device_memory: str = option(
        "0.5", "rows to fit beyond this share of a GPU's free memory stay on the host, or on disk"
    )
    cuml_timeout: float = option(
        1800.0, "seconds for a fit across GPUs, before the built-in kernels take over"
    )
    ucx: bool = option(False, "NVLink and InfiniBand through UCX, which has no TLS")

    def __post_init__(self) -> None:
        check_choice("compute", self.kind, ("auto", "cpu", "numpy", "dask", "cuda"))
        for name in ("workers", "threads", "nodes"):
            if getattr(self, name) is not None:
                check_count(f"compute.{name}", getattr(self, name))
        for name in ("timeout", "task_timeout", "cuml_timeout"):
            check_number(f"compute.{name}", getattr(self, name), 1)
        for name in ("rmm_pool", "device_memory"):
            if not re.fullmatch(
                r"(?i)(\d+\.?\d*|\.\d+)(e\d+)? *([kmgt]i?b?|b)?|none|auto|default", getattr(self, name)
            ):
                raise InputError(
                    f"compute.{name}={getattr(self, name)} must be a share such as 0.5, or a size such as "
                    "30GB."
                )
        if self.ucx and self.kind != "cuda":
            raise InputError("compute.ucx=true is for GPUs. Add compute=cuda.")
        if self.kind in ("cpu", "numpy") and (self.workers or self.scheduler or self.rendezvous):
            raise InputError(f"compute={self.kind} has no workers. Use compute=dask, or set compute.threads.")

    @property
    def start_seconds(self) -> float:
        """Say how long workers may take to start, and a GPU to answer for the first time."""
        if self.timeout == USUAL_TIMEOUT:
            return COLD_START
        return self.timeout
