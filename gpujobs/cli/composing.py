"""Hydra composes each run's config. The job gets it as typed settings, and its output folder."""

import argparse
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast

from hydra import version
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gpujobs.cli.config import hydra_arguments
from gpujobs.cli.schema import SHARED_NAMES, schema_of
from gpujobs.errors import InputError
from gpujobs.jobs import settings_class
from gpujobs.resources import CONF
from gpujobs.workflow.schema import settings_from
from gpujobs.workflow.settings import Common

HYDRAS_OWN = {
    "run.dir": "outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}",
    "sweep.dir": "multirun/${now:%Y-%m-%d}/${now:%H-%M-%S}",
    "sweep.subdir": "${hydra.job.num}",
}


def _typed(config: DictConfig, job: str, schema: type) -> object:
    if missing := sorted(OmegaConf.missing_keys(config)):
        raise InputError(
            f"{job} needs {' and '.join(f'{key}=PATH' for key in missing)}. See gpujobs {job} --help."
        )
    values = OmegaConf.to_container(OmegaConf.merge(schema, config), resolve=True, throw_on_missing=True)
    return settings_from(settings_class(job), cast(dict, values))


def _explain(error: BaseException) -> InputError:
    while not isinstance(error, OmegaConfBaseException) and (error.__cause__ or error.__context__):
        cause = error.__cause__ or error.__context__
        if not isinstance(cause, HydraException | OmegaConfBaseException):
            break
        error = cause
    key = getattr(error, "full_key", None)
    reason = str(error).strip().splitlines()[0]
    if reason.startswith("Ambiguous value"):
        return InputError(f"{reason}. Write a list as [a,b], or add --multirun for one run a value.")
    if "is not in struct" in reason:
        return InputError(f"There is no key {key}. See the job's --help, which lists them.")
    if found := re.match(
        r"Value '(.*?)' (?:of type .* converted to (Integer|Float)|is not a valid bool)", reason
    ):
        wanted = {"Integer": "a whole number", "Float": "a number", None: "true or false"}[found[2]]
        return InputError(f"{key}={found[1]} must be {wanted}.")
    if "is not a ListConfig" in reason:
        return InputError(f"{key} takes a list. Write it as {key}=[a,b], or {key}=[a].")
    return InputError(f"{key}: {reason.rstrip('.')}." if key else f"The config does not load: {reason}")


@dataclass(frozen=True)
class Composed:
    """The runs that a command asks for. It has none if it only asks to see a config."""

    runs: list[object]
    overrides: list[list[str]] = field(default_factory=list)  # of each run of a sweep
    names: list[str] = field(default_factory=list)  # by the values that vary
    launcher: str = ""  # unless it is Hydra's plain loop

    @property
    def is_sweep(self) -> bool:
        """Say whether the command is a --multirun."""
        return bool(self.overrides)


@dataclass(frozen=True)
class Composer:
    job: str
    hydra: Hydra
    arguments: argparse.Namespace
    schema: type

    def load(self, overrides: list[str], mode: RunMode) -> DictConfig:
        """Compose the job's config under these overrides."""
        name = self.arguments.config_name or self.job
        return self.hydra.compose_config(name, overrides, mode)


@contextmanager
def composer(job: str, words: list[str]) -> Iterator[Composer]:
    """Set Hydra up for one command, and turn its errors into ours."""
    arguments = get_args_parser().parse_args(hydra_arguments(job, words))
    schema = schema_of(settings_class(job))
    store = ConfigStore.instance()
    store.store(f"{job}_schema", schema)
    for name in SHARED_NAMES:
        store.store(name, {}, group="shared", package="_global_")
    version.setbase("1.3")
    places = create_config_search_path(str(CONF))
    if arguments.config_dir:
        if not os.path.isdir(arguments.config_dir):
            raise InputError(f"--config-dir {arguments.config_dir} is no folder.")
        places.prepend(
            "command-line", f"file://{os.path.abspath(arguments.config_dir)}", SearchPathQuery("schema")
        )
    try:
        yield Composer(job, Hydra.create_main_hydra2(job, places), arguments, schema)
    except (HydraException, OmegaConfBaseException) as error:
        raise _explain(error) from error
    finally:
        GlobalHydra.instance().clear()
        HydraConfig.instance().cfg = None


