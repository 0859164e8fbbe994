"""The `compute` keys. conf/compute/ explains each."""

from dataclasses import dataclass

from gpujobs.errors import InputError, check_choice, check_count, check_number


@dataclass
class ComputeSettings:
    kind: str = "auto"
    workers: int | None = None
    threads: int | None = None
    memory: str | None = None
    scheduler: str | None = None
    timeout: float = 120.0
    task_timeout: float = 7200.0
    rendezvous: str | None = None
    nodes: int = 1
    interface: str | None = None
    rmm_pool: str = "0.7"
    device_memory: str = "0.5"
    cuml_timeout: float = 1800.0
    ucx: bool = False

    def __post_init__(self) -> None:
        check_choice("compute", self.kind, ("auto", "cpu", "numpy", "dask", "cuda"))
        for name in ("workers", "threads", "nodes"):
            if getattr(self, name) is not None:
                check_count(f"compute.{name}", getattr(self, name))
        for name in ("timeout", "task_timeout", "cuml_timeout"):
            check_number(f"compute.{name}", getattr(self, name), 1)
        if self.ucx and self.kind != "cuda":
            raise InputError("compute.ucx=true is for GPUs. Add compute=cuda.")
        if self.kind in ("cpu", "numpy") and (self.workers or self.scheduler or self.rendezvous):
            raise InputError(f"compute={self.kind} has no workers. Use compute=dask, or set compute.threads.")
