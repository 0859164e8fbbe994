"""Whether this machine has GPUs that work. The RAPIDS packages import happily without any."""

import os
import subprocess
import sys
from importlib.util import find_spec

PROBE_SECONDS = 60


def _try_gpu() -> None:
    import cupy

    count = cupy.cuda.runtime.getDeviceCount()
    cupy.asnumpy(cupy.asarray([1.0]) + 1)
    print(count)


def working_gpus() -> tuple[int, str]:
    """Count the GPUs that pass a test, and give the reason if there are none."""
    if missing := [name for name in ("cupy", "cuml", "dask_cuda") if find_spec(name) is None]:
        return 0, f"the GPU packages are not installed (no {missing[0]}; see the extras cuda12 and cuda13)"
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1", "NoDevFiles"):
        return 0, "CUDA_VISIBLE_DEVICES hides every GPU"
    # In a process of its own: a sick driver can hang, and a context made here would stay on GPU 0.
    command = [sys.executable, "-m", __name__]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=PROBE_SECONDS)
    except subprocess.TimeoutExpired:
        return 0, f"the CUDA driver did not answer in {PROBE_SECONDS} s"
    if done.returncode:
        return 0, f"CUDA does not work ({(done.stderr.strip().splitlines() or ['no message'])[-1]})"
    return int(done.stdout.split()[-1]), ""


if __name__ == "__main__":
    _try_gpu()
