"""PyTensor graphs: their precision, and a hash of what they compute."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from hashlib import sha256
from importlib.metadata import version
from typing import Any

import numpy as np
import pytensor
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs, toposort

VERSIONS = [version(name) for name in ("pymc", "pytensor", "numba")]
"""Of the libraries that build graphs and compile them; a part of every graph's key."""


def in_double_precision() -> AbstractContextManager[Any]:
    """PyTensor's flags are the whole process's, so they are touched only where they must be.

    By its "custom" policy, which is the default of PyTensor 3.2, log(2.0) is in single precision.
    """
    if pytensor.config.floatX == "float64" and pytensor.config.cast_policy != "custom":
        return nullcontext()
    return pytensor.config.change_flags(floatX="float64", cast_policy="numpy+floatX")


def _described(inputs: Sequence[Any], outputs: Sequence[Any]) -> Iterable[object]:
    number: dict[Any, int] = {}
    for variable in (*inputs, *graph_inputs(outputs)):
        number.setdefault(variable, len(number))
        data = variable.data if isinstance(variable, Constant) else None
        yield str(variable.type), data.tobytes() if isinstance(data, np.ndarray) else repr(data)
    for node in toposort(outputs):
        yield type(node.op).__qualname__, str(node.op), [number[one] for one in node.inputs]
        number |= {one: len(number) + i for i, one in enumerate(node.outputs)}
        if hasattr(node.op, "inner_outputs"):
            yield from _described(node.op.inner_inputs, node.op.inner_outputs)
    yield [number[one] for one in outputs]


def graph_digest(inputs: Sequence[Any], outputs: Sequence[Any]) -> str:
    """Hash a graph's operations, their wiring and its constants, inner graphs included."""
    return sha256(repr(list(_described(inputs, outputs))).encode()).hexdigest()
