"""Which rows name the columns, and whether those names provably stand above their own fields."""

from contextlib import suppress

import numpy as np
import pandas as pd

from bayes_msgarch.data.reading.fields import numbers, vocabulary

type Column = str | int | tuple[str, ...]

_NEAR = 1.5  # the factor within which a price is like its neighbour


def matching(head: pd.DataFrame, wanted: Column) -> list[int]:
    """Return the columns at that position, or with those names; exactly, if any has."""
    if isinstance(wanted, int):
        return [wanted] if wanted in head else matching(head, str(wanted))
    parts = [wanted] if isinstance(wanted, str) else wanted
    names = {column: [*head[column], " ".join(filter(None, head[column]))] for column in head}
    exact, folded = (
        [column for column in head if {*map(fold, parts)} <= {*map(fold, names[column])}]
        for fold in (str, vocabulary.plain)
    )
    return exact or folded


def header_rows(
    head: pd.DataFrame, body: pd.DataFrame, key: int | None, placed: bool
) -> pd.DataFrame:
    """Keep the rows that name the columns. Unless cells are `placed`, refuse data beyond them."""
    filled = (body != "").to_numpy()
    used, named = filled.any(axis=0), (head != "").to_numpy()
    wanted = used & (np.arange(len(used)) != key)
    coverage = named[:, wanted].sum(axis=1)
    if not len(head) or not coverage.max():
        return head.iloc[:0]
    if coverage.max() == 1 < wanted.sum() and (key is None or not named[:, 1:].any()):
        return head.iloc[:0]  # titles alone
    width = np.flatnonzero(named[coverage == coverage.max()].any(axis=0)).max() + 1
    spilt = (
        body.iloc[:, width:]
        .map(lambda cell: cell[:1].isdigit() or numbers.is_number(cell))
        .any(axis=1)
    )
    if spilt.any() and not placed:
        raise ValueError(
            f"line {spilt.idxmax()} has more fields than the header, as when a number's comma is "
            "not quoted or a name is missing; correct it, or pass separator=."
        )
    rows = head[coverage == coverage.max()]
    if used.sum() == 1:
        return rows.iloc[-1:]
    if key is None:
        return rows
    # The row that names the dates is the main header, wherever it stands.
    names = rows[key]
    main = names.map(vocabulary.names_dates) & ~names.str.endswith(":")  # "As of:" is a preamble
    # Next come the rows below the last empty line: a preamble with commas can pass for a header.
    block = pd.Series(head.index - np.arange(len(head)), head.index)[rows.index]
    below = block == block.max()
    return pd.concat([rows[main], rows[~main & below], rows[~main & ~below]])


def require_equal_counts(head: pd.DataFrame, body: pd.DataFrame, fields: pd.Series) -> None:
    """Refuse a header with more or fewer names than the rows have fields: any may be the odd one.

    Rows may leave off a remark, or a volume, if their last field cannot be that.
    """
    if head.empty:
        return
    longest, names = fields.max(), np.flatnonzero((head != "").any())[-1] + 1
    spare, last = head.iloc[0, longest:names], body[longest - 1].map(_size)
    whole = not (last % 1 > 0).any()
    left_off = last.notna().any() and all(
        vocabulary.names_remarks(name) or (vocabulary.names_volume(name) and not whole)
        for name in spare
    )
    if (len(spare) and not left_off) or ((body.iloc[:, names:] != "").mean() > 0.5).any():
        raise ValueError(
            f"its header on line {head.index[0]} has {names} names, but its rows have {longest} "
            "fields, so the two cannot be matched; give the column's position from 0, with column=."
        )


def _size(cell: str) -> float:
    with suppress(StopIteration):
        return next(v for mark in ".," if not np.isnan(v := numbers.parse(cell, mark)))
    return np.nan


def require_whole_rows(body: pd.DataFrame, fields: pd.Series, first: int, last: int) -> None:
    """Refuse a row that stops within the columns of numbers, unless it only lacks its end.

    That shows in its last field, which must be like the same column's in the nearest whole row.
    Where it is like the last column's too, the row must be in a run at one end of the data.
    """
    short = (fields <= last).to_numpy()
    whole = np.flatnonzero(~short)
    for place in np.flatnonzero(short):
        end, at = fields.iloc[place] - 1, whole.searchsorted(place)
        if at == 0:  # in a run of short rows at the top
            run = whole[0]
        elif at == len(whole):  # or at the bottom
            run = len(body) - 1 - whole[-1]
        else:
            run = 0
        if run > 1 and place not in (whole[0] - 1, whole[-1] + 1):
            continue  # the row at the run's inner end speaks for it
        near = min(whole[max(at - 1, 0) : at + 1], key=lambda other: abs(other - place))
        value = _size(body.iat[place, end])
        like_own, like_last = [
            1 / _NEAR < value / (_size(body.iat[near, c]) or np.nan) < _NEAR for c in (end, last)
        ]
        signed = run > 1 and body[end].str.startswith("-").mean() > 0.2
        lacks_only_its_end = like_own and (run > 1 or not like_last)
        if not (end < first or np.isnan(value) or signed or lacks_only_its_end):
            raise ValueError(
                f"line {body.index[place]} has {end + 1} fields where line {body.index[near]} has "
                f"{last + 1}, so its values may be in the wrong columns; correct or delete it."
            )
