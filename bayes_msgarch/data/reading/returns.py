"""From a file's table to a series of returns."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.data.reading import numbers
from bayes_msgarch.data.reading.layout import Column
from bayes_msgarch.data.reading.source import Source
from bayes_msgarch.data.screening import autocorrelation
from bayes_msgarch.data.series import as_series

_log = logging.getLogger("bayes_msgarch")
_ENOUGH = 30  # values, to judge by their autocorrelation


def read_returns(
    path: str | os.PathLike[str],
    *,
    column: Column | None = None,
    kind: str | None = None,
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
) -> pd.Series:
    """Read one series of returns from a CSV, TSV, xlsx or Parquet file.

    Prices p become r_t = 100 (log p_t - log p_(t-1)), after rows with no price are dropped. Returns
    pass through, with any percent sign left off. Every option overrides a guess; where the file
    leaves a real doubt, the error names the option that settles it.

    Parameters
    ----------
    path : path-like
    column : str, int or tuple of str, optional
        A header in any case, several of them, or a position from 0. By default an adjusted close,
        a close, a price, a return, or the only column of numbers.
    kind : {"prices", "returns"}, optional
    date_column : str or int, optional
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

    Returns
    -------
    pandas.Series
        (time,), oldest first, with dates if the file has them. Its `attrs` note the unit and the
        last price, for `Forecast.prices` and for risk in money.
    """
    checks.choice("kind", kind, (None, "prices", "returns"))
    file = Path(path)
    try:
        source = Source.of(
            file, date_column, date_order, date_format, decimal, separator, encoding, sheet,
            skip_rows, missing,
        )  # fmt: skip
        table, chosen = source.table, source.choose(column)
        cells, readings, keys = table.body[chosen], source.readings(chosen), source.keys()
        percent = bool(cells.str.contains("%").any())
        kind = kind or _kind(readings[0].dropna(), table.says(chosen), percent)
        (y, notes, last), *rivals = (_returns(values, keys, kind) for values in readings)
        if rivals and not np.allclose(y, rivals[0][0], rtol=1e-9, atol=1e-9):
            raise source.doubt_of_marks(chosen, *readings)
        y = as_series((y if table.dated else y.reset_index(drop=True)).rename(table.label(chosen)))
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from None
    if not quiet:  # as a warning, so that it shows where logging is not set up
        notes += [f"ignored {table.ignored} lines of other text"] * bool(table.ignored)
        span = f", {y.index[0]:%Y-%m-%d} to {y.index[-1]:%Y-%m-%d}" if table.dated else ", undated"
        name = chosen if y.name is None else y.name
        _log.warning(
            "; ".join(
                [
                    f"{file.name}: read column {name!r} as {kind}, giving {len(y):,} returns{span}",
                    *notes,
                ]
            )
        )
    if (
        kind == "prices"
    ):  # a mark that is still in doubt leaves the returns clear, but not the price
        return Quote("percent", None if rivals and rivals[0][2] != last else last).noted_on(y)
    return Quote("percent" if percent else None).noted_on(y)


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
    said = header or ("returns" if percent else "prices" if positive else "returns")
    # Returns that are all positive may be gross returns or yields.
    if said == "returns":
        doubt = memory > 0.9 or (positive and len(array) >= _ENOUGH)
    else:
        doubt = header is None and memory < 0.5
    if doubt:
        raise ValueError(
            f"the column may hold prices or returns (least value {values.min():g}, autocorrelation "
            f"{memory:.2f}); say which with kind=."
        )
    return said


def _returns(values: pd.Series, keys: pd.Series, kind: str) -> tuple[pd.Series, list[str], float]:
    """Return the returns from values indexed by line, notes on the cleaning, and the last value."""
    present = pd.DataFrame({"key": keys, "value": values}).dropna()
    rows = present.drop_duplicates()
    if rows["key"].duplicated().any():
        line = rows["key"].duplicated().idxmax()
        raise ValueError(
            f"line {line} repeats the date {rows['key'][line]} with another value; keep one row "
            "for each date, and one series in a file."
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
    if len(rows) < 1 + (kind == "prices"):
        raise ValueError("the column has too few values to give a return.")
    counts = {
        "rows with no value": len(values) - len(present),
        "repeated rows": len(present) - len(rows),
    }
    notes = [f"dropped {count:,} {what}" for what, count in counts.items() if count]
    notes += ["put the oldest first"] * (not rows["key"].is_monotonic_increasing)
    y = rows.set_index("key")["value"].rename_axis(keys.name).sort_index()
    return (100 * np.log(y).diff().iloc[1:] if kind == "prices" else y), notes, float(y.iloc[-1])
