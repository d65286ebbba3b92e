"""A file's table, with the caller's word on how to read its dates and numbers."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.reading.fields import numbers, stamps, vocabulary
from bayes_msgarch.data.reading.formats.cells import CellGrid, read_grid
from bayes_msgarch.data.reading.tables import bars, headers, keys, stacking, tickers
from bayes_msgarch.data.reading.tables.headers import Column
from bayes_msgarch.data.reading.tables.layout import FileTable, find_table, line_numbers


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options of `read_returns` that say how a file is laid out, and which rows to keep."""

    date_column: Column | None = None
    date_order: str | None = None
    date_format: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    skip_rows: int = 0
    missing: str | float | Sequence[str | float] = ()
    member: str | None = None
    table: int | None = None
    ticker: tickers.Ticker | None = None
    timezone: str | None = None


@dataclass(frozen=True, eq=False)
class Source:
    """Columns come from it as series that are indexed by the file's line numbers.

    `notes` say what was passed over. `ticker` names the rows that were kept, if only some were.
    """

    grid: CellGrid
    table: FileTable
    notes: list[str]
    date_column: Column | None
    clock: stamps.Clock
    decimal: str | None
    marks: list[str]
    ticker: str | None = None

    @classmethod
    def of(cls, file: Path, options: ReadOptions) -> "Source":
        """Find the table in a file."""
        date_column, date_format = options.date_column, options.date_format
        decimal, missing = options.decimal, options.missing
        checks.choice("decimal", decimal, (None, ".", ","))
        clock = stamps.Clock(options.date_order, date_format, options.timezone)
        marks = list(map(str, [missing] if np.isscalar(missing) else missing))
        grid = read_grid(file, options.encoding, options.separator, options.sheet, options.member)
        skipped = checks.count("skip_rows", options.skip_rows, least=0)
        cells = grid.cells[grid.cells.index > skipped]

        def joined(rows: pd.DataFrame) -> pd.DataFrame:
            return rows if date_column is not None or date_format else keys.join_date_parts(rows)

        def table_of(rows: pd.DataFrame) -> FileTable:
            return find_table(rows, date_column, date_format, placed=grid.fields is None)

        cells, notes = stacking.pick(cells, options.table, lambda rows: table_of(joined(rows)))
        cells = joined(cells)
        found = table_of(cells)
        if len(found.ignored):
            notes.append(f"ignored the text on {line_numbers(found.ignored)}")
        source = cls(replace(grid, cells=cells), found, notes, date_column, clock, decimal, marks)
        return source if options.ticker is None else source.narrowed(options.ticker)

    def narrowed(self, ticker: tickers.Ticker) -> "Source":
        """Keep a ticker's rows."""
        if (table := tickers.only(self.table, ticker)) is None:
            column = self.tickers()
            cause = "it has no tickers." if column is None else tickers.several(self.table, column)
            raise ValueError(f"ticker={ticker!r} is not in it; {cause}")
        tickers.require_one_firm(table, ticker)
        name = str(ticker if isinstance(ticker, str | int) else ticker[-1])
        return replace(self, table=table, ticker=name)

    def choose(self, wanted: Column | None) -> int:
        """Return the column asked for, or the only likely one, or the close of unnamed bars."""
        if wanted is None and self.unnamed_bars():
            return self.table.numeric[3]
        return self.table.choose(wanted)

    def unnamed_bars(self) -> bool:
        """Say whether it has no header, and begins with an open, a high, a low and a close."""
        table, four = self.table, self.table.numeric[:4]
        if table.head.empty and table.dated and len(four) == 4:
            with suppress(ValueError):
                values = pd.DataFrame({column: self.readings(column)[0] for column in four})
                return bars.is_bar(values.loc[self.keys.sort_values().index])
        return False

    def tickers(self) -> int | None:
        """Return the position of a column that has several tickers."""
        return None if self.ticker else tickers.find(self.table, lambda: self.keys)

    def check(self, chosen: int, by_position: bool = False) -> list[str]:
        """Refuse a column that may be misread, and return any notes on it."""
        table, notes = self.table, []
        if self.grid.fields is not None and len(table.numeric) > 1:
            fields = self.grid.fields[table.body.index]
            if not by_position:
                headers.require_equal_counts(table.head, table.body, fields)
            headers.require_whole_rows(table.body, fields, table.numeric[0], table.numeric[-1])
        if table.key is not None and table.dated and self.date_column is None:
            names = pd.Series({column: table.label(column) for column in table.body}, dtype=object)
            rows = self.grid.cells.loc[table.body.index[0] :]
            keys.require_own_dates(rows, names, table.key, chosen)
        elif not table.dated and self.date_column != keys.UNDATED:
            others = table.body.drop(columns=[c for c in (chosen, table.key) if c is not None])
            for column in keys.require_undated(others):
                notes.append(
                    f"column {table.label(column) or column!r} rises, but is no known date"
                )
        if (labels := self.tickers()) is not None:
            if not tickers.is_renamed(table, labels, self.keys, self.readings(chosen)[0]):
                raise tickers.several(table, labels)
            notes.append(f"joined {checks.listing(table.body[labels].unique())} as one series")
        return notes

    def readings(self, chosen: int) -> Sequence[pd.Series]:
        """Return a column's numbers: twice over, if the file leaves its decimal mark in doubt."""
        table = self.table
        others = table.body.drop(columns=[c for c in (chosen, table.key) if c is not None])
        cells = table.body[chosen], others.iloc[:200].stack()
        letters = numbers.CRSP_LETTERS if self.is_crsp_return(chosen) else ()
        return numbers.read_column(*cells, self.decimal, [*self.marks, *letters])

    def is_crsp_return(self, chosen: int) -> bool:
        """Say whether a column is RET or RETX, in a file that has a PERMNO."""
        names = set(map(vocabulary.word, self.table.names(chosen)))
        header = set(map(vocabulary.word, self.table.head.to_numpy().ravel()))
        return "permno" in header and not names.isdisjoint(("ret", "retx"))

    def doubt_of_marks(self, chosen: int, first: pd.Series, second: pd.Series) -> ValueError:
        """Return the error for two `readings` that differ."""
        line = (first - second).abs().idxmax()
        return ValueError(
            f"line {line} has {self.table.body[chosen][line]!r}, where the mark may be decimal or "
            "for thousands; say which with decimal='.' or ','."
        )

    @cached_property
    def keys(self) -> pd.Series:
        """What puts the rows in order."""
        body, key = self.table.body, self.table.key
        if self.table.dated:
            return stamps.read_stamps(body[key], self.clock).rename("date")
        if self.clock.order or self.clock.zone:
            option = "date_order" if self.clock.order else "timezone"
            raise ValueError(f"it has no dates, so {option} does not apply.")
        return body.index.to_series() if key is None else body[key].astype(float)
