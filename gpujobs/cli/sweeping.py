"""The runs of a --multirun, here or through one of Hydra's launchers.

One that fails does not stop the others.
"""

import os
import traceback
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, cast

from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import HydraContext, RunMode

from gpujobs import progress
from gpujobs.cli.composing import Composed, composer
from gpujobs.cli.config import literal
from gpujobs.cli.failures import explained
from gpujobs.cli.printing import Printer
from gpujobs.errors import InputError
from gpujobs.jobs import job_module
from gpujobs.workflow.context import finished_before, may_replace, output_path
from gpujobs.workflow.settings import Common, Computing

QUIET = [
    "hydra/job_logging=none",
    "hydra/hydra_logging=none",
    "hydra.output_subdir=null",
    "hydra.job.chdir=false",
]


class Outcome(NamedTuple):
    word: str
    lines: list[str]
    status: int = 0


def _attempt(job: str, config: object) -> Outcome:
    try:
        module = job_module(job)
        if (
            isinstance(config, Common)
            and not may_replace(config)
            and (earlier := finished_before(job, module.checked(config)))
        ):
            return Outcome("kept", earlier.summary, earlier.status)
        with progress.reporting(cast(Computing, config).log):
            result = module.run(config)
        return Outcome("done", result.summary, getattr(result, "status", 0))
    except Exception as error:
        if (known := explained(error)) is None:
            Printer(cast(Computing, config).log).error(traceback.format_exc(), 1)
        message, status = known or (repr(error), 1)
        return Outcome("failed", [message], status)


@dataclass(frozen=True)
class _Task:
    job: str
    runs: list[object]

    def __call__(self, config: object) -> Outcome:
        return _attempt(self.job, self.runs[int(HydraConfig.get().job.num)])


def _launched(job: str, words: list[str], sweep: Composed, printer: Printer) -> list[Outcome]:
    # A launcher's own files must be where other nodes can read them.
    outputs = [output_path(run).parent for run in sweep.runs if isinstance(run, Common)] or [Path.cwd()]
    logs = Path(os.path.commonpath(outputs)) / ".launcher"
    with composer(job, words) as job_composer:
        folders = [f"hydra.sweep.dir={literal(str(logs))}", "hydra.sweep.subdir=."]
        config = job_composer.load([*job_composer.arguments.overrides, *QUIET, *folders], RunMode.MULTIRUN)
        context = HydraContext(job_composer.hydra.config_loader, Callbacks(config))
        launcher = Plugins.instance().instantiate_launcher(context, _Task(job, sweep.runs), config)
        try:
            returned = [run.return_value for run in launcher.launch(sweep.overrides, 0)]
        except Exception as error:  # a run was killed, or never started; the launcher then gives up on all
            printer.error(f"the launcher failed, and its logs are in {logs}: {error}", 1)
            return [_left_behind(job, run) for run in sweep.runs]
    with suppress(OSError):
        logs.rmdir()
    return returned


def _left_behind(job: str, config: object) -> Outcome:
    with suppress(InputError):
        if isinstance(config, Common) and (result := finished_before(job, job_module(job).checked(config))):
            return Outcome("done", result.summary)
    return Outcome("failed", ["It has not finished. Run the same command again to resume."], 1)


def run_sweep(job: str, words: list[str], sweep: Composed, printer: Printer) -> int:
    """Run or skip each run, print a table of them, and give the worst exit status."""
    outcomes = []
    names = [name or job for name in sweep.names]
    for name, outcome in zip(
        names,
        _launched(job, words, sweep, printer)
        if sweep.launcher
        else (_attempt(job, run) for run in sweep.runs),
        strict=True,
    ):
        if outcome.word == "failed":
            printer.error(f"{name}: {outcome.lines[0]}", outcome.status)
        else:
            printer.summary(outcome.lines)
        outcomes.append(outcome)
    width = max(map(len, [*names, "run"]))
    table = ["", f"{'run':<{width}}  status  result"]
    for name, outcome in zip(names, outcomes, strict=True):
        table.append(f"{name:<{width}}  {outcome.word:<6}  {outcome.lines[0]}")
    printer.summary(table)
    failures = [outcome.status for outcome in outcomes if outcome.word == "failed"]
    return max(failures or [outcome.status for outcome in outcomes])
