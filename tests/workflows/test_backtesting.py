"""Backtests, panels, and the executors that run them."""

import itertools
import multiprocessing
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats
from support import EXAMPLES, QUIET, example, simulated

import bayes_msgarch as bm
from bayes_msgarch.cli import main
from bayes_msgarch.results.assessment import scoring
from bayes_msgarch.results.assessment.scoring import risk_scores, risk_tests
from bayes_msgarch.workflows.backtest.window import Window

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayes_msgarch.ConvergenceWarning", "ignore::bayes_msgarch.DataWarning"
)
PLAIN = bm.MSGARCH(1)
QUICK = {"method": "ml", "starts": 1, **QUIET}


def results(hits, level=0.01):
    risk = -2 - np.sin(np.arange(len(hits))) ** 2
    return risk_tests(np.where(hits, -5.0, 0.0), risk, 1.2 * risk, level), risk


@pytest.mark.parametrize("count", [0, 1, 250])
def test_no_one_or_only_violations(count):
    found, _ = results(np.arange(250)[::-1] < count)
    assert np.isfinite(list(found.values())).all() and found["violations"] == count
    expected = stats.binom.logpmf(count, 250, count / 250) - stats.binom.logpmf(count, 250, 0.01)
    assert found["kupiec"] == pytest.approx(2 * expected)
    assert count or found["kupiec"] == pytest.approx(5.025, abs=1e-3)


def test_statistics_against_other_libraries():
    hits = np.convolve(np.random.default_rng(0).random(600) < 0.04, [1, 1], "same") > 0
    found, risk = results(hits, 0.05)
    table = pd.crosstab(hits[:-1], hits[1:])
    theirs = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert found["independence"] == pytest.approx(theirs.statistic)
    lagged = sm.tsa.lagmat(hits - 0.05, 4, trim="both")
    fitted = sm.OLS(hits[4:] - 0.05, sm.add_constant(np.c_[lagged, risk[4:]])).fit().fittedvalues
    assert found["dynamic_quantile"] == pytest.approx(fitted @ fitted / (0.05 * 0.95))


def test_the_true_risk_has_the_best_scores():
    y = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    risk = stats.norm.ppf(0.05)
    shortfall = -stats.norm.pdf(risk) / 0.05

    def score(name, a, b):
        return risk_scores(y, np.full(len(y), a * risk), np.full(len(y), b * shortfall), 0.05)[name]

    assert score("es_score", 1, 1) == pytest.approx(np.log(-shortfall), abs=1e-3)
    for factor in (0.9, 1.1):
        assert score("es_score", 1, 1) < min(
            score("es_score", factor, 1), score("es_score", 1, factor)
        )
        assert score("quantile_score", 1, 1) < score("quantile_score", factor, 1)


def test_a_rolling_backtest_is_its_windows_forecasts(returns):
    levels = (0.001, 0.01, 0.05)
    result = bm.backtest(PLAIN, returns, test=250, refit=100, window=800, levels=levels, **QUICK)
    table = result.forecasts
    assert table.index.equals(returns.index[-250:]) and np.isfinite(table.astype(float)).all(
        axis=None
    )
    for level in levels:
        assert (table[f"expected_shortfall[{level}]"] < table[f"value_at_risk[{level}]"]).all()
        assert_array_equal(table["pit"] < level, table["y"] < table[f"value_at_risk[{level}]"])
    alone = PLAIN.estimate(returns[550:1350]).extend(returns[1350:1450])
    assert_allclose(table["value_at_risk[0.01]"][100:200], alone.value_at_risk()[-100:], rtol=1e-4)
    scores = result.scores()
    assert scores["qlike"] == pytest.approx(-2 * scores["log_score"] - np.log(2 * np.pi))
    assert result.tests().loc[0.05, "violations"] == len(result.plot().lines[1].get_xdata())
    assert "250 of 250 days" in repr(result)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", EXAMPLES)
def test_no_forecast_sees_its_own_day_or_a_later_one(name):
    model, params = example(name)
    y = simulated(model, params, 90)  # shorter than the window of the start values
    changed = y.copy()
    changed[80] = -9.0
    options = {"test": 20, "refit": 5, "window": 61, "draws": 10, "tune": 20, "chains": 1, **QUIET}
    first, second = (bm.backtest(model, series, **options).forecasts for series in (y, changed))
    columns = first.columns.difference(["y", "pit", "log_score", "crps"])
    assert_frame_equal(first.loc[:80, columns], second.loc[:80, columns], check_exact=True)
    assert_frame_equal(first.loc[:79], second.loc[:79], check_exact=True)
    assert first.loc[81, "volatility"] != second.loc[81, "volatility"]


