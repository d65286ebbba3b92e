"""What follows from the grid filter's record: each regime's variance, and whole paths."""

from functools import cache
from typing import Any

import numpy as np
from numpy import uint64 as u

from bayes_msgarch.compiler.arrays import Dense
from bayes_msgarch.compiler.formulas.elementary import exp, log
from bayes_msgarch.compiler.formulas.formula import Formula
from bayes_msgarch.compiler.jit import compiled, leaf
from bayes_msgarch.compiler.primitives import on_day, scratch, wide_vectors
from bayes_msgarch.filters.grid.nodes import (
    LOG_VARIANCE,
    LOW,
    RATIO,
    SPACING,
    WEIGHT,
    cubic,
    locate,
)
from bayes_msgarch.filters.realised.days import day_reader, residual_row
from bayes_msgarch.kernels.chain import pick
from bayes_msgarch.kernels.densities import log_pdf_helpers
from bayes_msgarch.kernels.recursion import FIRST, VarianceStep

SEGMENTS = 4
"""A regime's nodes are condensed in this many segments, to two points each."""


@leaf
def _children(
    record: Dense, transition: Dense, initial: Dense, t: int, k: int, mass: Dense, h: Dense
) -> None:
    """Fill in the predicted mass and the variance of regime k's children on day t."""
    count = len(mass)
    for n in range(count):
        mass[n], h[n] = (
            0.0 if t else initial[k] / count,
            exp(record[t, LOG_VARIANCE, u(k * count + n)]),
        )
    for j in range(len(initial)):
        chance = on_day(transition, t)[j, k]
        for n in range(count):
            mass[n] += chance * record[t, WEIGHT, u(j * count + n)]


