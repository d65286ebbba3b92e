"""Tests of value at risk, and scores of forecasts. Arguments are vectors over the days tested."""

import math

import numpy as np
from scipy import special, stats

_HIT_LAGS = 4
_SIMULATIONS = 9999
_HELD = 500_000  # simulated days at once


def _bernoulli(count: np.ndarray, days: np.ndarray | int, rate: float | None = None) -> np.ndarray:
    """The log-likelihood of independent hits at a rate, by default their own."""
    own = count / np.maximum(days, 1) if rate is None else rate
    return special.xlogy(count, own) + special.xlog1py(days - count, -own)


def _coverage(count: np.ndarray, days: int, level: float) -> np.ndarray:
    """Kupiec's likelihood ratio."""
    return np.abs(2 * (_bernoulli(count, days) - _bernoulli(count, days, level)))


def _clustering(hits: np.ndarray) -> np.ndarray:
    """Christoffersen's likelihood ratio of first-order dependence, for each row."""
    before, after, days = hits[:, :-1], hits[:, 1:], hits.shape[1] - 1
    both, first, second = (one.sum(axis=1) for one in (before & after, before, after))
    apart = _bernoulli(both, first) + _bernoulli(second - both, days - first)
    return np.abs(2 * (apart - _bernoulli(second, days)))


def _dynamic_quantile(hits: np.ndarray, risk: np.ndarray, level: float) -> np.ndarray:
    """Engle and Manganelli's regression of hits on a constant, their own lags and the forecast."""
    days = hits.shape[1] - _HIT_LAGS
    if days <= 2:
        return np.full(len(hits), np.nan)
    forecast = risk[_HIT_LAGS:] / (np.abs(risk).mean() or 1)
    columns = np.ones((len(hits), _HIT_LAGS + 3, days))
    columns[:, 1] = forecast - forecast.mean()
    columns[:, 2:] = np.lib.stride_tricks.sliding_window_view(hits - level, days, axis=1)
    products = columns @ columns.mT
    inverse, cross = np.linalg.pinv(products[:, :-1, :-1], 1e-10, True), products[:, :-1, -1]
    return np.einsum("ni,nij,nj->n", cross, inverse, cross) / (level * (1 - level))


def _statistics(hits: np.ndarray, risk: np.ndarray, level: float) -> dict[str, np.ndarray]:
    coverage, clustering = _coverage(hits.sum(axis=1), hits.shape[1], level), _clustering(hits)
    return {
        "kupiec": coverage,
        "independence": clustering,
        "christoffersen": coverage + clustering,
        "dynamic_quantile": _dynamic_quantile(hits, risk, level),
    }


def violation_tests(hits: np.ndarray, risk: np.ndarray, level: float) -> dict[str, float]:
    """Return each statistic, and the chance of one as large if the value at risk is right.

    With few violations the chi-squared approximations are far off. So Kupiec's p-value is an exact
    binomial sum. That of independence shuffles the observed violations, and the other two draw
    independent ones. The seed is fixed, so the same backtest always gives the same figures.
    """
    days, rng = len(hits), np.random.default_rng(0)
    observed = {name: float(v[0]) for name, v in _statistics(hits[None], risk, level).items()}
    least = {name: value * (1 - 1e-9) - 1e-12 for name, value in observed.items()}  # ties count
    beyond = dict.fromkeys(observed, 1.0)
    for run in np.array_split(np.arange(_SIMULATIONS), math.ceil(_SIMULATIONS * days / _HELD)):
        drawn = _statistics(rng.random((len(run), days)) < level, risk, level)
        drawn["independence"] = _clustering(rng.permuted(np.tile(hits, (len(run), 1)), axis=1))
        beyond = {name: beyond[name] + np.sum(v >= least[name]) for name, v in drawn.items()}
    chances = {name: count / (_SIMULATIONS + 1) for name, count in beyond.items()}
    counts = np.arange(days + 1)
    extreme = _coverage(counts, days, level) >= least["kupiec"]
    chances["kupiec"] = min(stats.binom.pmf(counts, days, level) @ extreme, 1.0)
    found: dict[str, float] = {}
    for name, value in observed.items():
        found |= {name: value, f"{name}_p": np.nan if np.isnan(value) else float(chances[name])}
    return found


