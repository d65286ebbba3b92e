"""An unbiased estimate of the exact likelihood of a variance that depends on the regime path.

It is a discrete particle filter: every particle is extended by every regime, and so there is no
sampling noise until the set is thinned. Thinning joins particles of one regime that are neighbours
in variance. One of the two survives, chosen by weight, and carries both weights. That leaves every
expectation as it was, and adds noise of about sqrt(w1 w2) times their relative distance; particles
are joined while that noise is within the tolerance.
"""

from functools import cache
from typing import Any

import numpy as np

from bayes_msgarch.compiler.arrays import Dense
from bayes_msgarch.compiler.formulas.elementary import exp
from bayes_msgarch.compiler.formulas.formula import Formula
from bayes_msgarch.compiler.jit import compiled
from bayes_msgarch.compiler.primitives import on_day, scratch
from bayes_msgarch.filters.realised.days import day_reader, residual_row
from bayes_msgarch.kernels.densities import log_pdf_helpers
from bayes_msgarch.kernels.recursion import FIRST, STATE, VarianceStep

CAPACITY = 512
"""The most particles in one regime."""

_WIDEST = 0.3  # however light two particles are, they stay apart beyond this relative distance
_EASING = 100.0  # how much looser the rule for joining is, once a regime's list is half full


@cache
def particle_filter(step: VarianceStep, log_pdf: Formula, regimes: int) -> Any:
    """Return a function of the `filter.Arguments`, a tolerance and a random generator.

    Its result is an estimate of each log p(y_t | y before t); the sum's exponential is unbiased.
    """
    arch_lags, lags, size, width = step.arch_lags, step.state_lags, step.formula.size, log_pdf.width
    read_day, value = day_reader(step), step.formula.helpers.value
    read_constants, log_density = log_pdf_helpers(log_pdf)

    @compiled
    def estimate(
        e: Dense, table: Dense, opening: Dense, constants: Dense, transition: Dense,
        initial: Dense, season: Dense, tolerance: float, rng: Any,
    ) -> Dense:  # fmt: skip
        most, terms = regimes * CAPACITY, np.empty(len(season))
        v, own = scratch(size), scratch(width)
        # Parents are in one list, by rising variance. Children are in one list for each regime.
        past, onward = np.empty((lags, most)), np.empty((regimes, most))
        h, weight = np.empty((regimes, most)), np.empty((regimes, most))
        survivor, mass = np.empty((regimes, lags, most)), np.empty((regimes, most))
        count, taken = np.zeros(regimes, np.int64), np.zeros(regimes, np.int64)
        parents = 1
        past[:, 0] = opening[0, season[0], STATE]
        for k in range(regimes):
            onward[k, 0] = initial[k]
        for t in range(len(season)):
            top, total, chances = -np.inf, 0.0, on_day(transition, t + 1)
            for k in range(regimes):
                read_day(v, e, table, opening, season, k, t)
                read_constants(own, constants, k)
                first, e_t = opening[k, season[0], FIRST], e[residual_row(e, arch_lags, k, 0), t]
                for i in range(parents):
                    for j in range(lags):
                        v[size - lags + j] = past[j, i]
                    h[k, i] = value(v) if t else first
                for i in range(parents):
                    weight[k, i] = log_density(own, e_t, h[k, i])
                for i in range(parents):
                    if onward[k, i] > 0.0 and weight[k, i] > top:
                        top = weight[k, i]
            for k in range(regimes):
                for i in range(parents):
                    weight[k, i] = onward[k, i] * exp(min(weight[k, i] - top, 0.0))
                    total += weight[k, i]
            terms[t] = np.log(total) + top

            limit = (tolerance * total) ** 2
            for k in range(regimes):
                n = -1
                for i in range(parents):
                    w = weight[k, i]
                    if not w > 0.0:
                        continue
                    join = n == CAPACITY - 1
                    if n >= 0 and not join:
                        gap = abs(h[k, i] - survivor[k, 0, n])
                        for j in range(1, lags):
                            gap += abs(past[j - 1, i] - survivor[k, j, n])
                        gap /= h[k, i]
                        # The rule eases as the list fills, so that it is seldom full.
                        ease = 1.0 if 2 * n < CAPACITY else _EASING
                        join = gap < _WIDEST * ease and mass[k, n] * w * gap * gap < limit * ease
                    if join:
                        mass[k, n] += w
                        if rng.random() * mass[k, n] >= w:
                            continue
                    else:
                        n += 1
                        mass[k, n] = w
                    survivor[k, 0, n] = h[k, i]
                    for j in range(1, lags):
                        survivor[k, j, n] = past[j - 1, i]
                count[k], taken[k] = n + 1, 0

            parents = int(count.sum())
            for i in range(parents):
                lowest, least = 0, np.inf
                for k in range(regimes):
                    if taken[k] < count[k] and survivor[k, 0, taken[k]] <= least:
                        lowest, least = k, survivor[k, 0, taken[k]]
                n = taken[lowest]
                taken[lowest] += 1
                for j in range(lags):
                    past[j, i] = survivor[lowest, j, n]
                for k in range(regimes):
                    onward[k, i] = mass[lowest, n] / total * chances[lowest, k]
        return terms

    return estimate
