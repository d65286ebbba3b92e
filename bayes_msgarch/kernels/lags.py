"""Weighted sums of lagged values: the residuals, and the ARCH part of a variance.

Coefficients are (line, season[, lag]). `start` holds the pre-sample mean and variance.
"""

from functools import cache

import numpy as np
import pytensor.tensor as pt

from bayes_msgarch.arrays import Array, static_shape
from bayes_msgarch.kernels.jit import compiled, helper
from bayes_msgarch.kernels.op import Kernel


@helper
def _fill(out: Array, coefficient: Array, season: Array) -> None:
    if len(coefficient) == 1:
        out[:] = coefficient[0]
    else:
        for t in range(len(out)):
            out[t] = coefficient[np.uint64(season[t])]


@helper
def _add_product(out: Array, coefficient: Array, season: Array, x: Array) -> None:
    if len(coefficient) == 1:
        only = coefficient[0]
        for t in range(len(season)):
            out[t] += only * x[t]
    else:
        for t in range(len(season)):
            out[t] += coefficient[np.uint64(season[t])] * x[t]


@helper
def _add_season_sums(out: Array, season: Array, x: Array, weights: Array) -> None:
    """Add to each season the sum of x, times the weights unless they are None."""
    if len(out) == 1:
        total = 0.0
        for t in range(len(season)):
            total += x[t] if weights is None else x[t] * weights[t]
        out[0] += total
    else:
        for t in range(len(season)):
            out[np.uint64(season[t])] += x[t] if weights is None else x[t] * weights[t]


@helper
def _padded(y: Array, lags: int, before: float) -> Array:
    out = np.empty(lags + len(y))
    out[:lags] = before
    observed = out[lags:]
    for t in range(len(y)):
        observed[t] = y[t]
    return out


def lagged(table: Array, lag: int, before: Array) -> Array:
    """Shift a symbolic table later along its last axis, with `before` moving in."""
    padding = pt.alloc(before, *(table.shape[axis] for axis in range(table.ndim - 1)), lag)
    return pt.concatenate([padding, table], axis=-1)[..., : table.shape[-1]]


@cache
def residuals() -> Kernel:
    """e[l, t] = y[t] - intercept[l, s_t] - sum_i ar[l, s_t, i] y[t - 1 - i]."""

    def graph(intercept: Array, ar: Array, y: Array, season: Array, start: Array) -> Array:
        season = season % static_shape(intercept)[1]
        e = y - intercept[:, season]
        for i in range(static_shape(ar)[-1]):
            e = e - ar[:, :, i][:, season] * lagged(y, i + 1, start[0])
        return e

    @compiled
    def forward(intercept: Array, ar: Array, y: Array, season: Array, start: Array) -> Array:
        lags = ar.shape[2]
        past = _padded(y, lags, start[0])
        e = np.empty((len(intercept), len(y)))
        for line in range(len(e)):
            row = e[line]
            _fill(row, intercept[line], season)
            for i in range(lags):
                _add_product(row, ar[line, :, i], season, past[lags - 1 - i :])
            for t in range(len(y)):
                row[t] = y[t] - row[t]
        return (e,)

    @compiled
    def adjoint(
        e_bar: Array, intercept: Array, ar: Array, y: Array, season: Array, start: Array, e: Array
    ) -> Array:
        lags = ar.shape[2]
        past = _padded(y, lags, start[0])
        intercept_bar, ar_bar = np.zeros(intercept.shape), np.zeros(ar.shape)
        mean_bar = np.empty(len(y))
        for line in range(len(e)):
            for t in range(len(y)):
                mean_bar[t] = -e_bar[line, t]
            _add_season_sums(intercept_bar[line], season, mean_bar, None)
            for i in range(lags):
                _add_season_sums(ar_bar[line, :, i], season, mean_bar, past[lags - 1 - i :])
        return intercept_bar, ar_bar

    return Kernel(graph, forward, adjoint, 2, (2,), residuals)


@cache
def arch_terms(squared: bool) -> Kernel:
    """b[n, t] = omega + sum_j (alpha_j + gamma_j 1[e < 0]) u(e[source[n, j], t - 1 - j]).

    u is the square or the absolute value. Row n takes the coefficients of ``line[n]`` in the
    season of t. A `gamma` with no lags is left out. Before the sample 1[e < 0] is one half.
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
        lags, steps = alpha.shape[2], e.shape[1]
        before = start[1] if squared else np.sqrt(start[1])
        shocks = np.empty((2 if gamma.shape[2] else 1, len(e), lags + steps))
        for side in range(len(shocks)):
            for r in range(len(e)):
                shocks[side, r, :lags] = 0.5 * before if side else before
                observed = shocks[side, r, lags:]
                for t in range(steps):
                    x = min(e[r, t], 0.0) if side else e[r, t]
                    observed[t] = x * x if squared else abs(x)
        b = np.empty((len(line), steps))
        for n in range(len(line)):
            _fill(b[n], omega[line[n]], season)
            for j in range(lags):
                r, first = source[n, j], lags - 1 - j
                _add_product(b[n], alpha[line[n], :, j], season, shocks[0, r, first:])
                if len(shocks) == 2:
                    _add_product(b[n], gamma[line[n], :, j], season, shocks[1, r, first:])
        return b, shocks

    @compiled
    def adjoint(
        b_bar: Array, e: Array, omega: Array, alpha: Array, gamma: Array,
        line: Array, source: Array, season: Array, start: Array, b: Array, shocks: Array,
    ) -> Array:  # fmt: skip
        lags, steps = alpha.shape[2], e.shape[1]
        omega_bar, alpha_bar = np.zeros(omega.shape), np.zeros(alpha.shape)
        gamma_bar, shocks_bar = np.zeros(gamma.shape), np.zeros(shocks.shape)
        for n in range(len(line)):
            k, row = line[n], b_bar[n]
            _add_season_sums(omega_bar[k], season, row, None)
            for j in range(lags):
                r, first = source[n, j], lags - 1 - j
                _add_season_sums(alpha_bar[k, :, j], season, row, shocks[0, r, first:])
                _add_product(shocks_bar[0, r, first:], alpha[k, :, j], season, row)
                if len(shocks) == 2:
                    _add_season_sums(gamma_bar[k, :, j], season, row, shocks[1, r, first:])
                    _add_product(shocks_bar[1, r, first:], gamma[k, :, j], season, row)
        e_bar = np.zeros(e.shape)
        for side in range(len(shocks)):
            for r in range(len(e)):
                observed = shocks_bar[side, r, lags:]
                for t in range(steps):
                    x = min(e[r, t], 0.0) if side else e[r, t]
                    e_bar[r, t] += observed[t] * (2.0 * x if squared else np.sign(x))
        return e_bar, omega_bar, alpha_bar, gamma_bar

    return Kernel(graph, forward, adjoint, 4, (2, 3), arch_terms, (squared,))
