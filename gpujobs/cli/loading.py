"""Hydra's loader with two changes: text stays text, and it notes which keys the user has given.

YAML alone would read `12:00:00` as 43200, `0123` as 83 and `NO` as false.
"""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from pathlib import Path

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import CachingConfigRepository, IConfigRepository
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.default_element import ConfigDefault, GroupDefault, ResultDefault
from hydra.core.override_parser.types import Override, QuotedString
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from gpujobs.cli.config import JSON_START, SHELL_KEYS, declared_key, holds_text, key_types
from gpujobs.errors import InputError
from gpujobs.resources import CONF, chosen_groups

_NODE_PATHS = ("site.scratch", "site.python")  # in which the node fills in ${USER}
_YAML_TAG = "tag:yaml.org,2002:"
# Only YAML reads these as truth values, octal numbers and base 60. A typed key still converts the text.
_MISREAD = re.compile(r"yes|no|on|off|[-+]?0[\d_]+|.*:.*", re.IGNORECASE)


def _quote(node: yaml.ScalarNode) -> None:
    node.tag = f"{_YAML_TAG}str"
    node.style = '"'


def _text_list(node: yaml.Node, key: str) -> yaml.Node:
    """Return the value of a key that lists texts. One text is a list of one, and nothing is an empty list."""
    if node.tag == f"{_YAML_TAG}null":
        return yaml.SequenceNode(f"{_YAML_TAG}seq", [])
    if isinstance(node, yaml.ScalarNode):
        may_name_a_list = "${" in node.value
        return node if may_name_a_list else yaml.SequenceNode(f"{_YAML_TAG}seq", [node])
    for item in node.value if isinstance(node, yaml.SequenceNode) else [node]:
        if not isinstance(item, yaml.ScalarNode):
            raise yaml.YAMLError(
                f"{key} takes a list of texts, and line {item.start_mark.line + 1} is none. Start each with "
                "a dash, and quote any that has a colon or a bracket."
            )
    return node


def _quote_text(node: yaml.Node, key: str, types: Mapping[str, object]) -> None:
    """Quote the names in a YAML document, and the values that are meant as text."""
    if isinstance(node, yaml.MappingNode):
        for place, (name, value) in enumerate(node.value):
            if name.tag == f"{_YAML_TAG}merge":
                _quote_text(value, key, types)
            else:
                _quote(name)
                inner = f"{key}.{name.value}".lstrip(".")
                if types.get(inner) == list[str]:
                    node.value[place] = (name, _text_list(value, inner))
                _quote_text(node.value[place][1], inner, types)
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _quote_text(item, key, types)
    elif node.tag != f"{_YAML_TAG}null":
        if holds_text(types.get(declared_key(key, types))) or _MISREAD.fullmatch(node.value):
            _quote(node)
        if key in SHELL_KEYS:
            node.value = re.sub(r"(?<!\\)\$\{", r"\\${", node.value)
        if key in _NODE_PATHS:
            node.value = re.sub(r"(?<!\\)(?=\$\{[A-Z_][A-Z\d_]*\})", r"\\", node.value)


def _refuse_hidden(file: Path, repository: IConfigRepository) -> None:
    """Refuse a user's file that Hydra would pass over, because one of ours has its name."""
    if not file.is_relative_to(CONF):
        return
    for source in repository.get_sources():
        hidden = Path(source.path, file.relative_to(CONF))
        if (
            source.provider == "command-line"
            and hidden.is_file()
            and hidden.read_bytes() != file.read_bytes()
        ):
            raise InputError(f"{hidden} has the name of a built-in config, which would hide it. Rename it.")


class Loader(ConfigLoaderImpl):
    def __init__(self, job: str, places: ConfigSearchPath) -> None:
        super().__init__(places)
        self.job = job
        self.types = key_types(job)
        chosen = [f"{group}/{option}" for group, option in chosen_groups(job).items()]
        self.default_files = {CONF / f"{name}.yaml" for name in (job, *chosen)}
        self.given: set[str] = set()  # in the latest composition

    def _keys_in(self, key: str, value: object) -> Iterator[str]:
        """Yield the declared keys that a value sets."""
        if isinstance(value, dict) and (not key or is_dataclass(self.types.get(key))):
            for name, item in value.items():
                yield from self._keys_in(f"{key}.{name}".lstrip("."), item)
        else:
            yield declared_key(key, self.types)

    def _parse_overrides_and_create_caching_repo(
        self, config_name: str | None, overrides: list[str]
    ) -> tuple[list[Override], CachingConfigRepository]:
        parsed, repository = super()._parse_overrides_and_create_caching_repo(config_name, overrides)
        primary = repository.load_config(config_name or self.job)
        if primary is not None and not primary.defaults_list:  # a plain file of keys
            primary.defaults_list = [ConfigDefault(path=self.job), ConfigDefault(path="_self_")]
        self.given = set()
        for override in parsed:
            key, value = override.key_or_group, override._value
            is_text = self.types.get(key, str) in (str, str | None)
            if not is_text and isinstance(value, QuotedString) and value.text.startswith(JSON_START):
                override._value = value = json.loads(value.text)
            self.given.update(self._keys_in(key, value))
        return parsed, repository

    def _load_single_config(self, default: ResultDefault, repo: IConfigRepository) -> ConfigResult:
        name = str(default.config_path)
        found = repo.load_config(name)
        if found is None or not found.path.startswith("file://"):
            return super()._load_single_config(default, repo)
        file = Path(found.path.removeprefix("file://"), f"{name.removesuffix('.yaml')}.yaml")
        _refuse_hidden(file, repo)
        document = yaml.compose(file.read_bytes(), yaml.SafeLoader)
        if isinstance(document, yaml.MappingNode):
            document.value = [pair for pair in document.value if pair[0].value != "defaults"]
            try:
                _quote_text(document, default.package or "", self.types)
                found.config = OmegaConf.create(yaml.serialize(document, allow_unicode=True))
            except yaml.YAMLError as error:
                raise InputError(f"{file} is not valid YAML: {error}") from error
        loaded = super()._load_single_config(default, repo)
        if file not in self.default_files or file.parent.name in self.given:  # its group was chosen
            self.given.update(self._keys_in("", OmegaConf.to_container(loaded.config)))
            groups = [entry for entry in found.defaults_list or () if isinstance(entry, GroupDefault)]
            self.given.update(str(entry.group) for entry in groups if entry.is_override())
        return loaded
