"""The method that sets up a `Fit`'s forecast: its dates, its covariates and any scenario."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_msgarch import checks, limits
from bayes_msgarch.data.alignment import CovariatesLike
from bayes_msgarch.data.calendars import trading_days
from bayes_msgarch.data.covariate_checks import not_persistent, out_of_range
from bayes_msgarch.data.covariates import HOLD
from bayes_msgarch.data.dates import DatesLike, as_dates, as_later, is_dated, some_label
from bayes_msgarch.data.rhythm import following
from bayes_msgarch.data.series import Data
from bayes_msgarch.errors import DataWarning, warn
from bayes_msgarch.inference.preparation import require_filterable
from bayes_msgarch.process.origin import Origin
from bayes_msgarch.results.draws import Draws, HasMembers, covariates_for
from bayes_msgarch.results.forecast.forecast import Forecast
from bayes_msgarch.results.forecast.of_levels import forecast_from
from bayes_msgarch.results.forecast.paths import ModelForecast


def check_size(horizon: int, paths: int) -> None:
    """Refuse a forecast that is empty or too large."""
    size = checks.count("horizon", horizon) * checks.count("paths", paths)
    limits.require("horizon x paths", size, limits.SIMULATED_VALUES, "lower one of them")


def future_dates(
    index: pd.Index, steps: int, dates: DatesLike, calendar: str | None
) -> pd.Index | None:
    """Return the steps' dates: the caller's, an exchange's, or those of the data's own rhythm."""
    if dates is not None and calendar is not None:
        raise ValueError("Give dates or calendar, not both.")
    if dates is None:
        return following(index, steps) if calendar is None else trading_days(calendar, index, steps)
    given = as_dates(dates, steps)
    return as_later("dates", given, index) if is_dated(index) else given


def _after(
    data: Data, shocks: list[float], dates: pd.Index | None, x: CovariatesLike
) -> tuple[Data, CovariatesLike]:
    """Return the data once the shocks have happened, and the covariates that are left."""
    old, count = data.series.index, len(shocks)
    if is_dated(old) and dates is None:
        raise ValueError("The data have too few dates to show the shock's own; pass calendar=.")
    if dates is not None and is_dated(old):
        days = dates[:count]
    else:
        last = old[-1] if old.dtype.kind in "iu" else len(old) - 1
        days = last + pd.RangeIndex(1, count + 1)
    exogenous, unknown = data.covariates.exogenous, data.covariates.uses.optional
    own, uses = None, exogenous.uses
    if uses and isinstance(x, str):
        checks.choice("x, unless it is a table,", x, (HOLD,))
        own = pd.DataFrame(exogenous.rows[[-1] * count], days, uses.names)
    elif (own := uses.frame(x)) is not None and not is_dated(own.index):
        own, x = own.iloc[:count].set_axis(days), own.iloc[count:].reset_index(drop=True)
    if unknown:  # a measure that is missing takes its expected value
        own = pd.DataFrame(index=days) if own is None else own
        own = own.assign(**dict.fromkeys(unknown, np.nan))
    return data.extended(pd.Series(shocks, days), own), x


def _future_x(result: HasMembers, member: Draws, x: CovariatesLike) -> CovariatesLike:
    """Return the caller's `x` for one member. A measure needs none, since it is simulated."""
    if not member.spec.measured or member.spec.covariates.exogenous:
        return covariates_for(result, member, x)
    if not (x is None or isinstance(x, str) or result.model._uses.exogenous):
        raise ValueError(
            f"A forecast simulates the measure {member.spec.model.measure!r} with the returns, so "
            "leave x out. To add days that have been seen, use extend."
        )
    return None


def _shocks(shock: checks.Numbers | None) -> list[float]:
    if shock is None:
        return []
    if np.ndim(shock) > 1:
        raise ValueError(
            f"shock must be one return or a run of them, but has shape {np.shape(shock)}; make a "
            "forecast for each scenario."
        )
    return [checks.number("shock", one) for one in np.ravel(shock)]