def shortfall_test(chances: np.ndarray, level: float) -> dict[str, float]:
    """Return Du and Escanciano's unconditional test, from each day's tail probability.

    With few violations it is far from normal, so the p-value is simulated, with a fixed seed.
    """
    days, rng = len(chances), np.random.default_rng(0)
    total = np.sum((1 - chances / level).clip(0))
    counts = rng.binomial(days, level, _SIMULATIONS)
    drawn = np.array([rng.random(count).sum() for count in counts])
    beyond = 1 + min(np.sum(drawn >= total), np.sum(drawn <= total))
    statistic = (total - days * level / 2) / np.sqrt(days * level * (1 / 3 - level / 4))
    return {"du_escanciano": statistic, "du_escanciano_p": min(2 * beyond / (_SIMULATIONS + 1), 1)}


def traffic_light(violations: int, days: int, level: float) -> dict[str, float | str]:
    """Return the row of `Backtest.traffic_light`."""
    chance = float(stats.binom.cdf(violations, days, level))
    # In a short test even a count of nil is among the top 5%, and it is no cause for alarm.
    if chance < 0.95 or not violations:
        zone = "green"
    elif chance < 0.9999:
        zone = "yellow"
    else:
        zone = "red"
    return {"days": days, "violations": violations, "probability": chance, "zone": zone}


def risk_losses(
    y: np.ndarray, risk: np.ndarray, shortfall: np.ndarray, level: float
) -> dict[str, np.ndarray]:
    """Return the tick losses of a lower tail's value at risk, and its joint losses with the ES.

    With q the value at risk, e the shortfall, a the level and I the indicator 1[y < q], they are

        tick = (a - I) (y - q),    FZ0 = (q - I (q - y) / a) / e + log(-e) - 1.
    """
    indicator = np.where(y < risk, 1.0, 0.0)
    with np.errstate(invalid="ignore"):  # Patton, Ziegel and Chen's FZ0 needs a negative shortfall
        joint = (risk - indicator * (risk - y) / level) / shortfall + np.log(-shortfall) - 1
    return {"quantile_score": (level - indicator) * (y - risk), "es_score": joint}


def risk_scores(
    y: np.ndarray, risk: np.ndarray, shortfall: np.ndarray, level: float
) -> dict[str, float]:
    """Return the means of `risk_losses`."""
    return {name: float(v.mean()) for name, v in risk_losses(y, risk, shortfall, level).items()}


def risk_tests(
    y: np.ndarray, risk: np.ndarray, shortfall: np.ndarray, level: float
) -> dict[str, float]:
    """Return the row of `Backtest.tests` for one level of the lower tail."""
    hits = y < risk
    found = {"days": len(y), "violations": int(hits.sum()), "rate": float(hits.mean())}
    return found | violation_tests(hits, risk, level) | risk_scores(y, risk, shortfall, level)


def interval_tests(
    y: np.ndarray, lower: np.ndarray, upper: np.ndarray, outside: float
) -> dict[str, float]:
    """Likewise for an interval that should miss with the chance `outside`.

    Winkler's score is its width, plus 2 / outside times the distance by which it misses.
    """
    distance, width = np.maximum(lower - y, 0) + np.maximum(y - upper, 0), upper - lower
    misses = distance > 0
    found = {"forecasts": len(y), "misses": int(misses.sum()), "coverage": 1 - float(misses.mean())}
    scores = {"width": width.mean(), "interval_score": np.mean(width + 2 / outside * distance)}
    return found | violation_tests(misses, width, outside) | scores


def qlike(error: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return each day's quasi-likelihood loss."""
    return np.log(variance) + error**2 / variance


def variance_scores(error: np.ndarray, variance: np.ndarray) -> dict[str, float]:
    """Score variance forecasts against the squared errors of the mean."""
    gap = error**2 - variance
    return {
        "qlike": float(np.mean(qlike(error, variance))),
        "rmse": float(np.sqrt(np.mean(gap**2))),
        "mae": float(np.mean(np.abs(gap))),
    }
