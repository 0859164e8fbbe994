"""A SIMD vector of float64 for Numba, with exp and log. Calls to libm would run a lane at a time."""

import math
import operator
from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from gpujobs.compute.kernels.toolkit import lanes
from gpujobs.compute.kernels.toolkit.jit import Llvm, Vector, step

# Four registers: series are long chains of dependent steps, and one chain leaves the CPU waiting.
LANES = 2 * lanes.LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the low bits
_EXP_TERMS = tuple(1 / math.factorial(n) for n in range(13, 0, -1))
_LOG_TERMS = tuple(2 / n for n in range(21, 0, -2))
_LN2_HIGH = 0.693145751953125
_LN2_LOW = math.log(2) - 0.693145751953125


class DoublesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float64x{LANES}")


_doubles = DoublesType()


@register_model(DoublesType)
class _DoublesModel(models.PrimitiveModel):
    def __init__(self, manager: Llvm, numba_type: Llvm) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _lanewise(emit: Callable[..., Llvm]) -> Callable[..., Llvm]:
    """Code for an intrinsic whose arguments are vectors, or numbers to repeat in each lane."""

    def build(context: Llvm, builder: Llvm, signature: Llvm, args: Llvm) -> Llvm:
        vectors = [
            arg
            if kind == _doubles
            else lanes.broadcast(builder, context.cast(builder, arg, kind, types.float64), LANES)
            for arg, kind in zip(args, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    return build


def _llvm(name: str) -> Callable[..., Llvm]:
    def emit(builder: Llvm, value: Llvm) -> Llvm:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), [value]
        )

    return emit


def _unary(emit: Callable[..., Llvm]) -> Llvm:
    return intrinsic(lambda typing, a: (_doubles(a), _lanewise(emit)))


def _bits(builder: Llvm, value: Llvm) -> Llvm:
    return builder.bitcast(value, _BITS)


def _emit_power_of_two(builder: Llvm, n: Llvm) -> Llvm:
    biased = _bits(builder, builder.fadd(n, _VECTOR([_ROUNDER + 1023] * LANES)))
    return builder.bitcast(builder.shl(biased, _BITS([52] * LANES)), _VECTOR)


def _emit_exponent(builder: Llvm, x: Llvm) -> Llvm:
    biased = builder.trunc(
        builder.lshr(_bits(builder, x), _BITS([52] * LANES)), ir.VectorType(ir.IntType(32), LANES)
    )
    return builder.fsub(builder.sitofp(biased, _VECTOR), _VECTOR([1023.0] * LANES))


repeat = _unary(lambda builder, a: a)
sqrt, absolute, _rounded = (_unary(_llvm(name)) for name in ("sqrt", "fabs", "rint"))
_power_of_two = _unary(_emit_power_of_two)
_exponent = _unary(_emit_exponent)


@intrinsic
def if_less(typing: Llvm, a: Llvm, b: Llvm, then: Llvm, otherwise: Llvm) -> Llvm:
    """Return `then` in the lanes where a < b, and `otherwise` in the rest."""
    emit = _lanewise(lambda builder, a, b, x, y: builder.select(builder.fcmp_ordered("<", a, b), x, y))
    return _doubles(a, b, then, otherwise), emit


def _pointer(context: Llvm, builder: Llvm, signature: Llvm, args: Llvm) -> Llvm:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.bitcast(builder.gep(array.data, [args[1]]), _VECTOR.as_pointer())


@intrinsic
def load(typing: Llvm, array: Llvm, offset: Llvm) -> Llvm:
    """Read LANES values of a contiguous float64 array, from a flat offset."""
    return _doubles(array, types.intp), lambda *call: call[1].load(_pointer(*call), align=8, typ=_VECTOR)


@intrinsic
def store(typing: Llvm, array: Llvm, offset: Llvm, value: Llvm) -> Llvm:
    """Write LANES values to a contiguous float64 array, at a flat offset."""

    def build(context: Llvm, builder: Llvm, signature: Llvm, args: Llvm) -> None:
        builder.store(args[2], _pointer(context, builder, signature, args), align=8)

    return types.void(array, types.intp, _doubles), build


def _define(symbol: Callable[..., Llvm], instruction: str) -> None:
    emit = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    apply = intrinsic(lambda typing, a, b: (_doubles(a, b), emit))
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if _doubles in (a, b) else None)


for _symbol, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define(_symbol, _instruction)


@step
def clip(x: Vector, low: float, high: float) -> Vector:
    """Bring each lane within the bounds."""
    return if_less(x, low, low, if_less(high, x, high, x))


@step
def _exp_parts(x: Vector) -> Vector:
    """Return 2ⁿ and eʳ - 1, where x = n·ln 2 + r."""
    x = clip(x, -708.0, 709.0)
    n = _rounded(x * (1 / math.log(2)))
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    total = repeat(0.0)
    for term in _EXP_TERMS:
        total = total * r + term
    return _power_of_two(n), total * r


@step
def exp(x: Vector) -> Vector:
    """Return eˣ in each lane. Beyond the range of a float64 it saturates."""
    scale, rest = _exp_parts(x)
    return scale * rest + scale


@step
def expm1(x: Vector) -> Vector:
    """Return eˣ - 1 in each lane, with full precision near 0."""
    scale, rest = _exp_parts(x)
    return scale * rest + (scale - 1.0)


@step
def log(x: Vector) -> Vector:
    """Return the natural logarithm of positive, normal numbers."""
    n = _exponent(x * math.sqrt(2))
    mantissa = x * _power_of_two(0.0 - n)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    total = repeat(0.0)
    for term in _LOG_TERMS:
        total = total * (s * s) + term
    return n * math.log(2) + total * s


@step
def log1p(x: Vector) -> Vector:
    """Return log(1 + x) in each lane, with full precision near 0."""
    whole = 1.0 + x
    return log(whole) + (x - (whole - 1.0)) / whole  # what the sum rounded away


def whole_vectors(rows: np.ndarray) -> np.ndarray:
    """Copy the rows with padding, so that the last vector has somewhere to be read and written."""
    work = np.empty((len(rows), -(-rows.shape[1] // LANES) * LANES))
    work[:, : rows.shape[1]] = rows
    work[:, rows.shape[1] :] = 0.5
    return work
