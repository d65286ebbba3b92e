"""From a file's table to a series of returns."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.data.reading.fields import numbers, vocabulary
from bayes_msgarch.data.reading.source import ReadOptions, Source
from bayes_msgarch.data.reading.tables import bars, tickers
from bayes_msgarch.data.reading.tables.headers import Column, matching
from bayes_msgarch.data.reading.tables.layout import line_numbers
from bayes_msgarch.data.screening import autocorrelation, gaps, gaps_in_levels, halts
from bayes_msgarch.data.series import as_series
from bayes_msgarch.errors import DataWarning, concerning, naming, warn

type ColumnKind = Literal["prices", "returns", "levels"]

_log = logging.getLogger("bayes_msgarch")
_KINDS = (None, "prices", "returns", "levels")
_LEAST_PERCENT = 0.1  # a median size that no returns in decimals have
_UNUSED = (
    "\nIts high and low are not used. The day's range usually sharpens forecasts: see read_bars, "
    "or --range on the command line."
)
_ENOUGH = 30  # values, to judge by their autocorrelation


class _Reading(NamedTuple):
    """A column under one decimal mark: its returns, notes on the cleaning, and its last value."""

    returns: pd.Series
    notes: list[str]
    last: float


def read_returns(
    path: str | os.PathLike[str],
    *,
    column: Column | None = None,
    kind: ColumnKind | None = None,
    date_column: Column | None = None,
    date_order: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    skip_rows: int = 0,
    missing: str | float | Sequence[str | float] = (),
    quiet: bool = False,
    ticker: tickers.Ticker | None = None,
    table: int | None = None,
    member: str | None = None,
    timezone: str | None = None,
) -> pd.Series:
    """Read one series of returns from text, a workbook, Parquet, Stata, JSON, or an archive of one.

    Prices p become r_t = 100 (log p_t - log p_(t-1)), after rows with no price are dropped. Returns
    pass through, with any percent sign left off. Every option overrides a guess; where the file
    leaves a real doubt, the error names the option that settles it.

    Parameters
    ----------
    path : path-like
    column : str, int or tuple of str, optional
        A header in any case, several of them, or a position from 0. By default an adjusted close,
        a close, a price, a return, or the only column of numbers.
    kind : {"prices", "returns", "levels"}, optional
        "levels" passes any other series through, such as an interest rate, and marks it as that.
    date_column : str or int, optional
        "none" takes the rows in their order, as undated.
    date_order : {"dmy", "mdy", "ymd"}, optional
    date_format : str, optional
        As for `datetime.strptime`.
    decimal : {".", ","}, optional
    separator, encoding, sheet : str, optional
    skip_rows : int
        How many lines to pass over first.
    missing : str, float or a sequence of them
        Further marks of a missing value. A number matches however the file spells it.
    quiet : bool
        Leave out the line that says what was chosen and dropped, which goes to the logger
        "bayes_msgarch".
    ticker : str or sequence of str, optional
        Whose rows to read, where the file has a row for each date and ticker. Several are joined
        into one series, as after a change of name.
    table : int, optional
        Which of several tables in the file, from 0.
    member : str, optional
        Which of several files in a zip archive.
    timezone : str, optional
        The market's, such as "Asia/Tokyo", for Unix times and times in UTC or with an offset.

    Returns
    -------
    pandas.Series
        (time,), oldest first, with dates if the file has them. Its `attrs` note the unit, whether
        the returns are log or simple, and the last price, for `Forecast.prices` and risk in money.

    Warns
    -----
    DataWarning
        If the dates have a gap, or the prices a halt.

    Examples
    --------
    >>> y = bm.read_returns("prices.csv")
    >>> y = bm.read_returns("portfolio.csv", ticker="AAA", column="Close")
    """
    options = ReadOptions(
        date_column=date_column,
        date_order=date_order,
        date_format=date_format,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
        skip_rows=skip_rows,
        missing=missing,
        member=member,
        table=table,
        ticker=ticker,
        timezone=timezone,
    )
    return returns_in(_file(path), options, column, kind, quiet)


def _file(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"path must name a file, not be a {type(path).__name__}. For prices that are already "
            "in pandas, the returns are 100 * np.log(prices).diff().dropna()."
        )
    return Path(path)


def returns_in(
    file: Path,
    options: ReadOptions,
    column: Column | None,
    kind: str | None,
    quiet: bool = False,
    advise: bool = True,
) -> pd.Series:
    """Do the work of `read_returns`. With `advise` it also says if a high and a low go unused."""
    checks.choice("kind", kind, _KINDS)
    with naming(file.name):
        source, chosen = opened(file, options, column)
        y, report = series_in(source, chosen, kind, by_position=chosen == column)
    if not quiet:
        has_range = source.unnamed_bars() or bars.has_extremes(source.table.numeric_names, chosen)
        unused = advise and has_range and Quote.of(y).price is not None
        announce(file, report, source.notes, _UNUSED if unused else "")
    return y


def opened(file: Path, options: ReadOptions, column: Column | None) -> tuple[Source, int]:
    """Return the rows and the column of the series that is wanted."""
    source = Source.of(file, options)
    if _is_ticker(source, column):
        source, column = source.narrowed(str(column)), None
    return source, source.choose(column)


def announce(file: Path, report: str, notes: Sequence[str], advice: str = "") -> None:
    """Say what was read: as a warning, so that it shows where logging is not set up."""
    _log.warning("; ".join([f"{file.name}: {report}", *notes]) + advice)


def read_panel(
    path: str | os.PathLike[str],
    *,
    column: Column | None = None,
    kind: ColumnKind | None = None,
    date_column: Column | None = None,
    date_order: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    skip_rows: int = 0,
    missing: str | float | Sequence[str | float] = (),
    quiet: bool = False,
    table: int | None = None,
    member: str | None = None,
    timezone: str | None = None,
) -> pd.DataFrame:
    """Read all of a file's series, as `read_returns` reads one, for `fit_many` or `MSDCC`.

    The file has a row for each date and ticker, or a column for each series.

    Parameters
    ----------
    path : path-like
    column : str, int or tuple of str, optional
        The header that the series have in common, such as "Open"; by default their closes.
    kind, date_column, date_order, date_format, decimal, separator, encoding, sheet
        As in `read_returns`.
    skip_rows, missing, quiet, table, member, timezone
        Likewise.

    Returns
    -------
    pandas.DataFrame
        (time, series). Each return runs from that series' own last price, and is NaN on a day that
        the series lacks. Its `attrs` note the unit, if the series have the same one.

    Examples
    --------
    >>> frame = bm.read_panel("portfolio.csv")
    >>> bm.fit_many(bm.MSGARCH(), {name: y.dropna() for name, y in frame.items()})
    """
    checks.choice("kind", kind, _KINDS)
    file, found, reports = _file(path), {}, []
    options = ReadOptions(
        date_column=date_column,
        date_order=date_order,
        date_format=date_format,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
        skip_rows=skip_rows,
        missing=missing,
        member=member,
        table=table,
        timezone=timezone,
    )
    with naming(file.name):
        source = Source.of(file, options)
        members = _members(source, column)
        for name, (own, chosen) in members.items():
            with naming(f"in {name!r}"), concerning(name):
                found[name], report = series_in(own, chosen, kind, by_position=chosen == column)
            reports.append(report)
    if not quiet:
        headline = "; ".join([f"{file.name}: {len(found)} series", *source.notes])
        _log.warning("\n  ".join([headline, *reports]))
    frame = pd.concat(found, axis=1, sort=True)
    quote, *others = {replace(Quote.of(y), price=None) for y in found.values()}
    return frame if others or quote.kind is None else quote.noted_on_each(frame)


def _members(source: Source, column: Column | None) -> dict[str | int, tuple[Source, int]]:
    """Return each series' rows and column, by its name."""
    table = source.table
    if (labels := source.tickers()) is not None:
        chosen = table.choose(column)
        return {name: (source.narrowed(name), chosen) for name in table.body[labels].unique()}
    columns = table.likeliest(column)
    names: Sequence[str | int] = table.labels(columns) or columns
    return {name: (source, one) for name, one in zip(names, columns, strict=True)}


