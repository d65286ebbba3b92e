"""The methods that ask how well a `Fit` predicts, and whether its model could make the data."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msgarch import checks
from bayes_msgarch.data.dates import Period, Seasons
from bayes_msgarch.data.series import LEAST_TO_FIT
from bayes_msgarch.errors import ConvergenceWarning, warn
from bayes_msgarch.inference import procedure
from bayes_msgarch.inference.mcmc.warm import Learnt
from bayes_msgarch.inference.options import Sampling
from bayes_msgarch.inference.preparation import first_part
from bayes_msgarch.inference.resources import Resources
from bayes_msgarch.process.predictive import one_step_draws
from bayes_msgarch.process.simulation import from_start
from bayes_msgarch.results.assessment import moment_checks
from bayes_msgarch.results.draws import Draws, HasDraws

if TYPE_CHECKING:
    from arviz_stats import ELPDData
    from matplotlib.figure import Figure

_LAGS = (1, 2, 3, 4, 5, 10, 20)


def require_posterior(draws: Draws, what: str) -> None:
    """Refuse draws that are not the posterior of these data."""
    if not draws.sampled:
        raise ValueError(f"{what} needs posterior draws, from model.fit(y); this fit has none.")
    if what != "lfo" and draws.fitted < len(draws.data):
        raise ValueError(f"{what} needs draws that have seen all the data; fit it again.")
    if what != "lfo" and draws.provenance.other_data:
        raise ValueError(
            f"{what} needs this series' posterior; these draws are another's. Use fit."
        )
    draws.warn_if_approximate(what)


def loo(self: HasDraws) -> "ELPDData":
    """Estimate sum_t log E[p(y_t | y before t, parameters) | all other terms], by PSIS.

    A term is left out of the likelihood, but y_t still feeds the variances after it.

    Returns
    -------
    arviz_stats.utils.ELPDData
        With `elpd`, `se`, `p`, and `elpd_i` and `pareto_k` over time.

    Examples
    --------
    >>> fit.loo().elpd
    """
    from bayes_msgarch.results.assessment import criteria

    require_posterior(self._draws, "loo")
    return criteria.loo(self._draws.log_likelihood, _efficiency(self._draws))


def _efficiency(draws: Draws) -> float:
    found = draws.diagnosis.table.ess_bulk.mean() / len(draws)
    return found if np.isfinite(found) else 1.0


def loo_scores(draws: Draws) -> tuple[np.ndarray, ...]:
    """Return `criteria.pointwise_loo`, without the warning of `loo` or keeping its table."""
    from bayes_msgarch.results.assessment import criteria

    terms = np.array([one.log_likelihood.copy() for one in draws.passes()])
    return criteria.pointwise_loo(terms, _efficiency(draws))


def waic(self: HasDraws) -> "ELPDData":
    """Return sum_t (log E p_t - Var log p_t) over the posterior, with p_t as in `loo`.

    Returns
    -------
    arviz_stats.utils.ELPDData
        With `elpd`, `se`, `p`, and `elpd_i` over time.

    Examples
    --------
    >>> fit.waic().elpd
    """
    from bayes_msgarch.results.assessment import criteria

    require_posterior(self._draws, "waic")
    return criteria.waic(self._draws.log_likelihood)


def lfo(
    self: HasDraws,
    min_observations: int | None = None,
    *,
    k_threshold: float = 0.7,
    random_seed: checks.Seed = None,
    progressbar: bool = True,
) -> "ELPDData":
    """Estimate sum_t log p(y_t | y before t), with parameters learnt from y before t alone.

    The model is sampled on the first observations, with this fit's options, or the defaults if its
    draws were made elsewhere. Those draws are
    then reweighted day by day, and sampled again, from a warm start, when Pareto k demands it.

    Parameters
    ----------
    min_observations : int, optional
        How many observations come before the first one scored; by default three quarters.
    k_threshold : float
        Minus infinity samples again at every step.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool

    Returns
    -------
    arviz_stats.utils.ELPDData
        With `elpd`, `se`, `n_refits`, and `elpd_i` and `pareto_k` over time.

    Examples
    --------
    >>> fit.lfo(len(y) - 50, random_seed=1).elpd
    """
    from bayes_msgarch.results.assessment.lfo import leave_future_out

    require_posterior(self._draws, "lfo")
    data, rng, doubtful = self._draws.data, np.random.default_rng(random_seed), []
    first = 3 * len(data) // 4 if min_observations is None else min_observations
    if checks.count("min_observations", first, LEAST_TO_FIT) >= len(data):
        raise ValueError(f"min_observations must be below the series' length, {len(data)}.")

    earlier: Learnt | None = None

    def refit(known: int) -> np.ndarray:
        nonlocal earlier
        past = replace(data, series=data.series.iloc[:known])
        spec, how = self._draws.spec, self._draws.provenance.options or Sampling()
        if spec.start == "sample":  # which must not have seen the days to come
            past = first_part(spec, data, known)
        found = Draws.of(
            spec, past, procedure.run(spec, past, how, rng, Resources.of(None), earlier)
        )
        earlier = found.provenance.learnt
        doubtful.append(not found.diagnosis.converged)
        later = found.over(replace(found.data, series=data.series)).passes()
        return np.array([one.log_likelihood[known:].copy() for one in later])

    found = leave_future_out(refit, data.time, first, float(k_threshold), progressbar)
    if any(doubtful):
        found.warning = True
        warn(
            f"{sum(doubtful)} of lfo's {len(doubtful)} fits did not converge; fit with more "
            "draws or a higher max_thinning, or raise min_observations.",
            ConvergenceWarning,
        )
    return found


def check_moments(
    self: HasDraws,
    lags: Any = _LAGS,
    *,
    period: Period | None = None,
    replicates: int = 1000,
    keep_replicates: bool = False,
    random_seed: checks.Seed = None,
) -> pd.DataFrame:
    """Set the data's variance, kurtosis and autocorrelation of squares against the model's.

    Parameters
    ----------
    lags : int or sequence of int
        Of the autocorrelation of (y - mean)^2; an integer n means 1 to n.
    period : int or str, optional
        Split the statistics by these seasons; by default, by the model's own.
    replicates : int
        About how many series of the data's length to simulate.
    keep_replicates : bool
        Put those series in `idata`, as ``replicated_series["y"]``. It also adds
        ``posterior_predictive["y"]``, for ArviZ's predictive tools: for every draw, each y_t
        drawn given the observed y before t, as the log-likelihood has it.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        By (statistic, lag, season): the `sample` value; the closed form's posterior `median`
        and 95% interval (`lower`, `upper`), NaN where there is none; the replicates' 95%
        interval; `p_value`, the share of replicates at or above the sample value; and
        `flagged`, where that is within 0.005 of 0 or 1. `MSCGARCH` adds the posterior medians of
        its `variance_bounds`, as `lower_bound` and `upper_bound`.

    Examples
    --------
    >>> fit.check_moments(lags=[1, 10], random_seed=1)
    """
    chains, draws = self._draws.shape
    each = -(-checks.count("replicates", replicates) // chains)
    picked = np.linspace(0, draws, each, endpoint=False).astype(int)
    used = self._draws.dynamics[(np.arange(chains)[:, None] * draws + picked).ravel()]
    rng = np.random.default_rng(random_seed)
    series = from_start(used, self._draws.data.inputs, rng).y
    table = moment_checks.table(
        self._draws.dynamics, self._draws.data, series, checks.lags(lags), period
    )
    if keep_replicates:
        labels = picked if each <= draws else np.arange(each)
        coords = {"chain": np.arange(chains), "draw": labels, "time": self._draws.data.time}
        y = xr.DataArray(series.reshape(chains, each, -1), coords)
        self._draws.idata["replicated_series"] = xr.Dataset({"y": y})
        ahead = one_step_draws(self._draws.dynamics, self._draws.data.inputs, rng).reshape(
            chains, draws, -1
        )
        self._draws.idata["posterior_predictive"] = xr.Dataset(
            {"y": self._draws.log_likelihood.copy(data=ahead)}
        )
    return table


def plot_moments(
    self: HasDraws,
    lags: Any = _LAGS,
    *,
    period: Period | None = None,
    replicates: int = 1000,
    keep_replicates: bool = False,
    random_seed: checks.Seed = None,
) -> "Figure":
    """Draw the table of `check_moments`, whose arguments this takes.

    Returns
    -------
    matplotlib.figure.Figure
        Panels for the variance, the kurtosis and the autocorrelation of squares.

    Examples
    --------
    >>> fit.plot_moments(random_seed=1)
    """
    from bayes_msgarch.results import plots

    table = check_moments(
        self,
        lags,
        period=period,
        replicates=replicates,
        keep_replicates=keep_replicates,
        random_seed=random_seed,
    )
    data = self._draws.data
    seasons = Seasons(period or data.seasons.period, tuple(table.index.unique("season")))
    return plots.moments(table, seasons.names, data.series.name, data.quote.symbol)
