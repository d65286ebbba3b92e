"""True out-of-sample forecasts: each from the days before it alone."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.compiler.op import Engine
from bayes_msgarch.data.alignment import CovariatesLike
from bayes_msgarch.data.covariate_checks import not_persistent
from bayes_msgarch.data.dates import some_labels
from bayes_msgarch.data.plausibility import warn_if_far_beyond
from bayes_msgarch.data.quotes import Quote, SeriesKind, Unit
from bayes_msgarch.data.screening import doubtful_values
from bayes_msgarch.data.series import Data, SeriesLike, of_kind
from bayes_msgarch.errors import ConvergenceWarning, DataWarning, warn
from bayes_msgarch.families.model import Model
from bayes_msgarch.families.pool import Pool, candidates_of
from bayes_msgarch.inference.options import (
    Estimator,
    Sampler,
    Sampling,
    options_for,
)
from bayes_msgarch.inference.posterior.density import result_digest
from bayes_msgarch.inference.preparation import data_for, require_identified
from bayes_msgarch.portfolio.backtesting import backtest_book
from bayes_msgarch.portfolio.book import Positions
from bayes_msgarch.portfolio.model import MSDCC
from bayes_msgarch.portfolio.stages import Stages
from bayes_msgarch.results import intervals
from bayes_msgarch.results.selection import Selection
from bayes_msgarch.workflows import jobs
from bayes_msgarch.workflows.backtest import windows
from bayes_msgarch.workflows.backtest.of_levels import LevelBacktest
from bayes_msgarch.workflows.backtest.real_time import Followed
from bayes_msgarch.workflows.backtest.result import Backtest
from bayes_msgarch.workflows.backtest.window import Window


def _cut(whole: Data, series: pd.Series, start: int, row: int, stop: int) -> Data:
    """One window's days, of which those before `row` are known."""
    part = series.iloc[start:stop]
    own = whole.covariates.window(start, start + len(part), row - start)
    return replace(whole, series=part, seasons=replace(whole.seasons, phase=start), covariates=own)


def _left_out(results: Mapping[int, Any]) -> list[str]:
    """Name each covariate that some windows did without, with the first day that they forecast."""
    firsts: dict[str, list[str]] = {}
    for result in results.values():
        for note in dict.fromkeys(result["left_out"]):
            firsts.setdefault(note, []).append(result["first"])
    return [f"{note}: those from {some_labels(pd.Index(days))}." for note, days in firsts.items()]


def _held(wholes: Iterable[Data], horizon: int) -> list[str]:
    """Say which covariates a period's later days hold, and warn of any that does not persist."""
    notes = []
    for covariates in (whole.covariates.exogenous for whole in wholes):
        if horizon > covariates.uses.lag > 0:
            names = ", ".join(covariates.uses.names)
            notes.append(f"Within each period, the last known value of {names} is held.")
            for doubt in not_persistent(covariates, f"test horizon={covariates.uses.lag} instead"):
                warn(doubt, DataWarning)
    return list(dict.fromkeys(notes))


def _warn_of_candidates(forecasts: pd.DataFrame) -> None:
    weights = forecasts.filter(like="weight[")
    if len(absent := weights.columns[(weights == 0).any()]):
        warn(
            "In some windows a candidate failed or did not converge, and was left out; see the "
            f"zeros in the columns {checks.listing(absent)}.",
            ConvergenceWarning,
        )


