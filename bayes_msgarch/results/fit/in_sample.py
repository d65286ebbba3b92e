"""The methods by which a `Fit` describes each day of its sample, averaged over the draws."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import batched
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msgarch import checks
from bayes_msgarch.data.plausibility import warn_if_far_beyond
from bayes_msgarch.data.rhythm import annualising
from bayes_msgarch.filters import filter_of
from bayes_msgarch.filters.averages import KINDS, ProbabilityKind, passes
from bayes_msgarch.inference.progress import progress
from bayes_msgarch.inference.resources import available_cores
from bayes_msgarch.process.predictive import Mixture, in_sample
from bayes_msgarch.results import summary
from bayes_msgarch.results.draws import HasDraws, HasMembers, members_of
from bayes_msgarch.results.fit.slow import slow_volatility

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SingleFit(HasDraws, HasMembers, Protocol):
    """A `Fit`, to the methods that need its own draws and also call those that a pool shares."""


def _series(fit: HasMembers, values: np.ndarray, name: str) -> pd.Series:
    return pd.Series(values, fit.y.index, name=name)


def _table(
    fit: HasDraws, tables: Mapping[str, np.ndarray], kind: ProbabilityKind, label: str
) -> pd.DataFrame:
    checks.choice("kind", kind, KINDS)
    return pd.DataFrame(tables[kind], fit._draws.data.series.index).rename_axis(columns=label)


def _one_step(
    fit: HasMembers,
    name: str,
    draws: int | None,
    compute: Callable[[Mixture, slice], np.ndarray],
    progressbar: bool = False,
) -> pd.Series:
    found, cores = np.empty(len(fit.y)), available_cores()
    bar = progress(name, progressbar, total=len(found), delay=3)
    with bar, ThreadPoolExecutor(cores) as pool:
        for runs in batched(in_sample(members_of(fit, draws)), cores):
            for days, values in [(days, pool.submit(compute, law, days)) for days, law in runs]:
                found[days] = values.result()
                bar.update(days.stop - days.start)
    return _series(fit, found, name)


def _risk(
    fit: HasMembers,
    name: str,
    level: checks.Numbers,
    draws: int | None,
    progressbar: bool,
    tail: checks.Tail,
) -> pd.Series | pd.DataFrame:
    def at(given: float) -> pd.Series:
        level = checks.risk_level(given, tail)

        def compute(law: Mixture, _: slice) -> np.ndarray:
            risk = law.value_at_risk(level, tail)
            return risk if name == "value_at_risk" else law.shortfall(level, tail, risk)

        found = _one_step(fit, name, draws, compute, progressbar)
        warn_if_far_beyond(fit.y, found, name.replace("_", " "))
        return found

    return summary.by_level(level, at)


def regime_probabilities(self: HasDraws, kind: ProbabilityKind = "smoothed") -> pd.DataFrame:
    """Return P(s_t = k | data) over (time, regime).

    Parameters
    ----------
    kind : {"smoothed", "filtered", "predicted"}
        Given all the data, the data up to t, or the data before t. Smoothed probabilities have seen
        the future, so a trading rule cannot be tested on them. The parameters have seen it too;
        `backtest` gives what was known at the time.

    Examples
    --------
    >>> fit.regime_probabilities("filtered").tail()
    """
    return _table(self, self._draws.averages.probabilities, kind, "regime")


def component_probabilities(self: HasDraws, kind: ProbabilityKind = "smoothed") -> pd.DataFrame:
    """Return P(c_t = c | data) over (time, component), in a model that draws a component.

    Parameters
    ----------
    kind : {"smoothed", "filtered", "predicted"}
        As in `regime_probabilities`.

    Examples
    --------
    >>> bm.MSNMGARCH().estimate(y).component_probabilities().tail()
    """
    if self._draws.spec.switching.label != "component":
        raise ValueError("This model draws no component; see regime_probabilities.")
    return _table(self, self._draws.averages.emissions, kind, "component")


def volatility(
    self: HasMembers, annualised: bool | float = False, *, component: Literal["slow"] | None = None
) -> pd.Series:
    """Return the standard deviation of y_t given y before t, over time.

    With a common mean it is sqrt(sum_k P(s_t = k | y before t) h_t[k]).

    Parameters
    ----------
    annualised : bool or float
        Multiply by the root of the steps in a year: this number or, if True, what the dates show.
        That is 252, 313 or 365 for five, six or seven days a week, or the days' own count where
        many are left out; that times the steps in a day; 52 for weeks; and 12 for months.
    component : {"slow"}, optional
        Give the slow component of a model that has ``slow=True``, as the volatility that it stands
        for: (q_t / E abs(z)^d)^(1 / d). A pool averages over its fits that have one.

    Examples
    --------
    >>> fit.volatility(annualised=True).plot()
    """
    factor, members = annualising(annualised, self.y.index), self._members
    checks.choice("component", component, (None, "slow"))
    if component is not None:
        if not (slow := {draws: weight for weight, draws in members if draws.spec.variance.slow}):
            raise ValueError("There is no slow component; make the model with slow=True.")
        each = np.average([*map(slow_volatility, slow)], axis=0, weights=[*slow.values()])
        return factor * _series(self, each, "slow_volatility")
    mean = sum(weight * draws.averages.mean for weight, draws in members)
    variance = sum(
        weight * (draws.averages.variance + (draws.averages.mean - mean) ** 2)
        for weight, draws in members
    )
    found = _series(self, np.sqrt(variance), "volatility")
    warn_if_far_beyond(self.y, found, "volatility")
    return factor * found


def volatility_interval(
    self: HasDraws,
    probability: float = 0.95,
    annualised: bool | float = False,
    draws: int | None = 500,
) -> pd.DataFrame:
    """Return how far `volatility` varies with the parameters.

    Parameters
    ----------
    probability : float
        Of the credible interval from `lower` to `upper`.
    annualised : bool or float
        As in `volatility`.
    draws : int or None
        How many evenly spaced draws to use; None for all.

    Returns
    -------
    pandas.DataFrame
        `lower`, `median` and `upper`, over time.

    Examples
    --------
    >>> fit.volatility_interval(0.9, annualised=True).tail()
    """
    index, levels = self._draws.data.series.index, summary.interval_levels(probability)
    factor = annualising(annualised, index)
    variances = np.array([one.predictive_moments()[1] for one in self._draws.passes(draws)])
    bounds = {name: summary.quantile(variances, level) for name, level in levels.items()}
    return factor * np.sqrt(pd.DataFrame(bounds, index))


def residuals(self: HasDraws) -> pd.Series:
    """Return (y_t - E[y_t | y before t]) / volatility_t, over time.

    Examples
    --------
    >>> fit.residuals().plot()
    """
    averages = self._draws.averages
    errors = self._draws.data.series - averages.mean
    return (errors / np.sqrt(averages.variance)).rename("residual")


def pit(self: HasMembers, draws: int | None = 1000) -> pd.Series:
    """Return P(Y_t <= y_t | y before t) over time, which is uniform if the model is right.

    Parameters
    ----------
    draws : int or None
        How many evenly spaced draws to average over; None for all.

    Examples
    --------
    >>> fit.pit().hist()  # flat if the model is right
    """
    y = self.y.to_numpy()
    return _one_step(self, "pit", draws, lambda law, days: law.cdf(y[days]))


def log_density(self: HasMembers, draws: int | None = 1000) -> pd.Series:
    """Return log p(y_t | y before t), averaged over `draws` as in `pit`, over time.

    Examples
    --------
    >>> fit.log_density()["2018"].sum()
    """
    total = np.full(len(self.y), -np.inf)
    for weight, some, inputs in members_of(self, draws):
        for one in passes(some, inputs):
            total = np.logaddexp(total, one.log_likelihood + np.log(weight / len(some)))
    return _series(self, total, "log_density")


def value_at_risk(
    self: HasMembers,
    level: checks.Numbers = 0.01,
    draws: int | None = 1000,
    progressbar: bool = True,
    tail: checks.Tail = "lower",
) -> pd.Series | pd.DataFrame:
    """Return the q_t with P(y_t <= q_t | y before t) = level, exactly, dated by t.

    It is a return, so a long position's loss is negative. The parameters have seen the whole
    sample; `backtest` avoids that.

    Parameters
    ----------
    level : float or sequence of float
        The tail's probability: 0.01 for what is often called the 99% value at risk. A sequence
        gives a table with a column for each.
    draws : int or None
        How many evenly spaced draws to average over; None for all.
    progressbar : bool
        Shown if it takes more than a few seconds.
    tail : {"lower", "upper"}
        "upper" is a short position's risk: P(y_t >= q_t | y before t) = level.

    Examples
    --------
    >>> (y < fit.value_at_risk(0.01)).mean()  # should be near 0.01
    """
    return _risk(self, "value_at_risk", level, draws, progressbar, tail)


def expected_shortfall(
    self: HasMembers,
    level: checks.Numbers = 0.01,
    draws: int | None = 1000,
    progressbar: bool = True,
    tail: checks.Tail = "lower",
) -> pd.Series | pd.DataFrame:
    """Return E[y_t | y_t beyond q_t, y before t]; see `value_at_risk`.

    Examples
    --------
    >>> fit.expected_shortfall(0.025).tail()
    """
    return _risk(self, "expected_shortfall", level, draws, progressbar, tail)


def viterbi(self: SingleFit) -> pd.Series:
    """Return the most probable sequence of regimes, over time.

    With many draws it maximises the posterior mean of log p(y, regimes | parameters). Each day's
    regime is judged with the later days in view. Independent regimes, as in `MPARARCH`, are each
    day's most probable one.

    Examples
    --------
    >>> fit.viterbi().value_counts()
    """
    return _series(self, self._draws.likeliest_path.copy(), "regime")


def sample_regimes(
    self: HasDraws, draws: int = 200, random_seed: checks.Seed = None
) -> xr.DataArray:
    """Draw whole regime paths given the data, by forward filtering and backward sampling.

    Where the variance depends on the path, each one then gets 20 sweeps of exact updates.

    Parameters
    ----------
    draws : int
        How many paths; they use the parameter draws evenly.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    xarray.DataArray
        Over (`path`, `time`).

    Examples
    --------
    >>> fit.sample_regimes(100, random_seed=1)
    """
    rng = np.random.default_rng(random_seed)
    regime_filter = filter_of(self._draws.spec)
    every, inputs = self._draws.dynamics, self._draws.data.inputs
    used = np.linspace(0, len(every), checks.count("draws", draws), endpoint=False)
    paths = [regime_filter.draw_path(every[int(i)], inputs, None, rng, sweeps=20)[0] for i in used]
    regimes = regime_filter.states.split(np.array(paths))[0]
    return xr.DataArray(regimes, {"time": self._draws.data.time}, ("path", "time"), name="regime")


def plot_regimes(
    self: SingleFit, kind: ProbabilityKind = "smoothed", annualised: bool | float = False
) -> "Figure":
    """Draw returns, volatility with its 95% interval, regime probabilities and `viterbi`'s path.

    Any slow component is drawn beside the volatility.

    Parameters
    ----------
    kind : {"smoothed", "filtered", "predicted"}
        As in `regime_probabilities`. Smoothed ones, and the path, have seen the future.
    annualised : bool or float
        As in `volatility`.

    Returns
    -------
    matplotlib.figure.Figure
        Three panels on one time axis.

    Examples
    --------
    >>> fit.plot_regimes(annualised=True)
    """
    from bayes_msgarch.results import plots

    y, quote, band = self._draws.data.series, self._draws.data.quote, None
    probabilities, line = regime_probabilities(self, kind), volatility(self, annualised)
    if len(self._draws) > 1:
        band = volatility_interval(self, annualised=annualised)[["lower", "upper"]].to_numpy().T
    middle = summary.volatility_label(quote.symbol, y.index, annualised)
    labels = quote.label, middle, plots.probability_label(kind)
    path = self._draws.likeliest_path if self._draws.spec.regimes > 1 else None
    lines = line.to_frame()
    if self._draws.spec.variance.slow:
        lines["slow"] = volatility(self, annualised, component="slow").to_numpy()
    return plots.history(
        y, lines, band, probabilities, path, labels, "value" if quote.levels else "return"
    )
