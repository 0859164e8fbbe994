"""NVML, as far as Dask and dask-cuda call it. A handle is the card's number."""

import os
from types import SimpleNamespace

from host_cuda import free_bytes, setting, total_bytes

NVML_DEVICE_MIG_DISABLE, NVML_DEVICE_MIG_ENABLE = range(2)
SLICES = 7


class NVMLError(Exception):
    pass


class NVMLError_NotSupported(NVMLError):
    pass


class _NeverRaised(NVMLError):
    pass


NVMLError_DriverNotLoaded = NVMLError_LibraryNotFound = NVMLError_NotFound = NVMLError_Unknown = _NeverRaised


def _constant(value):
    return lambda *_: value


nvmlInit = _constant(None)
nvmlSystemGetDriverVersion = _constant("580.0")
nvmlDeviceGetCount = _constant(2)
nvmlDeviceGetName = _constant("host device")
nvmlDeviceGetMigMode = _constant([NVML_DEVICE_MIG_DISABLE] * 2)
nvmlDeviceIsMigDeviceHandle = _constant(False)
nvmlDeviceGetComputeRunningProcesses = _constant([])
nvmlDeviceGetUtilizationRates = _constant(SimpleNamespace(gpu=0))
nvmlDeviceGetHandleByIndex = nvmlDeviceGetIndex = int
nvmlDeviceGetUUID = "GPU-{}".format


def nvmlDeviceGetCpuAffinity(handle, words):
    mask = sum(1 << core for core in os.sched_getaffinity(0))
    return [mask >> 64 * word & 2**64 - 1 for word in range(words)]


def nvmlDeviceGetMemoryInfo(handle):
    if setting("MODE") == "unified":
        raise NVMLError_NotSupported
    scale = SLICES if setting("MODE") == "mig" else 1  # dask-cuda asks about a slice's parent
    total = scale * total_bytes()
    free = scale * free_bytes()
    return SimpleNamespace(total=total, free=free, used=total - free)
