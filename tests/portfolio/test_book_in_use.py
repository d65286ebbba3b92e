"""A book's backtest, its daily update, the commands, and skfolio."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import BOOK, JOINT_MARGIN, QUIET, assets, joint_fit

import bayes_msgarch as bm
from bayes_msgarch.cli import main
from bayes_msgarch.data.reading.positions import read_positions
from bayes_msgarch.portfolio import replay

MODEL = bm.MSDCC(JOINT_MARGIN, 1)
FAST = {"method": "ml", "positions": BOOK, "levels": 0.05, **QUIET}


@pytest.mark.parametrize("horizon", [1, 3])
@pytest.mark.slow
def test_a_later_day_changes_no_earlier_forecast(horizon):
    frame, options = assets(250), {"test": 12, "refit": 6, "horizon": horizon, **FAST}
    frame.iloc[240, 1] = np.nan
    other = frame.copy()
    other.iloc[-3] = -4.0
    first, second = (bm.backtest(MODEL, one, **options) for one in (frame, other))
    made = ["mean", "volatility", "value_at_risk[0.05]", "expected_shortfall[0.05]"]
    known = slice(None, -2 if horizon == 1 else None)
    pd.testing.assert_frame_equal(first.forecasts[made][known], second.forecasts[made][known])
    assert not first.forecasts.equals(second.forecasts)
    assert len(first.forecasts) == (10 if horizon == 1 else 2) and "not tested" in repr(first)
    gain = (np.exp(frame[-horizon:].sum() / 100) - 1) @ pd.Series(BOOK)
    assert first.forecasts["y"].iloc[-1] == pytest.approx(100 * gain / 1300)


def test_a_backtest_is_a_loop_of_estimate_extend_and_forecast(tmp_path):
    frame = assets(250)
    with ThreadPoolExecutor(2) as executor:
        result = bm.backtest(MODEL, frame, test=3, executor=executor, out=tmp_path, **FAST)
    fit = MODEL.estimate(frame[:247], progressbar=False)
    scores = result.forecasts["joint_log_score"]
    np.testing.assert_allclose(scores, fit.extend(frame).log_density()[-3:], atol=1e-3)
    risk = fit.extend(frame[:249]).forecast(1, paths=100_000, random_seed=0).risk(0.05, BOOK)
    found = result.forecasts["value_at_risk[0.05]"].iloc[-1]
    assert found == pytest.approx(risk["value_at_risk"].item(), rel=0.07)  # four simulation errors
    again = bm.backtest(MODEL, frame, test=3, out=tmp_path, **FAST)
    assert again.forecasts.equals(result.forecasts) and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("nu", [2.2, 3.0, 8.0])
def test_a_replayed_day_has_the_forecasts_quantiles_under_heavy_tails(nu):
    margins = joint_fit().params["margins"]
    margins["A"]["nu"] = nu
    fit, scores = joint_fit(assets(100), margins=margins), stats.norm.ppf([0.001, 0.01, 0.3])
    found = replay._interpolated(replay._quantiles(fit.margins["A"], 99)[0], scores)
    expected = fit.margins["A"].value_at_risk([0.001, 0.01, 0.3]).iloc[-1]
    np.testing.assert_allclose(found, expected, rtol=2e-3)


@pytest.mark.slow
def test_an_undated_table_takes_undated_covariates():
    frame, x = assets(200)[["A", "B"]], assets(200)[["C"]]
    frame.iloc[50, 1] = np.nan
    model = bm.MSDCC(bm.MSGARCH(1, mean_x="C"), 1)
    options = {"test": 4, "refit": 2, "window": 180, "method": "ml", "unit": "percent", **QUIET}
    dated = bm.backtest(model, frame, x=x, **options)
    plain = bm.backtest(model, frame.reset_index(drop=True), x=x.reset_index(drop=True), **options)
    np.testing.assert_allclose(plain.forecasts["mean"], dated.forecasts["mean"])


def test_the_scores_of_a_simulated_law_are_near_the_exact_ones():
    law = replay.Simulated(stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000))
    for y in (0.0, -1.0, 2.2):
        found = law.figures(y, [0.025])
        crps = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - np.pi**-0.5
        assert (found["pit"], found["crps"]) == pytest.approx((stats.norm.cdf(y), crps), abs=2e-4)
        assert found["log_score"] == pytest.approx(stats.norm.logpdf(y), abs=0.07)
    assert found["expected_shortfall[0.025]"] == pytest.approx(-2.338, abs=2e-3)
    assert np.isfinite(law.figures(-30.0, [])["log_score"])


def test_an_update_records_a_violation_and_gives_tomorrows_risk():
    frame = assets(302)
    frame.iloc[-1] = -6.0, -6.0, 0.0, 0.0
    today = bm.update(joint_fit(assets(300)), frame, positions=BOOK)
    assert list(today.added["pit"] < 0.01) == [False, True] and "was exceeded at" in repr(today)
    expected = today.fit.forecast(1, random_seed=0).risk(positions=BOOK).loc[1]
    pd.testing.assert_frame_equal(today.tomorrow[expected.columns], expected)
    assert bm.update(today.fit, frame, positions=BOOK).added.empty
    with pytest.raises(TypeError, match="takes positions"):
        bm.update(today.fit, frame, position=1e6)


@pytest.mark.parametrize(
    "text",
    [
        "A,1000000\nB,-9999\n",
        'Ticker,Value (USD)\nA,"1,000,000"\nB,"(9,999)"\n',
        "Titel;Wert\nA;1.000.000,00\nB;-9.999,00\n",
        "\ufeffasset\tmoney\r\nA\t$1,000,000.00\r\nB\t-$9,999.00\r\n",
    ],
)
def test_positions_are_read_as_they_are_written(text, tmp_path):
    (tmp_path / "book.csv").write_text(text, encoding="utf-8")
    assert read_positions(tmp_path / "book.csv").to_dict() == {"A": 1e6, "B": -9999}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A;1,500\nB;2,250\n", "may be 1500 or 1.5"),
        ("A,60%\nB,40%\n", "needs an amount of money"),
        ("A,#N/A\nB,2\nC,3\n", "line 1 has '#N/A'"),
        ("A,1.5m\nB,300\n", "line 1 has '1.5m'"),
        ("A,1\nB,2\nA,3\n", "line 3 repeats 'A'"),
        ("A,10,5.5\nB,20,7.5\n", "3 columns"),
    ],
)
def test_doubtful_positions_are_refused(text, message, tmp_path):
    (tmp_path / "book.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_positions(tmp_path / "book.csv")


@pytest.mark.slow
def test_the_commands_take_a_book_through_its_day(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    prices = 100 * np.exp(assets().cumsum() / 100)
    prices[:-2].to_csv("old.csv")
    prices.to_csv("new.csv")
    pd.Series({"A": 6e5, "C": -2e5, "D": 1e5}, name="money").to_csv("book.csv")
    model = "--variance gjr --innovations t --correlation-regimes 1 --positions book.csv"
    for command in (
        f"fit old.csv {model} --out out --report --quiet",
        "update out new.csv --positions book.csv --out out",
        "update out new.csv --positions book.csv --out out",
        "forecast out --positions book.csv --horizon 2",
        f"backtest new.csv {model} --method ml --starts 2 --test 12 --out test --quiet",
    ):
        assert main(command.split()) == 0, capsys.readouterr().err
    fit, risk = bm.load("out/fit.nc"), pd.read_csv("out/risk.csv", index_col=[0, 1])
    assert fit.model == MODEL and list(fit.margins) == list("ACD") and len(fit.y) == 399
    parts = pd.read_csv("out/contributions.csv", index_col=0)
    assert parts["money_at_risk"].sum() == pytest.approx(risk.loc[(20, 0.01), "money_at_risk"])
    assert len(pd.read_csv("out/history.csv")) == 6 and len(pd.read_csv("test/backtest.csv")) == 12
    pd.Series({"A": 1, "Q": 1}).to_csv("book.csv", header=False)
    assert main(f"fit old.csv {model} --out other".split()) == 1
    assert "'Q', which is not among the assets" in capsys.readouterr().err


@pytest.mark.slow
def test_margins_may_be_pools_and_run_on_dask(tmp_path):
    from dask.distributed import Client

    pool = bm.Pool({"gjr": JOINT_MARGIN, "plain": bm.MSGARCH(1)})
    model, frame = bm.MSDCC({"A": pool, "B": JOINT_MARGIN}, 1), assets()[["A", "B"]]
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        fit = model.fit(frame, executor=client, **QUIET)
    fit.save(tmp_path / "joint.nc")
    loaded = bm.load(tmp_path / "joint.nc")
    assert loaded.model == model and loaded.posterior.equals(model.fit(frame, **QUIET).posterior)
    ours = loaded.forecast(3, random_seed=0).returns.sel(asset="A").sum("step")
    theirs = loaded.margins["A"].forecast(3, random_seed=1).returns.sum("step")
    assert stats.ks_2samp(ours, theirs).pvalue > 1e-3 and np.isfinite(loaded.loo().elpd)


@pytest.mark.slow
def test_skfolios_optimisers_take_the_scenarios():
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk
    from sklearn.base import clone

    from bayes_msgarch.skfolio import MSDCCPrior

    simple, prior = np.expm1(assets() / 100), MSDCCPrior(MODEL, paths=2000, random_state=1)
    assert clone(prior).set_params(horizon=1).get_params() == prior.get_params()
    found = MeanRisk(prior_estimator=prior, min_weights=None, max_weights=None).fit(simple)
    law = found.prior_estimator_.return_distribution_
    weights = np.linalg.solve(law.covariance, np.ones(4))
    np.testing.assert_allclose(found.weights_, weights / weights.sum(), atol=1e-3)
    own = [fit.forecast(1) for fit in found.prior_estimator_.joint_fit_.margins.values()]
    np.testing.assert_allclose(100 * np.log1p(law.returns).mean(axis=0), [f.mean[1] for f in own])
    np.testing.assert_allclose(
        100 * law.returns.std(axis=0), [f.volatility()[1] for f in own], 0.12
    )
    tail = MeanRisk(risk_measure=RiskMeasure.CVAR, prior_estimator=prior).fit(simple.to_numpy())
    assert tail.weights_.sum() == pytest.approx(1) and not hasattr(prior, "joint_fit_")
