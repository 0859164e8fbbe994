"""From the words of a command line to a checked, typed config, by way of Hydra."""

import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gpujobs.errors import InputError, check_choice, suggestion
from gpujobs.jobs.schema import INPUT_KEYS, JOBS

_PACKAGE = Path(__file__).parent.parent
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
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
_FLAGS = _FLAGS_WITH_VALUE | {"--multirun", "-m", "--resolve", "--hydra-help"}


def _keys(schema: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for field in fields(schema):
        yield prefix + field.name, field.type
        if is_dataclass(field.type):
            yield from _keys(field.type, f"{prefix}{field.name}.")


def job_help(job: str) -> str:
    """The job's config files as they stand, since their comments explain each key."""
    head, _, body = (CONF / f"{job}.yaml").read_text(encoding="utf-8").partition("  - _self_\n")
    shared = [
        (CONF / f"{name}.yaml").read_text(encoding="utf-8") for name in re.findall(r"- (shared/\w+)", head)
    ]
    groups = [
        f"{group}: {default}".ljust(24) + f"# {', '.join(_options(group))}; see its keys with --cfg job"
        for group, default in re.findall(r"- (\w+): (\w+)", head)
    ]
    blocks = [
        body,
        *(text.removeprefix("# @package _global_") for text in reversed(shared)),
        "\n".join(groups),
    ]
    usage = (
        f"gpujobs {job}: {JOBS[job][1]}\n\nUsage: gpujobs {job} key=value ...   (??? marks a required key)"
    )
    return "\n\n".join([usage, *(block.strip() for block in blocks if block.strip())])


def _options(group: str) -> list[str]:
    return sorted(file.stem for file in (CONF / group).glob("*.yaml"))


def _literal(value: str) -> str:
    escaped = re.sub(r"(\\*)\$\{", lambda found: found[1] * 2 + r"\${", value)
    return QuotedString(escaped, Quote.single).with_quotes()


def _advice_on(word: str, job: str, types: dict[str, Any]) -> str:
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
    key, types = name.lstrip("+~"), dict(_keys(JOBS[job][0]))
    if not equals:
        raise InputError(f"Cannot understand {word!r}. {_advice_on(word, job, types)}")
    open_ended = any(key.startswith(f"{k}.") and "dict" in str(kind) for k, kind in types.items())
    if key not in types and not (
        _options(key) or open_ended or key.startswith("hydra") or (own_configs and name != key)
    ):
        nested = [known for known in types if known.endswith(f".{key}")]
        leaves = [known for known, kind in types.items() if not is_dataclass(kind) or _options(known)]
        hint = f" Did you mean {' or '.join(nested[:3])}?" if nested else suggestion(key, leaves)
        raise InputError(f"{job} has no key {key}.{hint} See gpujobs {job} --help.")
    sweep = multirun and key != "output" and not (key in PATH_KEYS and os.path.exists(value))
    if _options(key) and not own_configs:
        for option in value.split(","):
            check_choice(key, option, _options(key))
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
    multirun = bool({"-m", "--multirun"} & set(flags))
    own_configs = any(flag.startswith(("-cd", "--config-dir")) for flag in flags)
    return flags + [_override(word, job, multirun, own_configs) for word in overrides]


def _typed(config: DictConfig, job: str) -> Any:
    if missing := sorted(OmegaConf.missing_keys(config)):
        raise InputError(
            f"{job} needs {' and '.join(f'{key}=PATH' for key in missing)}. See gpujobs {job} --help."
        )
    return OmegaConf.to_object(OmegaConf.merge(JOBS[job][0], config))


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


def for_each_config(job: str, words: list[str], action: Callable[[Any], None]) -> None:
    """Call `action` with the job's config; with --multirun, once for each, in a folder of its own."""
    arguments, configs = hydra_arguments(job, words), []
    ConfigStore.instance().store(f"{job}_schema", JOBS[job][0])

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
            typed = [_typed(config, job) for config, _, _ in configs]
        except (HydraException, OmegaConfBaseException) as error:
            raise _explain(error) from error
        finally:
            sys.argv = argv
    for config, (_, multirun, own) in zip(typed, configs, strict=True):
        config.given = {word.partition("=")[0].lstrip("+") for word in own}
        varied = [word for word in own if any(word not in other for _, _, other in configs)]
        if multirun and varied and hasattr(config, "output"):
            config.output = str(
                Path(config.output, re.sub(r"[^\w=,.+-]+", "_", ",".join(varied).replace("'", "")))
            )
        action(config)
