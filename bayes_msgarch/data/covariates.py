"""The covariates of a series: which day each row acts on, in the sample and after it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data import alignment, measures
from bayes_msgarch.data.alignment import CovariatesLike
from bayes_msgarch.data.inputs import ByOption

OPTIONS = ("mean_x", "variance_x", "transition_x")
HOLD = "last"

_TOLERANCE = 1e-3  # in standard deviations, as for returns


@dataclass(frozen=True)
class Uses:
    """What a model reads of `x`.

    Attributes
    ----------
    columns, lag
        Those that it names under each of the `OPTIONS` that it has, and its `x_lag`.
    measures
        Its `measure`, if it has one. A pool of models may have several.
    """

    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    lag: int = 0
    measures: tuple[str, ...] = ()

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Uses":
        """Pick them out of a model's options."""
        columns = {o: tuple(options[o]) for o in OPTIONS if options[o]}
        measure = options.get("measure")  # which older files lack
        return cls(columns, options["x_lag"], (measure,) if measure else ())

    def __bool__(self) -> bool:
        return bool(self.columns or self.measures)

    def __contains__(self, option: str) -> bool:
        return option in self.columns

    @property
    def names(self) -> list[str]:
        """Each column once, with the measures last."""
        groups = *self.columns.values(), self.measures
        return list(dict.fromkeys(name for own in groups for name in own))

    @property
    def exogenous(self) -> "Uses":
        """Those of which the model says nothing, so that a forecast must be given them."""
        return replace(self, measures=())

    @property
    def optional(self) -> list[str]:
        """The columns that may have missing days."""
        return self.names[len(self.exogenous.names) :]

    def split(self, values: np.ndarray) -> ByOption:
        """Take each option's part of an array whose first axis runs over `names`."""
        place = self.names.index
        return {option: values[list(map(place, own))] for option, own in self.columns.items()}

    def if_read(self, x: CovariatesLike) -> CovariatesLike:
        """Return an `x` that serves several models, or None for one that reads no covariate."""
        return x if self else None

    def frame(self, x: CovariatesLike) -> pd.DataFrame | None:
        """Return the caller's `x` with these columns; None for a model that has none."""
        if not self and x is not None:
            raise ValueError(
                "x was given, but the model reads no covariate; name its columns in mean_x, "
                "variance_x, transition_x or measure."
            )
        if self and x is None:
            raise ValueError(f"This model needs x=, a table with {checks.listing(self.names)}.")
        return alignment.as_frame(x, self.names) if self else None


def _rows_for(uses: Uses, frame: pd.DataFrame, index: pd.Index, whose: str) -> np.ndarray:
    rows = alignment.rows_for(frame, index, whose, optional=uses.optional)
    for name in uses.measures:
        measures.require_valid(pd.Series(rows[:, uses.names.index(name)], index, name=name))
    return rows


class ReadsCovariates(Protocol):
    """A model or a pool of models, to the code that supplies its covariates."""

    @property
    def _uses(self) -> Uses: ...


