"""Sixteen doubles as one value, for kernels that work on a panel's nodes at once.

The compiler keeps such a value in vector registers. It does not do so for a loop over sixteen array
entries, which it must store and load again at each step of a recurrence.
`+`, `-`, `*` and `/` take any mix of `Lanes` and numbers. All of it works inside kernels alone.

Test: tests/book/test_kernel.py, through the kernels that use it.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import float64, int64, types
from numba.extending import intrinsic, models, overload, register_model

from engines.arrays import Floats
from engines.numerics.elementary import (
    ARTANH_SERIES,
    EXP_SERIES,
    LOG_TWO_HIGH,
    LOG_TWO_LOW,
    ROOT_HALF_BITS,
    ROUNDER,
    ROUNDER_BITS,
)

WIDTH = 16
Lanes = Any
"""Known to the compiler alone."""

CACHE_LINE_BYTES = 64

_DOUBLES, _WORDS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)


def aligned_empty(count: int) -> Floats:
    """Starts on a cache line. A load that straddles two takes longer, and NumPy promises a quarter of one."""
    spare = np.empty(count + WIDTH)
    first = -spare.__array_interface__["data"][0] % CACHE_LINE_BYTES // spare.itemsize
    return spare[first : first + count]


def aligned_copy(array: Floats) -> Floats:
    copy = aligned_empty(array.size).reshape(array.shape)
    copy[:] = array
    return copy


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


_LANES = _LanesType()


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _DOUBLES:
        return value
    first = builder.insert_element(ir.Constant(_DOUBLES, None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, WIDTH), None))


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, arguments[0]).data, [arguments[1]])


def _operand(kind: Any) -> Any:
    return _LANES if kind == _LANES else float64


def _unary(emit: Callable[[Any, Any], Any]) -> Callable[[Lanes], Lanes]:
    def typed(typing_context: Any, lanes: Any) -> Any:
        return _LANES(_LANES), lambda context, builder, signature, arguments: emit(builder, arguments[0])

    return intrinsic(typed)


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Callable[[Lanes, Lanes], Lanes]:
    def typed(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return emit(builder, *(_spread(builder, argument) for argument in arguments))

        return _LANES(_operand(left), _operand(right)), generate

    return intrinsic(typed)


def _define(symbol: Any, instruction: str) -> None:
    operation = _binary(lambda builder, left, right: getattr(builder, instruction)(left, right, flags=("contract",)))

    def implementation(left: Any, right: Any) -> Any:
        return operation(left, right)

    def typed(left: Any, right: Any) -> Any:
        return implementation if _LANES in (left, right) else None

    overload(symbol, jit_options={"forceinline": True})(typed)


for _symbol, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define(_symbol, _instruction)


def _type_spread(typing_context: Any, value: Any) -> Any:
    return _LANES(float64), lambda context, builder, signature, arguments: _spread(builder, arguments[0])


def _type_load(typing_context: Any, array: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments)
        return builder.load(builder.bitcast(pointer, _DOUBLES.as_pointer()), align=8)

    return _LANES(array, int64), generate


def _type_entry(typing_context: Any, array: Any, index: Any) -> Any:
    return float64(array, int64), lambda *call: call[1].load(_pointer(*call))


def _type_store(typing_context: Any, array: Any, first: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(pointer, _DOUBLES.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(array, int64, _LANES), generate


def _type_total(typing_context: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        partial, count = arguments[0], WIDTH
        while count > 1:
            count //= 2
            low, high = (
                builder.shuffle_vector(partial, partial, ir.VectorType(_INDEX, count)([*range(first, first + count)]))
                for first in (0, count)
            )
            partial = builder.fadd(low, high)
        return builder.extract_element(partial, _INDEX(0))

    return float64(_LANES), generate


def _type_positive_bits(typing_context: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.fcmp_ordered(">", arguments[0], ir.Constant(_DOUBLES, None))
        return builder.zext(builder.bitcast(flags, ir.IntType(WIDTH)), ir.IntType(64))

    return int64(_LANES), generate


def _type_lane(typing_context: Any, lanes: Any, index: Any) -> Any:
    return float64(_LANES, int64), lambda context, builder, signature, arguments: builder.extract_element(*arguments)


def _constant(value: float) -> Any:
    return _DOUBLES([value] * WIDTH)


def _words(value: Any) -> Any:
    return _WORDS([int(value)] * WIDTH)


def _multiply_add(builder: Any, first: Any, second: Any, addend: Any) -> Any:
    return builder.fadd(builder.fmul(first, second, flags=("contract",)), addend, flags=("contract",))


def _horner(builder: Any, coefficients: tuple[float, ...], argument: Any) -> Any:
    value = _constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = _multiply_add(builder, value, argument, _constant(coefficient))
    return value


def _exponential(builder: Any, argument: Any) -> Any:
    """The steps of `elementary.exp`."""
    rest = _smaller(builder, _larger(builder, argument, _constant(-708.0)), _constant(708.0))
    rounded = _multiply_add(builder, rest, _constant(1 / math.log(2)), _constant(ROUNDER))
    twos = builder.fsub(rounded, _constant(ROUNDER))
    for part in (LOG_TWO_HIGH, LOG_TWO_LOW):
        rest = _multiply_add(builder, twos, _constant(-part), rest)
    power_of_two = builder.shl(builder.add(builder.bitcast(rounded, _WORDS), _words(1023)), _words(52))
    return builder.fmul(_horner(builder, EXP_SERIES, rest), builder.bitcast(power_of_two, _DOUBLES))


def _logarithm(builder: Any, argument: Any) -> Any:
    """The steps of `elementary.log`."""
    bits = builder.bitcast(argument, _WORDS)
    twos = builder.ashr(builder.sub(bits, _words(ROOT_HALF_BITS)), _words(52))
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(twos, _words(52))), _DOUBLES)
    ratio = builder.fdiv(builder.fsub(mantissa, _constant(1.0)), builder.fadd(mantissa, _constant(1.0)))
    exponent = builder.fsub(builder.bitcast(builder.add(twos, _words(ROUNDER_BITS)), _DOUBLES), _constant(ROUNDER))
    series = builder.fmul(ratio, _horner(builder, ARTANH_SERIES, builder.fmul(ratio, ratio)))
    return _multiply_add(builder, exponent, _constant(math.log(2)), series)


def _legendre_sums(builder: Any, places: Any, weights: Any) -> Any:
    """The monic polynomials take two operations a degree: `Q[n + 1] = t Q[n] - n^2 / (4 n^2 - 1) Q[n - 1]`."""
    terms = [weights, builder.fmul(weights, places)]
    for degree in range(1, WIDTH - 1):
        earlier = builder.fmul(terms[-2], _constant(degree**2 / (1 - 4 * degree**2)))
        terms.append(_multiply_add(builder, terms[-1], places, earlier))
    # Each round packs two values' partial sums into one, which takes a third of the work of sixteen `total`s.
    while (half := len(terms) // 2) > 0:
        masks = [
            ir.VectorType(_INDEX, WIDTH)([index for index in range(2 * WIDTH) if index // half % 2 == parity])
            for parity in (0, 1)
        ]
        pairs = zip(terms[::2], terms[1::2], strict=True)
        terms = [builder.fadd(*(builder.shuffle_vector(*pair, mask) for mask in masks)) for pair in pairs]
    return builder.fmul(terms[0], _DOUBLES([math.comb(2 * degree, degree) / 2**degree for degree in range(WIDTH)]))


def _magnitude(builder: Any, argument: Any) -> Any:
    return builder.bitcast(builder.and_(builder.bitcast(argument, _WORDS), _words(2**63 - 1)), _DOUBLES)


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _smaller(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


spread: Callable[[float], Lanes] = intrinsic(_type_spread)
"""One number in every lane."""
load: Callable[[Floats, int], Lanes] = intrinsic(_type_load)
"""WIDTH entries of a contiguous array, counted as if it were flat. Nothing checks the bounds."""
entry: Callable[[Floats, int], float] = intrinsic(_type_entry)
"""One entry, counted in the same way."""
store: Callable[[Floats, int, Lanes], None] = intrinsic(_type_store)
total: Callable[[Lanes], float] = intrinsic(_type_total)
positive_bits: Callable[[Lanes], int] = intrinsic(_type_positive_bits)
"""Bit i says whether lane i is above zero."""
lane: Callable[[Lanes, int], float] = intrinsic(_type_lane)
magnitude = _unary(_magnitude)
exponential = _unary(_exponential)
"""Arguments beyond 708 either way count as that."""
logarithm = _unary(_logarithm)
"""For positive, normal doubles."""
larger, smaller = _binary(_larger), _binary(_smaller)
legendre_sums = _binary(_legendre_sums)
"""Of places t and weights w: lane n gets the sum of `w P[n](t)` over all lanes."""
