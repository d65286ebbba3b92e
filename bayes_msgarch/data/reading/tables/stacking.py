"""Tells several tables in one file from one table whose header is repeated."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.reading.fields import numbers, stamps
from bayes_msgarch.data.reading.fields.values import is_value, is_word
from bayes_msgarch.data.reading.tables.layout import FileTable

_FEW = 10  # rows, as in a summary above the real table


@dataclass(frozen=True, eq=False)
class _Section:
    """A header, the titles above it and the rows below; `apart` if a title or a gap leads it."""

    rows: pd.DataFrame
    titles: list[str]
    header: tuple[str, ...]
    apart: bool


def _heads(row: np.ndarray, below: np.ndarray) -> bool:
    """Say whether a row has a name above each of the next one's numbers, and no number itself."""
    over = [
        cell for cell, under in zip(row[1:], below[1:], strict=True) if numbers.is_number(under)
    ]
    return bool(over) and all(map(is_word, over))


def _sections(grid: pd.DataFrame) -> list[_Section]:
    cells, lines = grid.to_numpy(), grid.index
    valued = np.array([any(map(is_value, row)) for row in cells], dtype=bool)
    starts = {0: (0, False)}  # each section's first row, with its header's row
    for place in np.flatnonzero(~valued[:-1] & valued[1:]).tolist():
        if _heads(cells[place], cells[place + 1]):
            above = np.flatnonzero(valued[:place])
            start = int(above[-1]) + 1 if len(above) else 0
            starts[start] = place, start < place or lines[start] > lines[start - 1] + 1
    found = []
    for start, stop in zip(starts, [*list(starts)[1:], len(cells)], strict=True):
        place, apart = starts[start]
        titles = [" ".join(filter(None, row)) for row in cells[start:place]]
        found.append(_Section(grid.iloc[start:stop], titles, tuple(cells[place]), apart))
    return found


def _clash(first: FileTable, second: FileTable) -> bool:
    """Say whether two parts give other values for one date, or have dates of other kinds."""
    if (first.key, first.dated) != (second.key, second.dated):
        return True
    if first.key is None:
        return False
    both = pd.concat([first.body, second.body]).drop_duplicates()
    own = (one.body[first.key].nunique() for one in (first, second))
    shared = both[first.key].nunique() < sum(own)
    labels = [c for c in both if c not in first.numeric]  # the dates, and any tickers
    return shared and bool(both.duplicated(labels).any())


def pick(
    grid: pd.DataFrame, wanted: int | None, find: Callable[[pd.DataFrame], FileTable]
) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows of one table, and a note if the file has more."""
    sections = _sections(grid) if len(grid) else []
    tables: list[tuple[list[_Section], FileTable]] = []
    for section in sections if len(sections) > 1 else ():
        try:
            table = find(section.rows)
        except ValueError:  # it is read with the one before it, where any fault is named
            if not tables and sum(map(stamps.is_date, section.rows[0])) > 2:
                raise
            continue
        before, last = tables[-1] if tables else ([], table)
        same = before and before[0].header == section.header and not _clash(last, table)
        if same and (table.dated or not section.titles):
            before.append(section)
        elif table.numeric and (len(table.body) > 1 or tables):
            tables.append(([section], table))
    if any(table.dated for _, table in tables):  # what stands above the first is a preamble
        tables = tables[next(i for i, (_, table) in enumerate(tables) if table.dated) :]
    count = max(len(tables), 1)
    if wanted is not None and checks.count("table", wanted, least=0) >= count:
        raise ValueError(f"table must be below {count}, the number of tables in it.")
    if count == 1:
        return grid, []
    firsts = [parts[0] for parts, _ in tables]
    listed = "; ".join(
        f"{i} at line {one.rows.index[0]}" + "".join(f" ({t[:40]!r})" for t in one.titles[-1:])
        for i, one in enumerate(firsts[:_FEW])
    )
    sizes = [len(table.body) for _, table in tables]
    resumed = firsts[1].header == firsts[0].header and not firsts[1].titles
    if wanted is None and (resumed or not firsts[1].apart or _FEW * sizes[0] < max(sizes)):
        raise ValueError(f"it holds {count} tables: {listed}; choose one with table=.")
    place = wanted or 0
    stop = firsts[place + 1].rows.index[0] - 1 if place + 1 < count else None
    note = f"took table {place} of the {count} in the file, which table= chooses from: {listed}"
    return grid.loc[firsts[place].rows.index[0] : stop], [note]
