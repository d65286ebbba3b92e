"""Every family and law on real series, as they are, mirrored and rescaled.

Each check must hold whatever the model. Run it with `pytest -m study -k real_series`.
"""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import assert_mean, mean_and_error, package_series

import bayes_msgarch as bm

pytestmark = pytest.mark.study

MODELS = [
    bm.MSGARCH(2, "garch", innovations="t"),
    bm.MSGARCH(2, "gjr", innovations="skewt"),
    bm.MSGARCH(2, "tgarch", innovations="skewged"),
    bm.MSGARCH(2, "egarch", innovations="skewnormal"),
    bm.MSGARCH(1, "egarch", innovations="t"),
    bm.MSGARCH(3, "arch", innovations="ged"),
    bm.MSPGARCH(),
    bm.MSPGARCH(period="weekday", recursion="parallel", shared=("alpha", "beta")),
    bm.MSCGARCH(),
    bm.MSNMGARCH(),
    bm.MPARARCH(innovations="t"),
    bm.DMSAR(innovations="skewt"),
]
SERIES = {
    "nasdaq": lambda: package_series("nasdaq")["2007":"2009"],
    "vix": lambda: package_series("vix")[-750:],
    "oil": lambda: bm.datasets.wti()["1989":"1991"],  # with a fall of 41% in one day
}
FACTORS = (1, -1, 0.01)
LEVELS = (0.005, 0.05)


def assert_sane_and_ordered(fit, seed):
    """Sizes are within a multiple of the data's spread, unless a warning or the print says not."""
    y, future = fit.y, fit.forecast(20, paths=4000, random_seed=seed)
    spread, largest = y.std(), y.abs().max()
    with warnings.catch_warnings(record=True, action="always") as said:
        tables = {
            (tail, level): future.summary(level, tail)
            for tail in ("lower", "upper")
            for level in LEVELS
        }
    order = [
        tables[tail, level][prefix + "value_at_risk"]
        for prefix in ("", "cumulative_")
        for tail, levels in (("lower", LEVELS), ("upper", LEVELS[::-1]))
        for level in levels
    ]
    assert (np.diff(np.reshape(order, (2, 4, -1)), axis=1) > 0).all()
    for (tail, _), table in tables.items():
        beyond = table["expected_shortfall"] - table["value_at_risk"]
        assert (beyond * (1 if tail == "upper" else -1) >= 0).all()
        if not said:
            assert table["expected_shortfall"].abs().max() < 40 * spread
            assert table["cumulative_expected_shortfall"].abs().max() < 150 * spread
            assert table["volatility"].between(spread / 10, 10 * spread).all()
    assert fit.volatility().between(spread / 20, 3 * largest).all()
    long_run = fit.summary()["mean"].get("unconditional_volatility", spread)
    if isinstance(fit, bm.Estimate) and np.isfinite(long_run):
        assert spread / 10 < long_run < 20 * spread


def assert_right_share_of_violations(fit):
    for tail, sign in (("lower", 1), ("upper", -1)):
        count = (sign * (fit.y - fit.value_at_risk(0.05, 100, tail=tail)) < 0).sum()
        assert stats.binomtest(count, len(fit.y), 0.05).pvalue > 1e-4


def assert_labels_agree(fit):
    paths = np.array([one.by_regime(one.smoothed) for one in fit._draws.passes(300)])
    for own in paths.swapaxes(0, 1) if paths.shape[1] > 1 else ():
        mirrored = np.mean([np.corrcoef(path, own.mean(axis=0))[0, 1] < -0.5 for path in own])
        assert mirrored <= 0.02 or "cannot be told apart" in repr(fit)


def assert_closed_forms_match_simulation(fit):
    """At the draw with the lightest tails, so that Monte Carlo errors mean something."""
    model, draws = fit.model, fit.posterior.isel(chain=0, drop=True)
    try:
        radius = model.spectral_radius(draws, 4)
    except bm.NoClosedFormError:
        return
    one = draws.isel(draw=radius.argmin("draw"), drop=True)
    future = model.fix(fit.y, one).forecast(4, paths=50_000, random_seed=0)
    assert_mean(future.returns, future.mean)
    variance = model.moments(one)["variance"]
    if radius.min() < 1 and variance.notnull().all():
        assert_mean((future.returns - future.mean.to_numpy()) ** 2, future.variance, errors=5)
        dates = fit.y.index[-1:].repeat(2000) + np.arange(2000).astype("m8[D]")
        dates = dates[dates.day_of_week < 5]
        y = model.simulate(one.expand_dims(draw=500), len(dates), 0, dates)["y"]
        squares = (y - model.moments(one)["mean"].mean()) ** 2
        assert_mean(squares.mean("time"), variance.mean().item(), errors=5)


def chance_of_a_large_fall(fit, factor, size):
    """Each draw's chance that the next return, in the original units, is below -size."""
    law = fit.forecast(1, paths=2)._next.parts[0]
    below = (law.weight * law.law.cdf((-size * factor - law.mean) / law.deviation))[0]
    below = below.reshape(*fit._draws.shape, -1).sum(axis=-1) * len(fit._draws.dynamics)
    return below if factor > 0 else 1 - below


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("series", SERIES)
@pytest.mark.parametrize("model", MODELS, ids=lambda model: model._spec.call)
def test_a_model_on_real_series(model, series):
    y, chances, optima = SERIES[series](), [], []
    for seed, factor in enumerate(FACTORS):
        options = {"random_seed": seed, "progressbar": False}
        fit = model.fit(factor * y, draws=250, tune=300, max_thinning=4, cores=1, **options)
        found = model.estimate(factor * y, starts=5, **options)
        for one in (fit, found) if found.converged else (fit,):
            assert_sane_and_ordered(one, seed)
            assert_right_share_of_violations(one)
        assert_labels_agree(fit)
        if fit._draws.diagnosis.table.r_hat.max() < 1.05:
            chances.append(mean_and_error(chance_of_a_large_fall(fit, factor, 2 * y.std())))
        optima.append(found.log_likelihood + len(y) * np.log(abs(factor)))
    assert_closed_forms_match_simulation(fit)
    for mean, error in chances[1:]:
        assert abs(mean - chances[0][0]) < 4.5 * np.hypot(error, chances[0][1])
    if getattr(model, "regimes", 2) == 1:  # a mixture's likelihood has many maxima
        assert_allclose(optima, optima[0], atol=0.01)
