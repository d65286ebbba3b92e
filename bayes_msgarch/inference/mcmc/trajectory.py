"""One No-U-Turn transition on a compiled density, for chains that make other moves in between.

It is the multinomial form (Betancourt 2017, "A Conceptual Introduction to Hamiltonian Monte
Carlo"), without recursion. A step that changes the energy too much is made again in 2, 4 or more
parts, as in Bou-Rabee, Carpenter, Kleppe and Liu (2025, "The Within-Orbit Adaptive Leapfrog
No-U-Turn Sampler"), so that a sharp bend need not shorten the steps everywhere.

A *state* has three rows of one length: the position, the momentum, and the log density followed by
its gradient. Momenta are standard normal, and `factor` turns them into velocities.
"""

import numpy as np

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.calling import evaluate
from bayes_msgarch.compiler.jit import compiled, leaf
from bayes_msgarch.compiler.jobs import Job

MAX_DEPTH = 8
UNIFORMS = 2**MAX_DEPTH + 2 * MAX_DEPTH
"""How many uniform numbers a transition may need."""

POSITION, MOMENTUM, DENSITY = range(3)

_DIVERGENCE, _TOLERANCE, _MOST_PARTS = 1000.0, 2.0, 32


@leaf
def _copy(source: Array, out: Array) -> None:
    for i in range(3):
        for j in range(out.shape[1]):
            out[i, j] = source[i, j]


@leaf
def _kick(state: Array, factor: Array, time: float) -> float:
    """Follow the gradient, and return the energy."""
    energy = -state[DENSITY, 0]
    for j in range(len(factor)):
        force = 0.0
        for i in range(len(factor)):
            force += factor[i, j] * state[DENSITY, 1 + i]
        state[MOMENTUM, j] += time * force
        energy += 0.5 * state[MOMENTUM, j] ** 2
    return energy


@leaf
def _leap(
    address: int, data: Array, start: Array, out: Array, factor: Array, time: float, parts: int
) -> tuple[float, int]:
    """Make a step in some parts. Return the energy, and the number of gradients taken."""
    _copy(start, out)
    energy, taken = 0.0, 0
    while taken < parts and energy < np.inf:
        _kick(out, factor, time / parts / 2)
        for i in range(len(factor)):
            for j in range(len(factor)):
                out[POSITION, i] += time / parts * factor[i, j] * out[MOMENTUM, j]
        evaluate(address, out[POSITION], data, out[DENSITY])
        energy, taken = _kick(out, factor, time / parts / 2), taken + 1
    return (energy if energy < np.inf else np.inf), taken


@leaf
def _turned(total: Array, before: Array, first: Array, last: Array) -> bool:
    """Say whether a stretch, whose momenta sum to total - before, has begun to double back."""
    at_first = at_last = 0.0
    for i in range(len(total)):
        at_first += (total[i] - before[i]) * first[i]
        at_last += (total[i] - before[i]) * last[i]
    return at_first <= 0.0 or at_last <= 0.0


@compiled
def transition(
    address: int, data: Array, chosen: Array, factor: Array, step: float, uniforms: Array
) -> tuple[float, int, int, float, bool]:
    """Move the state `chosen`. Return its energy, depth, gradients, acceptance and divergence."""
    size, room = len(factor), np.empty((5, 3, chosen.shape[1]))
    ends, onward, back, candidate = room[:2], room[2], room[3], room[4]
    # The sum of all momenta; and for each open power-of-two stretch, its first and the sum before.
    sums = np.zeros((3, MAX_DEPTH, size))
    total, first, before = sums[0, 0], sums[1], sums[2]
    for i in range(size):
        total[i] = chosen[MOMENTUM, i]
    for side in range(2):
        _copy(chosen, ends[side])
    initial = kept = offered = _kick(chosen, factor, 0.0)
    weight, accepted, steps, gradients, depth, stopped, diverged = 1.0, 0.0, 0, 0, 0, False, False
    while depth < MAX_DEPTH and not stopped:
        side = int(uniforms[2 * depth] < 0.5)
        end, time, added = ends[side], step * (2 * side - 1), 0.0
        for place in range(1 << depth):
            last, parts, steps = _kick(end, factor, 0.0), 1, steps + 1
            while True:
                energy, taken = _leap(address, data, end, onward, factor, time, parts)
                gradients += taken
                if abs(energy - last) <= _TOLERANCE or parts == _MOST_PARTS:
                    break
                parts *= 2
            stopped = diverged = not energy - initial < _DIVERGENCE
            accepted += np.exp(min(initial - energy, 0.0))
            while parts > 1 and not stopped:  # the way back must call for the same parts
                parts //= 2
                last, taken = _leap(address, data, onward, back, factor, -time, parts)
                stopped, gradients = abs(energy - last) <= _TOLERANCE, gradients + taken
            if stopped:
                break
            _copy(onward, end)
            own = np.exp(min(initial - energy, 700.0))
            added += own
            if uniforms[2 * MAX_DEPTH + steps] * added < own:
                _copy(end, candidate)
                offered = energy
            for i in range(size):
                for level in range(1, depth + 1):
                    if place % (1 << level) == 0:
                        first[level, i], before[level, i] = end[MOMENTUM, i], total[i]
                total[i] += end[MOMENTUM, i]
            for level in range(1, depth + 1):
                if (place + 1) % (1 << level) == 0:
                    stopped |= _turned(total, before[level], first[level], end[MOMENTUM])
            if stopped:
                break
        if not stopped:
            if uniforms[2 * depth + 1] * weight < added:
                _copy(candidate, chosen)
                kept = offered
            weight, depth = weight + added, depth + 1
            stopped = _turned(total, before[0], ends[0, MOMENTUM], ends[1, MOMENTUM])
    return kept, depth, gradients, accepted / steps, diverged


TRANSITION = Job.of(__name__, "transition", "i i1 f2 f2 f f1")
