"""Building CUDA C with g++, and launching it on this thread."""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from host_cuda import count, current_device, on_device, record, setting

HERE = Path(__file__).parent
COMPILER = ["g++", "-std=c++17", "-O2", "-w", "-fpermissive", "-fPIC", "-fno-gnu-unique", "-U_FORTIFY_SOURCE"]
TYPE_CODES = {"float32": "f", "float64": "d", "int32": "i", "int64": "x"}  # as g++ mangles them

_libraries = [None]  # a handle is a position, and never 0
_functions = [None]
_running = threading.Lock()  # a kernel's shared memory is static


def _compile(arguments, target, source=""):
    if not target.exists():
        partial = target.with_name(f"{target.name}.{os.getpid()}.{threading.get_ident()}")
        done = subprocess.run(
            [*COMPILER, *arguments, "-o", partial], input=source, text=True, capture_output=True
        )
        if done.returncode:
            raise RuntimeError(f"g++ cannot build this kernel:\n{done.stderr[:3000]}")
        partial.replace(target)


@cache
def _build_folder():
    """Return a folder for built kernels, with the shim precompiled in it."""
    shim = (HERE / "shim.h").read_text("utf-8")
    root = setting("BUILD") or tempfile.mkdtemp()
    folder = Path(root, hashlib.sha256(shim.encode()).hexdigest()[:16])
    folder.mkdir(parents=True, exist_ok=True)
    with suppress(FileExistsError):
        (folder / "shim.h").symlink_to(HERE / "shim.h")  # for options that the compiled one does not suit
    _compile(["-x", "c++-header", HERE / "shim.h"], folder / "shim.h.gch")
    return folder


def _build(source, options):
    import cupy

    source = re.sub(r'#include\s*[<"]cupy/(b?float16|\w+_workaround)\.\w+[>"]', "", source)
    source = re.sub(r"extern __shared__ ([\w ]+?) (\w+)\[\];", r"static \1 \2[49152 / sizeof(\1)];", source)
    has_barriers = "true" if re.search("__sync|__shfl", source) else "false"
    for name in dict.fromkeys(re.findall(r"__global__\s+void\s+(\w+)", source)):
        source += f"\nEXPORT_KERNEL({name}, {has_barriers})"
    macros = [option for option in options if option.startswith("-D")]
    folder = _build_folder()
    target = folder / f"{hashlib.sha256(repr((source, macros)).encode()).hexdigest()}.so"
    includes = [
        "-include",
        folder / "shim.h",
        "-I",
        HERE / "include",
        "-I",
        Path(cupy.__file__).parent / "_core/include",
    ]
    checks = []
    if "-DTHREADS" in str(macros):  # one of our own kernels
        checks = ["-fsanitize=bounds,alignment", "-fsanitize-undefined-trap-on-error"]
    _compile(["-shared", *includes, *macros, *checks, "-x", "c++", "-"], target, source)
    return target


def _compile_module(source, options=(), *_, **__):
    from cupy.cuda.function import Module

    module = Module()
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(module))  # unloading it as Python exits would crash
    with on_device():
        module.load(os.fsencode(_build(source, options)))
    return module


def load(path):
    _libraries.append(ctypes.CDLL(os.fsdecode(path)))
    return len(_libraries) - 1


def find(library, name):
    _functions.append(_libraries[library][f"launch_{name}"])
    return len(_functions) - 1


def launch(function, sizes, parameters):
    """Run a kernel, and say whether its threads agreed about every barrier."""
    count(launches=1)
    with _running, on_device():
        return bool(_functions[function]((ctypes.c_uint * 6)(*sizes), ctypes.c_void_p(parameters)))


def _fits(argument, code):
    if isinstance(argument, np.uintp):
        return argument == 0 and code.startswith("P")
    pointer = "" if isinstance(argument, np.generic) else "P"
    return pointer + TYPE_CODES[argument.dtype.name] == code.replace("K", "")


def install():
    import cupy
    import cupy.cuda.compiler

    class CheckedModule(cupy.RawModule):
        """Refuses arguments of the wrong type, which CuPy itself would pass on as they are."""

        def __init__(self, *, code, options):
            super().__init__(code=code, options=options)
            with on_device():
                self.library = ctypes.CDLL(str(_build(code, options)))

        def get_function(self, name):
            kernel = super().get_function(name)
            signature = self.library[f"signature_{name}"]
            signature.restype = ctypes.c_char_p
            with _running:
                codes = signature().decode().split()

            def checked(grid, block, arguments):
                with on_device():
                    assert all(_fits(*pair) for pair in zip(arguments, codes, strict=True)), (name, codes)
                    devices = {each.device.id for each in arguments if isinstance(each, cupy.ndarray)}
                    assert devices <= {current_device()}, f"{name} got an array of another GPU"
                    record(name, blocks=grid[0])
                kernel(grid, block, arguments)

            return checked

    cupy.cuda.compiler._compile_module_with_cache = _compile_module
    cupy.RawModule = CheckedModule
