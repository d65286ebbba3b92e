"""Estimates of the expected log predictive density from one-step predictive terms."""

import warnings
from dataclasses import dataclass, replace
from typing import ClassVar

import arviz_stats
import numpy as np
import xarray as xr
from arviz_stats.utils import ELPDData
from scipy import special

from bayes_msgarch.errors import warn

_BLOCK = 500
_WAIC_VARIANCE_LIMIT = 0.4


@dataclass(kw_only=True, repr=False)
class WAIC(ELPDData):
    """The widely applicable information criterion, as a result that `arviz.compare` accepts."""

    _kind: ClassVar[str] = "waic"


def loo(log_likelihood: xr.DataArray, efficiency: float) -> ELPDData:
    """Return PSIS-LOO from (chain, draw, time) terms, for draws of this relative efficiency.

    ArviZ makes several copies of what it is given, so it gets the terms a block at a time.
    """
    parts, sample = [], xr.Dataset({"zero": xr.zeros_like(log_likelihood.isel(time=0, drop=True))})
    for first in range(0, log_likelihood.sizes["time"], _BLOCK):
        block = log_likelihood.isel(time=slice(first, first + _BLOCK)).drop_vars("time")
        tree = xr.DataTree.from_dict(
            {"posterior": sample, "log_likelihood": block.to_dataset(name="y")}
        )
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # said once, below
            parts.append(
                replace(arviz_stats.loo(tree, pointwise=True, reff=efficiency), log_weights=None)
            )
    scores, shapes = (
        xr.DataArray(
            np.concatenate([part[name] for part in parts]),
            {"time": log_likelihood["time"]},
            "time",
            name,
        )
        for name in ("elpd_i", "pareto_k")
    )
    doubtful = int((shapes > parts[0].good_k).sum())
    if doubtful:
        warn(
            f"LOO is unreliable at {doubtful} observations, whose Pareto k is above "
            f"{parts[0].good_k:.2f}; see its pareto_k, and try heavier tails or lfo.",
            UserWarning,
        )
    return replace(
        parts[0],
        elpd=float(scores.sum()),
        se=float(np.sqrt(len(scores) * scores.var())),
        p=sum(part.p for part in parts),
        n_data_points=len(scores),
        warning=bool(doubtful),
        elpd_i=scores,
        pareto_k=shapes,
    )


def waic(log_likelihood: xr.DataArray) -> WAIC:
    """Return WAIC, on the log scale, from (chain, draw, time) terms."""
    terms = log_likelihood.to_numpy().reshape(-1, log_likelihood.sizes["time"])
    count, steps = terms.shape
    blocks = np.array_split(terms, max(steps // _BLOCK, 1), axis=1)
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
