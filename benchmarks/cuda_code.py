"""What the compiler makes of the CUDA kernels. It needs the cupy12 extra and nvdisasm, and no GPU."""

import re
import subprocess
from collections.abc import Iterator
from importlib import import_module
from importlib.metadata import files
from pathlib import Path
from typing import Any

from benchmarks.harness import Bench, Row

KERNELS = Path(__file__).parent.parent / "gpujobs/compute/kernels"
SLOTS = 48
VARIABLES = 12
K = 47
TILE_CENTRES = 16
THREADS = 128


def compiled(kernel: Any, width: int, architecture: str) -> tuple[bytes, str]:
    """Compile as CuPy does on a card, and return the binary and the compiler's log."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(kernel.code, "kernel.cu", [], [])
    options = [
        *kernel.options(width),
        "-ftz=true",
        f"--gpu-architecture={architecture}",
        "--ptxas-options=-v",
    ]
    try:
        nvrtc.compileProgram(program, options)
    except nvrtc.NVRTCError as error:
        raise RuntimeError(nvrtc.getProgramLog(program)) from error
    # CuPy takes the last byte of the binary for the end of a string.
    return nvrtc.getCUBIN(program) + b"\0", nvrtc.getProgramLog(program)


def _instructions(binary: bytes, work: Path) -> list[str]:
    """Disassemble a binary of one function. A label stays with the instruction that follows it."""
    work.mkdir(parents=True, exist_ok=True)
    (work / "kernel.cubin").write_bytes(binary)
    program = next(file.locate() for file in files("nvidia-cuda-nvdisasm") or [] if file.name == "nvdisasm")
    text = subprocess.run([program, "-c", work / "kernel.cubin"], capture_output=True, text=True, check=True)
    return re.findall(r"(?:\.L_\w+:\s+)*/\*[0-9a-f]{4,}\*/[^;]*;", text.stdout)


def _loops(instructions: list[str]) -> list[range]:
    """Find the loops by their backward branches, with the shortest first."""
    labels = {}
    loops = []
    for place, line in enumerate(instructions):
        labels |= dict.fromkeys(re.findall(r"(\.L_\w+):", line), place)
        if (jump := re.search(r"BRA.*\((\.L_\w+)\)", line)) and jump[1] in labels:
            loops.append(range(labels[jump[1]], place + 1))
    return sorted(loops, key=len)


def instructions_per_row(instructions: list[str], teams: int) -> tuple[int, int]:
    """Count a thread's instructions per row of the nearest centre: in all, and in its sums.

    It is an upper bound. Both sides of each branch count, and so does the code that a block runs only once.
    """

    def count(operation: str, loop: range) -> int:
        return sum(operation in instructions[place] for place in loop)

    loops = _loops(instructions)
    measuring = next(loop for loop in loops if count("FFMA", loop) >= SLOTS)
    adding = next(loop for loop in loops if count("RED", loop) > 1)
    rows = count("FFMA", measuring) // (SLOTS * TILE_CENTRES)  # of one thread
    sums = rows * THREADS // teams // count("RED", adding) * len(adding)
    others = len(instructions) - len(measuring) - len(adding)
    return (-(-K // TILE_CENTRES) * len(measuring) + sums + others) // rows, sums // rows


def measure(bench: Bench) -> Iterator[Row]:
    for source in sorted(KERNELS.glob("*/kernel.cu")):
        name = source.parent.name
        module = import_module(f"gpujobs.compute.kernels.{name}.cuda")
        binary, log = compiled(module.KERNEL, VARIABLES if name == "copula_mixture" else SLOTS, "sm_90")
        registers = max(map(int, re.findall(r"Used (\d+) registers", log)))
        shared = max(map(int, re.findall(r"(\d+) bytes smem", log)), default=0)
        result = ""
        if name == "nearest_centre":
            total, sums = instructions_per_row(_instructions(binary, bench.work), module.TEAMS)
            result = f"at most {total:,} instructions per row at k={K}, of which {sums:,} are its sums"
        yield Row(f"`{name}`", f"{registers} registers, {shared:,} bytes of shared memory", "", result)
