"""A model with a measure or a slow component, as it meets data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arch.data import nasdaq, sp500
from numpy.testing import assert_allclose
from support import GARCH, QUIET, assert_mean, terms

import bayes_msgarch as bm
from bayes_msgarch.cli import main
from bayes_msgarch.data.measures import filled

BARS = bm.read_bars(sp500.load()).iloc[-1200:].set_axis(["y", "m"], axis=1)
Y = BARS["y"]
MODEL = bm.MSGARCH(1, "tgarch", innovations="t", measure="m", slow=True)
PARAMS = {
    "mu": 0.03,
    "omega": 0.02,
    "alpha": 0.01,
    "gamma": 0.2,
    "beta": 0.74,
    "nu": 7,
    "measure_coef": 0.2,
    "slow_coef": 0.03,
    "slow_decay": 0.98,
}


def without(days):
    return BARS.assign(m=BARS["m"].mask(BARS.index.isin(BARS.index[days])))


def test_the_measurement_equation_is_recovered():
    truth = [0.1, 0.45, 0.05, 0.15, 0.4]
    found = []
    for seed in range(30):
        made = MODEL.simulate(PARAMS | {"measurement": truth}, 3000, random_seed=seed)
        fit = MODEL.fix(made["y"].to_numpy(), PARAMS, x={"m": made["measure"].to_numpy()})
        found.append(fit.params["measurement"])
    assert_mean(found, truth)


@pytest.mark.filterwarnings("error")
def test_a_real_fit_implies_the_datas_own_volatility():
    """A measure in proportion to sqrt(h) would make this series' variance infinite."""
    found = replace(MODEL, slow=False).estimate(Y, x=BARS, starts=2, **QUIET)
    assert 0.7 < found.summary().loc["unconditional_volatility"].iloc[0] / Y.std() < 1.5


def test_a_missing_day_takes_its_expected_value_and_sees_no_later_day():
    y, m = Y.to_numpy(), BARS["m"].to_numpy()
    days = np.arange(200, len(y), 7)
    guesses = filled(without(days)["m"].to_numpy(), y)
    assert_mean(guesses[days] - m[days], 0.0)
    assert np.mean((guesses - m)[days] ** 2) < m[days].var()
    assert_allclose(filled(without(days)["m"].to_numpy()[:600], y[:600]), guesses[:600])


def test_no_single_day_sets_a_gaps_level():
    y, m = Y.to_numpy().copy(), without(range(300))["m"].to_numpy().copy()
    m[300], m[-1], y[0] = 0.0, np.nan, 1e-6
    found = filled(m, y)
    assert found[:300].mean() == pytest.approx(BARS["m"][:300].mean(), rel=0.3)
    assert found[-1] == pytest.approx(filled(m[1:], y[1:])[-1], rel=0.01)


@pytest.mark.filterwarnings("ignore:The measure 'm' is missing")
def test_a_measure_that_is_published_late_is_taken_in():
    yesterday = MODEL.fix(Y[:-1], PARAMS, x=without([-2]))
    assert_allclose(terms(yesterday.extend(Y, BARS)), terms(MODEL.fix(Y, PARAMS, x=BARS)))


@pytest.mark.filterwarnings("error::bayes_msgarch.DataWarning")
def test_a_right_measure_draws_no_warning():
    bars = bm.read_bars(nasdaq.load()).set_axis(["y", "m"], axis=1)
    assert MODEL.estimate(bars["y"], x=bars, starts=1, **QUIET).converged


def test_a_regime_on_its_own_has_the_equation_of_its_own_power():
    always_the_first = {"transition": [[1, 0], [1, 0]]}
    params = GARCH | always_the_first | {"gamma": [0, 0.1], "measure_coef": [0.1, 0.1]}
    alone = bm.MSGARCH(2, ("garch", "tgarch"), measure="m").fix(Y, params, x=BARS).regime(0)
    own = {name: value for name, value in alone.params.items() if name != "measurement"}
    expected = alone.model.fix(Y, own, x=BARS).params["measurement"]
    assert_allclose(alone.params["measurement"], expected, atol=1e-10)


def test_a_missing_value_or_row_draws_a_note():
    fits = []
    for x in (without([700]), BARS.drop(BARS.index[700])):
        with pytest.warns(bm.DataWarning, match=f"missing on 1 day .{BARS.index[700]:%Y-%m-%d}"):
            fits.append(MODEL.fix(Y, PARAMS, x=x))
    assert_allclose(*map(terms, fits))
    assert "missing on 1 day" in repr(fits[0]) and fits[0].x["m"].isna().sum() == 1
    assert_allclose(terms(fits[0])[:701], terms(MODEL.fix(Y, PARAMS, x=BARS))[:701])


