"""The daily routine: add today's data to a fit, give tomorrow's risk, and say when to refit."""

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.alignment import CovariatesLike
from bayes_msgarch.data.dates import is_dated
from bayes_msgarch.data.quotes import Quote, Unit
from bayes_msgarch.data.series import SeriesLike
from bayes_msgarch.portfolio.book import Positions
from bayes_msgarch.portfolio.daily import update_book
from bayes_msgarch.portfolio.fit import JointFit
from bayes_msgarch.process.predictive import in_sample
from bayes_msgarch.results import intervals
from bayes_msgarch.results.draws import members_of
from bayes_msgarch.results.fit import updating
from bayes_msgarch.results.fit.fit import Fit
from bayes_msgarch.results.forecast.forecast import Forecast
from bayes_msgarch.results.selection import Selection
from bayes_msgarch.workflows.backtest.result import risk_columns, risk_figures
from bayes_msgarch.workflows.update_result import LevelUpdate, Limit, Update, reasons_to_refit


def _forecasts(
    fit: Fit | Selection, first: int, levels: tuple[float, ...], tail: checks.Tail | None
) -> pd.DataFrame:
    """What was forecast for each day from row `first` on, the evening before."""
    y, columns = fit.y.iloc[first:], intervals.columns if tail is None else risk_columns
    names = ["y", "pit", "volatility", *(name for one in levels for name in columns(one))]
    rows = [np.zeros((0, len(names)))]
    for days, law in in_sample(members_of(fit, None), first):
        values = fit.y.to_numpy()[days]
        own = intervals.figures(law, levels) if tail is None else risk_figures(law, levels, tail)
        rows.append(np.column_stack([values, law.cdf(values), law.variance**0.5, *own.values()]))
    return pd.DataFrame(np.vstack(rows), y.index, names)


def _reasons(fit: Fit | Selection, limit: Limit, future: Forecast) -> tuple[str, ...]:
    fitted = fit._members[0][1].fitted
    doubts = updating.covariates_out_of_range(fit, fitted) + future._doubts
    return reasons_to_refit(
        fit, fitted, limit, _forecasts(fit, fitted, (), limit.tail)["pit"], doubts
    )


def _intervals(future: Forecast, levels: tuple[float, ...]) -> pd.DataFrame:
    """The next step's interval for each level."""
    ends = np.reshape(list(intervals.figures(future._next, levels).values()), (-1, 2))
    index = pd.Index(list(map(intervals.probability, levels)), name="probability")
    table = pd.DataFrame(ends, index, ["lower", "upper"]).assign(mean=future.mean[1])
    if future.dates is not None:
        table.insert(0, "date", future.dates[0])
    return table


def update(
    fit: Fit | Selection | JointFit,
    y: SeriesLike,
    *,
    levels: checks.Numbers = (0.01, 0.025, 0.05),
    position: float | None = None,
    unit: Unit | None = None,
    tail: checks.Tail | None = None,
    calendar: str | None = None,
    x: CovariatesLike = None,
    positions: Positions | None = None,
) -> Update:
    """Add what is new in today's data, and return tomorrow's risk and regime. Nothing is sampled.

    It advises a new fit once the draws are `stale`, once the data have grown by a tenth, once a
    covariate has left the range that was fitted, or once the value at risk at the first level has
    been exceeded so often that a right model would do so less than once in 200 times.

    A second call with the same data gives the same figures.

    Parameters
    ----------
    fit : Fit, Selection or JointFit
    y : pandas.Series, array_like or float
        Today's whole series or only its end, as in `Fit.extend`; for a joint fit, its table.
    levels, position, unit, tail
        As in `Forecast.risk`. For a series of levels, each level is one tail of an interval.
    calendar : str, optional
        An exchange's code, such as "XNYS": for tomorrow's date, and to notice missing days.
    x : pandas.DataFrame, optional
        Any covariates and measure on the new days; with ``x_lag=0``, tomorrow's dated row too.
    positions : mapping of asset to float, optional
        For a joint fit, in place of `position`: the book, as in `JointForecast.risk`. Its figures
        come from 10,000 paths with a fixed seed, and the added days are judged by this same book.

    Returns
    -------
    Update

    Examples
    --------
    >>> today = bm.update(bm.load("fit.nc"), bm.read_returns("prices.csv"), calendar="XNYS")
    >>> today.fit.save("fit.nc")
    >>> today.tomorrow
    """
    if isinstance(fit, JointFit):
        if position is not None or tail not in (None, "lower"):
            raise TypeError("A joint fit takes positions, in which a short one is negative.")
        checked = checks.risk_levels(levels, "lower")
        return update_book(fit, (y, x), (positions, unit), checked, calendar)
    if positions is not None:
        raise TypeError("positions are for a joint fit; for one series, pass position.")
    if not isinstance(fit, Fit | Selection):
        raise TypeError(f"fit must be a Fit, not {type(fit).__name__}; use load for a file.")
    tail = checks.losing_tail(position, tail)
    levels, known = checks.risk_levels(levels, tail), len(fit.y)
    longer = updating.extended(fit, y, x, calendar)
    quote, uses = longer._members[0][1].data.quote, fit.model._uses.exogenous
    if uses and not uses.lag and not is_dated(longer.y.index):
        raise ValueError(
            "With x_lag=0 tomorrow's row of x is needed, and only dates can show which it is. Give "
            "the data dates. In Python, extend and then forecast do without."
        )
    future = longer.forecast(1, paths=1, calendar=calendar, x=x if uses and not uses.lag else None)
    volatility = future.volatility()[1]
    result: type[Update]
    if quote.levels:
        intervals.require_central(levels, tail, position, unit)
        tomorrow, columns = _intervals(future, levels).assign(volatility=volatility), quote.columns
        limit, result = Limit(2 * levels[0], None), LevelUpdate
    else:
        unit = unit or quote.as_unit or Quote.of(y).as_unit
        tomorrow = future.risk(levels, position, unit, tail).loc[1]
        columns = quote.with_unit(unit).columns
        tomorrow = tomorrow.assign(volatility=volatility, tail=tail, unit=columns["unit"])
        limit, result = Limit(levels[0], tail), Update
    alone, refit = len(fit._members) == 1, _reasons(longer, limit, future)
    chances = future.regime_probabilities.add_prefix("regime_").loc[1] if alone else {}
    tomorrow = tomorrow.assign(**chances, refit=bool(refit), kind=columns["kind"])
    return result(longer, _forecasts(longer, known, levels, limit.tail), tomorrow, refit)
