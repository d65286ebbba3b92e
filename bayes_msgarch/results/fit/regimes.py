"""The methods by which a `Fit` says what its regimes are like, and when they were in force."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.rhythm import annualising, steps_per_year
from bayes_msgarch.filters.averages import KINDS, ProbabilityKind
from bayes_msgarch.filters.protocol import Pass
from bayes_msgarch.inference.labels import IN_FORCE_DRAWS, while_in_force
from bayes_msgarch.results import summary
from bayes_msgarch.results.draws import Draws, HasDraws


def _by_regime(one: Pass, weights: np.ndarray, table: np.ndarray | float) -> np.ndarray:
    """The weighted sums over each regime's states; an impossible one may be infinite."""
    return one.by_regime(weights * np.where(weights > 0, table, 0.0))


class _InForce(NamedTuple):
    """Each regime's mean and volatility over its own days; its probability and mean on each day."""

    mean: np.ndarray
    volatility: np.ndarray
    smoothed: np.ndarray
    daily_mean: np.ndarray


def _in_force(draws: Draws) -> _InForce:
    sums, totals = [], np.zeros((3, draws.spec.regimes, len(draws.data)))
    with np.errstate(over="ignore", invalid="ignore"):
        for one in draws.passes(IN_FORCE_DRAWS):
            own = np.array([_by_regime(one, one.smoothed, v) for v in (1, one.mean, one.variance)])
            totals += own
            sums.append(own.sum(axis=2))
        days, means, variances = np.swapaxes(sums, 0, 1)
        mean, variance = while_in_force(means, days), while_in_force(variances, days)
        return _InForce(mean, variance**0.5, totals[0] / len(days), totals[1] / totals[0])


def _of_levels(draws: Draws, own: _InForce) -> dict[str, np.ndarray]:
    """The columns that a series of levels has in place of an annualised volatility."""
    known, baseline = np.isfinite(own.daily_mean).all(axis=0), draws.data.baseline
    with np.errstate(invalid="ignore"):
        found = {"mean_on_all_days": own.daily_mean[:, known].sum(axis=1) / known.sum()}
        if baseline is not None and baseline.persistent:
            changes, weights = np.diff(draws.data.series), own.smoothed[:, 1:]
            found["mean_change"] = weights @ changes / weights.sum(axis=1)
    return found


def table(draws: Draws) -> pd.DataFrame:
    """Return the result of `describe_regimes`."""
    own, yearly = _in_force(draws), (steps_per_year(draws.data.time) or np.nan) ** 0.5
    if draws.data.quote.levels:
        first = {"mean": own.mean, **_of_levels(draws, own), "volatility": own.volatility}
    else:
        annualised = {"annualised_volatility": own.volatility * yearly}
        first = {"volatility": own.volatility, **annualised, "mean": own.mean}
    with np.errstate(divide="ignore"):
        durations = 1 / summary.leaving_probabilities(draws.average.transition)
    columns = {
        **first,
        "duration": summary.quantile(durations, 0.5),
        "share": own.smoothed.mean(axis=1),
        "probability_now": own.smoothed[:, -1],
    }
    return pd.DataFrame(columns).rename_axis("regime")


def describe_regimes(self: HasDraws) -> pd.DataFrame:
    """Describe each regime as it was in these data. The printed fit puts this in words.

    It averages over 500 evenly spaced draws.

    Returns
    -------
    pandas.DataFrame
        By regime. `volatility` is sqrt(sum_t p_t h_t / sum_t p_t), with p_t the regime's smoothed
        probability and h_t its variance; `annualised_volatility` needs dates; and `mean` is the
        regime's conditional mean, averaged likewise. `duration` is the posterior median of a
        spell's expected length, in steps; `share` is the mean of p_t; `probability_now` its last.
        For levels nothing is annualised. `mean_on_all_days` averages the conditional mean without
        p_t, so that regimes are compared after the same past; and a persistent series has its
        `mean_change` in one step, weighted by p_t.

    Examples
    --------
    >>> fit.describe_regimes().loc[1, "annualised_volatility"]
    """
    return table(self._draws)


