"""From a file's table to columns of covariates, as they stand."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bayes_msgarch.data.reading.source import ReadOptions, Source
from bayes_msgarch.data.reading.tables.headers import matching
from bayes_msgarch.errors import naming


def has_column(path: Path, name: str, options: ReadOptions) -> bool:
    """Say whether a file has this header."""
    with naming(path.name):
        return bool(matching(Source.of(path, options).table.head, name))


def read_covariates(path: Path, names: Sequence[str], options: ReadOptions) -> pd.DataFrame:
    """Read the columns with these headers."""
    with naming(path.name):
        source, columns = Source.of(path, options), {}
        for name in names:
            chosen = source.table.choose(name)
            source.check(chosen)
            columns[name], *rivals = source.readings(chosen)
            if rivals and not columns[name].equals(rivals[0]):
                raise source.doubt_of_marks(chosen, columns[name], rivals[0])
        frame = pd.DataFrame(columns)
        frame = frame.set_axis(source.keys.reindex(frame.index))
    frame = frame[frame.index.notna()].sort_index()
    return frame if source.table.dated else frame.reset_index(drop=True)
