"""The exact model run forwards, for simulation, forecasts and Lyapunov exponents.

Coefficients have a leading draw axis. The memory of a path is its past y (lag), residuals
(emission, lag) and states (emission, lag), newest first. A state of several numbers has those in
place of lags. Then come the errors that a moving average reads, and any measure.
"""

from functools import cache, partial
from typing import Any

import numpy as np

from bayes_msgarch.compiler.arrays import Dense
from bayes_msgarch.compiler.jit import compiled, leaf
from bayes_msgarch.compiler.jobs import Job
from bayes_msgarch.compiler.primitives import scratch
from bayes_msgarch.kernels.covariates import ADDED, MULTIPLIED
from bayes_msgarch.kernels.recursion import VarianceStep, coefficient_reader

CEILING = 1e200
"""Simulated variances stop growing here, so that an explosive path is huge but never NaN."""


@leaf
def _push(past: Dense, value: float) -> None:
    for j in range(len(past) - 1, -1, -1):
        past[j] = past[j - 1] if j else value


@leaf
def _clipped(value: float, bound: float) -> float:
    return bound if value > bound else -bound if value < -bound else value


@leaf
def _measure(loadings: Dense, h: float, e: float, noise: float) -> float:
    intercept, volatility, by_shock = loadings[0], loadings[1], loadings[2 if e > 0.0 else 3]
    if loadings[4] == 1.0:
        return (intercept + volatility * np.sqrt(h) + by_shock * abs(e)) * noise
    return np.sqrt((intercept + volatility * h + by_shock * e * e) * noise)


@cache
def simulator(step: VarianceStep) -> Any:
    """Return a function of (path, step) values, variances, means and measures; it moves the memory.

    `first` is the (draw, emission, number) state of the first step, or has no emissions if the
    memory gives it. `lagged` has the three flags of `simulation.Lagged`.
    `loadings` is (draw, 5): the four coefficients of `components.measurement` and its d. With an
    intercept of 1 alone, the (path, step) `noise` is the measure itself.
    `slopes` is (draw, emission, 2, column): those of the (column, step) covariates `x` in the mean
    and in the variance, on whose coefficients they act as `how` says.

    `intercept` is (draw, emission, season), `ar` has a last axis of lags and `table` one of
    columns, `ma` is (draw, emission, lag), `premium` (draw, emission), `how` (emission, column),
    `draw` (path,), `emission` and `z` (path, step), and `season` (step,). Each `past_` has a first
    axis of paths.
    """
    columns, arch_lags = step.columns, step.arch_lags
    state_lags, coupled = step.state_lags, step.coupled
    numbers, cases = step.state_size, step.cases
    measured, measure_at = step.measure_at is not None, step.measure_at or 0
    size, plain = step.formula.size + 1, step.to_variance is None
    value, read = step.formula.helpers.value, coefficient_reader(columns)
    to_variance = (step.to_variance or step.formula).helpers.value

    @compiled
    def advance(
        intercept: Dense, ar: Dense, ma: Dense, premium: Dense, table: Dense, slopes: Dense,
        loadings: Dense, how: Dense, first: Dense, lagged: Dense, draw: Dense, emission: Dense,
        z: Dense, noise: Dense, season: Dense, x: Dense, past_y: Dense, past_e: Dense,
        past_x: Dense, past_errors: Dense, past_m: Dense,
    ) -> tuple[Dense, ...]:  # fmt: skip
        count, v = table.shape[1], scratch(size)
        realised_residuals, realised_states, deviations = lagged[0], lagged[1], lagged[2]
        y, h, level = np.empty(z.shape), np.empty(z.shape), np.empty(z.shape)
        mean, state, m = np.empty(count), np.empty((count, numbers)), np.empty(noise.shape)
        for p in range(len(z)):
            d, levels, e, states, own = draw[p], past_y[p], past_e[p], past_x[p], table[draw[p]]
            for t in range(z.shape[1]):
                s, active = season[t], emission[p, t]
                for k in range(count):
                    mean[k], effect = intercept[d, k, s], 0.0
                    for i in range(len(levels)):
                        mean[k] += ar[d, k, s, i] * levels[i]
                    for j in range(ma.shape[2]):
                        mean[k] += ma[d, k, j] * past_errors[p, k, j]
                    for c in range(len(x)):
                        mean[k] += slopes[d, k, 0, c] * x[c, t]
                        effect += slopes[d, k, 1, c] * x[c, t]
                    read(v, own, k, s)
                    # An `if` round this loop would compile to other rounding, and so other paths.
                    columns_to_shift = columns if effect else 0
                    for i in range(columns_to_shift):
                        v[i] *= np.exp(effect) if how[k, i] == MULTIPLIED else 1.0
                        v[i] += effect if how[k, i] == ADDED else 0.0
                    for j in range(arch_lags):
                        v[columns + j] = e[k, j]
                    for j in range(state_lags):
                        v[columns + arch_lags + j] = states[j, 0] if coupled else states[k, j]
                    if measured:
                        v[measure_at] = past_m[p, 0]
                    for i in range(numbers - 1, -1, -1):  # which leaves the law's own case in v
                        v[0] = own[k, s, 0] + i * cases
                        found = value(v) if t or not first.shape[1] else first[d, k, i]
                        state[k, i] = _clipped(found, CEILING)
                    if k == active or premium[d, k]:
                        v[columns] = state[k, 0]
                        variance = state[k, 0] if plain else _clipped(to_variance(v), CEILING)
                        mean[k] += premium[d, k] * np.sqrt(variance)
                        if k == active:
                            h[p, t] = variance
                shock, level[p, t] = np.sqrt(h[p, t]) * z[p, t], mean[active]
                y[p, t] = _clipped(mean[active] + shock, 1e30 * np.sqrt(CEILING))
                _push(levels, y[p, t] - intercept[d, active, s] if deviations else y[p, t])
                for k in range(count):
                    _push(e[k], shock if realised_residuals else shock + (mean[active] - mean[k]))
                    _push(past_errors[p, k], shock + (mean[active] - mean[k]))
                    _push(states[k], state[active if realised_states else k, 0])
                    for i in range(1, numbers):
                        states[k, i] = state[k, i]
                if measured:
                    m[p, t] = past_m[p, 0] = _measure(loadings[d], h[p, t], shock, noise[p, t])
        return y, h, level, m

    return advance


def simulator_job(step: VarianceStep) -> Job:
    """Name the `simulator`, to be compiled ahead."""
    types = "f3 f4 f3 f2 f4 f4 f2 i2 f3 b1 i1 i2 f2 f2 i1 f2 f2 f3 f3 f3 f2"
    return Job.of(partial(simulator, step), "", types)
