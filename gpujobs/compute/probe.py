"""Whether this machine has GPUs that work. The RAPIDS packages import happily without any."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from typing import NamedTuple

EXCLUSIVE_PROCESS = 3  # CUDA's cudaComputeModeExclusiveProcess
MIN_FREE_BYTES = 1 << 30


class Gpus(NamedTuple):
    working: int
    reason: str = ""  # if none does
    exclusive: bool = False  # each serves one process at a time
    bytes_each: int = 0
    free_bytes: int = 0  # on the fullest
    unified: bool = False  # their memory is the host's


def _try_gpu() -> None:
    import cupy
    from dask_cuda.utils import has_device_memory_resource

    runtime = cupy.cuda.runtime
    count = runtime.getDeviceCount()
    memories = []
    for number in range(count):
        with cupy.cuda.Device(number):
            cupy.asnumpy(cupy.asarray([1.0]) + 1)
            memories.append(runtime.memGetInfo())  # unlike NVML's, these are of a MIG slice and not its card
    free, total = min(memories)
    if free < MIN_FREE_BYTES:
        sys.exit(f"a GPU has only {free / 1e9:.1f} GB free")
    modes = [runtime.deviceGetAttribute(runtime.cudaDevAttrComputeMode, number) for number in range(count)]
    unified = not has_device_memory_resource()
    print(json.dumps(Gpus(count, "", EXCLUSIVE_PROCESS in modes, total, free, unified)))


_found: dict[tuple[tuple[str, str], ...], Gpus] = {}


def missing_gpus() -> str:
    """Return a reason why there can be no GPUs, if one shows without a test."""
    if missing := [name for name in ("cupy", "cuml", "dask_cuda") if find_spec(name) is None]:
        return f"the GPU packages are not installed (no {missing[0]}; see the extras cuda12 and cuda13)"
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1", "NoDevFiles"):
        return "CUDA_VISIBLE_DEVICES hides every GPU"
    return ""


def working_gpus(seconds: float = 900) -> Gpus:
    """Test the GPUs that this process can see. A first import from a shared file system may take minutes."""
    if reason := missing_gpus():
        return Gpus(0, reason)
    environment = tuple(item for item in os.environ.items() if "CUDA" in item[0] or "PATH" in item[0])
    if environment not in _found:
        _found[environment] = _probe(seconds)
    return _found[environment]


def _probe(seconds: float) -> Gpus:
    # In a process of its own: a sick driver can hang, and a context made here would stay on GPU 0.
    try:
        done = subprocess.run(
            [sys.executable, "-m", __name__], capture_output=True, text=True, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        return Gpus(0, f"the CUDA driver did not answer in {seconds:g} s (compute.timeout)")
    if done.returncode:
        return Gpus(0, f"CUDA does not work ({(done.stderr.strip().splitlines() or ['no message'])[-1]})")
    return Gpus(*json.loads(done.stdout.splitlines()[-1]))


if __name__ == "__main__":
    _try_gpu()
