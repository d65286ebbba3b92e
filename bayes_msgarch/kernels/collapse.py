"""The collapsing filter, for variances that depend on the whole regime path.

It keeps one hypothesis for each history of the last `depth` regimes, numbered as in `chain`.
A step extends each history by the next regime, merges those that now agree, averaging their
lagged variances by predicted probability, updates the variances and scores the observation.
"""

from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayes_msgarch.arrays import Array
from bayes_msgarch.kernels.density import (
    constants,
    log_density,
    log_density_graph,
    log_density_slopes,
)
from bayes_msgarch.kernels.elementary import exp
from bayes_msgarch.kernels.filter import IMPOSSIBLE, moves_graph, update_graph
from bayes_msgarch.kernels.jit import compiled, scratch
from bayes_msgarch.kernels.op import Kernel


@cache
def collapsing_filter(regimes: int, older: int, lags: int, tail: int, skewed: bool) -> Kernel:
    """Approximate log p(y_t | y before t) for h_t = b[k, t] + sum_j beta[k, s_t, j] h_(t-1-j).

    k is the regime at t. The by-products are (time, state) tables: predicted probabilities,
    densities over the normaliser, log densities and their costly term; and (time, 1 + lags,
    state) variances, the current one first. An impossible history has lagged variances before[0].
    """
    states = regimes * older

    def graph(
        e: Array, b: Array, beta: Array, law: Array, transition: Array, initial: Array,
        season: Array, before: Array,
    ) -> Array:  # fmt: skip
        regime = np.arange(states) // older

        def step(
            e_t: Array, b_t: Array, beta_t: Array, predicted: Array, past: Array,
            law: Array, transition: Array, before: Array,
        ) -> Array:  # fmt: skip
            h = b_t[regime] + (beta_t[regime].T * past).sum(axis=0)
            filtered, term = update_graph(predicted, log_density_graph(tail, e_t, h, law[regime]))
            moves = moves_graph(filtered, transition, regimes, older)
            known = pt.concatenate([h[None], past[:-1]]).reshape((lags, 1, older, regimes))
            predicted = moves.sum(axis=2).reshape((states,))
            merged = (moves * known).sum(axis=3).reshape((lags, states))
            possible = predicted > IMPOSSIBLE
            merged = pt.switch(possible, merged / pt.switch(possible, predicted, 1.0), before[0])
            return predicted, pt.specify_shape(merged, (lags, states)), term

        return pytensor.scan(
            step,
            sequences=[e, b.T, beta.transpose(1, 0, 2)[season]],
            outputs_info=[
                (initial[regime] / older).reshape((states,)),
                pt.alloc(before[0], lags, states),
                None,
            ],
            non_sequences=[law, transition, before],
            return_updates=False,
        )[2]

    @compiled
    def forward(
        e: Array, b: Array, beta: Array, law: Array, transition: Array, initial: Array,
        season: Array, before: Array,
    ) -> Array:  # fmt: skip
        steps = len(e)
        terms, h = np.empty(steps), np.empty((steps, 1 + lags, states))
        predicted, ratio = np.empty((steps, states)), np.empty((steps, states))
        table, core = np.empty((steps, states)), np.empty((steps, states))
        filtered, merged = scratch(states), scratch(lags)
        for n in range(states):
            predicted[0, n] = initial[n // older] / older
            for j in range(lags):
                h[0, 1 + j, n] = before[0]
        for t in range(steps):
            for k in range(regimes):
                for g in range(older):
                    n = k * older + g
                    if t:
                        arriving = 0.0
                        merged[:] = 0.0
                        for o in range(regimes):
                            source = g * regimes + o
                            move = filtered[source] * transition[source // older, k]
                            arriving += move
                            for j in range(lags):
                                merged[j] += move * h[np.uint64(t - 1), j, source]
                        predicted[t, n] = arriving
                        for j in range(lags):
                            possible = arriving > IMPOSSIBLE
                            h[t, 1 + j, n] = merged[j] / arriving if possible else before[0]
                    value = b[k, t]
                    for j in range(lags):
                        value += beta[k, np.uint64(season[t]), j] * h[t, 1 + j, n]
                    h[t, 0, n] = value
            e_t = e[t]
            for k in range(regimes):
                own = constants(law, k)
                for g in range(older):
                    n = k * older + g
                    table[t, n], core[t, n] = log_density(tail, skewed, e_t, h[t, 0, n], own)
            top = -np.inf
            for n in range(states):
                if predicted[t, n] > IMPOSSIBLE and table[t, n] > top:
                    top = table[t, n]
            total = 0.0
            for n in range(states):
                ratio[t, n] = exp(table[t, n] - top) if predicted[t, n] > IMPOSSIBLE else 0.0
                total += predicted[t, n] * ratio[t, n]
            reciprocal = 1.0 / total
            for n in range(states):
                ratio[t, n] *= reciprocal
                filtered[n] = predicted[t, n] * ratio[t, n]
            terms[t] = np.log(total) + top
        return terms, predicted, ratio, table, core, h

    @compiled
    def adjoint(
        terms_bar: Array, e: Array, b: Array, beta: Array, law: Array, transition: Array,
        initial: Array, season: Array, before: Array,
        terms: Array, predicted: Array, ratio: Array, table: Array, core: Array, h: Array,
    ) -> Array:  # fmt: skip
        e_bar, b_bar, beta_bar = np.zeros(len(e)), np.empty(b.shape), np.zeros(beta.shape)
        law_bar, transition_bar = np.zeros(law.shape), np.zeros(transition.shape)
        initial_bar, predicted_bar = np.zeros(regimes), scratch(states)
        filtered_bar, h_bar = scratch(states), np.zeros((1 + lags, states))
        merged_bar = np.empty((lags, states))
        for step in range(len(e) - 1, -1, -1):
            t = np.uint64(step)
            s, common = np.uint64(season[t]), terms_bar[t]
            for n in range(states):
                common -= filtered_bar[n] * predicted[t, n] * ratio[t, n]
            for k in range(regimes):
                own = constants(law, k)
                by_e = by_b = offset = shift = left = right = shape = 0.0
                for g in range(older):
                    n = k * older + g
                    predicted_bar[n] = ratio[t, n] * (filtered_bar[n] + common)
                    weight = predicted[t, n] * predicted_bar[n]
                    slopes = log_density_slopes(tail, skewed, e[t], h[t, 0, n], own, core[t, n])
                    h_bar[0, n] += weight * slopes[1]
                    by_e += weight * slopes[0]
                    by_b += h_bar[0, n]
                    offset += weight
                    shift += weight * slopes[2]
                    left += weight * slopes[3]
                    right += weight * slopes[4]
                    shape += weight * slopes[5]
                e_bar[t] += by_e
                b_bar[k, t] = by_b
                for index, total in enumerate((offset, shift, left, right, shape)):
                    law_bar[k, index] += total
                for j in range(lags):
                    by_beta, beta_j = 0.0, beta[k, s, j]
                    for g in range(older):
                        n = k * older + g
                        by_beta += h_bar[0, n] * h[t, 1 + j, n]
                        by_lag = h_bar[1 + j, n] + beta_j * h_bar[0, n]
                        possible = predicted[t, n] > IMPOSSIBLE
                        merged_bar[j, n] = by_lag / predicted[t, n] if possible else 0.0
                    beta_bar[k, s, j] += by_beta
            if step == 0:
                break
            last = np.uint64(step - 1)
            for source in range(states):
                filtered = predicted[last, source] * ratio[last, source]
                filtered_bar[source] = 0.0
                for j in range(1 + lags):
                    h_bar[j, source] = 0.0
                for k in range(regimes):
                    n, chance = k * older + source // regimes, transition[source // older, k]
                    move_bar = predicted_bar[n]
                    for j in range(lags):
                        move_bar += merged_bar[j, n] * (h[last, j, source] - h[t, 1 + j, n])
                        h_bar[j, source] += merged_bar[j, n] * filtered * chance
                    filtered_bar[source] += move_bar * chance
                    transition_bar[source // older, k] += move_bar * filtered
        for n in range(states):
            initial_bar[n // older] += predicted_bar[n] / older
        return e_bar, b_bar, beta_bar, law_bar, transition_bar, initial_bar

    settings = (regimes, older, lags, tail, skewed)
    return Kernel(graph, forward, adjoint, 6, (1, 2, 2, 2, 2, 3), collapsing_filter, settings)
