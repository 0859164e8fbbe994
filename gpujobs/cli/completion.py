"""Shell completion, under Hydra's flag: eval "$(gpujobs -sc install=bash)"."""

import os
import re

from gpujobs.errors import check_choice
from gpujobs.jobs import JOBS, settings_class
from gpujobs.resources import chosen_groups, group_options

FLAGS = {"-sc", "--shell-completion"}
_BASH = """_gpujobs() {
    local IFS=$'\\n' line=${COMP_LINE:0:$COMP_POINT}
    COMPREPLY=($(COMP_LINE=$line gpujobs -sc query=bash))
    [[ $COMP_WORDBREAKS == *=* && ${line##* } == *=* ]] && COMPREPLY=("${COMPREPLY[@]#*=}")
    return 0
}
complete -o nospace -o default -F _gpujobs gpujobs"""
SCRIPTS = {
    "install=bash": _BASH,
    "install=zsh": f"autoload -Uz bashcompinit && bashcompinit\n{_BASH}",
    "install=fish": "complete -c gpujobs -a '(COMP_LINE=(commandline -cp) gpujobs -sc query=fish)'",
    "uninstall=bash": "complete -r gpujobs",
    "uninstall=zsh": "compdef -d gpujobs",
    "uninstall=fish": "complete -e -c gpujobs",
}


def completions(line: str) -> list[str]:
    """List the completions of a command line's last word.

    A path has none here, so the shell completes it.
    """
    arguments = line.partition(" ")[2].rpartition(" -- ")[2]  # after submit, those of the inner job
    *words, last = re.split(r" +", arguments)
    if not words or words[0] not in JOBS:
        return [f"{job} " for job in JOBS if job.startswith(last)]
    from gpujobs.cli.schema import dotted_keys
    from gpujobs.clustering.methods import METHODS
    from gpujobs.profiles.normalise import NORMALISATIONS

    keys = dict(dotted_keys(settings_class(words[0])))
    groups = chosen_groups(words[0])
    key, equals, _ = last.partition("=")
    if equals:
        values = {
            "method": list(METHODS),
            "normalise": list(NORMALISATIONS),
            "level": ["day", "customer"],
        }.get(key, [])
        if key in groups:
            values = group_options(key)
        elif key in keys and keys[key].kind is bool:
            values = ["true", "false"]
        options = [f"{key}={value} " for value in values]
    else:
        names = {*groups, *(name for name in keys if not keys[name].is_group)}
        options = [f"{name}=" for name in names]
    return sorted(option for option in options if option.startswith(last))


def complete(words: list[str]) -> str:
    """Return the script or the completions that the words ask for."""
    if any(word.startswith("query=") for word in words):
        found = completions(os.environ.get("COMP_LINE", ""))
        return "\n".join(map(str.strip, found) if "query=fish" in words else found)
    check_choice("-sc", words[-1], SCRIPTS)
    return SCRIPTS[words[-1]]
