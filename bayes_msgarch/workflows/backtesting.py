"""True out-of-sample forecasts: each from the days before it alone."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.compiler.op import Engine
from bayes_msgarch.data.alignment import CovariatesLike
from bayes_msgarch.data.covariate_checks import not_persistent
from bayes_msgarch.data.dates import some_labels
from bayes_msgarch.data.plausibility import warn_if_far_beyond
from bayes_msgarch.data.quotes import Quote, SeriesKind
from bayes_msgarch.data.screening import doubtful_values
from bayes_msgarch.data.series import LEAST_TO_FIT, Data, SeriesLike, of_kind
from bayes_msgarch.errors import ConvergenceWarning, DataWarning, warn
from bayes_msgarch.families.model import Model
from bayes_msgarch.families.pool import Pool
from bayes_msgarch.inference.options import (
    LIBRARY_SAMPLERS,
    Estimator,
    Sampler,
    Sampling,
    options_for,
)
from bayes_msgarch.inference.posterior.density import result_digest
from bayes_msgarch.inference.preparation import data_for, require_identified
from bayes_msgarch.results import intervals
from bayes_msgarch.results.selection import Selection
from bayes_msgarch.results.storage.files import replace_file
from bayes_msgarch.workflows import jobs
from bayes_msgarch.workflows.backtest_result import Backtest
from bayes_msgarch.workflows.backtest_window import Window, candidates_of
from bayes_msgarch.workflows.level_backtest import LevelBacktest


def _cut(whole: Data, series: pd.Series, start: int, row: int, stop: int) -> Data:
    """One window's days, of which those before `row` are known."""
    part = series.iloc[start:stop]
    own = whole.covariates.window(start, start + len(part), row - start)
    return replace(whole, series=part, seasons=replace(whole.seasons, phase=start), covariates=own)


def _write(result: dict[str, Any], path: Path) -> None:
    replace_file(path, json.dumps(result).encode())


def _left_out(results: Mapping[int, Any]) -> list[str]:
    """Name each covariate that some windows did without, with the first day that they forecast."""
    firsts: dict[str, list[str]] = {}
    for result in results.values():
        for note in dict.fromkeys(result["left_out"]):
            firsts.setdefault(note, []).append(result["first"])
    return [f"{note}: those from {some_labels(pd.Index(days))}." for note, days in firsts.items()]


def _doubts_of_windows(results: Mapping[int, Any]) -> list[str]:
    """Give each kind of doubt once. Those that differ only in their numbers are of one kind."""
    kinds: dict[str, str] = {}
    for note in (note for result in results.values() for note in result["notes"]):
        kinds.setdefault(re.sub(r"-?\d[\d.,:e+-]*", "", note), note)
    return [f"In at least one window: {note}" for note in kinds.values()]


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


def _warn_of_fits(forecasts: pd.DataFrame, results: Mapping[int, Any]) -> None:
    if doubtful := sum(not result["columns"]["converged"][0] for result in results.values()):
        warn(
            f"{doubtful} of {len(results)} fits did not converge; see the column 'converged'. Fit "
            "one such window alone to learn the cause.",
            ConvergenceWarning,
        )
    if bound := [result["binding"][0] for result in results.values() if result["binding"]]:
        warn(f"In {len(bound)} of {len(results)} windows: {bound[0]}", UserWarning)
    weights = forecasts.filter(like="weight[")
    if len(absent := weights.columns[(weights == 0).any()]):
        warn(
            "In some windows a candidate failed or did not converge, and was left out; see the "
            f"zeros in the columns {checks.listing(absent)}.",
            ConvergenceWarning,
        )


def backtest(
    model: Model | Pool | Selection,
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
) -> Backtest:
    """Forecast each of the last days from the days before it alone, refitting now and then.

    Between refits the filter runs on with the same parameters. A sampled fit's predictive law
    averages over 250 of its draws, and with this package's own samplers every window has a warm
    start from a fit of the first.

    Parameters
    ----------
    model : Model, Pool or Selection
        A pool's candidates are fitted, ranked and weighed anew in each window, as by `select`. A
        selection stands for its `model`: its own fits and weights have seen the days to be tested.
    y : array_like or pandas.Series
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
    whole, root = next(iter(wholes.values())), jobs.root_seed(random_seed)
    series, wanted = whole.series, checks.risk_levels(levels, tail)
    if whole.quote.levels:
        intervals.require_central(wanted, tail)
    first = len(series) - checks.count("test", test, least=checks.count("horizon", horizon))
    refit = -(-checks.count("refit", refit) // horizon) * horizon
    needed = LEAST_TO_FIT if window is None else checks.count("window", window, LEAST_TO_FIT)
    if first < needed:
        raise ValueError(
            f"y has {len(series)} observations, too few to test {test} after learning from "
            f"{needed}; lower test or window."
        )
    series = series.iloc[: len(series) - test % horizon]
    for note in doubtful_values(series, whole.quote, first):
        warn(note, DataWarning)
    warm = isinstance(how, Sampling) and how.method not in LIBRARY_SAMPLERS
    arguments, prints = {}, dict[int, str]()
    code = [(name, result_digest(spec)) for name, spec in specs.items()]
    for row in range(first, len(series), refit):
        start = 0 if window is None else row - window
        parts = {name: _cut(one, series, start, row, row + refit) for name, one in wholes.items()}
        settings = (row - start, how, wanted, tail, horizon, jobs.job_seed(root, row))
        arguments[row] = (
            Window(model, parts, *settings, jobs.cores_for(cores, executor), allow_levels),
        )
        days = series.iloc[start : row + refit]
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
    store = jobs.Store(out, prints, ".json", _write, lambda path: json.loads(path.read_text()))
    common = partial(arguments[first][0].learnt, cores) if warm else None
    results, failures = jobs.Runner("window", executor, store, progressbar).run(
        Window.run, arguments, common
    )
    named = {f"from {some_labels(series.index[[row]])}": why for row, why in failures.items()}
    jobs.report(named, len(arguments), "the window")
    if not results:
        raise ValueError(f"Every window failed. The first: {next(iter(failures.values()))}")

    tables = [
        pd.DataFrame(r["columns"], row + horizon * np.arange(len(r["columns"]["mean"])))
        for row, r in results.items()
    ]
    forecasts = pd.concat(tables).reindex(range(first, len(series), horizon))
    forecasts = forecasts.set_axis(series.index[first + horizon - 1 :: horizon])
    periods = series.to_numpy()[first:].reshape(-1, horizon)
    forecasts.insert(0, "y", periods[:, -1] if whole.quote.levels else periods.sum(axis=1))
    notes = _left_out(results)
    for note in notes + _doubts_of_windows(results):
        warn(note, DataWarning)
    warn_if_far_beyond(series, forecasts["volatility"], "volatility", horizon)
    _warn_of_fits(forecasts, results)
    notes += _held(wholes.values(), horizon)
    if x is not None and not model._uses:
        notes.append("x was not used, since the model names no covariate.")
    failed = {series.index[row]: text for row, text in failures.items()}
    unit, result = whole.quote.as_unit, LevelBacktest if whole.quote.levels else Backtest
    return result(forecasts, failed, wanted, series.name, tail, horizon, unit, notes)
