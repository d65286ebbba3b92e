"""Gaps and halts draw a warning, wherever data come in; holidays and crashes do not."""

import numpy as np
import pandas as pd
import pytest
from arch.data import sp500
from support import GARCH, design, simulated

import bayes_msgarch as bm

pytestmark = pytest.mark.filterwarnings("error::bayes_msgarch.DataWarning")
PRICES = sp500.load()["Adj Close"]["2006":"2009"]
MODEL = bm.MSGARCH()


def returns_of(prices):
    return 100 * np.log(prices).diff().dropna()


def ways_in(prices, folder):
    prices.to_csv(folder / "prices.csv")
    y = returns_of(prices)
    return [
        lambda: bm.read_returns(folder / "prices.csv"),
        lambda: bm.read_panel(folder / "prices.csv"),
        lambda: MODEL.fix(y, GARCH),
        lambda: MODEL.estimate(y, starts=1, progressbar=False),
    ]


def test_a_gap_is_named_and_its_remedy_works(tmp_path):
    prices = PRICES.drop(PRICES["2008-09-15":"2008-11-28"].index)
    for meet in ways_in(prices, tmp_path):
        with pytest.warns(bm.DataWarning, match="55 days between 2008-09-12 and 2008-12-01.*drop"):
            meet()
    MODEL.fix(returns_of(prices).drop("2008-12-01"), GARCH)


def test_a_halt_is_named_and_its_remedy_works(tmp_path):
    prices = PRICES.mask(PRICES.index >= PRICES.index[-8]).ffill()
    y = returns_of(prices)
    for meet in [*ways_in(prices, tmp_path), lambda: MODEL.fix(y[:-8], GARCH).extend(y)]:
        with pytest.warns(bm.DataWarning, match=r"8 equal .*2009-12-21 to 2009-12-31.*drop"):
            meet()
    MODEL.fix(y[:-8], GARCH)


def test_holidays_draw_no_warning(tmp_path):
    every = sp500.load()["Adj Close"]
    new_year = every[~((every.index.month == 2) & (every.index.day < 11))]  # as long as China's
    for prices in (every, new_year, every.asfreq("B").ffill(), every.resample("ME").last()):
        ways_in(prices, tmp_path)[0]()
        MODEL.fix(returns_of(prices), GARCH)


@pytest.mark.parametrize(
    ("usual", "crash"),
    [
        (2.5, [-2.3, -9.4, -2.3, -0.2, 0.0, -46.5, 11.2, -6.8, 3.6, -7.2]),  # as Bitcoin's in 2020
        (1.8, [7.2, -9.3, -5.8, 5.5, -12.9, -64.4, 41.2, 9.0, 5.2, -4.5]),  # as Brent's
    ],
)
def test_a_crash_is_not_taken_for_a_split(usual, crash):
    y = pd.Series(np.r_[usual * np.random.default_rng(0).normal(size=1000), crash])
    MODEL.fix(y, GARCH)
    assert len(MODEL.fix(y[:1005], GARCH).extend(y[:1006]).y) == 1006


def test_a_bad_price_that_is_taken_back_is_still_named():
    prices = PRICES.mask(PRICES.index == "2006-06-01", PRICES / 10)
    with pytest.warns(bm.DataWarning, match="and 1 more like it.*a bad price"):
        MODEL.fix(returns_of(prices), GARCH)


@pytest.mark.parametrize("table", ["6-1", "6-2"])
def test_bentarzi_and_hamdis_heavy_tails_draw_no_warning(table):
    model, params = design(f"bentarzi-hamdi-table-{table}")
    series = [simulated(model, params, 2000, seed) for seed in range(20)]
    assert all(len(model.fix(y, params).y) == 2000 for y in series)


def test_several_gaps_do_not_pass_for_a_yearly_closure(tmp_path):
    prices = PRICES.drop(PRICES.index[np.r_[100:155, 300:355, 680:735]])
    with pytest.warns(bm.DataWarning, match="2 more such gaps"):
        ways_in(prices, tmp_path)[0]()
    no_august = PRICES[PRICES.index.month != 8]
    assert len(ways_in(no_august, tmp_path)[0]()) == len(no_august) - 1
