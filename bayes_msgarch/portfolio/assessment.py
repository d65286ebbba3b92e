"""How well a `JointFit` predicts, by LOO."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import special

from bayes_msgarch import limits
from bayes_msgarch.portfolio.parts import HasParts, Margin, Parts
from bayes_msgarch.results.assessment.predictive import loo_scores, require_posterior

if TYPE_CHECKING:
    from arviz_stats import ELPDData


def log_likelihood(parts: Parts) -> xr.DataArray:
    """Return the copula's, over (chain, draw, time)."""
    limits.require_draws(len(parts.flat["nu"]), len(parts.table.days))
    coords = {dim: parts.posterior[dim] for dim in ("chain", "draw")}
    terms = parts.log_likelihood().reshape(*parts.values["nu"].shape[:2], -1)
    return xr.DataArray(terms, coords | {"time": parts.table.days.rename("time")})


def _of_margin(fit: Margin) -> np.ndarray:
    """Return the LOO score, Pareto k and effective parameters of each of its days."""
    for _, draws in fit._members:
        require_posterior(draws, "loo")
    weights = np.array([weight for weight, _ in fit._members])
    scores, shapes, penalties = np.stack([loo_scores(draws) for _, draws in fit._members], axis=1)
    pooled = special.logsumexp(scores, axis=0, b=weights[:, None])
    return np.array([pooled, shapes.max(axis=0), weights @ penalties])


def loo(self: HasParts) -> "ELPDData":
    """Estimate the joint days' expected log density: the copula's PSIS-LOO plus each margin's.

    The copula's part takes the margins' PITs, S and w as known, though they have seen every day.
    That favours all models of one table alike, so differences are more reliable than the total.

    Returns
    -------
    arviz_stats.utils.ELPDData
        As from `Fit.loo`. A day's `pareto_k` is the greatest of its parts'.

    Examples
    --------
    >>> bm.MSDCC().fit(bm.read_panel("portfolio.csv"), random_seed=1).loo()
    """
    from bayes_msgarch.results.assessment import criteria

    parts, days = self._parts, self._parts.table.days
    margins = [_of_margin(fit)[:, fit.y.index.get_indexer(days)] for fit in parts.margins.values()]
    terms = parts.log_likelihood()
    efficiency = np.nan_to_num(parts.diagnosis.table.ess_bulk.mean() / len(terms), nan=1.0)
    scores, shapes, penalties = np.stack([criteria.pointwise_loo(terms, efficiency), *margins], 1)
    pointwise = scores.sum(axis=0), shapes.max(axis=0), penalties.sum(axis=0)
    return criteria.loo_result(pointwise, len(terms), days.rename("time"))
