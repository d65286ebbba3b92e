"""The forward filter, which sums the hidden chain out of a table of log densities.

States are numbered as in `chain`. The regimes before the sample affect nothing, so the initial
law is spread evenly over them.
"""

from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayes_msgarch.compiler import lanes
from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.elementary import exp, log
from bayes_msgarch.compiler.jit import compiled, exact_helper, leaf
from bayes_msgarch.compiler.op import Kernel
from bayes_msgarch.compiler.primitives import on_day, recycled, scratch, wide_vectors
from bayes_msgarch.kernels.chain import onward_matrices

IMPOSSIBLE = 1e-280
"""A state whose predicted probability is at most this has underflowed, and counts as impossible."""

_RESCALE_BELOW = 1e-20


@exact_helper
def _early(a: float, b: float) -> float:
    """A product that the optimiser may not move into the chain of dependent operations."""
    return a * b


@leaf
def _read(chances: Array, transition: Array, regimes: int) -> None:
    for i in range(regimes * regimes):
        chances[i] = transition[i // regimes, i % regimes]


def update_graph(predicted: Array, scores: Array) -> tuple[Array, Array]:
    """Bayes' rule for one step: return the filtered probabilities and the log normaliser."""
    scores = pt.switch(predicted > IMPOSSIBLE, scores, -np.inf)
    top = disconnected_grad(scores.max())
    joint = predicted * pt.exp(scores - top)
    return joint / joint.sum(), pt.log(joint.sum()) + top


def moves_graph(filtered: Array, transition: Array, regimes: int, histories: int) -> Array:
    """The mass that reaches each state from each predecessor: (regime, history, oldest)."""
    onward = filtered * transition[np.arange(regimes * histories) // histories].T
    return onward.reshape((regimes, histories, regimes))


@compiled
def _two_state_adjoint(
    terms_bar: Array, table: Array, transition: Array, initial: Array,
    terms: Array, predicted: Array, density: Array, reciprocal: Array,
) -> Array:  # fmt: skip
    """The adjoint of `forward_filter`, with all but one scalar recurrence in vector lanes.

    The predicted law's two cotangents have a known mean, so only their difference must be carried.
    """
    wide_vectors()
    steps, memory = len(terms), on_day(transition, 0)[0, 0] - on_day(transition, 0)[1, 0]
    table_bar, gap, slope = recycled((2, steps)), recycled(steps + 1), recycled(steps)
    if transition.ndim == 3:
        memories = recycled(steps)
        for t in range(steps - 1):
            memories[t] = transition[0, 0, t + 1] - transition[1, 0, t + 1]
        memories[steps - 1] = 0.0
    for t in range(steps):
        if transition.ndim == 3:
            memory = memories[t]
        first, second = density[0, t] * reciprocal[t], density[1, t] * reciprocal[t]
        gap[t] = (first - second) * terms_bar[t]
        slope[t] = memory * (
            first * (second * predicted[1, t]) + second * (first * predicted[0, t])
        )
    gap[steps] = 0.0
    lanes.backwards(gap, slope, gap[:steps], 0.0)
    stay_0 = leave_0 = leave_1 = stay_1 = 0.0
    for t in range(steps):
        first, second = density[0, t] * reciprocal[t], density[1, t] * reciprocal[t]
        now_0, now_1 = first * predicted[0, t], second * predicted[1, t]
        if transition.ndim == 3:
            memory = memories[t]
        later = memory * gap[t + 1]
        first, second = (
            first * (terms_bar[t] + now_1 * later),
            second * (terms_bar[t] - now_0 * later),
        )
        table_bar[0, t], table_bar[1, t] = first * predicted[0, t], second * predicted[1, t]
        slope[t], gap[t] = first, second  # now the two cotangents themselves
    transition_bar, initial_bar = recycled(transition.shape), np.empty(2)
    for t in range(steps - 1):
        now_0 = density[0, t] * reciprocal[t] * predicted[0, t]
        now_1 = density[1, t] * reciprocal[t] * predicted[1, t]
        if transition.ndim == 3:
            transition_bar[0, 0, t + 1] = now_0 * slope[t + 1]
            transition_bar[0, 1, t + 1] = now_0 * gap[t + 1]
            transition_bar[1, 0, t + 1] = now_1 * slope[t + 1]
            transition_bar[1, 1, t + 1] = now_1 * gap[t + 1]
        else:
            stay_0, leave_0 = stay_0 + now_0 * slope[t + 1], leave_0 + now_0 * gap[t + 1]
            leave_1, stay_1 = leave_1 + now_1 * slope[t + 1], stay_1 + now_1 * gap[t + 1]
    sums = on_day(transition_bar, 0)  # or the first day's zeros
    sums[0, 0], sums[0, 1], initial_bar[0] = stay_0, leave_0, slope[0]
    sums[1, 0], sums[1, 1], initial_bar[1] = leave_1, stay_1, gap[0]
    return table_bar, transition_bar, initial_bar


@cache
def forward_filter(regimes: int, histories: int, rows: int) -> Kernel:
    """log p(y_t | y before t) for each t, where state n has log density ``table[n % rows, t]``.

    The by-products are the (state, time) predicted probabilities, the table's exponential up to
    a factor for each t, and the reciprocal normalisers that go with it.
    """
    states, moves = regimes * histories, regimes * regimes

    def graph(table: Array, transition: Array, initial: Array) -> Array:
        def step(scores: Array, transition: Array, predicted: Array) -> Array:
            filtered, term = update_graph(predicted, scores)
            onward = moves_graph(filtered, transition, regimes, histories)
            return onward.sum(axis=2).reshape((states,)), term

        return pytensor.scan(
            step,
            sequences=[
                table[np.arange(states) % rows].T,
                onward_matrices(transition, regimes, table.shape[1]),
            ],
            outputs_info=[pt.repeat(initial / histories, histories).reshape((states,)), None],
            return_updates=False,
        )[1]

    @compiled
    def forward(table: Array, transition: Array, initial: Array) -> Array:
        wide_vectors()
        steps = table.shape[1]
        terms, density = recycled(steps), recycled((rows, steps))
        if rows == 2:  # the larger of the two needs no exponential
            for t in range(steps):
                first, other = table[0, t] > table[1, t], exp(-abs(table[0, t] - table[1, t]))
                terms[t] = table[0, t] if first else table[1, t]
                density[0, t], density[1, t] = 1.0 if first else other, other if first else 1.0
        else:
            terms[:] = -np.inf
            for r in range(rows):
                for t in range(steps):
                    terms[t] = table[r, t] if table[r, t] > terms[t] else terms[t]
            for r in range(rows):
                for t in range(steps):
                    density[r, t] = exp(table[r, t] - terms[t])

        # `mass * scale` is the predicted law. Applying the scale only when the mass runs low
        # keeps the division out of the chain of dependent operations.
        predicted, reciprocal = recycled((states, steps)), recycled(steps)
        mass, joint, here = scratch(states), scratch(states), scratch(states)
        chances, scale, total = scratch(moves), 1.0, 1.0
        _read(chances, on_day(transition, 0), regimes)
        for n in range(states):
            mass[n] = initial[n // histories] / histories
        for t in range(steps):
            if transition.ndim == 3:
                _read(chances, on_day(transition, t + 1), regimes)
            before, total = total, 0.0
            for n in range(states):
                predicted[n, t] = mass[n] * scale
                joint[n], here[n] = mass[n], density[n % rows, t]
                total += joint[n] * here[n]
            if total > _RESCALE_BELOW:
                scale = 1.0 / total
                reciprocal[t] = _early(before, scale)
            else:
                # The densest state may be impossible: measure from the densest possible one.
                terms[t], total, scale = -np.inf, 0.0, 1.0
                for n in range(states):
                    if predicted[n, t] > IMPOSSIBLE:
                        terms[t] = max(terms[t], table[n % rows, t])
                for r in range(rows):
                    density[r, t] = 0.0 if table[r, t] > terms[t] else exp(table[r, t] - terms[t])
                for n in range(states):
                    total += predicted[n, t] * density[n % rows, t]
                for n in range(states):
                    joint[n], here[n] = predicted[n, t] * density[n % rows, t] / total, 1.0
                reciprocal[t], total = 1.0 / total, 1.0
            for k in range(regimes):
                for g in range(histories):
                    arriving = 0.0
                    for n in range(g * regimes, (g + 1) * regimes):
                        arriving += joint[n] * _early(
                            here[n], chances[n // histories * regimes + k]
                        )
                    mass[k * histories + g] = arriving
        for t in range(steps):
            terms[t] -= log(reciprocal[t])
        return terms, predicted, density, reciprocal

    @compiled
    def adjoint(
        terms_bar: Array, table: Array, transition: Array, initial: Array,
        terms: Array, predicted: Array, density: Array, reciprocal: Array,
    ) -> Array:  # fmt: skip
        # With unit cotangents this is the smoother: table_bar holds the smoothed probabilities.
        table_bar, moves_bar, chances = recycled(table.shape), scratch(moves), scratch(moves)
        transition_bar = recycled(transition.shape)
        _read(chances, on_day(transition, 0), regimes)
        predicted_bar, earlier_bar, later = scratch(states), scratch(states), 0.0
        for step in range(table.shape[1] - 1, -1, -1):
            t = np.uint64(step)
            if transition.ndim == 3:
                _read(chances, on_day(transition, step + 1), regimes)
            # Normalising subtracts <filtered_bar, filtered>, which equals terms_bar[t + 1].
            common, later = terms_bar[t] - later, terms_bar[t]
            for n in range(states):
                r = n % rows
                ratio = density[r, t] * reciprocal[t]
                filtered = predicted[n, t] * ratio
                total = _early(ratio, common)
                for k in range(regimes):
                    onward = predicted_bar[k * histories + n // regimes]
                    total += _early(ratio, chances[n // histories * regimes + k]) * onward
                    moves_bar[n // histories * regimes + k] += filtered * onward
                table_bar[r, t] = predicted[n, t] * total + (table_bar[r, t] if n > r else 0.0)
                earlier_bar[n] = total
            for n in range(states):
                predicted_bar[n] = earlier_bar[n]
            if transition.ndim == 3:
                day = on_day(transition_bar, step + 1)
                for i in range(moves):
                    day[i // regimes, i % regimes], moves_bar[i] = moves_bar[i], 0.0
        sums, initial_bar = on_day(transition_bar, 0), np.zeros(regimes)  # or the first day's zeros
        for i in range(moves):
            sums[i // regimes, i % regimes] = moves_bar[i]
        for n in range(states):
            initial_bar[n // histories] += predicted_bar[n] / histories
        return table_bar, transition_bar, initial_bar

    adjoint = _two_state_adjoint if (regimes, histories, rows) == (2, 1, 2) else adjoint
    return Kernel(
        graph, forward, adjoint, 3, (1, 2, 2, 1), forward_filter, (regimes, histories, rows)
    )
