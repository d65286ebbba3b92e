"""The tests of the residuals, against their formulas, and the news impact curves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import GARCH, simulated

import bayes_msgarch as bm

MODEL, LEVERED = bm.MSGARCH(), bm.MSGARCH(variance="gjr")


def regression(target, *columns):
    """The t statistics, and R squared."""
    design = np.column_stack([np.ones(len(target)), *columns])
    inverse = np.linalg.inv(design.T @ design)
    slopes = inverse @ design.T @ target
    left = target - design @ slopes
    errors = np.sqrt(left @ left / (len(target) - len(slopes)) * inverse.diagonal())
    return (slopes / errors)[1:], 1 - left.var() / target.var()


def test_each_statistic_is_its_formulas(returns):
    fit = MODEL.fix(returns, GARCH)
    z, n, table = stats.norm.ppf(fit.pit()), len(returns), fit.diagnostics(lags=4)

    def ljung_box(values):
        c = values - values.mean()
        return n * (n + 2) * sum((c[k:] @ c[:-k] / (c @ c)) ** 2 / (n - k) for k in range(1, 5))

    lm = (n - 4) * regression(z[4:] ** 2, *(z[4 - k : -k] ** 2 for k in range(1, 5)))[1]
    falls = z[:-1] < 0
    signs, explained = regression(z[1:] ** 2, falls, falls * z[:-1], ~falls * z[:-1])
    joint, shape = explained / 3 / (1 - explained) * (n - 5), stats.jarque_bera(z)
    gap = np.abs(np.sort(fit.pit()) - (np.arange(n) + 0.5) / n).max() + 0.5 / n
    chi = [ljung_box(z), ljung_box(z**2), lm]
    assert_allclose(table["statistic"], [*chi, *signs, joint, shape.statistic, gap])
    chances = [*stats.chi2.sf(chi, 4), *2 * stats.t.sf(abs(signs), n - 5)]
    chances += [stats.f.sf(joint, 3, n - 5), shape.pvalue, stats.kstwo.sf(gap, n)]
    assert_allclose(table["p_value"], chances)
    assert (table["meaning"] == "").all() and len(fit.plot_diagnostics().axes) == 5


def test_a_missing_leverage_effect_is_found():
    y = simulated(LEVERED, GARCH | {"alpha": [0, 0], "gamma": [0.2, 0.35]}, 20_000)
    meaning = MODEL.fix(y, GARCH | {"alpha": [0.1, 0.17]}).diagnostics()["meaning"]
    assert "gjr" in meaning["joint_bias"] and meaning["ljung_box"] == ""
    with pytest.raises(ValueError, match="10 lags need 40 observations"):
        MODEL.fix(y[:20], GARCH).diagnostics()


def test_news_impact_is_the_laws_step(returns):
    params, e = GARCH | {"gamma": [0.1, -0.05]}, np.array([[-3.0], [0.0], [2.0]])
    fit = LEVERED.fix(returns, params)
    usual = fit.describe_regimes()["volatility"].to_numpy() ** 2
    h = (
        params["omega"]
        + (params["alpha"] + (e < 0) * params["gamma"]) * e**2
        + params["beta"] * usual
    )
    assert_allclose(fit.news_impact(e), np.sqrt(h))
