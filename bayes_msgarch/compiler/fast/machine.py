"""Runs a `Program`: a list of scalar operations and calls of kernels, on one vector of words.

A model's priors, transform and bookkeeping are a few hundred such operations. Running them from a
list costs about as much as compiled code would, and this one function then serves every model.
"""

import math
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numpy import uint64 as u

from bayes_msgarch.compiler.fast.numba_hooks import (
    MOST_WORDS,
    call_words,
    peek,
    recycled,
    release,
    scratch,
)
from bayes_msgarch.compiler.jit import c_function, exact_helper

(
    ADD, SUB, MUL, DIV, CHAIN, WHEN, LESS, EQUAL, COPY, EXP, LOG, LOG1P, EXPM1, SQRT, POWER,
    SOFTPLUS, LGAMMA, DIGAMMA, ERFC, INPUT, OUTPUT, ADDRESS, LOAD, CALL, RELEASE,
) = range(25)  # fmt: skip
"""An instruction is one of these, the word that it writes, and two operands, which are words.

`CHAIN` is a product in which a first factor of 0 outweighs NaN, and `WHEN` is its second operand
or 0. `INPUT` and `OUTPUT` index the caller's vectors. `ADDRESS` points at a word, and `LOAD`
reads the second operand's entry from behind a pointer. `CALL` finds, at the place in the program
that its first operand gives, the word that holds a kernel's address, and then the second operand's
count of words to pass. `RELEASE` gives up one of the arrays that came back.
"""

VALUE, GRADIENT, PARAMETERS = range(3)
HEADER = 3 + 3 * 3
"""A program begins with the sizes of x and of the words, and where their first values lie. For each
of the three results it then has where the instructions begin, where the releases do, and the end.
The value is left in word 0."""

_DOUBLES = types.CPointer(types.double)
SIGNATURE = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
"""Of a density: (length, x, out, value, data). It returns 0 if all is finite.

A `length` of 0 asks for the value alone, and that of x for the gradient in `out` too. A greater
one asks only for the parameters, after the gradient's place.
"""


@exact_helper
def _digamma(x: float) -> float:
    total = 0.0
    while 0.0 < x < 12.0:
        total, x = total - 1.0 / x, x + 1.0
    s = 1.0 / (x * x)
    series = s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    return total + math.log(x) - 0.5 / x - series


@exact_helper
def _arithmetic(op: int, a: float, b: float) -> float:
    if op == ADD:
        return a + b
    if op == SUB:
        return a - b
    if op == MUL:
        return a * b
    if op == DIV:
        return a / b
    if op == CHAIN:
        return a * b if a != 0.0 else 0.0
    if op == WHEN:
        return b if a != 0.0 else 0.0
    if op == LESS:
        return 1.0 if a < b else 0.0
    if op == EQUAL:
        return 1.0 if a == b else 0.0
    if op == COPY:
        return a
    if op == EXP:
        return math.exp(a)
    if op == LOG:
        return math.log(a)
    if op == LOG1P:
        return math.log1p(a)
    if op == EXPM1:
        return math.expm1(a)
    if op == SQRT:
        return math.sqrt(a)
    if op == POWER:
        return a**b
    if op == SOFTPLUS:
        return (a if a > 0.0 else 0.0) + math.log1p(math.exp(-abs(a)))
    if op == LGAMMA:
        return math.lgamma(a)
    return _digamma(a) if op == DIGAMMA else math.erfc(a)


def _run(length: int, x: Any, out: Any, value: Any, data: Any) -> int:
    program = numba.carray(data, 2**40, np.int64)
    size, count, first = program[0], program[1], program[2]
    wanted = VALUE if length == 0 else GRADIENT if np.int64(length) == size else PARAMETERS
    place, cleaning, end = program[3 + 3 * wanted], program[4 + 3 * wanted], program[5 + 3 * wanted]
    numbers = recycled(count)
    words, arguments = numbers.view(np.int64), scratch(MOST_WORDS).view(np.int64)
    base, check = np.int64(numbers.ctypes.data), 0.0
    for i in range(count):
        words[i] = program[u(first + i)]
    while place < end:
        op, to, a, b = (
            program[u(place)],
            u(program[u(place + 1)]),
            u(program[u(place + 2)]),
            u(program[u(place + 3)]),
        )
        place += 4
        if op < INPUT:
            numbers[to] = _arithmetic(op, numbers[a], numbers[b])
        elif op == INPUT:
            numbers[to] = x[a]
        elif op == OUTPUT:
            out[to], check = numbers[a], check + 0.0 * numbers[a]
        elif op == ADDRESS:
            words[to] = base + 8 * np.int64(a)
        elif op == LOAD:
            words[to] = peek(words[a] + 8 * np.int64(b))
        elif op == CALL:
            for j in range(b):
                arguments[j] = words[u(program[a + u(1) + j])]
            if call_words(words[u(program[a])], base + 8 * np.int64(to), arguments):
                check, place = np.nan, cleaning
        else:
            release(words[a])
    value[0] = numbers[0]
    return 0 if np.isfinite(check + numbers[0]) else 4


@cache
def interpreter() -> Any:
    """Return the C function of `SIGNATURE` whose data are a program."""
    return c_function(_run, SIGNATURE)
