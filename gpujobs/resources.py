"""The folders that ship with the package: inside it in a wheel, and beside it in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
_HOME = _PACKAGE if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent
CONF = _HOME / "conf"
SCRIPTS = _HOME / "slurm"


def group_options(group: str) -> list[str]:
    """List the choices that ship for a config group, such as the studies."""
    return sorted(file.stem for file in (CONF / group).glob("*.yaml"))


def chosen_groups(job: str) -> dict[str, str]:
    """Return the config groups in the job's composition, with the default of each."""
    import yaml

    entries = yaml.safe_load((CONF / f"{job}.yaml").read_text(encoding="utf-8"))["defaults"]
    return {group: choice for entry in entries if isinstance(entry, dict) for group, choice in entry.items()}
