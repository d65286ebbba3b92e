"""Reads the formats that hold a data frame: Parquet, Stata and JSON."""

import io
import json
import struct

import pandas as pd

from bayes_msgarch import limits
from bayes_msgarch.data.reading.fields import numbers
from bayes_msgarch.data.reading.formats.sheets import as_text, require_room
from bayes_msgarch.data.reading.formats.text import Rows


def _rows(frame: pd.DataFrame) -> Rows:
    """The header and the values. The index comes first, unless it only counts the rows."""
    require_room(frame.size, limits.FILE_CELLS, "cells")
    frame = frame.reset_index(
        drop=frame.index.dtype.kind in "iu" and frame.index.name is None, allow_duplicates=True
    )
    names = [frame.columns.get_level_values(level) for level in range(frame.columns.nlevels)]
    head = [
        [f"column {name}" if numbers.is_number(str(name)) else str(name) for name in row]
        for row in names
    ]
    return head + [list(map(as_text, row)) for row in frame.astype(object).itertuples(index=False)]


def of_parquet(content: bytes) -> Rows:
    """Read with pyarrow."""
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        cells = file.metadata.num_rows * file.metadata.num_columns
        frame = file.read().to_pandas() if cells <= limits.FILE_CELLS else None
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError("it is a damaged Parquet file.") from error
    require_room(cells, limits.FILE_CELLS, "cells")
    assert frame is not None
    return _rows(frame)


def of_stata(content: bytes) -> Rows:
    """Read with pandas."""
    try:
        frame = pd.read_stata(io.BytesIO(content))
    except (ValueError, LookupError, struct.error) as error:
        raise ValueError("it is a damaged Stata file.") from error
    return _rows(frame)


def of_json(text: str) -> Rows:
    """Read a list of records, or an object of columns. Dates stay as they are spelt."""
    refusal = ValueError(
        "it is JSON, but neither a list of records nor an object of columns; save it as CSV."
    )
    try:
        frame = pd.DataFrame(json.loads(text))
    except (ValueError, TypeError, RecursionError) as error:
        raise refusal from error
    if frame.map(lambda cell: isinstance(cell, dict | list)).any(axis=None):
        raise refusal
    return _rows(frame)
