"""Uses a posterior on observations that came after it, by importance sampling."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats import ELPDDataLFO
from scipy import special

from bayes_msgarch.inference.progress import progress
from bayes_msgarch.inference.reweighting import Weights


def leave_future_out(
    refit: Callable[[int], np.ndarray],
    time: pd.Index,
    first: int,
    k_threshold: float,
    progressbar: bool,
) -> ELPDDataLFO:
    """Return log p(y_t | y before t), parameters integrated out, for each t from `first` on.

    ``refit(n)`` samples on the first n observations, and returns the (draw, time) log-likelihood of
    those that follow. The draws are weighted by the terms seen since (Bürkner, Gabry and Vehtari,
    2020), until the weights' Pareto k passes the threshold. All terms come from one pass of the
    filter, where ArviZ's `lfo_cv` would ask for them day by day.
    """
    scores, shapes, refits = np.empty(len(time) - first), np.zeros(len(time) - first), [first]
    terms = refit(first)
    seen = np.zeros(len(terms))
    for t in progress("Leave-future-out", progressbar, range(first, len(time))):
        weights = Weights.of(seen)
        if t > first and weights.pareto_k > k_threshold:
            refits.append(t)
            terms, seen = refit(t), np.zeros(len(terms))
            weights = Weights.of(seen)
        term = terms[:, t - refits[-1]]
        scores[t - first] = special.logsumexp(term, b=weights.weights)
        shapes[t - first] = weights.pareto_k
        seen += term
    coords = {"time": time[first:]}
    return ELPDDataLFO(
        elpd=float(scores.sum()),
        se=float(np.sqrt(len(scores) * scores.var())),
        p=np.nan,
        n_samples=len(terms),
        n_data_points=len(scores),
        scale="log",
        warning=False,
        good_k=k_threshold,
        elpd_i=xr.DataArray(scores, coords, "time", name="elpd_i"),
        pareto_k=xr.DataArray(shapes, coords, "time", name="pareto_k"),
        forecast_horizon=1,
        min_observations=first,
        refits=np.array(refits[1:], int),
        n_refits=len(refits) - 1,
    )
