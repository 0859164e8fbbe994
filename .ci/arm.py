"""Compile every CPU kernel for 64-bit Arm. Nothing is run on Arm: the tests of the kernels call them here."""

import importlib
import os
import pkgutil
import re
import sys
import tempfile

from llvmlite import binding

TARGETS = {"aarch64-unknown-linux-gnu": "neoverse-n1", "arm64-apple-darwin": "apple-m1"}
CALLERS = [
    "tests/compute/kernels",
    "--ignore=tests/compute/kernels/test_cache.py",
    "tests/pricing/test_pricing.py::test_effort_equals_a_grid_search",
    "tests/clustering/test_cvmm.py::test_the_compiled_margins_equal_the_array_code",
    "tests/clustering/test_cvmm.py::test_one_component_is_pyvinecopulibs_own_vine_fit",
    "tests/clustering/test_cvmm.py::test_warm_selection_reaches_pyvinecopulibs_aic",
]

# Without this machine's features and cache, the kernels are generated as they would be anywhere.
cache = tempfile.TemporaryDirectory()
os.environ.update(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="", NUMBA_CACHE_DIR=cache.name)
binding.get_host_cpu_features = lambda: binding.FeatureMap()


def kernels() -> dict[str, object]:
    """Find the kernels that Python calls, by name."""
    package = importlib.import_module("gpujobs.compute.kernels")
    names = [found.name for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")]
    modules = [importlib.import_module(name) for name in names if ".cpu" in name]
    return {
        f"{module.__name__}.{name}": kernel
        for module in modules
        for name, kernel in vars(module).items()
        if hasattr(kernel, "inspect_llvm") and not kernel.targetoptions.get("no_cpython_wrapper")
    }


def portable(code: str) -> str:
    """Make a plain call of Numba's reference counting, which this machine's back end rewrote for x86."""
    code = code.replace("llvm.x86.atomic.sub.cc.i64", "release_reference")
    return re.sub(r"(declare i8 @release_reference\(.*) immarg", r"\1", code)


def object_code(code: str, triple: str, cpu: str) -> bytes:
    """Compile LLVM's intermediate code for another processor."""
    machine = binding.Target.from_triple(triple).create_target_machine(cpu=cpu, opt=3)
    module = binding.parse_assembly(re.sub(r'"target-(cpu|features)"="[^"]*"', "", code))
    module.triple = triple
    module.data_layout = str(machine.target_data)
    module.verify()
    return machine.emit_object(module)


def main() -> None:
    """Generate the kernels, and fail if one is never called or does not compile."""
    import pytest

    if status := pytest.main(["-q", *CALLERS]):
        sys.exit(status)
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    found = kernels()
    assert found and not (unused := [name for name, kernel in found.items() if not kernel.signatures]), unused
    codes = [portable(code) for kernel in found.values() for code in kernel.inspect_llvm().values()]
    assert not any("llvm.x86" in code for code in codes), "a kernel uses an instruction of x86"
    for triple, cpu in TARGETS.items():
        size = sum(len(object_code(code, triple, cpu)) for code in codes)
        print(f"{len(found)} kernels in {len(codes)} forms compile for {cpu}, to {size:,} bytes.")


if __name__ == "__main__":
    main()
