"""Two rivals that see a daily measure: Corsi's HAR, and Hansen, Huang and Shek's Realized GARCH.

Both have skewed t innovations, and yield rows as those of `rivals` do. They take logarithms of
the measure or divide by it, so for price bars they get the whole true range.
"""

import numpy as np
from arch.univariate import SkewStudent
from scipy import optimize, signal

from benchmarks.forecasts.rivals import MIDDLES, PATHS, known_days, of_days, of_period, periods

_SKEWED = SkewStudent()
_SHAPE, _SHAPE_BOUNDS = [8.0, 0.0], [(2.1, 100.0), (-0.9, 0.9)]
_SPANS = (1, 5, 22)


def _log_density(shape):
    return lambda z: _SKEWED.loglikelihood(shape, z, np.ones_like(z), True)


def _forecasts(y, horizon, mu, sd, shape, simulate):
    """From each day's volatility, and ``simulate(day)``: (path, step) returns and the last sd."""
    known, log_density = known_days(y), _log_density(shape)
    if horizon == 1:
        yield from of_days(y[known:], mu, sd[known:], log_density, _SKEWED.ppf(MIDDLES, shape))
        return
    for day in periods(y, horizon):
        yield of_period(y[day : day + horizon], *simulate(day), mu, log_density)


def _averages(recent):
    """A constant and the last day's, week's and month's means, from (..., 22) values."""
    means = [recent[..., -span:].mean(axis=-1) for span in _SPANS]
    return np.stack([np.ones_like(means[0]), *means], axis=-1)


def har(y, horizon, measure):
    """Least squares forecasts the measure, and the volatility is a multiple of that forecast.

    Later steps draw a fitted day's innovation together with its ratio of measure to forecast.
    """
    known, rng, month = known_days(y), np.random.default_rng(1), _SPANS[-1]
    padded = np.r_[np.full(month, measure[:month].mean()), measure]
    recent = np.lib.stride_tricks.sliding_window_view(padded[:-1], month)
    weights = optimize.nnls(_averages(recent[:known]), measure[:known])[0]
    expected = _averages(recent) @ weights

    def loss(p):
        sd = p[1] * expected[:known]
        return -(_log_density(p[2:])((y[:known] - p[0]) / sd) - np.log(sd)).sum()

    start, bounds = [0.0, y[:known].std() / expected.mean()], [(None, None), (1e-3, None)]
    mu, scale, *shape = optimize.minimize(loss, start + _SHAPE, bounds=bounds + _SHAPE_BOUNDS).x
    z, ratio = ((y - mu) / (scale * expected))[:known], (measure / expected)[:known]

    def simulate(day):
        past, values = np.tile(recent[day], (PATHS, 1)), []
        for _ in range(horizon):
            forecast, drawn = _averages(past) @ weights, rng.integers(known, size=PATHS)
            values.append(mu + scale * forecast * z[drawn])
            past = np.column_stack([past[:, 1:], forecast * ratio[drawn]])
        return np.column_stack(values), scale * forecast

    return _forecasts(y, horizon, mu, scale * expected, np.array(shape), simulate)


def realized_garch(y, horizon, measure):
    """log h_t = omega + beta log h_(t-1) + gamma log m_(t-1)^2, by the joint likelihood with

    log m_t^2 = xi + phi log h_t + tau_1 z_t + tau_2 (z_t^2 - 1) + u_t, for a normal u
    """
    known, rng = known_days(y), np.random.default_rng(1)
    log_x = 2 * np.log(measure.clip(0.05 * np.median(measure[:known])))
    first = np.log(y[:100].var())

    def log_variance(omega, beta, gamma):
        later = signal.lfilter([1], [1, -beta], omega + gamma * log_x[:-1], zi=[beta * first])[0]
        return np.r_[first, later]

    def terms(log_h, z):
        return np.column_stack([np.ones(len(z)), log_h, z, z**2 - 1])

    def fitted(p):
        """The measurement equation's own maximum is that of least squares."""
        log_h = log_variance(*p[1:4])[:known]
        z = (y[:known] - p[0]) * np.exp(-log_h / 2)
        weights = np.linalg.lstsq(terms(log_h, z), log_x[:known])[0]
        return log_h, z, weights, log_x[:known] - terms(log_h, z) @ weights

    def loss(p):
        log_h, z, _, u = fitted(p)
        return known * np.log(u.std()) - (_log_density(p[4:])(z) - log_h / 2).sum()

    start = [0.0, 0.3 * first - 0.25 * log_x[:known].mean(), 0.7, 0.25]
    bounds = [(-1, 1), (-3, 3), (0, 0.99), (0, 1)]
    best = optimize.minimize(loss, start + _SHAPE, bounds=bounds + _SHAPE_BOUNDS).x
    (mu, omega, beta, gamma), (_, z, weights, u) = best[:4], fitted(best)
    every = log_variance(omega, beta, gamma)

    def simulate(day):
        following, values = np.full(PATHS, every[day]), []
        for _ in range(horizon):
            log_h, drawn = following, rng.integers(known, size=PATHS)
            values.append(mu + np.exp(log_h / 2) * z[drawn])
            following = omega + beta * log_h + gamma * (terms(log_h, z[drawn]) @ weights + u[drawn])
        return np.column_stack(values), np.exp(log_h / 2)

    return _forecasts(y, horizon, mu, np.exp(every / 2), best[4:], simulate)


MEASURED_RIVALS = {"HAR": har, "Realized GARCH": realized_garch}
