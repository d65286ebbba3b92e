"""Checks forecasts that another tool made, and lays them out as a backtest's."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.dates import (
    is_dated,
    on_clock,
    some_label,
    some_labels,
    wall_clock,
    with_dates,
)
from bayes_msgarch.data.rhythm import is_intraday
from bayes_msgarch.errors import DataWarning, warn

_ENOUGH = 50  # days, to judge by
_SAME_DAY = 0.25  # a rank correlation of a day's move with the change in its own forecast
_OTHER_UNITS = 10  # a ratio of sizes


def _on_days(name: str, given: checks.Unchecked, y: pd.Series) -> pd.Series:
    """Line a forecast up with y: by its labels if it has any, and else by position."""
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    if np.ndim(given) != 1:
        raise TypeError(f"{name} must be one series, with a value for each day that is forecast.")
    labelled = isinstance(given, pd.Series) and is_dated(with_dates(given.index)) == is_dated(
        y.index
    )
    if not labelled and len(given) != len(y):
        raise ValueError(
            f"{name} has {len(given):,} values and y has {len(y):,}, with no dates to line them up "
            "by; give both dates, or the same length."
        )
    index = with_dates(given.index) if labelled else y.index
    if not index.is_unique:
        raise ValueError(f"{name} has two values for one day; keep one.")
    index = on_clock(name, index, y.index) if is_dated(index) else index
    found = pd.Series(np.asarray(given, float), index).reindex(y.index)
    if np.isinf(found).any() and name != "log_score":
        raise ValueError(f"{name} is infinite at {some_label(y.index[np.isinf(found).argmax()])}.")
    return found


def by_level(name: str, given: checks.Unchecked, tail: checks.Tail) -> dict[str, checks.Unchecked]:
    """Name each level's series as its column."""
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.DataFrame):
        raise TypeError(f"{name} must map each level to its series, as in {{0.01: series}}.")
    return {f"{name}[{checks.risk_level(level, tail)}]": own for level, own in given.items()}


def _check_size(name: str, size: pd.Series, y: pd.Series) -> None:
    """Warn of a positive measure of risk that is in other units, or has seen its own day."""
    if len(y) < _ENOUGH:
        return
    ratio = size.median() / y.std()
    if not 1 / _OTHER_UNITS < ratio < _OTHER_UNITS:
        warn(f"{name} is {ratio:.3g} times y's standard deviation; check its units.", DataWarning)
    change = size / size.shift()
    if change.nunique() > 2 and change.corr(y.abs() / size.shift(), "spearman") > max(
        _SAME_DAY, 4 / len(y) ** 0.5
    ):
        warn(
            f"{name} rises on the very day of a large move, so it seems to have seen that day. If "
            "it is dated by the day on which it was made, as in arch, shift it by one.",
            DataWarning,
        )


def table_of(
    y: pd.Series, given: Mapping[str, checks.Unchecked], tail: checks.Tail
) -> pd.DataFrame:
    """Return the days from the first that has every forecast to the last."""
    if not y.index.is_unique:
        raise ValueError("y has two values under one label; give it dates, or reset its index.")
    table = pd.DataFrame({"y": y} | {n: _on_days(n, own, y) for n, own in given.items()}).dropna()
    if table.empty:
        raise ValueError(
            "The forecasts and y have no day in common; date each by the day forecast."
        )
    sign = -1 if tail == "lower" else 1
    for name in table.filter(regex="^(value_at_risk|expected_shortfall)"):
        if (sign * table[name]).median() < 0:
            side = "negative" if tail == "lower" else "positive"
            raise ValueError(
                f"{name} must be a return, which in the {tail} tail is {side}; change its sign."
            )
        risk = name.replace("expected_shortfall", "value_at_risk")
        if risk not in table:
            raise ValueError(f"{name} needs the value at risk at that level too.")
        if (sign * (table[name] - table[risk]) < 0).any():
            raise ValueError(f"{name} must lie beyond the value at risk on every day.")
    if "volatility" in table and (table["volatility"] <= 0).any():
        raise ValueError("volatility must be positive on every day.")
    if "pit" in table and not table["pit"].between(0, 1).all():
        raise ValueError("pit must lie between 0 and 1 on every day.")
    for name in table.filter(regex="^(value_at_risk|volatility)").columns[:1]:
        _check_size(name, table[name].abs(), table["y"])
    days = y.index[y.index.get_loc(table.index[0]) : y.index.get_loc(table.index[-1]) + 1]
    if len(gaps := days.difference(table.index)):
        warn(f"Days that lack a forecast are not scored: {some_labels(gaps)}.", DataWarning)
    return table.assign(converged=True).reindex(days).assign(y=y)


def warn_if_overlapping(days: pd.Index, horizon: int) -> None:
    """The tests take each period for a new trial."""
    if horizon > 1 and is_dated(days) and len(days) > 1 and not is_intraday(days):
        usual = np.median(np.diff(wall_clock(days)))
        if usual < np.timedelta64(horizon, "D"):
            warn(
                f"These {horizon}-day periods overlap, so the tests will reject far too often; "
                f"keep one row in {horizon}.",
                DataWarning,
            )
