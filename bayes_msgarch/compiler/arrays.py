"""Lets one formula serve NumPy arrays and PyTensor variables."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy import special

type Array = Any
"""A NumPy array or a PyTensor variable."""

_PLAIN = {np.ndarray}  # a quick way out: filters ask this for every draw
_NUMPY = SimpleNamespace(**vars(np), gammaln=special.gammaln)


def is_symbolic(*arrays: Array) -> bool:
    """Say whether any argument is a PyTensor variable."""
    return not _PLAIN.issuperset(map(type, arrays)) and any(isinstance(a, Variable) for a in arrays)


def namespace(*arrays: Array) -> Any:
    """Return `pytensor.tensor` if any argument is symbolic, else NumPy with `gammaln`."""
    return pt if is_symbolic(*arrays) else _NUMPY


def static_shape(array: Array) -> tuple[int, ...]:
    """Return the shape as integers; a symbolic array must carry it in its type."""
    return array.type.shape if is_symbolic(array) else array.shape
