"""The parts of a report that a series and a book share: the risk, and its record."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.dates import is_dated, on_clock, some_label, some_labels
from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.results import summary
from bayes_msgarch.results.assessment import scoring
from bayes_msgarch.results.report.page import Page
from bayes_msgarch.results.report.words import steps_of

LEVELS = (0.01, 0.025, 0.05)
TESTED_LEVELS = LEVELS[:2]
RECORD = 250
"""How many of the last days the record has, as in the Basel Committee's traffic light."""

_LEAST_BEFORE = 20  # days that the record leaves for the filter to settle


@dataclass(frozen=True)
class Scale:
    """How a report writes amounts: in money if there is a position, and else as returns."""

    quote: Quote
    in_money: bool
    step: str

    @property
    def columns(self) -> tuple[str, str]:
        """Those of a table of risk that are shown."""
        money = "money_at_risk", "money_shortfall"
        return money if self.in_money else ("value_at_risk", "expected_shortfall")

    def __call__(self, value: float) -> str:
        """Write one."""
        if self.in_money:
            return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.2f}"
        return summary.brief(value, 3) + self.quote.suffix


def confidence(level: float) -> str:
    """Name a value at risk as a committee does."""
    return f"{100 * (1 - level):g}%"


def _day(label: Hashable) -> str:
    return some_label(label) if is_dated(pd.Index([label])) else f"observation {label}"


def rows_until(since: Hashable, index: pd.Index) -> int:
    """Return how many rows were known at a caller's `since`; by default all but the last."""
    if since is None:
        return len(index) - 1
    label = pd.Index([since])
    if isinstance(index, pd.DatetimeIndex):
        label = on_clock("since", pd.to_datetime(label, errors="coerce"), index)
    if not index.is_unique or label[0] not in index or index.get_loc(label[0]) == len(index) - 1:
        noun = "day" if is_dated(index) else "row"
        raise ValueError(f"since must be a {noun} of the data before the last, not {since!r}.")
    return int(index.get_loc(label[0])) + 1


def add_risk(
    page: Page, now: pd.DataFrame, before: tuple[Hashable, pd.DataFrame] | None, scale: Scale
) -> None:
    """Add a table of risk by (step, level), beside that of an earlier day."""
    risk, shortfall = scale.columns
    columns = {"Confidence": [confidence(level) for _, level in now.index]}
    for heading, name in (("Value at risk", risk), ("Expected shortfall", shortfall)):
        columns[heading] = list(map(scale, now[name]))
        if before is not None:
            then = before[1][name]
            with np.errstate(all="ignore"):
                change = now[name].abs() / then.abs() - 1
            columns[f"{heading} before"] = list(map(scale, then))
            columns[f"Change in {heading.lower()}"] = [f"{one:+.0%}" for one in change]
    horizons = pd.Index([steps_of(step, scale.step) for step, _ in now.index], name="Horizon")
    page.table(pd.DataFrame(columns, horizons))
    page.note(
        "A loss is negative. The value at risk is exceeded with the chance that the confidence "
        "leaves, and the expected shortfall is the mean outcome when it is. Each figure is for "
        "holding from now to the horizon.",
        ""
        if before is None
        else f"“Before” is at {_day(before[0])}, with today's parameters and positions.",
    )
    if before is not None:
        first, then = now[risk].iloc[0], before[1][risk].iloc[0]
        how = "risen" if abs(first) > abs(then) else "fallen"
        change = f"{how} in size, from {scale(then)} to {scale(first)}"
        change = "not changed" if scale(then) == scale(first) else change
        page.findings.append(f"Since {_day(before[0])} that value at risk has {change}.")


class Tested(Protocol):
    """A `Backtest`, to a report."""

    forecasts: pd.DataFrame
    levels: tuple[float, ...]
    tail: checks.Tail
    horizon: int


class Record(NamedTuple):
    """Outcomes and each level's value at risk. So many of the days were `fitted` to.

    That is None for a backtest, which may be of any model.
    """

    y: pd.Series
    risks: Mapping[float, pd.Series]
    fitted: int | None

    @classmethod
    def of_backtest(cls, backtest: Tested, tail: checks.Tail, index: pd.Index) -> "Record":
        """Take its last days."""
        if not hasattr(backtest, "forecasts"):
            raise TypeError(f"backtest must be a Backtest, not {type(backtest).__name__}.")
        table = backtest.forecasts.dropna(subset="converged").iloc[-RECORD:]
        names = {level: f"value_at_risk[{level}]" for level in backtest.levels}
        suits = backtest.horizon == 1 and backtest.tail == tail and table.index.isin(index).all()
        if not (suits and names and set(names.values()) <= set(table)):
            raise ValueError(
                f"backtest must test the one-step value at risk of these data, in the {tail} tail."
            )
        if len(table) < _LEAST_BEFORE:
            raise ValueError(f"backtest has {len(table)} forecasts, too few for a record.")
        return cls(table["y"], {level: table[name] for level, name in sorted(names.items())}, None)


def first_recorded(rows: int) -> int | None:
    """Return the row at which a record of the last days begins; None if there are too few."""
    return max(rows - RECORD, _LEAST_BEFORE) if rows > 2 * _LEAST_BEFORE else None


def hindsight(fitted: int | None, count: int, step: str) -> str:
    """Say how far a record was made out of sample."""
    if fitted is None:
        return "They are from a backtest that was supplied with this report."
    if not fitted:
        return f"Each forecast used only what was known the {step} before."
    which = "these" if fitted >= count else f"{fitted:,} of these"
    return f"The model was fitted to {which} {step}s too, so the record flatters it a little."


def add_record(page: Page, record: Record, tail: checks.Tail, scale: Scale) -> None:
    """Add the violations with their traffic light, and their chart."""
    from bayes_msgarch.results import plots

    y, rows = record.y, {}
    for level, risk in record.risks.items():
        beyond = y < risk if tail == "lower" else y > risk
        rows[confidence(level)] = {
            "Violations": str(beyond.sum()),
            "Expected": f"{level * len(y):.3g}",
            "Zone": scoring.traffic_light(int(beyond.sum()), len(y), level)["zone"],
            "Latest": some_labels(y.index[beyond][::-1][:3]),
        }
    span, (name, first) = steps_of(len(y), scale.step), next(iter(rows.items()))
    times = "once" if first["Violations"] == "1" else f"{first['Violations']} times"
    sentence = (
        f"In the {span} up to {_day(y.index[-1])} the {name} value at risk was exceeded {times}, "
        f"where {first['Expected']} would be expected. That is in the {first['Zone']} zone."
    )
    (page.findings if first["Zone"] == "green" else page.doubts).append(sentence)
    if record.fitted is None and y.index[-1] != page.last_day:
        page.doubts.append("That record ends before the data do, so it lacks any later violation.")
    page.section("The record of violations")
    page.table(pd.DataFrame(rows).T.rename_axis("Confidence"))
    page.note(
        f"These are the one-{scale.step} forecasts from {_day(y.index[0])} to {_day(y.index[-1])}.",
        hindsight(record.fitted, len(y), scale.step),
        "The zones are the Basel Committee's: a right model leaves the green one about once in ten "
        "or twenty records, and reaches the red one about once in thousands.",
    )
    chart = plots.violations(y, dict(record.risks), tail, scale.quote.label, y.name, None)
    page.chart(chart, "Outcomes against the value at risk")
