"""The daily routine: add today's data to a fit, give tomorrow's risk, and say when to refit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from bayes_msgarch import checks
from bayes_msgarch.data.alignment import CovariatesLike
from bayes_msgarch.data.dates import is_dated, some_labels
from bayes_msgarch.data.quotes import Quote, Unit
from bayes_msgarch.data.rhythm import step_name
from bayes_msgarch.data.series import SeriesLike
from bayes_msgarch.process.predictive import in_sample
from bayes_msgarch.results import summary
from bayes_msgarch.results.draws import members_of
from bayes_msgarch.results.fit import updating
from bayes_msgarch.results.fit.fit import Fit
from bayes_msgarch.results.selection import Selection
from bayes_msgarch.workflows.backtest_result import risk_columns, risk_figures

_MOST_ADDED = 0.1  # of the fitted observations
_UNLIKELY = 0.005


@dataclass(frozen=True, eq=False, repr=False)
class Update:
    """The result of `update`. Printed, it says all of this in a few lines.

    Attributes
    ----------
    fit : Fit or Selection
        With the new observations.
    added : pandas.DataFrame
        Those observations: `y`, and what was forecast for each: its `pit`, `volatility`,
        `value_at_risk[level]` and `expected_shortfall[level]`. A `pit` under a level is a
        violation of the value at risk; for a short position, one above 1 - level.
    tomorrow : pandas.DataFrame
        By level: the columns of `Forecast.risk` for the next step; its `volatility`; the `unit`;
        the probability of each regime, unless it is a pool; whether to `refit`; and the returns'
        `kind`.
    refit : tuple of str
        The reasons to fit again; empty if there is none.

    Examples
    --------
    >>> print(bm.update(bm.load("fit.nc"), bm.read_returns("prices.csv")))
    """

    fit: Fit | Selection
    added: pd.DataFrame
    tomorrow: pd.DataFrame
    refit: tuple[str, ...]

    def _headline(self) -> str:
        index, row, count = self.fit.y.index, self.tomorrow.iloc[0], len(self.added)
        step = step_name(index)
        unit = "%" if row["unit"] == "percent" else ""
        lines = [f"Added {count:,} {checks.plural(step, count)}" if count else "Nothing new"]
        lines[0] += f"; the data end at {some_labels(index[-1:])}."
        beyond = _tail_chances(self.added["pit"], row["tail"]) < row.name
        if beyond.any():
            days = some_labels(self.added.index[beyond])
            lines.append(f"The {100 * row.name:g}% value at risk was exceeded at {days}.")
        when = some_labels(pd.Index([row["date"]])) if "date" in row else f"the next {step}"
        chances = row.filter(like="regime_").astype(float)
        regime = ""
        if len(chances) > 1:
            regime = f", and regime {chances.argmax()} has a probability of {chances.max():.2f}"
        lines.append(f"For {when}, volatility is {row['volatility']:.3g}{unit}{regime}.")
        if row["kind"] != "unknown":
            lines[-1] += f" The figures are {row['kind']} returns."
        return "\n".join([*lines, *(self.refit or ["There is no need to fit again yet."])])

    def _shown(self) -> pd.DataFrame:
        return self.tomorrow.filter(regex="risk|shortfall")

    def __repr__(self) -> str:
        return f"{self._headline()}\n\n{summary.formatted(self._shown()).to_string()}"

    def _repr_html_(self) -> str:
        return summary.html(self._headline(), self._shown())


def _tail_chances(pit: pd.Series, tail: checks.Tail) -> np.ndarray:
    return np.asarray(pit if tail == "lower" else 1 - pit)


def _forecasts(
    fit: Fit | Selection, first: int, levels: tuple[float, ...], tail: checks.Tail
) -> pd.DataFrame:
    """What was forecast for each day from row `first` on, the evening before."""
    y = fit.y.iloc[first:]
    names = ["y", "pit", "volatility", *(name for one in levels for name in risk_columns(one))]
    rows = [np.zeros((0, len(names)))]
    for days, law in in_sample(members_of(fit, None), first):
        values = fit.y.to_numpy()[days]
        risks = risk_figures(law, levels, tail).values()
        rows.append(np.column_stack([values, law.cdf(values), np.sqrt(law.variance), *risks]))
    return pd.DataFrame(np.vstack(rows), y.index, names)


def _reasons(fit: Fit | Selection, level: float, tail: checks.Tail) -> tuple[str, ...]:
    fitted, found = fit._members[0][1].fitted, []
    chances = _tail_chances(_forecasts(fit, fitted, (), tail)["pit"], tail)
    count, hits = len(chances), int(np.sum(chances < level))
    if not fit.converged:
        found.append("this fit did not converge")
    if fit.stale:
        found.append(f"the {count:,} observations since the fit have moved the posterior too far")
    elif count > _MOST_ADDED * fitted:
        found.append(f"{count:,} observations have been added to the {fitted:,} fitted")
    if hits > 1 and stats.binom.sf(hits - 1, count, level) < _UNLIKELY:
        found.append(
            f"the {100 * level:g}% value at risk was exceeded {hits} times since the fit, where "
            f"{level * count:.2g} were expected"
        )
    return tuple(f"Fit again: {reason}." for reason in found)


def update(
    fit: Fit | Selection,
    y: SeriesLike,
    *,
    levels: checks.Numbers = (0.01, 0.025, 0.05),
    position: float | None = None,
    unit: Unit | None = None,
    tail: checks.Tail | None = None,
    calendar: str | None = None,
    x: CovariatesLike = None,
) -> Update:
    """Add what is new in today's data, and return tomorrow's risk and regime. Nothing is sampled.

    It advises a new fit once the draws are `stale`, once the data have grown by a tenth, once a
    covariate has left the range that was fitted, or once the value at risk at the first level has
    been exceeded so often that a right model would do so less than once in 200 times.

    A second call with the same data gives the same figures.

    Parameters
    ----------
    fit : Fit or Selection
    y : pandas.Series, array_like or float
        Today's whole series or only its end, as in `Fit.extend`.
    levels, position, unit, tail
        As in `Forecast.risk`.
    calendar : str, optional
        An exchange's code, such as "XNYS": for tomorrow's date, and to notice missing days.
    x : pandas.DataFrame, optional
        Any covariates on the new days; with ``x_lag=0``, tomorrow's dated row too.

    Returns
    -------
    Update

    Examples
    --------
    >>> today = bm.update(bm.load("fit.nc"), bm.read_returns("prices.csv"), calendar="XNYS")
    >>> today.fit.save("fit.nc")
    >>> today.tomorrow
    """
    if not isinstance(fit, Fit | Selection):
        raise TypeError(f"fit must be a Fit, not {type(fit).__name__}; use load for a file.")
    tail = checks.losing_tail(position, tail)
    levels, known = checks.risk_levels(levels, tail), len(fit.y)
    longer = updating.extended(fit, y, x, calendar)
    quote, uses = longer._members[0][1].data.quote, fit.model._uses
    if uses and not uses.lag and not is_dated(longer.y.index):
        raise ValueError(
            "With x_lag=0 tomorrow's row of x is needed, and only dates can show which it is. Give "
            "the data dates. In Python, extend and then forecast do without."
        )
    future = longer.forecast(1, paths=1, calendar=calendar, x=None if uses.lag else x)
    unit = unit or quote.as_unit or Quote.of(y).as_unit
    tomorrow = future.risk(levels, position, unit, tail).loc[1]
    volatility, columns = future.volatility()[1], quote.with_unit(unit).columns
    tomorrow = tomorrow.assign(volatility=volatility, tail=tail, unit=columns["unit"])
    alone = len(fit._members) == 1
    chances = future.regime_probabilities.add_prefix("regime_").loc[1] if alone else {}
    doubts = updating.covariates_out_of_range(longer, longer._members[0][1].fitted) + future._doubts
    refit = _reasons(longer, levels[0], tail)
    refit += tuple(f"Fit again: {doubt}" for doubt in dict.fromkeys(doubts))
    tomorrow = tomorrow.assign(**chances, refit=bool(refit), kind=columns["kind"])
    return Update(longer, _forecasts(longer, known, levels, tail), tomorrow, refit)
