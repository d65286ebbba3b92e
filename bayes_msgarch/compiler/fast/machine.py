"""Runs a `Program`: a list of scalar operations and calls of kernels.

A model's priors, transform and bookkeeping are a few hundred such operations. Running them from a
list costs about as much as compiled code would, and this one function then serves every model.

The machine's memory is one vector of 8-byte *words*. A word holds a float, or else an integer or an
address that describes an array. An instruction is four integers: (operation, to, a, b).
"""

import math

import numpy as np
from numpy import uint64 as u  # an unsigned index needs no check for wrapping round

from bayes_msgarch.compiler.fast.calls import MOST_WORDS, call_words, peek, release
from bayes_msgarch.compiler.fast.memory import recycled, scratch
from bayes_msgarch.compiler.jit import exact_helper, exact_kernel
from bayes_msgarch.compiler.jobs import Job

ADD, SUB, MUL, DIV, LESS, EQUAL, POWER = range(7)
"""Word `to` gets this of the words a and b. A comparison gives 1 or 0."""

CHAIN, WHEN = 7, 8
"""Likewise. `CHAIN` is the chain rule's a b, which is 0 if a is, even for a b of NaN. `WHEN` is b
if a is not 0, and else 0."""

COPY, EXP, LOG, LOG1P, EXPM1, SQRT, SOFTPLUS, LGAMMA, DIGAMMA, ERFC = range(9, 19)
"""Word `to` gets this of the word a. These end the arithmetic operations."""

INPUT = 19  # word `to` gets x[a]
OUTPUT = 20  # out[to] gets word a
ADDRESS = 21  # word `to` gets the address of word a
LOAD = 22  # word `to` gets entry b of the array whose address is in word a
CALL = 23  # calls a kernel, whose results go to the words from `to` on; see `run` for a and b
RELEASE = 24  # gives up the array whose owner is in word a

VALUE, GRADIENT, PARAMETERS = range(3)
"""What may be asked for. Each has a list of instructions of its own."""

SIZE, WORD_COUNT, LISTS = range(3)
HEADER = LISTS + 3 * 2
"""The data begin with the length of x, the number of words, and where each of the three lists
starts and ends. The words' first values follow this header."""


@exact_helper
def _digamma(x: float) -> float:
    """Raise x past 12 by psi(x) = psi(x + 1) - 1 / x, and then sum the asymptotic series."""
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


@exact_kernel
def run(x: np.ndarray, data: np.ndarray, out: np.ndarray) -> None:
    """The density whose data are a program; see `calling` for `out`. The value ends in word 0."""
    if len(out) == 1:
        wanted = VALUE
    elif len(out) == 1 + data[SIZE]:
        wanted = GRADIENT
    else:
        wanted = PARAMETERS
    numbers = recycled(data[WORD_COUNT])
    words = numbers.view(np.int64)  # the same memory, read as integers
    for i in range(len(words)):
        words[i] = data[u(HEADER + i)]
    base, arguments = np.int64(numbers.ctypes.data), scratch(MOST_WORDS).view(np.int64)
    check = 0.0  # becomes NaN if an output is not finite
    for place in range(data[LISTS + 2 * wanted], data[LISTS + 2 * wanted + 1], 4):
        op, to = data[u(place)], u(data[u(place + 1)])
        a, b = u(data[u(place + 2)]), u(data[u(place + 3)])
        if op < INPUT:
            numbers[to] = _arithmetic(op, numbers[a], numbers[b])
        elif op == INPUT:
            numbers[to] = x[a]
        elif op == OUTPUT:
            out[to] = numbers[a]
            check += 0.0 * numbers[a]
        elif op == ADDRESS:
            words[to] = base + 8 * np.int64(a)
        elif op == LOAD:
            words[to] = peek(words[a] + 8 * np.int64(b))
        elif op == CALL:  # data[a] names the word with its address, and the next b its arguments
            for j in range(b):
                arguments[j] = words[u(data[a + u(1) + j])]
            call_words(words[u(data[a])], base + 8 * np.int64(to), arguments)
        else:
            release(words[a])
    out[0] = numbers[0] if np.isfinite(check + numbers[0]) else -np.inf


RUN = Job.of(__name__, "run", "f1 i1 f1")
