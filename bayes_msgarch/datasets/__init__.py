"""Two real series of daily percent log returns.

Both are computed from price series in Kevin Sheppard's `arch` package, version 8.0.0.
"""

from importlib.resources import files

import pandas as pd

from bayes_msgarch.data.quotes import Quote

__all__ = ["sp500", "wti"]


def _read(name: str, last_price: float) -> pd.Series:
    with files(__name__).joinpath(f"{name}.csv").open() as file:
        y = pd.read_csv(file, index_col="date", parse_dates=True)[name]
    return Quote("percent", last_price).noted_on(y)


def sp500() -> pd.Series:
    """Return 100 x the log difference of the S&P 500's adjusted close.

    Returns
    -------
    pandas.Series
        5,030 days, from 1999-01-05 to 2018-12-31.

    Examples
    --------
    >>> y = bm.datasets.sp500()["2015":]
    """
    return _read("sp500", 2506.85)


def wti() -> pd.Series:
    """Return 100 x the log difference of the West Texas Intermediate crude oil price.

    The prices come from FRED; days without one are dropped before differencing.

    Returns
    -------
    pandas.Series
        8,320 days, from 1986-01-03 to 2019-01-03.

    Examples
    --------
    >>> y = bm.datasets.wti()["2015":]
    """
    return _read("wti", 46.92)
