"""True out-of-sample forecasts: each from the days before it alone."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.screening import doubtful_splits
from bayes_msgarch.data.series import LEAST_TO_FIT, Data
from bayes_msgarch.errors import ConvergenceWarning, DataWarning, warn
from bayes_msgarch.families.model import Model
from bayes_msgarch.families.pool import Pool
from bayes_msgarch.inference.density import result_digest
from bayes_msgarch.inference.preparation import data_for, doubts, first_part
from bayes_msgarch.inference.procedure import Estimator, Optimising, Sampler, Sampling, procedure
from bayes_msgarch.inference.warm import Learnt
from bayes_msgarch.kernels.op import Engine
from bayes_msgarch.process.predictive import Mixture
from bayes_msgarch.process.replay import replay
from bayes_msgarch.results import storage
from bayes_msgarch.results.draws import Draws
from bayes_msgarch.results.estimate import result_of
from bayes_msgarch.results.fit import Fit
from bayes_msgarch.results.selection import Selection
from bayes_msgarch.workflows import jobs, selection
from bayes_msgarch.workflows.backtest_result import Backtest, risk_columns

_DRAWS = 250  # of a window's posterior, in each day's predictive law


def _candidates(model: Model | Pool) -> Mapping[str, Model]:
    return model.candidates if isinstance(model, Pool) else {"": model}


def _first_window(arguments: tuple[Any, ...], cores: int | None) -> dict[str, Learnt]:
    """Sample the first window, for all to start from; so none depends on which ran before it."""
    model, parts, known, how, _, _, _, seed, _, allow_levels = arguments
    found = {}
    for name, one in _candidates(model).items():
        with suppress(ValueError):  # that window's own job will report it
            data = first_part(one._spec, parts[name], known)
            doubts(one._spec, data, allow_levels)
            own = jobs.job_seed(seed, f"first{name}")
            found[name] = how.run(one._spec, data, own, cores).info["learnt"]
    return found


def _window(
    model: Model | Pool,
    parts: Mapping[str, Data],
    known: int,
    how: Sampling | Optimising,
    levels: tuple[float, ...],
    tail: checks.Tail,
    horizon: int,
    seed: int | None,
    cores: int | None,
    allow_levels: bool,
    earlier: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Fit the first `known` values, and forecast each later one from those before it."""
    notes, series = list[str](), next(iter(parts.values())).series

    def fitted(name: str, seed: int | None) -> Fit:
        one, labels = _candidates(model)[name], parts[name].seasons.labels
        data = first_part(one._spec, parts[name], known)
        notes.extend(doubts(one._spec, data, allow_levels))
        season = replace(data, series=series).inputs.season
        if unseen := [labels[s] for s in np.setdiff1d(season, season[:known])]:
            notes.append(
                f"The window has no day in the seasons {unseen} that it forecasts; widen it."
            )
            if isinstance(how, Optimising):  # which has no prior to fall back on
                raise ValueError(notes[-1])
        sampled = how.run(one._spec, data, seed, cores, earlier=(earlier or {}).get(name))
        return result_of(Draws.of(one._spec, data, sampled))

    result: Fit | Selection
    if isinstance(model, Pool):
        each = {name: (name, jobs.job_seed(seed, name)) for name in model.candidates}
        found = jobs.run_jobs(fitted, each, None, None, "candidate", progressbar=False)
        result = selection.pooled(model, *found)
        extra = {f"weight[{name}]": result.weights.get(name, 0.0) for name in model.candidates}
    else:
        result, extra = fitted("", seed), {}
    members = [
        (weight, draws.some(_DRAWS), replace(draws.data, series=series).inputs)
        for weight, draws in result._members
    ]
    laws = replay(members, known, horizon, np.random.default_rng(seed))
    table = pd.concat(_figures(y, law, levels, tail) for y, law in laws)
    columns = table.assign(converged=result.converged, **extra).to_dict("list")
    return {"columns": columns, "notes": list(dict.fromkeys(notes))}


def _figures(
    y: np.ndarray, law: Mixture, levels: tuple[float, ...], tail: checks.Tail
) -> pd.DataFrame:
    found = {"mean": law.mean, "volatility": np.sqrt(law.variance)}
    for level in levels:
        risk = law.value_at_risk(level, tail)
        found |= zip(risk_columns(level), (risk, law.shortfall(level, tail, risk)), strict=True)
    scores = {"pit": law.cdf(y), "log_score": law.log_density(y), "crps": law.crps(y)}
    return pd.DataFrame(found | scores)


def _cut(whole: Data, series: pd.Series, start: int, row: int, stop: int) -> Data:
    """One window's days, of which those before `row` are known."""
    part = series.iloc[start:stop]
    own = whole.covariates.window(start, start + len(part), row - start)
    return replace(whole, series=part, seasons=replace(whole.seasons, phase=start), covariates=own)


def _write(result: dict[str, Any], path: Path) -> None:
    with storage.replacing(path) as temporary:
        temporary.write_text(json.dumps(result))


