"""Finds the high, the low and the close in a table of price bars, with or without headers."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.reading.fields import vocabulary

type Names = Mapping[int, Sequence[str]]
"""The texts above each column."""

_ENOUGH = 10  # rows, for their order to be no accident


def is_bar(values: pd.DataFrame) -> bool:
    """Say whether four columns, oldest row first, are open, high, low and close.

    The middle two must enclose the others on every row. And each open must lie nearer the close
    before it than each close does the open before it, which would hold if they were swapped.
    """
    if len(values := values.dropna()) < _ENOUGH:
        return False
    opening, high, low, close = (values[column] for column in values)
    enclosed = all(((low > 0) & ends.between(low, high)).all() for ends in (opening, close))
    overnight, reverse = (opening - close.shift()).abs(), (close - opening.shift()).abs()
    return enclosed and bool(overnight.mean() < reverse.mean())


class BarColumns(NamedTuple):
    """The columns of a high and a low, and of the close that is on their scale."""

    high: int
    low: int
    close: int


def _beside(names: Names, close: int, columns: list[int]) -> list[int]:
    """Keep those of the close's own series, where the table has several."""
    own = [c for c in columns if vocabulary.owner(names[c]) == vocabulary.owner(names[close])]
    return own or columns


def _extremes(names: Names, close: int, side: str) -> list[int]:
    """The highs or the lows: those that are adjusted as the close is, if there is a choice."""
    found = _beside(names, close, [c for c in names if vocabulary.extreme(names[c]) == side])
    adjusted = vocabulary.is_adjusted(names[close])
    return [c for c in found if vocabulary.is_adjusted(names[c]) == adjusted] or found


def close_among(names: Names) -> list[int]:
    """Return the columns whose headers are likeliest to be a close's."""
    ranks = {
        c: min(map(vocabulary.rank, own), default=vocabulary.UNRANKED) for c, own in names.items()
    }
    prices = {c: rank for c, rank in ranks.items() if rank < vocabulary.UNRANKED - 1}
    return [c for c, rank in prices.items() if rank == min(prices.values())]


def has_extremes(names: Names, close: int) -> bool:
    """Say whether the headers show one high and one low for a close."""
    return all(len(_extremes(names, close, side)) == 1 for side in ("high", "low"))


def bar_columns(names: Names, close: int, high: int | None, low: int | None) -> BarColumns:
    """Find by their headers the columns that the caller has not given."""
    found = []
    for side, given in (("high", high), ("low", low)):
        options = _extremes(names, close, side) if given is None else [given]
        if len(options) != 1:
            headers = checks.listing([" ".join(own) or column for column, own in names.items()])
            raise ValueError(
                f"it has {'several columns' if options else 'no column'} headed as the day's "
                f"{side}, among {headers}. In Python, read_bars takes high= and low=."
            )
        found.append(options[0])
    if vocabulary.is_adjusted(names[close]) and not vocabulary.is_adjusted(names[found[0]]):
        raw = close_among({c: own for c, own in names.items() if not vocabulary.is_adjusted(own)})
        close = next(iter(_beside(names, close, raw)), close)
    return BarColumns(found[0], found[1], close)
