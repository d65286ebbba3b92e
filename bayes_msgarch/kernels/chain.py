"""The hidden chain apart from the filter: its stationary law, smoothing and paths.

A hidden state is a history of regimes, numbered with the newest as the leading digit. With K
regimes and `histories` = K^(depth - 1), state n is in regime n // histories, and moves under the
next regime k to state k * histories + n // K. A plain chain has histories = 1.

A `transition` is (from, to), or (from, to, time) with the matrix of the move into each day. Kernels
are compiled apart for the two.
"""

from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_msgarch.compiler.arrays import Array, Dense, static_shape
from bayes_msgarch.compiler.jit import compiled, helper
from bayes_msgarch.compiler.jobs import Job
from bayes_msgarch.compiler.op import Kernel
from bayes_msgarch.compiler.primitives import on_day
from bayes_msgarch.kernels.covariates import REACH


def onward_matrices(transition: Array, size: int, steps: Array) -> Array:
    """Return the symbolic (time, from, to) matrices of the move out of each day."""
    if transition.ndim == 2:
        days = pt.broadcast_to(transition, (steps, size, size))
    else:
        days = pt.roll(transition.transpose(2, 0, 1), -1, axis=0)
    return pt.specify_shape(days, (None, size, size))


@helper
def _balance(transition: Dense) -> Dense:
    """The equations pi Q = 0, with the last replaced by sum(pi) = 1, as a matrix on pi.

    Q's diagonal is minus the sum of the rest of its row, which stays accurate as P nears I.
    """
    size = len(transition)
    equations = np.zeros((size, size))
    for i in range(size):
        for j in range(size):
            if i != j:
                equations[j, i] = transition[i, j]
                equations[i, i] -= transition[i, j]
    equations[size - 1, :] = 1.0
    return equations


@helper
def _solve(matrix: Dense, x: Dense) -> None:
    """Gauss-Jordan elimination in place. A singular matrix gives NaN, not an exception."""
    size = len(x)
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            if abs(matrix[row, column]) > abs(matrix[pivot, column]):
                pivot = row
        x[column], x[pivot] = x[pivot], x[column]
        for j in range(size):
            matrix[column, j], matrix[pivot, j] = matrix[pivot, j], matrix[column, j]
        for row in range(size):
            if row != column:
                factor = matrix[row, column] / matrix[column, column]
                x[row] -= factor * x[column]
                for j in range(size):
                    matrix[row, j] -= factor * matrix[column, j]
    for row in range(size):
        x[row] /= matrix[row, row]


@cache
def stationary_law() -> Kernel:
    """The pi with pi P = pi; not finite where there is more than one.

    Grassmann, Taksar and Heyman's state reduction takes the regimes out one by one, the quickest to
    leave first. It never subtracts, so a regime that cannot be re-entered gets exactly 0, and a
    rare one all its digits. `transition` is (from, to).

    Taking out regime r leaves the chain as seen only outside r, and r's share follows from theirs:

        P[i, j] += P[i, r] P[r, j] / leaving,    leaving = sum_(j != r) P[r, j]
        pi[r] = sum_i pi[i] P[i, r] / leaving
    """

    def graph(transition: Array) -> Array:
        size = static_shape(transition)[0]
        moves, kept, removed = transition, pt.ones(size), []
        for _ in range(size - 1):
            moves = moves * kept * kept[:, None] * (1 - np.eye(size))
            chosen = pt.eq(np.arange(size), moves.sum(axis=1).argmax())
            onward = (moves * chosen[:, None]).sum(axis=0)
            inward = (moves * chosen).sum(axis=1) / onward.sum()
            moves, kept = moves + inward[:, None] * onward, pt.switch(chosen, 0.0, kept)
            removed.append((chosen, inward))
        law = kept + 0 * transition[0]  # so that even one regime's law has a gradient, of zero
        for chosen, inward in reversed(removed):
            law = law + pt.switch(chosen, (law * inward).sum(), 0.0)
        return law / law.sum()

    @compiled
    def forward(transition: Dense) -> tuple[Dense, ...]:
        size = len(transition)
        moves, law, order = transition.copy(), np.zeros(size), np.arange(size)
        for last in range(size - 1, 0, -1):
            quickest, leaving = 0, 0.0
            for i in range(last + 1):
                total = 0.0
                for j in range(last + 1):
                    total += moves[order[i], order[j]] if i != j else 0.0
                if total > leaving:
                    quickest, leaving = i, total
            order[quickest], order[last] = order[last], order[quickest]
            for i in order[:last]:
                moves[i, order[last]] /= leaving
                for j in order[:last]:
                    moves[i, j] += moves[i, order[last]] * moves[order[last], j]
        law[order[0]] = total = 1.0
        for n in range(1, size):
            for i in order[:n]:
                law[order[n]] += law[i] * moves[i, order[n]]
            total += law[order[n]]
        for k in range(size):
            law[k] /= total
        return (law,)

    @compiled
    def adjoint(law_bar: Dense, transition: Dense, law: Dense) -> tuple[Dense, ...]:
        """Differentiate A pi = (0, ..., 0, 1), where A is `_balance`: d pi = -A^-1 dA pi.

        With A' dual = law_bar, the objective changes by -dual' dA pi. A's last row is constant, so
        the last dual counts as 0. P[i, j] is added to A[j, i] and taken from A[i, i], whence

            transition_bar[i, j] = law[i] (dual[i] - dual[j])

        The diagonal, which `forward` never reads, gets 0.
        """
        dual = law_bar.copy()
        _solve(_balance(transition).T, dual)
        dual[-1] = 0.0
        transition_bar = np.empty(transition.shape)
        for i in range(len(law)):
            for j in range(len(law)):
                transition_bar[i, j] = law[i] * (dual[i] - dual[j])
        return (transition_bar,)

    return Kernel(
        graph,
        forward,
        adjoint,
        differentiable=1,
        output_ndims=(1,),
        make=stationary_law,
        length=len,
    )


