"""The `compute` keys. conf/compute/ explains each."""

from dataclasses import dataclass

from gpujobs.errors import check_choice, check_count, check_number


@dataclass
class ComputeSettings:
    kind: str = "auto"
    workers: int | None = None
    threads: int | None = None
    memory: str | None = None
    scheduler: str | None = None
    timeout: float = 120.0
    task_timeout: float = 7200.0

    def __post_init__(self) -> None:
        check_choice("compute", self.kind, ("auto", "cpu", "numpy", "dask", "cuda"))
        for name in ("workers", "threads"):
            if getattr(self, name) is not None:
                check_count(f"compute.{name}", getattr(self, name))
        check_number("compute.timeout", self.timeout, 1)
        check_number("compute.task_timeout", self.task_timeout, 1)