def backtest(
    model: Model | Pool | Selection | MSDCC,
    y: SeriesLike,
    *,
    test: int = 250,
    refit: int = 50,
    window: int | None = None,
    method: Sampler | Estimator = "nuts",
    levels: Any = (0.01, 0.05),
    executor: Any = None,
    out: str | os.PathLike[str] | None = None,
    cores: int | None = None,
    random_seed: checks.Seed = None,
    progressbar: bool = True,
    allow_levels: bool = False,
    tail: checks.Tail = "lower",
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    max_thinning: int | None = None,
    engine: Engine | None = None,
    starts: int | None = None,
    x: CovariatesLike = None,
    horizon: int = 1,
    max_treedepth: int | None = None,
    max_seconds: float | None = None,
    kind: SeriesKind | None = None,
    positions: Positions | None = None,
    unit: Unit | None = None,
) -> Backtest:
    """Forecast each of the last days from the days before it alone, refitting now and then.

    Between refits the filter goes on with the same parameters. A sampled fit's forecast
    averages over 250 of its draws, and with this package's own samplers or ML every window has a
    warm start from a fit of the first.

    Parameters
    ----------
    model : Model, Pool, Selection or MSDCC
        A pool's candidates are fitted, ranked and weighed anew in each window, as by `select`. A
        selection stands for its `model`: its own fits and weights have seen the days to be tested.
    y : array_like or pandas.Series
        For `MSDCC`, a table as in `MSDCC.fit`.
    test : int
        How many days, at the end of `y`, to forecast.
    refit : int
        How many days each fit serves.
    window : int, optional
        How many days each fit learns from. By default, all that came before.
    method : {"nuts", "gibbs", "nutpie", "pymc", "ml", "em", "gmm"}
    levels : float or sequence of float
        The tail's probabilities, for the value at risk and expected shortfall.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the windows; by default they run here, in turn. The results do not depend on it.
    out : path-like, optional
        A folder that keeps each finished window, so that the same call resumes where it stopped.
    cores : int, optional
        For each fit's chains: by default all of them here, and one under an executor.
    random_seed : int or numpy.random.Generator, optional
    progressbar, allow_levels : bool
    tail : {"lower", "upper"}
        "upper" tests a short position's risk.
    draws, tune, chains, target_accept, max_thinning, max_treedepth, engine, starts : optional
        As in `Model.fit`, or in `Model.estimate` for the last, and with their defaults.
    max_seconds : float, optional
        Likewise, for each fit.
    x : pandas.DataFrame, optional
        As in `Model.fit`. A day's forecast uses the rows up to `x_lag` days before it; so with
        ``x_lag=0`` it takes that day's own row as known. A column that a window cannot estimate is
        left out there, and named. A model that reads no covariate passes `x` over.
    horizon : int
        Test the sum of this many days' returns, from 10,000 simulated paths. The periods do not
        overlap, `refit` is rounded up to whole periods, and days left over at the end are not used.
        With ``x_lag=0`` every day's covariates are known; else the last known ones are held.
    kind : {"returns", "levels"}, optional
        As in `Model.fit`. For levels, each of `levels` gives the central interval that leaves so
        much in each tail; and with a `horizon`, each period's last value is forecast, not its sum.
    positions : mapping of asset to float, optional
        For `MSDCC`: the book, as in `JointForecast.risk`, and by default of equal weights. Its gain
        over its gross value is tested, from 10,000 paths, with the same positions at the start of
        each period. Its `log_score` is a kernel estimate. With a `horizon` of 1 the further column
        `joint_log_score` has the exact log density of all the assets' returns.
    unit : str, optional
        As in `Forecast.prices`. A book needs one if the returns do not tell.

    Returns
    -------
    Backtest

    Examples
    --------
    >>> result = bm.backtest(model, y, test=250, refit=125, method="ml")
    >>> result.tests()
    """
    how = options_for(
        method, draws=draws, tune=tune, chains=chains, target_accept=target_accept,
        max_thinning=max_thinning, engine=engine, starts=starts, max_treedepth=max_treedepth,
        max_seconds=max_seconds,
    )  # fmt: skip
    sizes: dict[str, Any] = {"test": test, "refit": refit, "window": window, "horizon": horizon}
    root, wanted = jobs.root_seed(random_seed), checks.risk_levels(levels, tail)
    if isinstance(model, MSDCC):
        checks.choice("For a book, whose short positions are negative, tail", tail, ("lower",))
        checks.choice("For several assets, kind", kind, (None, "returns"))
        stages = Stages(how, root, cores, allow_levels, progressbar, executor, out)
        return backtest_book(model, (y, x), (positions, unit), sizes, wanted, stages)
    if positions is not None:
        raise TypeError("positions are for MSDCC; for one series, tail says which way it is held.")
    model = model.model if isinstance(model, Selection) else model
    if not isinstance(model, Model | Pool):
        raise TypeError(f"model must be a Model or a Pool, not {type(model).__name__}.")
    if isinstance(model, Pool) and not isinstance(how, Sampling):
        raise ValueError("A pool is weighed by LOO, so method must be a sampler, such as 'nuts'.")
    y = of_kind(y, kind)
    if isinstance(model, Pool):
        model._require_suited(Quote.of(y).levels)
    specs = {name: one._spec for name, one in candidates_of(model).items()}
    wholes = {name: data_for(spec, y, x=spec.covariates.if_read(x)) for name, spec in specs.items()}
    if isinstance(model, Model):  # one window can do without a covariate, but not all of them
        require_identified(specs[""], wholes[""])
    whole = next(iter(wholes.values()))
    series, unit = whole.series, whole.quote.with_unit(unit).as_unit
    if whole.quote.levels:
        intervals.require_central(wanted, tail)
    plan = windows.Windows.of(len(series), **sizes)
    series, first = series.iloc[: plan.stop], plan.first
    for note in doubtful_values(series, whole.quote, first):
        warn(note, DataWarning)
    warm = how.method in ("nuts", "gibbs") or (how.method == "ml" and len(plan.each()) > 1)
    arguments, prints = {}, dict[int, str]()
    code = [(name, result_digest(spec)) for name, spec in specs.items()]
    for start, row, stop in plan.each():
        parts = {name: _cut(one, series, start, row, stop) for name, one in wholes.items()}
        settings = (row - start, how, wanted, tail, horizon, jobs.job_seed(root, row))
        arguments[row] = (
            Window(model, parts, *settings, jobs.cores_for(cores, executor), allow_levels),
        )
        days = series.iloc[start:stop]
        read = [(p.covariates.rows[: len(days)].tobytes(), p.seasons) for p in parts.values()]
        measures = [part.inputs.measure.tobytes() for part in parts.values()]
        prints[row] = jobs.fingerprint(
            code,
            days,
            read,
            measures,
            whole.quote.levels,
            *settings,
            prints.get(first) if warm else None,
        )
    common = partial(arguments[first][0].learnt, cores) if warm else None
    runner = windows.runner(executor, out, prints, progressbar)
    results, failures = runner.run(Window.run, arguments, common)
    failed = windows.report_failures(failures, len(arguments), series.index)

    followed = Followed.of(results)
    tables = [own.set_axis(row + horizon * own.index) for row, own in followed.forecasts.items()]
    openings = range(first, len(series), horizon)
    forecasts = plan.dated(pd.concat(tables).reindex(openings), series.index)
    periods = series.to_numpy()[first:].reshape(-1, horizon)
    forecasts.insert(0, "y", periods[:, -1] if whole.quote.levels else periods.sum(axis=1))
    notes = _left_out(results)
    for note in notes:
        warn(note, DataWarning)
    warn_if_far_beyond(series, forecasts["volatility"], "volatility", horizon)
    windows.warn_of_fits(results)
    _warn_of_candidates(forecasts)
    notes += _held(wholes.values(), horizon) + followed.notes(series.index)
    if x is not None and not model._uses:
        notes.append("x was not used, since the model names no covariate.")
    result = LevelBacktest if whole.quote.levels else Backtest
    smoothed = followed.smoothed
    smoothed = None if smoothed is None else plan.dated(smoothed.reindex(openings), series.index)
    return result(forecasts, failed, wanted, series.name, tail, horizon, unit, notes, smoothed)
