"""Hydra composes each run's config. The job gets it as typed settings, and its output folder."""

import argparse
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, cast

import yaml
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
from gpujobs.cli.loading import Loader
from gpujobs.cli.schema import SHARED_NAMES, schema_of
from gpujobs.errors import InputError
from gpujobs.jobs import settings_class
from gpujobs.resources import CONF
from gpujobs.workflow.schema import settings_from
from gpujobs.workflow.settings import Common

NEXT_RUN = "--run="  # in a batch script, starts the keys of one run of a sweep, and names it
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
    given: list[frozenset[str]] = field(default_factory=list)  # the keys that the user set, in each run
    overrides: list[list[str]] = field(default_factory=list)  # of each run of a sweep
    names: list[str] = field(default_factory=list)  # by the values that vary
    launcher: str = ""  # unless it is Hydra's plain loop

    @property
    def is_sweep(self) -> bool:
        """Return whether the command is a --multirun."""
        return bool(self.overrides)


@dataclass(frozen=True)
class Composer:
    job: str
    hydra: Hydra
    arguments: argparse.Namespace
    schema: type
    loader: Loader
    listed_runs: list[tuple[str, list[str]]]  # the names and overrides that follow NEXT_RUN

    def load(self, overrides: list[str], mode: RunMode) -> DictConfig:
        """Compose the job's config under these overrides."""
        name = self.arguments.config_name or self.job
        return self.hydra.compose_config(name, overrides, mode)


@contextmanager
def composer(job: str, words: list[str]) -> Iterator[Composer]:
    """Set Hydra up for one command, and turn its errors into ours."""
    starts = [place for place, word in enumerate(words) if word.startswith(NEXT_RUN)]
    listed = [
        (words[start].removeprefix(NEXT_RUN), hydra_arguments(job, words[start + 1 : end]))
        for start, end in pairwise([*starts, len(words)])
    ]
    arguments = get_args_parser().parse_args(hydra_arguments(job, words[: min(starts, default=None)]))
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
    loader = Loader(job, places)
    hydra = Hydra(job, loader)
    GlobalHydra.instance().initialize(hydra)
    OmegaConf.register_new_resolver("now", datetime.now().strftime, replace=True)  # one time for all runs
    try:
        yield Composer(job, hydra, arguments, schema, loader, listed)
    except (yaml.YAMLError, UnicodeDecodeError) as error:
        reason = " ".join(str(error).split())
        raise InputError(f"A config file is not valid YAML in UTF-8: {reason}.") from error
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


class Loaded(NamedTuple):
    """The configs of a command's runs, in which nothing is filled in yet."""

    configs: list[DictConfig]
    given: list[frozenset[str]]
    overrides: list[list[str]]  # empty unless it is a sweep
    names: list[str]


def _sweep(job_composer: Composer, master: DictConfig) -> list[tuple[str, list[str]]]:
    """Return the name and the overrides of each run of a sweep."""
    common = _overrides(master)
    if job_composer.listed_runs:
        return [(name, common + words) for name, words in job_composer.listed_runs]
    if not master.hydra.sweeper._target_.endswith(".BasicSweeper"):
        raise InputError(
            "A job gives no single score for a sweeper to optimise. Use gpujobs compare, or a "
            "plain --multirun."
        )
    in_files = [f"{key}={value}" for key, value in (master.hydra.sweeper.params or {}).items()]
    parsed = OverridesParser.create(job_composer.loader).parse_overrides(in_files + common)
    (overrides,) = BasicSweeper.split_arguments(parsed, None)
    runs = []
    for words in overrides:
        varying = ",".join(word for word in words if any(word not in other for other in overrides))
        runs.append((re.sub(r"[^\w=,.+-]+", "_", varying.replace("'", "")), words))
    return runs


def load_runs(job_composer: Composer) -> Loaded:
    """Compose the config of each run."""
    asked = job_composer.arguments
    loader = job_composer.loader
    mode = RunMode.RUN
    if asked.multirun or job_composer.listed_runs or "hydra.mode=MULTIRUN" in asked.overrides:
        mode = RunMode.MULTIRUN
    master = job_composer.load(asked.overrides, mode)
    if RunMode.MULTIRUN not in (mode, master.hydra.mode):
        return Loaded([master], [frozenset(loader.given)], [], [])
    loaded = Loaded([], [], [], [])
    for number, (name, words) in enumerate(_sweep(job_composer, master)):
        config = loader.load_sweep_config(master, words)
        config.hydra.job.num = config.hydra.job.id = number
        loaded.configs.append(config)
        loaded.given.append(frozenset(loader.given))
        loaded.overrides.append(words)
        loaded.names.append(name)
    return loaded


def _settings(job_composer: Composer, config: DictConfig, given: frozenset[str], key: str) -> object:
    HydraConfig.instance().set_config(config)
    folder = _folder(config, key)
    task = OmegaConf.masked_copy(config, [str(name) for name in config if name != "hydra"])
    typed = _typed(task, job_composer.job, job_composer.schema)
    if not isinstance(typed, Common):
        return typed
    on_command_line = any(word.lstrip("+").startswith("output=") for word in _overrides(config))
    if folder and on_command_line and typed.output != folder:
        raise InputError(f"output= and hydra.{key}= both name the folder. Give one of them.")
    return replace(typed, output=folder or typed.output, given=given)


def resolve_runs(job_composer: Composer, loaded: Loaded) -> Composed:
    """Fill in each run's config, and make its settings. Each run of a sweep gets a folder of its own."""
    key = "sweep.dir" if loaded.overrides else "run.dir"
    runs = []
    subfolders = []
    given = []
    for config, keys in zip(loaded.configs, loaded.given, strict=True):
        runs.append(_settings(job_composer, config, keys, key))
        subfolders.append(_folder(config, "sweep.subdir"))
        given.append(keys | {"output"} if loaded.overrides or _folder(config, key) else keys)
    if not loaded.overrides:
        return Composed(runs, given)
    folders = [run.output for run in runs if isinstance(run, Common)]
    for number, run in enumerate(runs):
        if isinstance(run, Common):
            name = "" if len(set(folders)) == len(folders) else loaded.names[number]
            runs[number] = replace(run, output=str(Path(run.output, subfolders[number] or name)))
    launcher = loaded.configs[0].hydra.launcher._target_
    if launcher.endswith(".BasicLauncher"):
        launcher = ""
    return Composed(runs, given, loaded.overrides, loaded.names, launcher)


def compose(job: str, words: list[str]) -> Composed:
    """Compose the settings of each run of a command."""
    with composer(job, words) as job_composer:
        if _show(job_composer):
            return Composed([])
        return resolve_runs(job_composer, load_runs(job_composer))
