"""The collapsing filter, for variances that depend on the whole regime path.

It keeps one hypothesis for each history of the last `depth` regimes, numbered as in `chain`.
A step extends each history by the next regime, merges those that now agree, averaging their
lagged variances by predicted probability, updates the variances and weighs by the density.

On day t, regime k takes state s (`source`) of the day before to state i. Sums are over those s:

    1. moved[s, k] = filtered[s] P[s's regime, k]
       predicted[i] = sum_s moved[s, k]
       lagged[j, i] = sum_s moved[s, k] known[j, s] / predicted[i]
    2. h[i] = step(k's coefficients, lagged residuals, lagged[:, i])
       l[i] = log f(e_t; h[i])
    3. term = log sum_i predicted[i] exp(l[i])
       ratio[i] = exp(l[i] - term),  filtered[i] = predicted[i] ratio[i]

`known` is the day before's h followed by its `lagged`, so known[j] is row VARIANCE + j of its
record. See `kernels` for the notation of gradients.
"""

from functools import cache
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy import uint64 as u  # an unsigned index needs no check for wrapping round

from bayes_msgarch.compiler.arrays import Array, Dense
from bayes_msgarch.compiler.formulas.elementary import exp, log
from bayes_msgarch.compiler.formulas.formula import Formula
from bayes_msgarch.compiler.jit import compiled, leaf, recycled_zeros
from bayes_msgarch.compiler.op import Kernel
from bayes_msgarch.compiler.primitives import on_day, recycled, scratch
from bayes_msgarch.filters.exact.kernel import IMPOSSIBLE, moves_graph, update_graph
from bayes_msgarch.filters.realised.days import day_reader
from bayes_msgarch.kernels.chain import onward_matrices
from bayes_msgarch.kernels.densities import log_pdf_graph, log_pdf_helpers
from bayes_msgarch.kernels.recursion import (
    FIRST,
    SHOCK,
    STATE,
    VarianceStep,
    columns_of,
)
from bayes_msgarch.kernels.residuals import lagged

PREDICTED, RATIO, LOG_DENSITY, VARIANCE, LAGGED = range(5)
"""Rows of the record: `predicted`, `ratio`, `l`, `h`, and the first of `lagged`."""


@cache
def collapsing_filter(step: VarianceStep, log_pdf: Formula, regimes: int, histories: int) -> Kernel:
    """Approximate log p(y_t | y before t), where the step acts on the realised variances.

    The arguments are the `realised.filter.Arguments`, in which `e` has one row, and each state's
    `regime`. The by-product is a (time, row, state) record, whose last rows are what `log_pdf`
    keeps. An impossible history has pre-sample variances.
    """
    states, lags = regimes * histories, step.state_lags

    def graph(
        e: Array, table: Array, opening: Array, constants: Array, transition: Array,
        initial: Array, season: Array, regime: Array,
    ) -> Array:  # fmt: skip
        def advance(is_first: Array, e_t: Array, own: Array, *rest: Array) -> Array:
            # `own` has the day's (state, column) coefficients, and `past` the (lag, state)
            # variances that the module's docstring calls `lagged`.
            *shocks, transition, predicted, past, start, constants = rest
            h = step.formula(*columns_of(own, step.columns), *shocks, *columns_of(past.T, lags))
            h = pt.switch(is_first, start[regime, FIRST], h)
            filtered, term = update_graph(
                predicted, log_pdf_graph(log_pdf, constants[regime], e_t, h)
            )
            moves = moves_graph(filtered, transition, regimes, histories)
            # Its axes are (lag, next regime, history without the oldest regime, oldest regime).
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

    sizes = step, log_pdf, regimes
    settings = *sizes, histories
    return Kernel(
        graph,
        _forward(*sizes),
        _adjoint(*sizes),
        differentiable=6,
        output_ndims=(1, 3),
        make=collapsing_filter,
        settings=settings,
    )


@leaf
def _read_chances(chance: Dense, transition: Dense, regime: Dense) -> None:
    """Fill in P(next regime | state), as (next regime, state)."""
    for k in range(len(transition)):
        for n in range(len(regime)):
            chance[k, n] = transition[regime[n], k]


@leaf
def _read_chances_adjoint(chance_bar: Dense, transition_bar: Dense, regime: Dense) -> None:
    """The adjoint of `_read_chances`. It also clears `chance_bar`."""
    for k in range(len(transition_bar)):
        for n in range(len(regime)):
            transition_bar[regime[n], k] += chance_bar[k, n]
            chance_bar[k, n] = 0.0


