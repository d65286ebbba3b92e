"""Finds the table in a grid: its rows, its column of dates, its headers and the column wanted."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.reading import numbers, stamps

type Column = str | int | tuple[str, ...]

_SAMPLE = 400
_TOP = 50  # the rows among which a header is sought
_DATE_WORDS = re.compile(
    r"(trade|trading|observation|open|asof)?(dat[aeu]m?|time|day|fecha|month|period|year)"
    r"(time|stamp)?s?|asof|(dt)?(yy)?yymmdd"
)
# In order of preference, as patterns over a header's letters.
_PRICES = (
    r"adj(usted)?(clos(e|ing)(price)?|price)|(close|price)adj(usted)?|adjusted",
    r"(px)?(clos(e|ing)|last|closelast)(price)?",
    r"price|nav|settle(ment)?(price)?",
)
# A change that is not said to be in percent may be in points.
_RETURNS = (
    r"(daily|log|simple|pct|percent)*(ret|returns?)(pct|percent)?"
    r"|(daily)?((log|pct|percent)(change|chg)|(change|chg)(pct|percent))"
)
_DATE_PARTS = ("year|yr|yyyy", "month|mon|mo|mm", "day|dy|dd")
_NOT_A_SERIES = r"vol(ume)?|openint(erest)?"


def _plain(text: str) -> str:
    """Fold case and accents, and keep letters and digits."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text.casefold())))


def _word(text: str) -> str:
    """A header's letters, less any unit in brackets."""
    text = re.sub(r"[(\[]?%[)\]]?", "pct", text) if re.search("(?i)change|chg", text) else text
    return _plain(re.sub(r"\(.*\)|\[.*\]", "", text))


def _matching(head: pd.DataFrame, wanted: Column) -> list[int]:
    """Return the columns at that position, or with those names; exactly, if any has."""
    if isinstance(wanted, int):
        return [wanted] if wanted in head else _matching(head, str(wanted))
    parts = [wanted] if isinstance(wanted, str) else wanted
    names = {column: [*head[column], " ".join(filter(None, head[column]))] for column in head}
    exact, folded = (
        [column for column in head if {*map(fold, parts)} <= {*map(fold, names[column])}]
        for fold in (str, _plain)
    )
    return exact or folded


