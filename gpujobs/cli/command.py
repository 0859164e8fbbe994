"""The command line: picks the job, hands its arguments to Hydra, and turns errors into one clear line."""

import atexit
import errno
import gc
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import TYPE_CHECKING, cast

from gpujobs import __version__, progress
from gpujobs.errors import InputError, RunError, check_choice, suggestion
from gpujobs.jobs import JOBS, job_module

if TYPE_CHECKING:
    from gpujobs.jobs.submit import Batch

HELP, VERSION = ("-h", "--help", "help"), ("-V", "--version", "version")


def usage() -> str:
    """Give the text of `gpujobs --help`."""
    jobs = "\n".join(f"  {name:<12}{summary}" for name, summary in JOBS.items())
    return f"""Load patterns, customer classes, feeder loads and tariffs from smart-meter data.

Usage: gpujobs JOB key=value ...

{jobs}

  gpujobs demo
  gpujobs cluster input=readings.csv k=5..20 output=runs/first

gpujobs JOB --help lists a job's keys. Hydra's --cfg job, --multirun and --config-dir work too."""


def _stop(number: int, frame: FrameType | None) -> None:
    signal.signal(number, signal.SIG_DFL)
    raise KeyboardInterrupt


@contextmanager
def _importing() -> Iterator[None]:
    """What libraries make on import lasts, so searching it for garbage again and again is wasted time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _batch(words: list[str]) -> "Batch":
    """The job that follows `--` in a command of submit."""
    from gpujobs.cli.config import SWEEP_FLAGS, settings_of
    from gpujobs.jobs.submit import Batch

    if not words:
        raise InputError("submit needs a job after --, as in: gpujobs submit site=cpu -- cluster input=...")
    job, *words = words
    check_choice("job", job, [name for name in JOBS if name != "submit"])
    chose_compute = any(word.startswith("compute=") for word in words)
    return Batch(
        job, words, cast(list, settings_of(job, words)), bool(SWEEP_FLAGS & set(words)), chose_compute
    )


def _run(job: str, words: list[str]) -> int:
    if job not in JOBS:
        raise InputError(f"There is no job {job}.{suggestion(job, JOBS)} See gpujobs --help.")
    split = words.index("--") if job == "submit" and "--" in words else len(words)
    with _importing():
        from gpujobs.cli.config import settings_of
        from gpujobs.cli.help import job_help

        if {"-h", "--help"} & set(words) or words == ["help"]:
            print(job_help(job))
            return 0
        module, runs = job_module(job), settings_of(job, words[:split])
    status = 0
    for config in runs:
        with progress.reporting():
            result = module.run(config, _batch(words[split + 1 :])) if job == "submit" else module.run(config)
        print(*result.summary, sep="\n")
        if job == "doctor" and not result.sound:
            raise RunError("This device gives wrong results. Use compute=numpy, and send us the findings.")
        status = max(status, result.batch_status if job == "submit" else getattr(result, "status", 0))
    return status


def main(arguments: list[str] | None = None) -> int:
    """Run a command, and give its exit status: 0 for success, 2 for bad input, and otherwise 1."""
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
        return _run(words[0], words[1:])
    except (InputError, RunError) as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        return _fail("Stopped. Run the same command again to resume.")
    except MemoryError:
        return _fail(
            "Out of memory. Set compute.memory to what is free, and run the command again to resume."
        )
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        return _fail(
            f"The disk is full ({error.strerror}). Free some space, and run the command again to resume."
        )


def _fail(message: str, status: int = 1) -> int:
    print(f"gpujobs: {message}", file=sys.stderr)
    return status
