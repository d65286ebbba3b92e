"""Files of prices and returns, and the bundled series."""

import importlib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_msgarch as bm

RETURNS = 100 * np.diff(np.log([100, 101.5, 99.25, 102]))


def read(tmp_path, text, **options):
    (tmp_path / "file.csv").write_text(text)
    return bm.read_returns(tmp_path / "file.csv", **options)


def test_prices_become_percent_log_returns(tmp_path):
    rows = ["2020-01-08,1,102", "2020-01-07,2,null", "2020-01-06,3,99.25", "2020-01-03,4,101.5"]
    y = read(tmp_path, "\n".join(["Date,Close,Adj Close", *rows, "2020-01-02,5,100"]))
    assert_allclose(y, RETURNS)
    assert list(y.index) == list(pd.to_datetime(["2020-01-03", "2020-01-06", "2020-01-08"]))


def test_returns_pass_through(tmp_path):
    assert_allclose(read(tmp_path, "r\n0.5\n-1.25\n0\n"), [0.5, -1.25, 0])


def test_an_unclear_file_is_refused_with_the_remedy(tmp_path):
    with pytest.raises(ValueError, match="column="):
        read(tmp_path, "date,a,b\n2020-01-02,1,2\n2020-01-03,2,3\n")


@pytest.mark.parametrize(("name", "column"), [("sp500", "Adj Close"), ("wti", "DCOILWTICO")])
def test_bundled_series_come_from_arch(name, column):
    prices = importlib.import_module(f"arch.data.{name}").load()[column].dropna()
    y = getattr(bm.datasets, name)()
    assert y.index.equals(prices.index[1:])
    assert_allclose(y, 100 * np.diff(np.log(prices)), atol=1e-10)
