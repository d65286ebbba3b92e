"""The methods by which a `Fit` says what its regimes are like, and when they were in force."""

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.dates import annualising, some_labels, step_name, steps_per_year
from bayes_msgarch.filters.averages import KINDS, Kind
from bayes_msgarch.filters.protocol import Pass
from bayes_msgarch.results import in_sample, summary
from bayes_msgarch.results.draws import Draws, HasDraws

_DRAWS = 500
_BRIEF = {"day": 5, "step": 5}  # a spell shorter than this is no period; else 2
_CALM_AND_NOT = {2: ("calm", "turbulent"), 3: ("calm", "middling", "turbulent")}


def _by_regime(one: Pass, weights: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The weighted sums over each regime's states; an impossible one may be infinite."""
    return one.by_regime(weights * np.where(weights > 0, table, 0.0))


def _in_force(draws: Draws) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each regime's mean and volatility over its own days, and its probability on each."""
    totals, smoothed = np.zeros((2, draws.spec.regimes)), 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for one in draws.passes(_DRAWS):
            smoothed += one.by_regime(one.smoothed)
            for total, table in zip(totals, (one.mean, one.variance), strict=True):
                total += _by_regime(one, one.smoothed, table).sum(axis=1)
        mean, variance = totals / np.sum(smoothed, axis=1)
    return mean, np.sqrt(variance), smoothed / np.sum(smoothed, axis=0)


def table(draws: Draws) -> pd.DataFrame:
    """Return the result of `describe_regimes`."""
    (mean, volatility, smoothed), regimes = _in_force(draws), draws.spec.regimes
    with np.errstate(divide="ignore"):
        durations = 1 / (draws.average.transition * (1 - np.eye(regimes))).sum(axis=2)
    columns = {
        "volatility": volatility,
        "annualised_volatility": volatility * (steps_per_year(draws.data.time) or np.nan) ** 0.5,
        "mean": mean,
        "duration": summary.quantile(durations, 0.5),
        "share": smoothed.mean(axis=1),
        "probability_now": smoothed[:, -1],
    }
    return pd.DataFrame(columns).rename_axis("regime")


def _count(steps: float, step: str) -> str:
    rounded = float(f"{steps:.2g}")
    return "for ever" if steps > 1e5 else f"about {rounded:,g} {step}{'s' * (rounded != 1)}"


def _chance(value: float) -> str:
    return "under 1%" if value < 0.005 else "over 99%" if value > 0.995 else f"{value:.0%}"


def in_words(draws: Draws, found: pd.DataFrame) -> list[str]:
    """Describe each regime of a `table` in one line."""
    index, unit, lines = draws.data.series.index, "%" * (draws.data.quote.unit == "percent"), []
    step, ranks = step_name(index), found["volatility"].rank(method="first", na_option="bottom")
    apart = found["volatility"].max() > 1.1 * found["volatility"].min()
    names = _CALM_AND_NOT.get(len(found)) if apart else None
    now = f"on {some_labels(index[-1:])}" if step != "step" else "at the last step"
    for k, row in found.iterrows():
        name = f"Regime {k}" + (f", {names[int(ranks[k]) - 1]}" if names else "")
        if not row["share"] > 0:
            lines.append(f"{name}: never in force in these data.")
            continue
        yearly = row["annualised_volatility"]
        lines.append(
            f"{name}: volatility {row['volatility']:.3g}{unit} a {step}"
            + f" ({yearly:.3g}{unit} a year)" * bool(np.isfinite(yearly) and step != "year")
            + f", mean {row['mean']:+.2g}{unit}. It lasts {_count(row['duration'], step)}, covers "
            f"{_chance(row['share'])} of the sample, and is {_chance(row['probability_now'])} "
            f"likely {now}."
        )
    return lines


def only_fat_tails(draws: Draws, found: pd.DataFrame) -> list[str]:
    """Say so if some regime of a `table` comes and goes too fast to mark a period."""
    spec, step = draws.spec, step_name(draws.data.series.index)
    if "weights" in draws.parameters:
        return [
            f"These regimes are drawn anew each {step}, so they shape the tails and mark no "
            "periods. For regimes that last, use a model with a Markov chain."
        ]
    brief = found["duration"] < _BRIEF.get(step, 2)
    if not brief.any() or "transition_x" in spec.covariates:  # which can make a regime last
        return []
    k = found["duration"].idxmin()
    heavy = "nu" in draws.parameters or spec.mixed
    remedy = ("" if heavy else "innovations='t' and ") + f"min_duration={10 * _BRIEF.get(step, 2)}"
    return [
        f"Regime {k} lasts only {_count(found['duration'][k], step)}, so the regimes supply fat "
        "tails and do not mark calm and turbulent periods. That does no harm to forecasts. For "
        f"regimes that show crises, fit with {remedy}."
    ]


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

    Examples
    --------
    >>> fit.describe_regimes().loc[1, "annualised_volatility"]
    """
    return table(self._draws)


def episodes(self: HasDraws) -> pd.DataFrame:
    """List the spells of the most probable sequence of regimes, `viterbi`, oldest first.

    Returns
    -------
    pandas.DataFrame
        The `regime`; its `start`, its `end` (inclusive) and its `length` in steps; its mean
        smoothed `probability`; the sum of the returns, `total_return`; and their root mean square,
        `realised_volatility`.

    Examples
    --------
    >>> fit.episodes().query("regime == 1").nlargest(5, "length")
    """
    y, path = self._draws.data.series, in_sample.viterbi(self).to_numpy()
    first = np.flatnonzero(np.diff(path, prepend=-1))
    length = np.diff(first, append=len(path))
    chance = self._draws.averages.probabilities["smoothed"][np.arange(len(path)), path]
    sums = np.add.reduceat(np.array([chance, y, y**2]), first, axis=1)
    columns = {
        "regime": path[first],
        "start": y.index[first].to_flat_index(),
        "end": y.index[first + length - 1].to_flat_index(),
        "length": length,
        "probability": sums[0] / length,
        "total_return": sums[1],
        "realised_volatility": np.sqrt(sums[2] / length),
    }
    return pd.DataFrame(columns).rename_axis("episode")


def regime_volatility(
    self: HasDraws, annualised: bool | float = False, draws: int | None = _DRAWS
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
    index, total = self._draws.data.series.index, 0.0
    factor = annualising(annualised, index)
    for one in self._draws.passes(draws):
        weights = one.predicted + 1e-300  # a regime that cannot occur still has a variance
        weights /= np.repeat(one.by_regime(weights), len(weights) // one.states.regimes, axis=0)
        mean = one.by_regime(weights * one.mean)[one.states.regime]
        total += one.by_regime(weights * (one.variance + (one.mean - mean) ** 2))
    found = factor * np.sqrt(total / len(self._draws.some(draws)))
    return pd.DataFrame(np.transpose(found), index).rename_axis(columns="regime")


def regime_probability_interval(
    self: HasDraws, kind: Kind = "smoothed", probability: float = 0.95, draws: int | None = 500
) -> pd.DataFrame:
    """Return how far `regime_probabilities` vary with the parameters.

    Parameters
    ----------
    kind : {"smoothed", "filtered", "predicted"}
    probability : float
        The posterior probability between `lower` and `upper`.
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
