"""Run the demo or the tests from a fresh clone, on any system: python run.py demo, or python run.py test.

It makes the environment .venv, and installs into it only what the task needs.
"""

import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
SCRIPTS = ENVIRONMENT / ("Scripts" if sys.platform == "win32" else "bin")
# Each task's extras, and the arguments of its Python.
TASKS = {
    "demo": ([], ["-m", "gpujobs", "demo", "output=runs/demo", "overwrite=true"]),
    "test": (["test"], ["-m", "pytest", "-q", "-n", "2"]),
    "install": (["test", "lint"], ["-m", "gpujobs", "--version"]),
}


def python(*arguments: str) -> None:
    """Run the environment's Python, and stop with its status if it fails."""
    if status := subprocess.call([str(SCRIPTS / "python"), *arguments], cwd=ROOT):
        sys.exit(status)


def install(extras: list[str]) -> None:
    """Install the package with these extras, unless that has been done since its requirements changed."""
    marks = [ENVIRONMENT / f"installed-{name}" for name in ("gpujobs", *extras)]
    changed = (ROOT / "pyproject.toml").stat().st_mtime
    if all(mark.exists() and mark.stat().st_mtime >= changed for mark in marks):
        return
    if not any(SCRIPTS.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True, symlinks=sys.platform != "win32")
    print("Installing into .venv. This takes a minute or two.", flush=True)
    python("-m", "pip", "install", "-q", "-e", f".[{','.join(extras)}]" if extras else ".")
    for mark in marks:
        mark.touch()


def main(task: str = "", *more: str) -> None:
    """Prepare and run a task. Further arguments are passed on to it."""
    if not (3, 11) <= sys.version_info < (3, 14):
        sys.exit(f"gpujobs needs Python 3.11 to 3.13, and this is {sys.version.split()[0]}.")
    if task not in TASKS:
        sys.exit(f"Usage: python run.py {'|'.join(TASKS)}")
    extras, arguments = TASKS[task]
    install(extras)
    python(*arguments, *more)


if __name__ == "__main__":
    main(*sys.argv[1:])
