"""Log and simple returns, in money, in spells and in words."""

import numpy as np
import pandas as pd
import pytest
from arch.data import sp500
from numpy.testing import assert_allclose
from scipy import stats
from support import GARCH

import bayes_msgarch as bm
from bayes_msgarch.data.quotes import Quote

PRICES = sp500.load()["Adj Close"]["2006":"2010"]
CHANGES = (100 * PRICES.pct_change()).dropna()
MODEL = bm.MSGARCH()


def read(values, folder):
    values.to_csv(folder / "file.csv")
    return bm.read_returns(folder / "file.csv")


@pytest.mark.parametrize(
    ("header", "cell", "kind"),
    [
        ("Change %", "{:.8f}%", "simple"),
        ("Return", "{:.8f}%", "simple"),
        ("Change %", "{:.8f}", "simple"),
        ("Log return", "{:.8f}%", "log"),
        ("lret", "{:.8f}%", "log"),
        ("Continuously compounded return", "{:.8f}%", "log"),
    ],
)
def test_a_column_of_changes_is_known_as_simple_returns(header, cell, kind, tmp_path):
    MODEL.fix(read(CHANGES.map(cell.format).rename(header), tmp_path), GARCH).save(tmp_path / "f")
    future = bm.load(tmp_path / "f").forecast(5, paths=1000, random_seed=0)
    assert f"Figures are {kind} returns" in repr(future) and future.summary()["kind"][1] == kind
    r = future.returns / 100
    growth = (1 + r).cumprod("step") if kind == "simple" else np.exp(r.cumsum("step"))
    assert_allclose(future.prices(50, "percent"), 50 * growth)
    risk = future.risk(0.05, position=1000, unit="percent").droplevel("level")
    worst = np.sort(growth[:, -1])[:50]
    assert risk["money_shortfall"][5] == pytest.approx(1000 * (worst.mean() - 1))
    if kind == "simple":
        assert_allclose(risk["money_at_risk"], 10 * risk["value_at_risk"])


def test_the_caller_can_say_that_returns_are_simple():
    future = MODEL.fix(CHANGES, GARCH).forecast(1)
    risk = future.risk(0.01, position=-1000, unit="simple percent").iloc[0]
    assert risk["money_shortfall"] == pytest.approx(-10 * risk["expected_shortfall"])


def test_a_long_positions_shortfall_is_its_mean_loss():
    params = {"mu": 0.1, "omega": 36.0, "nu": 3.0}
    future = (
        bm.MSGARCH(1, "constant", innovations="t")
        .fix(6 * CHANGES, params)
        .forecast(252, paths=2000, random_seed=0)
    )
    found = future.risk(0.01, position=1e6, unit="percent")["money_shortfall"]
    law = stats.t(3, 0.1, 6 / np.sqrt(3))
    exact = law.expect(lambda r: np.expm1(r / 100), ub=law.ppf(0.01), conditional=True)
    assert found[1, 0.01] == pytest.approx(1e6 * exact, rel=1e-5)
    losses = np.sort(future.prices(1e6, "percent")[:, -1] - 1e6)[:20]
    assert found[252, 0.01] == pytest.approx(losses.mean())


def test_a_spells_price_change_is_the_prices_and_the_report_says_which_is_which(tmp_path):
    fit = MODEL.fix(read(PRICES, tmp_path), GARCH)
    spells = fit.episodes()
    ratio = PRICES[spells["end"]].to_numpy() / PRICES.shift()[spells["start"]].to_numpy()
    assert_allclose(spells["price_change"], 100 * (ratio - 1))
    assert_allclose(spells["total_return"], 100 * np.log(ratio))
    fit.report(tmp_path / "r.html", position=-1e6, horizon=2)
    page, risk = (tmp_path / "r.html").read_text(), fit.forecast(1).value_at_risk(tail="upper")[1]
    assert "total return" not in page and "price change" in page
    assert f"a log return above {risk:.3g}%" in page and f"{np.expm1(risk / 100):+.2%}" in page


def test_realised_volatility_is_about_the_mean():
    y = pd.Series(100 + 0.1 * np.random.default_rng(0).normal(size=400))
    spells = bm.MSGARCH(1, "constant").fix(y, {"mu": 100, "omega": 0.01}).episodes()
    assert spells["realised_volatility"][0] == pytest.approx(y.std(), rel=0.01)


def test_the_charts_lanes_are_the_spells_of_the_table():
    fit = MODEL.fix(CHANGES.to_numpy(), GARCH)
    assert (fit.viterbi() != fit.regime_probabilities().idxmax(axis=1)).any()
    lane = fit.plot_regimes().axes[2].collections[-2]
    bars = [(bar.vertices[:, 0].min(), bar.vertices[:, 0].max()) for bar in lane.get_paths()]
    assert bars == list(fit.episodes().query("regime == 1")[["start", "end"]].itertuples(False))


def test_new_returns_tell_their_kind_to_a_fit_that_did_not_know_it(tmp_path):
    simple = read(CHANGES.map("{:.8f}%".format), tmp_path)
    as_saved_by_0_2 = Quote("percent").noted_on(simple[:-2])
    assert "are simple returns" in repr(bm.update(MODEL.fix(as_saved_by_0_2, GARCH), simple))
    with pytest.warns(bm.DataWarning, match="are log returns, but the fitted ones are simple"):
        longer = MODEL.fix(simple[:-2], GARCH).extend(read(PRICES[-3:], tmp_path))
    assert longer.forecast(1).summary()["kind"][1] == "simple"