def episodes(self: HasDraws) -> pd.DataFrame:
    """List the spells of the most probable sequence of regimes, `viterbi`, oldest first.

    They are dated with hindsight. `Backtest.spells` says how late they were noticed at the time.

    Returns
    -------
    pandas.DataFrame
        The `regime`; its `start`, its `end` (inclusive) and its `length` in steps; its mean
        smoothed `probability`; the sum of the returns, `total_return`, which for log returns is
        the spell's log return; and their root mean square about the regime's conditional mean,
        `realised_volatility`. Where the unit is known, `price_change` is the spell's simple return.
        For levels, the spell's `mean` takes the place of `total_return`.

    Examples
    --------
    >>> fit.episodes().query("regime == 1").nlargest(5, "length")
    """
    y, quote, path = self._draws.data.series, self._draws.data.quote, self._draws.likeliest_path
    first = np.flatnonzero(np.diff(path, prepend=-1))
    length = np.diff(first, append=len(path))
    chance = self._draws.averages.probabilities["smoothed"][np.arange(len(path)), path]
    mean = _in_force(self._draws).daily_mean[path, np.arange(len(path))]
    sums = np.add.reduceat(np.array([chance, y, (y - mean) ** 2]), first, axis=1)
    columns = {
        "regime": path[first],
        "start": y.index[first].to_flat_index(),
        "end": y.index[first + length - 1].to_flat_index(),
        "length": length,
        "probability": sums[0] / length,
        **({"mean": sums[1] / length} if quote.levels else {"total_return": sums[1]}),
        "realised_volatility": np.sqrt(sums[2] / length),
    }
    if quote.unit is not None:
        growth = np.multiply.reduceat(quote.growth(y.to_numpy()), first)
        columns["price_change"] = quote.whole * (growth - 1)
    return pd.DataFrame(columns).rename_axis("episode")


def regime_volatility(
    self: HasDraws, annualised: bool | float = False, draws: int | None = IN_FORCE_DRAWS
) -> pd.DataFrame:
    """Return each regime's own volatility, sd(y_t | s_t = k, y before t), whether in force or not.

    Parameters
    ----------
    annualised : bool or float
        As in `volatility`.
    draws : int or None
        How many evenly spaced draws to average the variance over; None for all.

    Returns
    -------
    pandas.DataFrame
        Over (time, regime).

    Examples
    --------
    >>> fit.regime_volatility(annualised=True).plot()
    """
    index = self._draws.data.series.index
    factor = annualising(annualised, index)
    found = factor * volatility_by_regime(self._draws, draws)
    return pd.DataFrame(found, index).rename_axis(columns="regime")


def volatility_by_regime(draws: Draws, count: int | None) -> np.ndarray:
    """Do the work of `regime_volatility`."""
    total = 0.0
    for one in draws.passes(count):
        weights = one.predicted + 1e-300  # a regime that cannot occur still has a variance
        weights /= np.repeat(one.by_regime(weights), len(weights) // one.states.regimes, axis=0)
        mean = one.by_regime(weights * one.mean)[one.states.regime]
        total += one.by_regime(weights * (one.variance + (one.mean - mean) ** 2))
    return np.sqrt(np.transpose(total) / len(draws.some(count)))


def regime_probability_interval(
    self: HasDraws,
    kind: ProbabilityKind = "smoothed",
    probability: float = 0.95,
    draws: int | None = 500,
) -> pd.DataFrame:
    """Return how far `regime_probabilities` vary with the parameters.

    Parameters
    ----------
    kind : {"smoothed", "filtered", "predicted"}
        As in `regime_probabilities`. Smoothed ones have seen the future.
    probability : float
        Of the credible interval from `lower` to `upper`.
    draws : int or None
        How many evenly spaced draws to use; None for all.

    Returns
    -------
    pandas.DataFrame
        Over time, with the columns `lower`, `median` and `upper` under each regime.

    Examples
    --------
    >>> fit.regime_probability_interval()[1].tail()
    """
    checks.choice("kind", kind, KINDS)
    levels = summary.interval_levels(probability)
    paths = np.array([one.by_regime(getattr(one, kind)) for one in self._draws.passes(draws)])
    bounds = {name: summary.quantile(paths, level) for name, level in levels.items()}
    columns = {(k, name): own[k] for k in range(paths.shape[1]) for name, own in bounds.items()}
    return pd.DataFrame(columns, self._draws.data.series.index).rename_axis(
        columns=["regime", None]
    )
