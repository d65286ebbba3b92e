"""Calls a compiled log density by its address, so that one caller serves every model."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayes_msgarch.arrays import Array
from bayes_msgarch.kernels.jit import compiled, helper


@intrinsic
def _call(typing_context: Any, address: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    """Call a C function of five machine words, by its address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        function = builder.inttoptr(arguments[0], ir.FunctionType(word, [word] * 5).as_pointer())
        return builder.call(function, arguments[1:])

    return types.int64(*[types.uint64] * 6), generate


@helper
def evaluate(address: int, x: Array, data: Array, out: Array) -> None:
    """Fill `out` with the value, -inf if undefined, then the output of nutpie's convention."""
    value = np.uint64(out.ctypes.data)
    if _call(address, len(out) - 1, x.ctypes.data, value + np.uint64(8), value, data.ctypes.data):
        out[0] = -np.inf


@compiled
def evaluate_rows(address: int, points: Array, data: Array, room: int) -> Array:
    """Return, for each row, the value and then `room` more numbers."""
    out = np.empty((len(points), 1 + room))
    for i in range(len(points)):
        evaluate(address, points[i], data, out[i])
    return out
