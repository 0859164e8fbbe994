"""A SIMD vector of float32 for Numba.

LLVM's own vectoriser will not keep a block of running sums in registers, which is what makes a
distance kernel fast. These are generic LLVM vectors, so they compile for any processor.
"""

import operator
from collections.abc import Callable

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from gpujobs.compute.kernels.toolkit.jit import Llvm, Vector, step


def _host_lanes() -> int:
    try:
        return 16 if binding.get_host_cpu_features().get("avx512f") else 8
    except RuntimeError:
        return 8


LANES = _host_lanes()
TILE = 2 * LANES  # rows in a tile, which is stored slot by slot
_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_POSITIONS = ir.VectorType(_INT, LANES)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_lanes = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Llvm, numba_type: Llvm) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Llvm, builder: Llvm, signature: Llvm, args: Llvm, position: int = 0) -> Llvm:
    data = context.make_array(signature.args[position])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


@intrinsic
def load(typing: Llvm, array: Llvm, offset: Llvm) -> Llvm:
    """Read LANES values of a contiguous float32 array, from a flat offset."""

    def build(context: Llvm, builder: Llvm, signature: Llvm, args: Llvm) -> Llvm:
        return builder.load(_address(context, builder, signature, args), align=4, typ=_VECTOR)

    return _lanes(array, types.intp), build


@intrinsic
def store(typing: Llvm, array: Llvm, offset: Llvm, value: Llvm) -> Llvm:
    """Write LANES values to a contiguous float32 array, at a flat offset."""

    def build(context: Llvm, builder: Llvm, signature: Llvm, args: Llvm) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(array, types.intp, _lanes), build


@intrinsic
def prefetch(typing: Llvm, array: Llvm, offset: Llvm) -> Llvm:
    """Ask for the cache line at a flat offset, ahead of its use."""

    def build(context: Llvm, builder: Llvm, signature: Llvm, args: Llvm) -> None:
        address = _address(context, builder, signature, args)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT(0), _INT(3), _INT(1)])

    return types.void(array, types.intp), build


def broadcast(builder: Llvm, value: Llvm, lanes: int = LANES) -> Llvm:
    """Emit the code that repeats one value in every lane."""
    vector = builder.insert_element(ir.VectorType(value.type, lanes)(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT, lanes)([0] * lanes))


def _masked_load(builder: Llvm, address: Llvm, count: Llvm) -> Llvm:
    limit = broadcast(builder, builder.trunc(count, _INT))
    args = [address, _INT(4), builder.icmp_signed("<", _POSITIONS(list(range(LANES))), limit), _VECTOR(None)]
    return _call(builder, "masked.load", args, suffix=".p0")


@intrinsic
def load_first(typing: Llvm, array: Llvm, offset: Llvm, count: Llvm) -> Llvm:
    """Read only `count` values as `load` would, and leave the other lanes zero."""

    def build(context: Llvm, builder: Llvm, signature: Llvm, args: Llvm) -> Llvm:
        return _masked_load(builder, _address(context, builder, signature, args), args[2])

    return _lanes(array, types.intp, types.intp), build


