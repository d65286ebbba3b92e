"""Turns a PyTensor graph into a `Program`, one number at a time.

That works where every array has a shape that is known beforehand, but for those that pass from
kernel to kernel. Any other graph raises `NotImplementedError`.

Each variable of the graph stands for one of three things: a plain NumPy array of constants;
`_OnTape`, an array whose entries are on the tape; or an `ArrayRef`, which only kernels can read.
An `_OnTape` holds `Number`s, which are not values but the addresses of words in the tape's memory.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.fast import machine as m
from bayes_msgarch.compiler.fast.program import ArrayRef, Program
from bayes_msgarch.compiler.fast.reverse import gradient
from bayes_msgarch.compiler.fast.tape import Number, Tape
from bayes_msgarch.compiler.fast.totals import total
from bayes_msgarch.compiler.op import KernelOp
from bayes_msgarch.compiler.recipe import DensityGraph

_PRIMITIVE = {
    "Add": m.ADD, "Sub": m.SUB, "Mul": m.MUL, "TrueDiv": m.DIV, "LT": m.LESS, "EQ": m.EQUAL,
    "Exp": m.EXP, "Log": m.LOG, "Log1p": m.LOG1P, "Expm1": m.EXPM1, "Sqrt": m.SQRT, "Pow": m.POWER,
    "Softplus": m.SOFTPLUS, "GammaLn": m.LGAMMA, "Erfc": m.ERFC, "AND": m.MUL,
}  # fmt: skip
# Each is written in terms of others, where ``f(name, *operands)`` applies an operation.
_DERIVED: dict[str, Callable[..., Number]] = {
    "Neg": lambda f, a: f("Sub", 0.0, a),
    "Sqr": lambda f, a: f("Mul", a, a),
    "Reciprocal": lambda f, a: f("TrueDiv", 1.0, a),
    "GT": lambda f, a, b: f("LT", b, a),
    "LE": lambda f, a, b: f("Add", f("LT", a, b), f("EQ", a, b)),
    "GE": lambda f, a, b: f("LE", b, a),
    "Invert": lambda f, a: f("EQ", a, 0.0),
    "NEQ": lambda f, a, b: f("Invert", f("EQ", a, b)),
    "OR": lambda f, a, b: f("LT", 0.0, f("Add", a, b)),
    "IsNan": lambda f, a: f("NEQ", a, a),
    "IsInf": lambda f, a: f("EQ", f("Abs", a), np.inf),
    "Sign": lambda f, a: f("Sub", f("LT", 0.0, a), f("LT", a, 0.0)),
    "Abs": lambda f, a: f("Mul", a, f("Sign", a)),
    "Maximum": lambda f, a, b: f("Switch", f("Add", f("LT", a, b), f("IsNan", b)), b, a),
    "Minimum": lambda f, a, b: f("Switch", f("Add", f("LT", b, a), f("IsNan", b)), b, a),
    "Clip": lambda f, a, low, high: f("Minimum", f("Maximum", a, low), high),
    "Sigmoid": lambda f, a: f(
        "TrueDiv", 1.0, f("Add", 1.0, f("Exp", f("Minimum", f("Neg", a), 700.0)))
    ),
    "Sinh": lambda f, a: f("Mul", 0.5, f("Sub", f("Expm1", a), f("Expm1", f("Neg", a)))),
    "Cosh": lambda f, a: f("Mul", 0.5, f("Add", f("Exp", a), f("Exp", f("Neg", a)))),
    "Tanh": lambda f, a: f("Sub", f("Mul", 2.0, f("Sigmoid", f("Mul", 2.0, a))), 1.0),
    "Erf": lambda f, a: f("Sub", 1.0, f("Erfc", a)),
    "Second": lambda f, a, b: b,
    "Identity": lambda f, a: a,
}
_REARRANGING = ("DimShuffle", "Reshape", "Subtensor", "AdvancedSubtensor", "SpecifyShape")
# An assertion's condition is dropped. PyTensor's are on shapes, which are all known here.
_UNCHANGED = ("Assert", "CheckAndRaise", "ScalarFromTensor", "TensorFromScalar", "ViewOp")


class _OnTape(np.ndarray):
    """An array of the tape's numbers; any other array holds constants."""


