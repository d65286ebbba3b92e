"""Tests of value at risk, and scores of forecasts. Arguments are vectors over the days tested."""

import numpy as np
from scipy import special, stats

_HIT_LAGS = 4


def _bernoulli(hits: np.ndarray, rate: float | None = None) -> float:
    """The log-likelihood of independent hits at a rate, by default their own."""
    count = hits.sum()
    rate = count / max(len(hits), 1) if rate is None else rate
    return float(special.xlogy(count, rate) + special.xlog1py(len(hits) - count, -rate))


def _dynamic_quantile(hits: np.ndarray, risk: np.ndarray, level: float) -> tuple[float, int]:
    """Engle and Manganelli's regression of hits on a constant, their own lags and the forecast."""
    if len(hits) <= _HIT_LAGS + 2:
        return np.nan, 1
    windows = np.lib.stride_tricks.sliding_window_view(hits - level, _HIT_LAGS + 1)
    forecast = risk[_HIT_LAGS:] / (np.abs(risk).mean() or 1)
    design = np.column_stack([np.ones(len(windows)), windows[:, :-1], forecast])
    coefficients, _, rank, _ = np.linalg.lstsq(design, windows[:, -1], rcond=1e-10)
    return float(np.sum((design @ coefficients) ** 2) / (level * (1 - level))), int(rank)


def risk_tests(
    y: np.ndarray, risk: np.ndarray, shortfall: np.ndarray, level: float
) -> dict[str, float]:
    """Return the row of `Backtest.tests` for one level."""
    hits = y < risk
    before, after = hits[:-1], hits[1:]
    coverage = 2 * (_bernoulli(hits) - _bernoulli(hits, level))
    clustering = 2 * (_bernoulli(after[before]) + _bernoulli(after[~before]) - _bernoulli(after))
    found = {"days": len(y), "violations": int(hits.sum()), "rate": float(hits.mean())}
    for name, (statistic, freedom) in {
        "kupiec": (coverage, 1),
        "independence": (clustering, 1),
        "christoffersen": (coverage + clustering, 2),
        "dynamic_quantile": _dynamic_quantile(hits, risk, level),
    }.items():
        found |= {name: abs(statistic), f"{name}_p": float(stats.chi2.sf(statistic, freedom))}
    with np.errstate(invalid="ignore"):  # Patton, Ziegel and Chen's FZ0 needs a negative shortfall
        joint = (risk - hits * (risk - y) / level) / shortfall + np.log(-shortfall) - 1
    return found | {
        "quantile_score": float(np.mean((level - hits) * (y - risk))),
        "es_score": float(joint.mean()),
    }


def variance_scores(error: np.ndarray, variance: np.ndarray) -> dict[str, float]:
    """Score variance forecasts against the squared errors of the mean."""
    gap = error**2 - variance
    return {
        "qlike": float(np.mean(np.log(variance) + error**2 / variance)),
        "rmse": float(np.sqrt(np.mean(gap**2))),
        "mae": float(np.mean(np.abs(gap))),
    }
