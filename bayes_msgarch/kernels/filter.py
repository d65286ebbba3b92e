"""The forward filter, which sums the hidden chain out of a table of log densities.

States are numbered as in `chain`. The regimes before the sample affect nothing, so the initial
law is spread evenly over them.
"""

from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayes_msgarch.arrays import Array
from bayes_msgarch.kernels.elementary import exp, log
from bayes_msgarch.kernels.jit import compiled, scratch
from bayes_msgarch.kernels.op import Kernel

IMPOSSIBLE = 1e-280
"""A state whose predicted probability is at most this has underflowed, and counts as impossible."""

_RESCALE_BELOW = 1e-20


def update_graph(predicted: Array, scores: Array) -> tuple[Array, Array]:
    """Bayes' rule for one step: return the filtered probabilities and the log normaliser."""
    scores = pt.switch(predicted > IMPOSSIBLE, scores, -np.inf)
    top = disconnected_grad(scores.max())
    joint = predicted * pt.exp(scores - top)
    return joint / joint.sum(), pt.log(joint.sum()) + top


def moves_graph(filtered: Array, transition: Array, regimes: int, older: int) -> Array:
    """The mass that reaches each state from each of its predecessors: (regime, older, oldest)."""
    onward = filtered * transition[np.arange(regimes * older) // older].T
    return onward.reshape((regimes, older, regimes))


@cache
def forward_filter(regimes: int, older: int) -> Kernel:
    """log p(y_t | y before t) for each t, where state n has log density ``table[row[n], t]``.

    The by-products are the (state, time) predicted probabilities, the table's exponential up to
    a factor for each t, and the reciprocal normalisers that go with it.
    """
    states, moves = regimes * older, regimes * regimes

    def graph(table: Array, transition: Array, initial: Array, row: Array) -> Array:
        def step(scores: Array, predicted: Array, transition: Array) -> Array:
            filtered, term = update_graph(predicted, scores)
            onward = moves_graph(filtered, transition, regimes, older)
            return onward.sum(axis=2).reshape((states,)), term

        return pytensor.scan(
            step,
            sequences=[table[row].T],
            outputs_info=[pt.repeat(initial / older, older).reshape((states,)), None],
            non_sequences=[transition],
            return_updates=False,
        )[1]

    @compiled
    def forward(table: Array, transition: Array, initial: Array, row: Array) -> Array:
        rows, steps = table.shape
        terms, density = np.full(steps, -np.inf), np.empty((rows, steps))
        for r in range(rows):
            for t in range(steps):
                terms[t] = table[r, t] if table[r, t] > terms[t] else terms[t]
        for r in range(rows):
            for t in range(steps):
                density[r, t] = exp(table[r, t] - terms[t])

        # `mass * scale` is the predicted law. Applying the scale only when the mass runs low
        # keeps the division out of the chain of dependent operations.
        predicted, normaliser = np.empty((states, steps)), np.empty(steps)
        mass, joint, scale = scratch(states), scratch(states), 1.0
        for n in range(states):
            mass[n] = initial[n // older] / older
        for t in range(steps):
            total = 0.0
            for n in range(states):
                predicted[n, t] = mass[n] * scale
                joint[n] = mass[n] * density[np.uint64(row[n]), t]
                total += joint[n]
            if total > _RESCALE_BELOW:
                normaliser[t] = total * scale
                scale = 1.0 / total
            else:
                # The densest state may be impossible: measure from the densest possible one.
                terms[t], total, scale = -np.inf, 0.0, 1.0
                for n in range(states):
                    if predicted[n, t] > IMPOSSIBLE:
                        terms[t] = max(terms[t], table[row[n], t])
                for r in range(rows):
                    density[r, t] = exp(table[r, t] - terms[t]) if table[r, t] <= terms[t] else 0.0
                for n in range(states):
                    total += predicted[n, t] * density[row[n], t]
                for n in range(states):
                    joint[n] = predicted[n, t] * density[row[n], t] / total
                normaliser[t] = total
            for k in range(regimes):
                for g in range(older):
                    arriving = 0.0
                    for n in range(g * regimes, (g + 1) * regimes):
                        arriving += joint[n] * transition[n // older, k]
                    mass[k * older + g] = arriving
        for t in range(steps):
            terms[t] += log(normaliser[t])
            normaliser[t] = 1.0 / normaliser[t]
        return terms, predicted, density, normaliser

    @compiled
    def adjoint(
        terms_bar: Array, table: Array, transition: Array, initial: Array, row: Array,
        terms: Array, predicted: Array, density: Array, reciprocal: Array,
    ) -> Array:  # fmt: skip
        # With unit cotangents this is the smoother: table_bar holds the smoothed probabilities.
        table_bar, moves_bar = np.zeros(table.shape), scratch(moves)
        predicted_bar, earlier_bar, later = scratch(states), scratch(states), 0.0
        for step in range(table.shape[1] - 1, -1, -1):
            t = np.uint64(step)
            # Normalising subtracts <filtered_bar, filtered>, which equals terms_bar[t + 1].
            common, later = terms_bar[t] - later, terms_bar[t]
            for n in range(states):
                r = np.uint64(row[n])
                ratio = density[r, t] * reciprocal[t]
                filtered = predicted[n, t] * ratio
                total = common
                for k in range(regimes):
                    onward = predicted_bar[k * older + n // regimes]
                    total += transition[n // older, k] * onward
                    moves_bar[n // older * regimes + k] += filtered * onward
                table_bar[r, t] += filtered * total
                earlier_bar[n] = ratio * total
            for n in range(states):
                predicted_bar[n] = earlier_bar[n]
        transition_bar, initial_bar = np.empty((regimes, regimes)), np.zeros(regimes)
        for i in range(moves):
            transition_bar[i // regimes, i % regimes] = moves_bar[i]
        for n in range(states):
            initial_bar[n // older] += predicted_bar[n] / older
        return table_bar, transition_bar, initial_bar

    return Kernel(graph, forward, adjoint, 3, (1, 2, 2, 1), forward_filter, (regimes, older))
