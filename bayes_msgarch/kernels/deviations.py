"""The residuals of an autoregression in deviations from a mean that moves, as in Hamilton (1989).

Each lag is measured from the mean of its own day's regime and season. So there is a row of
residuals for each history of the regimes that those means read. With history r's regimes k_0
(today's), k_1, k_2, ... and the season v_t,

    u[r, t, i] = y[t - i] - level[k_i, v_(t-i)]
    e[r, t] = u[r, t, 0] - sum_i ar[k_0, v_t, i - 1] u[r, t, i]

Before the sample the first day's regime holds, and the seasons run backwards in their cycle.
"""

from functools import cache

import numpy as np
import pytensor.tensor as pt

from bayes_msgarch.compiler.arrays import Array, Dense, namespace, static_shape
from bayes_msgarch.compiler.jit import compiled, leaf
from bayes_msgarch.compiler.op import Kernel
from bayes_msgarch.compiler.primitives import recycled


def histories(regimes: int, lags: int) -> np.ndarray:
    """List the (history, 1 + lags) regimes, newest first, in the order of `kernels.chain`."""
    return np.indices((regimes,) * (1 + lags)).reshape(1 + lags, -1).T.copy()


def deviations(
    level: Array, y: Array, season: Array, presample: Array, regimes: Array, lag: int
) -> Array:
    """Return u[:, :, lag], from arrays or tensors. A history that ends sooner repeats its last."""
    xp, steps, back = namespace(level, y, season), y.shape[0], np.arange(lag, 0, -1)
    values = xp.concatenate([presample[xp.minimum(back, presample.shape[0]) - 1], y])[:steps]
    seasons = xp.concatenate([(season[0] - back) % level.shape[1], season])[:steps]
    place = xp.minimum(xp.arange(steps), xp.minimum(lag, regimes.shape[1] - 1))
    return values - level[regimes[:, place], seasons[None]]


@leaf
def _earlier(
    y: Dense, season: Dense, presample: Dense, history: Dense, seasons: int, t: int, lag: int
) -> tuple[float, int, int]:
    """Return y[t - lag], and that day's regime and season."""
    regime = history[min(lag, t, len(history) - 1)]
    if lag <= t:
        return y[t - lag], regime, season[t - lag]
    return presample[min(lag - t, len(presample)) - 1], regime, (season[0] + t - lag) % seasons


@cache
def deviation_residuals() -> Kernel:
    """e, from the (regime, season) `level`, `ar` with an axis of lags, and the `histories`."""

    def graph(
        level: Array, ar: Array, y: Array, season: Array, presample: Array, regimes: Array
    ) -> Array:
        e = deviations(level, y, season, presample, regimes, 0)
        for i in range(static_shape(ar)[-1]):
            weight = pt.take(ar[:, :, i], regimes[:, 0], axis=0)[:, season]
            e = e - weight * deviations(level, y, season, presample, regimes, 1 + i)
        return e

    @compiled
    def forward(
        level: Dense, ar: Dense, y: Dense, season: Dense, presample: Dense, regimes: Dense
    ) -> tuple[Dense, ...]:
        e, seasons = recycled((len(regimes), len(y))), level.shape[1]
        for r in range(len(e)):
            history, now = regimes[r], regimes[r, 0]
            for t in range(len(y)):
                total = y[t] - level[now, season[t]]
                for i in range(ar.shape[2]):
                    value, k, v = _earlier(y, season, presample, history, seasons, t, 1 + i)
                    total -= ar[now, season[t], i] * (value - level[k, v])
                e[r, t] = total
        return (e,)

    @compiled
    def adjoint(
        e_bar: Dense, level: Dense, ar: Dense, y: Dense, season: Dense, presample: Dense,
        regimes: Dense, e: Dense,
    ) -> tuple[Dense, ...]:  # fmt: skip
        """Each history r and day t adds, for each lag i from 1,

        level_bar[k_0, v_t] -= e_bar[r, t]
        level_bar[k_i, v_(t-i)] += e_bar[r, t] ar[k_0, v_t, i - 1]
        ar_bar[k_0, v_t, i - 1] -= e_bar[r, t] u[r, t, i]

        """
        level_bar, ar_bar, seasons = np.zeros(level.shape), np.zeros(ar.shape), level.shape[1]
        for r in range(len(e)):
            history, now = regimes[r], regimes[r, 0]
            for t in range(len(y)):
                level_bar[now, season[t]] -= e_bar[r, t]
                for i in range(ar.shape[2]):
                    value, k, v = _earlier(y, season, presample, history, seasons, t, 1 + i)
                    level_bar[k, v] += e_bar[r, t] * ar[now, season[t], i]
                    ar_bar[now, season[t], i] -= e_bar[r, t] * (value - level[k, v])
        return level_bar, ar_bar

    return Kernel(
        graph, forward, adjoint, differentiable=2, output_ndims=(2,), make=deviation_residuals
    )
