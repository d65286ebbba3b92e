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

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.elementary import exp, log
from bayes_msgarch.compiler.formula import Formula
from bayes_msgarch.compiler.jit import compiled, leaf, recycled_zeros
from bayes_msgarch.compiler.op import Kernel
from bayes_msgarch.compiler.primitives import on_day, recycled, scratch
from bayes_msgarch.filters.exact.kernel import IMPOSSIBLE, moves_graph, update_graph
from bayes_msgarch.filters.realised.days import day_reader
from bayes_msgarch.kernels.chain import onward_matrices
from bayes_msgarch.kernels.densities import score_graph, score_helpers
from bayes_msgarch.kernels.recursion import (
    FIRST,
    SHOCK,
    STATE,
    Step,
    columns_of,
)
from bayes_msgarch.kernels.residuals import lagged

PREDICTED, RATIO, TABLE, VARIANCE, LAGGED = range(5)


@cache
def collapsing_filter(step: Step, score: Formula, regimes: int, histories: int) -> Kernel:
    """Approximate log p(y_t | y before t), where the step acts on the realised variances.

    `e` has one row, and `regime` lists each state's. The by-product is a (time, row, state) record:
    predicted probabilities, densities over the normaliser, log densities, the variances, the
    current one first, and what the score keeps. An impossible history has pre-sample variances.
    """
    states, lags = regimes * histories, step.taps

    def graph(
        e: Array, table: Array, opening: Array, constants: Array, transition: Array,
        initial: Array, season: Array, regime: Array,
    ) -> Array:  # fmt: skip
        def advance(is_first: Array, e_t: Array, own: Array, *rest: Array) -> Array:
            *shocks, transition, predicted, past, start, constants = rest
            h = step.formula(*columns_of(own, step.columns), *shocks, *columns_of(past.T, lags))
            h = pt.switch(is_first, start[regime, FIRST], h)
            filtered, term = update_graph(predicted, score_graph(score, constants[regime], e_t, h))
            moves = moves_graph(filtered, transition, regimes, histories)
            known = pt.concatenate([h[None], past[:-1]]).reshape((lags, 1, histories, regimes))
            predicted = moves.sum(axis=2).reshape((states,))
            merged = (moves * known).sum(axis=3).reshape((lags, states))
            possible = predicted > IMPOSSIBLE
            merged /= pt.switch(possible, predicted, 1.0)
            merged = pt.switch(possible, merged, start[0, STATE])
            return predicted, pt.specify_shape(merged, (lags, states)), term

        start, is_first = opening[:, season[0]], pt.eq(pt.arange(season.shape[0]), 0)
        shocks = [lagged(e[0], j + 1, start[0, SHOCK]) for j in range(step.arch_lags)]
        onward = onward_matrices(transition, regimes, season.shape[0])
        return pytensor.scan(
            advance,
            sequences=[is_first, e[0], table[regime].transpose(1, 0, 2)[season], *shocks, onward],
            outputs_info=[
                (initial[regime] / histories).reshape((states,)),
                pt.alloc(start[0, STATE], lags, states),
                None,
            ],
            non_sequences=[start, constants],
            return_updates=False,
        )[2]

    sizes = step, score, regimes
    settings = *sizes, histories
    return Kernel(graph, _forward(*sizes), _adjoint(*sizes), 6, (1, 3), collapsing_filter, settings)


@leaf
def _read_chances(chance: Array, transition: Array, regime: Array) -> None:
    """Fill in P(next regime | state), as (next regime, state)."""
    for k in range(len(transition)):
        for n in range(len(regime)):
            chance[k, n] = transition[regime[n], k]


@leaf
def _hand_over(chance_bar: Array, transition_bar: Array, regime: Array) -> None:
    for k in range(len(transition_bar)):
        for n in range(len(regime)):
            transition_bar[regime[n], k] += chance_bar[k, n]
            chance_bar[k, n] = 0.0


