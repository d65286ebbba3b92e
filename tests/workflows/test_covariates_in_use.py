"""Covariates after the fit: out of range, held, known beforehand, or constant in a window."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import QUIET

import bayes_msgarch as bm
from bayes_msgarch.cli import main

pytestmark = pytest.mark.filterwarnings("error::bayes_msgarch.DataWarning")
ML = {"method": "ml", "starts": 2, **QUIET}
DAYS = pd.bdate_range("2019-01-07", periods=800)
RNG = np.random.default_rng(0)
NOISE = pd.Series(RNG.standard_normal(800), DAYS)
LEVEL = np.exp(9 * pd.Series(RNG.normal(0, 0.25, 800), DAYS).ewm(alpha=0.1).mean())[DAYS]
X = pd.DataFrame({"rv": LEVEL, "index": RNG.standard_normal(800)})
Y = NOISE * LEVEL**0.5
MODEL = bm.MSGARCH(1, variance_x="rv", x_lag=1)
PARAMS = {"mu": 0, "omega": 0.1, "alpha": 0.05, "beta": 0.7, "variance_coef": [[0.8]]}


def said(call):
    with pytest.warns(bm.DataWarning) as record:
        result = call()
    return result, " ".join(str(one.message) for one in record)


def test_a_covariate_far_outside_its_range_is_named_by_every_call(tmp_path):
    fit, wild = MODEL.fix(Y[:700], PARAMS, x=X), X.copy()
    wild.iloc[702, 0] = 5 * LEVEL[:700].max()
    named = f"'rv' is {wild.iloc[702, 0]:.4g} at {DAYS[702]:%F}, outside the range"
    longer, text = said(lambda: fit.extend(Y[:703], wild))
    assert named in text and "logarithm" in text and named in repr(longer)
    assert named in said(lambda: fit.forecast(5, x=wild))[1]
    assert named in said(lambda: bm.backtest(MODEL, Y, x=wild, test=100, refit=100, **ML))[1]
    today = said(lambda: bm.update(fit, Y[:703], x=wild))[0]
    assert named in today.refit[0] and "no need" not in repr(today)
    future, text = said(lambda: longer.forecast(1))
    assert "far beyond anything in the data" in text and named in said(future.__repr__)[0]
    for call in (future.value_at_risk, future.risk, future.summary, future.volatility):
        assert "far beyond" in said(call)[1]
    later = longer.extend(Y, wild)
    for call in (later.value_at_risk, later.expected_shortfall, later.volatility):
        assert f"at {DAYS[703]:%F} is far beyond" in said(call)[1]
    said(lambda: longer.report(tmp_path / "r.html"))
    assert "outside the range" in (tmp_path / "r.html").read_text()


def test_a_covariate_within_its_range_draws_no_warning():
    assert not bm.update(MODEL.fix(Y[:780], PARAMS, x=X), Y, x=X).refit


def test_holding_a_covariate_is_stated_wherever_the_figure_is_shown(tmp_path, capsys):
    fit, words = MODEL.fix(Y, PARAMS, x=X), "rv held at its last value"
    future = fit.forecast(5, x="last")
    assert words in repr(future) and words in future.plot().get_title("left")
    assert words not in repr(fit.forecast(1, x="last"))
    fit.report(tmp_path / "r.html", x="last")
    assert (tmp_path / "r.html").read_text().count(words) == 2
    fit.save(tmp_path / "fit.nc")
    flags = f"forecast {tmp_path} --future-x last --horizon 2 --out {tmp_path}"
    assert main(flags.split()) == 0 and words in capsys.readouterr().out
    assert all(words in (tmp_path / name).read_text() for name in ("risk.csv", "forecast.csv"))
    assert "rv is held" in repr(bm.backtest(MODEL, Y, x=X, test=20, horizon=5, **ML))


def test_holding_what_does_not_persist_or_what_a_shock_would_move_warns():
    model = bm.MSGARCH(1, "constant", mean_x="index", x_lag=1)
    fit = model.fix(Y, {"mu": 0, "omega": 1, "mean_coef": [0.5]}, x=X)
    assert "'index' does not persist" in said(lambda: fit.forecast(10, x="last"))[1]
    tested = said(lambda: bm.backtest(model, Y, x=X, test=20, horizon=5, **ML))
    assert "'index' does not persist" in tested[1]
    fit = MODEL.fix(Y, PARAMS, x=X)
    assert "shock moves no covariate" in said(lambda: fit.forecast(1, x="last", shock=-7))[1]


@pytest.mark.parametrize("length", [800, 798])
def test_a_weeks_backtest_knows_each_days_dummy(length):
    x = pd.DataFrame({"monday": (DAYS.day_of_week == 0) * 1.0}, DAYS)
    y = (NOISE * (1 + x["monday"]))[:length]
    model = bm.MSGARCH(1, "constant", variance_x="monday")
    found = bm.backtest(model, y, x=x, test=100, refit=100, horizon=5, **ML).forecasts
    known = y[:-100] - y[:-100].mean()
    expected = np.sqrt((known**2).groupby(x["monday"]).mean() @ np.array([4, 1]))
    assert_allclose(found["volatility"].mean(), expected, rtol=0.01)
    assert expected == pytest.approx(8**0.5, rel=0.1)


def test_a_dummy_for_each_weekday_needs_a_zero_mean():
    x = pd.get_dummies(DAYS.day_name()).set_axis(DAYS)
    found = bm.MSGARCH(1, "constant", mean="zero", mean_x=tuple(x)).estimate(NOISE, x=x, **QUIET)
    assert_allclose(found.params["mean_coef"], NOISE.groupby(DAYS.day_name()).mean(), atol=1e-5)
    with pytest.raises(ValueError, match=r"collinear with .* and a constant"):
        bm.MSGARCH(1, "constant", mean_x=tuple(x)).estimate(NOISE, x=x)


@pytest.mark.parametrize("options", [ML, {"draws": 400, **QUIET}], ids=["ml", "nuts"])
def test_a_window_does_without_a_dummy_that_it_lacks(options):
    x = X.assign(crisis=(abs(np.arange(800) - 100) < 30) * 1.0)
    priors = {"variance_coef": [None, 0.0]}
    model = bm.MSGARCH(1, "constant", variance_x=("crisis", "index"), priors=priors)
    options = options | {"test": 400, "refit": 200, "window": 400}
    found, text = said(lambda: bm.backtest(model, NOISE, x=x, **options))
    assert found.forecasts["volatility"].count() == 400
    for words in (text, repr(found)):
        assert "'crisis' was left out of variance_x" in words and f"from {DAYS[600]:%F}" in words
    assert_allclose(found.forecasts["volatility"][200:], NOISE[200:600].std(), rtol=0.02)


def test_one_table_of_covariates_serves_models_that_read_none():
    plain = bm.MSGARCH(1)
    tested = [bm.backtest(plain, Y, x=x, test=20, **ML) for x in (None, X)]
    assert tested[0].forecasts.equals(tested[1].forecasts) and "x was not used" in repr(tested[1])
    assert not bm.fit_many(plain, {"a": Y}, x=X, **ML).failures
    with pytest.warns(UserWarning, match="x is not used"):
        selection = bm.select(Y[:-1], [plain], x=X, **QUIET)
    assert len(bm.update(selection, Y, x=X).added) == 1
