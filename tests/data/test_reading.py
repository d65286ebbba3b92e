"""Files of prices and returns, and the bundled series."""

import csv
import importlib
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import download

import bayes_msgarch as bm

RNG = np.random.default_rng(0)
DAYS = pd.bdate_range("1999-12-01", periods=45, name="date")
PRICES = np.round(990 * np.exp(RNG.normal(0.002, 0.01, len(DAYS)).cumsum()), 2)
EXPECTED = pd.Series(100 * np.diff(np.log(PRICES)), DAYS[1:])


@pytest.fixture
def read(tmp_path):
    def read(content, encoded="utf-8", **options):
        path = tmp_path / "file.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoded))
        return bm.read_returns(path, **options)

    return read


def assert_reads(found, expected=EXPECTED):
    assert_allclose(found, expected, atol=1e-10)
    assert list(found.index) == list(expected.index)


def lines(template, newest_first=False):
    rows = [
        template.format(d=d, p=p, other=p / 2 + i)
        for i, (d, p) in enumerate(zip(DAYS, PRICES, strict=True))
    ]
    return "\n".join(rows[::-1] if newest_first else rows) + "\n"


def continental(text):
    return text.translate(str.maketrans(",.", ".,"))


ISO = lines("{d:%Y-%m-%d},{p}")
LAYOUTS = {
    "adjusted close": "Date,Close,Adj Close,Volume\n1999-11-30,null,null,null\n"
    + lines("{d:%Y-%m-%d},{other},{p},19991201"),
    "three header rows": "Price,Close,High\nTicker,^X,^X\nDate,,\n"
    + lines("{d:%Y-%m-%d},{p},{other}"),
    "quoted": '\ufeff"Date","Price","Open","Vol.","Change %"\n'
    + lines('"{d:%m/%d/%Y}","{p:,.2f}","{other:,.2f}","1.5M","0.1%"', True),
    "dollars": "Date, Close/Last, Volume\r\n" + lines("{d:%m/%d/%Y}, ${p}, 1200\r", True),
    "dots for holidays": "DATE,INDEX\n" + ISO + "2000-02-02,.\n",
    "metadata": '"";CODE;FLAGS\nPlaces;4;\nAs of;14.04.2022 16:01;\n1999-11-28;.;no value\n'
    + continental(lines("{d:%Y-%m-%d};{p};")),
    "preamble": "Made in 2016, from data.\nSee page 3, or 4.\n\n,X  \n"
    + lines("{d:%Y%m%d},  {p}")
    + "\nCopyright 2016\n",
    "no header": ISO,
    "adjusted": "symbol,date,close,adjusted\n" + lines("A,{d:%Y-%m-%d},{other},{p}"),
    "dates in parts": "Year,Month,Day,X\n" + lines("{d.year},{d.month},{d.day},{p}", True),
    "side by side": "Date,A,Date,Close\n" + lines("{d:%Y-%m-%d},{other},{d:%Y-%m-%d},{p}"),
    "tags": "<TICKER>,<DATE>,<CLOSE>\n" + lines("ABC,{d:%Y%m%d},{p}"),
    "unix times": "t,close\n" + lines("{d.value},{p}", True).replace("000000000,", ","),
    "row numbers": ",date,close\n" + "".join(f"{i},{row}\n" for i, row in enumerate(ISO.split())),
    "total": "date,close\n" + ISO + "Total,45000\n",
    "two-digit years": "date\tclose\n" + lines("{d:%d/%m/%y}\t{p}"),
    "month names": "date,close\n" + lines('"{d:%a, %b %d, %Y}",{p}'),
    "offsets": "date,close\n"
    + lines("{d:%Y-%m-%d} 00:00:00+09:00,{p}").replace(
        "2000-01-20 00:00:00+09", "2000-01-20 00:00:00+10"
    ),
    "serials": "date,close\n"
    + "".join(
        f"{(d - pd.Timestamp('1899-12-30')).days},{p}\n" for d, p in zip(DAYS, PRICES, strict=True)
    ),
    "aligned": "Date          Adj Close\n" + lines("{d:%Y-%m-%d}    {p:9.2f}"),
    "repeated rows": "date,close\n" + ISO + "date,close\n" + ISO,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    assert_reads(read(LAYOUTS[layout]))


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_spellings_gives_the_same_series(read, seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    returns, separator = pick(True, False), pick(",", ";", "\t", "|")
    expected = EXPECTED.round(4) if returns else EXPECTED
    values = expected if returns else pd.Series(PRICES, DAYS)
    number = (
        pick("{:.4f}", "{:+.4f}%", "{:.4f} %")
        if returns
        else pick("{}", "{:,.2f}", "£{:,.2f}", "{:.2f} €", "EUR {:.2f}")
    )
    spell = pick(str, continental, lambda text: text.replace(",", "\xa0").replace(".", ","))
    date = pick(
        "%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d-%b-%y", "%Y%m%d", "%B %d, %Y", "%Y/%m/%d 16:00"
    )
    rows = [[day.strftime(date), spell(number.format(value))] for day, value in values.items()]
    rows.append([pd.Timestamp("2000-03-30").strftime(date), pick("", "NULL", "#N/A", ".", "-")])
    rows = rows[:: pick(1, -1)]
    rows.insert(7, pick([], ["", ""]))
    header = [
        pick(str.upper, str.lower, str)(name)
        for name in ("Date", pick("Série", "Return" if returns else "Close"))
    ]
    table = (
        pick([], [["Données du marché"], []])
        + pick([], [header])
        + rows
        + pick([], [["Source: nobody"]])
    )
    buffer = io.StringIO()
    quoting, ending = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), pick("\n", "\r\n", "\r")
    csv.writer(buffer, delimiter=separator, quoting=quoting, lineterminator=ending).writerows(table)
    assert_reads(
        read(buffer.getvalue(), pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        expected,
    )


def test_workbooks_and_parquet(tmp_path):
    frame = pd.DataFrame({"Open": PRICES + 1, "Close": PRICES}, DAYS)
    frame.tz_localize("Asia/Tokyo").to_parquet(tmp_path / "a.parquet")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["Made up"]}).to_excel(book, sheet_name="Notes")
        frame.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    for name in ("a.parquet", "a.xlsx"):
        assert_reads(bm.read_returns(tmp_path / name))
    with pd.ExcelWriter(tmp_path / "a.xlsx", mode="a") as book:
        (EXPECTED / 100).to_excel(book, sheet_name="Percent")
        for cell in book.sheets["Percent"]["B"]:
            cell.number_format = "0.00%"
    with pytest.raises(ValueError, match="sheet="):
        bm.read_returns(tmp_path / "a.xlsx")
    assert_reads(bm.read_returns(tmp_path / "a.xlsx", sheet="Percent"))


