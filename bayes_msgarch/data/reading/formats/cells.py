"""Turns a file of any kind into a grid of text cells."""

import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayes_msgarch import limits
from bayes_msgarch.data.reading.fields.values import tidy
from bayes_msgarch.data.reading.formats import archives, frames, sheets, text
from bayes_msgarch.data.reading.formats.decoding import decode

_WORKBOOKS = {archives.ZIP: sheets.of_xlsx, b"\xd0\xcf\x11\xe0": sheets.of_xls}
_FRAMES = {
    rb"PAR1": frames.of_parquet,
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00": frames.of_stata,  # from Stata 13; before it
}
_NOT_READ = {
    rb"RD[ABX]\d\n|X\n\0\0": "an R data file",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file",
    rb"\$FL[23]": "an SPSS file",
    rb"\x89HDF": "an HDF5 or netCDF file",
}
_JSON = re.compile(r'\s*[{\[]\s*[{"]')
_MARKUP = re.compile(r"\s*<(html|table|meta|head|body|style|div|(ss:)?workbook|[?!])", re.I)


@dataclass(frozen=True, eq=False)
class CellGrid:
    """A file's rows that are not empty, by line number.

    `cells` has "" where a cell is empty. `fields` is how many a line really had; it is None where
    the format gives each cell its own place.
    """

    cells: pd.DataFrame
    fields: pd.Series | None

    @classmethod
    def of(cls, rows: text.Rows, placed: bool) -> "CellGrid":
        """Pad the rows to one width."""
        kept = {line: row for line, row in enumerate(rows, start=1) if any(row)}
        fields = pd.Series({line: len(row) for line, row in kept.items()}, dtype=int)
        width = max(fields, default=0)
        sheets.require_room(len(kept) * width, limits.FILE_CELLS, "cells")
        padded = [row + [""] * (width - len(row)) for row in kept.values()]
        return cls(pd.DataFrame(padded, list(kept), dtype=object), None if placed else fields)


def _of_cells(rows: text.Rows, placed: bool = True) -> CellGrid:
    return CellGrid.of([list(map(tidy, row)) for row in rows], placed)


def read_grid(
    path: Path, encoding: str | None, separator: str | None, sheet: str | None, member: str | None
) -> CellGrid:
    """Tell the kind of file from its first bytes, whatever its name."""
    sheets.require_room(path.stat().st_size, limits.FILE_BYTES, "bytes")
    content = archives.unpacked(path.read_bytes(), member)
    for start, name in _NOT_READ.items():
        if re.match(start, content):
            raise ValueError(f"it is {name}; save it as CSV, xlsx or Parquet.")
    workbook = _WORKBOOKS.get(content[:4])
    of_frame = next((read for start, read in _FRAMES.items() if re.match(start, content)), None)
    if (workbook or of_frame) and (encoding or separator):
        raise ValueError("it is not a text file, so encoding and separator do not apply.")
    if workbook:
        return _of_cells(workbook(content, sheet))
    words = "" if of_frame else decode(content, encoding).rstrip("\x1a\0")
    if _MARKUP.match(words):
        return _of_cells(sheets.of_markup(words, sheet), placed=False)
    if sheet is not None:
        raise ValueError("it is not a workbook, so sheet does not apply.")
    if of_frame:
        return _of_cells(of_frame(content))
    if _JSON.match(words):
        return _of_cells(frames.of_json(words))
    if "\0" in words:
        raise ValueError("it is not a table; save it as CSV, xlsx or Parquet.")
    return CellGrid.of(text.rows_of(words, separator), placed=False)
