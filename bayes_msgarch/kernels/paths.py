"""The exact model run forwards, for simulation, forecasts and Lyapunov exponents.

`coefficients` is (intercept, ar, omega, alpha, gamma, beta, slope, mean_abs), each with a leading
draw axis. The variance coefficients then have an axis of one or two sets, the second weighted by
tanh(slope |e| / 2). `beta` ends in (lag, source), with one source for a line's own past or one for
each line. The memory of a path is its past y (lag), residuals (line, lag) and recursion values
(line, lag), newest first.
"""

import numpy as np

from bayes_msgarch.arrays import Array
from bayes_msgarch.kernels.jit import compiled, helper
from bayes_msgarch.kernels.recurrence import limited

LOG, DEVIATION, VARIANCE = range(3)
"""What the recursion runs on: log h, sqrt(h) or h. The last two are also its power of y."""

CEILING = 1e200
"""Simulated variances stop growing here, so that an explosive path is huge but never NaN."""


@helper
def _next_value(
    coefficients: Array, scale: int, d: int, line: int, s: int, e: Array, x: Array, fresh: int
) -> float:
    """One line's recursion. Lags from `fresh` on lie before the sample, and have no sign."""
    _, _, omega, alpha, gamma, beta, slope, mean_abs = coefficients
    value = news = 0.0
    for part in range(omega.shape[1]):
        total = omega[d, part, line, s]
        for j in range(alpha.shape[4]):
            a, g, shock = alpha[d, part, line, s, j], gamma[d, part, line, s, j], e[line, j]
            if scale != LOG:
                negative = 0.5 if j >= fresh else 1.0 if shock < 0.0 else 0.0
                total += (a + g * negative) * (shock * shock if scale == VARIANCE else abs(shock))
            elif j < fresh:
                z = shock * np.exp(-0.5 * x[line, j])
                news += a * (abs(z) - mean_abs[d, line]) + g * z
        for j in range(beta.shape[4]):
            for source in range(beta.shape[5]):
                total += (
                    beta[d, part, line, s, j, source] * x[source if beta.shape[5] > 1 else line, j]
                )
        value += (total - value) * (
            np.tanh(0.5 * slope[d, line] * abs(e[line, 0])) if part else 1.0
        )
    if scale == LOG:
        return limited(value, news, np.log(e[line, 0] ** 2))
    return min(value, CEILING if scale == VARIANCE else np.sqrt(CEILING))


@helper
def _push(past: Array, value: float) -> None:
    for j in range(len(past) - 1, -1, -1):
        past[j] = past[j - 1] if j else value


@compiled
def advance(
    coefficients: Array, flags: Array, draw: Array, line: Array, z: Array, season: Array,
    past_y: Array, past_e: Array, past_x: Array, observed: int,
) -> Array:  # fmt: skip
    """Return (path, step) values and variances, and update each path's memory in place.

    `flags` is (scale, realised residuals, realised variance). `observed` is how many real
    observations lie behind the memory.
    """
    intercept, ar = coefficients[0], coefficients[1]
    scale, realised_e, realised_x = flags[0], flags[1], flags[2]
    lines, bound = intercept.shape[1], 1e30 * np.sqrt(CEILING)
    y, h = np.empty(z.shape), np.empty(z.shape)
    mean, value = np.empty(lines), np.empty(lines)
    for p in range(len(z)):
        d, levels, e, x = draw[p], past_y[p], past_e[p], past_x[p]
        for t in range(z.shape[1]):
            s, active = season[t], line[p, t]
            for k in range(lines):
                mean[k] = intercept[d, k, s]
                for i in range(len(levels)):
                    mean[k] += ar[d, k, s, i] * levels[i]
                value[k] = _next_value(coefficients, scale, d, k, s, e, x, observed + t)
            own = value[active]
            h[p, t] = own if scale == VARIANCE else own * own if scale == DEVIATION else np.exp(own)
            shock = np.sqrt(h[p, t]) * z[p, t]
            y[p, t] = min(max(mean[active] + shock, -bound), bound)
            _push(levels, y[p, t])
            for k in range(lines):
                _push(e[k], shock if realised_e else shock + (mean[active] - mean[k]))
                _push(x[k], own if realised_x else value[k])
    return y, h
