"""Estimates of the expected log predictive density from one-step predictive terms.

Import this module where it is used, since ArviZ is slow to import.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from arviz_stats import ELPDData, ELPDDataLOO
from arviz_stats.base import array_stats
from scipy import special

from bayes_msgarch.checks import plural
from bayes_msgarch.errors import warn
from bayes_msgarch.inference.reweighting import pareto_smoothed

_BLOCK = 500
_WAIC_VARIANCE_LIMIT = 0.4


@dataclass(kw_only=True, repr=False)
class WAIC(ELPDData):
    """The widely applicable information criterion, as a result that `arviz.compare` accepts."""

    @property
    def kind(self) -> str:
        """The estimator's name."""
        return "waic"


def standard_error(scores: np.ndarray) -> float:
    """Return that of the sum of the days' scores, as ArviZ has it."""
    return float(np.sqrt(len(scores) * np.var(scores, ddof=1))) if len(scores) > 1 else 0.0


def pointwise_loo(terms: np.ndarray, efficiency: float) -> tuple[np.ndarray, ...]:
    """Return ArviZ's LOO score, Pareto k and effective parameters for (draw, time) terms.

    It is asked day by day, since `arviz.loo` stops at any day whose weights have no tail to fit.
    """
    scores, shapes, penalties = np.empty((3, terms.shape[1]))
    for t in range(terms.shape[1]):
        own = terms[:, t].copy()
        log_weights, k = pareto_smoothed(-own, efficiency)
        if np.ptp(own) < 1e-9:  # even weights have no tail, and need none
            k = 0.0
        scores[t], shapes[t], penalties[t] = array_stats.loo(
            own[None], log_weights=log_weights[None], pareto_k=k
        )
    return scores, shapes, penalties


def loo(log_likelihood: xr.DataArray, efficiency: float) -> ELPDData:
    """Return PSIS-LOO from (chain, draw, time) terms, for draws of this relative efficiency."""
    terms = log_likelihood.to_numpy().reshape(-1, log_likelihood.sizes["time"])
    return loo_result(pointwise_loo(terms, efficiency), len(terms), log_likelihood["time"])


def loo_result(pointwise: tuple[np.ndarray, ...], count: int, days: Any) -> ELPDData:
    """Sum up the `pointwise_loo` of so many draws, and warn where it is unreliable."""
    scores, shapes, penalties = pointwise
    good_k = min(1 - 1 / np.log10(max(count, 2)), 0.7)
    if doubtful := int((shapes > good_k).sum()):
        warn(
            f"LOO is unreliable at {doubtful} {plural('observation', doubtful)}, whose Pareto k is "
            f"above {good_k:.2f}: each moves the posterior too far. lfo does not rest on that.",
            UserWarning,
        )
    time = {"time": days}
    elpd, se, p, _ = array_stats.loo_summary(scores, penalties)
    return ELPDDataLOO(
        elpd=float(elpd),
        se=float(se),
        p=float(p),
        n_samples=count,
        n_data_points=len(scores),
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
            f"WAIC is unreliable at {doubtful} {plural('observation', doubtful)}, whose "
            f"log-likelihood has a posterior variance above {_WAIC_VARIANCE_LIMIT}; prefer loo.",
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
