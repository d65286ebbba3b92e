"""Estimates of the expected log predictive density from one-step predictive terms."""

import numpy as np
import xarray as xr
from scipy import special

from bayes_msgarch.errors import warn
from bayes_msgarch.hooks.arviz import WAIC, ELPDData, ELPDDataLOO, pareto_smoothed

_BLOCK = 500
_WAIC_VARIANCE_LIMIT = 0.4


def standard_error(scores: np.ndarray) -> float:
    """Return that of the sum of the days' scores, as ArviZ has it."""
    return float(np.sqrt(len(scores) * np.var(scores, ddof=1))) if len(scores) > 1 else 0.0


def pointwise_loo(terms: np.ndarray, efficiency: float) -> tuple[np.ndarray, ...]:
    """Return each day's LOO score, Pareto k and in-sample score, from (draw, time) terms."""
    count, steps = terms.shape
    scores, shapes, fitted = np.empty((3, steps))
    for t in range(steps):
        own = terms[:, t].copy()
        weights, k = pareto_smoothed(-own, efficiency)
        shapes[t] = 0.0 if np.ptp(own) < 1e-9 else k  # even weights have no tail, and need none
        scores[t], fitted[t] = special.logsumexp([own + weights, own - np.log(count)], axis=1)
    return scores, shapes, fitted


def loo(log_likelihood: xr.DataArray, efficiency: float) -> ELPDData:
    """Return PSIS-LOO from (chain, draw, time) terms, for draws of this relative efficiency."""
    terms = log_likelihood.to_numpy().reshape(-1, log_likelihood.sizes["time"])
    (count, steps), (scores, shapes, fitted) = terms.shape, pointwise_loo(terms, efficiency)
    good_k = min(1 - 1 / np.log10(max(count, 2)), 0.7)
    if doubtful := int((shapes > good_k).sum()):
        warn(
            f"LOO is unreliable at {doubtful} observations, whose Pareto k is above "
            f"{good_k:.2f}: each moves the posterior too far. lfo does not rest on that.",
            UserWarning,
        )
    time = {"time": log_likelihood["time"]}
    return ELPDDataLOO(
        elpd=float(scores.sum()),
        se=standard_error(scores),
        p=float((fitted - scores).sum()),
        n_samples=count,
        n_data_points=steps,
        scale="log",
        warning=bool(doubtful),
        good_k=good_k,
        elpd_i=xr.DataArray(scores, time, "time", name="elpd_i"),
        pareto_k=xr.DataArray(shapes, time, "time", name="pareto_k"),
    )


def waic(log_likelihood: xr.DataArray) -> WAIC:
    """Return WAIC, on the log scale, from (chain, draw, time) terms."""
    terms = log_likelihood.to_numpy().reshape(-1, log_likelihood.sizes["time"])
    count, steps = terms.shape
    blocks = np.array_split(terms, max(steps // _BLOCK, 1), axis=1)
    penalty = np.concatenate([block.var(axis=0, ddof=1) for block in blocks])
    density = np.concatenate([special.logsumexp(block, axis=0, b=1 / count) for block in blocks])
    pointwise, doubtful = density - penalty, int(np.sum(~(penalty <= _WAIC_VARIANCE_LIMIT)))
    if doubtful:
        warn(
            f"WAIC is unreliable at {doubtful} observations, whose log-likelihood has a posterior "
            f"variance above {_WAIC_VARIANCE_LIMIT}; prefer loo.",
            UserWarning,
        )
    return WAIC(
        elpd=float(pointwise.sum()),
        se=standard_error(pointwise),
        p=float(penalty.sum()),
        n_samples=count,
        n_data_points=steps,
        scale="log",
        warning=bool(doubtful),
        good_k=np.nan,
        elpd_i=xr.DataArray(pointwise, {"time": log_likelihood["time"]}, "time", name="elpd_i"),
    )
