"""What a job gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Result:
    """A finished output folder, with the lines that sum it up."""

    job: str
    path: Path | None  # a dry run has none
    findings: Sequence[str] = ()
    status: int = 0  # for the command to exit with

    @property
    def summary(self) -> list[str]:
        """Say what the job found, and where to read more."""
        if self.path is None:
            return list(self.findings)
        report = self.path / "report.html"
        return [*self.findings, f"Report: {report}" if report.exists() else f"Output: {self.path}"]
