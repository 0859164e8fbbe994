"""The command line: picks the job, hands its arguments to Hydra, and turns errors into one clear line."""

import atexit
import gc
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import TYPE_CHECKING, cast

from gpujobs import __version__, progress, system
from gpujobs.cli.completion import FLAGS, complete
from gpujobs.cli.failures import explained
from gpujobs.errors import InputError, RunError, check_choice, suggestion
from gpujobs.jobs import JOBS, job_module

if TYPE_CHECKING:
    from gpujobs.jobs.submit import Batch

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


def _batch(words: list[str]) -> "Batch":
    """Return the job that follows `--` in a command of submit."""
    from gpujobs.cli.composing import compose
    from gpujobs.jobs.submit import Batch

    if not words:
        raise InputError("submit needs a job after --, as in: gpujobs submit site=cpu -- cluster input=...")
    job, *words = words
    check_choice("job", job, [name for name in JOBS if name != "submit"])
    chose_compute = any(word.startswith("compute=") for word in words)
    composed = compose(job, words)
    return Batch(job, words, cast(list, composed.runs), composed.is_sweep, chose_compute)


def _run(job: str, words: list[str]) -> int:
    if job not in JOBS:
        raise InputError(f"There is no job {job}.{suggestion(job, JOBS)} See gpujobs --help.")
    if job == "submit" and "--" in words:
        split = words.index("--")
    else:
        split = len(words)
    if {"-h", "--help"} & set(words) or words == ["help"]:
        from gpujobs.cli.help import job_help

        print(job_help(job))
        return 0
    with _importing():
        from gpujobs.cli.composing import compose

        module = job_module(job)
        composed = compose(job, words[:split])
    if composed.is_sweep and job not in ("submit", "doctor"):
        from gpujobs.cli.sweeping import run_sweep

        return run_sweep(job, words, composed)
    status = 0
    for config in composed.runs:
        with progress.reporting():
            if job == "submit":
                result = module.run(config, _batch(words[split + 1 :]))
            else:
                result = module.run(config)
        print(*result.summary, sep="\n")
        if job == "doctor" and not result.sound:
            raise RunError("This device gives wrong results. Use compute=numpy, and send us the findings.")
        status = max(status, result.batch_status if job == "submit" else getattr(result, "status", 0))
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
    try:
        if FLAGS & set(words):
            print(complete(words))
            return 0
        return _run(words[0], words[1:])
    except (Exception, KeyboardInterrupt) as error:
        if (known := explained(error)) is None:
            raise
        print(f"gpujobs: {known[0]}", file=sys.stderr)
        return known[1]
