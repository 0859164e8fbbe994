"""Which of this machine's GPUs work. CuPy and the RAPIDS packages import happily without any."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from typing import NamedTuple

EXCLUSIVE_PROCESS = 3  # CUDA's cudaComputeModeExclusiveProcess
MIN_FREE_BYTES = 1 << 30
RAPIDS_PACKAGES = ("cuml", "dask_cuda")


class Card(NamedTuple):
    number: int  # among the visible GPUs
    name: str
    total_bytes: int  # unlike NVML's, these are of a MIG slice and not its card
    free_bytes: int
    exclusive: bool  # it serves one process at a time
    unified: bool  # its memory is the host's


class Gpus(NamedTuple):
    cards: tuple[Card, ...] = ()  # those that passed the test
    reason: str = ""  # why the others did not
    cuda: str = ""  # the newest version of CUDA that the driver supports

    @property
    def working(self) -> int:
        """Count the GPUs that can be used."""
        return len(self.cards)

    @property
    def exclusive(self) -> bool:
        """Return whether any of them serves one process at a time."""
        return any(card.exclusive for card in self.cards)

    @property
    def emptiest(self) -> Card:
        """Return the GPU with the most free memory."""
        return max(self.cards, key=lambda card: card.free_bytes)

    def visible_devices(self) -> str:
        """Return the value of CUDA_VISIBLE_DEVICES that shows these GPUs alone."""
        if listed := os.environ.get("CUDA_VISIBLE_DEVICES"):
            return ",".join(listed.split(",")[card.number] for card in self.cards)
        return ",".join(str(card.number) for card in self.cards)


def _tested(number: int) -> Card:
    import cupy

    runtime = cupy.cuda.runtime
    with cupy.cuda.Device(number):
        cupy.asnumpy(cupy.asarray([1.0]) + 1)  # which needs the compiler too
        free, total = runtime.memGetInfo()
    if free < MIN_FREE_BYTES:
        raise MemoryError(f"only {free / 1e9:.1f} GB free")
    name = runtime.getDeviceProperties(number)["name"].decode()
    mode = runtime.deviceGetAttribute(runtime.cudaDevAttrComputeMode, number)
    unified = bool(runtime.deviceGetAttribute(runtime.cudaDevAttrIntegrated, number))
    return Card(number, name, total, free, mode == EXCLUSIVE_PROCESS, unified)


def _test_all() -> Gpus:
    import cupy

    cards = []
    faults = []
    for number in range(cupy.cuda.runtime.getDeviceCount()):
        try:
            cards.append(_tested(number))
        except Exception as error:  # of any kind, since one bad card must not disable the others
            faults.append(f"GPU {number} cannot be used ({' '.join(str(error).split())})")
    version = cupy.cuda.runtime.driverGetVersion()
    return Gpus(tuple(cards), "; ".join(faults), f"{version // 1000}.{version % 1000 // 10}")


_found: dict[tuple[tuple[str, str], ...], Gpus] = {}


def is_installed(package: str) -> bool:
    """Return whether a package could be imported, without importing it."""
    return find_spec(package) is not None


def has_rapids() -> bool:
    """Return whether the packages that share work among several GPUs are installed."""
    return all(map(is_installed, RAPIDS_PACKAGES))


def missing_gpus() -> str:
    """Return a reason why there can be no GPUs, if one shows without a test."""
    if not is_installed("cupy"):
        return "CuPy is not installed (see the extras cupy12 and cupy13)"
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1", "NoDevFiles"):
        return "CUDA_VISIBLE_DEVICES hides every GPU"
    return ""


def working_gpus(seconds: float = 900) -> Gpus:
    """Test the GPUs that this process can see. A first import from a shared file system may take minutes."""
    if reason := missing_gpus():
        return Gpus(reason=reason)
    environment = tuple(item for item in os.environ.items() if "CUDA" in item[0] or "PATH" in item[0])
    if environment in _found:
        return _found[environment]
    gpus = _probe(seconds)
    if gpus.working:  # a card that is full now may be free at a notebook's next call
        _found[environment] = gpus
    return gpus


def _probe(seconds: float) -> Gpus:
    # In a process of its own: a sick driver can hang, and a context made here would stay on every GPU.
    try:
        done = subprocess.run(
            [sys.executable, "-m", __name__], capture_output=True, text=True, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        return Gpus(reason=f"the CUDA driver did not answer in {seconds:g} s (compute.timeout)")
    if done.returncode:
        message = (done.stderr.strip().splitlines() or ["no message"])[-1]
        return Gpus(reason=f"CUDA does not work ({message})")
    cards, reason, cuda = json.loads(done.stdout.splitlines()[-1])
    return Gpus(tuple(Card(*card) for card in cards), reason, cuda)


if __name__ == "__main__":
    print(json.dumps(_test_all()))
