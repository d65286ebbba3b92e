"""Forecasts and extensions at the edges of their size, and LOO's error."""

import tracemalloc

import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import GARCH

import bayes_msgarch as bm
from bayes_msgarch import limits


def test_loos_standard_error_is_arvizs(fit):
    assert fit.loo().se == pytest.approx(az.loo(fit.idata).se, rel=1e-5)


def test_a_table_of_shocks_is_refused(returns):
    with pytest.raises(ValueError, match=r"shape \(100, 3\)"):
        bm.MSGARCH().fix(returns, GARCH).forecast(2, shock=np.zeros((100, 3)))


@pytest.mark.parametrize(("limit", "most"), [("OBSERVATIONS", 1000), ("STATES_BY_TIME", 2000)])
def test_extend_keeps_to_the_limits(limit, most, returns, monkeypatch):
    monkeypatch.setattr(limits, limit, most)
    with pytest.raises(ValueError, match=f"the limit is {most:,}"):
        bm.MSGARCH().fix(returns[:1000], GARCH).extend(returns[1000:1001])


def test_a_long_forecast_keeps_only_its_returns_and_works_on_them_in_blocks(returns):
    fit = bm.MSGARCH().fix(returns, GARCH)
    fit.forecast(2)  # compiles
    tracemalloc.start()
    future = fit.forecast(2500, random_seed=0)
    risk = future.value_at_risk(cumulative=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * 8 * 2500 * 10_000
    assert risk[2500] == pytest.approx(np.quantile(future.returns.sum("step"), 0.01))


def test_paths_that_are_simulated_again_are_those_behind_the_returns(returns):
    params = {"mu": 0, "omega": [1e-4, 1e4], "transition": [[0.9, 0.1], [0.1, 0.9]]}
    future = bm.MSGARCH(2, "constant").fix(returns, params).forecast(300, paths=4000)
    assert_allclose(future.volatility_paths, np.where(future.regime_paths, 100, 0.01))
    assert np.abs(future.returns / future.volatility_paths).max() < 7
