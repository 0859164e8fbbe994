"""The job that follows `--` in a command of submit, with its config resolved once and written as arguments.

So the clock, the environment and config files may change while the job waits, or before it is requeued.
"""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import cast

from hydra.core.override_parser.types import Quote, QuotedString

from gpujobs.cli.composing import NEXT_RUN, Composed, composer, load_runs, resolve_runs
from gpujobs.cli.config import key_types
from gpujobs.errors import InputError, check_choice
from gpujobs.jobs import JOBS
from gpujobs.jobs.submit import Batch, Submit
from gpujobs.jobs.submit.script import Commands
from gpujobs.jobs.submit.slurm import array_tasks
from gpujobs.workflow.recipe import escaped, given_values, replaced_groups
from gpujobs.workflow.settings import Common, Computing

TASK_VARIABLE = "SLURM_ARRAY_TASK_ID"
# Only the node knows these, such as the job's id, so they are left for it to fill in.
NODE_VARIABLE = re.compile(r"\$\{oc\.env:\s*(SLURM\w+)[^${}]*\}")
PLACEHOLDER = 7_319_046_285_000  # stands for such a variable meanwhile; a number suits keys of any type


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)


def _written(value: object) -> str:
    """Write a value that has been escaped, in Hydra's grammar."""
    if isinstance(value, str):
        return QuotedString(value, Quote.single).with_quotes()
    if isinstance(value, list) and not any(isinstance(item, dict) for item in value):
        return f"[{','.join(map(_written, value))}]"
    return json.dumps(value, ensure_ascii=False)


def _argument(key: str, value: object, kind: object) -> str:
    is_plain = isinstance(value, str) and not re.search(r"""^['"]|\$\{|^null$""", value)
    if is_plain and kind in (str, str | None):
        return f"{key}={value}"
    return f"{key}={_written(escaped(value))}"


def _arguments(job: str, config: object, given: frozenset[str], live: Mapping[str, str]) -> list[str]:
    """Write the given keys of one run. `live` has the text that each placeholder stands for."""
    types = key_types(job)
    values = config.as_keys() if isinstance(config, Common) else asdict(cast(Computing, config))
    words = [f"~{group}" for group in replaced_groups(job, given)]
    for key, value in sorted(given_values(values, given).items()):
        word = _argument(key, value, types[key])
        for placeholder, text in live.items():
            word = word.replace(placeholder, text)
        words.append(word)
    return words


def _command(job: str, composed: Composed, words: list[str], live: Mapping[str, str]) -> list[str]:
    """Write a run's keys, or those of each run of a sweep."""
    runs = [_arguments(job, *run, live) for run in zip(composed.runs, composed.given, strict=True)]
    if not composed.is_sweep:
        return runs[0]
    command = [word for word in words if word.lstrip("+").startswith(("hydra/launcher", "hydra.launcher"))]
    for name, keys in zip(composed.names, runs, strict=True):
        command += [f"{NEXT_RUN}{name}", *keys]
    return command


def frozen_batch(submit: Submit, words: list[str]) -> Batch:
    """Compose the job, once for each task of any job array."""
    if not words:
        raise InputError("submit needs a job after --, as in: gpujobs submit site=cpu -- cluster input=...")
    job, *words = words
    check_choice("job", job, [name for name in JOBS if name != "submit"])
    if submit.log != "text":
        words = [f"log={submit.log}", *words]
    runs = []
    commands: Commands = {}
    tasks: list[int | None] = list(array_tasks(submit.site))
    with composer(job, words) as job_composer:
        if job_composer.arguments.cfg or job_composer.arguments.info:
            raise InputError(f"To see the config, run gpujobs {job} without submit, or use dry_run=true.")
        loaded = load_runs(job_composer)
        texts = {found[1]: found[0] for found in NODE_VARIABLE.finditer(str(loaded.configs))}
        placeholders = {name: str(PLACEHOLDER + number) for number, name in enumerate(texts)}
        live = {placeholders[name]: text for name, text in texts.items()}
        for task in tasks or [None]:
            known = {} if task is None else {TASK_VARIABLE: str(task)}
            with _environment(dict.fromkeys(texts, "1") | known):  # a likely value, for the checks
                composed = resolve_runs(job_composer, loaded)
            runs += composed.runs
            if texts.keys() - known.keys():
                with _environment(placeholders | known):
                    composed = resolve_runs(job_composer, loaded)
            commands[task] = _command(job, composed, words, live)
    chose_compute = any(given & {"compute", "compute.kind"} for given in composed.given)
    return Batch(job, commands, cast(list[Computing], runs), composed.is_sweep, chose_compute)
