"""A SIMD number type for Numba, with one complex value for each of several frames.

The banded recursions run row after row, so they vectorise only across frames. With this type
they are written as for one frame, and each operation is a vector instruction on any CPU.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from cdid._validation import Array

_FLUSH_THRESHOLD = 1e-100
_CONTRACT = ("contract",)
_intrinsic: Any = intrinsic  # callers do not pass the typing context, which its type hints miss


def allocate(shape: tuple[int, ...], width: int) -> Array:
    """Return zeros of shape (*shape, 2, width) to store lanes, aligned to a cache line."""
    size = math.prod(shape) * 2 * width
    raw = np.zeros(size + 8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64 // 8
    return raw[start : start + size].reshape(*shape, 2, width)


class Lanes(types.Type):
    """`width` complex numbers, stored as a vector of real parts and one of imaginary parts."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Lanes({width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        vector = ir.VectorType(ir.DoubleType(), lanes.width)
        super().__init__(manager, lanes, ir.ArrayType(vector, 2))


@_intrinsic
def view_lanes(typing_context: Any, storage: Any, lanes: Any) -> Any:
    """View storage from `allocate` as an array of `Lanes` of width ``len(lanes)``."""
    view_type = types.Array(Lanes(lanes.count), storage.ndim - 2, "C", aligned=False)

    def generate_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(storage)(context, builder, arguments[0])
        view = context.make_array(view_type)(context, builder)
        context.populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=cgutils.unpack_tuple(builder, source.shape)[:-2],
            strides=cgutils.unpack_tuple(builder, source.strides)[:-2],
            itemsize=16 * lanes.count,
            meminfo=None,
        )
        return view._getvalue()

    return view_type(storage, lanes), generate_code


def _make_intrinsic(emit: Callable[..., tuple[Any, Any]]) -> Any:
    """Wrap ``emit(builder, re, im[, re2, im2])``, which returns the result's two LLVM vectors."""

    def generate_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [builder.extract_value(value, part) for value in arguments for part in (0, 1)]
        return cgutils.pack_array(builder, emit(builder, *parts))

    def get_unary_signature(typing_context: Any, a: Any) -> Any:
        return a(a), generate_code

    def get_binary_signature(typing_context: Any, a: Any, b: Any) -> Any:
        return a(a, b), generate_code

    return intrinsic(
        get_unary_signature if emit.__code__.co_argcount == 3 else get_binary_signature
    )


def _register_operator(*symbols: Any) -> Callable[[Any], None]:
    def register(emit: Any) -> None:
        operation = _make_intrinsic(emit)

        def select_implementation(a: Any, b: Any) -> Any:
            def apply(a: Any, b: Any) -> Any:
                return operation(a, b)

            return apply if isinstance(a, Lanes) and a == b else None

        for symbol in symbols:
            overload(symbol)(select_implementation)

    return register


def _broadcast(like: Any, value: float) -> Any:
    return ir.Constant(like.type, [value] * like.type.count)


@_register_operator(operator.add, operator.iadd)
def _add(b: Any, re: Any, im: Any, re2: Any, im2: Any) -> tuple[Any, Any]:
    return b.fadd(re, re2, flags=_CONTRACT), b.fadd(im, im2, flags=_CONTRACT)


@_register_operator(operator.sub, operator.isub)
def _subtract(b: Any, re: Any, im: Any, re2: Any, im2: Any) -> tuple[Any, Any]:
    return b.fsub(re, re2, flags=_CONTRACT), b.fsub(im, im2, flags=_CONTRACT)


@_register_operator(operator.mul)
def _multiply(b: Any, re: Any, im: Any, re2: Any, im2: Any) -> tuple[Any, Any]:
    rr, ii, ri, ir_ = (
        b.fmul(x, y, flags=_CONTRACT) for x, y in ((re, re2), (im, im2), (re, im2), (im, re2))
    )
    return b.fsub(rr, ii, flags=_CONTRACT), b.fadd(ri, ir_, flags=_CONTRACT)


@_make_intrinsic
def conj(b: Any, re: Any, im: Any) -> tuple[Any, Any]:
    return re, b.fneg(im)


@_make_intrinsic
def make_zero(b: Any, re: Any, im: Any) -> tuple[Any, Any]:
    return _broadcast(re, 0.0), _broadcast(im, 0.0)


@_make_intrinsic
def scale(b: Any, re: Any, im: Any, factor: Any, _: Any) -> tuple[Any, Any]:
    """Multiply the first argument by the real part of the second."""
    return b.fmul(re, factor, flags=_CONTRACT), b.fmul(im, factor, flags=_CONTRACT)


@_make_intrinsic
def make_complex(b: Any, re: Any, im: Any, re2: Any, im2: Any) -> tuple[Any, Any]:
    """Combine the real parts of the two arguments into a real and an imaginary part."""
    return re, re2


@_make_intrinsic
def reciprocal(b: Any, re: Any, im: Any) -> tuple[Any, Any]:
    """Return the reciprocal of the real part."""
    return b.fdiv(_broadcast(re, 1.0), re), _broadcast(im, 0.0)


@_make_intrinsic
def clip_negative(b: Any, re: Any, im: Any) -> tuple[Any, Any]:
    """Return the real part, or zero where rounding has made it negative."""
    zero = _broadcast(re, 0.0)
    return b.select(b.fcmp_ordered("<", re, zero), zero, re), zero


@_make_intrinsic
def flush_to_zero(b: Any, re: Any, im: Any) -> tuple[Any, Any]:
    """Replace a tiny value by zero before it becomes subnormal, which would be slow."""

    def flush_part(part: Any) -> Any:
        below = b.fcmp_ordered("<", part, _broadcast(part, _FLUSH_THRESHOLD))
        above = b.fcmp_ordered(">", part, _broadcast(part, -_FLUSH_THRESHOLD))
        return b.select(b.and_(below, above), _broadcast(part, 0.0), part)

    return flush_part(re), flush_part(im)
