"""From the words of a command line to Hydra's arguments, with a clear error for any that is wrong."""

import json
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import get_args, get_origin

from hydra.core.override_parser.types import Quote, QuotedString

from gpujobs.cli.schema import dotted_keys
from gpujobs.errors import InputError, check_choice, suggestion
from gpujobs.jobs import JOBS, settings_class
from gpujobs.resources import group_options
from gpujobs.workflow.recipe import escaped
from gpujobs.workflow.settings import INPUT_KEYS

FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir")
PATH_KEYS = {*INPUT_KEYS, "output", "compute.scheduler"}
SHELL_KEYS = ("site.setup",)  # in which ${NAME} belongs to the shell
JSON_START = ('{"', '[{"')  # Hydra's grammar has no quoted names, so cli/loading.py reads such a value
# One item of a list: quoted, or up to the next comma that is outside brackets and quotes.
_ITEM = re.compile(r"""(?:\\.|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|\{[^{}]*\}|\[[^][]*\]|[^,])+""", re.DOTALL)
_QUOTED = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\"""", re.DOTALL)
_FLAGS_WITH_VALUE = {"--cfg", "-c", "--config-dir", "-cd", "--config-name", "-cn", "--package", "-p"}
_INFO_FLAGS = {"--info", "-i"}
_INFO_PAGES = {"all", "config", "defaults", "defaults-tree", "plugins", "searchpath"}
SWEEP_FLAGS = {"--multirun", "-m"}
_FLAGS = _FLAGS_WITH_VALUE | _INFO_FLAGS | SWEEP_FLAGS | {"--resolve", "--hydra-help"}


@cache
def key_types(job: str) -> dict[str, object]:
    """Return the type of each key and group of a job, by its dotted name."""
    return {name: option.kind for name, option in dotted_keys(settings_class(job))}


def declared_key(key: str, types: Mapping[str, object]) -> str:
    """Return the dict key that an entry such as seasons.winter belongs to, or else the key itself."""
    owners = (name for name in types if key.startswith(f"{name}.") and "dict" in str(types[name]))
    return next(owners, key)


def holds_text(kind: object) -> bool:
    """Return whether all single values in a type are text, as in `str | None` and `list[str]`."""
    parts = [part for part in get_args(kind) if part is not NoneType]
    return kind is str or (bool(parts) and all(map(holds_text, parts)))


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
    if kinds := [known for known in types if re.sub(r"\.[cg]pu_", ".", known) == key]:
        return f" Did you mean {' or '.join(sorted(kinds))}?"
    leaves = [known for known, kind in types.items() if not is_dataclass(kind) or group_options(known)]
    return suggestion(key, leaves)


def _quoted_items(items: str, keys: Collection[str]) -> str:
    """Quote each of the texts between commas, unless the user has."""
    quoted = []
    for item in map(str.strip, _ITEM.findall(items)):
        if _QUOTED.fullmatch(item) and not keys:
            quoted.append(re.sub(r"(?<!\\)\$\{", r"\\${", item))
        elif _QUOTED.fullmatch(item):
            quoted.append(item)
        else:
            quoted.append(literal(re.sub(r"\\([][(){}:=, ])", r"\1", item), keys))  # Hydra's own escapes
    return ",".join(quoted)


def _as_json(key: str, text: str) -> str:
    try:
        json.loads(text)
    except ValueError as error:
        raise InputError(f"{key}={text} is not valid JSON: {error}. Or leave its names unquoted.") from None
    return f"++{key}={QuotedString(text, Quote.single).with_quotes()}"


def _entry(key: str, owner: str, value: str, quoted: bool, is_text: bool) -> str:
    """Return the override for one entry of a dict key. Hydra wants a + before a new entry."""
    name = key.removeprefix(f"{owner}.")
    if is_text and not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):  # a column's name, perhaps
        entry: object = value
        if value.startswith("["):
            entry = [item.strip().strip("'\"") for item in _ITEM.findall(value[1:-1])]
        elif quoted:
            entry = value[1:-1]
        return _as_json(owner, json.dumps({name: escaped(entry)}))
    if is_text and value.startswith("["):
        return f"++{key}=[{_quoted_items(value[1:-1], ())}]"
    if quoted or value.startswith(("[", "{")):
        return f"++{key}={value}"
    return f"++{key}={literal(value)}"


def _text(key: str, value: str, types: Mapping[str, object], multirun: bool) -> str:
    """Quote the value of a key of text, so that Hydra's grammar leaves it alone."""
    if os.path.exists(value) and (key in PATH_KEYS or not multirun):
        return literal(value)
    if not multirun or key in ("output", *FOLDER_KEYS):
        return literal(value, types)
    if choice := re.fullmatch(r"choice\((.*)\)", value):
        return _quoted_items(choice[1], types)
    if re.fullmatch(r"(range|sort|shuffle)\(.*\)", value):
        return value
    return ",".join(literal(part, types) for part in re.split(r",(?![^{]*\})", value))


def _override(word: str, job: str, multirun: bool, user_configs: bool) -> str:
    """Check one argument's key, and write the argument in Hydra's grammar."""
    name, equals, value = word.partition("=")
    key = name.lstrip("+~")
    types = key_types(job)
    if name.startswith("~") and group_options(key):
        return word
    if not equals:
        raise InputError(f"Cannot understand {word!r}. {_advice_on(word, job, types)}")
    is_users_own = user_configs and name != key
    is_known = declared_key(key, types) in types or group_options(key) or key.startswith("hydra")
    if not (is_known or is_users_own):
        raise InputError(f"{job} has no key {key}.{_similar_keys(key, types)} See gpujobs {job} --help.")
    if group_options(key) and not value.startswith("{"):
        if not user_configs and "(" not in value:
            for option in value.split(","):
                check_choice(key, option, group_options(key))
        return word
    return _quoted_override(name, value, types, multirun)


def _is_one_text(kind: object, value: str) -> bool:
    """Return whether a value is a single text, where its key may also take a list, a dict or a number."""
    if kind in (str, str | None):
        return True
    if not isinstance(kind, UnionType) or str not in get_args(kind):
        return False
    if holds_text(kind):
        return not value.startswith(("[", "{"))
    return os.path.exists(value) and not value.isdigit()


def _quoted_override(name: str, value: str, types: Mapping[str, object], multirun: bool) -> str:
    key = name.lstrip("+~")
    owner = declared_key(key, types)
    kind = str if key in FOLDER_KEYS else types.get(key)
    is_text = _is_one_text(kind, value)
    quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\"" and not os.path.exists(value)
    if owner != key and not name.startswith("~"):
        return _entry(key, owner, value, quoted, holds_text(types[owner]))
    if is_text and not quoted and value != "null":
        return f"{name}={_text(key, value, types, multirun)}"
    if not is_text and value.startswith(JSON_START):
        return _as_json(key, value)
    if "dict" in str(kind) and value.startswith("{"):
        return f"++{key}={value}"
    if not is_text and holds_text(kind) and value.startswith("[") and value.endswith("]"):
        lists = _ITEM.findall(value) if multirun else [value]
        keys = () if key in SHELL_KEYS else types
        return f"{name}=" + ",".join(f"[{_quoted_items(items[1:-1], keys)}]" for items in lists)
    if get_origin(kind) is list and not value.startswith(("[", "${")) and not name.startswith("~"):
        raise InputError(f"{key} takes a list. Write it as {key}=[a,b], or {key}=[a].")
    return f"{name}={value}"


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
