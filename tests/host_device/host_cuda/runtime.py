"""The CUDA runtime, driver and cuBLAS, as far as CuPy calls them."""

import ctypes
import os
import re
import sys
import types

import numpy as np

from host_cuda import (
    count,
    current_device,
    free_bytes,
    kernels,
    on_device,
    set_device,
    setting,
    total_bytes,
    visible_gpus,
)

GUARD = 256  # bytes on each side of an allocation
POISON = 0xFF  # NaN as a float, and -1 as an integer
UPLOAD, DOWNLOAD = 1, 2  # cudaMemcpyKind
DEVICE_MEMORY = 2  # cudaMemoryType
COMPUTE_MODE, EXCLUSIVE_PROCESS = 20, 3
# By cudaDeviceAttr: threads per block, shared memory, warp size, multiprocessors, their threads, sm_80, and
# the ratio of float32 speed to float64. These are an A100's.
ATTRIBUTES = {1: 1024, 8: 49152, 10: 32, 16: 108, 39: 2048, 75: 8, 76: 0, 87: 2}

_allocations = {}  # by address
_devices = {}  # likewise


def _abort(message):
    """End the process, since an exception cannot pass through CuPy's compiled code."""
    print(f"host device: {message}", file=sys.stderr, flush=True)
    os._exit(70)


def _allocate(size, *_):
    with on_device():
        memory = np.full(size + 3 * GUARD, POISON, np.uint8)
    start = GUARD + -memory.ctypes.data % GUARD
    address = memory.ctypes.data + start
    _allocations[address] = memory[start - GUARD : start + size + GUARD]
    _devices[address] = current_device()
    return address


def _release(address):
    memory = _allocations.pop(address, None) if _allocations else None  # there are none as Python exits
    if memory is not None:
        del _devices[address]
    if memory is not None and min(memory[:GUARD].min(), memory[-GUARD:].min()) != POISON:
        _abort("a kernel wrote outside its array")


def _copy(target, source, size, kind, *_):
    if kind == UPLOAD:
        count(uploaded_bytes=size)
    elif kind == DOWNLOAD:
        count(downloaded_bytes=size, waits=1)
    with on_device():
        ctypes.memmove(target, source, size)


def _fill(target, value, size, *_):
    with on_device():
        ctypes.memset(target, value, size)


def _device_count():
    if not visible_gpus():
        raise RuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return len(visible_gpus())


def _current_device():
    return current_device() if visible_gpus() else _abort("a process without a GPU used one")


def _attribute(attribute, device):
    if attribute == COMPUTE_MODE and setting("MODE") == "exclusive":
        return EXCLUSIVE_PROCESS
    return ATTRIBUTES.get(attribute, 0)


def _device_of(address):
    return _devices.get(max((start for start in list(_devices) if start <= address), default=0), 0)


def _pointer_attributes(address):
    from cupy_backends.cuda.api.runtime import PointerAttributes

    return PointerAttributes(_device_of(address), address, address, DEVICE_MEMORY)


def _launch(function, *arguments):
    sizes = arguments[:6]
    parameters = arguments[8]
    if not kernels.launch(function, sizes, parameters):
        _abort("the threads of a block disagree about a barrier")


def _constant(value):
    return lambda *_: value


NOTHING_TO_DO = """deviceSynchronize streamSynchronize streamDestroy streamWaitEvent eventDestroy
eventRecord eventSynchronize _ensure_context moduleUnload""".split()  # noqa: SIM905
NEW_HANDLES = """streamCreate streamCreateWithFlags streamCreateWithPriority eventCreate eventCreateWithFlags
ctxGetCurrent""".split()  # noqa: SIM905
CALLS = {
    **dict.fromkeys(NOTHING_TO_DO, _constant(None)),
    **dict.fromkeys(NEW_HANDLES, _constant(16)),
    **dict.fromkeys(["driverGetVersion", "runtimeGetVersion"], _constant(12090)),
    **dict.fromkeys(["eventQuery", "streamQuery", "streamIsCapturing"], _constant(0)),
    **dict.fromkeys(["malloc", "hostAlloc"], _allocate),
    **dict.fromkeys(["free", "freeHost"], _release),
    **dict.fromkeys(["memcpy", "memcpyAsync"], _copy),
    **dict.fromkeys(["memset", "memsetAsync"], _fill),
    "_getCUDAMajorVersion": _constant(12),
    "getDeviceCount": _device_count,
    "getDevice": _current_device,
    "setDevice": set_device,
    "deviceCanAccessPeer": _constant(0),
    "getDeviceProperties": _constant({"name": b"host", "major": 8, "minor": 0, "warpSize": 32}),
    "deviceGetAttribute": _attribute,
    "memGetInfo": lambda: (free_bytes(), total_bytes()),
    "pointerGetAttributes": _pointer_attributes,
    "pointerGetMemoryType": _constant(DEVICE_MEMORY),
    "moduleLoadData": kernels.load,
    "moduleGetFunction": kernels.find,
    "launchKernel": _launch,
}


