"""Writes scalar operations and calls of kernels as instructions for `machine`.

A `Number` is known by its word in the machine's memory. Operations on constants are done at once,
and each distinct operation is written once. The module `reverse` adds the gradient.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayes_msgarch.compiler.fast import machine as m
from bayes_msgarch.compiler.fast.calls import DATA, MOST_WORDS, array_words
from bayes_msgarch.compiler.fast.program import NO_MAKER, ArrayRef, Call, Program, words_for
from bayes_msgarch.compiler.jobs import Job
from bayes_msgarch.compiler.op import Kernel

type Number = int

_ON_CONSTANTS: dict[int, Callable[..., Any]] = {
    m.ADD: np.add, m.SUB: np.subtract, m.MUL: np.multiply, m.DIV: np.divide,
    m.CHAIN: lambda a, b: a * b if a else 0.0,
    m.LESS: np.less, m.EQUAL: np.equal, m.EXP: np.exp, m.LOG: np.log, m.LOG1P: np.log1p,
    m.EXPM1: np.expm1, m.SQRT: np.sqrt, m.POWER: np.power, m.SOFTPLUS: partial(np.logaddexp, 0),
    m.LGAMMA: special.gammaln, m.ERFC: special.erfc,
}  # fmt: skip


class Instruction(NamedTuple):
    """The machine's four integers, and the results of earlier instructions that it `reads`."""

    op: int
    to: int
    a: int
    b: int
    reads: Sequence[int]


class Application(NamedTuple):
    """A kernel's forward call.

    Attributes
    ----------
    inputs
        As they were given: each an `ArrayRef`, or an array of numbers.
    passed, outputs
        What the kernel took and returned.
    numbers
        The entries of its result, if that is short; else none.
    """

    kernel: Kernel
    inputs: Sequence[ArrayRef | np.ndarray]
    passed: Sequence[ArrayRef]
    outputs: Sequence[ArrayRef]
    numbers: Sequence[Number]


