"""Calls a compiled log density by its address, so that one caller serves every model."""

import numpy as np

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.fast.numba_hooks import call_address
from bayes_msgarch.compiler.jit import compiled, leaf
from bayes_msgarch.compiler.jobs import Job


@leaf
def evaluate(address: int, x: Array, data: Array, out: Array) -> None:
    """Fill `out` with the value, -inf if undefined, and then the gradient and what follows it."""
    value = np.uint64(out.ctypes.data)
    rest = value + np.uint64(8)
    if call_address(address, len(out) - 1, x.ctypes.data, rest, value, data.ctypes.data):
        out[0] = -np.inf


@compiled
def evaluate_rows(address: int, points: Array, data: Array, length: int) -> Array:
    """Return, for each row, the value and then `length` more numbers."""
    out = np.empty((len(points), 1 + length))
    for i in range(len(points)):
        evaluate(address, points[i], data, out[i])
    return out


ROWS = Job.of(__name__, "evaluate_rows", "i f2 i1 i")
