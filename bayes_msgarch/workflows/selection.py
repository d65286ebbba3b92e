"""Chooses among models for the user: fits each candidate, ranks them and pools them."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.alignment import CovariatesLike
from bayes_msgarch.data.quotes import Quote, SeriesKind
from bayes_msgarch.data.series import Data, SeriesLike, of_kind
from bayes_msgarch.errors import ConvergenceWarning, DataWarning, warn
from bayes_msgarch.families.loading import load_fit
from bayes_msgarch.families.pool import Candidates, Pool
from bayes_msgarch.inference.diagnostics import MAX_PARETO_K
from bayes_msgarch.inference.options import Sampler, Sampling
from bayes_msgarch.inference.posterior.density import result_digest
from bayes_msgarch.inference.preparation import data_for, doubts
from bayes_msgarch.results import weighting
from bayes_msgarch.results.assessment import predictive
from bayes_msgarch.results.fit.fit import Fit
from bayes_msgarch.results.selection import Selection
from bayes_msgarch.workflows import jobs
from bayes_msgarch.workflows.task import FitTask


def pooled(pool: Pool, fits: Mapping[str, Fit], failures: Mapping[str, str]) -> Selection:
    """Leave out the fits that cannot be trusted, and rank and weigh the others."""
    reasons, scores, doubtful = dict(failures), {}, {}
    for name, fit in fits.items():
        if not fit.converged:
            reasons[name] = fit._explain()
            continue
        own, shapes, _ = predictive.loo_scores(fit._draws)
        if np.isfinite(own).all():
            scores[name], doubtful[name] = own, int(np.sum(shapes > MAX_PARETO_K))
        else:
            reasons[name] = "Its LOO score is not finite on every day."
    reasons = {name: reasons[name] for name in pool.candidates if name in reasons}
    if not scores:
        listed = "".join(f"\n{name!r}: {why}" for name, why in reasons.items())
        raise ValueError(f"No candidate gave a fit that can be trusted.{listed}")
    regimes = pd.Series({name: fits[name]._draws.spec.regimes for name in scores})
    unscored = max(fits[name]._draws.spec.unscored for name in scores)  # which count for none
    table = weighting.ranking(pd.DataFrame(scores).iloc[unscored:], regimes)
    table = table.assign(high_k=pd.Series(doubtful))
    return Selection(pool, fits, table, reasons)


def _screen(pool: Pool, y: SeriesLike, x: Mapping[str, Any], allow_levels: bool) -> None:
    """Give each doubt of the data once, and refuse data that no candidate can take."""
    notes, errors = [], []
    for name, model in pool.candidates.items():
        try:
            notes += doubts(model._spec, data_for(model._spec, y, x=x[name]), allow_levels)
        except ValueError as error:  # its own job will report it
            errors.append(error)
    if len(errors) == len(pool.candidates):
        raise errors[0]
    for note in dict.fromkeys(notes):
        warn(note, DataWarning)


def select(
    y: SeriesLike,
    candidates: Candidates | Pool | None = None,
    *,
    random_seed: checks.Seed = None,
    progressbar: bool = True,
    executor: Any = None,
    out: str | os.PathLike[str] | None = None,
    cores: int | None = None,
    allow_levels: bool = False,
    sampler: Sampler = "nuts",
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    target_accept: float | None = None,
    max_thinning: int = 16,
    x: CovariatesLike = None,
    max_treedepth: int | None = None,
    max_seconds: float | None = None,
    kind: SeriesKind | None = None,
    measure: str | None = None,
) -> Selection:
    r"""Fit several models to a series, rank them by LOO, and pool their forecasts.

    With p_m(y_t) the leave-one-out density of day t under model m, the weights maximise

    .. math::

        \sum_t \log \sum_m w_m p_m(y_t) + 3 \sum_m \log w_m,

    which is stacking, shrunk towards equal weights by three pseudo-observations each.

    Parameters
    ----------
    y : array_like or pandas.Series
        (time,) returns, in any units.
    candidates : mapping of str to Model, sequence of Model, or Pool, optional
        By default, a short list with one and with several regimes; ``print(bm.Pool())`` shows it.
    random_seed : int or numpy.random.Generator, optional
        Each candidate's seed follows from this and its name.
    progressbar : bool
    executor, out, cores
        As in `backtest`, with a job for each candidate.
    allow_levels, sampler, draws, tune, chains, target_accept, max_thinning, max_treedepth
        As in `Model.fit`.
    max_seconds : float, optional
        Likewise, for each candidate.
    x : pandas.DataFrame, optional
        The covariates and measures, for the candidates that name any.
    kind : {"returns", "levels"}, optional
        As in `Model.fit`. The default candidates are for returns, so levels need your own.
    measure : str, optional
        Give every candidate this column of `x` as its measure; see `Model` and `read_bars`.

    Returns
    -------
    Selection

    Warns
    -----
    ConvergenceWarning
        If a candidate fails or does not converge. It is left out; see `Selection.failures`.

    Raises
    ------
    ValueError
        If no candidate is left.

    Examples
    --------
    >>> selection = bm.select(y, random_seed=1)
    >>> print(selection)
    >>> bm.select(y, {"plain": bm.MSGARCH(1), "switching": bm.MSGARCH(2)}).weights
    """
    models = candidates.candidates if isinstance(candidates, Pool) else candidates
    pool, y = Pool(models, measure=measure), of_kind(y, kind)
    pool._require_suited(levels := Quote.of(y).levels)
    how = Sampling(
        sampler, draws, tune, chains, target_accept, max_thinning,
        max_treedepth=max_treedepth, max_seconds=max_seconds,
    )  # fmt: skip
    if x is not None and not pool._uses:
        warn(
            "No candidate reads a covariate, so x is not used. To use it, pass measure=, or give "
            "candidates that name its columns in mean_x, variance_x or transition_x.",
            UserWarning,
        )
    x, root = pool._uses.frame(pool._uses.if_read(x)), jobs.root_seed(random_seed)
    own = {name: one._uses.if_read(x) for name, one in pool.candidates.items()}
    _screen(pool, y, own, allow_levels)
    cores = jobs.cores_for(cores, executor)
    arguments, prints, series = {}, {}, Data.of(y).series
    for name, model in pool.candidates.items():
        spec, seed = model._spec, jobs.job_seed(root, name)
        arguments[name] = (FitTask(model, y, own[name], how, seed, cores, allow_levels, None),)
        prints[name] = jobs.fingerprint(result_digest(spec), series, own[name], how, seed, levels)
    store = jobs.Store(out, prints, ".nc", Fit.save, load_fit)
    found = jobs.Runner("candidate", executor, store, progressbar).run(FitTask.run, arguments)
    selection = pooled(pool, *found)
    for name, why in selection.failures.items():
        warn(f"{name!r} was left out of the pool. {why}", ConvergenceWarning)
    for name, fit in selection.fits.items():
        for note in fit._draws.constraint_notes:
            warn(f"{name!r}: {note}", UserWarning)
    return selection
