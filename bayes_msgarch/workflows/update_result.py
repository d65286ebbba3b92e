"""What `update` returns, and how that is shown."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayes_msgarch import checks
from bayes_msgarch.data.dates import some_labels
from bayes_msgarch.data.rhythm import step_name
from bayes_msgarch.portfolio.fit import JointFit
from bayes_msgarch.results import summary
from bayes_msgarch.results.fit.fit import Fit
from bayes_msgarch.results.selection import Selection

_MOST_ADDED = 0.1  # of the fitted observations
_UNLIKELY = 0.005


class Limit(NamedTuple):
    """A value at risk, or with no `tail` a central interval, and the chance of passing it."""

    chance: float
    tail: checks.Tail | None

    def passed(self, pit: pd.Series) -> np.ndarray:
        """Say which observations did."""
        beyond = {"lower": pit, "upper": 1 - pit, None: 2 * np.minimum(pit, 1 - pit)}
        return np.asarray(beyond[self.tail] < self.chance)

    @property
    def event(self) -> str:
        """That in words."""
        if self.tail is None:
            return f"{100 * (1 - self.chance):g}% interval was missed"
        return f"{100 * self.chance:g}% value at risk was exceeded"


def reasons_to_refit(
    fit: Fit | Selection | JointFit, fitted: int, limit: Limit, pit: pd.Series, doubts: list[str]
) -> tuple[str, ...]:
    """Give any, from the PITs of the days that came after the `fitted` ones, and other doubts."""
    count, hits, found = len(pit), int(limit.passed(pit).sum()), []
    if not fit.converged:
        found.append("this fit did not converge.")
    if fit.stale:
        found.append(f"the {count:,} observations since the fit have moved the posterior too far.")
    elif count > _MOST_ADDED * fitted:
        found.append(f"{count:,} observations have been added to the {fitted:,} fitted.")
    if hits > 1 and stats.binom.sf(hits - 1, count, limit.chance) < _UNLIKELY:
        found.append(
            f"the {limit.event} {hits} times since the fit, where {limit.chance * count:.2g} were "
            "expected."
        )
    return tuple(f"Fit again: {reason}" for reason in found + list(dict.fromkeys(doubts)))


@dataclass(frozen=True, eq=False, repr=False)
class Update:
    """The result of `update`. Printed, it says all of this in a few lines.

    Attributes
    ----------
    fit : Fit, Selection or JointFit
        With the new observations.
    added : pandas.DataFrame
        Those observations: `y`, and what was forecast for each: its `pit`, `volatility`,
        `value_at_risk[level]` and `expected_shortfall[level]`. A `pit` under a level is a
        violation of the value at risk; for a short position, one above 1 - level.
    tomorrow : pandas.DataFrame
        By level: the columns of `Forecast.risk` for the next step; its `volatility`; the `unit`;
        the probability of each regime, unless it is a pool; whether to `refit`; and the returns'
        `kind`. A series of levels has central intervals in place of risk, here and in `added`: it
        is by their `probability`, with `lower`, `upper` and the `mean`.
    refit : tuple of str
        The reasons to fit again; empty if there is none.

    Examples
    --------
    >>> print(bm.update(bm.load("fit.nc"), bm.read_returns("prices.csv")))
    """

    fit: Fit | Selection | JointFit
    added: pd.DataFrame
    tomorrow: pd.DataFrame
    refit: tuple[str, ...]

    @property
    def _limit(self) -> Limit:
        return Limit(self.tomorrow.index[0], self.tomorrow["tail"].iloc[0])

    def _expected(self, row: pd.Series) -> str:
        unit = "%" if row["unit"] == "percent" else ""
        return f"volatility is {summary.brief(row['volatility'], 3)}{unit}"

    def _of_what(self, kind: str) -> str:
        return f" The figures are {kind} returns." if kind in ("log", "simple") else ""

    def _headline(self) -> str:
        index, row, count = self.fit.y.index, self.tomorrow.iloc[0], len(self.added)
        step = step_name(index)
        lines = [f"Added {count:,} {checks.plural(step, count)}" if count else "Nothing new"]
        lines[0] += f"; the data end at {some_labels(index[-1:])}."
        if (beyond := self._limit.passed(self.added["pit"])).any():
            lines.append(f"The {self._limit.event} at {some_labels(self.added.index[beyond])}.")
        when = some_labels(pd.Index([row["date"]])) if "date" in row else f"the next {step}"
        chances = row.filter(like="regime_").astype(float)
        regime = ""
        if len(chances) > 1:
            regime = f", and regime {chances.argmax()} has a probability of {chances.max():.2f}"
        lines.append(f"For {when}, {self._expected(row)}{regime}.")
        lines[-1] += self._of_what(row["kind"])
        return "\n".join([*lines, *(self.refit or ["There is no need to fit again yet."])])

    def _shown(self) -> pd.DataFrame:
        return self.tomorrow.filter(regex="risk|shortfall")

    def __repr__(self) -> str:
        return f"{self._headline()}\n\n{summary.formatted(self._shown()).to_string()}"

    def _repr_html_(self) -> str:
        return summary.html(self._headline(), self._shown())


class BookUpdate(Update):
    """An `Update` of a book of several assets."""

    def _of_what(self, kind: str) -> str:
        return " The figures are the book's gains over its gross value."


class LevelUpdate(Update):
    """An `Update` with intervals in place of risk."""

    @property
    def _limit(self) -> Limit:
        return Limit(1 - self.tomorrow.index[0], None)

    def _expected(self, row: pd.Series) -> str:
        mean = summary.beside(self.tomorrow[["mean"]], row["volatility"])["mean"].iloc[0]
        return f"the mean is {mean} with an s.d. of {summary.brief(row['volatility'], 3)}"

    def _shown(self) -> pd.DataFrame:
        ends = self.tomorrow[["lower", "upper"]]
        return pd.DataFrame(summary.beside(ends, self.tomorrow["volatility"].iloc[0]))
