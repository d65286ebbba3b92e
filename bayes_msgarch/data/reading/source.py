"""A file's table, with the caller's word on how to read its dates and numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.reading import numbers, stamps
from bayes_msgarch.data.reading.cells import read_grid
from bayes_msgarch.data.reading.layout import (
    Column,
    Table,
    check_own_dates,
    find_table,
    join_date_parts,
)


@dataclass(frozen=True, eq=False)
class Source:
    """Columns come from it as series that are indexed by the file's line numbers."""

    grid: pd.DataFrame
    table: Table
    date_column: Column | None
    date_order: str | None
    date_format: str | None
    decimal: str | None
    marks: list[str]

    @classmethod
    def of(
        cls,
        file: Path,
        date_column: Column | None = None,
        date_order: str | None = None,
        date_format: str | None = None,
        decimal: str | None = None,
        separator: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        skip_rows: int = 0,
        missing: str | float | Sequence[str | float] = (),
    ) -> "Source":
        """Find the table. The options are those of `read_returns`."""
        checks.choice("date_order", date_order, (None, *stamps.ORDERS))
        checks.choice("decimal", decimal, (None, ".", ","))
        if date_order and date_format:
            raise ValueError("Give date_order or date_format, not both.")
        marks = list(map(str, [missing] if np.isscalar(missing) else missing))
        grid = read_grid(file, encoding, separator, sheet)
        grid = grid[grid.index > checks.count("skip_rows", skip_rows, least=0)]
        grid = grid if date_column is not None or date_format else join_date_parts(grid)
        table = find_table(grid, date_column, date_format)
        return cls(grid, table, date_column, date_order, date_format, decimal, marks)

    def choose(self, column: Column | None) -> int:
        """Return a column's position."""
        chosen = self.table.choose(column)
        if self.table.dated and self.date_column is None:
            check_own_dates(self.grid, self.table, chosen)
        return chosen

    def readings(self, chosen: int) -> Sequence[pd.Series]:
        """Return a column's numbers: twice over, if the file leaves its decimal mark in doubt."""
        table = self.table
        others = table.body.drop(columns=[c for c in (chosen, table.key) if c is not None])
        cells = table.body[chosen], others.iloc[:200].stack()
        return numbers.read_column(*cells, self.decimal, self.marks)

    def doubt_of_marks(self, chosen: int, first: pd.Series, second: pd.Series) -> ValueError:
        """Return the error for two `readings` that differ."""
        line = (first - second).abs().idxmax()
        return ValueError(
            f"line {line} has {self.table.body[chosen][line]!r}, where the mark may be decimal or "
            "for thousands; say which with decimal='.' or ','."
        )

    def keys(self) -> pd.Series:
        """Return what puts the rows in order."""
        body, key = self.table.body, self.table.key
        if self.table.dated:
            return stamps.read_stamps(body[key], self.date_order, self.date_format).rename("date")
        if self.date_order:
            raise ValueError("it has no dates, so date_order does not apply.")
        return body.index.to_series() if key is None else body[key].astype(float)
