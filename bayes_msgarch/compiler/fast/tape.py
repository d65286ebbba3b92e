"""Writes scalar operations and calls of kernels as instructions for `machine`, with the gradient.

A number is known by its word in the machine's vector. Operations on constants are done at once,
and each distinct operation is written once.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayes_msgarch.compiler.fast import machine as m
from bayes_msgarch.compiler.fast import totals
from bayes_msgarch.compiler.fast.numba_hooks import DATA, MOST_WORDS, array_words
from bayes_msgarch.compiler.fast.program import Call, Program, Table
from bayes_msgarch.compiler.op import Kernel

type Number = int

_AT_ONCE: dict[int, Callable[..., Any]] = {
    m.ADD: np.add, m.SUB: np.subtract, m.MUL: np.multiply, m.DIV: np.divide, m.CHAIN: np.multiply,
    m.LESS: np.less, m.EQUAL: np.equal, m.EXP: np.exp, m.LOG: np.log, m.LOG1P: np.log1p,
    m.EXPM1: np.expm1, m.SQRT: np.sqrt, m.POWER: np.power, m.SOFTPLUS: partial(np.logaddexp, 0),
    m.LGAMMA: special.gammaln, m.ERFC: special.erfc,
}  # fmt: skip


class _Instruction(NamedTuple):
    op: int
    to: int
    a: int
    b: int
    reads: Sequence[int]


class _Applied(NamedTuple):
    """A kernel's forward call. `inputs` are as given, and `tables` as passed."""

    kernel: Kernel
    inputs: Sequence[Any]
    tables: Sequence[Table]
    outputs: Sequence[Table]
    numbers: Sequence[Number]  # the result, if its length is known


