"""One No-U-Turn transition on a compiled density, for chains that make other moves in between.

It is the multinomial form (Betancourt 2017, "A Conceptual Introduction to Hamiltonian Monte
Carlo"). The trajectory doubles, forwards or backwards at random, until it turns back on itself.
Each doubling adds a *subtree* of 2^depth steps, and each state has the weight exp(-energy).

A step that changes the energy too much is made again in 2, 4 or more parts, as in Bou-Rabee,
Carpenter, Kleppe and Liu (2025, "The Within-Orbit Adaptive Leapfrog No-U-Turn Sampler"), so that a
sharp bend need not shorten the steps everywhere.

A *state* has three rows of one length: the position, the momentum, and the log density followed by
its gradient. Momenta are standard normal, and `factor` turns them into velocities: the inverse mass
matrix is ``factor @ factor.T``.
"""

import numpy as np

from bayes_msgarch.compiler.jit import compiled, leaf
from bayes_msgarch.compiler.jobs import Job
from bayes_msgarch.compiler.primitives import call_density

POSITION, MOMENTUM, DENSITY = range(3)

_DIVERGENCE = 1000.0  # a rise in the energy since the start
_TOLERANCE = 2.0  # a change in the energy over one step
_MOST_PARTS = 32
_MOST_LOG_WEIGHT = 700.0  # whose exponential is still finite


def uniforms_needed(max_depth: int) -> int:
    """Two for each doubling, for its direction and its acceptance; and then one for each step."""
    return 2 * max_depth + 2**max_depth


@leaf
def _copy(source: np.ndarray, out: np.ndarray) -> None:
    for i in range(3):
        for j in range(out.shape[1]):
            out[i, j] = source[i, j]


@leaf
def _kick(state: np.ndarray, factor: np.ndarray, time: float) -> float:
    """Move the momentum along the gradient, and return the energy."""
    energy = -state[DENSITY, 0]
    for j in range(len(factor)):
        force = 0.0
        for i in range(len(factor)):
            force += factor[i, j] * state[DENSITY, 1 + i]
        state[MOMENTUM, j] += time * force
        energy += 0.5 * state[MOMENTUM, j] ** 2
    return energy


@leaf
def _energy(state: np.ndarray, factor: np.ndarray) -> float:
    return _kick(state, factor, 0.0)


@leaf
def _leapfrog(
    density: tuple[int, np.ndarray], state: np.ndarray, factor: np.ndarray, time: float, parts: int
) -> tuple[float, int]:
    """Move a state by one step, in some parts. Return its energy, and the gradients taken."""
    address, data = density
    energy, taken = 0.0, 0
    while taken < parts and energy < np.inf:
        _kick(state, factor, time / parts / 2)
        for i in range(len(factor)):
            for j in range(len(factor)):
                state[POSITION, i] += time / parts * factor[i, j] * state[MOMENTUM, j]
        call_density(address, state[POSITION], data, state[DENSITY])
        energy = _kick(state, factor, time / parts / 2)
        taken += 1
    return (energy if energy < np.inf else np.inf), taken  # NaN too becomes infinite


@leaf
def _adaptive_step(
    density: tuple[int, np.ndarray],
    start: np.ndarray,
    out: np.ndarray,
    factor: np.ndarray,
    time: float,
) -> tuple[float, int, int]:
    """Step in as few parts as keep the energy. Return the energy, the parts and the gradients."""
    before, parts, gradients = _energy(start, factor), 1, 0
    while True:
        _copy(start, out)
        energy, taken = _leapfrog(density, out, factor, time, parts)
        gradients += taken
        if abs(energy - before) <= _TOLERANCE or parts == _MOST_PARTS:
            return energy, parts, gradients
        parts *= 2


@leaf
def _is_reversible(
    density: tuple[int, np.ndarray],
    end: np.ndarray,
    spare: np.ndarray,
    factor: np.ndarray,
    time: float,
    parts: int,
) -> tuple[bool, int]:
    """Say whether the step back from its end needs as many parts. Return the gradients too.

    Detailed balance needs the step back to choose the same number. That number passes by symmetry,
    so only fewer are tried. If one of those passes, the trajectory ends without this subtree.
    """
    gradients = 0
    while parts > 1:
        parts //= 2
        _copy(end, spare)
        energy, taken = _leapfrog(density, spare, factor, -time, parts)
        gradients += taken
        if abs(energy - _energy(end, factor)) <= _TOLERANCE:
            return False, gradients
    return True, gradients