@dataclass(frozen=True, eq=False)
class Table:
    """The rows that hold data, and what stands above them.

    `key` is the column of dates or, if `dated` is false, of row numbers; None if there is neither.
    """

    body: pd.DataFrame
    head: pd.DataFrame
    key: int | None
    dated: bool
    ignored: int  # lines within and after the body

    def names(self, column: int) -> list[str]:
        """Return the texts above a column, the main header first."""
        return [text for text in self.head[column] if text]

    def label(self, column: int) -> str | None:
        """Return a column's name, if it has one."""
        return next(iter(self.names(column)), None)

    def says(self, column: int) -> str | None:
        """Return "prices" or "returns", if the header does."""
        words = [_word(name) for name in self.names(column)]
        if any(re.fullmatch(_RETURNS, word) for word in words):
            return "returns"
        return "prices" if any(re.fullmatch("|".join(_PRICES), word) for word in words) else None

    def choose(self, wanted: Column | None) -> int:
        """Return the column asked for, or the only likely one."""
        shares = self.body.iloc[:: max(len(self.body) // _SAMPLE, 1)].map(numbers.is_number).sum()
        numeric = [column for column in self.body if column != self.key and shares[column]]
        if not numeric:
            raise ValueError("it has no column of numbers.")
        labels = [self.label(column) for column in numeric]
        if len(set(labels)) < len(labels):
            labels = [" ".join(self.names(column)) for column in numeric]
        usable = all(labels) and len(set(labels)) == len(labels)
        choices = checks.listing(labels if usable else numeric)
        candidates = numeric if wanted is None else _matching(self.head[numeric], wanted)
        if not candidates:
            raise ValueError(f"column must be one of {choices}, not {wanted!r}.")

        def headed(pattern: str) -> list[int]:
            return [
                c for c in candidates if any(re.fullmatch(pattern, _word(n)) for n in self.names(c))
            ]

        best = next(filter(None, map(headed, (*_PRICES, _RETURNS))), None)
        best = best or [c for c in candidates if c not in headed(_NOT_A_SERIES)] or candidates
        if len(best) > 1:
            hint = "" if self.dated or usable else " (or separator=';' if its commas are decimal)"
            raise ValueError(f"it has several columns, {choices}; choose one with column={hint}.")
        return best[0]


def join_date_parts(grid: pd.DataFrame) -> pd.DataFrame:
    """Turn columns of years, months and days into one of dates, in the place of the years."""
    for line, row in grid.iloc[:_TOP].map(_word).iterrows():
        found = [[c for c in grid if re.fullmatch(part, row[c])] for part in _DATE_PARTS]
        if all(len(columns) == 1 for columns in found) and "date" not in row.values:
            (year,), (month,), (day,) = found
            joined, grid = grid[year] + "-" + grid[month] + "-" + grid[day], grid.copy()
            grid[year] = joined.where(joined.map(stamps.is_date), grid[year])
            grid.at[line, year], grid[[month, day]] = "date", ""
            break
    return grid


def _mostly_dates(cells: pd.Series) -> bool:
    """Say whether over nine in ten are dates, which a first tenth without one rules out."""
    first = cells.iloc[: len(cells) // 10 + 1]
    return any(map(stamps.is_date, first)) and cells.map(stamps.is_date).mean() > 0.9


def check_own_dates(grid: pd.DataFrame, table: Table, chosen: int) -> None:
    """Refuse where series stand side by side, and the chosen one has other dates than the first."""
    assert table.key is not None
    for column in range(chosen - 1, table.key + 1, -1):
        cells = grid[column].loc[table.body.index[0] :]
        filled = cells[cells != ""]
        alike = table.label(column) is not None and table.label(column) == table.label(table.key)
        between = table.body.loc[:, table.key + 1 : column - 1].iloc[:_SAMPLE]
        if (alike or _mostly_dates(filled)) and between.map(numbers.is_number).any(axis=None):
            if (filled != grid[table.key][filled.index]).any():
                raise ValueError(
                    f"it has different dates in columns {table.key} and {column}; say which go "
                    f"with the values, as with date_column={column}."
                )
            return


def _counts_rows(values: pd.Series) -> bool:
    steps = values.dropna().diff().iloc[1:]
    return len(steps) > 1 and (steps.eq(1).all() or steps.eq(-1).all())


def _find_key(
    grid: pd.DataFrame, wanted: Column | None
) -> tuple[int | None, pd.Series | None, bool]:
    """Return the key column, its cells with "" in rows that have no key, and whether they date."""
    sample = grid.iloc[:: max(len(grid) // _SAMPLE, 1)]
    rows = sample.map(numbers.is_number).any(axis=1).sum()
    top = grid.iloc[:_TOP]
    named = [c for c in grid if any(_DATE_WORDS.fullmatch(_word(text)) for text in top[c])]
    if wanted is not None:
        named = _matching(top, wanted)[:1]
        if not named:
            raise ValueError(f"it has no column {wanted!r} for date_column.")
    counts = sample.map(stamps.is_date).sum()
    # A volume or a price may pass for a packed date here and there, but not throughout.
    for column in named if wanted is not None else [*named, *grid]:
        if counts[column] > rows / 2 and (grid.shape[1] > 1 or not rows):
            cells = grid[column]
            if column + 1 in grid and sample[column + 1].map(stamps.is_time).sum() > rows / 2:
                cells = (cells + " " + grid[column + 1]).str.strip()
            return column, cells.where(cells.map(stamps.is_date), ""), True
    for column in named or list(grid)[: grid.shape[1] > 1]:
        values = pd.to_numeric(grid[column], errors="coerce")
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
            and (values.min() > 1e8 or serials)
            and (steps.gt(0).all() or steps.lt(0).all())
        )
        dates = stamps.from_numbers(values.dropna()) if named or is_months or is_clock else None
        if dates is not None:
            return column, dates.reindex(grid.index, fill_value=""), True
        if _counts_rows(values):
            return column, grid[column].where(values.notna(), ""), False
        texts = sample[column][
            sample[column].str.contains(r"\d") & ~sample[column].map(numbers.is_number)
        ]
        if named or len(texts) > rows / 2:
            example = grid[column].iloc[len(grid) // 2]
            raise ValueError(
                f"its dates, such as {example!r}, are in no known spelling; pass date_format=."
            )
    return None, None, False


def _key_by_format(
    grid: pd.DataFrame, pattern: str, wanted: Column | None
) -> tuple[int, pd.Series, bool]:
    for column in grid if wanted is None else _matching(grid.iloc[:_TOP], wanted):
        fits = pd.to_datetime(grid[column], format=pattern, errors="coerce", utc=True).notna()
        if fits.sum() > 1:
            return column, grid[column].where(fits, ""), True
    raise ValueError(f"no column matches date_format={pattern!r}.")


def find_table(grid: pd.DataFrame, date_column: Column | None, date_format: str | None) -> Table:
    """Tell data from titles, headers, remarks and footers."""
    if grid.empty:
        raise ValueError("it holds no numbers.")
    key, keys, dated = (
        _key_by_format(grid, date_format, date_column)
        if date_format
        else _find_key(grid, date_column)
    )
    others = grid.drop(columns=[] if key is None else key)

    def has_number(line: int) -> bool:
        return any(map(numbers.is_number, others.loc[line]))

    if keys is None:
        is_data = others.map(numbers.is_number).any(axis=1)
        worded = others.map(
            lambda cell: not numbers.is_number(cell) and cell.lower() not in numbers.MISSING
        )
        # Words where the other rows have none mark a title or a total.
        is_data &= ~(worded & (worded[is_data].mean() < 0.5)).any(axis=1)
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
        cell = "" if key is None else grid.at[line, key]
        inside, mistyped = first < line < last, bool(re.fullmatch(r"[\d\W]{6,}", cell))
        if key is None and inside and not (grid.loc[line] == head).all(axis=1).any():
            is_data[line] = (
                not grid.at[line, 0].startswith("#") or grid.at[line, 0].lower() in numbers.MISSING
            )
        elif (
            key is not None
            and (inside or mistyped)
            and not cell.startswith("#")
            and has_number(line)
        ):
            raise ValueError(f"line {line} has a value, but {cell!r} is not a date like the rest.")
    body = grid[is_data].copy()
    if key is not None and keys is not None:
        body[key] = keys[is_data]
    return Table(body, _headers(head, body, key), key, dated, int((~is_data).loc[first:].sum()))


def _headers(head: pd.DataFrame, body: pd.DataFrame, key: int | None) -> pd.DataFrame:
    """Keep the rows that name the columns, and refuse data that spill past them."""
    filled = (body != "").to_numpy()
    used, named = filled.any(axis=0), (head != "").to_numpy()
    wanted = used & (np.arange(len(used)) != key)
    coverage = named[:, wanted].sum(axis=1)
    if not len(head) or not coverage.max() or (coverage.max() == 1 < wanted.sum() and key is None):
        return head.iloc[:0]  # titles alone
    width = np.flatnonzero(named[coverage == coverage.max()].any(axis=0)).max() + 1
    spilt = (
        body.iloc[:, width:]
        .map(lambda cell: cell[:1].isdigit() or numbers.is_number(cell))
        .any(axis=1)
    )
    if spilt.any():
        raise ValueError(
            f"line {spilt.idxmax()} has more fields than the header, as when a number's comma is "
            "not quoted; correct it, or pass separator=."
        )
    rows = head[coverage == coverage.max()]
    if used.sum() == 1:
        return rows.iloc[-1:]
    # The row that names the dates is the main header, wherever it stands.
    main = np.array(
        [key is not None and bool(_DATE_WORDS.fullmatch(_word(text))) for text in rows[key or 0]]
    )
    return pd.concat([rows[main], rows[~main]])