def _show(job_composer: Composer) -> bool:
    asked = job_composer.arguments
    name = job_composer.arguments.config_name or job_composer.job
    if asked.hydra_help:
        job_composer.hydra.hydra_help(name, get_args_parser(), asked)
    elif asked.cfg:
        job_composer.hydra.show_cfg(name, asked.overrides, asked.cfg, asked.package, asked.resolve)
    elif asked.info:
        job_composer.hydra.show_info(asked.info, name, asked.overrides)
    return bool(asked.hydra_help or asked.cfg or asked.info)


def _folder(config: DictConfig, key: str) -> str | None:
    """Return one of Hydra's own folders, if the user has named it."""
    group, name = key.split(".")
    written = cast(dict, OmegaConf.to_container(config.hydra[group]))[name]
    if written == HYDRAS_OWN[key]:
        return None
    return str(config.hydra[group][name])


def _overrides(config: DictConfig) -> list[str]:
    """Return the overrides as they were written, with nothing filled in."""
    return cast(list[str], OmegaConf.to_container(config.hydra.overrides.task))


def _settings(job_composer: Composer, config: DictConfig, key: str) -> object:
    HydraConfig.instance().set_config(config)
    folder = _folder(config, key)
    given = [word.partition("=")[0].lstrip("+") for word in _overrides(config)]
    task = OmegaConf.masked_copy(config, [str(name) for name in config if name != "hydra"])
    OmegaConf.copy_cache(config, task)
    typed = _typed(task, job_composer.job, job_composer.schema)
    if not isinstance(typed, Common):
        return typed
    if folder and "output" in given and typed.output != folder:
        raise InputError(f"output= and hydra.{key}= both name the folder. Give one of them.")
    return replace(typed, output=folder or typed.output, given=frozenset(given))


def _sweep(job_composer: Composer, master: DictConfig) -> Composed:
    if not master.hydra.sweeper._target_.endswith(".BasicSweeper"):
        raise InputError(
            "A job gives no single score for a sweeper to optimise. Use gpujobs compare, or a "
            "plain --multirun."
        )
    words = [f"{key}={value}" for key, value in (master.hydra.sweeper.params or {}).items()] + _overrides(
        master
    )
    parsed = OverridesParser.create(job_composer.hydra.config_loader).parse_overrides(words)
    (overrides,) = BasicSweeper.split_arguments(parsed, None)
    names = [
        re.sub(
            r"[^\w=,.+-]+",
            "_",
            ",".join(word for word in words if any(word not in other for other in overrides)).replace(
                "'", ""
            ),
        )
        for words in overrides
    ]
    runs = []
    inside = []
    for number, words in enumerate(overrides):
        config = job_composer.hydra.config_loader.load_sweep_config(master, words)
        config.hydra.job.num = config.hydra.job.id = number
        runs.append(_settings(job_composer, config, "sweep.dir"))
        inside.append(_folder(config, "sweep.subdir"))
    folders = [run.output for run in runs if isinstance(run, Common)]
    apart = len(set(folders)) == len(folders)
    for number, run in enumerate(runs):
        if isinstance(run, Common):
            runs[number] = replace(
                run, output=str(Path(run.output, inside[number] or ("" if apart else names[number])))
            )
    launcher = master.hydra.launcher._target_
    return Composed(runs, overrides, names, "" if launcher.endswith(".BasicLauncher") else launcher)


def compose(job: str, words: list[str]) -> Composed:
    """Compose a job's settings from its words. A sweep has one a run, each with a folder of its own."""
    with composer(job, words) as job_composer:
        if _show(job_composer):
            return Composed([])
        if job_composer.arguments.multirun or "hydra.mode=MULTIRUN" in words:
            mode = RunMode.MULTIRUN
        else:
            mode = RunMode.RUN
        config = job_composer.load(job_composer.arguments.overrides, mode)
        if RunMode.MULTIRUN in (mode, config.hydra.mode):
            return _sweep(job_composer, config)
        return Composed([_settings(job_composer, config, "run.dir")])
