"""Forecasts from a regime or after a shock, in prices and money, and on an exchange's days."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EXAMPLES, GARCH, as_draws, assert_mean, example, simulated

import bayes_msgarch as bm

MODEL = bm.MSGARCH()
VALUES = [-2.0, 0.3]


@pytest.fixture(scope="module")
def index():
    return MODEL.fix(bm.datasets.sp500()[-300:], GARCH)


@pytest.mark.parametrize("family", [*EXAMPLES, "two draws"])
def test_the_regimes_forecasts_mix_to_the_plain_one(family):
    model, params = example(family if family in EXAMPLES else "haas")
    y = simulated(model, params, 80)
    other = params | {"omega": 3 * params["omega"]}
    fit = model.fix(y, params if family in EXAMPLES else as_draws(model, y, [params, other]))
    chances, plain = fit.regime_probabilities("filtered").iloc[-1], fit.forecast(3, paths=10)
    given = [fit.forecast(3, regime=k, paths=40_000, random_seed=k) for k in chances.index]
    assert_allclose(chances @ np.array([one.cdf(VALUES) for one in given]), plain.cdf(VALUES), 1e-4)
    for k, one in enumerate(given):
        moves = fit._draws.dynamics.transition[0, k]
        assert_allclose(one.regime_probabilities.loc[1], moves, atol=1e-6)
        assert_mean(one.regime_paths == 1, one.regime_probabilities[1])
        assert_mean(one.returns[:, 0] < VALUES[0], one.cdf(VALUES[0]))


def test_a_path_dependent_variance_is_the_regimes_own():
    """Against the filter that keeps every history."""
    params = {name: np.reshape(GARCH[name], (2, 1, 1)) for name in ("alpha", "beta")}
    models, y = (bm.MSPGARCH(), bm.MSPGARCH(depth=9)), 1.5 * np.sin(np.arange(8.0) ** 2)
    for k in (0, 1):
        grid, exact = (m.fix(y, GARCH | params).forecast(4, regime=k, paths=2) for m in models)
        assert_allclose(grid.variance, exact.variance, rtol=1e-4)


def test_a_regime_that_is_ruled_out_is_refused():
    model = bm.MSGARCH(initial=[1, 0], priors={"transition": np.eye(2)})
    with pytest.raises(ValueError, match="rule out regime 1"):
        model.fix([0.1, 0.2], GARCH | {"transition": np.eye(2)}).forecast(1, regime=1)


def test_a_shock_is_a_forecast_after_extend(index):
    stressed = index.forecast(3, shock=-4, calendar="XNYS", random_seed=0)
    later = index.extend(-4.0, calendar="XNYS").forecast(3, calendar="XNYS", random_seed=0)
    assert stressed.prices().identical(later.prices()) and "given a return of -4" in repr(stressed)
    assert list(stressed.dates.day) == [3, 4, 7]
    x = pd.DataFrame({"a": np.cos(np.arange(34.0))})
    model, params = bm.MSGARCH(mean_x="a"), GARCH | {"mean_coef": [0.5]}
    fit = model.fix(np.sin(range(30)), params, x=x[:30])
    assert_allclose(fit.forecast(2, shock=[1, 2], x=x[30:]).mean, 0.05 + 0.5 * x["a"][32:])
    assert_allclose(fit.forecast(2, shock=1, x="last").mean, 0.05 + 0.5 * x["a"][29])


def test_the_paths_behind_the_returns(index):
    future = index.forecast(5, paths=20_000, random_seed=0)
    z = (future.returns - 0.05) / future.volatility_paths
    assert_mean(z**2, 1.0)
    assert_mean(future.volatility_paths**2, future.variance)


def test_prices_and_money(index):
    future, level = index.forecast(10, paths=20_000, random_seed=0), 0.025
    prices = future.prices()
    assert prices.dims == ("path", "step")
    assert_allclose(prices, 2506.85 * np.exp(future.returns.cumsum("step") / 100))
    assert_allclose(future.prices(10, "decimal")[:, 0], 10 * np.exp(future.returns[:, 0]))
    for position in (1e6, -1e6):
        gains = position * (prices[:, -1].to_numpy() / 2506.85 - 1)
        risk, worst = future.risk(position=position).loc[10, level], np.quantile(gains, level)
        assert risk["money_at_risk"] == pytest.approx(worst, rel=1e-5) and worst < 0
        assert risk["money_shortfall"] == pytest.approx(gains[gains <= worst].mean(), rel=0.01)
    with pytest.raises(ValueError, match="loses in the lower tail"):
        future.risk(position=1e6, tail="upper")
    assert future.plot("prices").get_ylabel() == "Price"
    assert future.plot("volatility", annualised=True).get_ylabel() == "Volatility (%, per year)"


def test_several_levels_at_once(index):
    future = index.forecast(3, random_seed=0)
    for figure in (future.value_at_risk, future.expected_shortfall, index.expected_shortfall):
        assert_allclose(figure([0.01, 0.05], tail="upper")[0.05], figure(0.05, tail="upper"))


def test_the_unit_and_price_are_kept_only_while_they_hold(tmp_path):
    prices = pd.Series(50 + np.sin(range(400)), pd.bdate_range("2020-01-01", periods=400))
    prices.rename("Close").rename_axis("Date").to_csv(tmp_path / "p.csv")
    y = bm.read_returns(tmp_path / "p.csv")

    def last(fit):
        future = fit.forecast(1, paths=1)
        return future.prices().item() / np.exp(future.returns.item() / 100)

    part = MODEL.fix(y[:-5], GARCH)
    MODEL.fix(y[-50:], GARCH).save(tmp_path / "fit.nc")
    for fit in (bm.load(tmp_path / "fit.nc"), part.extend(y), MODEL.fix(part.extend(y).y, GARCH)):
        assert last(fit) == pytest.approx(prices.iloc[-1])
    assert last(fit.extend(100 * np.log(1.01))) == pytest.approx(1.01 * prices.iloc[-1])
    with pytest.raises(ValueError, match="last price is not known"):
        last(part)
    for changed in (y / 100, -y, y.to_numpy()):
        with pytest.raises(ValueError, match="unit of the returns is not known"):
            MODEL.fix(changed, GARCH).forecast(1).risk(position=1)
    y.to_frame().to_parquet(tmp_path / "y.parquet")


def test_an_exchanges_days():
    y = bm.datasets.sp500()["2012-06":"2012-12"]  # with a hurricane, and Thanksgiving
    for dated in (y, y.to_period("D"), y.shift(freq="16h").tz_localize("America/New_York")):
        fit = MODEL.fix(dated[:60], GARCH)
        assert fit.forecast(len(y) - 60, paths=1, calendar="XNYS").dates.equals(dated.index[60:])
    fit = MODEL.fix(y[:60], GARCH)
    with pytest.warns(bm.DataWarning, match="leave out 2012-11-21, when XNYS was open"):
        fit.extend(y.drop("2012-11-21"), calendar="XNYS")
    with pytest.warns(bm.DataWarning, match="2012-12-26, when XLON was closed"):
        MODEL.fix(y[:-8], GARCH).extend(y, calendar="XLON")
    for bad, message in ((fit, "such as .*XNYS"), (MODEL.fix(y[::5], GARCH), "daily data")):
        with pytest.raises(ValueError, match=message):
            bad.forecast(1, calendar="XNSY")
