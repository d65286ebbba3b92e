"""Fits the margins, as separate jobs, and then the copula."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from bayes_msgarch import checks
from bayes_msgarch.copula import fitting
from bayes_msgarch.copula.parameters import parameters_of
from bayes_msgarch.copula.scores import Scores
from bayes_msgarch.data.alignment import CovariatesLike, of_member
from bayes_msgarch.errors import naming
from bayes_msgarch.families.loading import load_fit
from bayes_msgarch.families.model import Model
from bayes_msgarch.families.pool import Pool, candidates_of
from bayes_msgarch.inference.options import Optimising, Sampling
from bayes_msgarch.inference.provenance import Sampled
from bayes_msgarch.inference.resources import Resources
from bayes_msgarch.inference.sampling import Interrupted
from bayes_msgarch.portfolio.parts import NO_SEASONS, Margin, Margins, Parts, scores_on
from bayes_msgarch.portfolio.table import Table
from bayes_msgarch.results.draws import as_datasets
from bayes_msgarch.results.fit.fit import Fit
from bayes_msgarch.workflows import jobs, selection
from bayes_msgarch.workflows.task import FitTask

type Models = Mapping[Hashable, Model | Pool]

_MOST_STARTS = 4  # of the copula's search, which starts from plausible values


def parts_of(margins: Margins, scores: Scores, sampled: Sampled) -> Parts:
    """Label the copula's draws."""
    parameters = parameters_of(sampled.values["nu"].shape[-1])
    return Parts(margins, scores, *as_datasets(parameters, NO_SEASONS, sampled), sampled.provenance)


@dataclass(frozen=True)
class Stages:
    """How both stages are fitted, and where. Neither gives a warning."""

    how: Sampling | Optimising
    seed: int | None
    cores: int | None = None
    allow_levels: bool = False
    progressbar: bool = False
    executor: Any = None
    out: str | os.PathLike[str] | None = None

    def require_suited(self, models: Models) -> None:
        """Refuse a method that the copula or a margin cannot take."""
        checks.choice("For several assets, the method", self.how.method, fitting.METHODS)
        pools = [name for name, model in models.items() if isinstance(model, Pool)]
        if pools and isinstance(self.how, Optimising):
            raise ValueError(
                f"The margin of {pools[0]!r} is a pool, which is weighed by LOO, so it must be "
                "sampled; use fit."
            )

    def tasks(self, models: Models, table: Table, x: CovariatesLike) -> dict[Any, FitTask]:
        """Return the jobs by (asset, candidate).

        A single model's seed is the one that `fit_many` would give it.
        """
        cores, tasks = jobs.cores_for(self.cores, self.executor), {}
        for asset, y in table.columns.items():
            for name, model in candidates_of(models[asset]).items():
                with naming(f"For {asset!r}"):
                    own = model._uses.frame(model._uses.if_read(of_member(x, asset)))
                seed = jobs.job_seed(self.seed, f"{asset}{name}")
                options = self.how, seed, cores, self.allow_levels, None
                tasks[asset, name] = FitTask(model, y, own, *options)
        return tasks

    def margins(self, models: Models, table: Table, x: CovariatesLike) -> dict[Hashable, Margin]:
        """Fit each asset to all its days."""
        tasks = self.tasks(models, table, x)
        prints = {key: task.fingerprint(key) for key, task in tasks.items()}
        store = jobs.Store(self.out, prints, ".nc", Fit.save, load_fit)
        runner = jobs.Runner("margin", self.executor, store, self.progressbar)
        fits, failures = runner.run(FitTask.run, {key: (task,) for key, task in tasks.items()})
        found: dict[Hashable, Margin] = {}
        for asset in table.columns:
            own = {name: fit for (whose, name), fit in fits.items() if whose == asset}
            failed = {name: why for (whose, name), why in failures.items() if whose == asset}
            with naming(f"The margin of {asset!r} could not be fitted"):
                if isinstance(model := models[asset], Pool):
                    found[asset] = selection.pooled(model, own, failed)
                elif failed:
                    raise ValueError(failed[""].removeprefix("ValueError: "))
                else:
                    found[asset] = own[""]
        return found

    def run(self, models: Models, regimes: int, table: Table, x: CovariatesLike) -> Parts:
        """Fit both."""
        self.require_suited(models)
        table.require_enough()
        margins, how = self.margins(models, table, x), self.how
        scores = Scores.of(scores_on(margins, table.days))
        if isinstance(how, Optimising):
            how = replace(how, starts=min(how.starts, _MOST_STARTS if regimes > 1 else 1))
        resources = Resources.of(self.cores, self.progressbar)
        try:
            sampled = fitting.run(regimes, scores, how, self.seed, resources)
        except Interrupted as interrupt:
            sampled = interrupt.sampled
        return parts_of(margins, scores, sampled)
