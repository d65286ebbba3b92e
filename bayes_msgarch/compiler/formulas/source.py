"""Writes a traced formula and its derivatives as straight-line code for numba.

Each distinct operation is written once. A division is a product with a reciprocal, which several
terms can then share, and powers avoid the library call that would keep a loop from vectorising.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from bayes_msgarch.compiler.formulas.elementary import exp, log

type Expression = str | float
"""The name of a variable, or a constant."""

NAMES = {"np": np, "exp": exp, "log": log, "inf": np.inf, "nan": np.nan}

_TESTS = {"LT": "<", "GT": ">", "LE": "<=", "GE": ">=", "EQ": "==", "NEQ": "!="}
_CODE = {
    "Add": "{0} + {1}",
    "Sub": "{0} - {1}",
    "Mul": "{0} * {1}",
    "Neg": "-{0}",
    "Abs": "abs({0})",
    "Sqr": "{0} * {0}",
    "Reciprocal": "1.0 / {0}",
    "Exp": "exp({0})",
    "Log": "log({0})",
    # These two give up their accuracy near zero, since only `log` and `exp` vectorise.
    "Log1p": "log(1.0 + {0})",
    "Expm1": "exp({0}) - 1.0",
    "Tanh": "1.0 - 2.0 / (exp(2.0 * {0}) + 1.0)",
    "Sigmoid": "1.0 / (1.0 + exp(-{0}))",
    "Softplus": "max({0}, 0.0) + log(1.0 + exp(-abs({0})))",
    "Maximum": "{1} if {1} > {0} else {0}",
    "Minimum": "{1} if {1} < {0} else {0}",
    "Clip": "{1} if {0} < {1} else {2} if {0} > {2} else {0}",
    "Switch": "{1} if {0} != 0.0 else {2}",
    "AND": "{0} * {1}",
    "OR": "max({0}, {1})",
    "Invert": "1.0 - {0}",
    **{name: f"1.0 if {{0}} {sign} {{1}} else 0.0" for name, sign in _TESTS.items()},
}
_MOST_FACTORS = 16
_LAST_ARGUMENT = ("Second", "Identity", "Cast")


class Listing:
    """The code of one case of a formula."""

    def __init__(self, size: int) -> None:
        self.inputs = [f"v[{i}]" for i in range(size)]
        self._names: dict[str, str] = {}
        self._steps: dict[
            str, tuple[str, str, Sequence[Expression]]
        ] = {}  # operation, code, arguments
        self.kept: list[str] = []

    def _write(self, operation: str, *arguments: Expression, code: str = "") -> str:
        shown = (one if isinstance(one, str) else f"({float(one)!r})" for one in arguments)
        code = (code or _CODE[operation]).format(*shown)
        name = self._names.setdefault(code, f"a{len(self._names)}")
        self._steps[name] = operation, code, arguments
        return name

    def _times(self, left: Expression, right: Expression) -> Expression:
        if 0.0 in (left, right):
            return 0.0
        return right if left == 1 else left if right == 1 else self._write("Mul", left, right)

    def _reciprocal(self, term: Expression) -> Expression:
        if not isinstance(term, str):
            return 1 / term
        operation, _, parts = self._steps.get(term, ("", "", ()))
        if operation == "Sqr" or (operation == "Mul" and parts[0] == parts[1]):
            return self._write("Sqr", self._reciprocal(parts[0]))
        return self._write("Reciprocal", term)

    def _power(self, base: Expression, exponent: Expression) -> Expression:
        """A small multiple of 1/2 needs only products and a root; any other, exp and log."""
        if isinstance(exponent, str) or exponent % 0.5 != 0 or abs(exponent) > _MOST_FACTORS:
            logarithm = self._write("Log", base) if isinstance(base, str) else np.log(base)
            return self._write("Exp", self._times(exponent, logarithm))
        base = self._reciprocal(base) if exponent < 0 else base
        root = [self._write("Sqrt", base, code="np.sqrt({0})")] if exponent % 1 else []
        factors: list[Expression] = [1.0, *[base] * int(abs(exponent)), *root]
        return reduce(self._times, factors)

    def apply(self, op: Any, arguments: list[Expression]) -> Expression:
        """Write one of PyTensor's elementwise operations, and return its result."""
        scalar = op.scalar_op
        operation = type(scalar).__name__
        if operation in _LAST_ARGUMENT:
            return arguments[-1]
        if not any(isinstance(one, str) for one in arguments):
            logical = operation in ("AND", "OR", "Invert")
            return float(scalar.impl(*map(np.bool_ if logical else np.float64, arguments)))
        if operation == "Mul":
            return reduce(self._times, arguments)
        if operation == "TrueDiv":
            return self._times(arguments[0], self._reciprocal(arguments[1]))
        if operation == "Pow":
            return self._power(*arguments)
        if operation in ("Add", "Maximum", "Minimum", "AND", "OR"):
            return reduce(lambda a, b: self._write(operation, a, b), arguments)
        if operation in _CODE:
            return self._write(operation, *arguments)
        name = (getattr(scalar, "nfunc_spec", None) or ("",))[0]
        if not isinstance(getattr(np, name, None), np.ufunc):
            raise TypeError(f"it needs {scalar} at every step, which has no compiled form")
        places = ", ".join(f"{{{i}}}" for i in range(len(arguments)))
        return self._write(operation, *arguments, code=f"np.float64(np.{name}({places}))")

    def _needed(self, results: Iterable[Expression], known: Sequence[str] = ()) -> set[Expression]:
        needed: set[Expression] = set(results)
        for name in reversed(self._steps):
            if name in needed and name not in known:
                needed.update(self._steps[name][2])
        return needed

    def finish(self, results: Sequence[Expression], keep: bool) -> None:
        """Take the value and then its slopes; choose what the one keeps for the other."""
        self._value, *self._slopes = results
        forward, costly = self._needed([self._value]), set[str]()
        for name, (_, code, arguments) in self._steps.items():
            if name in forward and ("exp(" in code or "log(" in code or costly & set(arguments)):
                costly.add(name)
        shared = self._needed(self._slopes, list(costly)) & costly
        self.kept = [name for name in self._steps if keep and name in shared]

    def is_linear_in(self, positions: range) -> bool:
        """Say whether the slopes in these inputs are free of them, and the value has no jump."""
        own = {self.inputs[i] for i in positions}
        for name, (operation, _, arguments) in self._steps.items():
            if own & set(arguments):
                own.add(name)
                nonlinear = operation not in ("Add", "Sub", "Mul", "Neg", "Switch")
                if nonlinear and name in self._needed([self._value]):
                    return False
        return not own & {self._slopes[i] for i in positions}

    def _lines(self, results: Iterable[Expression], known: Sequence[str] = ()) -> list[str]:
        needed = self._needed(results, known) - set(known)
        return [f"{name} = {code}" for name, (_, code, _) in self._steps.items() if name in needed]

    def value_lines(self) -> list[str]:
        """The body of `value`."""
        saved = [f"v[{len(self.inputs) + i}] = {name}" for i, name in enumerate(self.kept)]
        return [*self._lines([self._value]), *saved, f"return {self._value}"]

    def slope_lines(self) -> list[str]:
        """The body of `slopes`."""
        read = [f"{name} = v[{len(self.inputs) + i}]" for i, name in enumerate(self.kept)]
        written = [f"out[{i}] = {slope}" for i, slope in enumerate(self._slopes)]
        return [*read, *self._lines(self._slopes, self.kept), *written]


def function(head: str, bodies: Sequence[Sequence[str]]) -> str:
    """Return the source of a function that runs the body numbered by ``v[0]``."""
    lines = list(bodies[-1])
    for number in reversed(range(len(bodies) - 1)):
        own, others = (["    " + line for line in body] for body in (bodies[number], lines))
        lines = [f"if v[0] == {number}.0:", *own, "else:", *others]
    return "\n    ".join([f"def {head}:", *lines])