def _assumptions(
    draws: Draws, ahead: np.ndarray, dates: pd.Index | None, shocks: int, held: bool
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Say what a forecast takes as certain of its covariates, and what is doubtful about that."""
    data, uses = draws.data, draws.spec.covariates.exogenous
    if not uses:
        return (), ()
    steps = pd.Index([f"step {step}" for step in range(1, len(ahead) + 1)])
    days = [*map(some_label, data.series.index[max(len(data) - uses.lag, 0) :])]
    days += map(some_label, steps if dates is None else dates)
    rows = pd.DataFrame(ahead, days[: len(ahead)], uses.names)
    doubts = out_of_range(data.covariates, draws.fitted, rows)
    if len(ahead) + shocks <= uses.lag:
        return (), tuple(doubts)
    names = ", ".join(uses.names)
    if not held:
        return (f"the values supplied for {names}",), tuple(doubts)
    doubts += not_persistent(data.covariates, "pass the values that you expect instead")
    if shocks:
        doubts.append(
            f"Holding {names} means that the shock moves no covariate. If it would, as a fall "
            "moves a volatility index, this forecast is wrong; pass the values that you expect."
        )
    its = "its last value" if len(uses.names) == 1 else "their last values"
    return (f"{names} held at {its}",), tuple(doubts)


def forecast(
    self: HasMembers,
    horizon: int,
    *,
    paths: int = 10_000,
    dates: DatesLike = None,
    random_seed: checks.Seed = None,
    x: CovariatesLike = None,
    calendar: str | None = None,
    regime: int | None = None,
    shock: checks.Numbers | None = None,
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
        takes them as certain, and says so. A `measure` is simulated, and needs no `x`.
    calendar : str, optional
        An exchange's code in the library exchange-calendars, such as "XNYS", for the dates.
    regime : int, optional
        Forecast given that the last observed step was in this regime, which it may then leave.
        Each draw counts in proportion to its probability of that.
    shock : float or sequence of float, optional
        Forecast as if these returns came next and were added by `extend`. Step 1 is the one after
        them; `dates` and `x` must cover their steps too. Each brings the measure that is typical
        of such a return.

    Returns
    -------
    Forecast

    Warns
    -----
    DataWarning
        If a covariate is outside the range that was fitted, or is held although it does not
        persist or a shock would move it; or if the volatility is far beyond anything in the data.

    Examples
    --------
    >>> fit.forecast(10, calendar="XNYS").risk(position=1_000_000)
    >>> fit.forecast(10, shock=-5).plot("volatility")
    """
    check_size(horizon, paths)
    shocks, rng = _shocks(shock), np.random.default_rng(random_seed)
    first = self._members[0][1]
    noun = "value" if first.data.quote.levels else "return"
    given = [f"a {noun} of {', '.join(f'{one:g}' for one in shocks)}"] if shocks else []
    if regime is not None:
        checks.choice("regime", checks.count("regime", regime, 0), range(first.spec.regimes))
        given.append(f"regime {regime}")
    every_date = future_dates(first.data.series.index, len(shocks) + horizon, dates, calendar)
    dates = None if every_date is None else every_date[len(shocks) :]
    sources = []
    for weight, draws in self._members:
        own = _future_x(self, draws, x)
        if shocks:
            data, own = _after(draws.data, shocks, every_date, own)
            require_filterable(draws.spec, data)
            draws = draws.over(data).noting(fitted=draws.fitted)
        data = draws.data
        season = data.seasons.of(pd.RangeIndex(horizon) if dates is None else dates, len(data))
        exogenous = data.covariates.exogenous
        ahead = exogenous.ahead(own, data.series.index, dates, horizon)
        origin = Origin.after(
            draws.dynamics, data.inputs, season, exogenous.uses.split(ahead.T), regime
        )
        assumed, doubts = _assumptions(draws, ahead, dates, len(shocks), held=isinstance(x, str))
        source = ModelForecast.of(weight, draws, origin, paths, rng)
        sources.append(replace(source, given=(*given, *assumed), doubts=doubts))
    found = forecast_from(sources, sources[0].fit.data.series, dates)
    for note in found._doubts:
        warn(note, DataWarning)
    unconstrained = any(len(one.fit) > 1 and not one.fit.spec.order for one in sources)
    if horizon > 1 and unconstrained and found.nonstationary_share:
        warn(
            f"{found.nonstationary_share:.1%} of the draws have no finite variance, and can "
            "swamp the forecast's variance and shortfall; rely on its quantiles.",
            UserWarning,
        )
    return found
