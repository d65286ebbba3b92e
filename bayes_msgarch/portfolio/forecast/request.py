"""The method that sets up a `JointFit`'s forecast."""

from collections.abc import Hashable, Mapping

import numpy as np

from bayes_msgarch import checks, limits
from bayes_msgarch.data.alignment import CovariatesLike, of_member
from bayes_msgarch.data.covariates import HOLD
from bayes_msgarch.data.dates import DatesLike, some_label
from bayes_msgarch.errors import DataWarning, concerning, naming, warn
from bayes_msgarch.portfolio.book import by_asset
from bayes_msgarch.portfolio.forecast.forecast import JointForecast, Setting
from bayes_msgarch.portfolio.forecast.future import Future
from bayes_msgarch.portfolio.parts import DRAWS, HasParts
from bayes_msgarch.portfolio.table import Table
from bayes_msgarch.results.forecast.request import check_size, future_dates

_LONGEST_HOLIDAY = 3  # rows


def check_joint_size(horizon: int, paths: int, assets: int) -> None:
    """Refuse a forecast that is empty or too large."""
    check_size(horizon, paths)
    size = horizon * paths * assets
    limits.require("horizon x paths x assets", size, limits.SIMULATED_VALUES, "lower paths")


def _ended_early(table: Table) -> list[str]:
    index = table.frame.index
    return [
        f"The last return of {name!r} is at {some_label(y.index[-1])}, {behind:,} rows before the "
        "table ends. Its volatility and all the correlations are forecast from there."
        for name, y in table.columns.items()
        if (behind := len(index) - 1 - index.get_loc(y.index[-1])) > _LONGEST_HOLIDAY
    ]


def forecast(
    self: HasParts,
    horizon: int,
    *,
    paths: int = 10_000,
    dates: DatesLike = None,
    random_seed: checks.Seed = None,
    x: CovariatesLike = None,
    calendar: str | None = None,
    regime: int | None = None,
    shock: Mapping[Hashable, float] | None = None,
) -> JointForecast:
    """Simulate all the assets' next steps together.

    The copula draws each step's PITs. They give the returns through each asset's margin, and feed
    both its recursion and the correlations'. Each path follows one of 250 draws of each stage.

    Parameters
    ----------
    horizon, paths, dates, random_seed, calendar
        As in `Fit.forecast`.
    x : pandas.DataFrame, mapping of asset to DataFrame, or "last", optional
        Likewise, for the margins that read covariates.
    regime : int, optional
        Forecast given that the correlations were in this regime on the last day.
    shock : mapping of asset to float, optional
        A stress test: these assets have these returns on step 1, and the others follow as the
        copula says. Unlike in `Fit.forecast`, the shock's own day is part of the forecast.

    Returns
    -------
    JointForecast

    Examples
    --------
    >>> joint.forecast(10, calendar="XNYS").risk(positions=book)
    >>> joint.forecast(1, shock={"AAA": -10}).risk(0.05, positions=book)
    """
    parts, table = self._parts, self._parts.table
    check_joint_size(horizon, paths, len(table.assets))
    shocks = {} if shock is None else by_asset("shock", shock, table.assets)
    given = [f"a return of {value:g} for {name} on step 1" for name, value in shocks.items()]
    start = parts.start_on(len(table.days))
    if regime is not None:
        checks.choice("regime", checks.count("regime", regime, 0), range(parts.regimes))
        start = start.after(regime, parts.filtered.filtered[:, regime, -1])
        given.append(f"regime {regime}")
    days, sources = future_dates(table.frame.index, horizon, dates, calendar), []
    for name, fit in parts.margins.items():
        thinned = fit._with([draws.thinned(DRAWS) for _, draws in fit._members])
        own = x if isinstance(x, str) and x == HOLD else of_member(x, name)
        own = own if fit.model._uses.exogenous else None
        with naming(f"For {name!r}"), concerning(name):
            alone = thinned.forecast(horizon, paths=1, dates=days, x=own, random_seed=0)
        sources.append([(one.weight, one.origin) for one in alone._sources])
        given.append(alone._given)
    for note in _ended_early(table):
        warn(note, DataWarning)
    future = Future(start, sources, {table.assets.get_loc(n): one for n, one in shocks.items()})
    assumed = " and ".join(one for one in dict.fromkeys(given) if one)
    setting = Setting(table.frame, table.quotes, days, assumed)
    return JointForecast(future, setting, (paths, horizon), np.random.default_rng(random_seed))
