"""Compares sixty-four doubles at once. The compiler does not find this by itself in a loop that lists matches.

Test: tests/engines/test_properties.py, through the simulation.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import float64, int64, uint64
from numba.extending import intrinsic

from engines.arrays import Floats

LANES = 64


def _type_outside_mask(typing_context: Any, values: Any, first: Any, low: Any, high: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        doubles = ir.VectorType(ir.DoubleType(), LANES)
        start = builder.gep(context.make_array(signature.args[0])(context, builder, arguments[0]).data, [arguments[1]])
        lanes = builder.load(builder.bitcast(start, doubles.as_pointer()), align=8)

        def spread(bound: Any) -> Any:
            one = builder.insert_element(ir.Constant(doubles, None), bound, ir.Constant(ir.IntType(32), 0))
            return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))

        below = builder.fcmp_ordered("<=", lanes, spread(arguments[2]))
        above = builder.fcmp_ordered(">=", lanes, spread(arguments[3]))
        return builder.bitcast(builder.or_(below, above), ir.IntType(LANES))

    return uint64(values, int64, float64, float64), generate


def _type_lowest_bit(typing_context: Any, word: Any) -> Any:
    return int64(uint64), lambda context, builder, signature, arguments: builder.cttz(arguments[0], ir.IntType(1)(1))


outside_mask: Callable[[Floats, int, float, float], np.uint64] = intrinsic(_type_outside_mask)
"""Bit i says whether `values[first + i]` is on or beyond a bound. All LANES must lie within the array."""
lowest_bit: Callable[[np.uint64], int] = intrinsic(_type_lowest_bit)
"""The place of a word's lowest set bit."""
