"""The collapsing filter, for variances that depend on the whole regime path.

It keeps one hypothesis for each history of the last `depth` regimes, numbered as in `chain`.
A step extends each history by the next regime, merges those that now agree, averaging their
lagged variances by predicted probability, updates the variances and scores the observation.
"""

from functools import cache
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy import uint64 as u  # an unsigned index needs no check for wrapping round

from bayes_msgarch.arrays import Array
from bayes_msgarch.hooks.numba import recycled
from bayes_msgarch.kernels.density import (
    NORMAL,
    constants,
    log_density,
    log_density_graph,
    log_density_slopes,
)
from bayes_msgarch.kernels.elementary import exp, log
from bayes_msgarch.kernels.filter import IMPOSSIBLE, moves_graph, update_graph
from bayes_msgarch.kernels.jit import compiled, helper, recycled_zeros
from bayes_msgarch.kernels.op import Kernel

PREDICTED, RATIO, TABLE, _CORE, VARIANCE, LAGGED = range(6)


@cache
def collapsing_filter(regimes: int, older: int, lags: int, tail: int, skewed: bool) -> Kernel:
    """Approximate log p(y_t | y before t) for h_t = b[k, t] + sum_j beta[k, s_t, j] h_(t-1-j).

    k is the regime at t, and `regime` lists each state's. The by-product is a (time, row, state)
    record: predicted probabilities, densities over the normaliser, log densities, their costly
    term, and the variances, the current one first. An impossible history has lagged variances
    before[0].
    """
    states = regimes * older

    def graph(
        e: Array, b: Array, beta: Array, law: Array, transition: Array, initial: Array,
        season: Array, before: Array, regime: Array,
    ) -> Array:  # fmt: skip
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

    sizes = regimes, lags, tail, skewed
    settings = regimes, older, lags, tail, skewed
    return Kernel(graph, _forward(*sizes), _adjoint(*sizes), 6, (1, 3), collapsing_filter, settings)


@helper
def _chances(transition: Array, regime: Array) -> Array:
    """P(next regime | state), as (next regime, state)."""
    chance = np.empty((len(transition), len(regime)))
    for k in range(len(transition)):
        for n in range(len(regime)):
            chance[k, n] = transition[regime[n], k]
    return chance


@cache
def _forward(regimes: int, lags: int, tail: int, skewed: bool) -> Any:
    @compiled
    def forward(
        e: Array, b: Array, beta: Array, law: Array, transition: Array, initial: Array,
        season: Array, before: Array, regime: Array,
    ) -> Array:  # fmt: skip
        older = len(regime) // regimes
        steps, states, fallback = len(e), regimes * older, before[0]
        terms, record = recycled(steps), recycled((steps, LAGGED + lags, states))
        totals, filtered, chance = recycled(steps), np.empty(states), _chances(transition, regime)
        for n in range(states):
            record[0, PREDICTED, n] = initial[regime[n]] / older
            for j in range(lags):
                record[0, LAGGED + j, n] = fallback
        for t in range(steps):
            last, e_t = u(t - 1), e[t]
            for k in range(regimes):
                for g in range(older if t else 0):
                    arriving = 0.0
                    for o in range(regimes):
                        arriving += filtered[u(g * regimes + o)] * chance[k, u(g * regimes + o)]
                    record[t, PREDICTED, u(k * older + g)] = arriving
                    for j in range(lags):
                        merged = 0.0
                        for o in range(regimes):
                            source = u(g * regimes + o)
                            merged += (
                                filtered[source]
                                * chance[k, source]
                                * record[last, VARIANCE + j, source]
                            )
                        possible = arriving > IMPOSSIBLE
                        record[t, LAGGED + j, u(k * older + g)] = (
                            merged / arriving if possible else fallback
                        )
            for k in range(regimes):
                own, b_t, s = constants(law, k), b[k, t], u(season[t])
                for g in range(older):
                    i, h = u(k * older + g), b_t
                    for j in range(lags):
                        h += beta[k, s, j] * record[t, LAGGED + j, i]
                    score, core = log_density(tail, skewed, e_t, h, own)
                    record[t, VARIANCE, i], record[t, TABLE, i] = h, score
                    record[t, _CORE, i] = core
            top, total = -np.inf, 0.0
            for n in range(states):
                score = record[t, TABLE, n] if record[t, PREDICTED, n] > IMPOSSIBLE else -np.inf
                top = score if score > top else top
                filtered[n] = score
            for n in range(states):
                record[t, RATIO, n] = exp(filtered[n] - top)
                total += record[t, PREDICTED, n] * record[t, RATIO, n]
            reciprocal = 1.0 / total
            for n in range(states):
                record[t, RATIO, n] *= reciprocal
                filtered[n] = record[t, PREDICTED, n] * record[t, RATIO, n]
            terms[t], totals[t] = top, total
        for t in range(steps):
            terms[t] += log(totals[t])
        return terms, record

    return forward


