"""Finds the close in a table of price bars that has no header, as trading platforms export them."""

import pandas as pd

_ENOUGH = 10  # rows, for their order to be no accident


def is_bar(values: pd.DataFrame) -> bool:
    """Say whether four columns, oldest row first, are open, high, low and close.

    The middle two must enclose the others on every row. And each open must lie nearer the close
    before it than each close does the open before it, which would hold if they were swapped.
    """
    if len(values := values.dropna()) < _ENOUGH:
        return False
    opening, high, low, close = (values[column] for column in values)
    enclosed = all(((low > 0) & ends.between(low, high)).all() for ends in (opening, close))
    overnight, reverse = (opening - close.shift()).abs(), (close - opening.shift()).abs()
    return enclosed and bool(overnight.mean() < reverse.mean())
