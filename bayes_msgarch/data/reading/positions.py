"""Reads a book's positions."""

from pathlib import Path

import pandas as pd

from bayes_msgarch.data.reading.fields import numbers
from bayes_msgarch.data.reading.formats.cells import read_grid
from bayes_msgarch.errors import naming


def _two_columns(path: Path) -> pd.DataFrame:
    """A few rows are too few to guess a separator by, since thousands may be marked by commas."""
    grid = read_grid(path, None, None, None, None)
    marks = "" if grid.fields is None else "\t;,"  # only a text file has one
    others = (read_grid(path, None, mark, None, None).cells for mark in marks)
    for cells in (*others, grid.cells):
        if (filled := cells.loc[:, (cells != "").any()]).shape[1] == 2:
            return filled
    raise ValueError(
        f"it has {filled.shape[1]} columns, and needs two: each asset's name, and the money in it."
    )


def _is_header(name: str, amount: str) -> bool:
    """A row whose amount is missing or mistyped is no header, lest a position be lost."""
    is_word = amount[:1].isalpha() and amount.lower() not in numbers.MISSING
    return not name or (is_word and not numbers.is_number(amount))


def read_positions(path: Path) -> pd.Series:
    """Return the money in each asset, from two columns with or without a header."""
    with naming(path.name):
        cells = _two_columns(path)
        cells = cells.iloc[1:] if len(cells) > 1 and _is_header(*cells.iloc[0]) else cells
        names, amounts = (column for _, column in cells.items())
        if (bad := ~amounts.map(numbers.is_number) | amounts.str.contains("%")).any():
            line = bad.idxmax()
            raise ValueError(f"line {line} has {amounts[line]!r}, and needs an amount of money.")
        money, *rivals = numbers.read_column(amounts, amounts, None, (), sentinels=())
        if rivals:
            line = (money != rivals[0]).idxmax()
            raise ValueError(
                f"line {line} has {amounts[line]!r}, which may be {money[line]:g} or "
                f"{rivals[0][line]:g}; write whole amounts, or give them two decimals."
            )
        if names.duplicated().any():
            line = names.duplicated().idxmax()
            raise ValueError(f"line {line} repeats {names[line]!r}; give each asset one row.")
        return money.set_axis(list(names))
