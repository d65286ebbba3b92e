"""What a header says of its column, in English and in the languages of other large markets."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

# Each is a list of words, with their accents, which also tell a legacy code page.
_DATES = """
    date datum fecha data tarih дата jour séance mois année tag handelstag monat jahr zeit día mes
    año dia mês ano giorno mese anno dzień miesiąc rok gün yıl день месяц год время 日期 时间 時間
    交易日 交易日期 交易时间 净值日期 日付 日付け 日時 年月日 年月 基準日 データ日付 取引日
    날짜 일자 ngày tanggal
"""
_ADJUSTED = """
    adj adjusted ajusté ajustée bereinigt bereinigter angepasst ajustado ajustada aggiustata
    rettificata rettificato skorygowane skorygowany düzeltilmiş скорр скорректированная 复权 還原
    調整 수정종가
"""
_CLOSE = """
    close closing clôture fermeture schluss schlusskurs schlußkurs schlusspreis schlussstand cierre
    fechamento fecho chiusura zamknięcie zamknięcia kapanış закрытие закрытия закр 收盘 收盤 終値
    종가 수정종가 đóng penutupan
"""
_LAST = """
    last ltp dernier zuletzt letzter último última ultimo ostatnio ostatni şimdi son посл последняя
    最新 현재가 cuối terakhir
"""
_PRICE = """
    price prices nav settle settlement prix cours liquidative kurs preis precio preço cotação
    prezzo cena fiyat цена курс 价格 價格 单位净值 価格 基準価額 harga
"""
_RETURN = """
    rendement rendite rentabilidad retorno rentabilidade rendimento zwrot zwrotu getiri доходность
    收益率 涨跌幅 漲跌幅 騰落率 変化率 リターン
"""
_CHANGE = """
    change chg diff net variation var veränderung änderung variación variação variazione zmiana
    fark değişim изм изменение 涨跌 漲跌 前日比
"""
_HIGH = """
    high haut hoch tageshoch máximo máxima massimo najwyższy max maksymalny yüksek макс максимум
    最高 高値 고가 cao tertinggi
"""
_LOW = """
    low bas tief tagestief mínimo mínima minimo najniższy min minimalny düşük мин минимум 最低 安値
    저가 thấp terendah
"""
_NOT_OF_THE_DAY = """
    bid ask avg average mean vwap prev previous prior lag week year veille précédent précédente
    vortag anterior médio medio precedente önceki ortalama 前收 昨收 前日
"""
_OPEN = """
    open opening ouv ouverture eröffnung eröffn erster apertura abertura otwarcie otwarcia açılış
    откр открытие открытия 开盘 開盤 始値 시가 pembukaan
"""
_OTHER_PRICES = " ".join([_OPEN, _HIGH, _LOW, _NOT_OF_THE_DAY])
_VOLUME = """
    vol volume openint turnover volumen umsatz stück stücke volumi wolumen obrót hacim hac объём
    объем 成交 交易量 出来高 売買高 거래량
"""
_NOT_PRICES = "pct percent ret return returns yield ratio factor time size qty quantity split"
_TICKERS = """
    ticker tickers symbol symbole símbolo simbolo sembol tic permno isin cusip ric secid
    code tscode name stock asset instrument security series seriesid código codice kod nazwa hisse
    тикер код 代码 股票代码 证券代码 名称 證券代號 コード 銘柄 銘柄コード 銘柄名
"""
_REMARKS = "note notes comment comments flag flags remark remarks"

_ENGLISH_DATES = (
    r"(trade|trading|observation|effective|open|asof)?(dat[aeu]m?|time|day|fecha|month|period|year)"
    r"(time|stamp)?s?|asof|(dt)?(yy)?yymmdd"
)
# Whole headers, best first. A change that is not said to be in percent may be in points.
_ENGLISH = (
    r"adj(usted)?(clos(e|ing)(price)?|price)|(close|price)adj(usted)?|adjusted",
    r"(px)?(clos(e|ing)|closelast)(price)?",
    r"(px)?last(price)?",
    r"price|nav|settle(ment)?(price)?",
    r"(daily|log|simple|pct|percent)*(ret|returns?)(pct|percent)?"
    r"|(daily)?((log|pct|percent)(change|chg)|(change|chg)(pct|percent))",
)
UNRANKED = 2 * len(_ENGLISH)
DATE_PARTS = (
    "year|yr|yyyy|annee|jahr|ano|anno|rok|yil|год|年",
    "month|mon|mo|mm|mois|monat|mes|mese|miesiac|ay|месяц|月",
    "day|dy|dd|jour|tag|dia|giorno|dzien|gun|день|日",
)
_LISTS = _DATES, _ADJUSTED, _CLOSE, _LAST, _PRICE, _RETURN, _CHANGE, _OTHER_PRICES, _VOLUME
KNOWN_WORDS = frozenset(" ".join([*_LISTS, _TICKERS]).split())

_UNDOTTED = str.maketrans("ıł", "il")
_UNSPACED = re.compile("[\u3040-\u30ff\u4e00-\u9fff]")  # Chinese and Japanese


@lru_cache(4096)
def plain(text: str) -> str:
    """Fold case and accents, and keep letters and digits."""
    folded = unicodedata.normalize("NFKD", text.casefold()).translate(_UNDOTTED)
    return "".join(filter(str.isalnum, folded))


def word(text: str) -> str:
    """Return a header's letters, less any unit in brackets."""
    text = re.sub(r"[(\[]?%[)\]]?", "pct", text) if re.search("(?i)change|chg", text) else text
    return plain(re.sub(r"\(.*\)|\[.*\]", "", text))


