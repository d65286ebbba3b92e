"""Reads a book's positions."""

from pathlib import Path

import pandas as pd

from bayes_msgarch.data.reading.fields import numbers
from bayes_msgarch.data.reading.formats.cells import read_grid
from bayes_msgarch.errors import naming


def _two_columns(path: Path) -> pd.DataFrame:
    """A few rows are too few to guess a separator by, since thousands may be marked by commas."""
    guessed = read_grid(path, None, None, None, None).cells
    is_text = guessed.map(lambda cell: "\t" in cell or ";" in cell).any(axis=None)
    others = (read_grid(path, None, mark, None, None).cells for mark in "\t;" if is_text)
    for cells in (*others, guessed):
        if (filled := cells.loc[:, (cells != "").any()]).shape[1] == 2:
            return filled
    raise ValueError(
        f"it has {filled.shape[1]} columns, and needs two: each asset's name, and the money in it."
    )


def read_positions(path: Path) -> pd.Series:
    """Return the money in each asset, from two columns with or without a header."""
    with naming(path.name):
        cells = _two_columns(path)
        names, amounts = (column for _, column in cells.items())
        if len(cells) > 1 and not any(map(str.isdigit, amounts.iloc[0])):  # a header
            names, amounts = names.iloc[1:], amounts.iloc[1:]
        money, *rivals = numbers.read_column(amounts, amounts, None, (), sentinels=())
        if rivals:
            line = (money != rivals[0]).idxmax()
            raise ValueError(
                f"line {line} has {amounts[line]!r}, which may be {money[line]:g} or "
                f"{rivals[0][line]:g}; write the amounts with no thousands mark."
            )
        if money.isna().any() or amounts.str.contains("%").any():
            line = (money.isna() | amounts.str.contains("%")).idxmax()
            raise ValueError(f"line {line} has {amounts[line]!r}, and needs an amount of money.")
        if names.duplicated().any():
            line = names.duplicated().idxmax()
            raise ValueError(f"line {line} repeats {names[line]!r}; give each asset one row.")
        return money.set_axis(list(names))