def test_a_shock_brings_a_typical_measure():
    fit, day = MODEL.fix(Y, PARAMS, x=BARS), pd.DatetimeIndex(["2019-01-01"])
    none, large = (
        fit.extend(pd.Series([-4.0], day), pd.DataFrame({"m": [m]}, day)).forecast(1).variance[1]
        for m in (BARS["m"][-20:].quantile(0.25), BARS["m"][-20:].quantile(0.95))
    )
    assert none < fit.forecast(1, shock=-4).variance[1] < large


def test_x_lag_does_not_apply_to_the_measure():
    x = BARS.assign(v=np.cos(np.arange(len(Y))))
    lagged = replace(MODEL, mean_x="v", x_lag=2).fix(Y[5:], PARAMS | {"mean_coef": 0.0}, x=x)
    assert_allclose(terms(lagged), terms(MODEL.fix(Y[5:], PARAMS, x=x)))
    with pytest.warns(bm.DataWarning, match="Holding v means"):
        assert np.isfinite(lagged.forecast(4, x="last", shock=-2).volatility()).all()


def test_the_slow_component_is_a_moving_average_of_the_shocks_sizes():
    fit = replace(MODEL, innovations="normal").fix(
        Y, {name: value for name, value in PARAMS.items() if name != "nu"}, x=BARS
    )
    sizes = (Y - 0.03).abs().ewm(alpha=0.02, adjust=False).mean().shift()
    found = fit.volatility(component="slow")
    assert_allclose(found[-100:], sizes[-100:] / np.sqrt(2 / np.pi), rtol=1e-6)
    lines = {line.get_label(): line for line in fit.plot_regimes().axes[1].lines}
    assert_allclose(lines["Slow component"].get_ydata(), found)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (BARS["m"] ** 2, "looks like a variance"),
        (BARS["m"] * 252**0.5, "annualised"),
        (BARS["m"] / 100, "other units"),
        (BARS["m"].mask(BARS.index.year == 2016, 0.0), "zero for 10 days"),
        ((BARS["m"] + Y.abs()).shift(-1).ffill(), "has seen the next day"),
    ],
)
def test_a_doubtful_measure_is_named(measure, message):
    with pytest.warns(bm.DataWarning, match=message):
        MODEL.estimate(Y, x={"m": measure}, starts=1, **QUIET)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.fix(Y, PARAMS), "needs x="),
        (lambda: MODEL.fix(Y, PARAMS, x=BARS.assign(m=Y)), "negative or infinite"),
        (lambda: MODEL.fix(Y, PARAMS, x=BARS[-300:]), "missing on 900 of the 1,200 days"),
        (lambda: MODEL.fit(Y, x=BARS.assign(m=1.0)), "constant at 1"),
        (lambda: MODEL.fix(Y, PARAMS, x=BARS).forecast(5, x=BARS), "leave x out"),
        (lambda: MODEL.estimate(Y, "gmm", x=BARS), "ignore the measure"),
        (
            lambda: (
                bm.MSGARCH(1, "constant").fix(Y, {"mu": 0, "omega": 1}).volatility(component="slow")
            ),
            "slow=True",
        ),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_new_days_in_other_units_are_named():
    fit = MODEL.fix(Y[:-5], PARAMS, x=BARS)
    with pytest.warns(bm.DataWarning, match="check its units"):
        fit.extend(Y[-5:], BARS[-5:] / 100)


def test_select_gives_every_candidate_the_measure():
    assert {one.measure for one in bm.Pool(measure="m").candidates.values()} == {"m"}
    plain = replace(MODEL, measure=None)
    found = bm.select(Y[-400:], [plain], x=BARS, measure="m", draws=300, **QUIET)
    assert found.best.model == MODEL


@pytest.mark.slow
def test_the_range_by_command(tmp_path, monkeypatch, caplog, capsys):
    monkeypatch.chdir(tmp_path)
    prices = sp500.load().iloc[-500:]
    prices[:-3].to_csv("old.csv")
    prices.to_csv("new.csv")
    model = "--regimes 1 --variance tgarch --innovations t --slow --range --quiet"
    assert main(f"fit old.csv {model} --draws 300 --out out".split()) == 0
    assert "took the range from 'High' and 'Low'" in caplog.text and "not used" not in caplog.text
    assert main(["update", "out", "new.csv", "--out", "out"]) == 0
    assert_allclose(bm.load("out/fit.nc").x["excess_range"], BARS["m"][-499:])
    assert main(f"backtest new.csv {model} --test 20 --method ml --out tested".split()) == 0
    assert main(["update", "out", "new.csv", "--measure", "Volume", "--out", "out"]) == 1
    assert "no measure 'Volume'" in capsys.readouterr().err
