"""Tells apart the series of a table in long form, which has a row for each date and ticker."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.reading.fields import vocabulary
from bayes_msgarch.data.reading.fields.values import is_word
from bayes_msgarch.data.reading.tables.layout import FileTable

type Ticker = str | int | Sequence[str | int]

_SHOWN = 20


def _labelling(table: FileTable) -> list[int]:
    """The columns whose every cell is a word or a whole number, and is mostly repeated."""
    found = []
    for column, cells in table.body.items():
        labels = cells.unique()
        few = column != table.key and 2 * len(labels) <= max(len(cells), 2)
        if few and all(label.isdecimal() or is_word(label) or label == "NA" for label in labels):
            found.append(column)
    return sorted(found, key=lambda column: not _is_named(table, column))


def _is_named(table: FileTable, column: int) -> bool:
    return any(map(vocabulary.names_tickers, table.names(column)))


def firms(table: FileTable) -> int | None:
    """Return a column of permanent identifiers, if the rows are of several firms."""
    named = (c for c in table.body if any(map(vocabulary.names_firms, table.names(c))))
    return next((column for column in named if table.body[column].nunique() > 1), None)


def require_one_firm(table: FileTable, wanted: Ticker) -> None:
    """Refuse a ticker's rows if it passed from one firm to another, unless each was asked for."""
    if (column := firms(table)) is not None and isinstance(wanted, str | int):
        found = list(table.body[column].unique())
        raise ValueError(
            f"{wanted!r} was the ticker of {len(found)} firms, with the {table.label(column)} "
            f"{checks.listing(found)}; choose one, as with ticker={found[-1]!r}."
        )


def find(table: FileTable, dates: Callable[[], pd.Series]) -> int | None:
    """Return the column of tickers, if it has several; or that of the firms, if they share one."""
    column, permanent = _tickers(table, dates), firms(table)
    if column is None or permanent is None:
        return permanent if column is None else column
    shared = table.body.groupby(column)[permanent].nunique().max() > 1
    return permanent if shared else column


def _tickers(table: FileTable, dates: Callable[[], pd.Series]) -> int | None:
    """Return a column that has several tickers.

    Its header says so; or it tells apart the rows of each date; or it is text, and the dates begin
    again where it changes.
    """
    rows = table.body.drop_duplicates()
    repeats = table.key is not None and rows[table.key].duplicated().any()
    for column in _labelling(table):
        cells = rows[column]
        if cells.nunique() == 1:
            continue
        if repeats and not rows.duplicated([table.key, column]).any():
            return column
        if _is_named(table, column):
            return column
        in_blocks = (cells != cells.shift()).sum() == cells.nunique()
        if table.dated and in_blocks and column not in table.numeric and _overlap(cells, dates()):
            return column
    return None


def _overlap(labels: pd.Series, dates: pd.Series) -> bool:
    spans = dates.groupby(labels).agg(["min", "max"]).sort_values("min")
    return bool((spans["min"].to_numpy()[1:] <= spans["max"].to_numpy()[:-1]).any())


def is_renamed(table: FileTable, column: int, dates: pd.Series, values: pd.Series) -> bool:
    """Say whether the tickers are one series under one name after another.

    Their dates must follow one another. And another identifier must stay the same, or the prices
    move no more at each change than they do elsewhere.
    """
    labels = table.body[column]
    if not table.dated or _overlap(labels, dates) or firms(table) is not None:
        return False
    if any(_is_named(table, c) and table.body[c].nunique() == 1 for c in _labelling(table)):
        return True
    values = values[dates.sort_values().index].dropna()
    if not (values > 0).all():
        return False
    labels = labels[values.index]
    moves = np.log(values).diff().abs()
    changes = labels.ne(labels.shift())
    return bool(moves[changes].max() <= moves[~changes].max())


def several(table: FileTable, column: int) -> ValueError:
    """Return the error for a table from which no ticker was chosen."""
    labels = list(table.body[column].unique())
    more = f" and {len(labels) - _SHOWN:,} more" if len(labels) > _SHOWN else ""
    return ValueError(
        f"it holds the series {checks.listing(labels[:_SHOWN])}{more}; choose one with ticker=. "
        "In Python, read_panel reads them all."
    )


def only(table: FileTable, wanted: Ticker) -> FileTable | None:
    """Return the rows of these tickers, in any case; None if no column has them all."""
    names = [str(wanted)] if isinstance(wanted, str | int) else list(map(str, wanted))
    named = [column for column in table.body if _is_named(table, column)]
    for fold in (str, str.casefold):
        for column in dict.fromkeys([*named, *_labelling(table)]):
            cells, folded = table.body[column].map(fold), set(map(fold, names))
            if folded <= set(cells):
                if (cells == "").any():
                    raise ValueError(f"line {(cells == '').idxmax()} has no ticker; fill it in.")
                return replace(table, body=table.body[cells.isin(folded)])
    return None