class Tape:
    """A function of the `size` numbers in `x`, as it is being written."""

    def __init__(self, size: int) -> None:
        self._words, self._constant, self._moving = [0], dict[int, float](), set[int]()
        self._code: list[_Instruction] = []
        self._known: dict[Any, Number] = {}
        self._calls: list[Call] = []
        self._applied: dict[int, _Applied] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)
        self.x = [self._write(m.INPUT, self._room(), i, 0, ()) for i in range(size)]
        self._moving.update(self.x)

    def _room(self, values: Iterable[int] = (0,)) -> int:
        first = len(self._words)
        self._words += map(int, values)
        return first

    def _write(self, op: int, to: int, a: int, b: int, reads: Sequence[int]) -> int:
        self._code.append(_Instruction(op, to, a, b, reads))
        if self._moving.intersection(reads) and op not in (m.LESS, m.EQUAL):
            self._moving.add(to)
        return to

    def constant(self, value: float) -> Number:
        """Return a number that never changes."""
        bits = int(np.float64(value + 0.0).view(np.int64))
        if bits not in self._known:
            self._known[bits] = self._room([bits])
            self._constant[self._known[bits]] = float(value)
        return self._known[bits]

    def given_numbers(self, count: int) -> np.ndarray:
        """Return numbers that come with the data."""
        return self._room([0] * count) + np.arange(count)

    def given_table(self, dtype: str, ndim: int) -> Table:
        """Return an array that comes with the data."""
        return Table(self._room([0] * Table(0, dtype, ndim).length), dtype, ndim)

    def do(self, op: int, a: Number, b: Number | None = None) -> Number:
        """Return the result of one of the machine's arithmetic operations."""
        given = [a] if b is None else [a, b]
        if op == m.WHEN and a in self._constant:
            return given[1] if self._constant[a] else self.zero
        if op in _AT_ONCE and all(one in self._constant for one in given):
            with np.errstate(all="ignore"):
                return self.constant(_AT_ONCE[op](*(self._constant[one] for one in given)))
        if op in (m.MUL, m.CHAIN, m.WHEN) and self.zero in given:
            return self.zero
        neutral = self.zero if op in (m.ADD, m.SUB) else self.one
        if b == neutral and op in (m.ADD, m.SUB, m.MUL, m.CHAIN, m.DIV, m.POWER):
            return a
        if a == neutral and op in (m.ADD, m.MUL, m.CHAIN):
            return given[1]
        if op == m.POWER and self._constant.get(given[1]) in (2.0, 0.5):
            return self.do(m.MUL, a, a) if self._constant[given[1]] == 2 else self.do(m.SQRT, a)
        if (op, a, b) not in self._known:
            self._known[op, a, b] = self._write(op, self._room(), a, b or 0, given)
        return self._known[op, a, b]

    def _slope(self, op: int, a: Number, b: Number, to: Number, second: bool) -> Number:
        """Return the derivative of an operation's result in its first operand, or its second."""
        do, one = self.do, self.one
        negative = partial(do, m.SUB, self.zero)
        rules: dict[int, Callable[[], Number]] = {
            m.ADD: lambda: one,
            m.SUB: lambda: negative(one) if second else one,
            m.MUL: lambda: a if second else b,
            m.DIV: lambda: negative(do(m.DIV, to, b)) if second else do(m.DIV, one, b),
            m.WHEN: lambda: do(m.WHEN, a, one) if second else self.zero,
            m.EXP: lambda: to,
            m.LOG: lambda: do(m.DIV, one, a),
            m.LOG1P: lambda: do(m.DIV, one, do(m.ADD, one, a)),
            m.EXPM1: lambda: do(m.ADD, to, one),
            m.SQRT: lambda: do(m.DIV, self.constant(0.5), to),
            m.POWER: lambda: do(m.CHAIN, to, do(m.LOG, a) if second else do(m.DIV, b, a)),
            m.SOFTPLUS: lambda: negative(do(m.EXPM1, negative(to))),
            m.LGAMMA: lambda: do(m.DIGAMMA, a),
            m.ERFC: lambda: do(
                m.DIV, do(m.EXP, negative(do(m.MUL, a, a))), self.constant(-math.sqrt(math.pi) / 2)
            ),
        }
        return rules[op]()

    def table_of(self, values: np.ndarray, numbers: bool) -> Table:
        """Lay out an array for a kernel: of constants, or of `numbers`."""
        first = self._room(np.ascontiguousarray(values).view(np.int64).ravel())
        places = range(first, first + values.size * numbers)
        for place, number in zip(places, values.flat, strict=False):
            if number in self._constant:
                self._words[place] = self._words[number]
            else:
                self._write(m.COPY, place, int(number), 0, [int(number)])
        word = self._room(array_words(0, values.shape))
        self._write(m.ADDRESS, word + DATA, first, 0, places)
        return Table(word, "float64" if numbers else values.dtype.name, values.ndim)

    def _call(self, source: Any, part: str, given: Sequence[Table], ndims: Iterable[int]) -> Any:
        """Call a compiled function, and return the first of the tables that it returns."""
        passed = [word for table in given for word in range(table.word, table.word + table.length)]
        if len(passed) > MOST_WORDS:
            raise NotImplementedError(f"{source} has too many arguments")
        address, word = self._room(), self._room([0] * MOST_WORDS)
        types = tuple((table.dtype, table.ndim) for table in given)
        self._calls.append(Call(source, part, types, [address, *passed], word))
        reads = [table.maker or table.word + DATA for table in given]
        result, tables = self._write(m.CALL, word, len(self._calls) - 1, len(passed), reads), []
        for ndim in ndims:
            tables.append(Table(word, "float64", ndim, result))
            word += tables[-1].length
        return tables

    def _loaded(self, table: Table, count: int) -> list[Number]:
        return [
            self._write(m.LOAD, self._room(), table.word + DATA, i, [table.maker])
            for i in range(count)
        ]

    def apply(self, kernel: Kernel, inputs: Sequence[Any]) -> Any:
        """Return a kernel's result, as numbers if it is short. Inputs are tables, or of numbers."""
        tables = [one if isinstance(one, Table) else self.table_of(one, True) for one in inputs]
        outputs, numbers = self._call(kernel, "forward", tables, kernel.output_ndims), []
        if kernel.length is not None:
            numbers = self._loaded(outputs[0], kernel.length(inputs[0]))
        self._applied[outputs[0].maker] = _Applied(kernel, inputs, tables, outputs, numbers)
        return outputs[0] if kernel.length is None else np.array(numbers)

    def _pull_back(self, call: _Applied, bars: dict[int, list[Any]]) -> None:
        """Pass the cotangent of a kernel's result on to its inputs."""
        if call.numbers:
            bar = self.table_of(np.array([self._sum(bars, n) for n in call.numbers]), True)
        else:
            bar, *others = bars[call.outputs[0].word]
            for other in others:
                (bar,) = self._call(totals.__name__, "add_into", [bar, other], [bar.ndim])
        wanted = call.inputs[: call.kernel.differentiable]
        given = [bar, *call.tables, *call.outputs]
        found = self._call(call.kernel, "adjoint", given, [one.ndim for one in wanted])
        for one, table in zip(wanted, found, strict=True):
            if isinstance(one, Table):
                bars.setdefault(one.word, []).append(table)
                continue
            for number, part in zip(one.flat, self._loaded(table, one.size), strict=True):
                bars.setdefault(int(number), []).append(part)

    def _sum(self, bars: dict[int, list[Any]], number: Number) -> Number:
        return reduce(partial(self.do, m.ADD), bars.get(number, []), self.zero)

    def _gradient(self, value: Number) -> list[Number]:
        bars: dict[int, list[Any]] = {value: [self.one]}
        for op, to, a, b, reads in reversed(self._needed([value])):
            if to not in self._moving:
                continue
            if op == m.CALL:
                self._pull_back(self._applied[to], bars)
            elif op < m.INPUT and to in bars:
                bar = self._sum(bars, to)
                for second, operand in enumerate(reads):
                    if operand in self._moving:
                        slope = self._slope(op, a, b, to, bool(second))
                        bars.setdefault(operand, []).append(self.do(m.CHAIN, bar, slope))
        return [self._sum(bars, number) for number in self.x]

    def _needed(self, results: Iterable[Number]) -> list[_Instruction]:
        wanted, found = set(results), []
        for instruction in reversed(self._code):
            if instruction.to in wanted:
                wanted.update(instruction.reads)
                found.append(instruction)
        return found[::-1]

    def finish(self, value: Number, parameters: Sequence[Number], data: Sequence[Any]) -> Program:
        """Return the program of a value, its gradient and some parameters.

        `data` are the given numbers and tables, in the order in which they will be supplied.
        """
        gradient, lists = self._gradient(value), []
        for results, first in (([], 0), (gradient, 0), (parameters, len(self.x))):
            total = [] if results is parameters else [value]
            code = [one[:4] for one in self._needed([*total, *results])]
            code += [(m.COPY, 0, number, 0) for number in total]
            code += [(m.OUTPUT, first + i, number, 0) for i, number in enumerate(results)]
            lists.append(np.array(code, np.int64).reshape(-1, 4))
        return Program(len(self.x), np.array(self._words), lists, self._calls, data)
