"""Calls a density from compiled code, so that one caller serves every model.

``call_density(address, x, data, out)`` does what the length of `out` asks for:

- 1: ``out[0]`` gets the value;
- 1 + size: the gradient follows the value;
- more: only the parameters are wanted, which follow the gradient's place.

The value is -inf where it, or anything else that was asked for, is not finite.
"""

import numpy as np

from bayes_msgarch.compiler.jit import compiled
from bayes_msgarch.compiler.jobs import Job
from bayes_msgarch.compiler.primitives import call_density


@compiled
def evaluate_rows(address: int, points: np.ndarray, data: np.ndarray, length: int) -> np.ndarray:
    """Return, for each row, the value and then `length` more numbers."""
    out = np.empty((len(points), 1 + length))
    for i in range(len(points)):
        call_density(address, points[i], data, out[i])
    return out


ROWS = Job.of(__name__, "evaluate_rows", "i f2 i1 i")
