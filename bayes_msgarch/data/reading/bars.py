"""From a table of highs, lows and closes to returns and the day's range."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data import alignment
from bayes_msgarch.data.dates import is_dated
from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.data.ranges import excess_range
from bayes_msgarch.data.reading.fields import stamps, vocabulary
from bayes_msgarch.data.reading.returns import announce, opened, series_in
from bayes_msgarch.data.reading.source import ReadOptions, Source
from bayes_msgarch.data.reading.tables import bars, tickers
from bayes_msgarch.data.reading.tables.headers import Column
from bayes_msgarch.data.series import as_series
from bayes_msgarch.errors import DataWarning, naming, warn


def read_bars(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    column: Column | None = None,
    high: Column | None = None,
    low: Column | None = None,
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
) -> pd.DataFrame:
    r"""Read returns and the day's range, from a file or a table of highs, lows and closes.

    With H the high, L the low and C the close, all adjusted as the close was,

    .. math::

        r_t = 100 \log \frac{C_t}{C_{t-1}}, \quad
        m_t = 100 \log \frac{\max(H_t, C_{t-1})}{\min(L_t, C_{t-1})} - |r_t|

    The excess range m is what the day's path says of its volatility, beyond the return.

    Parameters
    ----------
    source : path-like or pandas.DataFrame
        A file as for `read_returns`, or a table of prices.
    column, high, low : str, int or tuple of str, optional
        The headers of the close, the high and the low, where they cannot be guessed. An adjusted
        close is preferred, and the high and low are scaled by its ratio to the unadjusted one.
    date_column, date_order, date_format, decimal, separator, encoding, sheet, skip_rows
        For a file, as in `read_returns`.
    missing, quiet, ticker, table, member, timezone
        Likewise.

    Returns
    -------
    pandas.DataFrame
        `return`, as `read_returns` gives it, and `excess_range`, over time. Pass it as `x` to a
        model that has ``measure="excess_range"``.

    Warns
    -----
    DataWarning
        If a high or low is missing, a high is below its low, a close lies outside the two, or all
        three are equal for five days or more. The range is then NaN, which a model fills in.

    Examples
    --------
    >>> bars = bm.read_bars("prices.csv")
    >>> bm.MSGARCH(1, "tgarch", measure="excess_range").estimate(bars["return"], x=bars)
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
    if isinstance(source, str | os.PathLike):
        y, excess = returns_and_range(Path(source), options, (column, high, low), quiet)
    elif options != ReadOptions():
        raise ValueError("A table takes only column, high and low; the other options are a file's.")
    else:
        with naming("The table"):
            y, excess = _from_frame(source, column, high, low)
    found = pd.DataFrame({"return": y.to_numpy(), excess.name: excess.to_numpy()}, y.index)
    found.attrs = y.attrs
    return found


def _range_of(prices: pd.DataFrame) -> pd.Series:
    """From the columns `adjusted`, and `high`, `low` and `close` on a scale of their own."""
    factor = prices["adjusted"] / prices["close"].where(prices["close"] > 0)
    found, notes = excess_range(prices["adjusted"], prices["high"] * factor, prices["low"] * factor)
    for note in notes:
        warn(note, DataWarning)
    return found


def _columns_in(
    source: Source, close: int, high: Column | None, low: Column | None
) -> bars.BarColumns:
    table = source.table
    if table.head.empty and high is None and low is None and source.unnamed_bars():
        return bars.BarColumns(*table.numeric[1:4])
    high, low = (None if one is None else table.choose(one) for one in (high, low))
    return bars.bar_columns(table.numeric_names, close, high, low)


def returns_and_range(
    file: Path, options: ReadOptions, wanted: tuple[Column | None, ...], quiet: bool = False
) -> tuple[pd.Series, pd.Series]:
    """Read a file's returns and excess range. `wanted` is the caller's close, high and low."""
    column, high, low = wanted
    with naming(file.name):
        source, close = opened(file, options, column)
        columns = _columns_in(source, close, high, low)
        y, report = series_in(source, close, "prices", by_position=close == column)
        read = {"adjusted": close, **columns._asdict()}
        prices = pd.DataFrame({name: source.readings(own)[0] for name, own in read.items()})
        prices = prices.set_axis(source.keys.reindex(prices.index))
        prices = prices[prices["adjusted"].notna() & prices.index.notna()]
        prices = prices[~prices.index.duplicated()].sort_index()
        excess = _range_of(prices if source.table.dated else prices.reset_index(drop=True))
    if not quiet:
        names = (repr(source.table.label(own) or own) for own in columns[:2])
        announce(file, f"{report}; took the range from {' and '.join(names)}", source.notes)
    return y, excess.set_axis(y.index)


def _with_text_dates(frame: pd.DataFrame) -> pd.DataFrame:
    """Make any dates that are held as text or as numbers the index, so that they set the order."""
    if is_dated(frame.index) or any(dtype.kind == "M" for dtype in frame.dtypes):
        return frame
    named = [frame[name] for name in frame if vocabulary.names_dates(name)]
    if (
        not named
        and frame.index.dtype.kind in "iu"
        and not vocabulary.names_dates(str(frame.index.name))
    ):
        return frame
    cells = pd.Series(np.asarray(named[0] if named else frame.index)).astype(str)
    return frame.set_axis(stamps.read_stamps(cells, stamps.Clock()).rename("date"))


def _from_frame(
    frame: pd.DataFrame, column: Column | None, high: Column | None, low: Column | None
) -> tuple[pd.Series, pd.Series]:
    frame = frame.to_pandas() if hasattr(frame, "to_pandas") else frame
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"read_bars takes a path or a DataFrame, not a {type(frame).__name__}.")
    names = {i: [str(part) for part in np.ravel(label)] for i, label in enumerate(frame.columns)}

    def matching(wanted: Column) -> list[int]:
        parts = {str(part).casefold() for part in np.ravel(wanted)}
        return [i for i, own in names.items() if parts <= {*map(str.casefold, own)} or i == wanted]

    def chosen(option: str, wanted: Column | None) -> int:
        found = list(names) if wanted is None else matching(wanted)
        if wanted is None or len(found) > 1:
            found = bars.close_among({i: names[i] for i in found})
        if len(found) != 1:
            raise ValueError(f"name one of {checks.listing(frame.columns)} with {option}=.")
        return found[0]

    close = chosen("column", column)
    given = (None if one is None else chosen(n, one) for n, one in (("high", high), ("low", low)))
    read = {"adjusted": close, **bars.bar_columns(names, close, *given)._asdict()}
    flat = _with_text_dates(frame.set_axis([" ".join(own) for own in names.values()], axis=1))
    prices = alignment.as_frame(flat, [flat.columns[i] for i in dict.fromkeys(read.values())])
    prices = pd.DataFrame({name: prices[flat.columns[i]] for name, i in read.items()})
    prices = prices[prices["adjusted"].notna()]
    prices = prices.sort_index() if is_dated(prices.index) else prices.reset_index(drop=True)
    if len(prices) < 2 or (prices["adjusted"] <= 0).any():
        raise ValueError(f"{flat.columns[close]!r} must have two or more prices, all above zero.")
    y = as_series(100 * np.log(prices["adjusted"]).diff().iloc[1:])
    y = y if is_dated(y.index) else y.reset_index(drop=True)
    quote = Quote("percent", float(prices["adjusted"].iloc[-1]))
    return quote.noted_on(y), _range_of(prices)
