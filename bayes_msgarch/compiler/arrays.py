"""Lets one formula serve NumPy arrays and PyTensor variables."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor.variable import TensorVariable
from scipy import special

type Array = np.ndarray | TensorVariable
"""A NumPy array or a PyTensor variable."""

type Operand = Array | float
"""An `Array`, or a plain number that broadcasts against one."""

type Dense = Any
"""An array inside compiled code, whose type is numba's to infer."""

_PLAIN = {np.ndarray}  # a quick way out: filters ask this for every draw
_NUMPY = SimpleNamespace(**vars(np), gammaln=special.gammaln)


def is_symbolic(*arrays: object) -> bool:
    """Say whether any argument is a PyTensor variable."""
    return not _PLAIN.issuperset(map(type, arrays)) and any(isinstance(a, Variable) for a in arrays)


def namespace(*arrays: object) -> Any:
    """Return `pytensor.tensor` if any argument is symbolic, else NumPy with `gammaln`."""
    return pt if is_symbolic(*arrays) else _NUMPY


def is_at(positions: np.ndarray, index: Array) -> Array:
    """Mark the positions that equal an index. A tensor's == would compare the objects instead."""
    return abs(positions - index) < 0.5


def static_shape(array: Array) -> tuple[int, ...]:
    """Return the shape as integers; a symbolic array must carry it in its type."""
    if isinstance(array, np.ndarray | np.generic):
        return array.shape
    return array.type.shape
