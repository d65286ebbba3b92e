"""Files from CRSP, Stata and web services, and headers in more languages."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import io

import bayes_msgarch as bm

INPUTS = Path(__file__).parent / "inputs"
PRICES = pd.read_csv(INPUTS / "header-prices-plural.csv", index_col=0, parse_dates=True)["prices"]


def assert_of_the_prices(y):
    assert list(y.index) == list(PRICES.index[1:]) and len(y) == 39
    assert_allclose(y, 100 * np.diff(np.log(PRICES)), atol=1e-4)
    assert y.iloc[0] == pytest.approx(1.6359, abs=5e-5)


@pytest.mark.parametrize(
    "name",
    [
        "header-korean.csv",
        "header-vietnamese.csv",
        "header-indonesian.csv",
        "header-prices-plural.csv",
        "stray-cell.xlsx",
        "prices.dta",
        "prices.json",
    ],
)
def test_prices_are_found_with_no_option(name):
    assert_of_the_prices(bm.read_returns(INPUTS / name))


@pytest.mark.parametrize("language", ["korean", "vietnamese", "indonesian"])
def test_so_are_highs_and_lows(language):
    table = pd.read_csv(path := INPUTS / f"header-{language}.csv")
    english = table.set_axis(["Date", "Close", "Open", "High", "Low"], axis=1)
    assert_allclose(bm.read_bars(path), bm.read_bars(english))


def test_korean_in_its_legacy_code_page(tmp_path):
    text = (INPUTS / "header-korean.csv").read_text("utf-8")
    (path := tmp_path / "kospi.csv").write_text(text, "cp949")
    assert_of_the_prices(bm.read_returns(path))


@pytest.mark.parametrize("version", [114, 117, 118])
def test_each_stata_version_and_its_damage(tmp_path, version):
    PRICES.to_frame("close").to_stata(path := tmp_path / "file", version=version)
    assert_of_the_prices(bm.read_returns(path))
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(ValueError, match="damaged Stata file"):
        bm.read_returns(path)


@pytest.mark.parametrize("dates", ["iso", "epoch"])
@pytest.mark.filterwarnings("ignore:.*epoch")
def test_json_by_columns_and_newest_first(tmp_path, dates):
    PRICES[::-1].to_frame("close").to_json(path := tmp_path / "file", date_format=dates)
    assert_of_the_prices(bm.read_returns(path))


@pytest.mark.parametrize(
    "text", ['{"chart": {"result": [{"close": [1, 2]}]}}', '{"a": 1', '{"a": 1}']
)
def test_other_json_is_refused(tmp_path, text):
    (path := tmp_path / "file").write_text(text)
    with pytest.raises(ValueError, match="JSON, but neither"):
        bm.read_returns(path)


def test_formats_that_are_not_read_are_named(tmp_path):
    io.savemat(tmp_path / "prices.mat", {"close": PRICES.to_numpy()})
    (tmp_path / "prices.RData").write_bytes(gzip.compress(b"RDX3\nX\n\0\0\0\3"))
    (tmp_path / "prices.rds").write_bytes(gzip.compress(b"X\n\0\0\0\3"))
    for suffix, name in {"mat": "a MATLAB", "RData": "an R data", "rds": "an R data"}.items():
        with pytest.raises(ValueError, match=f"it is {name} file"):
            bm.read_returns(tmp_path / f"prices.{suffix}")


def test_a_letter_is_a_missing_return_in_crsps_files_alone(tmp_path):
    y = bm.read_returns(path := INPUTS / "crsp-letter-code.csv")
    assert (len(y), y.iloc[0]) == (39, 0.00371)
    pd.read_csv(path)[["date", "RET"]].to_csv(tmp_path / "other.csv", index=False)
    with pytest.raises(ValueError, match="line 2 has 'C'"):
        bm.read_returns(tmp_path / "other.csv")


def test_the_return_without_dividends_is_second_choice(tmp_path):
    y = bm.read_returns(path := INPUTS / "crsp-retx.csv")
    assert (len(y), y.index[0], y.iloc[0]) == (40, pd.Timestamp("2021-03-15"), 0.00521)
    pd.read_csv(path).eval("RET = RETX + 0.001").to_csv(tmp_path / "both.csv", index=False)
    assert bm.read_returns(tmp_path / "both.csv").name == "RET"


def test_one_row_with_spaces_among_tabs():
    y = bm.read_returns(INPUTS / "tabs-one-row-spaces.txt", column="rtn")
    assert (len(y), y.iloc[0], y["2016-10-10"]) == (600, -0.00407, 0.0034)


def test_a_preamble_with_commas_does_not_name_the_series(tmp_path):
    (path := tmp_path / "factor.csv").write_text(
        "A factor, made of six portfolios\n\n,Mom\n20200102, 0.5\n20200103, -0.2\n20200106, 0.1\n"
    )
    assert bm.read_returns(path).name == "Mom"


@pytest.mark.parametrize("read", [bm.read_returns, bm.read_panel])
def test_prices_that_are_already_in_pandas_get_the_formula(read):
    with pytest.raises(TypeError, match=r"not be a DataFrame.*np\.log\(prices\)"):
        read(pd.DataFrame({"Close": [1.0, 2.0]}))
