"""Weighted sums of lagged values: the residuals, and the ARCH part of a variance.

Coefficients are (line, season[, lag]). `start` holds the pre-sample mean and variance.
"""

from functools import cache

import numpy as np
import pytensor.tensor as pt

from bayes_msgarch.arrays import Array, static_shape
from bayes_msgarch.hooks.numba import recycled, wide_vectors
from bayes_msgarch.kernels.jit import compiled, helper, recycled_zeros
from bayes_msgarch.kernels.op import Kernel


@helper
def _at(coefficient: Array, season: Array, t: int, seasonal: bool) -> float:
    return coefficient[np.uint64(season[t]) if seasonal else np.uint64(0)]


@helper
def _add(out: Array, season: Array, t: int, seasonal: bool, value: float) -> float:
    """Add to the season of t. With one season return the value instead, to sum in a register."""
    if not seasonal:
        return value
    out[np.uint64(season[t])] += value
    return 0.0


@helper
def _add_all(out: Array, season: Array, seasonal: bool, values: Array, factor: float) -> None:
    total = 0.0
    for t in range(len(values)):
        total += _add(out, season, t, seasonal, factor * values[t])
    out[0] += total


def lagged(table: Array, lag: int, before: Array) -> Array:
    """Shift a symbolic table later along its last axis, with `before` moving in."""
    padding = pt.alloc(before, *(table.shape[axis] for axis in range(table.ndim - 1)), lag)
    return pt.concatenate([padding, table], axis=-1)[..., : table.shape[-1]]


@cache
def residuals(seasonal: bool) -> Kernel:
    """e[l, t] = y[t] - intercept[l, s_t] - sum_i ar[l, s_t, i] y[t - 1 - i]."""

    def graph(intercept: Array, ar: Array, y: Array, season: Array, start: Array) -> Array:
        season = season * int(seasonal)
        e = y - intercept[:, season]
        for i in range(static_shape(ar)[-1]):
            e = e - ar[:, :, i][:, season] * lagged(y, i + 1, start[0])
        return e

    @compiled
    def forward(intercept: Array, ar: Array, y: Array, season: Array, start: Array) -> Array:
        wide_vectors()
        e = recycled((len(intercept), len(y)))
        for line in range(len(e)):
            row, level = e[line], intercept[line]
            for t in range(len(y)):
                row[t] = y[t] - _at(level, season, t, seasonal)
            for i in range(ar.shape[2]):
                weight, later, when = ar[line, :, i], row[i + 1 :], season[i + 1 :]
                for t in range(len(y) - len(later)):
                    row[t] -= _at(weight, season, t, seasonal) * start[0]
                for t in range(len(later)):
                    later[t] -= _at(weight, when, t, seasonal) * y[t]
        return (e,)

    @compiled
    def adjoint(
        e_bar: Array, intercept: Array, ar: Array, y: Array, season: Array, start: Array, e: Array
    ) -> Array:
        wide_vectors()
        intercept_bar, ar_bar = np.zeros(intercept.shape), np.zeros(ar.shape)
        for line in range(len(e)):
            _add_all(intercept_bar[line], season, seasonal, e_bar[line], -1.0)
            for i in range(ar.shape[2]):
                out, later, when = ar_bar[line, :, i], e_bar[line, i + 1 :], season[i + 1 :]
                _add_all(out, season, seasonal, e_bar[line, : i + 1], -start[0])
                total = 0.0
                for t in range(len(later)):
                    total += _add(out, when, t, seasonal, -later[t] * y[t])
                out[0] += total
        return intercept_bar, ar_bar

    return Kernel(graph, forward, adjoint, 2, (2,), residuals, (seasonal,))


