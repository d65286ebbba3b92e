"""One model fitted to each of many series."""

import os
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.compiler.op import Engine
from bayes_msgarch.data.alignment import CovariatesLike, is_by_member, of_member
from bayes_msgarch.data.quotes import KINDS, SeriesKind
from bayes_msgarch.data.series import SeriesLike
from bayes_msgarch.errors import ConvergenceWarning, DataWarning, warn
from bayes_msgarch.families.loading import load_fit
from bayes_msgarch.families.model import Model
from bayes_msgarch.inference.options import Estimator, Sampler, options_for
from bayes_msgarch.results.fit.fit import Fit
from bayes_msgarch.workflows import jobs
from bayes_msgarch.workflows.task import FitTask


class Panel(Mapping[Hashable, Fit]):
    """The result of `fit_many`: a mapping from each series' name to its fit.

    Attributes
    ----------
    failures : dict
        The error of each series that could not be fitted.

    Examples
    --------
    >>> panel = bm.fit_many(model, bm.read_panel("portfolio.csv"), method="ml")
    >>> panel["AAA"].forecast(10)
    """

    def __init__(self, fits: dict[Hashable, Fit], failures: dict[Hashable, str]) -> None:
        self._fits, self.failures = fits, failures

    def __getitem__(self, name: Hashable) -> Fit:
        return self._fits[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def summary(self) -> pd.DataFrame:
        """Return one row for each series: whether it `converged`, and the summary's means.

        Examples
        --------
        >>> bm.fit_many(model, {"early": y[:500], "late": y[500:]}, method="ml").summary()
        """
        rows = [{"converged": fit.converged, **fit.summary()["mean"]} for fit in self.values()]
        return pd.DataFrame(rows, list(self))

    def __repr__(self) -> str:
        failed = "".join(f"\n{name} failed with {text}" for name, text in self.failures.items())
        return f"{len(self)} fits, {sum(fit.converged for fit in self.values())} converged{failed}"


def _trimmed(y: SeriesLike, name: Hashable) -> Any:
    """Drop the missing values before a series begins and after it ends."""
    if not isinstance(y, pd.Series):
        return y
    present = y.notna().to_numpy()
    return y.iloc[present.argmax() : len(y) - present[::-1].argmax()].rename(name)


def fit_many(
    model: Model,
    frame: Any,
    *,
    method: Sampler | Estimator = "nuts",
    executor: Any = None,
    out: str | os.PathLike[str] | None = None,
    cores: int | None = None,
    random_seed: checks.Seed = None,
    progressbar: bool = True,
    allow_levels: bool = False,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    max_thinning: int | None = None,
    engine: Engine | None = None,
    starts: int | None = None,
    x: CovariatesLike = None,
    max_treedepth: int | None = None,
    max_seconds: float | None = None,
    kind: SeriesKind | None = None,
) -> Panel:
    """Fit a model to each series of a panel, separately. Each process compiles it at most once.

    Parameters
    ----------
    model : Model
    frame : pandas.DataFrame or mapping of name to series
        A column may begin late or end early. Gaps within one make it fail; to drop them, pass
        ``{name: column.dropna() for name, column in frame.items()}``.
    method, executor, out, cores, random_seed, progressbar, allow_levels
        As in `backtest`. Each series' seed follows from `random_seed` and its name.
    draws, tune, chains, target_accept, max_thinning, max_treedepth, engine, starts : optional
        Likewise.
    max_seconds : float, optional
        Likewise, for each fit.
    x : pandas.DataFrame or mapping of name to DataFrame, optional
        The covariates of all the series, or of each.
    kind : {"returns", "levels"}, optional
        As in `Model.fit`.

    Returns
    -------
    Panel

    Examples
    --------
    >>> panel = bm.fit_many(model, bm.read_panel("portfolio.csv"), random_seed=1)
    >>> panel.summary()
    """
    how = options_for(
        method, draws=draws, tune=tune, chains=chains, target_accept=target_accept,
        max_thinning=max_thinning, engine=engine, starts=starts, max_treedepth=max_treedepth,
        max_seconds=max_seconds,
    )  # fmt: skip
    checks.choice("kind", kind, (None, *KINDS))
    root, cores = jobs.root_seed(random_seed), jobs.cores_for(cores, executor)
    if not isinstance(frame, pd.DataFrame | Mapping):
        raise TypeError("frame must be a pandas DataFrame, or map names to series.")
    members = {name: _trimmed(y, name) for name, y in frame.items()}
    if not members or len(members) != len(frame.keys()):
        raise ValueError("frame must have at least one series, and no two of the same name.")
    arguments, prints = {}, {}
    if model.measure and len(members) > 1 and not is_by_member(x) and x is not None:
        warn(
            f"Every series gets the same measure {model.measure!r}. For each to have its own, let "
            "x map their names to tables.",
            UserWarning,
        )
    for name, y in members.items():
        seed = jobs.job_seed(root, name)
        own = model._uses.frame(model._uses.if_read(of_member(x, name)))
        task = FitTask(model, y, own, how, seed, cores, allow_levels, kind)
        arguments[name], prints[name] = (task,), task.fingerprint(name)
    store = jobs.Store(out, prints, ".nc", Fit.save, load_fit)
    runner = jobs.Runner("series", executor, store, progressbar)
    panel = Panel(*runner.run(FitTask.run, arguments))
    jobs.report(panel.failures, len(members), "series")
    for name, fit in panel.items():
        for note in fit._draws.provenance.notes or ():
            warn(f"{name}: {note}", DataWarning)
        if not fit.converged:
            warn(f"{name}: {fit._explain()}", ConvergenceWarning)
        for note in fit._draws.constraint_notes:
            warn(f"{name}: {note}", UserWarning)
    return panel
