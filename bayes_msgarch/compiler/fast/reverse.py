"""Writes a value's gradient onto its tape, by reverse-mode differentiation.

The *cotangent* of a number or an array is the value's derivative in it. The instructions are
visited last to first. For c = f(a, b), the cotangent of c is by then complete, and

    cotangent(a) += cotangent(c) df/da,    cotangent(b) += cotangent(c) df/db.

A kernel's adjoint does the same for all of its inputs at once.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from bayes_msgarch.compiler.fast import machine as m
from bayes_msgarch.compiler.fast import totals
from bayes_msgarch.compiler.fast.program import ArrayRef
from bayes_msgarch.compiler.fast.tape import Application, Instruction, Number, Tape


def _derivative(tape: Tape, instruction: Instruction, operand: int) -> Number:
    """Return the derivative of c = f(a, b) in a, which is operand 0, or in b."""
    op, c, a, b, _ = instruction
    do, zero, one = tape.do, tape.zero, tape.one
    negative = partial(do, m.SUB, zero)

    def of_erfc() -> Number:
        bell = do(m.EXP, negative(do(m.MUL, a, a)))
        return do(m.DIV, bell, tape.constant(-math.sqrt(math.pi) / 2))

    rules: dict[int, list[Callable[[], Number]]] = {
        m.ADD: [lambda: one, lambda: one],
        m.SUB: [lambda: one, lambda: negative(one)],
        m.MUL: [lambda: b, lambda: a],
        m.DIV: [lambda: do(m.DIV, one, b), lambda: negative(do(m.DIV, c, b))],
        m.POWER: [lambda: do(m.CHAIN, c, do(m.DIV, b, a)), lambda: do(m.CHAIN, c, do(m.LOG, a))],
        m.WHEN: [lambda: zero, lambda: do(m.WHEN, a, one)],
        m.EXP: [lambda: c],
        m.LOG: [lambda: do(m.DIV, one, a)],
        m.LOG1P: [lambda: do(m.DIV, one, do(m.ADD, one, a))],
        m.EXPM1: [lambda: do(m.ADD, c, one)],
        m.SQRT: [lambda: do(m.DIV, tape.constant(0.5), c)],
        m.SOFTPLUS: [lambda: negative(do(m.EXPM1, negative(c)))],  # 1 - exp(-c)
        m.LGAMMA: [lambda: do(m.DIGAMMA, a)],
        m.ERFC: [of_erfc],
    }
    return rules[op][operand]()


class _Cotangents:
    """The terms found so far of each number's cotangent, and of each array's."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self.of_numbers: dict[Number, list[Number]] = defaultdict(list)
        self.of_arrays: dict[ArrayRef, list[ArrayRef]] = defaultdict(list)

    def total(self, number: Number) -> Number:
        return reduce(partial(self.tape.do, m.ADD), self.of_numbers.get(number, []), self.tape.zero)

    def _of_result(self, call: Application) -> ArrayRef:
        if call.numbers:
            return self.tape.array_of_numbers(np.array([self.total(n) for n in call.numbers]))
        total, *others = self.of_arrays[call.outputs[0]]
        for other in others:
            (total,) = self.tape.call(totals.__name__, "add_into", [total, other], [total.ndim])
        return total

    def through_kernel(self, call: Application) -> None:
        inputs = call.inputs[: call.kernel.differentiable]
        given = [self._of_result(call), *call.passed, *call.outputs]
        found = self.tape.call(call.kernel, "adjoint", given, [one.ndim for one in inputs])
        for one, cotangent in zip(inputs, found, strict=True):
            if isinstance(one, ArrayRef):
                self.of_arrays[one].append(cotangent)
                continue
            for number, term in zip(one.flat, self.tape.entries(cotangent, one.size), strict=True):
                self.of_numbers[int(number)].append(term)

    def through_arithmetic(self, instruction: Instruction) -> None:
        cotangent = self.total(instruction.to)
        for operand, number in enumerate(instruction.reads):
            if number in self.tape.active:
                derivative = _derivative(self.tape, instruction, operand)
                self.of_numbers[number].append(self.tape.do(m.CHAIN, cotangent, derivative))


def gradient(tape: Tape, value: Number) -> list[Number]:
    """Return the value's derivative in each of the tape's x."""
    cotangents = _Cotangents(tape)
    cotangents.of_numbers[value].append(tape.one)
    for instruction in reversed(tape.needed_for([value])):
        if instruction.to not in tape.active:
            continue
        if instruction.op == m.CALL:
            cotangents.through_kernel(tape.applications[instruction.to])
        elif instruction.op < m.INPUT and instruction.to in cotangents.of_numbers:
            cotangents.through_arithmetic(instruction)
    return [cotangents.total(number) for number in tape.x]
