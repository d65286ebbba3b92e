"""Scalar arithmetic that is written once, and runs on arrays, in graphs and inside kernels.

A function of numbers is traced by calling it on PyTensor scalars. The trace can be replayed on
NumPy arrays or on tensors, and `source` turns it and its derivatives into code for numba.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, reduce
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors, toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import Elemwise

from bayes_msgarch.compiler.arrays import Array, is_symbolic, namespace
from bayes_msgarch.compiler.digests import digest
from bayes_msgarch.compiler.formulas import source
from bayes_msgarch.compiler.graphs import in_double_precision
from bayes_msgarch.compiler.jit import leaf_from_source

_HARMLESS = 0.5  # what a case is given where its result is not used


@cache
def _in_numpy(op: Any) -> Callable[..., np.ndarray]:
    name, count, _ = getattr(op, "nfunc_spec", None) or (None, 0, 0)
    if name is None:
        return np.vectorize(op.impl, otypes=[float])
    module, _, name = name.rpartition(".")
    function = getattr(import_module(module or "numpy"), name)
    return function if count != 2 else lambda *arrays: reduce(function, arrays)


def _on_arrays(op: Any, arguments: list[Array]) -> Array:
    return op(*arguments) if is_symbolic(*arguments) else _in_numpy(op.scalar_op)(*arguments)


class Trace:
    """The operations that lead from some scalars to others."""

    def __init__(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        self.inputs, self.outputs = list(inputs), list(outputs)

    @classmethod
    def of(cls, function: Callable[[list[Array]], Array], size: int) -> "Trace":
        """Trace a function of a list of `size` numbers."""
        inputs = [pt.dscalar() for _ in range(size)]
        with in_double_precision():
            result = function(inputs)
        if isinstance(result, list | tuple) or np.ndim(result) or result is None:
            raise TypeError("it must return one number")
        return cls(inputs, [pt.cast(pt.as_tensor_variable(result), "float64")])

    def replay(self, values: Sequence[Any], apply: Callable[[Any, list[Any]], Any]) -> list[Any]:
        """Return the outputs, with ``apply(op, arguments)`` doing each operation."""
        known = dict(zip(self.inputs, values, strict=True))

        def visit(variable: TensorVariable) -> Any:
            if variable not in known:
                node = variable.owner
                if node is None and hasattr(variable, "data") and not variable.type.ndim:
                    known[variable] = np.float64(variable.data)
                elif node and isinstance(node.op, CheckAndRaise):  # as in PyMC's log densities
                    known[variable] = visit(node.inputs[0])
                elif node and isinstance(node.op, Elemwise):
                    known[variable] = apply(node.op, [visit(one) for one in node.inputs])
                else:
                    found = node.op if node else variable
                    raise TypeError(f"it must be arithmetic on single numbers, and uses {found}")
            return known[variable]

        return [visit(output) for output in self.outputs]

    def __call__(self, *values: Array) -> list[Array]:
        """Return the outputs for arrays or tensors that broadcast together."""
        with np.errstate(all="ignore"):
            return self.replay(values, _on_arrays)

    @cached_property
    def used(self) -> set[int]:
        """The positions of the inputs that the outputs depend on."""
        reached = set(ancestors(self.outputs, blockers=self.inputs))
        return {i for i, one in enumerate(self.inputs) if one in reached}

    def hoisted(self, count: int) -> tuple["Trace", "Trace"]:
        """Split off all that depends on the first `count` inputs alone.

        The first trace gives those constants. The second takes them, and the other inputs.
        """
        moving, steady, constants = set(self.inputs[count:]), set(self.inputs[:count]), []
        for node in toposort(self.outputs):
            if moving.intersection(node.inputs):
                moving.update(node.outputs)
                constants += [one for one in node.inputs if one in steady and one not in constants]
            elif steady.intersection(node.inputs):
                steady.update(node.outputs)
        rest = Trace(constants + self.inputs[count:], self.outputs)
        return Trace(self.inputs[:count], constants), rest


class Helpers(NamedTuple):
    """A `Formula`'s two compiled functions."""

    value: Any
    slopes: Any


class Formula:
    """A function of a list of `size` numbers, of which the first says which of the cases applies.

    In a kernel that list is a vector `v` of length `width`. ``value(v)`` returns the result, and
    ``slopes(v, out)`` writes its derivative in each input. With `keep`, `value` leaves `kept`
    costly intermediate results at the end of `v`, where `slopes` expects to find them again.
    """

    def __init__(
        self, cases: Sequence[Callable[[list[Array]], Array]], size: int, keep: bool = False
    ) -> None:
        self.cases, self.size, self.keep = [Trace.of(case, size) for case in cases], size, keep
        self.used = set().union(*(case.used for case in self.cases))

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("cases", "size", "keep", "used")}

    def __call__(self, case: Array, *values: Array) -> Array:
        """Return the result for arrays or tensors that broadcast together."""
        if len(self.cases) == 1:
            return self.cases[0](case, *values)[0]
        xp, total = namespace(case, *values), 0.0
        for number, trace in enumerate(self.cases):
            chosen = abs(case - number) < 0.5
            own = (xp.where(chosen, value, _HARMLESS) for value in values)
            total = xp.where(chosen, trace(case, *own)[0], total)
        return total

    @cached_property
    def _listings(self) -> list[source.Listing]:
        listings = []
        for case in self.cases:
            with in_double_precision():
                slopes = pt.grad(case.outputs[0], case.inputs, disconnected_inputs="ignore")
            listing = source.Listing(self.size)
            both = Trace(case.inputs, [*case.outputs, *slopes])
            listing.finish(both.replay(listing.inputs, listing.apply), self.keep)
            listings.append(listing)
        return listings

    @property
    def kept(self) -> int:
        """How many intermediate results `value` leaves for `slopes`."""
        return max(len(listing.kept) for listing in self._listings)

    @property
    def width(self) -> int:
        """The length of a kernel's vector."""
        return self.size + self.kept

    def is_linear_in(self, positions: range) -> bool:
        """Say whether the slopes in these inputs are free of them."""
        return all(listing.is_linear_in(positions) for listing in self._listings)

    @cached_property
    def _sources(self) -> tuple[str, str]:
        return (
            source.function("value(v)", [one.value_lines() for one in self._listings]),
            source.function("slopes(v, out)", [one.slope_lines() for one in self._listings]),
        )

    @cached_property
    def helpers(self) -> Helpers:
        """`value` and `slopes`, for kernels to call."""
        value, slopes = (leaf_from_source(text, source.NAMES) for text in self._sources)
        return Helpers(value, slopes)

    @cached_property
    def _key(self) -> str:
        return digest(self.size, self._sources)

    def __repr__(self) -> str:
        return f"Formula({self._key})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)
