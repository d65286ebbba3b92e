"""Finds the table in a grid: its rows, its column of dates, its headers and the column wanted."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.reading.fields import numbers, spelling, stamps, vocabulary
from bayes_msgarch.data.reading.fields.values import is_value
from bayes_msgarch.data.reading.tables.headers import Column, header_rows, matching
from bayes_msgarch.data.reading.tables.keys import find_key, sample_of

_SHOWN, _MANY = 6, 10
_ROW_COUNTER = re.compile(r"Unnamed: \d+|index|rownames|X")  # its header, from pandas or R


def line_numbers(lines: Iterable[int]) -> str:
    """Write "line 4", or "lines 4, 7-9" for the first few runs."""
    each = pd.Series(sorted(lines))
    runs = [own for _, own in each.groupby(each - each.index)]
    texts = [f"{run.min()}-{run.max()}" if len(run) > 1 else f"{run.min()}" for run in runs]
    more = f" and {sum(map(len, runs[_SHOWN:])):,} more" if len(runs) > _SHOWN else ""
    return f"{checks.plural('line', len(each))} {', '.join(texts[:_SHOWN])}{more}"


@dataclass(frozen=True, eq=False)
class FileTable:
    """The rows that hold data, and what stands above them.

    `key` is the column of dates or, if `dated` is false, of row numbers; None if there is neither.
    """

    body: pd.DataFrame
    head: pd.DataFrame
    key: int | None
    dated: bool
    ignored: pd.Index  # lines within and after the body

    def names(self, column: int) -> list[str]:
        """Return the texts above a column, the main header first."""
        return [text for text in self.head[column] if text]

    def label(self, column: int) -> str | None:
        """Return a column's name, if it has one."""
        return next(iter(self.names(column)), None)

    def says(self, column: int) -> str | None:
        """Return "prices" or "returns", if the header does."""
        return max(filter(None, map(vocabulary.kind, self.names(column))), default=None)

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold numbers, but for the key."""
        counts = sample_of(self.body).map(numbers.is_number).sum()
        return [column for column in self.body if column != self.key and counts[column]]

    @property
    def numeric_names(self) -> dict[int, list[str]]:
        """The `names` of each of those."""
        return {column: self.names(column) for column in self.numeric}

    def labels(self, columns: Collection[int]) -> list[str] | None:
        """Return names that tell these columns apart, if the header has any."""
        rows = [list(row) for row in self.head[list(columns)].to_numpy()]
        rows.append([" ".join(self.names(column)) for column in columns])
        return next((row for row in rows if all(row) and len(set(row)) == len(row)), None)

    def _series(self) -> list[int]:
        """The columns of numbers, less any that are constant, or number the rows or the series."""
        found = []
        for column in self.numeric:
            names, cells = self.names(column), self.body[column]
            counts_rows = all(map(_ROW_COUNTER.fullmatch, names))
            if (
                len(cells) >= _MANY
                and cells.nunique() == 1
                and not any(map(vocabulary.kind, names))
            ):
                continue
            if counts_rows and self.dated and len(self.head) and column == 0:
                if cells.str.isdecimal().all() and cells.is_unique:
                    continue
            elif any(map(vocabulary.names_tickers, names)) and cells.str.isdecimal().all():
                continue
            found.append(column)
        return found or self.numeric

    def _offer(self, columns: list[int]) -> str:
        if (labels := self.labels(columns)) is not None:
            return checks.listing(labels)
        first = self.body.iloc[0]
        return ", ".join(f"{column} (which begins {first[column]!r})" for column in columns)

    def likeliest(self, wanted: Column | None) -> list[int]:
        """Return the columns with the most promising headers, of those asked for or of all."""
        if not self.numeric:
            raise ValueError("it has no column of numbers.")
        found = self._series() if wanted is None else matching(self.head[self.numeric], wanted)
        if not found and isinstance(wanted, str):  # "XYZ" stands for "XYZ.Close" and its like
            prefix = re.compile(rf"{re.escape(wanted)}[\s._]", re.IGNORECASE)
            found = [c for c in self.numeric if any(map(prefix.match, self.names(c)))]
            found = [c for c in found if any(map(vocabulary.names_values, self.names(c)))]
        if not found:
            raise ValueError(
                f"column must be one of {self._offer(self._series())}, not {wanted!r}."
            )

        def rank(column: int) -> tuple[int, bool]:
            names = self.names(column)
            place = min(map(vocabulary.rank, names), default=vocabulary.UNRANKED)
            return place, any(map(vocabulary.names_volume, names))

        best = min(map(rank, found))
        return [column for column in found if rank(column) == best]

    def choose(self, wanted: Column | None) -> int:
        """Return the column asked for, or the only likely one."""
        first, *others = self.likeliest(wanted)
        if others:
            columns = self._series()
            named = (labels := self.labels(columns)) is not None
            if labels and len(labels) > 2 and all(map(spelling.is_month, labels)):
                raise ValueError(
                    f"its columns are the months {self._offer(columns)}; if they are one series, "
                    "put it into one column with dates, and otherwise choose with column=."
                )
            cause = "" if named else " (no header lines up with them)"
            hint = "" if self.dated or named else " (or separator=';' if its commas are decimal)"
            raise ValueError(
                f"it has several columns, {self._offer(columns)}{cause}; choose one with "
                f"column={hint}."
            )
        return first


def _unkeyed_rows(grid: pd.DataFrame) -> pd.Series:
    is_data = grid.map(numbers.is_number).any(axis=1)
    worded = grid.map(
        lambda cell: not numbers.is_number(cell) and cell.lower() not in numbers.MISSING
    )
    # Words where the other rows have none mark a title or a total.
    return is_data & ~(worded & (worded[is_data].mean() < 0.5)).any(axis=1)


def _is_run_together(cell: str) -> bool:
    """Say whether a cell is a date and numbers, and nothing else."""
    parts = re.findall(r"[^\s,;|]+", cell)
    plain = len(parts) > 1 and all(map(is_value, parts)) and not stamps.is_date(cell)
    return plain and any(map(stamps.is_date, parts)) and any(map(numbers.is_number, parts))


def find_table(
    grid: pd.DataFrame, date_column: Column | None, date_format: str | None, placed: bool
) -> FileTable:
    """Tell data from titles, headers, remarks and footers.

    `placed` says that the format gives each cell its own place, so that none can have slipped.
    """
    if grid.empty:
        raise ValueError("it holds no numbers.")
    key, keys, dated = find_key(grid, date_column, date_format) or (None, None, False)
    others = grid.drop(columns=[] if key is None else key)

    def has_number(line: int) -> bool:
        return any(map(numbers.is_number, others.loc[line]))

    if keys is None:
        is_data = _unkeyed_rows(grid)
    else:
        is_data = keys != ""
        for line in grid.index[is_data & ~is_data.shift(-1, fill_value=True)][:1]:
            is_data[line] = has_number(line) or line != is_data.idxmax()  # a date as a title
    if not is_data.any():
        raise ValueError("it holds no numbers.")
    lines = grid.index[is_data]
    first, last = lines[0], lines[-1]
    head, rest = grid.loc[: first - 1], grid[~is_data].loc[first:]
    beside = [*head.index[-1:], *rest.loc[last:].index[:1]]
    for line in [*rest.loc[:last].index, *beside]:
        row, inside = grid.loc[line], first < line < last
        cell = "" if key is None else row[key]
        repeated = (row == head).all(axis=1).any()
        remark = row[0].startswith("#") and row[0].lower() not in numbers.MISSING
        if inside and row.isin(["..", "...", "\N{HORIZONTAL ELLIPSIS}"]).sum() > 1:
            raise ValueError(
                f"line {line} stands for rows that a printout left out; save them all."
            )
        if key is None:
            is_data[line] = inside and not repeated and not remark
        elif remark or (inside and repeated):
            continue
        elif has_number(line) and (inside or re.fullmatch(r"[\d\W]{6,}", cell)):
            raise ValueError(f"line {line} has a value, but {cell!r} is not a date like the rest.")
        elif any(map(_is_run_together, row)) or (inside and any(map(stamps.is_date, row))):
            raise ValueError(f"line {line} looks like data, but is not laid out like the rest.")
    body = grid[is_data].copy()
    if key is not None and keys is not None:
        body[key] = keys[is_data]
    ignored = grid.index[~is_data & (grid.index > first)]
    return FileTable(body, header_rows(head, body, key, placed), key, dated, ignored)