@dataclass(frozen=True, eq=False)
class Covariates:
    """Values over `Uses.names`.

    Attributes
    ----------
    rows : (lag + time, column)
        Row t acts on day t. The last `lag` rows act on days that are yet to come.
    location, scale : (column,)
        The means and standard deviations, to which default priors are scaled.
    """

    uses: Uses = field(default_factory=Uses)
    rows: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    location: np.ndarray = field(default_factory=lambda: np.zeros(0))
    scale: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, uses: Uses, x: CovariatesLike, index: pd.Index) -> "Covariates":
        """Line `x` up with a series. Its first row stands in for earlier ones that it lacks."""
        if (frame := uses.frame(x)) is None:
            return cls()
        own = _rows_for(uses, frame, index, "y")
        earlier = alignment.rows_before(
            frame.assign(**dict.fromkeys(uses.optional, 0.0)), index, uses.lag
        )
        before = np.vstack([earlier, own[:1]])
        lead = np.maximum(np.arange(-uses.lag, 0) + len(before) - 1, 0)
        return cls(uses, np.vstack([before[lead], own])).window(0, len(own), len(own))

    def window(self, first: int, last: int, known: int) -> "Covariates":
        """Keep the days from `first` up to `last`, and measure the first `known` of them."""
        if not self.uses:
            return self
        rows = self.rows[first : last + self.uses.lag]
        seen = np.nan_to_num(rows[:known])  # a measure's figures serve only as a tolerance
        scale = np.where(np.ptp(seen, axis=0) > 0, seen.std(axis=0), 0.0)
        return Covariates(self.uses, rows, seen.mean(axis=0), scale)

    def only(self, uses: Uses) -> "Covariates":
        """Keep the columns of a smaller model."""
        if not uses:
            return Covariates()
        kept = [self.uses.names.index(name) for name in uses.names]
        rows = self.rows[self.uses.lag - uses.lag :, kept]
        return Covariates(uses, rows, self.location[kept], self.scale[kept])

    @property
    def exogenous(self) -> "Covariates":
        """All but a measure."""
        return self.only(self.uses.exogenous)

    @property
    def measure(self) -> np.ndarray:
        """Each day's own value of it."""
        return self.rows[self.uses.lag :, self.uses.names.index(self.uses.measures[0])]

    def acting(self, days: int) -> ByOption:
        """Return the (column, time) values that act on the first days."""
        return self.uses.split(self.rows[:days].T)

    def dated(self, index: pd.Index) -> pd.DataFrame:
        """Return the rows under the dates that they were given for."""
        return pd.DataFrame(self.rows[self.uses.lag :], index, self.uses.names, copy=True)

    def extended(self, x: CovariatesLike, old: pd.Index, new: pd.Index) -> "Covariates":
        """Append the rows of later days. Where `x` has earlier days too, they must agree."""
        if (frame := self.uses.frame(x)) is None:
            return self
        frame = alignment.labelled_like(frame, old, new)
        known = self.dated(old)[old.isin(frame.index) & old.is_unique]
        differs = (frame.loc[known.index] - known).abs() > _TOLERANCE * self.scale
        for name in differs.columns[differs.any()]:
            day = differs[name].idxmax()
            raise ValueError(
                f"x's column {name!r} has {frame.loc[day, name]:.6g} at {day}, where the fit has "
                f"{known.loc[day, name]:.6g}. Check its units; if it was revised, fit again or "
                "pass only the later rows."
            )
        rows = _rows_for(self.uses, frame, new, "the new series")
        earlier = self.dated(old)
        for name in self.uses.optional:  # a measure that was missing may have been published since
            late = frame.loc[known.index[known[name].isna()], name]
            measures.require_valid(late)
            earlier.loc[late.index, name] = late
        return replace(self, rows=np.vstack([self.rows[: self.uses.lag], earlier, rows]))

    def ahead(
        self, x: CovariatesLike, old: pd.Index, dates: pd.Index | None, horizon: int
    ) -> np.ndarray:
        """Return the (step, column) values that act on the steps after the sample."""
        uses, needed = self.uses, horizon - self.uses.lag
        if x is None and uses and needed > 0:
            raise ValueError(
                f"A forecast of {horizon} steps needs {checks.listing(uses.names)} for the next "
                f"{needed}; pass them as x=, or x={HOLD!r} to hold each at its last value."
                + (f" Up to step {uses.lag} it needs neither." if uses.lag else "")
            )
        if isinstance(x, str) and uses:
            checks.choice("x, unless it is a table,", x, (HOLD,))
            later = np.repeat(self.rows[-1:], horizon, axis=0)
        elif x is None or (frame := uses.frame(x)) is None or needed <= 0:
            later = self.rows[:0]
        else:
            later = alignment.rows_after(frame, old, dates, needed, horizon)
        return np.vstack([self.rows[len(old) :], later])[:horizon]