@pytest.mark.parametrize(
    "text",
    [
        "r\n0.5\n-1.25\n0\n",
        "r\n0,5\n-1,25\n0,0\n",
        "0.5\n(1.25)\nNA\n0",
        ",0\n0,.5\n1,-1.25\n2,0\n3,-99.99",
    ],
)
def test_undated_returns_pass_through(read, text):
    assert_reads(read(text), pd.Series([0.5, -1.25, 0]))


def test_a_table_of_years_after_the_months_is_left_out(read):
    months = pd.date_range("1999-01", periods=len(EXPECTED), freq="MS")
    monthly = "".join(f"{m:%Y%m},{r}\n" for m, r in zip(months, EXPECTED, strict=True))
    found = read(f",Mkt\n{monthly}\nAnnual\n,Mkt\n1999,20.5\n2000,-17.6\n2001,-15.2\n")
    assert_reads(found, EXPECTED.set_axis(months))


@pytest.mark.parametrize("header", ["As of,Close,Change", "Tag,Settle,Change", "Dates,NAV,Chg"])
def test_serial_dates_and_a_change_in_points(read, header):
    serials = (DAYS - pd.Timestamp("1899-12-30")).days
    rows = [f"{d},{p},{p - 1000:.2f}" for d, p in zip(serials, PRICES, strict=True)]
    assert_reads(read("\n".join([header, *rows[::-1]])))


def test_returns_saved_under_the_prices_name(read):
    assert_reads(read(read(LAYOUTS["adjusted close"]).to_csv()))


def test_intraday_rows_keep_their_times(read):
    found = read(
        "Date,Time,Close\n3/13/2020,11:30 AM,100\n3/13/2020,12:30 PM,101\n3/13/2020,1:30 PM,102"
    )
    assert list(found.index) == list(pd.to_datetime(["2020-03-13 12:30", "2020-03-13 13:30"]))


def test_a_date_format_keeps_to_the_rules_for_centuries_and_offsets(read):
    old = read("date,p\n31/12/68,2\n02/01/69,3", date_format="%d/%m/%y")
    assert_reads(old, pd.Series([100 * np.log(1.5)], pd.to_datetime(["1969-01-02"])))
    assert_reads(read(LAYOUTS["offsets"], date_format="%Y-%m-%d %H:%M:%S%z"))


