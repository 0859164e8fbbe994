"""How workers on other nodes find the driver's scheduler: through a folder that only the owner can read.

The driver leaves an invitation with its address and the run's TLS credentials. Each node answers with
the number of workers that it has started.
"""

import json
import os
import socket
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any
from uuid import uuid4

from distributed import Security

from gpujobs import system
from gpujobs.compute.settings import ComputeSettings
from gpujobs.errors import InputError, RunError


def _post(path: Path, message: dict[str, Any]) -> None:
    with system.replacing(path) as partial:
        partial.touch(0o600)
        partial.write_text(json.dumps(message), "utf-8")


def wait_until(done: Callable[[], Any], seconds: float, complaint: Callable[[], str]) -> None:
    """Wait for a condition, and raise RunError with the complaint after so many seconds."""
    deadline = time.monotonic() + seconds
    while not done():
        if time.monotonic() > deadline:
            raise RunError(
                f"{complaint()} in {seconds:g} s. Check the logs and compute.interface, or raise "
                "compute.timeout."
            )
        time.sleep(0.1)


def node_name() -> str:
    """Name this node as SLURM does, or else as the host does."""
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname()


def invite(folder: Path, address: str, security: Security, settings: ComputeSettings) -> None:
    """Leave the scheduler's address, its TLS keys and the settings for the nodes to find."""
    if not folder.is_dir() or not system.is_private(folder.resolve()):
        raise InputError(
            f"compute.rendezvous={folder} must be a folder of yours with mode 700: use mktemp -d."
        )
    keys = {
        name: getattr(security, name)
        for name in Security.__slots__
        if name.endswith(("_key", "_cert", "_file"))
    }
    _post(
        folder / "invitation.json",
        {"address": address, "keys": keys, "settings": asdict(settings), "driver": node_name()},
    )


def read_invitation(folder: Path, seconds: float) -> tuple[str, Security, ComputeSettings, str]:
    """Wait for the driver's invitation, and give its address, its keys, its settings and its node's name."""
    # Listing the folder gets past a network file system's memory of the file being absent.
    wait_until(lambda: "invitation.json" in os.listdir(folder), seconds, lambda: "No driver appeared")
    message = json.loads((folder / "invitation.json").read_text("utf-8"))
    settings = ComputeSettings(**message["settings"])
    security = Security(require_encryption=not settings.ucx, **message["keys"])
    return message["address"], security, settings, message["driver"]


def answer(folder: Path, counts: dict[str, int]) -> None:
    """Tell the driver how many workers this node has started."""
    _post(folder / f"answer-{uuid4().hex}.json", counts)


def answers(folder: Path) -> tuple[int, Counter[str]]:
    """Count the nodes that have answered, and their workers by resource."""
    nodes = [Counter(json.loads(file.read_text("utf-8"))) for file in folder.glob("answer-*.json")]
    return len(nodes), sum(nodes, Counter())
