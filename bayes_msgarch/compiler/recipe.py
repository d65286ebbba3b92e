"""What the compiler is asked for, and what it gives back.

A *density* is a function of a vector x and of some data. It gives a value, the value's gradient in
x, and a vector of parameters. The data are an argument, so one density serves every series.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_msgarch.compiler.jobs import Job


class Slot(NamedTuple):
    """The type of one array of data. Only its last axis may be of unknown length, None."""

    dtype: str
    shape: tuple[int | None, ...]


class DensityGraph(NamedTuple):
    """A density's symbolic arguments, x first, and its results."""

    inputs: list[TensorVariable]
    value: TensorVariable
    parameters: TensorVariable


@dataclass(frozen=True)
class Recipe:
    """How to build a density's graph. That takes time, so it is put off until it is needed.

    Attributes
    ----------
    size
        The length of x.
    slots
        The data.
    build
        ``build(x, data)`` returns the value and the parameters.
    differentiable
        If not, a gradient of zero may be given.
    """

    size: int
    slots: Sequence[Slot]
    build: Callable[[TensorVariable, list[TensorVariable]], tuple[TensorVariable, TensorVariable]]
    differentiable: bool = True

    def graph(self) -> DensityGraph:
        """Build it."""
        x = pt.vector("x", shape=(self.size,))
        data = [pt.tensor(dtype=slot.dtype, shape=slot.shape) for slot in self.slots]
        return DensityGraph([x, *data], *self.build(x, data))

    def function(self, mode: Any) -> Any:
        """Return PyTensor's function for the value, the gradient and the parameters."""
        import pymc as pm  # whose `compile` makes a failed check of a parameter -inf

        inputs, value, parameters = self.graph()
        x = inputs[0]
        gradient = pt.grad(value, x) if self.differentiable else pt.zeros_like(x)
        outputs = [value, gradient, parameters]
        return pm.compile(inputs, outputs, mode=mode, on_unused_input="ignore")


class BoundDensity(NamedTuple):
    """A density with its data, as `call_density` takes them. `owner` keeps the address valid."""

    address: int
    data: np.ndarray
    owner: object = None


class Density(Protocol):
    """A density in any of its compiled forms."""

    @property
    def jobs(self) -> list[Job]:
        """The kernels that can be compiled beforehand, side by side."""

    @property
    def needs_compiling(self) -> bool:
        """Whether `bind` will take long even once those are done."""

    def bind(self, *arrays: np.ndarray) -> BoundDensity:
        """Give it an array for each slot."""
