"""A ticker that two firms have had, and years that are not Gregorian."""

from pathlib import Path

import pandas as pd
import pytest

import bayes_msgarch as bm

INPUTS = Path(__file__).parent / "inputs"


@pytest.mark.parametrize("ticker", ["ZQ", "zq", None])
@pytest.mark.parametrize("overlap", [True, False])
def test_two_firms_are_never_joined(ticker, overlap, tmp_path):
    table = pd.read_csv(INPUTS / "ticker-reused.csv")[["TICKER", "date", "PERMNO", "RET"]]
    if not overlap:
        table = table[(table["PERMNO"] == 11111) | (table["date"] > 20210409)]
    table.to_csv(path := tmp_path / "crsp.csv", index=False)
    with pytest.raises(ValueError, match="'11111', '22222'"):
        bm.read_returns(path, ticker=ticker)
    own = table.loc[table["PERMNO"] == 22222, "RET"]
    assert list(bm.read_returns(path, ticker="22222")) == list(own)
    assert list(bm.read_panel(path)) == ["11111", "22222"]


def test_the_merged_files_identifier_counts_too(tmp_path):
    text = (INPUTS / "ticker-reused.csv").read_text().replace("PERMNO", "LPERMNO")
    (tmp_path / "merged.csv").write_text(text)
    with pytest.raises(ValueError, match="LPERMNO '11111', '22222'"):
        bm.read_returns(tmp_path / "merged.csv", ticker="ZQ")


def test_one_firm_under_two_tickers_is_still_one_series(tmp_path):
    table = pd.read_csv(INPUTS / "ticker-reused.csv").query("PERMNO == 22222")
    table.assign(TICKER=["OLD"] * 20 + ["NEW"] * 20).to_csv(tmp_path / "crsp.csv", index=False)
    assert list(bm.read_returns(tmp_path / "crsp.csv")) == list(table["RET"])


@pytest.mark.parametrize("options", [{}, {"date_format": "%d/%m/%Y"}])
def test_thai_years_are_converted(options):
    y = bm.read_returns(INPUTS / "thai-year.csv", **options)
    assert y.index.equals(pd.bdate_range("2021-03-16", "2021-05-07"))


def test_a_thai_leap_day_is_read(tmp_path):
    (tmp_path / "a.csv").write_text("Date,Close\n28/02/2563,10\n29/02/2563,11\n01/03/2563,12\n")
    assert list(bm.read_returns(tmp_path / "a.csv").index.day) == [29, 1]


def test_other_calendars_are_refused_by_name(tmp_path):
    with pytest.raises(ValueError, match="Jalali"):
        bm.read_returns(INPUTS / "jalali.csv")
    assert len(bm.read_returns(INPUTS / "jalali.csv", date_column="none")) == 39
    for dates in (["1400/02/30", "1400/02/31", "1400/03/01"], [14000230, 14000231, 14000301]):
        pd.DataFrame({"Date": dates, "Close": [1, 2, 3]}).to_csv(tmp_path / "a.csv", index=False)
        with pytest.raises(ValueError, match="Jalali"):
            bm.read_returns(tmp_path / "a.csv")