def _numbers(array: Any) -> _OnTape:
    return np.asarray(array, np.int64).view(_OnTape)


class _Recorder:
    def __init__(self, tape: Tape) -> None:
        self.tape = tape

    def scalar(self, name: str, *given: Number | float) -> Number:
        """Apply one of PyTensor's scalar operations. A float stands for that constant."""
        tape = self.tape
        numbers = [tape.constant(one) if isinstance(one, float) else int(one) for one in given]
        if name == "Switch":
            condition, chosen, other = numbers
            otherwise = tape.do(m.WHEN, self.scalar("Invert", condition), other)
            return tape.do(m.ADD, tape.do(m.WHEN, condition, chosen), otherwise)
        if len(numbers) > 2 and name != "Clip":
            return reduce(partial(self.scalar, name), numbers)
        if name in _PRIMITIVE:
            return tape.do(_PRIMITIVE[name], *numbers)
        if name not in _DERIVED:
            raise NotImplementedError(name)
        return _DERIVED[name](self.scalar, *numbers)

    def lifted(self, array: Any) -> _OnTape:
        """Return an array as the tape's numbers, putting any constants on the tape."""
        if isinstance(array, ArrayRef):
            raise NotImplementedError("arithmetic on a whole series")
        if isinstance(array, _OnTape):
            return array
        return _numbers(np.frompyfunc(self.tape.constant, 1, 1)(np.asarray(array, float)))

    def each(self, name: str, *arrays: Any) -> _OnTape:
        """Apply a scalar operation to each entry of arrays that broadcast together."""
        function = np.frompyfunc(partial(self.scalar, name), len(arrays), 1)
        return _numbers(function(*(np.asarray(self.lifted(one)) for one in arrays)))

    def along(self, function: Callable[..., Number], array: Any, axis: Any) -> _OnTape:
        """Reduce some axes, by a function of their entries."""
        array = np.asarray(self.lifted(array))
        axes = tuple(range(array.ndim)) if axis is None else axis
        rows = np.moveaxis(array, axes, range(-len(axes), 0))
        shape = rows.shape[: array.ndim - len(axes)]
        return _numbers([function(rows[i].ravel()) for i in np.ndindex(shape)]).reshape(shape)

    def _argmax(self, entries: Sequence[Number]) -> Number:
        best, place = entries[0], self.tape.zero
        for i, entry in enumerate(entries[1:], start=1):
            place = self.scalar("Switch", self.scalar("LT", best, entry), float(i), place)
            best = self.scalar("Maximum", best, entry)
        return place

    def _kernel(self, kernel: Any, given: Sequence[Any]) -> Any:
        inputs = [
            one if isinstance(one, ArrayRef | _OnTape) else self.tape.array_of_constants(one)
            for one in given
        ]
        found = self.tape.apply(kernel, inputs)
        return found if isinstance(found, ArrayRef) else _numbers(found)

    def _reduction(self, name: str, array: Any, axis: Any) -> _OnTape:
        """Sum, multiply or otherwise fold some axes by a scalar operation."""

        def fold(entries: Sequence[Number]) -> Number:
            if not len(entries):
                return self.tape.zero if name in ("Add", "OR") else self.tape.one
            return reduce(partial(self.scalar, name), entries)

        return self.along(fold, array, axis)

    def _rearranged(self, node: Any, given: list[Any]) -> Any:
        """Do an operation that only moves entries about, on their words in place of values."""
        op, name = node.op, type(node.op).__name__
        if name == "MakeVector":
            return _numbers([self.lifted(one) for one in given])
        if name == "Join":
            return _numbers(np.concatenate([self.lifted(one) for one in given], axis=op.axis))
        array, indices = self.lifted(given[0]), given[1:]
        if name in ("Shape", "Shape_i"):
            return _performed(node, [np.asarray(array)])[0]
        if any(isinstance(one, ArrayRef | _OnTape) for one in indices):
            raise NotImplementedError(f"{op} with an index that is not constant")
        if name == "Alloc":
            return _numbers(np.broadcast_to(array, tuple(map(int, indices))))
        if name in _REARRANGING:  # the op expects floats, which hold the words' addresses exactly
            return _numbers(_performed(node, [np.asarray(array, float), *indices])[0])
        raise NotImplementedError(str(op))

    def _cast(self, array: Any, old: str, new: str) -> Any:
        """Change an array's dtype. Every number is a float here, and a truth value is 0 or 1."""
        if new == "bool" and old != "bool":
            return self.each("NEQ", array, 0.0)
        if "float" in old and "float" not in new:
            raise NotImplementedError("rounding to an integer")
        return array

    def node(self, node: Any, given: list[Any]) -> Any:
        """Return an operation's first output, for inputs that are not all constant."""
        op, name, first = node.op, type(node.op).__name__, given[0]
        scalar = type(getattr(op, "scalar_op", op)).__name__
        if isinstance(op, KernelOp):
            return self._kernel(op.kernel, given)
        if name == "Sum" and isinstance(first, ArrayRef) and first.ndim == 1:
            return self._kernel(total(), given).reshape(())
        if name in _UNCHANGED or (name == "SpecifyShape" and isinstance(first, ArrayRef)):
            return first
        if name == "CheckParameterValue":  # a log density is -inf unless all its conditions hold
            return self.each("Switch", self.each("AND", 1.0, *given[1:]), first, -np.inf)
        if scalar == "Cast":
            return self._cast(first, node.inputs[0].dtype, node.outputs[0].dtype)
        if name == "Elemwise":
            return self.each(scalar, *given)
        if name == "Argmax":
            return self.along(self._argmax, first, op.axis)
        if hasattr(op, "scalar_op") and hasattr(op, "axis"):
            return self._reduction(scalar, first, op.axis)
        return self._rearranged(node, given)

    def graph(self, inputs: Sequence[Array], outputs: Sequence[Array], given: Sequence[Any]) -> Any:
        """Return the outputs' values, for those of the inputs."""
        known = dict(zip(inputs, given, strict=True))

        def value(variable: Array) -> Any:
            if variable not in known and not isinstance(variable, Constant):
                raise NotImplementedError(f"the free variable {variable}")
            return variable.data if isinstance(variable, Constant) else known[variable]

        for node in toposort(outputs, blockers=inputs):
            own = [value(one) for one in node.inputs]
            if hasattr(node.op, "inner_outputs"):
                if type(node.op).__name__ == "Scan":
                    raise NotImplementedError("a scan")
                found = self.graph(node.op.inner_inputs, node.op.inner_outputs, own)
            elif any(isinstance(one, ArrayRef | _OnTape) for one in own):
                found = [self.node(node, own)]
            else:
                found = _performed(node, own)
            known.update(zip(node.outputs, found, strict=False))
        return [value(output) for output in outputs]


def _performed(node: Any, inputs: Sequence[Any]) -> list[Any]:
    """Run an operation now, on NumPy arrays."""
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")  # or the log of an int8 may be in half precision
    with np.errstate(all="ignore"):
        node.op.perform(node, inputs, storage)
    return [cell[0] for cell in storage]


def record(graph: DensityGraph) -> Program:
    """Return a density's program. Data of unknown length must go only into kernels."""
    x, *data = graph.inputs
    tape = Tape(x.type.shape[0])
    slots = [
        tape.data_array(one.dtype, one.ndim)
        if None in one.type.shape
        else tape.data_numbers(*one.type.shape)
        for one in data
    ]
    given = [one if isinstance(one, ArrayRef) else _numbers(one) for one in (tape.x, *slots)]
    recorder = _Recorder(tape)
    found = recorder.graph(graph.inputs, [graph.value, graph.parameters], given)
    value, parameters = (np.asarray(recorder.lifted(one)).tolist() for one in found)
    return tape.finish(value, gradient(tape, value), parameters, slots)