@compiled
def smooth(predicted: Dense, filtered: Dense, transition: Dense) -> Dense:
    """Return P(state at t | all data) from the filter's (state, time) probabilities.

    This is Kim's smoother. With m the successor of state n under the next regime k,

        smoothed[n, t] = filtered[n, t] sum_k P[n's regime, k] ratio[m]
        ratio[m] = smoothed[m, t + 1] / predicted[m, t + 1]
    """
    states, steps = filtered.shape
    regimes = len(transition)
    histories = states // regimes
    smoothed = filtered.copy()
    ratio = np.empty(states)
    for t in range(steps - 2, -1, -1):
        for n in range(states):
            ratio[n] = smoothed[n, t + 1] / predicted[n, t + 1] if smoothed[n, t + 1] > 0 else 0.0
        chances = on_day(transition, t + 1)
        for n in range(states):
            total = 0.0
            for k in range(regimes):
                total += chances[n // histories, k] * ratio[k * histories + n // regimes]
            smoothed[n, t] *= total
    return smoothed


@compiled
def best_path(table: Dense, log_transition: Dense, log_initial: Dense) -> Dense:
    """Return the most probable regimes (Viterbi) for a (state, time) table of log densities."""
    states, steps = table.shape
    regimes = len(log_transition)
    histories = states // regimes
    came_from = np.zeros((steps, states), np.int64)
    best, previous = np.empty(states), np.empty(states)
    for n in range(states):
        best[n] = log_initial[n // histories] + table[n, 0]
    for t in range(1, steps):
        best, previous, moves = previous, best, on_day(log_transition, t)
        for n in range(states):
            best[n] = -np.inf
            for source in range(n % histories * regimes, (n % histories + 1) * regimes):
                value = previous[source] + moves[source // histories, n // histories]
                if value > best[n]:
                    best[n], came_from[t, n] = value, source
            best[n] += table[n, t]
    path = np.empty(steps, np.int64)
    state = np.argmax(best)
    for t in range(steps - 1, -1, -1):
        path[t] = state // histories
        state = came_from[t, state]
    return path


@helper
def pick(weights: Dense, uniform: float) -> int:
    """Return the category in which a uniform draw falls. The weights need not sum to 1."""
    total = 0.0
    for weight in weights:
        total += weight
    left, chosen = uniform * total, 0
    for k in range(len(weights)):
        if weights[k] > 0.0 and left >= 0.0:
            chosen = k
        left -= weights[k]
    return chosen


@compiled
def sample_backwards(filtered: Dense, transition: Dense, rng: Any) -> Dense:
    """Draw the regime at each step from (time, state) filtered probabilities, last step first."""
    steps, states = filtered.shape
    regimes = len(transition)
    histories = states // regimes
    path, weights = np.empty(steps, np.int64), np.empty(states)
    state = pick(filtered[steps - 1], rng.random())
    for t in range(steps - 1, -1, -1):
        path[t] = state // histories
        if t:
            first = state % histories * regimes
            for n in range(first, first + regimes):
                weights[n] = filtered[t - 1, n] * on_day(transition, t)[n // histories, path[t]]
            state = first + pick(weights[first : first + regimes], rng.random())
    return path


@compiled
def walk(
    transition: Dense, mixture: Dense, coefficients: Dense, x: Dense, draw: Dense, first: Dense,
    uniforms: Dense, hold: int,
) -> tuple[Dense, ...]:  # fmt: skip
    """Simulate (path, step) regimes from the first ones, and the emission that each step uses.

    Path p follows entry ``draw[p]`` of the first three arguments; `x` is (column, step), perhaps
    with no column, and `uniforms` (path, step, 2). The first regime lasts at least to step `hold`.
    `transition` is (draw, from, to), `mixture` (draw, regime, emission), `coefficients`
    (draw, from, to, column), and `draw` and `first` are (path,).
    """
    (paths, steps, _), odds = uniforms.shape, np.empty(transition.shape[1])
    regime, emission = np.empty((paths, steps), np.int64), np.empty((paths, steps), np.int64)
    for p in range(paths):
        k, d = first[p], draw[p]
        for t in range(steps):
            if t > hold:
                for j in range(len(odds)):
                    effect, odds[j] = 0.0, transition[d, k, j]
                    for c in range(len(x)):
                        effect += coefficients[d, k, j, c] * x[c, t]
                    if effect:
                        odds[j] *= np.exp(min(max(effect, -REACH), REACH))
                k = pick(odds, uniforms[p, t, 0])
            regime[p, t], emission[p, t] = k, pick(mixture[d, k], uniforms[p, t, 1])
    return regime, emission


SMOOTH = Job.of(__name__, "smooth", "f2 f2 f2")
WALK = Job.of(__name__, "walk", "f3 f3 f4 f2 i1 i1 f3 i")