def test_rolling_windows_keep_the_seasons_phase():
    model = bm.MSPGARCH(1, 3, garch_lags=0, priors={"alpha": 0, "omega": [[1, 4, 9]]})
    y = np.random.default_rng(0).normal(size=60)
    found = bm.backtest(model, y, test=10, refit=4, window=40, **QUICK).forecasts
    assert_allclose(found["volatility"], 1 + np.arange(50, 60) % 3)


def test_a_failed_window_loses_no_other(returns):
    y = returns[:200].copy()
    y.iloc[100:150] = 0
    with pytest.warns(UserWarning, match="1 of 2 fits failed.*constant"):
        result = bm.backtest(PLAIN, y, test=50, refit=40, window=50, **QUICK)
    assert list(result.failures) == [y.index[150]] and result.tests()["days"].iloc[0] == 10


def test_an_interrupted_backtest_resumes(returns, tmp_path, monkeypatch):
    options, work, calls = {"test": 40, "refit": 10, **QUICK}, Window.run, []

    def interrupted(window, *starts):
        calls.append(len(window.series))
        if len(calls) == 3:
            raise KeyboardInterrupt
        return work(window, *starts)

    whole = bm.backtest(PLAIN, returns[:300], **options)
    monkeypatch.setattr(Window, "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        bm.backtest(PLAIN, returns[:300], out=tmp_path, **options)
    resumed = bm.backtest(PLAIN, returns[:300], out=tmp_path, **options)
    assert calls == [270, 280, 290, 290, 300]
    assert_frame_equal(resumed.forecasts, whole.forecasts, check_exact=True)
    bm.backtest(
        PLAIN, 2 * returns[:300], out=tmp_path, **options
    )  # other data are not taken as done
    assert len(calls) == 9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test": 1495}, "too few to test"),
        ({"method": "ml", "draws": 10}, "one of 'starts', .*not 'draws'"),
        ({"levels": [5]}, "between 0 and 1"),
        ({"executor": 4}, "concurrent.futures"),
    ],
)
def test_bad_backtest_options(returns, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bm.backtest(PLAIN, returns, **options)


def test_backtest_command(returns, tmp_path, capsys):
    returns.to_csv(tmp_path / "y.csv")
    flags = ["--regimes", "1", "--method", "ml", "--test", "60", "--levels", "0.025", "--quiet"]
    assert main(["backtest", str(tmp_path / "y.csv"), *flags, "--out", str(tmp_path)]) == 0
    assert "kupiec" in capsys.readouterr().out and (tmp_path / "violations.png").exists()
    assert pd.read_csv(tmp_path / "backtest.csv")["value_at_risk[0.025]"].count() == 60


@pytest.fixture(scope="module")
def frame(returns):
    return pd.DataFrame({f"../={i}": np.roll(returns, 200 * i)[:400] for i in range(6)})


SAMPLED = {"draws": 100, "tune": 100, "chains": 2, **QUIET}


def assert_same_panel(first, second):
    assert list(first) == list(second)
    for name in first:
        xr.testing.assert_equal(first[name].posterior, second[name].posterior)


def test_a_panel_reports_failures_and_resumes(frame, tmp_path):
    ragged = frame.iloc[:, :3].copy()
    ragged.iloc[:50, 0] = ragged.iloc[77, 1] = np.nan
    with pytest.warns(UserWarning, match="1 of 3 fits failed.*missing"):
        panel = bm.fit_many(PLAIN, ragged, out=tmp_path, **SAMPLED)
    assert list(panel.failures) == ["../=1"] and len(panel["../=0"].y) == 350
    assert list(panel.summary().index) == ["../=0", "../=2"]
    written = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    with ThreadPoolExecutor(2) as pool:
        again = bm.fit_many(PLAIN, ragged.drop(columns="../=1"), executor=pool, **SAMPLED)
    assert_same_panel(panel, again)
    assert_same_panel(
        panel, bm.fit_many(PLAIN, ragged.drop(columns="../=1"), out=tmp_path, **SAMPLED)
    )
    assert (
        written == {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
        and len(written) == 2
    )


@pytest.mark.slow
def test_a_dask_worker_killed_mid_run_loses_no_result(frame, returns, tmp_path):
    def die_in_the_next_fit():
        from bayes_msgarch.inference import sampling

        sampling.relabel = lambda *_, **__: os._exit(1)

    # A new process, as the workers are: after many other models, draws can differ in the last bit.
    options = {"test": 20, "refit": 10, **SAMPLED}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as new:
        local = bm.fit_many(PLAIN, frame, executor=new, **SAMPLED)
        expected = bm.backtest(PLAIN, returns[:300], executor=new, **options)
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        victim = next(iter(client.nthreads()))
        client.run(die_in_the_next_fit, workers=[victim])
        spread = bm.fit_many(PLAIN, frame, executor=client, out=tmp_path, **SAMPLED)
        killed = victim not in client.nthreads()
        remote = bm.backtest(PLAIN, returns[:300], executor=client, **options)
    assert killed and not spread.failures
    assert_same_panel(local, spread)
    assert sorted(bm.load(path).y.name for path in tmp_path.iterdir()) == list(frame)
    assert_frame_equal(remote.forecasts, expected.forecasts, check_exact=True)


def test_an_estimate_forecasts_no_season_that_it_never_saw(returns):
    with pytest.raises(ValueError, match="no day in the seasons"), pytest.warns(UserWarning):
        bm.backtest(bm.MSPGARCH(1, "month"), returns, test=50, window=100, **QUICK)


def test_a_short_positions_backtest_mirrors_a_long_ones(returns):
    options = {"test": 200, "refit": 200, "levels": 0.05, **QUICK}
    long, short = (
        bm.backtest(PLAIN, returns, **options),
        bm.backtest(PLAIN, -returns, tail="upper", **options),
    )
    assert_frame_equal(short.tests(), long.tests(), rtol=1e-3)
    assert len(short.plot().lines[1].get_xdata()) == long.tests().loc[0.05, "violations"] > 0
    with pytest.warns(UserWarning, match="not a confidence level"):
        bm.backtest(PLAIN, returns, **options | {"levels": 0.99})


def test_p_values_against_every_sequence_of_violations():
    every, level = np.array(list(itertools.product([False, True], repeat=12))), 0.3
    hits = np.isin(range(12), [2, 3, 4, 5, 10, 11])
    (found, risk), count = results(hits, level), every.sum(axis=1)
    for name, values in scoring._statistics(every, risk, level).items():
        weights = (
            count == 6 if name == "independence" else level**count * (1 - level) ** (12 - count)
        )
        exact = np.average(values >= found[name] - 1e-9, weights=weights)
        error = 1e-12 if name == "kupiec" else 4.5 * np.sqrt(exact * (1 - exact) / 9999)
        assert found[f"{name}_p"] == pytest.approx(exact, abs=error), name
    assert results(np.zeros(250, bool))[0]["kupiec_p"] == pytest.approx(0.0948, abs=1e-4)


@pytest.mark.study
def test_a_true_value_at_risk_is_rejected_no_more_often_than_is_nominal():
    model, params = PLAIN, {"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85}
    path = model.simulate(params, 250 * 400, random_seed=0)
    risks = stats.norm.ppf(0.01) * np.sqrt(path["variance"].values).reshape(400, 250)
    pairs = zip(path["y"].values.reshape(400, 250), risks, strict=True)
    table = pd.DataFrame([risk_tests(y, risk, 1.1 * risk, 0.01) for y, risk in pairs])
    rejected = (table.filter(regex="_p$") <= 0.05).mean()
    assert rejected.max() < 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / 400)


def test_the_mean_absolute_error_prefers_half_the_true_variance():
    error = stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000)
    true, half = (scoring.variance_scores(error, np.full(10_000, h)) for h in (1, 0.5))
    assert (
        half["mae"] < true["mae"] and true["qlike"] < half["qlike"] and true["rmse"] < half["rmse"]
    )
    assert "Do not rank models by `mae`" in bm.Backtest.scores.__doc__


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
def test_jobs_in_threads_leave_the_warning_filters_alone(frame, monkeypatch):
    def watched(*arguments, **options):
        entered.append(sys._getframe(1).f_globals["__name__"])
        return catch(*arguments, **options)

    entered, catch = [], warnings.catch_warnings
    monkeypatch.setattr(warnings, "catch_warnings", watched)
    days = pd.bdate_range("2020-01-01", periods=len(frame))
    packed = frame.iloc[:, :2].set_axis(days.strftime("%Y%m%d").astype(int))
    with ThreadPoolExecutor(2) as pool:
        first, _ = bm.fit_many(PLAIN, packed, executor=pool, **SAMPLED).values()
    bm.compare({"a": first, "b": first})
    assert not [name for name in entered if name.startswith("bayes_msgarch")]
