"""The record of each day's forecast and outcome, which `update` adds to."""

import io
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from bayes_msgarch.results import intervals
from bayes_msgarch.workflows.backtest.result import risk_columns
from bayes_msgarch.workflows.update_result import LevelUpdate, Update

HISTORY = "history.csv"

_KEY = ["date", "level", "tail", "y"]  # other data on one date are another record


def _of_risk(today: Update, level: float) -> pd.DataFrame:
    added, described = today.added, today.tomorrow.iloc[0][["tail", "unit", "kind"]]
    risk, shortfall = (added[name] for name in risk_columns(level))
    beyond = added["y"] < risk if described["tail"] == "lower" else added["y"] > risk
    table = added[["y", "volatility", "pit"]].assign(
        value_at_risk=risk, expected_shortfall=shortfall, violation=beyond, **described
    )
    table.insert(0, "level", level)
    return table


def _of_interval(today: Update, probability: float) -> pd.DataFrame:
    added, level = today.added, round((1 - probability) / 2, 12)
    lower, upper = (added[name] for name in intervals.columns(level))
    missed = ~added["y"].between(lower, upper)
    table = added[["y", "volatility", "pit"]].assign(
        probability=probability, lower=lower, upper=upper, missed=missed, tail="both", kind="levels"
    )
    table.insert(0, "level", level)
    return table


def _rows(today: Update) -> pd.DataFrame:
    """A row for each day that was added and each level."""
    own = _of_interval if isinstance(today, LevelUpdate) else _of_risk
    tables = [own(today, level) for level in today.tomorrow.index]
    return pd.concat(tables).sort_index(kind="stable").rename_axis("date").reset_index()


def _as_text(source: Path | io.StringIO) -> pd.DataFrame:
    try:
        table = pd.read_csv(source, dtype=str, keep_default_na=False)
        table[_KEY]
    except (KeyError, ValueError):
        raise ValueError(
            f"{source} is not a history that update wrote, or has lost a column; move it away."
        ) from None
    return table


def write(today: Update, earlier: Iterable[Path], path: Path) -> None:
    """Add the new days to any earlier records. What was recorded first stays as it was."""
    tables = [_as_text(one) for one in earlier if one.exists()]
    tables.append(_as_text(io.StringIO(_rows(today).to_csv(index=False))))
    pd.concat(tables).drop_duplicates(_KEY).to_csv(path, index=False)
