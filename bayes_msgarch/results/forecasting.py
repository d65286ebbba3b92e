"""The method that sets up a `Fit`'s forecast: its dates, its covariates and any scenario."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_msgarch import checks, limits
from bayes_msgarch.data.calendars import trading_days
from bayes_msgarch.data.covariates import HOLD
from bayes_msgarch.data.dates import as_dates, as_later, following, is_dated
from bayes_msgarch.data.series import Data
from bayes_msgarch.errors import warn
from bayes_msgarch.results.draws import HasDraws
from bayes_msgarch.results.forecast import Forecast
from bayes_msgarch.results.future import Future


def check_size(horizon: int, paths: int) -> None:
    """Refuse a forecast that is empty or too large."""
    size = checks.count("horizon", horizon) * checks.count("paths", paths)
    limits.require("horizon x paths", size, limits.SIMULATED_VALUES, "lower one of them")


def _dates(index: pd.Index, steps: int, dates: Any, calendar: str | None) -> pd.Index | None:
    if dates is not None and calendar is not None:
        raise ValueError("Give dates or calendar, not both.")
    if dates is None:
        return following(index, steps) if calendar is None else trading_days(calendar, index, steps)
    given = as_dates(dates, steps)
    return as_later("dates", given, index) if is_dated(index) else given


def _after(data: Data, shocks: list[float], dates: pd.Index | None, x: Any) -> tuple[Data, Any]:
    """Return the data once the shocks have happened, and the covariates that are left."""
    old, count = data.series.index, len(shocks)
    if is_dated(old) and dates is None:
        raise ValueError("The data have too few dates to show the shock's own; pass dates=.")
    last = old[-1] if old.dtype.kind in "iu" else len(old) - 1
    days = (
        dates[:count] if dates is not None and is_dated(old) else last + pd.RangeIndex(1, count + 1)
    )
    own, uses = x, data.covariates.uses
    if uses and isinstance(x, str):
        checks.choice("x, unless it is a table,", x, (HOLD,))
        own = pd.DataFrame(data.covariates.rows[[-1] * count], days, uses.names)
    elif (frame := uses.frame(x)) is not None and not is_dated(frame.index):
        own, x = frame.iloc[:count].set_axis(days), frame.iloc[count:].reset_index(drop=True)
    return data.extended(pd.Series(shocks, days), own), x


def forecast(
    self: HasDraws,
    horizon: int,
    *,
    paths: int = 10_000,
    dates: Any = None,
    random_seed: checks.Seed = None,
    x: Any = None,
    calendar: str | None = None,
    regime: int | None = None,
    shock: Any = None,
) -> Forecast:
    """Forecast the next steps, averaging over the draws and the hidden regimes.

    Parameters
    ----------
    horizon : int
    paths : int
        How many futures to simulate.
    dates : sequence of dates, optional
        One for each step. By default the data's own rhythm goes on, without holidays.
    random_seed : int or numpy.random.Generator, optional
    x : pandas.DataFrame or "last", optional
        The covariates on the days to come, each under its own day as in `Model.fit`; or "last"
        to hold them at their last values. The first `x_lag` steps need neither. The forecast
        takes them as certain.
    calendar : str, optional
        An exchange's code in the library exchange-calendars, such as "XNYS", for the dates.
    regime : int, optional
        Forecast given that the last observed step was in this regime, which it may then leave.
        Each draw counts in proportion to its probability of that.
    shock : float or sequence of float, optional
        Forecast as if these returns came next and were added by `extend`. Step 1 is the one after
        them; `dates` and `x` must cover their steps too.

    Returns
    -------
    Forecast

    Examples
    --------
    >>> fit.forecast(10, calendar="XNYS").risk(position=1_000_000)
    >>> fit.forecast(10, shock=-5).plot("volatility")
    """
    check_size(horizon, paths)
    draws, data = self._draws, self._draws.data
    shocks = [checks.number("shock", one) for one in np.ravel([] if shock is None else shock)]
    if regime is not None:
        checks.choice("regime", checks.count("regime", regime, 0), range(draws.spec.regimes))
    dates = _dates(data.series.index, len(shocks) + horizon, dates, calendar)
    if shocks:
        data, x = _after(data, shocks, dates, x)
        draws, dates = draws.over(data), None if dates is None else dates[len(shocks) :]
    rng, given = np.random.default_rng(random_seed), []
    given += [f"a return of {', '.join(f'{one:g}' for one in shocks)}"] * bool(shocks)
    given += [f"regime {regime}"] * (regime is not None)
    source = Future.of(draws, horizon, paths, dates, x, regime, " and ".join(given), rng)
    found = Forecast([source], data.series, dates)
    if horizon > 1 and len(draws) > 1 and not draws.spec.order and found.nonstationary_share:
        warn(
            f"{found.nonstationary_share:.1%} of the draws have no finite variance, and can "
            "swamp the forecast's variance and shortfall; rely on its quantiles.",
            UserWarning,
        )
    return found
