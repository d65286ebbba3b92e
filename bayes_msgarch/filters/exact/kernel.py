"""The Hamilton (forward) filter, which sums the hidden chain out of a table of log densities.

States are numbered as in `chain`. The regimes before the sample affect nothing, so the initial
law is spread evenly over them. On each day, with f[n] the exponential of state n's log density,

    term = log sum_n predicted[n] f[n]              which is log p(y_t | y before t)
    ratio[n] = f[n] / exp(term)                     stored as density[n] * reciprocal
    filtered[n] = predicted[n] ratio[n]
    predicted'[m] = sum_n filtered[n] P[n's regime, k]

where a prime marks the next day, and the last sum is over the n that regime k takes to state m.
See `kernels` for the notation of gradients.
"""

from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayes_msgarch.compiler import lanes
from bayes_msgarch.compiler.arrays import Array, Dense
from bayes_msgarch.compiler.formulas.elementary import exp, log
from bayes_msgarch.compiler.jit import compiled, exact_helper, leaf
from bayes_msgarch.compiler.op import Kernel
from bayes_msgarch.compiler.primitives import on_day, recycled, scratch, wide_vectors
from bayes_msgarch.kernels.chain import onward_matrices

IMPOSSIBLE = 1e-280
"""A state whose predicted probability is at most this has underflowed, and counts as impossible."""

_RESCALE_BELOW = 1e-20  # the unnormalised mass is brought back to 1 when it falls to this


@exact_helper
def _early_product(a: float, b: float) -> float:
    """A product that is done first, as written: the optimiser may not reassociate it.

    Each day waits for the one before. Factors that do not depend on it are multiplied meanwhile.
    """
    return a * b


