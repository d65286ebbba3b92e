"""Estimates of the expected log predictive density from one-step predictive terms."""

from dataclasses import dataclass
from typing import ClassVar

import arviz_stats
import numpy as np
import xarray as xr
from arviz_stats.utils import ELPDData
from scipy import special

from bayes_msgarch.errors import warn

_WAIC_VARIANCE_LIMIT = 0.4


@dataclass(kw_only=True, repr=False)
class WAIC(ELPDData):
    """The widely applicable information criterion, as a result that `arviz.compare` accepts."""

    _kind: ClassVar[str] = "waic"


def loo(idata: xr.DataTree, efficiency: float) -> ELPDData:
    """Return PSIS-LOO, for draws whose ESS is `efficiency` times their number."""
    return arviz_stats.loo(idata, pointwise=True, reff=efficiency)


def waic(log_likelihood: xr.DataArray) -> WAIC:
    """Return WAIC, on the log scale, from (chain, draw, time) terms."""
    terms = log_likelihood.to_numpy().reshape(-1, log_likelihood.sizes["time"])
    count, steps = terms.shape
    blocks = np.array_split(terms, max(steps // 500, 1), axis=1)
    penalty = np.concatenate([block.var(axis=0, ddof=1) for block in blocks])
    density = np.concatenate([special.logsumexp(block, axis=0, b=1 / count) for block in blocks])
    pointwise, doubtful = density - penalty, int((penalty > _WAIC_VARIANCE_LIMIT).sum())
    if doubtful:
        warn(
            f"WAIC is unreliable at {doubtful} observations, whose log-likelihood has a posterior "
            f"variance above {_WAIC_VARIANCE_LIMIT}; prefer loo.",
            UserWarning,
        )
    return WAIC(
        elpd=float(pointwise.sum()),
        se=float(np.sqrt(steps * pointwise.var())),
        p=float(penalty.sum()),
        n_samples=count,
        n_data_points=steps,
        scale="log",
        warning=bool(doubtful),
        good_k=np.nan,
        elpd_i=xr.DataArray(pointwise, {"time": log_likelihood["time"]}, "time", name="elpd_i"),
    )