def _is_ticker(source: Source, column: Column | None) -> bool:
    """Say whether `column` names no header, but one of several tickers."""
    if not isinstance(column, str) or source.tickers() is None:
        return False
    return not matching(source.table.head, column) and bool(tickers.only(source.table, column))


def series_in(
    source: Source, chosen: int, kind: str | None, by_position: bool
) -> tuple[pd.Series, str]:
    """Return a column's returns, and words for what was done."""
    table, remarks = source.table, source.check(chosen, by_position)
    cells, readings, keys = table.body[chosen], source.readings(chosen), source.keys
    percent = bool(cells.str.contains("%").any())
    kind = kind or _kind(readings[0].dropna(), table.says(chosen), percent)
    (y, notes, last), *rivals = (_returns(values, keys, kind) for values in readings)
    if rivals and not np.allclose(y, rivals[0].returns, rtol=1e-9, atol=1e-9):
        raise source.doubt_of_marks(chosen, *readings)
    if not table.dated:
        y = y.reset_index(drop=True)
    label = table.label(chosen)
    y = as_series(y.rename(source.ticker or label))
    span = f"{y.index[0]:%Y-%m-%d} to {y.index[-1]:%Y-%m-%d}" if table.dated else "undated"
    what = repr(label or chosen)
    if source.ticker:
        what += f" of {source.ticker!r}"
    # A workbook holds 0.005 under "Change %" for a cell that it shows as 0.5%.
    headed = "%" in (label or "") and y.abs().median() > _LEAST_PERCENT
    quote = Quote(
        "percent" if percent or headed else None, simple=_are_simple(source, chosen, percent)
    )
    if kind == "prices":  # a mark still in doubt leaves the returns clear, but not the price
        quote = Quote("percent", None if rivals and rivals[0].last != last else last)
    noun = "simple returns" if quote.simple else "returns"
    if kind == "levels":
        quote, noun = Quote(levels=True), "values"
    report = f"read column {what} as {kind}, giving {len(y):,} {noun}, {span}"
    for doubt in (
        gaps_in_levels(y) if quote.levels else gaps(y, of_prices=kind == "prices") + halts(y)
    ):
        warn(doubt, DataWarning)
    return quote.noted_on(y), "; ".join([report, *notes, *remarks])


