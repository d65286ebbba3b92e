"""What about a series' covariates leaves a coefficient unknowable, or may mislead."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayes_msgarch import checks
from bayes_msgarch.data.covariates import Covariates, Uses
from bayes_msgarch.data.dates import some_label
from bayes_msgarch.data.screening import autocorrelation
from bayes_msgarch.data.series import Data

_COLLINEAR = 1e-8  # the share of a column's variance that the others leave
_FURTHEST = 50  # standard deviations from zero; further off, exp(x . coef) can overflow
_SAME_DAY, _SIGNIFICANT = 0.3, 5.0  # a correlation that no real predictor has; standard errors
_NEXT_DAY = 0.5  # likewise for a measure, which does foretell the next return's size
_MARGIN = 0.1  # of the fitted range; a new record by less is no surprise
_PERSISTENT = 0.5  # a lag-one autocorrelation


def _residuals(values: np.ndarray, others: np.ndarray, constant: bool = True) -> np.ndarray:
    """The residuals of a regression on the rows of `others`."""
    design = np.vstack([np.ones(len(values)), others]).T if constant else others.T
    return values - design @ np.linalg.lstsq(design, values)[0]


class Unidentified(NamedTuple):
    """A column whose coefficient the data cannot tell, why, and what to do."""

    option: str
    name: str
    cause: str
    remedy: str


def _unidentified(
    option: str, names: tuple[str, ...], table: np.ndarray, constant: bool
) -> Iterator[Unidentified]:
    """Check one option's (column, time) values, beside a `constant` of the model's own or not."""
    kept, standard = list[str](), np.zeros((0, table.shape[1]))
    for name, own in zip(names, table, strict=True):
        if not np.ptp(own):
            remedy = f"leave it out of {option}, since the model can have a constant of its own"
            yield Unidentified(option, name, f"is constant at {own[0]:g}", remedy)
            continue
        scaled = (own - own.mean() if constant else own) / own.std()
        if np.mean(_residuals(scaled, standard, constant) ** 2) < _COLLINEAR:
            others = checks.listing(kept) + (" and a constant" if constant else "")
            remedy = f"leave one of them out of {option}"
            yield Unidentified(option, name, f"is collinear with {others}", remedy)
        elif option != "mean_x" and abs(own.mean()) > _FURTHEST * own.std():
            remedy = (
                f"that is too far from zero for {option}, whose parameters are stated at zero, so "
                "subtract that number"
            )
            yield Unidentified(option, name, f"stays near {own.mean():.4g}", remedy)
        else:
            kept, standard = [*kept, name], np.vstack([standard, scaled])


def unidentified(data: Data, constants: Collection[str]) -> list[Unidentified]:
    """List the covariates that are constant, collinear, or too far from zero.

    `constants` names the options whose equation has a free constant.
    """
    columns = data.covariates.uses.columns
    return [
        found
        for option, table in data.inputs.x.items()
        for found in _unidentified(option, columns[option], table, option in constants)
    ]


def out_of_range(covariates: Covariates, fitted: int, rows: pd.DataFrame) -> list[str]:
    """Name the columns of some later rows that leave the range of the first `fitted` days."""
    if not (covariates := covariates.exogenous).uses:
        return []
    notes, seen = [], covariates.rows[:fitted]
    for name, low, high in zip(covariates.uses.names, seen.min(0), seen.max(0), strict=True):
        beyond = np.maximum(low - rows[name], rows[name] - high).to_numpy()
        if high > low and beyond.max(initial=0.0) > _MARGIN * (high - low):
            row = int(beyond.argmax())
            multiplies = name in covariates.uses.columns.get("variance_x", ()) and low >= 0
            logs = " In variance_x its effect is exponential, so its logarithm is safer."
            notes.append(
                f"x's column {name!r} is {rows[name].iloc[row]:.4g} at "
                f"{some_label(rows.index[row])}, outside the range of {low:.4g} to {high:.4g} that "
                "was fitted, so its effect there is a guess and may be far off. Check its units, "
                f"and fit again once the data have such values.{logs if multiplies else ''}"
            )
    return notes


def not_persistent(covariates: Covariates, remedy: str) -> list[str]:
    """Name the columns whose last value says little of their next ones."""
    notes, covariates = [], covariates.exogenous
    for name, own in zip(covariates.uses.names, covariates.rows.T, strict=True):
        if np.ptp(own) and (memory := autocorrelation(own)) < _PERSISTENT:
            notes.append(
                f"x's column {name!r} does not persist (its autocorrelation is {memory:.2f}), so "
                f"holding it repeats one day's value at every later step, and misleads; {remedy}."
            )
    return notes


def look_ahead(data: Data) -> list[str]:
    """Name the covariates whose surprises go with the same day's return, or with its size."""
    covariates, y, notes = data.covariates.exogenous, data.series.to_numpy(), []
    for name, own in zip(covariates.uses.names, covariates.rows[: len(y)].T, strict=True):
        if seen := _goes_with(own, y):
            notes.append(_seen_same_day(covariates.uses, name, *seen))
    for name in data.covariates.uses.measures:
        if seen := _goes_with(data.inputs.measure[: len(y)], y, _NEXT_DAY):
            notes.append(
                f"The measure {name!r} looks as if it has seen the next day's {seen[0]}: their "
                f"surprises have a correlation of {seen[1]:.2f}. Give each value under the day "
                "that it measures; the model lags it."
            )
    return notes


def _goes_with(
    values: np.ndarray, y: np.ndarray, least: float = _SAME_DAY
) -> tuple[str, float] | None:
    """Return what of y the values' surprises go with, if anything, and the correlation."""
    for what, outcome in (("return", y), ("return's size", abs(y - np.median(y)))):
        before = np.array([stats.zscore(values)[:-1], outcome[:-1]])
        with np.errstate(invalid="ignore"):  # a lag of y leaves no surprise but rounding
            pair = [
                _residuals(one[1:], before).round(9) for one in map(stats.zscore, (values, outcome))
            ]
            found = np.corrcoef(*map(stats.rankdata, pair))[0, 1]
        if abs(found) > max(least, _SIGNIFICANT / np.sqrt(len(y))):
            return what, found
    return None


def _seen_same_day(uses: Uses, name: str, what: str, correlation: float) -> str:
    if uses.lag == 0 and [o for o, own in uses.columns.items() if name in own] == ["mean_x"]:
        return (
            f"x's column {name!r} moves with the same day's {what} (correlation "
            f"{correlation:.2f}), as in a hedge or factor regression. Volatility, risk, LOO and a "
            "backtest then take that day's value as known: they describe what it leaves "
            "unexplained, and are not forecasts of y."
        )
    return (
        f"x's column {name!r} looks as if it has seen the same day's {what}: their surprises have "
        f"a correlation of {correlation:.2f}. The fit, LOO and a backtest would then look far "
        f"better than any real forecast. Unless it is known beforehand, pass x_lag={uses.lag + 1}, "
        "or shift that column."
    )
