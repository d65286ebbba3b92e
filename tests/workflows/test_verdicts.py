"""Backtests of several days and of the shortfall, the traffic light, and their comparison."""

import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import MCS
from numpy.testing import assert_allclose
from scipy import stats
from support import QUIET

import bayes_msgarch as bm

Z = np.random.default_rng(0).normal(size=1000)


def normal_forecasts(y, sd=1.0, tail="lower", level=0.01):
    sign, q = 1 if tail == "lower" else -1, stats.norm.ppf(level)
    columns = {
        "y": y, "mean": 0.0, "volatility": sd, f"value_at_risk[{level}]": sign * sd * q,
        f"expected_shortfall[{level}]": -sign * sd * stats.norm.pdf(q) / level,
        "pit": stats.norm.cdf(y / sd), "log_score": stats.norm.logpdf(y, 0, sd), "crps": 0.0,
        "converged": True,
    }  # fmt: skip
    return bm.Backtest(pd.DataFrame(columns), {}, (level,), None, tail)


@pytest.mark.parametrize(
    ("count", "zone", "chance"),
    [(4, "green", 0.8922), (5, "yellow", 0.9588), (9, "yellow", 0.9997), (10, "red", 0.9999)],
)
def test_the_basel_committees_table(count, zone, chance):
    y = np.r_[[-9.0] * 50, [-9.0] * count, np.zeros(250 - count)]
    for result in (normal_forecasts(y), normal_forecasts(-y, tail="upper")):
        row = result.traffic_light().loc[0.01]
        assert (row["violations"], row["zone"]) == (count, zone) and zone in repr(result)
        assert row["probability"] == pytest.approx(chance, abs=5e-5)


def test_the_shortfall_test_is_a_plain_loops_with_the_exact_p_value():
    level, y = 0.025, 1.1 * Z[:400]
    total = sum((level - u) / level for u in stats.norm.cdf(y) if u < level)
    counts = np.arange(1, 40)
    beyond = stats.binom.pmf(counts, 400, level) @ [stats.irwinhall.sf(total, n) for n in counts]
    for sign, tail in ((1, "lower"), (-1, "upper")):
        row = normal_forecasts(sign * y, 1, tail, level).shortfall_tests().loc[level]
        spread = np.sqrt(level * (1 / 3 - level / 4) / 400)
        assert row["du_escanciano"] == pytest.approx((total / 400 - level / 2) / spread)
        assert abs(row["du_escanciano_p"] / 2 - beyond) < 4.5 * np.sqrt(beyond / 9999) + 1e-4
        assert row["shortfall_ratio"] == pytest.approx(y[y < -1.96].mean() / -2.3378, rel=1e-4)


def test_comparing_backtests():
    tested = {
        name: normal_forecasts(Z, sd)
        for name, sd in {"wide": 1.5, "right": 1, "near": 1.02}.items()
    }
    table = bm.compare(tested, random_seed=3)
    assert list(table.index) == ["right", "near", "wide"] and list(table["in_set"]) == [1, 1, 0]
    losses = -pd.DataFrame({name: tested[name].forecasts["log_score"] for name in table.index})
    assert_allclose(table["log_score"], -losses.mean())
    d, n = (losses["wide"] - losses["right"]).to_numpy(), len(Z)
    c = d - d.mean()
    variance = (c @ c + 2 * sum((1 - k / 11) * c[k:] @ c[:-k] for k in range(1, 11))) / n**2
    assert table.loc["wide", "dm"] == pytest.approx(d.mean() / np.sqrt(variance * n / (n - 1)))
    theirs = MCS(losses, 0.1, 5000, seed=np.random.default_rng(3))
    theirs.compute()
    assert_allclose(table["mcs_p"], theirs.pvalues["Pvalue"][table.index])
    risk = bm.compare(tested | {"twin": tested["right"]}, "es_score")
    assert risk.loc["wide", "es_score[0.01]"] == pytest.approx(
        tested["wide"].tests()["es_score"].item()
    )
    assert risk.loc["twin", "mcs_p"] == risk.loc["right", "mcs_p"]


@pytest.mark.parametrize(
    ("other", "options", "message"),
    [
        (normal_forecasts(Z / 100), {}, "different data"),
        (normal_forecasts(Z, tail="upper"), {"criterion": "es_score"}, "differ in their tail"),
        (normal_forecasts(Z), {"criterion": "es_score", "level": 0.05}, "every backtest has"),
        (normal_forecasts(Z), {"criterion": "waic"}, "For backtests, criterion"),
    ],
)
def test_backtests_that_cannot_be_compared(other, options, message):
    with pytest.raises(ValueError, match=message):
        bm.compare({"a": normal_forecasts(Z), "b": other}, **options)


def test_ten_day_risk_is_that_of_the_sum(returns):
    """With a constant variance the sum of ten days is normal."""
    model, y = bm.MSGARCH(1, priors={"alpha": 0, "beta": 0}), returns[:500]
    options = {"test": 45, "refit": 15, "horizon": 10, "method": "ml", "starts": 1, **QUIET}
    days = bm.backtest(model, y, **options).forecasts
    assert days.index.equals(y.index[464::10])
    assert_allclose(days["y"], y.rolling(10).sum()[days.index])
    for row, known in enumerate((455, 455, 475, 475)):
        law, own = (
            stats.norm(10 * y[:known].mean(), (10 * y[:known].var(ddof=0)) ** 0.5),
            days.iloc[row],
        )
        error = 4.5 * np.sqrt(0.05 * 0.95 / 10_000)
        assert abs(law.cdf(own["value_at_risk[0.05]"]) - 0.05) < error
        assert abs(own["pit"] - law.cdf(own["y"])) < 4.5 * 0.5 / 100
        assert own["volatility"] == pytest.approx(law.std(), rel=4.5 / 20_000**0.5)


def test_a_ten_day_forecast_has_not_seen_its_own_days(returns):
    y, options = returns[:500], {"test": 40, "horizon": 10, "method": "ml", "starts": 1, **QUIET}
    changed = y.mask(y.index >= y.index[480], 2 * y)
    first, second = (bm.backtest(bm.MSGARCH(1), own, **options).forecasts for own in (y, changed))
    assert list(first["value_at_risk[0.01]"] == second["value_at_risk[0.01]"]) == [1, 1, 1, 0]
