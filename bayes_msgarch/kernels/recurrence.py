"""The variance recursions of lines that do not depend on the regime path."""

from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayes_msgarch.arrays import Array, static_shape
from bayes_msgarch.hooks.numba import recycled, scratch
from bayes_msgarch.kernels.elementary import exp, log
from bayes_msgarch.kernels.jit import compiled, helper, recycled_zeros
from bayes_msgarch.kernels.op import Kernel

LOG_VARIANCE_LIMIT = 300.0
"""EGARCH's log variance is held within this bound, so that no regime's overflow spoils the rest."""

NEWS_LIMIT = float(np.log(10))
"""One shock moves EGARCH's log variance by at most this, or else up to the shock's own square."""


@cache
def linear_recurrence(lines: int, lags: int, seasonal: bool) -> Kernel:
    """x[l, t] = b[l, t] + sum_j beta[l, s_t, j] x[l, t - 1 - j], with x = before[0] before t = 0.

    The lines advance together, so that one's multiplication hides another's latency.
    """
    size = lines * lags

    def graph(b: Array, beta: Array, season: Array, before: Array) -> Array:
        def step(b_t: Array, beta_t: Array, past: Array) -> Array:
            x = b_t + (beta_t * past).sum(axis=1)
            return pt.specify_shape(pt.concatenate([x[:, None], past[:, :-1]], 1), (lines, lags))

        history = pytensor.scan(
            step,
            sequences=[b.T, beta.transpose(1, 0, 2)[season]],
            outputs_info=[pt.alloc(before[0], lines, lags)],
            return_updates=False,
        )
        return history[:, :, 0].T

    @compiled
    def forward(b: Array, beta: Array, season: Array, before: Array) -> Array:
        x = recycled(b.shape)
        past = scratch(size)
        past[:] = before[0]
        for t in range(b.shape[1]):
            s = np.uint64(season[t] if seasonal else 0)
            for line in range(lines):
                value = b[line, t]
                for j in range(lags - 1, -1, -1):
                    value += beta[line, s, j] * past[line * lags + j]
                    past[line * lags + j] = past[line * lags + j - 1] if j else value
                x[line, t] = value
        return (x,)

    @compiled
    def adjoint(
        x_bar: Array, b: Array, beta: Array, season: Array, before: Array, x: Array
    ) -> Array:
        b_bar, beta_bar = recycled(b.shape), np.zeros(beta.shape)
        sums = scratch(size)  # beta's gradient, where there is one season
        later, last = scratch(size), b.shape[1] - 1  # b_bar at t + 1, t + 2, ...
        for t in range(last, -1, -1):
            now = np.uint64(t)
            s = np.uint64(season[now] if seasonal else 0)
            for line in range(lines):
                total = x_bar[line, now]
                for j in range(lags - 1, -1, -1):
                    then = np.uint64(season[np.uint64(min(t + 1 + j, last))] if seasonal else 0)
                    total += beta[line, then, j] * later[line * lags + j]
                    later[line * lags + j] = later[line * lags + j - 1] if j else total
                b_bar[line, now] = total
                for j in range(lags):
                    earlier = x[line, np.uint64(t - 1 - j)] if t > j else before[0]
                    if seasonal:
                        beta_bar[line, s, j] += total * earlier
                    else:
                        sums[line * lags + j] += total * earlier
        for i in range(size):
            beta_bar[i // lags, 0, i % lags] += sums[i]
        return b_bar, beta_bar

    return Kernel(graph, forward, adjoint, 2, (2,), linear_recurrence, (lines, lags, seasonal))


@cache
def coupled_recurrence(lines: int) -> Kernel:
    """x[:, t] = b[:, t] + coupling @ x[:, t - 1], with x = before[0] before t = 0."""

    def graph(b: Array, coupling: Array, before: Array) -> Array:
        return pytensor.scan(
            lambda b_t, past, matrix: pt.specify_shape(b_t + (matrix * past).sum(axis=1), lines),
            sequences=[b.T],
            outputs_info=[pt.alloc(before[0], lines)],
            non_sequences=[coupling],
            return_updates=False,
        ).T

    @compiled
    def forward(b: Array, coupling: Array, before: Array) -> Array:
        x = recycled(b.shape)
        past = scratch(lines)
        past[:] = before[0]
        for t in range(b.shape[1]):
            for line in range(lines):
                value = b[line, t]
                for other in range(lines):
                    value += coupling[line, other] * past[other]
                x[line, t] = value
            for line in range(lines):
                past[line] = x[line, t]
        return (x,)

    @compiled
    def adjoint(x_bar: Array, b: Array, coupling: Array, before: Array, x: Array) -> Array:
        b_bar, coupling_bar = recycled(b.shape), np.zeros(coupling.shape)
        owed = scratch(lines)
        for t in range(b.shape[1] - 1, -1, -1):
            for line in range(lines):
                b_bar[line, t] = x_bar[line, t] + owed[line]
            for other in range(lines):
                earlier = x[other, t - 1] if t else before[0]
                owed[other] = 0.0
                for line in range(lines):
                    owed[other] += coupling[line, other] * b_bar[line, t]
                    coupling_bar[line, other] += b_bar[line, t] * earlier
        return b_bar, coupling_bar

    return Kernel(graph, forward, adjoint, 2, (2,), coupled_recurrence, (lines,))


@helper
def limited(rest: float, news: float, log_square: float) -> float:
    """Return EGARCH's next log h, from omega + beta log h, the shock terms and log e^2.

    A variance far below e^2, as an idle regime's may be, would otherwise jump by the exponential of
    a huge z: up to absurd sizes, or down, which makes the next z larger still.
    """
    value = min(rest + max(news, -NEWS_LIMIT), max(rest + NEWS_LIMIT, log_square))
    return min(max(value, -LOG_VARIANCE_LIMIT), LOG_VARIANCE_LIMIT)


@cache
def log_recurrence() -> Kernel:
    """log h_t = omega + alpha (|z| - mean_abs) + gamma z + beta log h, z = e / sqrt(h), at t - 1.

    The step is `limited`. Coefficients have one entry a line, and `e` is one series. The result is
    h. Before the sample h is before[0] and the shock terms are zero.
    """

    def graph(
        e: Array, omega: Array, alpha: Array, gamma: Array, beta: Array, mean_abs: Array,
        before: Array,
    ) -> Array:  # fmt: skip
        lines, bounds = static_shape(omega), (-LOG_VARIANCE_LIMIT, LOG_VARIANCE_LIMIT)

        def step(e_t: Array, x: Array, *coefficients: Array) -> Array:
            omega, alpha, gamma, beta, mean_abs = coefficients
            z, rest = e_t * pt.exp(-x / 2), omega + beta * x
            news = pt.maximum(alpha * (pt.abs(z) - mean_abs) + gamma * z, -NEWS_LIMIT)
            most = pt.maximum(rest + NEWS_LIMIT, pt.log(e_t**2 + 1e-300))
            return pt.specify_shape(pt.clip(pt.minimum(rest + news, most), *bounds), lines)

        first = pt.specify_shape(pt.clip(omega + beta * pt.log(before[0]), *bounds), lines)
        later = pytensor.scan(
            step,
            sequences=[e],
            outputs_info=[first],
            non_sequences=[omega, alpha, gamma, beta, mean_abs],
            return_updates=False,
        )
        return pt.exp(pt.concatenate([first[None], later[:-1]]).T)

    @compiled
    def forward(
        e: Array, omega: Array, alpha: Array, gamma: Array, beta: Array, mean_abs: Array,
        before: Array,
    ) -> Array:  # fmt: skip
        lines = len(omega)
        h, x, log_square = recycled((lines, len(e))), recycled((lines, len(e))), recycled(len(e))
        for t in range(len(e)):
            log_square[t] = log(e[t] * e[t])
        carried = np.empty(lines)
        for k in range(lines):
            carried[k] = limited(omega[k] + beta[k] * np.log(before[0]), 0.0, 0.0)
        for t in range(len(e)):
            for k in range(lines):
                value = carried[k]
                precision = np.exp(-0.5 * value)
                z = e[t] * precision
                news = alpha[k] * (abs(z) - mean_abs[k]) + gamma[k] * z
                carried[k] = limited(omega[k] + beta[k] * value, news, log_square[t])
                x[k, t], h[k, t] = value, 1.0 / (precision * precision)
        return h, x, log_square

    @compiled
    def adjoint(
        h_bar: Array, e: Array, omega: Array, alpha: Array, gamma: Array, beta: Array,
        mean_abs: Array, before: Array, h: Array, x: Array, log_square: Array,
    ) -> Array:  # fmt: skip
        lines = len(omega)
        e_bar, omega_bar, alpha_bar = recycled_zeros(len(e)), np.zeros(lines), np.zeros(lines)
        gamma_bar, beta_bar, mean_abs_bar = np.zeros(lines), np.zeros(lines), np.zeros(lines)
        for k in range(lines):
            later = 0.0  # the cotangent of log h at t + 1
            for t in range(len(e) - 1, -1, -1):
                precision = 1.0 / np.sqrt(h[k, t])
                z, rest = e[t] * precision, omega[k] + beta[k] * x[k, t]
                news = alpha[k] * (abs(z) - mean_abs[k]) + gamma[k] * z
                by_rest = by_news = later
                if abs(news) > NEWS_LIMIT:
                    room = log_square[t] - rest
                    if news > room > NEWS_LIMIT:
                        e_bar[t] += 2.0 * later / e[t]
                        by_rest = 0.0
                    by_news = later if 0.0 < news < room else 0.0
                slope = alpha[k] * np.sign(z) + gamma[k]
                alpha_bar[k] += by_news * (abs(z) - mean_abs[k])
                mean_abs_bar[k] -= by_news * alpha[k]
                gamma_bar[k] += by_news * z
                e_bar[t] += by_news * slope * precision
                omega_bar[k] += by_rest
                beta_bar[k] += by_rest * x[k, t]
                later = h_bar[k, t] * h[k, t] + by_rest * beta[k] - 0.5 * by_news * slope * z
                if abs(x[k, t]) >= LOG_VARIANCE_LIMIT:
                    later = 0.0
            omega_bar[k] += later
            beta_bar[k] += later * np.log(before[0])
        return e_bar, omega_bar, alpha_bar, gamma_bar, beta_bar, mean_abs_bar

    return Kernel(graph, forward, adjoint, 6, (2, 2, 1), log_recurrence)


@cache
def blended_recurrence() -> Kernel:
    """h_t = omega + alpha e^2 + beta h at t - 1, with coefficients that move with |e|.

    Each line's row of `sets` holds two (omega, alpha, beta); the second has the weight
    tanh(slope |e| / 2). `e` is one series. Before the sample h and e^2 are before[0].
    """

    def graph(e: Array, sets: Array, slope: Array, before: Array) -> Array:
        def step(size: Array, past: Array, sets: Array, slope: Array) -> Array:
            weight = pt.tanh(slope * size / 2)[:, None]
            now = (1 - weight) * sets[:, :3] + weight * sets[:, 3:]
            return pt.specify_shape(now[:, 0] + now[:, 1] * size**2 + now[:, 2] * past, lines)

        lines = static_shape(slope)
        return pytensor.scan(
            step,
            sequences=[pt.concatenate([pt.sqrt(before), pt.abs(e[:-1])])],
            outputs_info=[pt.alloc(before[0], *lines)],
            non_sequences=[sets, slope],
            return_updates=False,
        ).T

    @compiled
    def forward(e: Array, sets: Array, slope: Array, before: Array) -> Array:
        steps = len(e)
        h, weight = recycled((len(slope), steps)), recycled((len(slope), steps))
        size = recycled(steps)
        size[0] = np.sqrt(before[0])
        for t in range(steps - 1):
            size[t + 1] = abs(e[t])
        for k in range(len(slope)):
            rate = slope[k]
            for t in range(steps):
                decay = exp(-rate * size[t])
                weight[k, t] = (1.0 - decay) / (1.0 + decay)
            omega, alpha, beta, past = sets[k, 0], sets[k, 1], sets[k, 2], before[0]
            to_omega, to_alpha, to_beta = sets[k, 3] - omega, sets[k, 4] - alpha, sets[k, 5] - beta
            for t in range(steps):
                w = weight[k, t]
                h[k, t] = omega + w * to_omega + (alpha + w * to_alpha) * size[t] ** 2
            for t in range(steps):
                past = h[k, t] + (beta + weight[k, t] * to_beta) * past
                h[k, t] = past
        return h, weight, size

    @compiled
    def adjoint(
        h_bar: Array, e: Array, sets: Array, slope: Array, before: Array,
        h: Array, weight: Array, size: Array,
    ) -> Array:  # fmt: skip
        e_bar = recycled_zeros(len(e))
        sets_bar, slope_bar = np.empty(sets.shape), np.empty(len(slope))
        for k in range(len(slope)):
            omega, alpha, beta, rate = sets[k, 0], sets[k, 1], sets[k, 2], slope[k]
            to_omega, to_alpha, to_beta = sets[k, 3] - omega, sets[k, 4] - alpha, sets[k, 5] - beta
            owed = by_slope = by_omega = by_alpha = by_beta = w_omega = w_alpha = w_beta = 0.0
            for step in range(len(e) - 1, -1, -1):
                t, last = np.uint64(step), np.uint64(step - 1)
                total, w, past = h_bar[k, t] + owed, weight[k, t], h[k, last] if step else before[0]
                owed = total * (beta + w * to_beta)
                square = size[t] ** 2
                by_omega, w_omega = by_omega + total, w_omega + total * w
                by_alpha, w_alpha = by_alpha + total * square, w_alpha + total * square * w
                by_beta, w_beta = by_beta + total * past, w_beta + total * past * w
                turn = total * (to_omega + to_alpha * square + to_beta * past) * (1.0 - w * w) / 2
                by_slope += turn * size[t]
                if step:
                    direct = 2.0 * total * (alpha + w * to_alpha) * e[last]
                    e_bar[last] += direct + turn * rate * np.sign(e[last])
            slope_bar[k] = by_slope
            for i, (both, second) in enumerate(
                ((by_omega, w_omega), (by_alpha, w_alpha), (by_beta, w_beta))
            ):
                sets_bar[k, i], sets_bar[k, 3 + i] = both - second, second
        return e_bar, sets_bar, slope_bar

    return Kernel(graph, forward, adjoint, 3, (2, 2, 1), blended_recurrence)
