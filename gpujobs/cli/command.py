"""The command line: picks the job, hands its arguments to Hydra, and turns errors into one clear line."""

import atexit
import gc
import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import TYPE_CHECKING, cast

from gpujobs import __version__, progress, system
from gpujobs.cli.completion import FLAGS, complete
from gpujobs.cli.failures import explained
from gpujobs.cli.printing import Printer
from gpujobs.errors import InputError, RunError, suggestion
from gpujobs.jobs import JOBS, job_module

if TYPE_CHECKING:
    from gpujobs.workflow.context import Result
    from gpujobs.workflow.settings import Computing

HELP = ("-h", "--help", "help")
VERSION = ("-V", "--version", "version")


def usage() -> str:
    """Return the text of `gpujobs --help`."""
    jobs = "\n".join(f"  {name:<12}{summary}" for name, summary in JOBS.items())
    return f"""Load patterns, customer classes, feeder loads and tariffs from smart-meter data.

Usage: gpujobs JOB key=value ...

{jobs}

  gpujobs demo
  gpujobs segment input=readings.csv output=runs/segments

gpujobs JOB --help lists a job's keys. Hydra's --cfg job, --info, --multirun and --config-dir work too.
For completion: eval "$(gpujobs -sc install=bash)"
""".rstrip()


def _stop(number: int, frame: FrameType | None) -> None:
    signal.signal(number, signal.SIG_DFL)
    raise KeyboardInterrupt


@contextmanager
def _importing() -> Iterator[None]:
    """Pause garbage collection during imports, whose objects last anyway."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _submit(config: object, words: list[str]) -> int:
    from gpujobs.cli.freezing import frozen_batch
    from gpujobs.jobs import submit

    config = submit.checked(cast(submit.Submit, config))
    with progress.reporting():
        result = submit.run(config, frozen_batch(config, words))
    print(*result.summary, sep="\n")
    return result.batch_status


def _finished_before_requeue(job: str, config: object) -> "Result | None":
    """Return the result of an earlier attempt of this SLURM job, if that had finished."""
    from gpujobs.workflow.context import finished_before, may_replace
    from gpujobs.workflow.settings import Common

    is_requeued = (system.slurm_job() or {}).get("attempt", 1) != 1
    if not is_requeued or not isinstance(config, Common) or may_replace(config):
        return None
    if result := finished_before(job, job_module(job).checked(config)):
        progress.note("An earlier attempt has finished, so its result is kept.")
    return result


def _run(job: str, words: list[str], printer: Printer) -> int:
    if job not in JOBS:
        raise InputError(f"There is no job {job}.{suggestion(job, JOBS)} See gpujobs --help.")
    if job == "submit" and "--" in words:
        split = words.index("--")
    else:
        split = len(words)
    if {"-h", "--help"} & set(words) or words == ["help"]:
        from gpujobs.cli.help import job_help

        with suppress(BrokenPipeError):  # as under `| head`
            queued = [name for name in words[split + 1 : split + 2] if name in JOBS]
            print(job_help(queued[0] if queued else job), flush=True)
        return 0
    with _importing():
        from gpujobs.cli.composing import compose

        module = job_module(job)
        composed = compose(job, words[:split])
    if job == "submit":
        return max((_submit(config, words[split + 1 :]) for config in composed.runs), default=0)
    for config in composed.runs:
        printer.use(cast("Computing", config).log)
    if composed.is_sweep and job != "doctor":
        from gpujobs.cli.sweeping import run_sweep

        return run_sweep(job, words, composed, printer)
    status = 0
    for config in composed.runs:
        printer.event(f"Starting {job}, with gpujobs {__version__}.")
        with progress.reporting(printer.log):
            result = _finished_before_requeue(job, config) or module.run(config)
        printer.summary(result.summary, getattr(result, "notices", ()))
        if job == "doctor" and not getattr(result, "sound", True):
            raise RunError("This device gives wrong results. Use compute=numpy, and send us the findings.")
        status = max(status, getattr(result, "status", 0))
        printer.event(f"Finished {job}, with exit status {status}.", status=status)
    return status


def main(arguments: list[str] | None = None) -> int:
    """Run a command, and give its exit status: 0 for success, 2 for bad input, and otherwise 1."""
    system.print_any_text()
    words = sys.argv[1:] if arguments is None else arguments
    if words[:1] == ["help"] and words[1:]:
        words = [words[1], "--help"]
    if not words or words[0] in (*HELP, *VERSION):
        print(__version__ if words and words[0] in VERSION else usage())
        return 0
    if arguments is None:
        signal.signal(signal.SIGTERM, _stop)
        atexit.register(gc.freeze)  # or Python searches every object once more on its way out
    printer = Printer("json" if "log=json" in words and words[0] != "submit" else "text")
    try:
        if FLAGS & set(words):
            print(complete(words))
            return 0
        return _run(words[0], words[1:], printer)
    except (Exception, KeyboardInterrupt) as error:
        known = explained(error)
        if known is None and printer.log == "text":
            raise
        message, status = known or (traceback.format_exc(), 1)
        printer.error(message, status)
        return status