@cache
def arch_terms(squared: bool, asymmetric: bool, seasonal: bool) -> Kernel:
    """b[n, t] = omega + sum_j (alpha_j + gamma_j 1[e < 0]) u(e[source[n, j], t - 1 - j]).

    u is the square or the absolute value. Row n takes the coefficients of ``line[n]`` in the
    season of t. `gamma` has no lags unless `asymmetric`. Before the sample 1[e < 0] is one half.
    """

    def graph(
        e: Array, omega: Array, alpha: Array, gamma: Array,
        line: Array, source: Array, season: Array, start: Array,
    ) -> Array:  # fmt: skip
        size, before = (e**2, start[1]) if squared else (pt.abs(e), pt.sqrt(start[1]))
        b = omega[line][:, season]
        for coefficient, shock, share in ((alpha, size, 1.0), (gamma, size * (e < 0), 0.5)):
            for j in range(static_shape(coefficient)[-1]):
                past = lagged(shock, j + 1, share * before)[source[:, j]]
                b = b + coefficient[:, :, j][line][:, season] * past
        return b

    @compiled
    def forward(
        e: Array, omega: Array, alpha: Array, gamma: Array,
        line: Array, source: Array, season: Array, start: Array,
    ) -> Array:  # fmt: skip
        wide_vectors()
        before = start[1] if squared else np.sqrt(start[1])
        b = recycled((len(line), e.shape[1]))
        for n in range(len(line)):
            k, row = line[n], b[n]
            for t in range(len(row)):
                row[t] = _at(omega[k], season, t, seasonal)
            for j in range(alpha.shape[2]):
                own, extra = alpha[k, :, j], (gamma if asymmetric else alpha)[k, :, j]
                past, later, when = e[source[n, j]], row[j + 1 :], season[j + 1 :]
                for t in range(len(row) - len(later)):
                    down = _at(extra, season, t, seasonal) * asymmetric
                    row[t] += (_at(own, season, t, seasonal) + 0.5 * down) * before
                for t in range(len(later)):
                    x, down = past[t], _at(extra, when, t, seasonal)
                    weight = _at(own, when, t, seasonal) + (down if asymmetric and x < 0 else 0.0)
                    later[t] += weight * (x * x if squared else abs(x))
        return (b,)

    @compiled
    def adjoint(
        b_bar: Array, e: Array, omega: Array, alpha: Array, gamma: Array,
        line: Array, source: Array, season: Array, start: Array, b: Array,
    ) -> Array:  # fmt: skip
        wide_vectors()
        before = start[1] if squared else np.sqrt(start[1])
        e_bar, omega_bar = recycled_zeros(e.shape), np.zeros(omega.shape)
        alpha_bar, gamma_bar = np.zeros(alpha.shape), np.zeros(gamma.shape)
        for n in range(len(line)):
            k, row = line[n], b_bar[n]
            _add_all(omega_bar[k], season, seasonal, row, 1.0)
            for j in range(alpha.shape[2]):
                own, extra = alpha[k, :, j], (gamma if asymmetric else alpha)[k, :, j]
                own_bar = alpha_bar[k, :, j]
                extra_bar = (gamma_bar if asymmetric else alpha_bar)[k, :, j]
                past, past_bar = e[source[n, j]], e_bar[source[n, j]]
                later, when, by_own, by_extra = row[j + 1 :], season[j + 1 :], 0.0, 0.0
                for t in range(len(later)):
                    x, down = past[t], _at(extra, when, t, seasonal)
                    weight = _at(own, when, t, seasonal) + (down if asymmetric and x < 0 else 0.0)
                    past_bar[t] += later[t] * weight * (2.0 * x if squared else np.sign(x))
                    size = later[t] * (x * x if squared else abs(x))
                    by_own += _add(own_bar, when, t, seasonal, size)
                    if asymmetric:
                        by_extra += _add(extra_bar, when, t, seasonal, size if x < 0 else 0.0)
                own_bar[0] += by_own
                _add_all(own_bar, season, seasonal, row[: j + 1], before)
                if asymmetric:
                    extra_bar[0] += by_extra
                    _add_all(extra_bar, season, seasonal, row[: j + 1], 0.5 * before)
        return e_bar, omega_bar, alpha_bar, gamma_bar

    return Kernel(graph, forward, adjoint, 4, (2,), arch_terms, (squared, asymmetric, seasonal))
