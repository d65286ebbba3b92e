"""Volatility and shape by maturity."""

import numpy as np
import pytest
from scipy import stats
from support import GARCH, as_draws, assert_mean

import bayes_msgarch as bm
from bayes_msgarch.results.forecast import paths

Y = bm.datasets.sp500()[-300:]
PLAIN = {"mu": 0.03, "omega": 0.05, "alpha": 0.1, "beta": 0.85}


def textbook(params, steps):
    first = bm.MSGARCH(1).fix(Y, params).forecast(1).variance[1]
    persistence = params["alpha"] + params["beta"]
    level = params["omega"] / (1 - persistence)
    return level + (first - level) * (1 - persistence**steps) / (1 - persistence) / steps


def test_garchs_is_the_textbooks_with_an_interval_over_the_draws():
    model, sets = bm.MSGARCH(1), [PLAIN | {"beta": b} for b in (0.8, 0.83, 0.85, 0.87, 0.88)]
    future = model.fix(Y, as_draws(model, Y, sets)).forecast(50, random_seed=0)
    table, each = future.term_structure(0.5), [textbook(one, np.arange(1, 51)) for one in sets]
    expected = np.sqrt(252 * np.array([np.mean(each, axis=0), each[1], each[3]]))
    np.testing.assert_allclose(table[["volatility", "lower", "upper"]].T, expected)
    np.testing.assert_allclose(table["skewness"], 0, atol=1e-9)
    assert table["kurtosis"][1] == pytest.approx(3) and table["kurtosis"][50] > 3.3
    line = future.plot("term_structure", annualised=True).lines[0]
    np.testing.assert_allclose(line.get_ydata(), table["volatility"])


def test_exact_skewness_and_kurtosis_are_those_of_the_paths():
    model = bm.MSGARCH(2, "tgarch", innovations="skewnormal", ar_lags=1)
    extra = {"gamma": [0.1, 0.1], "omega": [0.04, 0.3], "skew": [0.8, 0.9], "ar": [0.2]}
    future = model.fix(Y, GARCH | extra).forecast(8, paths=300_000, random_seed=0)
    total, found = future.returns.sum("step").to_numpy(), future.term_structure().loc[8]
    batches = total.reshape(30, -1).T
    assert_mean(stats.skew(batches), found["skewness"])
    assert_mean(stats.kurtosis(batches, fisher=False), found["kurtosis"])
    assert found["skewness"] < -0.3 and found["quantile_skew"] < 0 and found["tail_weight"] > 1.05


def test_moments_that_are_infinite_or_unknown_give_way_to_quantiles():
    model = bm.MSGARCH(1, "constant", innovations="t")
    heavy = model.fix(Y, {"mu": 0, "omega": 1, "nu": 3.5}).forecast(2, paths=10**5, random_seed=0)
    table, ratio = heavy.term_structure(), stats.t.ppf(0.99, 3.5) / stats.t.ppf(0.75, 3.5)
    assert "kurtosis" not in table and table["tail_weight"][1] == pytest.approx(ratio / 3.449, 0.03)
    wild = bm.MSGARCH(1).fix(Y, PLAIN | {"alpha": 0.25, "beta": 0.74}).forecast(9)
    assert "kurtosis" not in wild.term_structure()
    model, sets = bm.MSGARCH(1, "egarch"), [{"omega": w} for w in (0.0, 0.01, 0.02)]
    sets = [PLAIN | {"beta": 0.95, "gamma": -0.1} | one for one in sets]
    table = model.fix(Y, as_draws(model, Y, sets)).forecast(30, random_seed=0).term_structure()
    lowest = model.fix(Y, sets[0]).forecast(30, random_seed=1).term_structure()["volatility"]
    assert not {"skewness", "kurtosis"} & set(table)
    np.testing.assert_allclose(table["lower"], lowest, rtol=0.04)


def test_a_long_horizon_on_nearly_integrated_draws_is_named():
    model = bm.MSGARCH(1)
    fit = model.fix(Y, as_draws(model, Y, [PLAIN] * 9 + [PLAIN | {"beta": 0.8995}]))
    with pytest.warns(UserWarning, match="10% of the draws are nearly integrated, and give [3-9]"):
        fit.forecast(252, paths=100).term_structure()


def test_one_step_simulates_nothing_until_its_paths_are_asked_for(monkeypatch):
    fit, rng = bm.MSGARCH().fix(Y, GARCH), np.random.default_rng(0)
    with monkeypatch.context() as patch:
        patch.delattr(paths.Origin, "blocks")
        first, second = (fit.forecast(1, random_seed=rng) for _ in range(2))
        assert "10,000 paths" in repr(first) and first.risk(position=1).notna().all(axis=None)
    assert first.returns.equals(first.returns) and not first.returns.equals(second.returns)
    assert stats.kstest(first.returns[:500, 0], first.cdf).pvalue > 1e-3
