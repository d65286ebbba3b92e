"""Whether a series' mean or variance differs by season.

The tests are of quantile residuals z_t, from a model in which that part has no seasons. If the
series has none either, every function of the latest residuals has the same distribution in each
season. Two functions are tested for each part:

    mean        z_t, for the intercept          z_t z_(t-1), for the autoregression
    variance    |z_t|, for the constant         the product of |z_t| and |z_(t-1)|, each less its
                                                mean, for the response to a shock

Each gets a one-way analysis of variance, and the lesser p-value is doubled (Bonferroni). Where a
season lasts many steps, each spell of it counts once, by its mean: clustering that the model has
missed would otherwise pass for seasons.
"""

import numpy as np
from scipy import special, stats

from bayes_msgarch.process.predictive import in_sample
from bayes_msgarch.results.draws import Draws
from bayes_msgarch.spec.dynamics import Dynamics

PARTS = ("mean", "variance")

_DRAWS = 50
_LEAST = 3  # spells, in a season that counts
_FURTHEST = 4.0  # a residual is held within this, so that no one day decides


def seasonal_test(z: np.ndarray, season: np.ndarray, part: str) -> tuple[float, float]:
    """Return the greater F statistic and the p-value; NaN if under two seasons recur enough."""
    z = z.clip(-_FURTHEST, _FURTHEST)
    values = z if part == "mean" else np.abs(z)
    values, season = values - values.mean(), season[1:]
    spell = np.r_[0, np.diff(season) != 0].cumsum()
    season = season[np.unique(spell, return_index=True)[1]]
    groups = [season == one for one in np.flatnonzero(np.bincount(season) >= _LEAST)]
    if len(groups) < 2:
        return np.nan, np.nan
    daily = values[1:], values[1:] * values[:-1]
    series = [np.bincount(spell, one) / np.bincount(spell) for one in daily]
    tests = [stats.f_oneway(*(one[group] for group in groups)) for one in series]
    statistic, p_value = max(test[:2] for test in tests)
    return float(statistic), min(2 * float(p_value), 1.0)


def _without_seasons(draws: Draws, names: list[str]) -> Dynamics:
    """Some of the draws, with each of these parameters at its mean over the seasons."""
    values = dict(draws.some(_DRAWS).values)
    for name in names:
        axis = 1 + draws.parameters[name].dims.index("season")
        values[name] = values[name].mean(axis=axis, keepdims=True) + np.zeros(values[name].shape)
    return Dynamics(draws.spec, values)


def p_values(draws: Draws) -> dict[str, float]:
    """Test each part that has seasons in a fit, with the other part's seasons left in."""
    inputs, first, found = draws.data.inputs, draws.spec.unscored, {}
    seasonal = [name for name, one in draws.parameters.items() if "season" in one.dims]
    of_mean = [name for name in seasonal if name in draws.spec.mean_parameters]
    for part, names in zip(
        PARTS, (of_mean, [n for n in seasonal if n not in of_mean]), strict=True
    ):
        if names:
            with np.errstate(all="ignore"):
                laws = in_sample([(1.0, _without_seasons(draws, names), inputs)], first)
                pit = [law.cdf(inputs.y[days]) for days, law in laws]
                z = special.ndtri(np.concatenate([np.zeros(0), *pit]).clip(0, 1))
                enough = len(z) > 2 * _LEAST
                found[part] = seasonal_test(z, inputs.season[first:], part)[1] if enough else np.nan
    return found