@leaf
def _turned(total: np.ndarray, before: np.ndarray, first: np.ndarray, last: np.ndarray) -> bool:
    """Say whether a stretch, whose momenta sum to total - before, has begun to double back."""
    at_first = at_last = 0.0
    for i in range(len(total)):
        at_first += (total[i] - before[i]) * first[i]
        at_last += (total[i] - before[i]) * last[i]
    return at_first <= 0.0 or at_last <= 0.0


@leaf
def _turns_within(
    momentum: np.ndarray,
    total: np.ndarray,
    first: np.ndarray,
    before: np.ndarray,
    place: int,
    depth: int,
) -> bool:
    """Add the subtree's step number `place` to the `total` momentum, and look for a U-turn.

    The recursive algorithm checks each half of a subtree, each quarter, and so on. So for each
    level, a stretch of 2^level steps is open. Row `level` of `first` holds its first momentum, and
    of `before` the total before it. It is checked when its last step is added.
    """
    for i in range(len(total)):
        for level in range(1, depth + 1):
            if place % (1 << level) == 0:
                first[level, i], before[level, i] = momentum[i], total[i]
        total[i] += momentum[i]
    for level in range(1, depth + 1):
        closes = (place + 1) % (1 << level) == 0
        if closes and _turned(total, before[level], first[level], momentum):
            return True
    return False


@compiled
def transition(
    address: int,
    data: np.ndarray,
    chosen: np.ndarray,
    factor: np.ndarray,
    step: float,
    max_depth: int,
    uniforms: np.ndarray,
) -> tuple[float, int, int, float, bool]:
    """Move the state `chosen`. Return its energy, depth, gradients, acceptance and divergence."""
    density, size = (address, data), len(factor)
    states = np.empty((5, 3, chosen.shape[1]))
    ends, onward, spare, candidate = states[:2], states[2], states[3], states[4]
    total, zero = np.zeros(size), np.zeros(size)  # the sum of all the momenta, and of none
    first, before = np.zeros((max_depth, size)), np.zeros((max_depth, size))  # see `_turns_within`
    for i in range(size):
        total[i] = chosen[MOMENTUM, i]
    for side in range(2):
        _copy(chosen, ends[side])
    initial_energy = chosen_energy = candidate_energy = _energy(chosen, factor)
    tree_weight, acceptance = 1.0, 0.0  # weights are relative to the first state's
    steps = gradients = depth = 0
    stopped = diverged = False
    while depth < max_depth and not stopped:
        forwards = uniforms[2 * depth] < 0.5
        end, time = (ends[1], step) if forwards else (ends[0], -step)
        subtree_weight = 0.0
        for place in range(1 << depth):
            energy, parts, taken = _adaptive_step(density, end, onward, factor, time)
            steps, gradients = steps + 1, gradients + taken
            acceptance += np.exp(min(initial_energy - energy, 0.0))
            stopped = diverged = not energy - initial_energy < _DIVERGENCE  # or is NaN
            if diverged:
                break
            reversible, taken = _is_reversible(density, onward, spare, factor, time, parts)
            gradients += taken
            stopped = not reversible
            if stopped:
                break
            _copy(onward, end)

            # Keep one state of the subtree as its candidate, each by its share of the weight.
            weight = np.exp(min(initial_energy - energy, _MOST_LOG_WEIGHT))
            subtree_weight += weight
            if uniforms[2 * max_depth + steps] * subtree_weight < weight:
                _copy(end, candidate)
                candidate_energy = energy
            stopped = _turns_within(end[MOMENTUM], total, first, before, place, depth)
            if stopped:
                break
        if not stopped:  # the subtree is whole: move to it with a chance of its weight over the old
            if uniforms[2 * depth + 1] * tree_weight < subtree_weight:
                _copy(candidate, chosen)
                chosen_energy = candidate_energy
            tree_weight, depth = tree_weight + subtree_weight, depth + 1
            stopped = _turned(total, zero, ends[0, MOMENTUM], ends[1, MOMENTUM])
    return chosen_energy, depth, gradients, acceptance / steps, diverged


TRANSITION = Job.of(__name__, "transition", "i i1 f2 f2 f i f1")
