"""Reads returns from a CSV file of prices or returns."""

import logging
import os
import re

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data import as_series, autocorrelation

_log = logging.getLogger("bayes_msgarch")
_PREFERRED = ("adjclose", "adjustedclose", "close", "price", "return", "returns")
_DATE_HEADERS = ("date", "time", "datetime", "timestamp", "day")


def read_returns(
    path: str | os.PathLike[str], *, column: str | None = None, kind: str | None = None
) -> pd.Series:
    """Read one series of returns from a comma-separated file with one header row.

    Prices p become r_t = 100 (log p_t - log p_(t-1)); returns pass through. Rows with no value are
    dropped first. The choices made are logged in one line, at level INFO.

    Parameters
    ----------
    path : path-like
        Dates, if there are any, are in the first column, year first (2020-03-12), in either order.
    column : str, optional
        By default the only column of numbers, or else an adjusted close, close, price or return.
    kind : {"prices", "returns"}, optional
        By default, a column that is all positive holds prices.

    Returns
    -------
    pandas.Series
        Oldest first.
    """
    checks.choice("kind", kind, (None, "prices", "returns"))
    try:
        table = pd.read_csv(path, skipinitialspace=True)
    except (pd.errors.ParserError, pd.errors.EmptyDataError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is not a plain CSV file in UTF-8: {str(error).strip()}") from None
    if not isinstance(table.index, pd.RangeIndex):
        raise ValueError(
            f"{path} has rows with more fields than its header; is it comma-separated?"
        )
    if any(re.fullmatch(r"[-+.\deE]+", name) and re.search(r"[.-]\d", name) for name in table):
        raise ValueError(f"{path} starts with values; add a header row that names the columns.")
    table = _with_dates(table.dropna(how="all"))
    name = _choose(table, column)
    values = pd.to_numeric(table[name], errors="coerce")
    text = table[name][values.isna() & table[name].notna()]
    if len(text):
        raise ValueError(f"Column {name!r} holds {text.iloc[0]!r}, which is not a number.")
    series = as_series(values.dropna())
    kind = kind or _guess_kind(series)
    _log.info("Read %r as %s; dropped %d rows with no value.", name, kind, len(table) - len(series))
    if kind == "returns":
        return series
    if len(series) < 2 or series.min() <= 0:
        raise ValueError(f"Column {name!r} needs two or more prices, all of them positive.")
    return 100 * np.log(series).diff().iloc[1:]


def _plain(name: str) -> str:
    return re.sub("[^a-z]", "", name.lower())


def _with_dates(table: pd.DataFrame) -> pd.DataFrame:
    """Move a first column of dates, or drop one of row numbers, and put the oldest row first."""
    name = table.columns[0]
    first = table[name]
    if table.shape[1] == 1:
        return table
    if pd.api.types.is_numeric_dtype(first) and not (
        _plain(name) in _DATE_HEADERS and first.min() > 1e7
    ):
        counts_rows = len(first) > 1 and (first.diff().iloc[1:] == 1).all()
        return table.drop(columns=name) if counts_rows else table
    try:
        dates = pd.to_datetime(first.astype(str), format="ISO8601")
    except ValueError:
        raise ValueError(
            f"The first column, {name!r}, must hold dates written year first, as in 2020-03-12, "
            "all with the same UTC offset if any."
        ) from None
    return table.drop(columns=name).set_index(pd.DatetimeIndex(dates, name="date")).sort_index()


def _choose(table: pd.DataFrame, column: str | None) -> str:
    names = list(table.columns)
    if column is not None:
        checks.choice("column", column, names)
        return column
    by_plain = {_plain(name): name for name in names}
    candidates = [by_plain[plain] for plain in _PREFERRED if plain in by_plain][:1] or names
    if len(candidates) != 1:
        raise ValueError(f"Choose one of the columns {checks.listing(names)} with column=.")
    return candidates[0]


def _guess_kind(series: pd.Series) -> str:
    values = series.to_numpy()
    positive = values.min() > 0
    if len(values) >= 30 and np.ptp(values) > 0:
        memory = autocorrelation(values)
        if (positive and memory < 0.5) or (not positive and memory > 0.9):
            raise ValueError(
                f"Cannot tell whether {series.name!r} holds prices or returns (least value "
                f"{values.min():g}, autocorrelation {memory:.2f}); say which with kind=."
            )
    return "prices" if positive else "returns"
