"""Files from many markets and programs: each is read right or refused, and never misread."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlwt
from babel.dates import format_date
from numpy.testing import assert_allclose

import bayes_msgarch as bm
from bayes_msgarch import limits

INPUTS = Path(__file__).parent / "inputs"
FIRST = [0.449, -0.409, -1.338]
DAYS = pd.bdate_range("2024-03-11", periods=14)
CLOSE = np.round(100 * np.exp(np.random.default_rng(0).normal(0, 0.01, len(DAYS)).cumsum()), 2)
ROWS = [f"{day:%Y-%m-%d},{price}" for day, price in zip(DAYS, CLOSE, strict=True)]
CSV = "\n".join(["Date,Close", *ROWS, ""])


@pytest.fixture
def path(tmp_path):
    def write(content):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "file"

    return write


def assert_returns(found, prices=CLOSE, days=DAYS):
    assert_allclose(found, 100 * np.diff(np.log(prices)), atol=1e-9)
    assert list(found.index) == list(days[1:])


def table(header, template, newest_first=False):
    rows = [
        template.format(d=d, p=p, o=round(p + 0.37 * (i % 3), 2), i=i + 1)
        for i, (d, p) in enumerate(zip(DAYS, CLOSE, strict=True))
    ]
    return "\n".join([header, *rows[:: -1 if newest_first else 1]])


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


def as_xls(rows):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet, dated = book.add_sheet("Data"), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell, *[dated] * isinstance(cell, pd.Timestamp))
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "options", "last"),
    [
        ("printed-frame.txt", {}, "2024-03-26"),
        ("dates-as-numbers.csv", {"column": "Fiyat"}, "2024-03-26"),
        ("french-months.csv", {}, "2023-12-01"),
        ("prefixed-close.csv", {}, "2024-03-26"),
        ("one-csv.zip", {}, "2024-03-26"),
        ("unnamed-index.csv", {"column": "Level"}, "2024-03-26"),
        ("several-tickers.csv", {"ticker": "AAA"}, "2024-03-26"),
        ("several-tickers.csv", {"column": "AAA"}, "2024-03-26"),
    ],
)
def test_reported_files(name, options, last):
    y = bm.read_returns(INPUTS / name, **options)
    assert (len(y), y.iloc[:3].round(3).tolist(), y.index[-1]) == (11, FIRST, pd.Timestamp(last))


def test_a_row_typed_with_spaces_among_tabs_is_read():
    y = bm.read_returns(INPUTS / "tabs-and-spaces.txt")
    assert len(y) == 12 and y["2024-03-18"] == -0.0081


def test_named_columns_are_offered_by_name():
    with pytest.raises(ValueError, match="several columns, 'Level', 'Rate';"):
        bm.read_returns(INPUTS / "unnamed-index.csv")


def test_several_tickers_are_named_or_all_read(path):
    with pytest.raises(ValueError, match=r"'AAA', 'BBB'; choose one with ticker=.*read_panel"):
        bm.read_returns(INPUTS / "several-tickers.csv")
    frame = bm.read_panel(INPUTS / "several-tickers.csv")
    assert list(frame) == ["AAA", "BBB"] and frame["AAA"].iloc[:3].round(3).tolist() == FIRST
    wide = path(table("Price,Close,Close,Volume\nTicker,A,B,A", "{d:%Y-%m-%d},{o},{p},{i}"))
    assert list(bm.read_panel(wide)) == ["A", "B"]
    assert_returns(bm.read_panel(wide)["B"])


def test_stacked_tickers_with_other_dates_are_noticed_but_a_new_name_is_not(path):
    rows = [f"{row},{'AB'[i % 2]}" for i, row in enumerate(ROWS)]
    with pytest.raises(ValueError, match="the series 'A', 'B'"):
        bm.read_returns(path("\n".join(["Date,Close,Which", *rows[::2], *rows[1::2]])))
    rows = [f"{'FB' if i < 8 else 'META'},{row}" for i, row in enumerate(ROWS)]
    assert_returns(bm.read_returns(path("\n".join(["Symbol,Date,Close", *rows]))))
    rows = [row + "e1" * (i >= 8) for i, row in enumerate(rows)]
    with pytest.raises(ValueError, match="the series 'FB', 'META'"):
        bm.read_returns(path("\n".join(["Symbol,Date,Close", *rows])))


def test_the_first_of_several_tables_is_read_and_the_others_are_named(caplog):
    first = bm.read_returns(INPUTS / "stacked-tables.csv", column="Food")
    assert (len(first), first.iloc[0]) == (24, -4.9) and "table 0 of the 4" in caplog.text
    assert bm.read_returns(INPUTS / "stacked-tables.csv", column="Oil", table=1).iloc[-1] == -1.1


def test_what_is_dropped_within_the_data_is_named(path, caplog):
    rows = ["Date,Close", *ROWS[:3], "Exchange closed", *ROWS[3:9], "Date,Close", *ROWS[8:]]
    assert_returns(bm.read_returns(path("\n".join(rows))))
    assert "dropped line 13 as repeated; ignored the text on lines 5, 12" in caplog.text


def test_unix_times_take_a_time_zone(path):
    seconds = DAYS.tz_localize("Asia/Tokyo").as_unit("s").asi8
    file = path(
        "\n".join(["time,close", *(f"{s},{p}" for s, p in zip(seconds, CLOSE, strict=True))])
    )
    assert_returns(bm.read_returns(file, timezone="Asia/Tokyo"))
    with pytest.raises(ValueError, match="timezone='Asia/Tokyo'"):
        bm.read_returns(file)
    with pytest.raises(ValueError, match="timezone must be"):
        bm.read_returns(file, timezone="Tokyo")
    with pytest.raises(ValueError, match="already on a local clock"):
        bm.read_returns(path(CSV), timezone="Asia/Tokyo")


@pytest.mark.parametrize("start", ["%Y.%m.%d,00:00,", "%Y-%m-%d 00:00\t"])
def test_bars_with_no_header_give_their_close(path, start):
    opening = np.r_[100, CLOSE[:-1]] + 0.02
    bars = [opening, np.maximum(opening, CLOSE) + 0.1, np.minimum(opening, CLOSE) - 0.1, CLOSE]

    def file(columns):
        rows = zip(DAYS, np.round(columns, 2).T.astype(str), strict=True)
        return path("\n".join([f"{day:{start}}{start[-1].join(row)}" for day, row in rows][::-1]))

    assert_returns(bm.read_returns(file(bars)))
    assert_returns(bm.read_returns(file(bars), column=3 + len(start.split(start[-1])) - 1))
    for order in ([3, 1, 2, 0], [0, 3, 1, 2]):
        with pytest.raises(ValueError, match=r"\(which begins '.*no header lines up"):
            bm.read_returns(file([bars[i] for i in order]))


def test_taiwans_years_run_on_from_two_digits_to_three(path):
    y = bm.read_returns(path("Date,Close\n99/12/30,10\n99/12/31,11\n100/01/03,12"))
    assert list(y.index.strftime("%F")) == ["2010-12-31", "2011-01-03"]


def test_a_preamble_does_not_name_the_series(path):
    file = path(CSV.replace("Date,Close", 'As of:,"Aug 02, 2023"\nEffective date,ESG Index'))
    assert bm.read_returns(file).name == "ESG Index"


def test_a_workbook_that_calamine_refuses_is_still_read(path, monkeypatch):
    monkeypatch.setattr("python_calamine.CalamineWorkbook", None)
    assert_returns(bm.read_returns(path(READABLE["xls"])))


XML = "<Row><Cell><Data>{d:%Y-%m-%d}</Data></Cell><Cell ss:Index='3'><Data>{p}</Data></Cell></Row>"
READABLE = {
    "gz": gzip.compress(CSV.encode()),
    "bz2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip with a note": zipped(readme_txt="Prices of 2024", prices_csv=CSV),
    "xls": as_xls([["Prices"], ["Date", "Close"], *zip(DAYS, CLOSE, strict=True)]),
    "zipped xls": zipped(a_xls=as_xls([["Date", "Close"], *zip(DAYS, CLOSE, strict=True)])),
    "html": table("<table><tr><th>Date<th>Open<th>Close", "<tr><td>{d:%Y-%m-%d}<td>{o}<td>{p}"),
    "xml": table("<?xml version='1.0'?><Workbook><Worksheet ss:Name='A'><Table>", XML),
    "full width": CSV.translate({code: code + 0xFEE0 for code in map(ord, "0123456789.-")}),
    "row names": table('"Open" "Close"', '"{d:%Y-%m-%d}" {o} {p}'),
    "row numbers": table("Date Open Close", "{i} {d:%Y-%m-%d} {o} {p}", True),
    "two words": table("Date Adj Close Volume", "{d:%Y-%m-%d} {p} {i}000"),
    "times": table("Datetime Open Close", "{d:%Y-%m-%d} 16:00:00 {o} {p}"),
    "longer name": table(
        "Date,Prev Close,Close Price (INR),Last Price", "{d:%d-%b-%Y},{o},{p},{o}"
    ),
    "a ticker that is a word": table("Index,LOW.Low,LOW.Close", "{d:%Y-%m-%d},{o},{p}"),
    "no marks": table("When,Level", "{d:%d%m%Y},{p}", True),
    "era": table("基準日,価格", "R6.{d.month}.{d.day},{p}").encode("cp932"),
    "Taiwan's years": table("日期,收盤價", "113/{d:%m/%d},{p}").encode("big5"),
    "a constant": table("nominal,data,curs", "1,{d:%Y-%m-%d},{p}"),
    "later volume": table("Date,Open,Close,Volume", "{d:%Y-%m-%d},{o},{p},{i}000").replace(
        ",3000", ""
    ),
}


@pytest.mark.parametrize("name", READABLE)
def test_ordinary_files_read_with_defaults(path, name):
    assert_returns(bm.read_returns(path(READABLE[name])))


OHLC = table("Date,Open,Close,High", "{d:%Y-%m-%d},{o},{p},{o}")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped(a_csv=CSV, b_csv=CSV), "'a.csv', 'b.csv'; choose with member="),
        (zipped(a_zip=zipped(a_zip=zipped(a_csv=CSV))), "archive within archives"),
        (gzip.compress(CSV.encode())[:-20], "damaged"),
        (READABLE["xls"][:700], "damaged workbook"),
        (OHLC.replace("Open", "Open,USD"), "5 names, but its rows have 4 fields"),
        (OHLC.replace(f",{CLOSE[3]},", ",", 1), "line 5 has 3 fields where line 4 has 4"),
        (table("When,Open,Close", "{d:%Y-%m-%d},{o},{p},{i}"), "more fields than the header"),
        (table("Day Opening Price Close", "{d:%Y-%m-%d} {o} {p}"), "no header lines up"),
        (table("Week,Close", "{d:%Y}w{d:%j},{p}", True), "no known spelling"),
        (table("Close,Stamp", "{p},{d:%Y}.{d:%j}", True), "no known spelling"),
        (table("Close,Stamp", "{p},{d:%d%m%y}", True), "no known spelling"),
        (CSV.replace(ROWS[5], "2024-03-18 99.5 100.2"), "line 7 looks like data"),
        (pd.DataFrame({"Close": CLOSE}, DAYS).to_string(max_rows=8), "a printout left out"),
        ("Dia;Jan;Fev;Mar\n1;10,1;11,2;12,3\n2;10,4;11,5;12,6\n3;9,1;9,2;9,3", "are the months"),
        (CSV + "\n".join(ROWS[:4]).replace(".", "1."), "others are repeated on lines 17-19"),
        (CSV + CSV.replace(".", "1."), "2 tables.*table="),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_what_could_be_misread_is_refused(path, content, message):
    with pytest.raises(ValueError, match=message):
        bm.read_returns(path(content))


def test_each_remedy_works(path):
    assert_returns(bm.read_returns(path(zipped(a_csv="", b_csv=CSV)), member="b.csv"))
    assert_returns(bm.read_returns(path(OHLC.replace("Open", "Open,USD")), column=2))
    odd = path(table("Close,Stamp", "{p},{d:%Y}.{d:%j}", True))
    assert_returns(bm.read_returns(odd, date_format="%Y.%j"))
    assert_returns(bm.read_returns(odd, date_column="none"), CLOSE[::-1], range(-1, 13))
    months = path("Date;Dernier\njanv-23;100\nfévr-23;110\nmars-23;99")
    days = pd.date_range("2023-01", periods=3, freq="MS")
    assert_returns(bm.read_returns(months, date_format="%b-%y"), [100, 110, 99], days)


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped(a_csv=content)])
def test_an_archive_obeys_the_limit_once_unpacked(path, monkeypatch, pack):
    monkeypatch.setattr(limits, "FILE_BYTES", 2000)
    with pytest.raises(ValueError, match="unpacked, it is over the limit of 2,000"):
        bm.read_returns(path(pack(CSV.encode() * 20)))


MARKETS = {  # the headers of the date, open, close and volume; the legacy code page
    "en": ("Date|Open|Adj Close|Volume", "cp1252"),
    "fr": ("Date|Ouverture|Cours de clôture|Volume", "cp1252"),
    "de": ("Datum|Eröffnung|Schlusskurs|Umsatz", "cp1252"),
    "es": ("Fecha|Apertura|Último|Vol.", "cp1252"),
    "pt": ("Data|Preço de abertura|Preço de fechamento|Volume", "cp1252"),
    "it": ("Data|Apertura|Chiusura|Volumi", "cp1252"),
    "pl": ("Data|Otwarcie|Zamknięcie|Wolumen", "cp1250"),
    "tr": ("Tarih|Açılış|Kapanış|Hacim", "cp1254"),
    "ru": ("Дата|Цена открытия|Цена закрытия|Объем", "cp1251"),
    "zh": ("日期|开盘价|收盘价|成交量", "gbk"),
    "zh_Hant": ("日期|開盤價|收盤價|成交股數", "big5"),
    "ja": ("日付|始値|終値|出来高", "cp932"),
}


@pytest.mark.parametrize("language", MARKETS)
@pytest.mark.parametrize("style", ["medium", "long", "full"])
def test_each_markets_headers_months_and_code_page(path, language, style):
    (header, page), days = MARKETS[language], pd.date_range("2023-01-13", periods=14, freq="29D")
    rows = [
        f"{format_date(day, style, language)}|{price + 1}|{price}|500".replace("\u202f", " ")
        for day, price in zip(days, CLOSE, strict=True)
    ]
    y = bm.read_returns(path("\r\n".join([header, *rows]).encode(page)))
    assert_returns(y, days=days)
    assert y.name == header.split("|")[2]


class RandomFile:
    """A table of prices, written in a random layout and perhaps damaged."""

    def __init__(self, seed):
        self.rng, self.options = np.random.default_rng(seed), {}
        count, language = self.pick(14, 25), self.pick("en", "en", "en", *MARKETS)
        names, self.page = MARKETS[language]
        date, self.open, self.close, volume = names.split("|")
        self.close = self.pick(self.close, "XYZ.Close", "close") if language == "en" else self.close
        days = pd.bdate_range("2020-01-01", "2024-12-31")[self.rng.integers(1000) :][:count]
        steps = self.rng.normal(0, 0.02, (2, count)).cumsum(axis=1)
        close, opening = np.round(self.pick(9.9, 99.0, 990.0) * np.exp(steps), 2)
        self.prices, self.days = close, days
        columns = {self.open: opening, self.close: close, volume: self.rng.integers(1, 1e6, count)}
        kept = [
            n for n in self.rng.permutation(list(columns)) if n == self.close or self.pick(0, 1, 1)
        ]
        self.frame = pd.DataFrame(columns, days.rename(date))[kept].iloc[:: self.pick(1, -1)]
        style = self.pick("yyyy-MM-dd", "yyyy-MM-dd", "dd.MM.yyyy", "yyyyMMdd", "long", "dd.MMyyyy")
        self.text = self.frame.rename(index=lambda day: format_date(day, style, language))

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def delimited(self):
        separator = self.pick(",", ";", "\t", "|")
        decimal = "." if separator == "," else self.pick(".", ",")
        frame, numbered = self.pick((self.text, False), (self.text.reset_index(), True))
        return frame.to_csv(sep=separator, decimal=decimal, index=not numbered or self.pick(0, 1))

    def printed(self):
        frame = self.frame.copy()
        if self.open in frame and self.pick(0, 1):
            frame.loc[frame.index[5], self.open] = np.nan
        frame = self.pick(frame, frame.reset_index(), frame.rename_axis(None))
        return frame.to_string(na_rep=self.pick("NaN", ""), justify=self.pick("right", "left"))

    def from_r(self):
        frame = self.pick(self.frame, self.frame.reset_index().rename(index=lambda i: i + 1))
        frame = frame.map(lambda v: f"{v:%Y-%m-%d}" if isinstance(v, pd.Timestamp) else v)
        frame = frame.set_axis(frame.index.astype(str))
        return frame.to_csv(sep=self.pick(" ", "\t", ","), index_label=False, quoting=2)

    def long(self):
        parts = [self.text.assign(Symbol="AAA"), (2 * self.text + 1).assign(Symbol="BBB")]
        self.options = {"ticker": "AAA"}
        both = pd.concat(parts[:: self.pick(1, -1)])
        return self.pick(both, both.loc[self.text.index]).to_csv()

    def stacked(self):
        return f"Prices\n{self.text.to_csv()}\nDoubled\n{(2 * self.text + 1).to_csv()}"

    def damaged(self, text):
        """Harm one line in a way that leaves what the right answer would be."""
        lines = text.split("\n")
        header, row = 0, self.rng.integers(4, 12)
        separator = max(
            ",;\t| ", key=lambda one: lines[row].count(one) * (one != " ") + (one == " ") / 2
        )
        fields = lines[row].split(separator)
        harm = self.pick("spare name", "lost name", "other separator", "remark", "lost field")
        if harm == "spare name":
            lines[header] = lines[header].replace(separator, f"{separator}USD{separator}", 1)
        elif harm == "lost name" and self.open in self.frame:
            lines[header] = lines[header].replace(self.open + separator, "", 1)
        elif harm == "other separator":
            lines[row] = self.pick("   ", "\t", ";").join(fields)
        elif harm == "remark":
            lines.insert(row, self.pick("Market closed", "# checked in 2024", "Page 2"))
        elif self.open in self.frame:
            value = str(self.frame[self.open].iloc[row - 1])
            lines[row] = separator.join(
                field for field in fields if field.replace(",", ".") != value
            )
        return "\n".join(lines)

    def content(self, damage):
        layout = self.pick(
            self.delimited, self.delimited, self.printed, self.from_r, self.long, self.stacked, None
        )
        if layout is None:
            frame = self.frame.reset_index().astype(object)
            return as_xls([list(frame), *frame.itertuples(index=False)])
        text = self.damaged(layout()) if damage else layout()
        encoded = text.replace("\u202f", " ").encode(self.pick("utf-8", "utf-16", self.page))
        return self.pick(bytes, bytes, gzip.compress, lambda c: zipped(a_csv=c))(encoded)


@pytest.mark.parametrize("batch", range(4))
@pytest.mark.parametrize("damage", [False, True], ids=["whole", "damaged"])
def test_a_random_file_is_read_right_or_refused(path, batch, damage):
    refused = []
    for seed in range(30 * batch, 30 * batch + 30):
        file = RandomFile(seed)
        try:
            y = bm.read_returns(path(file.content(damage)), quiet=True, **file.options)
        except ValueError as error:
            refused.append((seed, error))
        else:
            assert_returns(y, file.prices, file.days)
    assert len(refused) < 20 if damage else not refused
