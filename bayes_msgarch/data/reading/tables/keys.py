"""Finds what puts a table's rows in order: dates, or row numbers."""

import re
from typing import NamedTuple

import pandas as pd

from bayes_msgarch.data.reading.fields import numbers, spelling, stamps, vocabulary
from bayes_msgarch.data.reading.tables.headers import Column, matching

SAMPLE = 400
TOP = 50  # the rows among which a header is sought
UNDATED = "none"

_LEAST_ROWS = 5  # for a column's order to mean anything
_STEADY = 10  # rows, beyond which a series never only falls


class Key(NamedTuple):
    """A column, its cells with "" in the rows that have no key, and whether they are dates."""

    column: int
    cells: pd.Series
    dated: bool


def sample_of[T: (pd.Series, pd.DataFrame)](rows: T) -> T:
    """Return a few hundred evenly spaced rows."""
    return rows.iloc[:: max(len(rows) // SAMPLE, 1)]


def join_date_parts(grid: pd.DataFrame) -> pd.DataFrame:
    """Turn columns of years, months and days into one of dates, in the place of the years."""
    for line, row in grid.iloc[:TOP].map(vocabulary.word).iterrows():
        found = [[c for c in grid if re.fullmatch(part, row[c])] for part in vocabulary.DATE_PARTS]
        counts = list(map(len, found))
        if counts in ([1, 1, 1], [1, 1, 0]) and "date" not in row.values:
            year, *rest = (columns[0] for columns in found if columns)
            joined = grid[year].str.cat([grid[column] for column in rest], sep="-")
            others = sample_of(grid.drop(columns=[year, *rest])).map(stamps.is_date)
            if not counts[2] and (others.mean() > 0.5).any():
                break
            grid = grid.copy()
            grid[year] = joined.where(joined.map(stamps.is_date), grid[year])
            grid.at[line, year], grid[rest] = "date", ""
            break
    return grid


def _counts_rows(values: pd.Series) -> bool:
    steps = values.dropna().diff().iloc[1:]
    return len(steps) > 1 and (steps.eq(1).all() or steps.eq(-1).all())


def _of_numbers(cells: pd.Series, named: bool, first: bool) -> pd.Series | None:
    """Write a column of numbers as dates, if its header or its values show that it holds them."""
    values = pd.to_numeric(cells, errors="coerce")
    months = values.where(values.between(100_001, 299_912))  # a table of years may follow
    is_months = (
        months.count() > max(12, values.count() / 2)
        and months.diff().abs().dropna().isin([1, 89]).all()
    )
    values = months if is_months else values
    steps = values.diff().dropna()
    serials = values.min() > 25_000 and (steps % 1 == 0).all() and not _counts_rows(values)
    is_clock = (
        len(steps) > 12
        and (values.min() > 1e8 or (serials and first))
        and (steps.gt(0).all() or steps.lt(0).all())
    )
    dates = stamps.from_numbers(values.dropna(), named) if named or is_months or is_clock else None
    digits = cells[cells.map(numbers.is_number)]
    if dates is None and (named or (len(digits) >= _STEADY and not _counts_rows(values))):
        dates = stamps.from_digits(digits, named)
    return None if dates is None else dates.reindex(cells.index, fill_value="")


def _unknown(cells: pd.Series) -> ValueError:
    return ValueError(
        f"its dates, such as {cells.iloc[len(cells) // 2]!r}, are in no known spelling; pass "
        f"date_format=, or date_column={UNDATED!r} to take the rows in their order."
    )


def _found(grid: pd.DataFrame, wanted: Column | None) -> Key | None:
    sample, top = sample_of(grid), grid.iloc[:TOP]
    rows = sample.map(numbers.is_number).any(axis=1).sum()
    named = [c for c in grid if any(map(vocabulary.names_dates, top[c]))]
    if wanted is not None:
        named = matching(top, wanted)[:1]
        if not named:
            raise ValueError(f"it has no column {wanted!r} for date_column.")
    counts = sample.map(stamps.is_date).sum()
    # A volume or a price may pass for a packed date here and there, but not throughout.
    for column in named if wanted is not None else [*named, *grid]:
        if counts[column] > rows / 2 and (grid.shape[1] > 1 or not rows):
            cells = grid[column]
            if column + 1 in grid and sample[column + 1].map(stamps.is_time).sum() > rows / 2:
                cells = (cells + " " + grid[column + 1]).str.strip()
            return Key(column, cells.where(cells.map(stamps.is_date), ""), True)
    counter = None
    for column in named or list(grid)[:-1]:  # the last is left for the values
        first = column == 0 or (column == 1 and counter is not None)
        if (dates := _of_numbers(grid[column], bool(named), first)) is not None:
            return Key(column, dates, True)
        values = pd.to_numeric(grid[column], errors="coerce")
        if counter is None and (named or first) and _counts_rows(values):
            counter = Key(column, grid[column].where(values.notna(), ""), False)
        elif named and counter is None and column == named[-1]:
            raise _unknown(grid[named[0]])
    return counter


def _by_format(grid: pd.DataFrame, pattern: str, wanted: Column | None) -> Key:
    for column in grid if wanted is None else matching(grid.iloc[:TOP], wanted):
        fits = stamps.in_format(grid[column], pattern)
        if (fits != "").sum() > 1:
            return Key(column, fits, True)
    raise ValueError(f"no column matches date_format={pattern!r}.")


def find_key(grid: pd.DataFrame, date_column: Column | None, date_format: str | None) -> Key | None:
    """Return the column of dates, or else one that counts the rows."""
    if date_column == UNDATED:
        return None
    return _by_format(grid, date_format, date_column) if date_format else _found(grid, date_column)


def _looks_dated(cell: str) -> bool:
    """Say whether a text that is no number has two groups of digits, a year or a month in it."""
    groups = re.findall(r"\d+", cell)
    if not groups or numbers.is_number(cell) or re.fullmatch(r"[\d.,]+\s?[KMB]", cell):
        return False
    return len(groups) > 1 or len(groups[0]) > 3 or spelling.names_month(cell)


def require_undated(others: pd.DataFrame) -> list[int]:
    """Refuse columns beside an undated series that may be its dates, and return any that rise.

    A column that only rises cannot change the order, whatever it is.
    """
    rising = []
    for column, cells in others.items():
        filled = cells[cells != ""]
        texts = sample_of(filled)
        packed = texts.map(stamps.is_date).mean() > 0.5
        if len(texts) and (packed or texts.map(_looks_dated).mean() > 0.2):
            raise _unknown(filled)
        digits = filled.map(lambda cell: numbers.parse(cell, "," if "," in cell else "."))
        if len(filled) < _LEAST_ROWS or digits.hasnans:
            continue
        if stamps.from_digits(filled, named=False) is not None:
            raise _unknown(filled)
        if len(filled) >= _STEADY and digits.nunique() > 2:
            if digits.is_monotonic_decreasing:
                raise _unknown(filled)
            if digits.is_monotonic_increasing:
                rising.append(column)
    return rising


def _mostly_dates(cells: pd.Series) -> bool:
    """Say whether over nine in ten are dates, which a first tenth without one rules out."""
    first = cells.iloc[: len(cells) // 10 + 1]
    return any(map(stamps.is_date, first)) and cells.map(stamps.is_date).mean() > 0.9


def require_own_dates(grid: pd.DataFrame, names: pd.Series, key: int, chosen: int) -> None:
    """Refuse where series stand side by side, and the chosen one has other dates than the first.

    `grid` begins at the first row of data, and `names` has each column's header or None.
    """
    for column in range(chosen - 1, key + 1, -1):
        filled = grid[column][grid[column] != ""]
        alike = names[column] is not None and names[column] == names[key]
        between = grid.loc[:, key + 1 : column - 1].iloc[:SAMPLE]
        if (alike or _mostly_dates(filled)) and between.map(numbers.is_number).any(axis=None):
            if (filled != grid[key][filled.index]).any():
                raise ValueError(
                    f"it has different dates in columns {key} and {column}; say which go "
                    f"with the values, as with date_column={column}."
                )
            return
