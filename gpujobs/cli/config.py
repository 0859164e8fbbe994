"""From the words of a command line to Hydra's arguments, with a clear error for any that is wrong."""

import os
import re
from collections.abc import Collection
from dataclasses import is_dataclass

from hydra.core.override_parser.types import Quote, QuotedString

from gpujobs.cli.schema import dotted_keys
from gpujobs.errors import InputError, check_choice, suggestion
from gpujobs.jobs import JOBS, settings_class
from gpujobs.resources import group_options
from gpujobs.workflow.settings import INPUT_KEYS

FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir")
PATH_KEYS = {*INPUT_KEYS, "output", "compute.scheduler"}
_FLAGS_WITH_VALUE = {"--cfg", "-c", "--config-dir", "-cd", "--config-name", "-cn", "--package", "-p"}
_INFO_FLAGS = {"--info", "-i"}
_INFO_PAGES = {"all", "config", "defaults", "defaults-tree", "plugins", "searchpath"}
SWEEP_FLAGS = {"--multirun", "-m"}
_FLAGS = _FLAGS_WITH_VALUE | _INFO_FLAGS | SWEEP_FLAGS | {"--resolve", "--hydra-help"}


def literal(value: str, keys: Collection[str] = ()) -> str:
    """Quote text for Hydra. With `keys`, ${key} and ${resolver:…} are still filled in."""

    def escaped(found: re.Match[str]) -> str:
        meant = keys and (found[2] in keys or ":" in found[2] or found[2].startswith("hydra."))
        if meant:
            return found[0]
        return f"{found[1] * 2}\\${{{found[2]}"

    return QuotedString(re.sub(r"(\\*)\$\{([^}$]*)", escaped, value), Quote.single).with_quotes()


def _advice_on(word: str, job: str, types: dict[str, object]) -> str:
    """Return advice on an argument that has no equals sign."""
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


def _similar_keys(key: str, types: dict[str, object]) -> str:
    if nested := [known for known in types if known.endswith(f".{key}")]:
        return f" Did you mean {' or '.join(nested[:3])}?"
    leaves = [known for known, kind in types.items() if not is_dataclass(kind) or group_options(known)]
    return suggestion(key, leaves)


def _override(word: str, job: str, multirun: bool, user_configs: bool) -> str:
    name, equals, value = word.partition("=")
    key = name.lstrip("+~")
    types = {name: declared_key.kind for name, declared_key in dotted_keys(settings_class(job))}
    if not equals:
        raise InputError(f"Cannot understand {word!r}. {_advice_on(word, job, types)}")
    open_ended = any(key.startswith(f"{k}.") and "dict" in str(kind) for k, kind in types.items())
    is_users_own = user_configs and name != key
    is_known = key in types or group_options(key) or open_ended or key.startswith("hydra")
    if not (is_known or is_users_own):
        raise InputError(f"{job} has no key {key}.{_similar_keys(key, types)} See gpujobs {job} --help.")
    if group_options(key) and not user_configs:
        for option in value.split(","):
            check_choice(key, option, group_options(key))
    is_file = os.path.exists(value)
    quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\"" and not is_file

    # Hydra wants a + before a new entry of a mapping.
    if open_ended and name == key:
        if not quoted and not value.startswith(("[", "{")):
            value = literal(value)
        return f"++{key}={value}"
    if "dict" in str(types.get(key)) and value.startswith("{"):
        return f"++{key}={value}"

    # Text is quoted, so that Hydra's grammar leaves it alone.
    is_text = types.get(key) in (str, str | None) or key in FOLDER_KEYS
    if not is_text or quoted or value == "null":
        return word
    is_one_path = key in ("output", *FOLDER_KEYS) or (key in PATH_KEYS and is_file)
    parts = [value]
    if multirun and not is_one_path:
        parts = value.split(",")
    known = () if is_file else types
    return f"{name}=" + ",".join(literal(part, known) for part in parts)


def hydra_arguments(job: str, words: list[str]) -> list[str]:
    """Check the keys, and quote text so that Hydra's grammar leaves paths alone."""
    flags = list[str]()
    overrides = []
    stream = iter(words)
    for word in stream:
        if flags and flags[-1] in _INFO_FLAGS:
            flags.append(word if word in _INFO_PAGES else "all")
            if word in _INFO_PAGES:
                continue
        if not word.startswith("-"):
            overrides.append(word)
        elif word.partition("=")[0] not in _FLAGS:
            raise InputError(
                f"There is no option {word}. Keys are given as {word.lstrip('-').partition('=')[0]}=VALUE."
            )
        else:
            flags += [word, next(stream, "")] if word in _FLAGS_WITH_VALUE else [word]
    if flags and flags[-1] in _INFO_FLAGS:
        flags.append("all")
    multirun = bool(SWEEP_FLAGS & set(flags)) or "hydra.mode=MULTIRUN" in overrides
    user_configs = any(flag.startswith(("-cd", "--config-dir")) for flag in flags)
    return flags + [_override(word, job, multirun, user_configs) for word in overrides]
