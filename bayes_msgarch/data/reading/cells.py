"""Turns a text file, a workbook or a Parquet file into a grid of text cells.

A grid is indexed by line number, and has "" in its empty cells.
"""

import codecs
import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import charset_normalizer
import pandas as pd

from bayes_msgarch import checks, limits
from bayes_msgarch.data.reading import numbers, stamps

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = (";", "\t", "|", ",", "  ", " ")  # two spaces stand for any longer run


def _require_room(amount: int, limit: int, unit: str) -> None:
    limits.require(f"its size in {unit}", amount, limit, "export less")


def _decode(content: bytes, encoding: str | None) -> str:
    if encoding is None:
        encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2000]:  # UTF-16 with no mark, if it is text at all
        encoding = (
            "utf-16-le" if content[1:2000:2].count(0) > content[:2000:2].count(0) else "utf-16-be"
        )
    try:
        return content.decode(encoding or "utf-8").replace("\ufeff", "")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not known; try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError:
        matches = [] if encoding else list(charset_normalizer.from_bytes(content))
    if not matches:
        raise ValueError("it is not text in a known encoding; if it is text, pass encoding=.")
    # A file that is nearly all digits gives little evidence: take the commonest page if it fits.
    western = [
        m
        for m in matches
        if "cp1252" in m.could_be_from_charset and m.chaos <= matches[0].chaos + 0.05
    ]
    return str((western or matches)[0])


def _split(lines: Sequence[str], separator: str) -> list[list[str]]:
    """Split line by line, so that a stray quote cannot swallow the rows after it."""
    if separator == "  ":
        return [re.split(r"\s{2,}", line.strip()) for line in lines]
    return [
        next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
        for line in lines
    ]


def _find_separator(lines: Sequence[str]) -> str:
    """Choose the one that turns the most lines into dates and numbers."""
    sample = [line for line in (*lines[:40], *lines[40 :: max(len(lines) // 200, 1)]) if line]

    def merit(separator: str) -> tuple[float, ...]:
        rows = [[cell.strip() for cell in row] for row in _split(sample, separator)]
        counts = [(len(row), sum(map(_is_value, row)), sum(map(bool, row))) for row in rows]
        share = sum(values / max(filled, 1) for _, values, filled in counts) / max(len(rows), 1)
        widths = Counter(width for width, values, _ in counts if values).most_common(1)
        # Decimal commas in a single column split as well, but its header does not.
        headed = any(
            (width, 0) == (usual, values) for width, values, _ in counts for usual, _ in widths
        )
        return round(share, 1), headed, sum(values for _, values, _ in counts)

    return max(_SEPARATORS, key=merit)


def _is_value(cell: str) -> bool:
    return numbers.is_number(cell) or stamps.is_date(cell)


def _text_rows(content: bytes, encoding: str | None, separator: str | None) -> list[list[str]]:
    text = _decode(content, encoding).rstrip("\x1a\0")
    if "\0" in text or re.match(r"\s*(<(html|table|[?!])|[{\[]\s*[{\"])", text, re.IGNORECASE):
        raise ValueError("it is not a table; save it as CSV, xlsx or Parquet.")
    if separator is not None and len(separator) != 1:
        raise ValueError(f"separator must be one character, not {separator!r}.")
    lines = re.split(r"\r*\n|\r", text)
    try:
        return _split(lines, separator or _find_separator(lines))
    except csv.Error as error:
        raise ValueError(f"it is not a table: {error}.") from None


def _cell_text(cell: Any) -> str:
    """Write a workbook's cell as an export would, but with all its digits."""
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
        return numbers.exact(100 * value) + "%" if percent else numbers.exact(value)
    return "" if value is None else str(value)


def _workbook_rows(content: bytes, sheet: str | None) -> list[list[str]]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        book: Any = unpacked <= 5 * limits.FILE_BYTES and openpyxl.load_workbook(
            io.BytesIO(content), True, data_only=True
        )
    except Exception as error:  # openpyxl reports damage with many kinds of exception
        raise ValueError("it is a damaged workbook, or an archive; unpack it first.") from error
    _require_room(unpacked, 5 * limits.FILE_BYTES, "bytes unpacked")
    if sheet is not None:
        checks.choice("sheet", sheet, book.sheetnames)
    found = {}
    for page in book.worksheets:
        if sheet in (None, page.title):
            page.reset_dimensions()
            rows = [[_cell_text(cell) for cell in row] for row in page.iter_rows()]
            if sum(any(map(numbers.is_number, row)) for row in rows) > 1:
                found[page.title] = rows
    if len(found) > 1:
        raise ValueError(
            f"the sheets {checks.listing(found)} all hold numbers; choose with sheet=."
        )
    return next(iter(found.values()), [])


def _parquet_rows(content: bytes) -> list[list[str]]:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        cells = file.metadata.num_rows * file.metadata.num_columns
        frame = file.read().to_pandas() if cells <= limits.FILE_CELLS else None
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError("it is a damaged Parquet file.") from error
    _require_room(cells, limits.FILE_CELLS, "cells")
    assert frame is not None
    frame = frame.reset_index(
        drop=frame.index.dtype.kind in "iu" and frame.index.name is None, allow_duplicates=True
    )

    def text(value: Any) -> str:
        return (
            ""
            if value is None or value is pd.NA or value is pd.NaT
            else numbers.exact(value)
            if isinstance(value, float)
            else str(value)
        )

    names = [frame.columns.get_level_values(level) for level in range(frame.columns.nlevels)]
    head = [
        [f"column {name}" if numbers.is_number(str(name)) else str(name) for name in row]
        for row in names
    ]
    return head + [list(map(text, row)) for row in frame.astype(object).itertuples(index=False)]


def _tidy(rows: Iterable[Sequence[str]]) -> pd.DataFrame:
    """Drop empty rows, and the marks by which a spreadsheet keeps a cell as text."""
    kept = {}
    for line, row in enumerate(rows, start=1):
        cells = [cell.strip() for cell in row]
        cells = [
            re.sub(r"""^="(.*)"$|^'(.*?)'?$""", r"\1\2", c) if c[:1] in "='" else c for c in cells
        ]
        if any(cells):
            kept[line] = cells
    width = max(map(len, kept.values()), default=0)
    _require_room(len(kept) * width, limits.FILE_CELLS, "cells")
    padded = [cells + [""] * (width - len(cells)) for cells in kept.values()]
    return pd.DataFrame(padded, list(kept), dtype=object)


def read_grid(
    path: Path, encoding: str | None, separator: str | None, sheet: str | None
) -> pd.DataFrame:
    """Tell the kind of file from its first bytes, whatever its name."""
    _require_room(path.stat().st_size, limits.FILE_BYTES, "bytes")
    content = path.read_bytes()
    workbook, parquet = content.startswith(b"PK\3\4"), content.startswith(b"PAR1")
    if content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError("it is an old workbook or an archive; save it as xlsx, or unpack it.")
    if (workbook or parquet) and (encoding or separator):
        raise ValueError("it is not a text file, so encoding and separator do not apply.")
    if sheet is not None and not workbook:
        raise ValueError("it is not a workbook, so sheet does not apply.")
    if workbook:
        return _tidy(_workbook_rows(content, sheet))
    return _tidy(_parquet_rows(content) if parquet else _text_rows(content, encoding, separator))