def backtest(
    model: Model | Pool | Selection,
    y: Any,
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
    x: Any = None,
    horizon: int = 1,
) -> Backtest:
    """Forecast each of the last days from the days before it alone, refitting now and then.

    Between refits the filter runs on with the same parameters. A sampled fit's predictive law
    averages over 250 of its draws, and every window has a warm start from a fit of the first.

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
    method : {"nuts", "gibbs", "ml", "em", "gmm"}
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
    draws, tune, chains, target_accept, max_thinning, engine, starts : optional
        As in `Model.fit`, or in `Model.estimate` for the last, and with their defaults.
    x : pandas.DataFrame, optional
        As in `Model.fit`. A day's forecast uses the rows up to `x_lag` days before it; so with
        ``x_lag=0`` it takes that day's own row as known.
    horizon : int
        Test the sum of this many days' returns, from 10,000 simulated paths. The periods do not
        overlap, `refit` is rounded up to whole periods, and days left over at the end are not used.
        Covariates are held at their last known values.

    Returns
    -------
    Backtest

    Examples
    --------
    >>> result = bm.backtest(model, y, test=250, refit=125, method="ml")
    >>> result.tests()
    """
    how = procedure(
        method, draws=draws, tune=tune, chains=chains, target_accept=target_accept,
        max_thinning=max_thinning, engine=engine, starts=starts,
    )  # fmt: skip
    model = model.model if isinstance(model, Selection) else model
    if not isinstance(model, Model | Pool):
        raise TypeError(f"model must be a Model or a Pool, not {type(model).__name__}.")
    if isinstance(model, Pool) and not isinstance(how, Sampling):
        raise ValueError("A pool is weighed by LOO, so method must be 'nuts' or 'gibbs'.")
    specs = {name: one._spec for name, one in _candidates(model).items()}
    wholes = {
        name: data_for(spec, y, x=model._uses.part_for(spec.covariates, x))
        for name, spec in specs.items()
    }
    whole, root = next(iter(wholes.values())), jobs.root_seed(random_seed)
    series, wanted = whole.series, checks.risk_levels(levels, tail)
    first = len(series) - checks.count("test", test, least=checks.count("horizon", horizon))
    refit = -(-checks.count("refit", refit) // horizon) * horizon
    needed = LEAST_TO_FIT if window is None else checks.count("window", window, LEAST_TO_FIT)
    if first < needed:
        raise ValueError(
            f"y has {len(series)} observations, too few to test {test} after learning from "
            f"{needed}; lower test or window."
        )
    series = series.iloc[: len(series) - test % horizon]
    for note in doubtful_splits(series, first):
        warn(note, DataWarning)
    warm = isinstance(how, Sampling)
    arguments, prints = {}, dict[int, str]()
    code = [(name, result_digest(spec)) for name, spec in specs.items()]
    for row in range(first, len(series), refit):
        start = 0 if window is None else row - window
        parts = {name: _cut(one, series, start, row, row + refit) for name, one in wholes.items()}
        settings = (row - start, how, wanted, tail, horizon, jobs.job_seed(root, row))
        arguments[row] = (model, parts, *settings, cores or (executor and 1), allow_levels)
        days = series.iloc[start : row + refit]
        read = [(p.covariates.rows[: len(days)].tobytes(), p.seasons) for p in parts.values()]
        prints[row] = jobs.fingerprint(
            code, days, read, *settings, prints.get(first) if warm else None
        )
    store = jobs.Store(out, prints, ".json", _write, lambda path: json.loads(path.read_text()))
    common = partial(_first_window, arguments[first], cores) if warm else None
    results, failures = jobs.run_jobs(
        _window, arguments, executor, store, "window", progressbar, common
    )
    jobs.report(failures, len(arguments), "window")
    if not results:
        raise ValueError(f"Every window failed. The first: {next(iter(failures.values()))}")

    tables = [
        pd.DataFrame(r["columns"], row + horizon * np.arange(len(r["columns"]["mean"])))
        for row, r in results.items()
    ]
    forecasts = pd.concat(tables).reindex(range(first, len(series), horizon))
    forecasts = forecasts.set_axis(series.index[first + horizon - 1 :: horizon])
    forecasts.insert(0, "y", series.to_numpy()[first:].reshape(-1, horizon).sum(axis=1))
    for note in next((result["notes"] for result in results.values() if result["notes"]), []):
        warn(f"In at least one window: {note}", DataWarning)
    if doubtful := sum(not result["columns"]["converged"][0] for result in results.values()):
        warn(
            f"{doubtful} of {len(results)} fits did not converge; see the column 'converged'. Fit "
            "one such window alone to learn the cause.",
            ConvergenceWarning,
        )
    weights = forecasts.filter(like="weight[")
    if len(absent := weights.columns[(weights == 0).any()]):
        warn(
            "In some windows a candidate failed or did not converge, and was left out; see the "
            f"zeros in the columns {checks.listing(absent)}.",
            ConvergenceWarning,
        )
    failed = {series.index[row]: text for row, text in failures.items()}
    return Backtest(forecasts, failed, wanted, series.name, tail, horizon, whole.quote.unit)
