"""A command's summary and errors, as text or as the lines of a JSON log."""

import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

from gpujobs import progress, system
from gpujobs.errors import check_choice
from gpujobs.notices import Notice


def _show_warning(message: Warning | str, category: type[Warning], *place: object, **source: object) -> None:
    print(
        progress.log_line(f"{category.__name__}: {message}", "json", "warning"), file=sys.stderr, flush=True
    )


@dataclass
class Printer:
    log: str

    def use(self, log: str) -> None:
        """Print in this form from now on."""
        check_choice("log", log, progress.LOG_FORMATS)
        self.log = log
        if log == "json":
            warnings.showwarning = _show_warning

    @property
    def _is_log(self) -> bool:
        return self.log == "json" or (system.slurm_job() is not None and not sys.stderr.isatty())

    def event(self, text: str, **fields: object) -> None:
        """Mark the start or the end of a job in a batch log."""
        if self._is_log:
            print(progress.log_line(text, self.log, "info", **fields), file=sys.stderr, flush=True)

    def summary(self, lines: Iterable[str], notices: Iterable[Notice] = ()) -> None:
        """Print a job's findings on stdout. In JSON, the line of a notice has its level and its code."""
        by_line = {str(notice): notice for notice in notices}
        for line in lines:
            if self.log == "text":
                print(line, flush=True)
            elif notice := by_line.get(line):
                print(progress.log_line(notice.text, self.log, notice.level, code=notice.code), flush=True)
            elif line:
                print(progress.log_line(line, self.log), flush=True)

    def error(self, text: str, status: int) -> None:
        """Print why a job has failed."""
        line = f"gpujobs: {text}"
        if self._is_log:
            line = progress.log_line(line, self.log, "error", status=status)
        print(line, file=sys.stderr, flush=True)