@cache
def _forward(step: VarianceStep, log_pdf: Formula, regimes: int) -> Any:
    lags, size, first_lag = step.state_lags, step.formula.size, step.columns + step.arch_lags
    log_pdf_size, width, kept = log_pdf.size, log_pdf.width, log_pdf.kept
    read_day, value = day_reader(step), step.formula.helpers.value
    read_constants, log_density = log_pdf_helpers(log_pdf)

    @compiled
    def forward(
        e: Dense, table: Dense, opening: Dense, constants: Dense, transition: Dense,
        initial: Dense, season: Dense, regime: Dense,
    ) -> tuple[Dense, ...]:  # fmt: skip
        histories = len(regime) // regimes
        steps, states, fallback = len(season), regimes * histories, opening[0, season[0], STATE]
        terms, record = recycled(steps), recycled((steps, LAGGED + lags + kept, states))
        totals, filtered, chance = recycled(steps), np.empty(states), np.empty((regimes, states))
        v, pdf_args = scratch(size), scratch(width)
        possible_log_density = filtered  # the same buffer, which is free after stage 1
        for n in range(states):
            record[0, PREDICTED, n] = initial[regime[n]] / histories
            for j in range(lags):
                record[0, LAGGED + j, n] = fallback
        for t in range(steps):
            e_t = e[0, t]
            if transition.ndim == 3 or t == 0:
                _read_chances(chance, on_day(transition, t), regime)
            # 1. Merge the histories that differ only in their oldest regime, o; g is the rest.
            if t > 0:
                last = u(t - 1)
                for k in range(regimes):
                    for g in range(histories):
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
            # 2. Each state's variance and log density.
            for k in range(regimes):
                read_day(v, e, table, opening, season, k, t)
                read_constants(pdf_args, constants, k)
                first_h = opening[k, u(season[0]), FIRST]
                for g in range(histories):
                    i = u(k * histories + g)
                    for j in range(lags):
                        v[first_lag + j] = record[t, LAGGED + j, i]
                    h = value(v) if t else first_h
                    record[t, VARIANCE, i], record[t, LOG_DENSITY, i] = (
                        h,
                        log_density(pdf_args, e_t, h),
                    )
                    for j in range(kept):
                        record[t, LAGGED + lags + j, i] = pdf_args[log_pdf_size + j]
            # 3. Bayes' rule. The logarithms wait for a loop over all days, which vectorises.
            top, total = -np.inf, 0.0
            for n in range(states):
                log_f = (
                    record[t, LOG_DENSITY, n] if record[t, PREDICTED, n] > IMPOSSIBLE else -np.inf
                )
                top = log_f if log_f > top else top
                possible_log_density[n] = log_f
            for n in range(states):
                record[t, RATIO, n] = exp(possible_log_density[n] - top)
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
def _adjoint(step: VarianceStep, log_pdf: Formula, regimes: int) -> Any:
    columns, arch_lags, lags = step.columns, step.arch_lags, step.state_lags
    size, first_lag = step.formula.size, columns + arch_lags
    log_pdf_size, width, kept = log_pdf.size, log_pdf.width, log_pdf.kept
    n_constants = log_pdf_size - 2
    e_at, h_at = n_constants, n_constants + 1  # their places among its arguments
    read_day, slopes = day_reader(step), step.formula.helpers.slopes
    read_constants, log_pdf_slopes = log_pdf_helpers(log_pdf)[0], log_pdf.helpers.slopes

    @compiled
    def adjoint(
        terms_bar: Dense, e: Dense, table: Dense, opening: Dense, constants: Dense,
        transition: Dense, initial: Dense, season: Dense, regime: Dense, terms: Dense,
        record: Dense,
    ) -> tuple[Dense, ...]:  # fmt: skip
        """Reverse the module's three stages, last day first.

        3. common = terms_bar[t] - sum_i filtered_bar[i] filtered[i]
           predicted_bar[i] = ratio[i] (filtered_bar[i] + common)
           l_bar[i] = predicted[i] predicted_bar[i]
        2. known_bar[0, i] += l_bar[i] d l / d h, and likewise e_bar and the constants' gradient.
           Each argument a of the step gains known_bar[0, i] d step / d a. A lagged variance is
           also handed on to the next day, so
           lagged_bar[j, i] = known_bar[0, i] d step / d lagged[j] + known_bar[1 + j, i]
           merged_bar[j, i] = lagged_bar[j, i] / predicted[i]
        1. move_bar = predicted_bar[i] + sum_j merged_bar[j, i] (known[j, s] - lagged[j, i])
           filtered_bar[s] = sum_k move_bar P[s's regime, k]
           P_bar[s's regime, k] += move_bar filtered[s]
           known_bar[j, s] = filtered[s] sum_k merged_bar[j, i] P[s's regime, k]

        The last row of known_bar stays 0, as that lag is forgotten.
        The first day has no step and no stage 1: what is left goes to `initial` and `opening`.
        """
        histories, first_season = len(regime) // regimes, season[0]
        states, chance = regimes * histories, np.empty((regimes, len(regime)))
        transition_bar = np.zeros(transition.shape)
        e_bar, table_bar = recycled_zeros(e.shape), np.zeros(table.shape)
        opening_bar, initial_bar = np.zeros(opening.shape), np.zeros(regimes)
        # The law's and the chain's gradients are gathered by state, and summed at the end.
        by_constants, chance_bar = np.zeros((n_constants, states)), np.zeros((regimes, states))
        predicted_bar, filtered_bar = np.empty(states), np.zeros(states)
        known_bar, merged_bar = np.zeros((1 + lags, states)), np.empty((lags, states))
        v, pdf_args, d_step, d_pdf = (
            scratch(size),
            scratch(width),
            scratch(size),
            scratch(log_pdf_size),
        )
        for day in range(len(season) - 1, -1, -1):
            t = u(day)
            common, pdf_args[e_at] = terms_bar[t], e[0, t]
            if transition.ndim == 3 or day == len(season) - 1:
                _read_chances(chance, on_day(transition, day), regime)
            # 3 and 2. Bayes' rule, the density and the step.
            for n in range(states):
                common -= filtered_bar[n] * record[t, PREDICTED, n] * record[t, RATIO, n]
            for k in range(regimes):
                read_constants(pdf_args, constants, k)
                by_e, v_bar = 0.0, scratch(first_lag)
                for g in range(histories):
                    i = u(k * histories + g)
                    predicted_bar[i] = record[t, RATIO, i] * (filtered_bar[i] + common)
                    l_bar = record[t, PREDICTED, i] * predicted_bar[i]
                    pdf_args[h_at] = record[t, VARIANCE, i]
                    for j in range(kept):
                        pdf_args[log_pdf_size + j] = record[t, LAGGED + lags + j, i]
                    log_pdf_slopes(pdf_args, d_pdf)
                    known_bar[0, i] += l_bar * d_pdf[h_at]
                    by_e += l_bar * d_pdf[e_at]
                    for c in range(1, n_constants):
                        by_constants[c, i] += l_bar * d_pdf[c]
                e_bar[0, t] += by_e
                if day == 0:
                    continue
                read_day(v, e, table, opening, season, k, day)
                for g in range(histories):
                    i = u(k * histories + g)
                    for j in range(lags):
                        v[first_lag + j] = record[t, LAGGED + j, i]
                    slopes(v, d_step)
                    for c in range(1, first_lag):
                        v_bar[c] += known_bar[0, i] * d_step[c]
                    for j in range(lags):
                        by_lag = known_bar[1 + j, i] + known_bar[0, i] * d_step[first_lag + j]
                        possible = record[t, PREDICTED, i] > IMPOSSIBLE
                        merged_bar[j, i] = by_lag / record[t, PREDICTED, i] if possible else 0.0
                for c in range(1, columns):
                    table_bar[k, u(season[t]), c] += v_bar[c]
                for j in range(arch_lags):
                    if day > j:
                        e_bar[0, u(day - 1 - j)] += v_bar[columns + j]
                    else:
                        opening_bar[0, first_season, SHOCK] += v_bar[columns + j]
            # 1. The merging, which gives the gradients of the day before.
            if day > 0:
                last = u(day - 1)
                for g in range(histories):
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
                            known_bar[j, source] = by_lag * filtered
            if transition.ndim == 3 or day == 0:
                _read_chances_adjoint(chance_bar, on_day(transition_bar, day), regime)
        constants_bar = np.zeros(constants.shape)
        for n in range(len(regime)):
            initial_bar[regime[n]] += predicted_bar[n] / histories
            opening_bar[regime[n], first_season, FIRST] += known_bar[0, n]
            for j in range(1, lags):
                opening_bar[0, first_season, STATE] += known_bar[j, n]
            for c in range(n_constants):
                constants_bar[regime[n], c] += by_constants[c, n]
        return e_bar, table_bar, opening_bar, constants_bar, transition_bar, initial_bar

    return adjoint