def _c_type(declaration):
    if re.search(r"PyObject|__pyx_obj", declaration):
        return ctypes.py_object
    if re.search(r"\*|intptr_t|size_t|uintmax_t", declaration):
        return ctypes.c_ssize_t
    return ctypes.c_uint if "unsigned" in declaration else ctypes.c_int


def _callback(name, result, parameters):
    """Wrap our function for C. Cython adds parameters of its own at the end, which it does not get."""
    given = sum("__pyx_skip_dispatch" not in each and "__pyx_opt_args" not in each for each in parameters)

    def call(*arguments):
        return CALLS[name](*arguments[:given]) if name in CALLS else _abort(f"{name} is not provided")

    return ctypes.PYFUNCTYPE(_c_type(result), *map(_c_type, parameters))(call)


def _replace_functions(module):
    """Cython modules call each other through the capsules in __pyx_capi__, which are named by C signature."""
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    capsule_type = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
    new_capsule = capsule_type(("PyCapsule_New", ctypes.pythonapi))
    for name, capsule in list(module.__pyx_capi__.items()):
        signature = name_of(capsule)
        parts = re.fullmatch(r"(.*?)\((.*)\)", signature.decode())
        if parts is None or name in ("check_status", "get_build_version"):
            continue
        parameters = [each for each in parts[2].split(",") if each.strip() not in ("", "void")]
        callback = _callback(name, parts[1], parameters)
        ctypes.pythonapi.Py_IncRef(ctypes.py_object((callback, signature)))  # they must outlive this module
        module.__pyx_capi__[name] = new_capsule(ctypes.cast(callback, ctypes.c_void_p), signature, None)
        if name in CALLS and hasattr(module, name):
            setattr(module, name, CALLS[name])


def _matrix(address, dtype, shape, leading, transposed=False):
    """View a column-major matrix that has this shape after any transposition."""
    rows, columns = shape[::-1] if transposed else shape
    size = np.dtype(dtype).itemsize
    memory = (ctypes.c_byte * (size * (leading * (columns - 1) + rows))).from_address(address)
    matrix = np.ndarray((rows, columns), dtype, memory, strides=(size, size * leading))
    return matrix.T if transposed else matrix


def _gemm(dtype, transpose_a, transpose_b, m, n, k, a, lda, b, ldb, c, ldc):
    count(launches=1)
    with on_device():
        left = _matrix(a, dtype, (m, k), lda, transpose_a)
        right = _matrix(b, dtype, (k, n), ldb, transpose_b)
        _matrix(c, dtype, (m, n), ldc)[:] = left @ right


class _Cublas(types.ModuleType):
    """CuPy's products always have alpha = 1 and beta = 0."""

    CUBLAS_OP_T = 1
    create = staticmethod(_constant(16))
    destroy = setStream = staticmethod(_constant(None))

    def __getattr__(self, name):
        if not name.startswith("CUBLAS_"):
            raise AttributeError(name)
        return 0

    def sgemm(self, handle, ta, tb, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc):
        _gemm("f4", ta, tb, m, n, k, a, lda, b, ldb, c, ldc)

    def dgemm(self, handle, ta, tb, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc):
        _gemm("f8", ta, tb, m, n, k, a, lda, b, ldb, c, ldc)

    def gemmEx(
        self, handle, ta, tb, m, n, k, alpha, a, a_type, lda, b, b_type, ldb, beta, c, c_type, ldc, *_
    ):
        _gemm(["f4", "f8"][c_type], ta, tb, m, n, k, a, lda, b, ldb, c, ldc)


def install():
    os.environ["CUPY_ACCELERATORS"] = ""  # CUB comes compiled for a GPU
    from cupy_backends.cuda import libs
    from cupy_backends.cuda.api import driver, runtime

    _replace_functions(driver)
    _replace_functions(runtime)
    name = "cupy_backends.cuda.libs.cublas"
    libs.cublas = sys.modules[name] = _Cublas(name)