@leaf
def _read(chances: Dense, transition: Dense, regimes: int) -> None:
    """Flatten P, so that chances[j * regimes + k] = P[j, k]."""
    for i in range(regimes * regimes):
        chances[i] = transition[i // regimes, i % regimes]


def update_graph(predicted: Array, log_densities: Array) -> tuple[Array, Array]:
    """Bayes' rule for one step: return the filtered probabilities and the log normaliser."""
    log_densities = pt.switch(predicted > IMPOSSIBLE, log_densities, -np.inf)
    top = disconnected_grad(log_densities.max())
    joint = predicted * pt.exp(log_densities - top)
    return joint / joint.sum(), pt.log(joint.sum()) + top


def moves_graph(filtered: Array, transition: Array, regimes: int, histories: int) -> Array:
    """The mass that reaches each state from each predecessor: (regime, history, oldest)."""
    onward = filtered * transition[np.arange(regimes * histories) // histories].T
    return onward.reshape((regimes, histories, regimes))


@compiled
def _two_state_adjoint(
    terms_bar: Dense, table: Dense, transition: Dense, initial: Dense,
    terms: Dense, predicted: Dense, density: Dense, reciprocal: Dense,
) -> tuple[Dense, ...]:  # fmt: skip
    """The adjoint of `forward_filter`, with all but one scalar recurrence in vector lanes.

    Start from the general adjoint there, and let gap[t] = predicted_bar[0] - predicted_bar[1] on
    day t. The rows of P sum to 1, so with memory = P[0, 0] - P[1, 0],

        later = filtered_bar[0] - filtered_bar[1] = memory gap[t + 1]
        predicted_bar[0] = ratio[0] (terms_bar[t] + filtered[1] later)
        predicted_bar[1] = ratio[1] (terms_bar[t] - filtered[0] later)

    Their difference is a recurrence in one number:

        gap[t] = (ratio[0] - ratio[1]) terms_bar[t] + slope[t] gap[t + 1]
        slope[t] = memory (ratio[0] filtered[1] + ratio[1] filtered[0])

    Then table_bar = predicted predicted_bar, and P_bar[i, j] = sum_t filtered[i] predicted_bar'[j].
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
        ratio_0, ratio_1 = density[0, t] * reciprocal[t], density[1, t] * reciprocal[t]
        gap[t] = (ratio_0 - ratio_1) * terms_bar[t]
        slope[t] = memory * (
            ratio_0 * (ratio_1 * predicted[1, t]) + ratio_1 * (ratio_0 * predicted[0, t])
        )
    gap[steps] = 0.0
    lanes.backwards(gap, slope, gap[:steps], 0.0)

    # Day t's slope and gap are spent by the time that their places are written again.
    predicted_bar_0, predicted_bar_1 = slope, gap
    stay_0 = leave_0 = leave_1 = stay_1 = 0.0
    for t in range(steps):
        ratio_0, ratio_1 = density[0, t] * reciprocal[t], density[1, t] * reciprocal[t]
        filtered_0, filtered_1 = ratio_0 * predicted[0, t], ratio_1 * predicted[1, t]
        if transition.ndim == 3:
            memory = memories[t]
        later = memory * gap[t + 1]
        bar_0 = ratio_0 * (terms_bar[t] + filtered_1 * later)
        bar_1 = ratio_1 * (terms_bar[t] - filtered_0 * later)
        table_bar[0, t], table_bar[1, t] = bar_0 * predicted[0, t], bar_1 * predicted[1, t]
        predicted_bar_0[t], predicted_bar_1[t] = bar_0, bar_1

    transition_bar, initial_bar = recycled(transition.shape), np.empty(2)
    for t in range(steps - 1):
        filtered_0 = density[0, t] * reciprocal[t] * predicted[0, t]
        filtered_1 = density[1, t] * reciprocal[t] * predicted[1, t]
        if transition.ndim == 3:
            transition_bar[0, 0, t + 1] = filtered_0 * predicted_bar_0[t + 1]
            transition_bar[0, 1, t + 1] = filtered_0 * predicted_bar_1[t + 1]
            transition_bar[1, 0, t + 1] = filtered_1 * predicted_bar_0[t + 1]
            transition_bar[1, 1, t + 1] = filtered_1 * predicted_bar_1[t + 1]
        else:
            stay_0 = stay_0 + filtered_0 * predicted_bar_0[t + 1]
            leave_0 = leave_0 + filtered_0 * predicted_bar_1[t + 1]
            leave_1 = leave_1 + filtered_1 * predicted_bar_0[t + 1]
            stay_1 = stay_1 + filtered_1 * predicted_bar_1[t + 1]
    # With one matrix these sums are its gradient. With one for each day they are still zero, and
    # clear that of the first day, which no move enters.
    sums = on_day(transition_bar, 0)
    sums[0, 0], sums[0, 1], initial_bar[0] = stay_0, leave_0, predicted_bar_0[0]
    sums[1, 0], sums[1, 1], initial_bar[1] = leave_1, stay_1, predicted_bar_1[0]
    return table_bar, transition_bar, initial_bar


@cache
def forward_filter(regimes: int, histories: int, rows: int) -> Kernel:
    """log p(y_t | y before t) for each t, where state n has log density ``table[n % rows, t]``.

    `table` is (row, time), `transition` as in `chain`, and `initial` (regime,). There is a row for
    each state. Where regimes mix components, the caller counts each (regime, component) pair as a
    regime, with a transition matrix to match; there is then a row for each component, n % rows.
    The by-products are the (state, time) predicted probabilities, the table's exponential up to
    a factor for each t, and the reciprocal normalisers that go with it.
    """
    states, moves = regimes * histories, regimes * regimes

    def graph(table: Array, transition: Array, initial: Array) -> Array:
        def step(log_densities: Array, transition: Array, predicted: Array) -> Array:
            filtered, term = update_graph(predicted, log_densities)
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
    def forward(table: Dense, transition: Dense, initial: Dense) -> tuple[Dense, ...]:
        wide_vectors()
        steps = table.shape[1]
        terms, density = recycled(steps), recycled((rows, steps))
        # Until the last loop, `terms` holds each day's top: density = exp(table - top).
        if rows == 2:  # the larger of the two needs no exponential
            for t in range(steps):
                row_0_is_larger = table[0, t] > table[1, t]
                smaller = exp(-abs(table[0, t] - table[1, t]))
                terms[t] = table[0, t] if row_0_is_larger else table[1, t]
                density[0, t] = 1.0 if row_0_is_larger else smaller
                density[1, t] = smaller if row_0_is_larger else 1.0
        else:
            terms[:] = -np.inf
            for r in range(rows):
                for t in range(steps):
                    terms[t] = table[r, t] if table[r, t] > terms[t] else terms[t]
            for r in range(rows):
                for t in range(steps):
                    density[r, t] = exp(table[r, t] - terms[t])

        # `mass * scale` is the predicted law. Applying the scale only when the mass runs low
        # keeps the division out of the chain of dependent operations. Each day,
        #     prior_part * density_part / total = filtered
        #     previous_total / total = 1 / sum(predicted * density) = reciprocal
        predicted, reciprocal = recycled((states, steps)), recycled(steps)
        mass, prior_part, density_part = scratch(states), scratch(states), scratch(states)
        chances, scale, total = scratch(moves), 1.0, 1.0
        _read(chances, on_day(transition, 0), regimes)
        for n in range(states):
            mass[n] = initial[n // histories] / histories
        for t in range(steps):
            if transition.ndim == 3:
                _read(chances, on_day(transition, t + 1), regimes)
            previous_total, total = total, 0.0
            for n in range(states):
                predicted[n, t] = mass[n] * scale
                prior_part[n], density_part[n] = mass[n], density[n % rows, t]
                total += prior_part[n] * density_part[n]
            if total > _RESCALE_BELOW:
                scale = 1.0 / total
                reciprocal[t] = _early_product(previous_total, scale)
            else:
                # The mass has dwindled. Renormalise: `prior_part` takes the filtered law, and
                # `density_part` and `total` become 1. The densest state may be impossible, so
                # measure from the densest possible one.
                terms[t], total, scale = -np.inf, 0.0, 1.0
                for n in range(states):
                    if predicted[n, t] > IMPOSSIBLE:
                        terms[t] = max(terms[t], table[n % rows, t])
                for r in range(rows):
                    density[r, t] = 0.0 if table[r, t] > terms[t] else exp(table[r, t] - terms[t])
                for n in range(states):
                    total += predicted[n, t] * density[n % rows, t]
                for n in range(states):
                    prior_part[n], density_part[n] = (
                        predicted[n, t] * density[n % rows, t] / total,
                        1.0,
                    )
                reciprocal[t], total = 1.0 / total, 1.0
            for k in range(regimes):
                for g in range(histories):
                    arriving = 0.0
                    for n in range(g * regimes, (g + 1) * regimes):
                        arriving += prior_part[n] * _early_product(
                            density_part[n], chances[n // histories * regimes + k]
                        )
                    mass[k * histories + g] = arriving
        for t in range(steps):
            terms[t] -= log(reciprocal[t])
        return terms, predicted, density, reciprocal

    @compiled
    def adjoint(
        terms_bar: Dense, table: Dense, transition: Dense, initial: Dense,
        terms: Dense, predicted: Dense, density: Dense, reciprocal: Dense,
    ) -> tuple[Dense, ...]:  # fmt: skip
        """Reverse the module's equations, last day first. With m the successor of n under k,

            filtered_bar[n] = sum_k P[n's regime, k] predicted_bar'[m]
            P_bar[n's regime, k] += filtered[n] predicted_bar'[m]
            common = terms_bar[t] - sum_n filtered_bar[n] filtered[n]
            predicted_bar[n] = ratio[n] (filtered_bar[n] + common)
            table_bar[n's row, t] += predicted[n] predicted_bar[n]

        The third and fourth give sum_n predicted[n] predicted_bar[n] = terms_bar[t]. By the first,
        the sum in `common` is that same sum for the next day, so it is just terms_bar[t + 1].

        Where terms_bar is all ones this is the smoother: table_bar is the smoothed probabilities.
        """
        table_bar, chances_bar, chances = recycled(table.shape), scratch(moves), scratch(moves)
        transition_bar = recycled(transition.shape)
        _read(chances, on_day(transition, 0), regimes)
        predicted_bar, today_bar, next_terms_bar = scratch(states), scratch(states), 0.0
        for step in range(table.shape[1] - 1, -1, -1):
            t = np.uint64(step)
            if transition.ndim == 3:
                _read(chances, on_day(transition, step + 1), regimes)
            common, next_terms_bar = terms_bar[t] - next_terms_bar, terms_bar[t]
            for n in range(states):
                r = n % rows
                ratio = density[r, t] * reciprocal[t]
                filtered = predicted[n, t] * ratio
                state_bar = _early_product(ratio, common)
                for k in range(regimes):
                    onward = predicted_bar[k * histories + n // regimes]
                    state_bar += (
                        _early_product(ratio, chances[n // histories * regimes + k]) * onward
                    )
                    chances_bar[n // histories * regimes + k] += filtered * onward
                so_far = table_bar[r, t] if n > r else 0.0  # state r is the first to write row r
                table_bar[r, t] = predicted[n, t] * state_bar + so_far
                today_bar[n] = state_bar
            for n in range(states):
                predicted_bar[n] = today_bar[n]
            if transition.ndim == 3:
                # After the last day there is no move. That writes zeros to the last day's own
                # matrix, which the next turn of the loop fills.
                day = on_day(transition_bar, step + 1)
                for i in range(moves):
                    day[i // regimes, i % regimes], chances_bar[i] = chances_bar[i], 0.0
        # With one matrix, `chances_bar` has summed its gradient over the days. With one for each
        # day it is zero, and clears that of the first day, which no move enters.
        sums, initial_bar = on_day(transition_bar, 0), np.zeros(regimes)
        for i in range(moves):
            sums[i // regimes, i % regimes] = chances_bar[i]
        for n in range(states):
            initial_bar[n // histories] += predicted_bar[n] / histories
        return table_bar, transition_bar, initial_bar

    adjoint = _two_state_adjoint if (regimes, histories, rows) == (2, 1, 2) else adjoint
    return Kernel(
        graph,
        forward,
        adjoint,
        differentiable=3,
        output_ndims=(1, 2, 2, 1),
        make=forward_filter,
        settings=(regimes, histories, rows),
    )