def _are_simple(source: Source, chosen: int, percent: bool) -> bool:
    """Vendors' percent changes are simple returns, and so are CRSP's, unless they say "log"."""
    names = source.table.names(chosen)
    if any(map(vocabulary.names_logs, names)):
        return False
    return percent or source.is_crsp_return(chosen) or any(map(vocabulary.names_changes, names))


def _kind(values: pd.Series, header: str | None, percent: bool) -> str:
    """Go by the header and the values; where they disagree, or neither tells, ask."""
    if values.empty:
        raise ValueError("the column has no values.")
    array = values.to_numpy()
    if array.min() == 0 and np.count_nonzero(array) >= _ENOUGH:  # zeros may stand for holidays
        array = array[array > 0]
    positive = array.min() > 0
    sizes, memory = np.abs(array), np.nan  # some vendors negate a price that is only a quote
    if len(array) >= _ENOUGH and np.ptp(sizes):
        memory = max(autocorrelation(array), autocorrelation(sizes))
    if np.mean(array < 0) > 0.2:  # returns often keep the name of the prices they came from
        header = None
    said = header or ("prices" if positive and not percent else "returns")
    # Returns that are all positive may be gross returns or yields.
    if said == "returns":
        doubt = memory > 0.9 or (positive and len(array) >= _ENOUGH)
    else:
        doubt = header is None and memory < 0.5
    if doubt:
        raise ValueError(
            f"the column may hold prices or returns (least value {values.min():g}, autocorrelation "
            f"{memory:.2f}); say which with kind=, or that it is neither with kind='levels'."
        )
    return said


def _returns(values: pd.Series, keys: pd.Series, kind: str) -> _Reading:
    """Clean values that are indexed by line, and turn prices into returns."""
    present = pd.DataFrame({"key": keys, "value": values}).dropna()
    rows = present.drop_duplicates()
    if rows["key"].duplicated().any():
        line, *more = rows.index[rows["key"].duplicated()]
        also = f", and others are repeated on {line_numbers(more)}" if more else ""
        raise ValueError(
            f"line {line} repeats the date {rows['key'][line]} with another value{also}; keep one "
            "row for each date, and one series in a file."
        )
    if kind == "prices" and (rows["value"] <= 0).any():
        line = (rows["value"] <= 0).idxmax()
        raise ValueError(
            f"line {line} has the price {values[line]:g}, which has no logarithm; correct it, name "
            "it with missing=, or pass kind='returns'."
        )
    coded = rows["value"].isin(numbers.CODES)
    if coded.any() and rows["value"][~coded].abs().max() < 25:
        raise ValueError(
            f"line {coded.idxmax()} has {values[coded.idxmax()]:g}, which looks like a code for a "
            "missing return; correct it, or name it with missing=."
        )
    least = 2 if kind == "prices" else 1
    if len(rows) < least:
        raise ValueError("the column has too few values to give a return.")
    dropped = {
        "for having no value": values.index.difference(present.index),
        "as repeated": present.index.difference(rows.index),
    }
    notes = [f"dropped {line_numbers(own)} {why}" for why, own in dropped.items() if len(own)]
    if not rows["key"].is_monotonic_increasing:
        notes.append("put the oldest first")
    y = rows.set_index("key")["value"].rename_axis(keys.name).sort_index()
    returns = 100 * np.log(y).diff().iloc[1:] if kind == "prices" else y
    return _Reading(returns, notes, last=float(y.iloc[-1]))