@cache
def _adjoint(regimes: int, lags: int, tail: int, skewed: bool) -> Any:
    @compiled
    def adjoint(
        terms_bar: Array, e: Array, b: Array, beta: Array, law: Array, transition: Array,
        initial: Array, season: Array, before: Array, regime: Array, terms: Array, record: Array,
    ) -> Array:  # fmt: skip
        older = len(regime) // regimes
        states, chance = regimes * older, _chances(transition, regime)
        e_bar, b_bar, beta_bar = recycled_zeros(len(e)), recycled(b.shape), np.zeros(beta.shape)
        # The law's and the chain's gradients are gathered by state, and summed at the end.
        constants_bar, chance_bar = np.zeros((5, states)), np.zeros((regimes, states))
        predicted_bar, filtered_bar = np.empty(states), np.zeros(states)
        h_bar, merged_bar = np.zeros((1 + lags, states)), np.empty((lags, states))
        for step in range(len(e) - 1, -1, -1):
            t, last = u(step), u(step - 1)
            s, common, e_t = u(season[t]), terms_bar[t], e[t]
            for n in range(states):
                common -= filtered_bar[n] * record[t, PREDICTED, n] * record[t, RATIO, n]
            for k in range(regimes):
                own, by_e, by_b = constants(law, k), 0.0, 0.0
                for g in range(older):
                    i = u(k * older + g)
                    predicted_bar[i] = record[t, RATIO, i] * (filtered_bar[i] + common)
                    weight = record[t, PREDICTED, i] * predicted_bar[i]
                    slopes = log_density_slopes(
                        tail, skewed, e_t, record[t, VARIANCE, i], own, record[t, _CORE, i]
                    )
                    h_bar[0, i] += weight * slopes[1]
                    by_e += weight * slopes[0]
                    by_b += h_bar[0, i]
                    constants_bar[0, i] += weight
                    constants_bar[3, i] += weight * slopes[4]
                    if skewed:
                        constants_bar[1, i] += weight * slopes[2]
                        constants_bar[2, i] += weight * slopes[3]
                    if tail != NORMAL:
                        constants_bar[4, i] += weight * slopes[5]
                e_bar[t] += by_e
                b_bar[k, t] = by_b
                for j in range(lags):
                    by_beta, beta_j = 0.0, beta[k, s, j]
                    for g in range(older):
                        i = u(k * older + g)
                        by_beta += h_bar[0, i] * record[t, LAGGED + j, i]
                        by_lag = h_bar[1 + j, i] + beta_j * h_bar[0, i]
                        possible = record[t, PREDICTED, i] > IMPOSSIBLE
                        merged_bar[j, i] = by_lag / record[t, PREDICTED, i] if possible else 0.0
                    beta_bar[k, s, j] += by_beta
            for g in range(older if step else 0):
                for o in range(regimes):
                    source = u(g * regimes + o)
                    filtered, by_filtered = (
                        record[last, PREDICTED, source] * record[last, RATIO, source],
                        0.0,
                    )
                    for k in range(regimes):
                        i = u(k * older + g)
                        move_bar = predicted_bar[i]
                        for j in range(lags):
                            move_bar += merged_bar[j, i] * (
                                record[last, VARIANCE + j, source] - record[t, LAGGED + j, i]
                            )
                        by_filtered += move_bar * chance[k, source]
                        chance_bar[k, source] += move_bar * filtered
                    filtered_bar[source] = by_filtered
                    for j in range(lags):
                        by_lag = 0.0
                        for k in range(regimes):
                            by_lag += merged_bar[j, u(k * older + g)] * chance[k, source]
                        h_bar[j, source] = by_lag * filtered
        law_bar, transition_bar = np.zeros(law.shape), np.zeros(transition.shape)
        initial_bar = np.zeros(regimes)
        for n in range(len(regime)):
            initial_bar[regime[n]] += predicted_bar[n] / older
            for k in range(regimes):
                transition_bar[regime[n], k] += chance_bar[k, n]
            for c in range(5):
                law_bar[regime[n], c] += constants_bar[c, n]
        return e_bar, b_bar, beta_bar, law_bar, transition_bar, initial_bar

    return adjoint
