"""Out-of-sample forecasts of the plain models that `select` is measured against.

Each function takes a window's days and those after it, and yields a row of `FIGURES` for each day
or longer period. The fits are `arch`'s own; the forecasts follow from its parameters.
"""

import warnings
from functools import partial

import numpy as np
from arch import arch_model
from scipy import stats

from benchmarks.forecasts.markets import HELD

LEVELS, PATHS = (0.01, 0.025), 10_000
RISKS = [f"{risk} {level}" for level in LEVELS for risk in ("VaR", "ES")]
FIGURES = ["y", "squares", "variance", "log_score", *RISKS]
LAWS = {
    "GJR": {"o": 1},
    "TGARCH": {"o": 1, "power": 1.0},
    "EGARCH": {"vol": "EGARCH", "o": 1},
    "APARCH": {"vol": "APARCH", "o": 1},
}
MIDDLES = (np.arange(20_000) + 0.5) / 20_000


def known_days(y):
    """How many of a window's days are fitted."""
    return len(y) - HELD


def periods(y, horizon):
    """The first day of each whole period after those."""
    return range(known_days(y), len(y) - horizon + 1, horizon)


def _tails(outcomes):
    """The value at risk and shortfall of equally likely outcomes."""
    risks = np.quantile(outcomes, LEVELS)
    return [figure for q in risks for figure in (q, outcomes[outcomes <= q].mean())]


def of_days(y, mu, sd, log_density, z):
    """The rows of single days."""
    scores = log_density((y - mu) / sd) - np.log(sd)
    return np.column_stack([y, y**2, sd**2, scores, mu + np.outer(sd, _tails(z))])


def of_period(y, values, sd, mu, log_density):
    """The row of a period, from simulated (path, step) returns and the last step's volatility.

    As for our own models, the last day's innovation is integrated, not drawn.
    """
    centre, totals = values[:, :-1].sum(axis=1) + mu, values.sum(axis=1)
    density = np.mean(np.exp(log_density((y.sum() - centre) / sd)) / sd)
    return y.sum(), y @ y, centre.var() + np.mean(sd**2), np.log(density), *_tails(totals)


def _estimate(y, law, innovations):
    """Fit the window, in units of its standard deviation, which `arch`'s optimiser needs.

    The optimiser can stop far short, so it starts again from the fit with normal innovations.
    """
    model, plain = (arch_model(y, dist=d, **LAWS[law]) for d in (innovations, "normal"))
    options = {"last_obs": known_days(y), "disp": "off", "options": {"maxiter": 1000}}
    with warnings.catch_warnings(action="ignore"):
        shape = {"normal": [], "t": [7], "skewt": [7, 0]}[innovations]
        start = np.r_[plain.fit(show_warning=False, **options).params, shape]
        fits = (model.fit(starting_values=s, show_warning=False, **options) for s in (None, start))
        return max(fits, key=lambda fit: np.nan_to_num(fit.loglikelihood, nan=-np.inf))


def _parametric(fit):
    """The innovations' log density, and values that stand for their law."""
    law = fit.model.distribution
    shape = fit.params.to_numpy()[-law.num_params :]
    return lambda z: law.loglikelihood(shape, z, np.ones_like(z), True), law.ppf(MIDDLES, shape)


def _historical(fit):
    """The window's own residuals. For a log score they are smoothed by a Student-t kernel."""
    z = fit.std_resid[: known_days(fit.std_resid)]
    width = 0.9 * min(z.std(), stats.iqr(z) / 1.34) * len(z) ** -0.2 / np.sqrt(2)
    grid = np.sinh(np.linspace(-5, 5, 2001))
    logs = np.log(stats.t.pdf(grid[:, None], 4, z, width).mean(axis=1))
    return lambda values: np.interp(values, grid, logs), z


def of_arch(y, horizon, law, innovations, residuals=_parametric):
    known = known_days(y)
    scale, rng = y[:known].std(), np.random.default_rng(1)
    fit = _estimate(y / scale, law, innovations)
    (log_density, z), mu = residuals(fit), scale * fit.params["mu"]
    if horizon == 1:
        sd = scale * np.sqrt(fit.forecast(start=known - 1).variance.to_numpy()[:-1, 0])
        yield from of_days(y[known:], mu, sd, log_density, z)
        return
    for day in periods(y, horizon):
        past = arch_model(y[:day] / scale, dist=innovations, **LAWS[law]).fix(fit.params)
        paths = past.forecast(
            horizon=horizon, method="simulation", simulations=PATHS, rng=partial(rng.choice, z)
        ).simulations
        values, sd = scale * paths.values[-1], scale * np.sqrt(paths.variances[-1, :, -1])
        yield of_period(y[day : day + horizon], values, sd, mu, log_density)


def risk_metrics(y, horizon):
    """Normal returns with no mean, a variance that decays by 0.94, and the root of time."""
    variance = [y[: known_days(y)].var()]
    for value in y:
        variance.append(0.94 * variance[-1] + 0.06 * value**2)
    tails = np.array(_tails(stats.norm.ppf(MIDDLES)))
    for day in periods(y, horizon):
        seen, sd = y[day : day + horizon], np.sqrt(horizon * variance[day])
        yield seen.sum(), seen @ seen, sd**2, stats.norm.logpdf(seen.sum(), 0, sd), *(sd * tails)


ARCH = {
    f"{law}, {name}": partial(of_arch, law=law, innovations=innovations)
    for law in LAWS
    for name, innovations in {"t": "t", "skewed t": "skewt"}.items()
}
RIVALS = ARCH | {
    "GJR, historical": partial(of_arch, law="GJR", innovations="t", residuals=_historical),
    "RiskMetrics": risk_metrics,
}
