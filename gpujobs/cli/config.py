"""From the words of a command line to a checked, typed config, by way of Hydra."""

import os
import re
import sys
import tempfile
from dataclasses import is_dataclass, replace
from pathlib import Path
from typing import cast

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gpujobs.cli.schema import SHARED_NAMES, dotted_keys, group_options, schema_of, settings_from
from gpujobs.errors import InputError, check_choice, suggestion
from gpujobs.jobs import JOBS, settings_class
from gpujobs.resources import CONF
from gpujobs.workflow.settings import INPUT_KEYS, Common

PATH_KEYS = {*INPUT_KEYS, "output", "compute.scheduler"}
_FLAGS_WITH_VALUE = {
    "--cfg",
    "-c",
    "--config-dir",
    "-cd",
    "--config-name",
    "-cn",
    "--package",
    "-p",
    "--info",
    "-i",
}
SWEEP_FLAGS = {"--multirun", "-m"}
_FLAGS = _FLAGS_WITH_VALUE | SWEEP_FLAGS | {"--resolve", "--hydra-help"}


def _literal(value: str) -> str:
    escaped = re.sub(r"(\\*)\$\{", lambda found: found[1] * 2 + r"\${", value)
    return QuotedString(escaped, Quote.single).with_quotes()


def _advice_on(word: str, job: str, types: dict[str, object]) -> str:
    """For an argument with no equals sign."""
    if word in types:
        return f"Write {word}={'true' if types[word] is bool else 'VALUE'}, with no spaces."
    if job == "submit" and word in JOBS:
        return f"Put -- before the job: gpujobs submit site=cpu -- {word} ..."
    if "input" in types and (os.path.exists(word) or "." in word):
        return (
            f"Arguments are key=value, such as input={word}. For several files, give their folder or a "
            "quoted glob."
        )
    return f"Arguments are key=value: see gpujobs {job} --help."


def _override(word: str, job: str, multirun: bool, own_configs: bool) -> str:
    name, equals, value = word.partition("=")
    key, types = name.lstrip("+~"), {name: own.kind for name, own in dotted_keys(settings_class(job))}
    if not equals:
        raise InputError(f"Cannot understand {word!r}. {_advice_on(word, job, types)}")
    open_ended = any(key.startswith(f"{k}.") and "dict" in str(kind) for k, kind in types.items())
    if key not in types and not (
        group_options(key) or open_ended or key.startswith("hydra") or (own_configs and name != key)
    ):
        nested = [known for known in types if known.endswith(f".{key}")]
        leaves = [known for known, kind in types.items() if not is_dataclass(kind) or group_options(known)]
        hint = f" Did you mean {' or '.join(nested[:3])}?" if nested else suggestion(key, leaves)
        raise InputError(f"{job} has no key {key}.{hint} See gpujobs {job} --help.")
    sweep = multirun and key != "output" and not (key in PATH_KEYS and os.path.exists(value))
    if group_options(key) and not own_configs:
        for option in value.split(","):
            check_choice(key, option, group_options(key))
    quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\"" and not os.path.exists(value)
    if open_ended and name == key:  # a new entry of a mapping, which Hydra would want a + for
        return f"++{key}={value if quoted or value[:1] in ('[', '{') else _literal(value)}"
    if "dict" in str(types.get(key)) and value.startswith("{"):
        return f"++{key}={value}"
    if types.get(key) not in (str, str | None) or quoted or value == "null":
        return word
    return f"{name}=" + ",".join(map(_literal, value.split(",") if sweep else [value]))


def hydra_arguments(job: str, words: list[str]) -> list[str]:
    """Check the keys, and quote text so that Hydra's grammar leaves paths alone."""
    flags, overrides, stream = [], [], iter(words)
    for word in stream:
        if not word.startswith("-"):
            overrides.append(word)
        elif word.partition("=")[0] not in _FLAGS:
            raise InputError(
                f"There is no option {word}. Keys are given as {word.lstrip('-').partition('=')[0]}=VALUE."
            )
        else:
            flags += [word, next(stream, "")] if word in _FLAGS_WITH_VALUE else [word]
    multirun = bool(SWEEP_FLAGS & set(flags))
    own_configs = any(flag.startswith(("-cd", "--config-dir")) for flag in flags)
    return flags + [_override(word, job, multirun, own_configs) for word in overrides]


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
    key, reason = getattr(error, "full_key", None), str(error).strip().splitlines()[0]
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


def settings_of(job: str, words: list[str]) -> list[object]:
    """Compose a job's settings from its words. A sweep has one a run, each with a folder of its own."""
    arguments, configs = hydra_arguments(job, words), []
    schema, store = schema_of(settings_class(job)), ConfigStore.instance()
    store.store(f"{job}_schema", schema)
    for name in SHARED_NAMES:
        store.store(name, {}, group="shared", package="_global_")

    def collect(config: DictConfig) -> None:
        configs.append(
            (config, HydraConfig.get().mode == RunMode.MULTIRUN, list(HydraConfig.get().overrides.task))
        )

    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors are raised, and not printed
    argv = sys.argv
    with tempfile.TemporaryDirectory() as litter:
        quiet = ["hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.output_subdir=null"]
        folders = [f"hydra.{mode}.dir={_literal(litter)}" for mode in ("run", "sweep")]
        sys.argv = [f"gpujobs {job}", *arguments, *quiet, *folders]
        try:
            hydra.main(str(CONF), job, version_base="1.3")(collect)()
            typed = [_typed(config, job, schema) for config, _, _ in configs]
        except (HydraException, OmegaConfBaseException) as error:
            raise _explain(error) from error
        finally:
            sys.argv = argv
    for i, (config, (_, multirun, own)) in enumerate(zip(typed, configs, strict=True)):
        if isinstance(config, Common):
            varied = [word for word in own if multirun and any(word not in other for _, _, other in configs)]
            inside = re.sub(r"[^\w=,.+-]+", "_", ",".join(varied).replace("'", ""))
            output = str(Path(config.output, inside)) if inside else config.output
            typed[i] = replace(
                config, output=output, given=frozenset(word.partition("=")[0].lstrip("+") for word in own)
            )
    return typed