@compiled
def by_regime(record: Dense, transition: Dense, initial: Dense) -> Dense:
    """Return (regime, time) predicted and filtered probabilities, and predicted variances."""
    wide_vectors()
    regimes, count = len(initial), record.shape[2] // len(initial)
    found, mass, h = np.empty((3, regimes, len(record))), np.empty(count), np.empty(count)
    for t in range(len(record)):
        for k in range(regimes):
            _children(record, transition, initial, t, k, mass, h)
            predicted = filtered = variance = 0.0
            for n in range(count):
                predicted, variance = predicted + mass[n], variance + mass[n] * h[n]
                filtered += mass[n] * record[t, RATIO, u(k * count + n)]
            known = predicted > 0.0 and variance > 0.0
            found[0, k, t], found[1, k, t] = max(predicted, 0.0), max(filtered, 0.0)
            found[2, k, t] = variance / predicted if known else h[count // 2]
    return found


@compiled
def condensed(record: Dense, values: Dense, transition: Dense, initial: Dense) -> Dense:
    """Return (point, time) positive masses, variances, and the variances of the day before.

    The two points of a segment keep its mass, three moments of the earlier variance, and the mean
    of the new one. A segment whose signed weights are no law joins its neighbour.

    For a mean, a variance `spread` and a third central moment 2 lean spread, the two points lie at
    mean + lean -+ reach, where reach^2 = spread + lean^2, and have the shares
    (reach +- lean) / (2 reach). The new variance is its regression on the earlier one, which has
    this `level` and `slope`. `record` and `values` are the filter's by-products.
    """
    regimes, count = len(initial), values.shape[1]
    found = np.zeros((3, regimes * 2 * SEGMENTS, len(record)))
    mass, h, sums = np.empty(count), np.empty(count), np.empty((SEGMENTS, 6))
    for t in range(len(record)):
        for k in range(regimes):
            _children(record, transition, initial, t, k, mass, h)
            middle, sums[:] = values[t, count // 2], 0.0
            for n in range(count):
                g, x, m = n * SEGMENTS // count, values[t, n] - middle, mass[n]
                for i, term in enumerate(
                    (m, m * x, m * x * x, m * x * x * x, m * h[n], m * h[n] * x)
                ):
                    sums[g, i] += term
            heaviest = np.argmax(sums[:, 0])
            for rank in range(SEGMENTS):  # from each end towards the heaviest, which comes last
                g = rank if rank < heaviest else SEGMENTS - 1 - (rank - heaviest)
                total, point = sums[g, 0], 2 * (k * SEGMENTS + g)
                mean, level = sums[g, 1] / total, sums[g, 4] / total
                spread = sums[g, 2] / total - mean**2
                lean = (sums[g, 3] / total - mean**3) / spread / 2 - 1.5 * mean
                reach = np.sqrt(spread + lean**2)
                slope = (sums[g, 5] / total - mean * level) / spread
                least = min(middle + mean + lean - reach, level + slope * lean - abs(slope) * reach)
                sound = total > 0.0 and spread > 1e-12 * middle**2 and least > 0.0
                found[1, point : point + 2, t], found[2, point : point + 2, t] = h[0], middle
                if sound:
                    for i in range(2):
                        gap = lean + (2 * i - 1) * reach
                        found[0, point + i, t] = total * (reach - (2 * i - 1) * lean) / (2 * reach)
                        found[1, point + i, t] = level + slope * gap
                        found[2, point + i, t] = middle + mean + gap
                elif g != heaviest:
                    sums[g + 1 if g < heaviest else g - 1] += sums[g]
                elif total > 0.0 and level > 0.0:
                    found[0, point, t], found[1, point, t] = total, level
                    found[2, point, t] = max(middle + mean, values[t, 0])
    return found


@leaf
def _interpolated(messages: Dense, grids: Dense, t: int, k: int, log_h: float) -> float:
    cell, offset = locate(log_h, grids[t, LOW], 1.0 / grids[t, SPACING], messages.shape[2])
    (a0, a1, a2, a3), row, i = cubic(offset), messages[t, k], np.int64(cell)
    return a0 * row[u(i - 1)] + a1 * row[u(i)] + a2 * row[u(i + 1)] + a3 * row[u(i + 2)]


@compiled
def backward_messages(record: Dense, grids: Dense, transition: Dense) -> Dense:
    """Return log p(y after t | regime, h at t) as (time, regime, node), up to a constant a day."""
    wide_vectors()
    regimes, count = len(transition), record.shape[2] // len(transition)
    messages, ahead = np.zeros((len(record), regimes, count)), np.empty(record.shape[2])
    for t in range(len(record) - 1, 0, -1):
        top = -np.inf
        for k in range(regimes):
            for c in range(k * count, (k + 1) * count):
                ahead[u(c)] = _interpolated(messages, grids, t, k, record[t, LOG_VARIANCE, u(c)])
                top = max(top, ahead[u(c)])
        for c in range(len(ahead)):
            ahead[c] = exp(ahead[c] - top) * abs(record[t, RATIO, c])
        for j in range(regimes):
            row = messages[t - 1, j]
            for k in range(regimes):
                chance = on_day(transition, t)[j, k]
                for n in range(count):
                    row[n] += chance * ahead[u(k * count + n)]
            for n in range(count):
                row[n] = log(row[n] + 1e-300)
    return messages


@cache
def path_drawer(step: VarianceStep, log_pdf: Formula) -> Any:
    """Return a function that draws regimes day by day, each by its own exact h and what follows.

    It takes the `backward_messages`, the grids, the filter's `Arguments`, and (time,) vectors: a
    path and uniform numbers. It fills the path in or, with no uniforms, follows it. The result is
    log p(y, path) less the log chance of drawing the path: the log of an importance weight, whose
    mean is the exact likelihood.
    """
    arch_lags, size, width = step.arch_lags, step.formula.size, log_pdf.width
    read_day, value = day_reader(step), step.formula.helpers.value
    read_constants, log_density = log_pdf_helpers(log_pdf)

    @compiled
    def draw(
        messages: Dense, grids: Dense, e: Dense, table: Dense, opening: Dense, constants: Dense,
        transition: Dense, initial: Dense, season: Dense, path: Dense, uniforms: Dense,
    ) -> float:  # fmt: skip
        v, own, regimes, weight = scratch(size), scratch(width), len(initial), 0.0
        h, ahead, odds = np.empty(regimes), np.empty(regimes), np.empty(regimes)
        for t in range(len(season)):
            top, total = -np.inf, 0.0
            for k in range(regimes):
                read_day(v, e, table, opening, season, k, t)
                read_constants(own, constants, k)
                h[k] = value(v) if t else opening[k, season[0], FIRST]
                ahead[k] = _interpolated(messages, grids, t, k, log(h[k]))
                chance = on_day(transition, t)[path[t - 1], k] if t else initial[k]
                e_t = e[residual_row(e, arch_lags, k, 0), t]
                odds[k] = log(chance) + log_density(own, e_t, h[k]) + ahead[k]
                top = max(top, odds[k])
            for k in range(regimes):
                odds[k] = exp(odds[k] - top)
                total += odds[k]
            if len(uniforms):
                path[t] = pick(odds, uniforms[t])
            weight, v[size - 1] = weight + top + log(total) - ahead[path[t]], h[path[t]]
        return weight

    return draw
