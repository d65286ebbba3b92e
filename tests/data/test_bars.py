"""Highs and lows, from files and tables."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import download

import bayes_msgarch as bm

pytestmark = pytest.mark.filterwarnings("error")


def prices(days=40):
    rng = np.random.default_rng(0)
    close = 100 * np.exp(rng.normal(0, 0.01, days).cumsum())
    opening = np.r_[100, close[:-1]] * np.exp(rng.normal(0, 0.002, days))
    high = np.maximum(opening, close) * (1 + rng.exponential(0.004, days))
    low = np.minimum(opening, close) * (1 - rng.exponential(0.004, days))
    columns = {"Open": opening, "High": high, "Low": low, "Close": close}
    return pd.DataFrame(columns, pd.bdate_range("2024-01-01", periods=days, name="Date"))


def by_hand(table):
    rows = list(table[["High", "Low", "Close"]].itertuples(index=False))
    return [
        100 * (np.log(max(high, last) / min(low, last)) - abs(np.log(close / last)))
        for (_, _, last), (high, low, close) in pairwise(rows)
    ]


def after_a_split(table):
    raw = table.mul(np.where(np.arange(len(table)) < 20, 2.0, 1.0), axis=0)
    return raw.assign(**{"Adj Close": table["Close"]})


LAYOUTS = {
    "plain": lambda t: t,
    "newest first": lambda t: t[::-1],
    "split": after_a_split,
    "both adjusted": lambda t: after_a_split(t).assign(adjHigh=t["High"], adjLow=t["Low"]),
    "french": lambda t: t.set_axis(["Ouverture", "Plus haut", "Plus bas", "Clôture"], axis=1),
    "a ticker named LOW": lambda t: t.add_prefix("LOW."),
    "yearly extremes too": lambda t: t.assign(**{"52 Week High": 200.0, "52 Week Low": 50.0}),
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_a_file_and_a_table_give_the_formulas_range(layout, tmp_path):
    table, path = layout(prices()), tmp_path / "bars.csv"
    table.to_csv(path)
    for bars in (bm.read_bars(path, quiet=True), bm.read_bars(table)):
        assert list(bars) == ["return", "excess_range"]
        assert_allclose(bars["excess_range"], by_hand(prices()), atol=1e-9)
        assert_allclose(bars["return"], bm.read_returns(path, quiet=True))
        fit = bm.MSGARCH(1, "constant").fix(bars["return"], {"mu": 0, "omega": 1e-12})
        assert_allclose(fit.forecast(1, paths=5).prices(), prices()["Close"].iloc[-1])


def test_bars_with_no_header_or_of_several_tickers(tmp_path):
    table, path = prices(), tmp_path / "bars.csv"
    table.to_csv(path, header=False)
    assert_allclose(bm.read_bars(path, quiet=True)["excess_range"], by_hand(table))
    pd.concat({"AAA": table**2, "BBB": table}, names=["Ticker"]).to_csv(path)
    assert_allclose(bm.read_bars(path, ticker="BBB", quiet=True)["excess_range"], by_hand(table))
    wide = pd.concat({"AAA": table**2, "BBB": table}, axis=1).swaplevel(axis=1)
    assert_allclose(bm.read_bars(wide, column="BBB")["excess_range"], by_hand(table))


def test_dates_held_as_text_set_the_order():
    table = prices()[::-1].rename(index="{:%m/%d/%Y}".format)
    for given in (table, table.reset_index()):
        found = bm.read_bars(given)["excess_range"]
        assert found.index.equals(prices().index[1:])
        assert_allclose(found, by_hand(prices()))


@pytest.mark.parametrize(
    ("column", "days", "value", "message"),
    [
        ("High", [5], lambda t: t["Low"] * 0.99, "the high is below the low: 2024-01-08"),
        ("Close", [5], lambda t: t["High"] * 1.01, "the close lies outside"),
        ("Low", [5, 9], lambda t: t["Low"] * 0, "On 2 of the 39 days the high or the low is miss"),
        (["High", "Low"], range(3, 10), lambda t: t[["Close"] * 2], "equal, day after day"),
    ],
)
def test_what_would_mislead_is_named_and_left_missing(column, days, value, message):
    table = prices()
    table.loc[table.index[list(days)], column] = value(table).to_numpy()[list(days)]
    with pytest.warns(bm.DataWarning, match=message):
        found = bm.read_bars(table)["excess_range"]
    assert found.index[found.isna()].equals(table.index[list(days)])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (prices().drop(columns="High"), "no column headed as the day's high"),
        (prices().rename(columns={"High": "Low", "Low": "High"}), "swapped"),
        (prices().assign(Close=lambda t: t["Close"] / 2), "unadjusted close is then needed"),
    ],
)
def test_what_cannot_be_read_is_refused(table, message):
    with pytest.raises(ValueError, match=message):
        bm.read_bars(table)


def test_one_line_says_that_a_high_and_low_go_unused(tmp_path, caplog):
    for columns, said in ((["High", "Low", "Close"], True), (["Open", "Close"], False)):
        prices()[columns].to_csv(tmp_path / "bars.csv")
        caplog.clear()
        bm.read_returns(tmp_path / "bars.csv")
        assert ("high and low are not used" in caplog.text) == said


def test_two_vendors_agree_on_the_range():
    names = "cac40_yahoo_1990_2023.csv", "investing_cac40_2013_2021.csv"
    first, second = (bm.read_bars(download(n), quiet=True)["excess_range"] for n in names)
    assert ((first - second).dropna().abs() < 0.01).mean() > 0.98
