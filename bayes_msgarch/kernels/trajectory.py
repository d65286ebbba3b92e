"""One No-U-Turn transition on a compiled density, for chains that make other moves in between.

It is the multinomial form (Betancourt 2017, "A Conceptual Introduction to Hamiltonian Monte
Carlo"), without recursion. Momenta are standard normal, and `factor` turns them into velocities.
"""

import numpy as np

from bayes_msgarch.kernels.arrays import Array
from bayes_msgarch.kernels.calling import evaluate
from bayes_msgarch.kernels.jit import compiled, helper

MAX_DEPTH = 8
UNIFORMS = 2**MAX_DEPTH + 2 * MAX_DEPTH
"""How many uniform numbers a transition may need."""

_DIVERGENCE = 1000.0


@helper
def _copy(source: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = source[i]


@helper
def _kick(momentum: Array, found: Array, factor: Array, time: float) -> float:
    """Follow the gradient in ``found[1:]``, and return the energy."""
    energy = -found[0]
    for j in range(len(momentum)):
        for i in range(len(momentum)):
            momentum[j] += time * factor[i, j] * found[1 + i]
        energy += 0.5 * momentum[j] ** 2
    return energy


@helper
def _turned(total: Array, before: Array, first: Array, last: Array) -> bool:
    """Say whether a stretch, whose momenta sum to total - before, has begun to double back."""
    at_first = at_last = 0.0
    for i in range(len(total)):
        at_first += (total[i] - before[i]) * first[i]
        at_last += (total[i] - before[i]) * last[i]
    return at_first <= 0.0 or at_last <= 0.0


@compiled
def transition(
    address: int, data: Array, start: Array, factor: Array, step: float, momentum: Array,
    uniforms: Array,
) -> tuple[Array, float, float, int, int, float, bool]:  # fmt: skip
    """Return a point, its log density and energy, depth, steps, mean acceptance and divergence."""
    size = len(start)
    # Each end of the trajectory: its position, momentum, and log density with gradient.
    x, p, found = np.empty((2, size)), np.empty((2, size)), np.empty((2, 1 + size))
    # Each open power-of-two stretch: its first momentum, and the sum of the momenta before it.
    first, before = np.empty((MAX_DEPTH, size)), np.zeros((MAX_DEPTH, size))
    total, chosen, candidate = momentum.copy(), start.copy(), start.copy()
    evaluate(address, start, data, found[0])
    _copy(found[0], found[1])
    for side in range(2):
        _copy(start, x[side])
        _copy(momentum, p[side])
    initial = _kick(p[0], found[0], factor, 0.0)
    kept = offered = found[0, 0], initial
    weight, accepted, steps, depth, stopped, diverged = 1.0, 0.0, 0, 0, False, False
    while depth < MAX_DEPTH and not stopped:
        side = int(uniforms[2 * depth] < 0.5)
        time, added = step * (2 * side - 1), 0.0
        for leaf in range(1 << depth):
            _kick(p[side], found[side], factor, time / 2)
            for i in range(size):
                for j in range(size):
                    x[side, i] += time * factor[i, j] * p[side, j]
            evaluate(address, x[side], data, found[side])
            energy = _kick(p[side], found[side], factor, time / 2)
            steps += 1
            stopped = diverged = not energy - initial < _DIVERGENCE
            if diverged:
                break
            own = np.exp(min(initial - energy, 700.0))
            added, accepted = added + own, accepted + min(own, 1.0)
            if uniforms[2 * MAX_DEPTH + steps] * added < own:
                _copy(x[side], candidate)
                offered = found[side, 0], energy
            for level in range(1, depth + 1):
                if leaf % (1 << level) == 0:
                    _copy(p[side], first[level])
                    _copy(total, before[level])
            for i in range(size):
                total[i] += p[side, i]
            for level in range(1, depth + 1):
                if (leaf + 1) % (1 << level) == 0:
                    stopped |= _turned(total, before[level], first[level], p[side])
            if stopped:
                break
        if not stopped:
            if uniforms[2 * depth + 1] * weight < added:
                _copy(candidate, chosen)
                kept = offered
            weight, depth = weight + added, depth + 1
            stopped = _turned(total, before[0], p[0], p[1])
    return chosen, kept[0], kept[1], depth, steps, accepted / steps, diverged