@cache
def _forward(step: Step, score: Formula, regimes: int) -> Any:
    lags, size, taps = step.taps, step.formula.size, step.columns + step.arch_lags
    score_size, width, kept = score.size, score.width, score.kept
    read_day, value = day_reader(step), step.formula.helpers[0]
    read_constants, log_density = score_helpers(score)

    @compiled
    def forward(
        e: Array, table: Array, opening: Array, constants: Array, transition: Array,
        initial: Array, season: Array, regime: Array,
    ) -> Array:  # fmt: skip
        histories = len(regime) // regimes
        steps, states, fallback = len(season), regimes * histories, opening[0, season[0], STATE]
        terms, record = recycled(steps), recycled((steps, LAGGED + lags + kept, states))
        totals, filtered, chance = recycled(steps), np.empty(states), np.empty((regimes, states))
        v, w = scratch(size), scratch(width)
        for n in range(states):
            record[0, PREDICTED, n] = initial[regime[n]] / histories
            for j in range(lags):
                record[0, LAGGED + j, n] = fallback
        for t in range(steps):
            last, e_t = u(t - 1), e[0, t]
            if transition.ndim == 3 or not t:
                _read_chances(chance, on_day(transition, t), regime)
            for k in range(regimes):
                for g in range(histories if t else 0):
                    arriving = 0.0
                    for o in range(regimes):
                        arriving += filtered[u(g * regimes + o)] * chance[k, u(g * regimes + o)]
                    record[t, PREDICTED, u(k * histories + g)] = arriving
                    for j in range(lags):
                        merged = 0.0
                        for o in range(regimes):
                            source = u(g * regimes + o)
                            moved = filtered[source] * chance[k, source]
                            merged += moved * record[last, VARIANCE + j, source]
                        merged = merged / arriving if arriving > IMPOSSIBLE else fallback
                        record[t, LAGGED + j, u(k * histories + g)] = merged
            for k in range(regimes):
                read_day(v, e, table, opening, season, k, t)
                read_constants(w, constants, k)
                first = opening[k, u(season[0]), FIRST]
                for g in range(histories):
                    i = u(k * histories + g)
                    for j in range(lags):
                        v[taps + j] = record[t, LAGGED + j, i]
                    h = value(v) if t else first
                    record[t, VARIANCE, i], record[t, TABLE, i] = h, log_density(w, e_t, h)
                    for j in range(kept):
                        record[t, LAGGED + lags + j, i] = w[score_size + j]
            top, total = -np.inf, 0.0
            for n in range(states):
                height = record[t, TABLE, n] if record[t, PREDICTED, n] > IMPOSSIBLE else -np.inf
                top = height if height > top else top
                filtered[n] = height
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
def _adjoint(step: Step, score: Formula, regimes: int) -> Any:
    columns, arch_lags, lags = step.columns, step.arch_lags, step.taps
    size, taps = step.formula.size, columns + arch_lags
    count, score_size, width, kept = score.size - 2, score.size, score.width, score.kept
    read_day, slopes = day_reader(step), step.formula.helpers[1]
    read_constants, score_slopes = score_helpers(score)[0], score.helpers[1]

    @compiled
    def adjoint(
        terms_bar: Array, e: Array, table: Array, opening: Array, constants: Array,
        transition: Array, initial: Array, season: Array, regime: Array, terms: Array,
        record: Array,
    ) -> Array:  # fmt: skip
        histories, first = len(regime) // regimes, season[0]
        states, chance = regimes * histories, np.empty((regimes, len(regime)))
        transition_bar = np.zeros(transition.shape)
        e_bar, table_bar = recycled_zeros(e.shape), np.zeros(table.shape)
        opening_bar, initial_bar = np.zeros(opening.shape), np.zeros(regimes)
        # The law's and the chain's gradients are gathered by state, and summed at the end.
        by_constants, chance_bar = np.zeros((count, states)), np.zeros((regimes, states))
        predicted_bar, filtered_bar = np.empty(states), np.zeros(states)
        h_bar, merged_bar = np.zeros((1 + lags, states)), np.empty((lags, states))
        v, w, by_v, by_w = scratch(size), scratch(width), scratch(size), scratch(score_size)
        for day in range(len(season) - 1, -1, -1):
            t, last = u(day), u(day - 1)
            common, w[count] = terms_bar[t], e[0, t]
            if transition.ndim == 3 or day == len(season) - 1:
                _read_chances(chance, on_day(transition, day), regime)
            for n in range(states):
                common -= filtered_bar[n] * record[t, PREDICTED, n] * record[t, RATIO, n]
            for k in range(regimes):
                read_constants(w, constants, k)
                by_e, sums = 0.0, scratch(taps)
                for g in range(histories):
                    i = u(k * histories + g)
                    predicted_bar[i] = record[t, RATIO, i] * (filtered_bar[i] + common)
                    weight = record[t, PREDICTED, i] * predicted_bar[i]
                    w[count + 1] = record[t, VARIANCE, i]
                    for j in range(kept):
                        w[score_size + j] = record[t, LAGGED + lags + j, i]
                    score_slopes(w, by_w)
                    h_bar[0, i] += weight * by_w[count + 1]
                    by_e += weight * by_w[count]
                    for c in range(1, count):
                        by_constants[c, i] += weight * by_w[c]
                e_bar[0, t] += by_e
                read_day(v, e, table, opening, season, k, day)
                for g in range(histories if day else 0):
                    i = u(k * histories + g)
                    for j in range(lags):
                        v[taps + j] = record[t, LAGGED + j, i]
                    slopes(v, by_v)
                    for c in range(1, taps):
                        sums[c] += h_bar[0, i] * by_v[c]
                    for j in range(lags):
                        by_lag = h_bar[1 + j, i] + h_bar[0, i] * by_v[taps + j]
                        possible = record[t, PREDICTED, i] > IMPOSSIBLE
                        merged_bar[j, i] = by_lag / record[t, PREDICTED, i] if possible else 0.0
                for c in range(1, columns):
                    table_bar[k, u(season[t]), c] += sums[c]
                for j in range(arch_lags):
                    if day > j:
                        e_bar[0, u(day - 1 - j)] += sums[columns + j]
                    else:
                        opening_bar[0, first, SHOCK] += sums[columns + j]
            for g in range(histories if day else 0):
                for o in range(regimes):
                    source, by_filtered = u(g * regimes + o), 0.0
                    filtered = record[last, PREDICTED, source] * record[last, RATIO, source]
                    for k in range(regimes):
                        i = u(k * histories + g)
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
                            by_lag += merged_bar[j, u(k * histories + g)] * chance[k, source]
                        h_bar[j, source] = by_lag * filtered
            if transition.ndim == 3 or not day:
                _hand_over(chance_bar, on_day(transition_bar, day), regime)
        constants_bar = np.zeros(constants.shape)
        for n in range(len(regime)):
            initial_bar[regime[n]] += predicted_bar[n] / histories
            opening_bar[regime[n], first, FIRST] += h_bar[0, n]
            for j in range(1, lags):
                opening_bar[0, first, STATE] += h_bar[j, n]
            for c in range(count):
                constants_bar[regime[n], c] += by_constants[c, n]
        return e_bar, table_bar, opening_bar, constants_bar, transition_bar, initial_bar

    return adjoint
