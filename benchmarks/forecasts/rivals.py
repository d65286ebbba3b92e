"""Out-of-sample forecasts of the plain models that `select` is measured against.

Each function takes a window's days and those after it, and yields a row of `FIGURES` for each day
or period of ten days. The fits are `arch`'s own; the forecasts follow from its parameters.
"""

import warnings
from functools import partial

import numpy as np
from arch import arch_model
from scipy import stats

from benchmarks.forecasts.markets import WINDOW

LEVELS, PATHS = (0.01, 0.025), 10_000
FIGURES = ["y", "log_score", *(f"{risk} {level}" for level in LEVELS for risk in ("VaR", "ES"))]
LAWS = {
    "GJR": {"o": 1},
    "TGARCH": {"o": 1, "power": 1.0},
    "EGARCH": {"vol": "EGARCH", "o": 1},
    "APARCH": {"vol": "APARCH", "o": 1},
}
_MIDDLES = (np.arange(20_000) + 0.5) / 20_000


def _tails(outcomes):
    """The value at risk and shortfall of equally likely outcomes."""
    risks = np.quantile(outcomes, LEVELS)
    return [figure for q in risks for figure in (q, outcomes[outcomes <= q].mean())]


def _estimate(y, law, innovations):
    """Fit the window, in units of its standard deviation, which `arch`'s optimiser needs.

    The optimiser can stop far short, so it starts again from the fit with normal innovations.
    """
    model, plain = (arch_model(y, dist=d, **LAWS[law]) for d in (innovations, "normal"))
    options = {"last_obs": WINDOW, "disp": "off", "options": {"maxiter": 1000}}
    with warnings.catch_warnings(action="ignore"):
        shape = {"normal": [], "t": [7], "skewt": [7, 0]}[innovations]
        start = np.r_[plain.fit(show_warning=False, **options).params, shape]
        fits = (model.fit(starting_values=s, show_warning=False, **options) for s in (None, start))
        return max(fits, key=lambda fit: np.nan_to_num(fit.loglikelihood, nan=-np.inf))


def _parametric(fit):
    """The innovations' log density, and values that stand for their law."""
    law = fit.model.distribution
    shape = fit.params.to_numpy()[-law.num_params :]
    return lambda z: law.loglikelihood(shape, z, np.ones_like(z), True), law.ppf(_MIDDLES, shape)


def _historical(fit):
    """The window's own residuals. For a log score they are smoothed by a Student-t kernel."""
    z = fit.std_resid[:WINDOW]
    width = 0.9 * min(z.std(), stats.iqr(z) / 1.34) * len(z) ** -0.2 / np.sqrt(2)
    grid = np.sinh(np.linspace(-5, 5, 2001))
    logs = np.log(stats.t.pdf(grid[:, None], 4, z, width).mean(axis=1))
    return lambda values: np.interp(values, grid, logs), z


def of_arch(y, horizon, law, innovations, residuals=_parametric):
    scale, rng = y[:WINDOW].std(), np.random.default_rng(1)
    fit = _estimate(y / scale, law, innovations)
    (log_density, z), mu = residuals(fit), scale * fit.params["mu"]
    if horizon == 1:
        sd = scale * np.sqrt(fit.forecast(start=WINDOW - 1).variance.to_numpy()[:-1, 0])
        scores = log_density((y[WINDOW:] - mu) / sd) - np.log(sd)
        yield from np.column_stack([y[WINDOW:], scores, mu + np.outer(sd, _tails(z))])
        return
    for day in range(WINDOW, len(y), horizon):
        past = arch_model(y[:day] / scale, dist=innovations, **LAWS[law]).fix(fit.params)
        paths = past.forecast(
            horizon=horizon, method="simulation", simulations=PATHS, rng=partial(rng.choice, z)
        ).simulations
        values, total = scale * paths.values[-1], y[day : day + horizon].sum()
        # As for our own models, the last day's innovation is integrated, not drawn.
        centre, sd = values[:, :-1].sum(axis=1) + mu, scale * np.sqrt(paths.variances[-1, :, -1])
        density = np.mean(np.exp(log_density((total - centre) / sd)) / sd)
        yield total, np.log(density), *_tails(values.sum(axis=1))


def risk_metrics(y, horizon):
    """Normal returns with no mean, a variance that decays by 0.94, and the root of time."""
    variance = [y[:WINDOW].var()]
    for value in y:
        variance.append(0.94 * variance[-1] + 0.06 * value**2)
    tails = np.array(_tails(stats.norm.ppf(_MIDDLES)))
    for day in range(WINDOW, len(y), horizon):
        total, sd = y[day : day + horizon].sum(), np.sqrt(horizon * variance[day])
        yield total, stats.norm.logpdf(total, 0, sd), *(sd * tails)


ARCH = {
    f"{law}, {name}": partial(of_arch, law=law, innovations=innovations)
    for law in LAWS
    for name, innovations in {"t": "t", "skewed t": "skewt"}.items()
}
RIVALS = ARCH | {
    "GJR, historical": partial(of_arch, law="GJR", innovations="t", residuals=_historical),
    "RiskMetrics": risk_metrics,
}