@intrinsic
def transpose(
    typing: Llvm, source: Llvm, offset: Llvm, stride: Llvm, count: Llvm, target: Llvm, place: Llvm
) -> Llvm:
    """Turn LANES rows of `count` values into LANES rows of a tile, from the flat offset `place`."""

    def build(context: Llvm, builder: Llvm, signature: Llvm, args: Llvm) -> None:
        array, offset, stride, count, target, place = args
        offsets = [builder.add(offset, builder.mul(stride, stride.type(i))) for i in range(LANES)]
        rows = [
            _masked_load(builder, _address(context, builder, signature, (array, o)), count) for o in offsets
        ]
        half = LANES // 2
        zips = [_POSITIONS([s + i // 2 + i % 2 * LANES for i in range(LANES)]) for s in (0, half)]
        for _ in range(LANES.bit_length() - 1):
            rows = [builder.shuffle_vector(rows[i], rows[i + half], z) for i in range(half) for z in zips]
        for i, row in enumerate(rows):
            where = target, builder.add(place, place.type(i * TILE))
            builder.store(row, _address(context, builder, signature, where, 4), align=4)

    return types.void(source, types.intp, types.intp, types.intp, target, types.intp), build


@intrinsic
def accumulate(typing: Llvm, sums: Llvm, offset: Llvm, value: Llvm, weight: Llvm) -> Llvm:
    """Add weight × value to LANES elements of a float64 array."""

    def build(context: Llvm, builder: Llvm, signature: Llvm, args: Llvm) -> None:
        wide = ir.VectorType(ir.DoubleType(), LANES)
        address = builder.bitcast(_address(context, builder, signature, args), wide.as_pointer())
        term = builder.fmul(builder.fpext(args[2], wide), broadcast(builder, args[3]))
        builder.store(builder.fadd(builder.load(address, align=8, typ=wide), term), address, align=8)

    return types.void(sums, types.intp, _lanes, types.float64), build


@intrinsic
def lane_sum(typing: Llvm, value: Llvm) -> Llvm:
    """Add up the lanes of one vector."""

    def build(context: Llvm, builder: Llvm, signature: Llvm, args: Llvm) -> Llvm:
        vector = args[0]
        step = LANES // 2
        while step:
            swapped = builder.shuffle_vector(vector, vector, _POSITIONS([i ^ step for i in range(LANES)]))
            vector = builder.fadd(vector, swapped)
            step = step // 2
        return builder.extract_element(vector, _INT(0))

    return types.float32(_lanes), build


@intrinsic
def splat(typing: Llvm, value: Llvm) -> Llvm:
    """Repeat a number in every lane."""
    return _lanes(types.float32), lambda context, builder, signature, args: broadcast(builder, args[0])


def _call(builder: Llvm, name: str, args: Llvm, suffix: str = "") -> Llvm:
    kind = ir.FunctionType(_VECTOR, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32{suffix}")
    return builder.call(function, args)


@intrinsic
def fma(typing: Llvm, a: Llvm, b: Llvm, c: Llvm) -> Llvm:
    """Return a·b + c, fused where the processor can."""
    return _lanes(a, b, c), lambda context, builder, signature, args: _call(builder, "fmuladd", args)


@intrinsic
def sqrt(typing: Llvm, a: Llvm) -> Llvm:
    """Return each lane's square root."""
    return _lanes(a), lambda context, builder, signature, args: _call(builder, "sqrt", args)


@intrinsic
def _rough_inverse_root(typing: Llvm, a: Llvm) -> Llvm:
    """Halving a float's bits halves its exponent, which gives 1/√a within 4%."""

    def build(context: Llvm, builder: Llvm, signature: Llvm, args: Llvm) -> Llvm:
        halved = builder.lshr(builder.bitcast(args[0], _POSITIONS), _POSITIONS([1] * LANES))
        return builder.bitcast(builder.sub(_POSITIONS([0x5F375A86] * LANES), halved), _VECTOR)

    return _lanes(a), build


@step
def quick_sqrt(a: Vector) -> Vector:
    """Return the square roots of finite lanes, to float32's precision.

    Goldschmidt's products are faster than the instruction.
    """
    inverse = _rough_inverse_root(a)
    root = a * inverse
    half = splat(-0.5) * inverse
    for _ in range(3):
        error = fma(root, half, splat(0.5))
        root = fma(root, error, root)
        half = fma(half, error, half)
    return root


@intrinsic
def if_less(typing: Llvm, a: Llvm, b: Llvm, then: Llvm, otherwise: Llvm) -> Llvm:
    """Return `then` in the lanes where a < b, and `otherwise` in the rest."""

    def build(context: Llvm, builder: Llvm, signature: Llvm, args: Llvm) -> Llvm:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], args[3])

    return _lanes(a, b, then, otherwise), build


def _define(symbol: Callable[..., Llvm], instruction: str) -> None:
    @intrinsic
    def apply(typing: Llvm, a: Llvm, b: Llvm) -> Llvm:
        return _lanes(a, b), lambda context, builder, signature, args: getattr(builder, instruction)(*args)

    @overload(symbol, strict=False)
    def choose(a: Llvm, b: Llvm) -> Llvm:
        return (lambda a, b: apply(a, b)) if a == b == _lanes else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
