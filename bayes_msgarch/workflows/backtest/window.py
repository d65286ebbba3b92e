"""One window of a backtest: a fit to its first days, and the forecasts of the rest."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data import measures
from bayes_msgarch.data.covariate_checks import out_of_range
from bayes_msgarch.data.dates import some_label
from bayes_msgarch.data.series import Data
from bayes_msgarch.families.model import Model
from bayes_msgarch.families.pool import Pool, candidates_of
from bayes_msgarch.filters.averages import averages
from bayes_msgarch.inference import procedure
from bayes_msgarch.inference.mcmc.warm import Learnt
from bayes_msgarch.inference.options import Optimising, Sampling
from bayes_msgarch.inference.preparation import doubts, first_part, unidentified_covariates
from bayes_msgarch.inference.resources import Resources
from bayes_msgarch.process.predictive import Mixture
from bayes_msgarch.process.replay import replay
from bayes_msgarch.results import intervals
from bayes_msgarch.results.draws import Draws
from bayes_msgarch.results.fit.estimate import result_of
from bayes_msgarch.results.fit.fit import Fit
from bayes_msgarch.results.fit.regimes import volatility_by_regime
from bayes_msgarch.results.selection import Selection
from bayes_msgarch.workflows import jobs, selection
from bayes_msgarch.workflows.backtest import real_time
from bayes_msgarch.workflows.backtest.result import risk_figures

_DRAWS = 250  # of a window's posterior, in each day's predictive law

type WarmStarts = Mapping[Model, Learnt | None]


class _Prepared(NamedTuple):
    """A candidate less any covariates that the window cannot estimate, and its known days."""

    model: Model
    data: Data
    left_out: list[str]


@dataclass(frozen=True)
class Window:
    """Each candidate's `parts` of the data, of which the first `known` days are fitted."""

    model: Model | Pool
    parts: Mapping[str, Data]
    known: int
    how: Sampling | Optimising
    levels: tuple[float, ...]
    tail: checks.Tail
    horizon: int
    seed: int | None
    cores: int | None
    allow_levels: bool

    @property
    def series(self) -> pd.Series:
        """All its days."""
        return next(iter(self.parts.values())).series

    @property
    def _of_levels(self) -> bool:
        return next(iter(self.parts.values())).quote.levels

    def _prepared(self, name: str) -> _Prepared:
        model, part, left_out = candidates_of(self.model)[name], self.parts[name], []
        data = first_part(model._spec, part, self.known)
        for found in unidentified_covariates(model._spec, data):
            model = model._without(found.option, found.name)
            left_out.append(
                f"x's column {found.name!r} was left out of {found.option} in each window where it "
                f"{found.cause}"
            )
        if left_out:
            part = replace(part, covariates=part.covariates.only(model._uses))
            data = first_part(model._spec, part, self.known)
        return _Prepared(model, data, left_out)

    def learnt(self, cores: int | None) -> WarmStarts:
        """Fit it, for all windows to start from; so none depends on which ran before it."""
        found = {}
        for name in self.parts:
            with suppress(ValueError):  # this window's own job will report it
                model, data, _ = self._prepared(name)
                doubts(model._spec, data, self.allow_levels)
                seed = jobs.job_seed(self.seed, f"first{name}")
                sampled = procedure.run(model._spec, data, self.how, seed, Resources.of(cores))
                found[model] = sampled.provenance.learnt
        return found

    def _doubts(self, model: Model, data: Data) -> list[str]:
        notes = doubts(model._spec, data, self.allow_levels)
        season = replace(data, series=self.series).inputs.season
        if unseen := [data.seasons.labels[s] for s in np.setdiff1d(season, season[: self.known])]:
            notes.append(
                f"The window has no day in the seasons {unseen} that it forecasts; widen it."
            )
            if isinstance(self.how, Optimising):  # which has no prior to fall back on
                raise ValueError(notes[-1])
        if model._spec.measured:
            whole = replace(data, series=self.series)
            notes += measures.missing_days(whole.measure.iloc[self.known :])
            notes += measures.changed_units(whole.measure, whole.series, self.known)
        if model._uses:  # the last `x_lag` rows act on no day of the window
            rows = data.covariates.dated(self.series.index)
            later = rows.iloc[max(self.known - model.x_lag, 0) : len(rows) - model.x_lag]
            notes += out_of_range(data.covariates, self.known, later)
        return notes

    def run(self, earlier: WarmStarts | None = None) -> dict[str, Any]:
        """Fit, and forecast each later value from those before it. The result suits JSON."""
        notes, left_out = list[str](), list[str]()

        def fitted(name: str, seed: int | None) -> Fit:
            model, data, omitted = self._prepared(name)
            left_out.extend(omitted)
            notes.extend(self._doubts(model, data))
            start, resources = (earlier or {}).get(model), Resources.of(self.cores)
            sampled = procedure.run(model._spec, data, self.how, seed, resources, start)
            return result_of(Draws.of(model._spec, data, sampled))

        result: Fit | Selection
        if isinstance(self.model, Pool):
            each = {name: (name, jobs.job_seed(self.seed, name)) for name in self.parts}
            found = jobs.Runner("candidate").run(fitted, each)
            result = selection.pooled(self.model, *found)
            extra = {f"weight[{name}]": result.weights.get(name, 0.0) for name in self.parts}
        else:
            result, extra = fitted("", self.seed), {}
        members = [
            (weight, draws.some(_DRAWS), replace(draws.data, series=self.series).inputs)
            for weight, draws in result._members
        ]
        rng = np.random.default_rng(self.seed)
        laws = replay(members, self.known, self.horizon, rng, summed=not self._of_levels)
        table = pd.concat(self._figures(y, law) for y, law in laws)
        regimes = {}
        if isinstance(result, Fit):
            extra, regimes["regimes"] = self._regimes(result._draws)
        columns = table.assign(converged=result.converged, **extra).to_dict("list")
        first = some_label(self.series.index[self.known])
        binding = [note for _, draws in result._members for note in draws.constraint_notes]
        remarks = {"notes": notes, "left_out": left_out, "binding": binding}
        return {"columns": columns, "first": first, **remarks, **regimes}

    def _regimes(self, fitted: Draws) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the columns for each period's first day, and the `real_time.record`."""
        draws = fitted.thinned(_DRAWS).over(replace(fitted.data, series=self.series))
        with np.errstate(over="ignore", invalid="ignore"):
            chances = averages(draws.dynamics, draws.data.inputs).probabilities
            own = {"probability": chances["predicted"]}
            own["regime_volatility"] = volatility_by_regime(draws, None)
        columns = {
            f"{name}[{k}]": column
            for name, table in own.items()
            for k, column in enumerate(table[self.known :: self.horizon].T)
        }
        days = np.arange(len(self.series)) - self.known
        return columns, real_time.record(days, chances["predicted"], chances["smoothed"])

    def _figures(self, y: np.ndarray, law: Mixture) -> pd.DataFrame:
        moments = {"mean": law.mean, "volatility": np.sqrt(law.variance)}
        scores = {"pit": law.cdf(y), "log_score": law.log_density(y), "crps": law.crps(y)}
        if self._of_levels:
            return pd.DataFrame(moments | intervals.figures(law, self.levels) | scores)
        return pd.DataFrame(moments | risk_figures(law, self.levels, self.tail) | scores)
