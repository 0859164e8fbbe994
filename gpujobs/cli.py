"""The command line: picks the job, hands its arguments to Hydra, and turns errors into one clear line."""

import atexit
import errno
import gc
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from gpujobs import __version__
from gpujobs.errors import InputError, RunError, suggestion
from gpujobs.jobs.schema import JOBS

HELP, VERSION = ("-h", "--help", "help"), ("-V", "--version", "version")


def usage() -> str:
    jobs = "\n".join(f"  {name:<12}{summary}" for name, (_, summary) in JOBS.items())
    return f"""Load patterns, customer classes, feeder loads and tariffs from smart-meter data.

Usage: gpujobs JOB key=value ...

{jobs}

  gpujobs demo
  gpujobs cluster input=readings.csv k=5..20 output=runs/first

gpujobs JOB --help lists a job's keys. Hydra's --cfg job, --multirun and --config-dir work too."""


def _stop(number: int, frame: Any) -> None:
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


def _run(job: str, words: list[str]) -> int:
    with _importing():
        from gpujobs.jobs.config import for_each_config, job_help

    if job not in JOBS:
        raise InputError(f"There is no job {job}.{suggestion(job, JOBS)} See gpujobs --help.")
    if {"-h", "--help"} & set(words) or words == ["help"]:
        print(job_help(job))
        return 0
    split = words.index("--") if job == "submit" and "--" in words else len(words)
    inner, statuses = [words[split + 1 :]] if job == "submit" else [], [0]

    def run(config: Any) -> None:
        with _importing():
            module = import_module(f"gpujobs.jobs.{job}")
        module.check(config)
        statuses.append(module.run(config, *inner) or 0)

    for_each_config(job, words[:split], run)
    return max(statuses)


def main(arguments: list[str] | None = None) -> int:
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
