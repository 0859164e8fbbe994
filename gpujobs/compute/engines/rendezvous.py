"""How workers on other nodes find the driver's scheduler: through a folder that only the owner can read.

The driver leaves an invitation with its address and the run's TLS credentials. Each node answers with
the number of workers that it has started.
"""

import json
import os
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from uuid import uuid4

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Security

from gpujobs import system
from gpujobs.compute.settings import ComputeSettings
from gpujobs.errors import InputError, RunError

CLOCK_MARGIN = timedelta(days=1)  # SLURM itself allows clocks to differ by about five minutes
KEY_LIFETIME = timedelta(days=365)


def new_security() -> Security:
    """Make the TLS key of one run. Dask's own temporary key is refused by a node whose clock is behind."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "gpujobs")])
    now = datetime.now(UTC)
    request = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=(now - CLOCK_MARGIN).replace(tzinfo=None),
        not_valid_after=(now + KEY_LIFETIME).replace(tzinfo=None),
    )
    pem = serialization.Encoding.PEM
    certificate = request.sign(key, hashes.SHA256()).public_bytes(pem).decode()
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()).decode()
    files = {"tls_ca_file": certificate}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_cert": certificate, f"tls_{role}_key": secret}
    return Security(require_encryption=True, **files)


def _post(path: Path, message: dict[str, Any]) -> None:
    # A late node must not make the folder again after the batch script has removed it.
    with system.replacing(path, make_parent=False) as partial:
        partial.touch(0o600)
        partial.write_text(json.dumps(message), "utf-8")


def wait_until(done: Callable[[], Any], seconds: float, complaint: Callable[[], str]) -> None:
    """Wait for a condition, and raise RunError with the complaint after so many seconds."""
    deadline = time.monotonic() + seconds
    while not done():
        if time.monotonic() > deadline:
            raise RunError(
                f"{complaint()} in {seconds:g} s. See the nodes' messages in the log. If there are none, "
                "check compute.interface or raise compute.timeout."
            )
        time.sleep(0.1)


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
        {"address": address, "keys": keys, "settings": asdict(settings), "driver": system.node_name()},
    )


def dismiss(folder: Path) -> None:
    """Tell the batch script that the workers are no longer needed, so that their end is no failure."""
    with suppress(OSError):
        (folder / "dismissed").touch()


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
