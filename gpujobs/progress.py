"""Stage-by-stage progress on stderr: bars on a terminal, and lines of text or JSON in a batch log.

Outside `reporting()`, as in library use, everything here is silent.
"""

import json
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import datetime
from importlib import import_module
from typing import TYPE_CHECKING, TypeVar, cast

from gpujobs import system

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

HEARTBEAT_SECONDS = 30
LOG_FORMATS = ("text", "json")
T = TypeVar("T")


def log_line(text: str, log: str, level: str = "info", **fields: object) -> str:
    """Return a line of a log, with the time, the host, and any SLURM job's id and attempt."""
    now = datetime.now().astimezone().isoformat(timespec="seconds")
    host = system.node_name()
    job = system.slurm_job() or {}
    if log == "json":
        origin = {"time": now, "host": host, "job_id": job.get("job_id"), "attempt": job.get("attempt")}
        return json.dumps(origin | {"level": level, "message": text} | fields)
    if job:
        return f"{now} {host} job={job['job_id']} attempt={job['attempt']} {text}"
    return f"{now} {host} {text}"


class Reporter:
    heartbeat: float = HEARTBEAT_SECONDS

    def __init__(self, bars: "Progress | None", silent: bool = False, log: str = "text") -> None:
        self.bars = bars
        self.silent = silent
        self.log = log
        self.seconds: dict[str, float] = {}
        self.stage = ""
        self.tasks_done = 0  # in this stage, over all its passes
        self.first_pass = 0  # its number of tasks
        self.bar = cast("TaskID", 0)
        self.announced: set[str] = set()
        self.last_line = time.monotonic()

    def line(self, text: str, **fields: object) -> None:
        """Show one line, above the bars or in the log. Only a JSON log has the fields."""
        self.last_line = time.monotonic()
        if self.bars:
            self.bars.console.print(text, markup=False, highlight=False)
        elif not self.silent:
            print(
                log_line(text, self.log, "info", stage=self.stage or None, **fields),
                file=sys.stderr,
                flush=True,
            )


class NotebookReporter(Reporter):
    """One line of a notebook's output, which is rewritten as the job goes on."""

    heartbeat = 0.3

    def __init__(self) -> None:
        super().__init__(None)
        self.display = import_module("IPython.display").display({"text/plain": ""}, raw=True, display_id=True)

    def line(self, text: str, **fields: object) -> None:
        self.last_line = time.monotonic()
        self.display.update({"text/plain": text}, raw=True)


def in_notebook() -> bool:
    """Return whether this process is a Jupyter kernel."""
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


# Only the thread that runs the job reports: the tasks that it starts stay quiet.
_local = threading.local()
_reporters: list[Reporter] = []


def _reporter() -> Reporter | None:
    return getattr(_local, "reporter", None)


@contextmanager
def reporting(log: str = "text") -> Iterator[Reporter]:
    """Show this thread's progress on stderr, within the block."""
    bars = None
    if log == "text" and sys.stderr.isatty() and not in_notebook():
        from rich import console, progress

        bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[detail]}", markup=False),
            console=console.Console(stderr=True),
            redirect_stdout=False,
        )
        bars.start()
    reporter = _local.reporter = NotebookReporter() if in_notebook() else Reporter(bars, log=log)
    _reporters.append(reporter)
    try:
        yield reporter
    finally:
        _reporters.remove(reporter)
        _local.reporter = None
        if bars:
            bars.stop()
        elif in_notebook():
            reporter.line("")


@contextmanager
def silenced() -> Iterator[None]:
    """Report nothing of this thread's progress, within the block."""
    before = _reporter()
    _local.reporter = Reporter(None, silent=True)
    try:
        yield
    finally:
        _local.reporter = before


def timing() -> AbstractContextManager[None]:
    """Keep each stage's time for `stage_seconds`, even where nothing is reported."""
    return nullcontext() if _reporter() else silenced()


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Time a stage of the job. A stage inside another counts as part of the outer one."""
    reporter = _reporter()
    if reporter is None or reporter.stage:
        yield
        return
    reporter.stage = name
    reporter.tasks_done = reporter.first_pass = 0
    start = time.monotonic()
    if reporter.bars:
        reporter.bar = reporter.bars.add_task(name, total=None, detail="")
    else:
        reporter.line(f"{name}: started")
    try:
        yield
    finally:
        reporter.stage = ""
    seconds = time.monotonic() - start
    reporter.seconds[name] = round(reporter.seconds.get(name, 0) + seconds, 3)
    if reporter.bars:
        reporter.bars.update(reporter.bar, total=1, completed=1, detail="")
        reporter.bars.stop_task(reporter.bar)
    else:
        reporter.line(f"{name}: done in {seconds:.1f} s")


def advance(finished: int, left: int) -> None:
    """Report that more tasks have finished, and how many are left in this pass.

    A stage may have any number of passes. The count runs on through them, and only the first has a total.
    """
    reporter = _reporter()
    if reporter is None or not reporter.stage:
        return
    done = reporter.tasks_done = reporter.tasks_done + finished
    total = reporter.first_pass = reporter.first_pass or done + left
    is_first_pass = done + left <= total
    detail = f"{done:,} of {total:,} tasks"
    if not is_first_pass:
        detail = f"{done:,} tasks done, {left:,} left in this pass"
    if reporter.bars:
        # rich stops the clock of a bar that fills, and animates one without a total.
        reporter.bars.tasks[-1].total = total + 0.01 if is_first_pass else None
        reporter.bars.update(reporter.bar, completed=done, detail=detail)
    elif time.monotonic() - reporter.last_line > reporter.heartbeat:
        reporter.line(f"{reporter.stage}: {detail}", done=done, left=left)


def counting(results: Iterable[T], total: int) -> Iterator[T]:
    """Yield the results of tasks, and report how many are done."""
    for done, result in enumerate(results, 1):
        advance(1, total - done)
        yield result


def note(text: str) -> None:
    """Show a line, if this thread reports."""
    if reporter := _reporter():
        reporter.line(text)


def announce(text: str) -> None:
    """Show a line from any thread, once in a job."""
    for reporter in _reporters:
        if text not in reporter.announced:
            reporter.announced.add(text)
            reporter.line(text)


def stage_seconds() -> dict[str, float]:
    """Return the time that each finished stage took."""
    reporter = _reporter()
    return dict(reporter.seconds) if reporter else {}