def words(text: str) -> list[str]:
    """Split a header such as "XYZ.Close", "adjClose" or "Cours de clôture" into folded words."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return [plain(one) for one in re.findall(r"[^\W_]+", spaced.replace("%", " pct "))]


@lru_cache(64)
def _folded(listing: str) -> frozenset[str]:
    return frozenset(map(plain, listing.split()))


def _has(found: list[str], *listings: str) -> bool:
    known = (one for listing in listings for one in _folded(listing))
    return any(k == w or (k in w and _UNSPACED.match(k)) for k in known for w in found)


def names_dates(text: str) -> bool:
    """Say whether a header is that of dates."""
    return bool(re.fullmatch(_ENGLISH_DATES, word(text))) or word(text) in _folded(_DATES)


def names_tickers(text: str) -> bool:
    """Say whether a header is that of a column which tells several series apart."""
    return word(text) in _folded(_TICKERS) or names_firms(text)


def names_firms(text: str) -> bool:
    """Say whether a header is that of an identifier which a firm keeps, and no other is given."""
    return word(text) in ("permno", "lpermno", "permco", "lpermco", "gvkey", "secid")


def names_logs(text: str) -> bool:
    """Say whether a header is that of log returns."""
    within = re.search(
        r"^d?l(og|n|ret)|logret|logarit|continuous|stetig|лог|对数|対数", plain(text)
    )
    return bool(within) or _has(words(text), "log ln")


def names_changes(text: str) -> bool:
    """Say whether a header is that of relative changes in a price, which are simple returns."""
    found = words(text)
    return _has(found, "simple 涨跌幅 漲跌幅 騰落率 変化率") or _has(found, _CHANGE, "pctchange")


def names_volume(text: str) -> bool:
    """Say whether a header is that of an amount traded."""
    return word(text) in ("openinterest", *_folded(_VOLUME)) or _has(words(text)[-1:], _VOLUME)


def names_remarks(text: str) -> bool:
    """Say whether a header is that of remarks."""
    return word(text) in _folded(_REMARKS)


def names_values(text: str) -> bool:
    """Say whether a header is that of prices, returns or volumes of any kind."""
    return rank(text) < UNRANKED or _has(words(text), _OTHER_PRICES, _VOLUME)


def _less_ticker(text: str) -> list[str]:
    """A header's words. In "LOW.Close" and "NET.Close" the first is a ticker."""
    found = words(text)
    has_ticker = re.match(r"[A-Z]+[._ ]\(?[A-Z]?[a-z]", text) and found[0] != "adj"
    return found[1:] if has_ticker else found


def extreme(names: Sequence[str]) -> str | None:
    """Return "high" or "low", if a column's headers say that it is the day's."""
    for found in map(_less_ticker, filter(names_values, names)):
        if _has(found, _NOT_OF_THE_DAY, _NOT_PRICES, _VOLUME, "52 52w 52wk"):
            return None
        return "high" if _has(found, _HIGH) else "low" if _has(found, _LOW) else None
    return None


def is_adjusted(names: Sequence[str]) -> bool:
    """Say whether a column's headers call it adjusted."""
    return any(_has(words(text), _ADJUSTED) or plain(text).startswith("adj") for text in names)


def owner(names: Sequence[str]) -> frozenset[str]:
    """Return the words of a column's headers that say whose price it is, and not which."""
    listings = _ADJUSTED, _CLOSE, _LAST, _PRICE, _HIGH, _LOW
    return frozenset(w for text in names for w in words(text) if not _has([w], *listings))


def rank(text: str) -> int:
    """Return a header's place in the order of preference.

    It runs adjusted close, close, last, price and return: first for whole English headers, and then
    for headers that hold such a word in any language, with none that makes it something else.
    """
    for place, pattern in enumerate(_ENGLISH):
        if re.fullmatch(pattern, word(text)):
            return place
    found = _less_ticker(text)
    in_percent = _has(found, _CHANGE) and "pct" in found
    if _has(found, _RETURN, "ret retx return returns") or in_percent:
        return UNRANKED - 1
    if _has(found, _OTHER_PRICES, _VOLUME, _CHANGE, _NOT_PRICES) or _has(found[-1:], _DATES):
        return UNRANKED
    kinds = [_has(found, listing) for listing in (_CLOSE, _LAST, _PRICE)]
    kinds.insert(0, _has(found, _ADJUSTED) and (any(kinds) or found[-1] == "adjusted"))
    return len(_ENGLISH) + kinds.index(True) if any(kinds) else UNRANKED


def kind(text: str) -> str | None:
    """Return "prices" or "returns", if a header says just that; "Total Return" may be an index."""
    place = rank(text)
    if place >= len(_ENGLISH):
        return None
    return "returns" if place == len(_ENGLISH) - 1 else "prices"
