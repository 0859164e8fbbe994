"""A SIMD vector of float32 for Numba.

LLVM's own vectoriser will not keep a block of running sums in registers, which is what makes a
distance kernel fast. These are generic LLVM vectors, so they compile for any processor.
Numba's cache does not notice edits here: delete __pycache__ after one.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model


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
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, args: Any, position: int = 0) -> Any:
    data = context.make_array(signature.args[position])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    """LANES values of a contiguous float32 array, from a flat offset."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4, typ=_VECTOR)

    return _lanes(array, types.intp), build


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(array, types.intp, _lanes), build


def broadcast(builder: Any, value: Any, lanes: int = LANES) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, lanes)(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT, lanes)([0] * lanes))


def _masked_load(builder: Any, address: Any, count: Any) -> Any:
    limit = broadcast(builder, builder.trunc(count, _INT))
    args = [address, _INT(4), builder.icmp_signed("<", _POSITIONS(list(range(LANES))), limit), _VECTOR(None)]
    return _call(builder, "masked.load", args, suffix=".p0")


@intrinsic
def load_first(typing: Any, array: Any, offset: Any, count: Any) -> Any:
    """As `load`, but only `count` values are read, and the other lanes are zero."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _masked_load(builder, _address(context, builder, signature, args), args[2])

    return _lanes(array, types.intp, types.intp), build


@intrinsic
def transpose(typing: Any, source: Any, offset: Any, stride: Any, count: Any, target: Any, place: Any) -> Any:
    """Turn LANES rows of `count` values into LANES rows of a tile, from the flat offset `place`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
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
def accumulate(typing: Any, sums: Any, offset: Any, value: Any, weight: Any) -> Any:
    """Add weight × value to LANES elements of a float64 array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        wide = ir.VectorType(ir.DoubleType(), LANES)
        address = builder.bitcast(_address(context, builder, signature, args), wide.as_pointer())
        term = builder.fmul(builder.fpext(args[2], wide), broadcast(builder, args[3]))
        builder.store(builder.fadd(builder.load(address, align=8, typ=wide), term), address, align=8)

    return types.void(sums, types.intp, _lanes, types.float64), build


@intrinsic
def lane_sum(typing: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, step = args[0], LANES // 2
        while step:
            swapped = builder.shuffle_vector(vector, vector, _POSITIONS([i ^ step for i in range(LANES)]))
            vector, step = builder.fadd(vector, swapped), step // 2
        return builder.extract_element(vector, _INT(0))

    return types.float32(_lanes), build


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    return _lanes(types.float32), lambda context, builder, signature, args: broadcast(builder, args[0])


def _call(builder: Any, name: str, args: Any, suffix: str = "") -> Any:
    kind = ir.FunctionType(_VECTOR, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32{suffix}")
    return builder.call(function, args)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    return _lanes(a, b, c), lambda context, builder, signature, args: _call(builder, "fmuladd", args)


@intrinsic
def sqrt(typing: Any, a: Any) -> Any:
    return _lanes(a), lambda context, builder, signature, args: _call(builder, "sqrt", args)


@intrinsic
def if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], args[3])

    return _lanes(a, b, then, otherwise), build


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return _lanes(a, b), lambda context, builder, signature, args: getattr(builder, instruction)(*args)

    @overload(symbol, strict=False)
    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if a == b == _lanes else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