def test_one_line_says_what_was_chosen_and_dropped(read, caplog):
    read(LAYOUTS["adjusted close"])
    read(LAYOUTS["adjusted close"], quiet=True)
    assert caplog.messages == [
        "file.csv: read column 'Adj Close' as prices, giving 44 returns, 1999-12-02 to 2000-02-01; "
        "dropped line 2 for having no value"
    ]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("date,p\n01/02/2020,100\n01/03/2020,110", {"date_order": "dmy"}, {"2020-03-01": 1.1}),
        ("date,a,b\n2020-01-02,1,2\n2020-01-03,2,3", {"column": "B"}, {"2020-01-03": 1.5}),
        ("date;p\n2020-01-02;800\n2020-01-03;1.200", {"decimal": ","}, {"2020-01-03": 1.5}),
        (
            "date,p\n2020-01-01,2\n2020-01-02,shut\n2020-01-03,3",
            {"missing": "shut"},
            {"2020-01-03": 1.5},
        ),
        (
            "Date,A,Date,Close\n2020-01-01,1,2020-01-03,3\n2020-01-02,2,2020-01-02,2",
            {"date_column": 2},
            {"2020-01-03": 1.5},
        ),
        ("date,7203,6758\n2020-01-02,1,2\n2020-01-03,2,3", {"column": 6758}, {"2020-01-03": 1.5}),
        (
            "date,close\n2020-01-01,2.00\n2020-01-02,0.00\n2020-01-03,3.00",
            {"missing": 0},
            {"2020-01-03": 1.5},
        ),
        ("date,p\n2020#002,2\n2020#003,3", {"date_format": "%Y#%j"}, {"2020-01-03": 1.5}),
        (
            "Price,Close,Close\nTicker,A,B\n2020-01-02,1,2\n2020-01-03,2,3",
            {"column": "B"},
            {"2020-01-03": 1.5},
        ),
    ],
)
def test_a_doubt_is_refused_and_its_option_settles_it(read, text, options, expected):
    with pytest.raises(ValueError, match=f"{next(iter(options))}="):
        read(text)
    assert_reads(read(text, **options), 100 * np.log(pd.Series(expected).rename(pd.Timestamp)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,close\n" + ISO.replace("1999-12-20", "1999-12-2O"), "line 15 has a value"),
        ("date,close\n" + ISO.replace("1999-12-20", "1999-12-32"), "line 15 has '1999-12-32'"),
        ("date,close\n" + lines("{d:%Y-%m-%d},{p:,.2f}"), "more fields than the header"),
        ("date,close\n" + ISO + "2000-02-01,5", "repeats the date"),
        ("date,close\n" + ISO + "2000-02-02,0", "no logarithm"),
        ("r\n0.1\noops\n-0.2\n0.3", "line 3 has 'oops'"),
        ("x\n" + "\n".join(map(str, 1 + EXPECTED / 100)), "kind="),
        ("date,index\n" + ISO + "2000-02-02,0", "no logarithm"),
        ("date,level,change\n" + lines("{d:%Y-%m-%d},{p},{other}"), "several columns"),
        ("ret\n0.01\n-0.02\n-88\n0.03", "line 4 has -88.*missing="),
        ("date,close\n" + "".join(f"{18263 + i},{p}\n" for i, p in enumerate(PRICES)), "as in R"),
        ("prc\n" + "\n".join(map(str, np.linspace(5, 9, 90) * ([1, 1, -1] * 30))), "kind="),
        ("", "no numbers"),
        ("date\n" + lines("{d:%Y-%m-%d}"), "no column of numbers"),
        ("<html><body>1,2</body></html>", "not a table"),
        (b"PK\3\4 and no more", "damaged workbook"),
        (b"PAR1 and no more", "damaged Parquet"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(ValueError, match=f"file.csv: .*{message}"):
        read(content)


DOWNLOADS = json.loads((Path(__file__).parent / "files.json").read_text())


@pytest.mark.parametrize("case", DOWNLOADS, ids=[case["file"] for case in DOWNLOADS])
def test_real_downloads(case):
    y = bm.read_returns(download(case["file"]), **case.get("options", {}))
    assert (len(y), *y.index[[0, -1]].strftime("%Y-%m-%d")) == (
        case["count"],
        case["first"],
        case["last"],
    )
    assert_allclose([y.sum(), y @ y], [case["sum"], case["sum_of_squares"]], rtol=0, atol=1e-5)


@pytest.mark.parametrize(("name", "column"), [("sp500", "Adj Close"), ("wti", "DCOILWTICO")])
def test_bundled_series_come_from_arch(name, column):
    prices = importlib.import_module(f"arch.data.{name}").load()[column].dropna()
    y = getattr(bm.datasets, name)()
    assert y.index.equals(prices.index[1:])
    assert_allclose(y, 100 * np.diff(np.log(prices)), atol=1e-10)
