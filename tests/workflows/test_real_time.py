"""A backtest's regimes, and other tools' forecasts."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats
from support import QUIET

import bayes_msgarch as bm
from bayes_msgarch.workflows.backtest import real_time

MODEL = bm.MSGARCH(2, "constant")
ML = {"test": 200, "refit": 100, "method": "ml", "starts": 4, **QUIET}


@pytest.fixture(scope="module")
def y():
    return bm.datasets.sp500()["2006":"2008"]


@pytest.fixture(scope="module")
def result(y):
    return bm.backtest(MODEL, y, **ML)


def test_a_plain_loop_gives_the_same_probabilities(y, result):
    for stop in (-100, None):
        known = y[: (stop or 0) - 100]
        fit = MODEL.estimate(known, **QUIET).extend(y[:stop])
        found = result.forecasts.loc[fit.y.index[-100:]]
        expected = fit.regime_probabilities("predicted")[-100:], fit.regime_volatility()[-100:]
        for name, table in zip(("probability", "regime_volatility"), expected, strict=True):
            np.testing.assert_allclose(found[[f"{name}[0]", f"{name}[1]"]], table, atol=1e-4)
    smoothed = result.plot_regimes().axes[1].collections[0].get_paths()[0].vertices[:, 1]
    assert smoothed.sum() > 0 and result.forecasts["regimes_matched"].all()
    np.testing.assert_allclose(result._smoothed, fit.regime_probabilities()[-200:], atol=1e-4)


def test_later_returns_change_no_probability(y, result):
    changed = y.mask(y.index >= y.index[-130], 3 * y)
    own = ["probability[1]", "regime_volatility[1]"]
    other = bm.backtest(MODEL, changed, **ML).forecasts[own]
    pd.testing.assert_frame_equal(other[:71], result.forecasts[own][:71], check_exact=True)
    assert not np.allclose(other[71:], result.forecasts[own][71:])


def window(chances, known):
    table = np.column_stack([chances, 1 - chances])
    columns = {f"probability[{k}]": table[known:, k].tolist() for k in range(2)}
    columns |= {f"regime_volatility[{k}]": [k] * len(table[known:]) for k in range(2)}
    days = np.arange(len(table)) - known
    return {"columns": columns, "regimes": real_time.record(days, table, table)}


def test_a_refits_regimes_take_the_numbers_of_those_they_move_with():
    first, unrelated = np.random.default_rng(0).random((2, 400))
    results = {100: window(first[:200], 100), 200: window(1 - first[:300], 200)}
    followed = real_time.Followed.of(results | {300: window(unrelated, 300)})
    np.testing.assert_allclose(followed.forecasts[200]["probability[0]"], first[200:300])
    assert set(followed.forecasts[200]["regime_volatility[0]"]) == {1} and followed.lost == [300]
    assert "At the refit of 300" in followed.notes(pd.RangeIndex(400))[0]
    assert not followed.forecasts[300]["regimes_matched"].any()
    np.testing.assert_allclose(followed.smoothed[0], np.r_[first[:300], unrelated[300:]], atol=1e-6)


def test_spells_say_how_late_and_which_alarms_were_false():
    smoothed = pd.Series([*map(int, "00111111000000111110001100")])
    forecast = pd.Series([*map(int, "00000111100110000000000110")])
    table = real_time.spells(forecast, smoothed, 0.5).fillna(-1)
    expected = [[2, 7, 6, "noticed", 3], [11, 12, 2, "false alarm", -1], [14, 18, 5, "missed", -1]]
    assert table.to_numpy().tolist() == expected


def test_our_own_forecasts_come_back_with_the_same_tests(y, result):
    own = result.forecasts
    risks = (
        {v: own[f"{n}[{v}]"] for v in result.levels}
        for n in ("value_at_risk", "expected_shortfall")
    )
    found = bm.Backtest.from_forecasts(
        y, *risks, own["volatility"], own["log_score"], mean=own["mean"], pit=own["pit"]
    )
    pd.testing.assert_frame_equal(found._shown(), result._shown())
    pd.testing.assert_series_equal(found.scores(), result.scores().drop("crps"))


def test_archs_forecasts_are_tested_as_far_as_they_allow(y, result):
    made = arch_model(y).fit(last_obs=len(y) - 200, disp="off").forecast(start=len(y) - 201)
    on_the_day = np.sqrt(made.variance["h.1"])
    risk = {0.01: stats.norm.ppf(0.01) * on_the_day.shift()}
    theirs = bm.Backtest.from_forecasts(y, risk)
    assert theirs.tests().loc[0.01, "violations"] == (y[-200:] < risk[0.01][1:]).sum()
    assert "traffic_light" in repr(theirs) and "nan" not in repr(theirs).lower()
    both = {"ours": result, "arch": theirs}
    assert set(bm.compare(both, "quantile_score").index) == set(both)
    with pytest.raises(ValueError, match=r"For 'arch'.*needs log_score"):
        bm.compare(both)
    with pytest.warns(bm.DataWarning, match="seems to have seen that day"):
        alone = bm.Backtest.from_forecasts(y, volatility=on_the_day)
    assert "qlike" in repr(alone)
    with pytest.warns(bm.DataWarning, match="check its units"):
        bm.Backtest.from_forecasts(y, {0.01: risk[0.01] / 100})
    with pytest.warns(bm.DataWarning, match="lack a forecast"):
        assert "199 of 200" in repr(
            bm.Backtest.from_forecasts(y, {0.01: risk[0.01].drop(y.index[-9])})
        )
    with pytest.warns(bm.DataWarning, match="periods overlap"):
        bm.Backtest.from_forecasts(y, risk, horizon=10)
    for given, message in (
        ({"value_at_risk": {0.01: -risk[0.01]}}, "change its sign"),
        ({"value_at_risk": risk, "expected_shortfall": {0.01: risk[0.01] / 2}}, "must lie beyond"),
        ({"volatility": on_the_day.to_numpy()}, "no dates to line them up"),
        ({}, "nothing to test"),
    ):
        with pytest.raises(ValueError, match=message):
            bm.Backtest.from_forecasts(y, **given)