class Tape:
    """A function of the `size` numbers in `x`, as it is being written.

    Attributes
    ----------
    active
        The results that depend differentiably on x.
    applications
        The kernels' forward calls, by the first word of their results.
    """

    def __init__(self, size: int) -> None:
        self._words = [0]  # their first values; word 0 is kept for the function's value
        self._code: list[Instruction] = []
        self._calls: list[Call] = []
        self._value_of: dict[Number, float] = {}  # of the constants
        self._constants: dict[int, Number] = {}  # by the bits of their values
        self._written: dict[tuple[int, Number, Number | None], Number] = {}
        self.active: set[int] = set()
        self.applications: dict[int, Application] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)
        self.x = [self._write(m.INPUT, self._allocate(), i, 0, ()) for i in range(size)]
        self.active.update(self.x)

    def _allocate(self, values: Iterable[int] = (0,)) -> int:
        """Add words with these first values, and return the first."""
        first = len(self._words)
        self._words += map(int, values)
        return first

    def _write(self, op: int, to: int, a: int, b: int, reads: Sequence[int]) -> int:
        self._code.append(Instruction(op, to, a, b, reads))
        if self.active.intersection(reads) and op not in (m.LESS, m.EQUAL):
            self.active.add(to)
        return to

    def constant(self, value: float) -> Number:
        """Return a number that never changes."""
        bits = int(np.float64(value + 0.0).view(np.int64))  # adding 0.0 turns -0.0 into 0.0
        if bits not in self._constants:
            self._constants[bits] = self._allocate([bits])
            self._value_of[self._constants[bits]] = float(value)
        return self._constants[bits]

    def data_numbers(self, count: int) -> np.ndarray:
        """Return numbers that come with the data."""
        return self._allocate([0] * count) + np.arange(count)

    def data_array(self, dtype: str, ndim: int) -> ArrayRef:
        """Return an array that comes with the data."""
        return ArrayRef(self._allocate([0] * words_for(ndim)), dtype, ndim)

    def _simplified(self, op: int, a: Number, b: Number) -> Number | None:
        """Return a binary operation's result, if it can be had more cheaply."""
        if op in (m.MUL, m.CHAIN, m.WHEN) and self.zero in (a, b):
            return self.zero
        if op == m.WHEN and a in self._value_of:
            return b
        neutral = self.zero if op in (m.ADD, m.SUB) else self.one
        if b == neutral and op in (m.ADD, m.SUB, m.MUL, m.CHAIN, m.DIV, m.POWER):
            return a
        if a == neutral and op in (m.ADD, m.MUL, m.CHAIN):
            return b
        if op == m.POWER and self._value_of.get(b) == 2.0:
            return self.do(m.MUL, a, a)
        if op == m.POWER and self._value_of.get(b) == 0.5:
            return self.do(m.SQRT, a)
        return None

    def do(self, op: int, a: Number, b: Number | None = None) -> Number:
        """Return the result of one of the machine's arithmetic operations."""
        operands = [a] if b is None else [a, b]
        if op in _ON_CONSTANTS and all(one in self._value_of for one in operands):
            with np.errstate(all="ignore"):
                return self.constant(_ON_CONSTANTS[op](*(self._value_of[n] for n in operands)))
        if b is not None and (simpler := self._simplified(op, a, b)) is not None:
            return simpler
        if (op, a, b) not in self._written:
            self._written[op, a, b] = self._write(op, self._allocate(), a, b or 0, operands)
        return self._written[op, a, b]

    def _describe(self, first: int, shape: tuple[int, ...], dtype: str, reads: range) -> ArrayRef:
        """Describe the words from `first` on as an array of this shape."""
        word = self._allocate(array_words(0, shape))
        self._write(m.ADDRESS, word + DATA, first, 0, reads)
        return ArrayRef(word, dtype, len(shape))

    def array_of_constants(self, values: np.ndarray) -> ArrayRef:
        """Lay out some floats or integers for a kernel."""
        first = self._allocate(np.ascontiguousarray(values).view(np.int64).ravel())
        return self._describe(first, values.shape, values.dtype.name, range(0))

    def array_of_numbers(self, numbers: np.ndarray) -> ArrayRef:
        """Copy some numbers side by side, for a kernel."""
        first = self._allocate([0] * numbers.size)
        places = range(first, first + numbers.size)
        for place, number in zip(places, map(int, numbers.flat), strict=True):
            if number in self._value_of:
                self._words[place] = self._words[number]
            else:
                self._write(m.COPY, place, number, 0, [number])
        return self._describe(first, numbers.shape, "float64", places)

    def call(
        self, source: Any, part: str, given: Sequence[ArrayRef], ranks: Iterable[int]
    ) -> list[ArrayRef]:
        """Call the function ``source.part``, and return as many of its results as have ranks."""
        arguments = [word for array in given for word in array.words]
        if len(arguments) > MOST_WORDS:
            raise NotImplementedError(f"{source} has too many arguments")
        job = Job(source, part, tuple((array.dtype, array.ndim) for array in given))
        address = self._allocate()  # `Program.bind` puts the function's address there
        first = self._allocate([0] * MOST_WORDS)  # room for its results
        self._calls.append(Call(job, address, arguments, first))
        # An array is ready once a call has made it, or else once its address has been written.
        reads = [array.word + DATA if array.maker == NO_MAKER else array.maker for array in given]
        # The operands are the call's position among the calls, and its number of words.
        self._write(m.CALL, first, len(self._calls) - 1, len(arguments), reads)
        results, word = [], first
        for ndim in ranks:
            results.append(ArrayRef(word, "float64", ndim, maker=first))
            word += words_for(ndim)
        return results

    def entries(self, array: ArrayRef, count: int) -> list[Number]:
        """Return the first entries of an array that a call made."""
        return [
            self._write(m.LOAD, self._allocate(), array.word + DATA, i, [array.maker])
            for i in range(count)
        ]

    def apply(
        self, kernel: Kernel, inputs: Sequence[ArrayRef | np.ndarray]
    ) -> ArrayRef | np.ndarray:
        """Return a kernel's result: as numbers if it is short, and else as an array."""
        passed = [
            one if isinstance(one, ArrayRef) else self.array_of_numbers(one) for one in inputs
        ]
        outputs = self.call(kernel, "forward", passed, kernel.output_ndims)
        short = kernel.length is not None
        numbers = self.entries(outputs[0], kernel.length(inputs[0])) if kernel.length else []
        self.applications[outputs[0].maker] = Application(kernel, inputs, passed, outputs, numbers)
        return np.array(numbers) if short else outputs[0]

    def needed_for(self, results: Iterable[Number]) -> list[Instruction]:
        """Return the instructions that some results depend on, in order."""
        wanted, found = set(results), []
        for instruction in reversed(self._code):
            if instruction.to in wanted:
                wanted.update(instruction.reads)
                found.append(instruction)
        return found[::-1]

    def _listing(self, value: Number, outputs: Sequence[Number], first: int) -> np.ndarray:
        """Return the instructions that leave a value in word 0, and outputs from ``out[first]``."""
        code = [one[:4] for one in self.needed_for([value, *outputs])]
        code.append((m.COPY, 0, value, 0))
        code += [(m.OUTPUT, first + i, number, 0) for i, number in enumerate(outputs)]
        return np.array(code, np.int64)

    def finish(
        self,
        value: Number,
        gradient: Sequence[Number],
        parameters: Sequence[Number],
        slots: Sequence[ArrayRef | np.ndarray],
    ) -> Program:
        """Return the program. `slots` are the data, in the order in which they will be given."""
        code = [  # `out` holds the value, then the gradient, and then the parameters
            self._listing(value, [], 1),  # for VALUE
            self._listing(value, gradient, 1),  # for GRADIENT
            self._listing(self.zero, parameters, 1 + len(self.x)),  # for PARAMETERS
        ]
        return Program(len(self.x), np.array(self._words), code, self._calls, slots)
