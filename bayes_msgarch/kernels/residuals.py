"""The residuals of each mean.

Coefficients are (mean, season[, lag]). `presample` is as in `Inputs`.
"""

from functools import cache

import numpy as np
import pytensor.tensor as pt

from bayes_msgarch.compiler.arrays import Array, Dense, static_shape
from bayes_msgarch.compiler.jit import compiled, helper
from bayes_msgarch.compiler.op import Kernel
from bayes_msgarch.compiler.primitives import recycled, wide_vectors


@helper
def _at(coefficient: Dense, season: Dense, t: int, seasonal: bool) -> float:
    """The coefficient of day t's season. An unsigned index needs no check for wrapping round."""
    return coefficient[np.uint64(season[t]) if seasonal else np.uint64(0)]


@helper
def _before(presample: Dense, lag: int) -> float:
    """y[-1 - lag]. The oldest pre-sample value stands for all before it."""
    return presample[min(lag, len(presample) - 1)]


@helper
def _add(out: Dense, season: Dense, t: int, seasonal: bool, value: float) -> float:
    """Add to the season of t. With one season return the value instead, to sum in a register."""
    if not seasonal:
        return value
    out[np.uint64(season[t])] += value
    return 0.0


@helper
def _add_all(out: Dense, season: Dense, seasonal: bool, values: Dense, factor: float) -> None:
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
    """e[k, t] = y[t] - intercept[k, s_t] - sum_i ar[k, s_t, i] y[t - 1 - i]."""

    def graph(intercept: Array, ar: Array, y: Array, season: Array, presample: Array) -> Array:
        season = season if seasonal else pt.zeros_like(season)
        e = y - intercept[:, season]
        for i in range(static_shape(ar)[-1]):
            before = presample[pt.minimum(np.arange(i, -1, -1), presample.shape[0] - 1)]
            e = e - ar[:, :, i][:, season] * pt.concatenate([before, y])[: y.shape[0]]
        return e

    @compiled
    def forward(
        intercept: Dense, ar: Dense, y: Dense, season: Dense, presample: Dense
    ) -> tuple[Dense, ...]:
        wide_vectors()
        e = recycled((len(intercept), len(y)))
        for k in range(len(e)):
            row, level = e[k], intercept[k]
            for t in range(len(y)):
                row[t] = y[t] - _at(level, season, t, seasonal)
            for i in range(ar.shape[2]):
                weight, later, when = ar[k, :, i], row[i + 1 :], season[i + 1 :]
                for t in range(len(y) - len(later)):
                    row[t] -= _at(weight, season, t, seasonal) * _before(presample, i - t)
                for t in range(len(later)):
                    later[t] -= _at(weight, when, t, seasonal) * y[t]
        return (e,)

    @compiled
    def adjoint(
        e_bar: Dense, intercept: Dense, ar: Dense, y: Dense, season: Dense, presample: Dense,
        e: Dense,
    ) -> tuple[Dense, ...]:  # fmt: skip
        """e is linear in the coefficients. Summing over the days t of season s,

            intercept_bar[k, s] = -sum_t e_bar[k, t]
            ar_bar[k, s, i] = -sum_t e_bar[k, t] y[t - 1 - i]

        As in `forward`, the first i + 1 days, which read the pre-sample, have a loop of their own.
        """
        wide_vectors()
        intercept_bar, ar_bar = np.zeros(intercept.shape), np.zeros(ar.shape)
        for k in range(len(e)):
            _add_all(intercept_bar[k], season, seasonal, e_bar[k], -1.0)
            for i in range(ar.shape[2]):
                out, later, when = ar_bar[k, :, i], e_bar[k, i + 1 :], season[i + 1 :]
                total = 0.0
                for t in range(len(y) - len(later)):
                    total += _add(
                        out, season, t, seasonal, -e_bar[k, t] * _before(presample, i - t)
                    )
                for t in range(len(later)):
                    total += _add(out, when, t, seasonal, -later[t] * y[t])
                out[0] += total
        return intercept_bar, ar_bar

    return Kernel(
        graph,
        forward,
        adjoint,
        differentiable=2,
        output_ndims=(2,),
        make=residuals,
        settings=(seasonal,),
    )
