"""A table of several assets' returns, and the days on which they can be joined."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_msgarch import checks, limits
from bayes_msgarch.data.dates import is_dated, some_label, some_labels
from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.data.series import as_series
from bayes_msgarch.data.updates import new_part
from bayes_msgarch.errors import naming

type FrameLike = checks.Unchecked
"""The caller's table: a DataFrame, a (time, asset) array, or a mapping of names to series."""

_FEW_DAYS_EACH = 10
_OTHER_CALENDARS = 0.3  # days left out for each joint one; two markets' holidays give about 0.15
_SINGULAR = 1e-4  # an eigenvalue of the correlations; for a pair it is 1 - |correlation|


def columns_of(frame: FrameLike) -> dict[Hashable, pd.Series]:
    """Return each asset's returns on its own days, which may be none."""
    if hasattr(frame, "to_pandas"):
        frame = frame.to_pandas()
    if isinstance(frame, np.ndarray) and frame.ndim == 2:
        frame = pd.DataFrame(frame)
    if not isinstance(frame, pd.DataFrame | Mapping):
        raise TypeError(
            "frame must be a table with a column of returns for each asset, or map names to "
            f"series, not {type(frame).__name__}; use bayes_msgarch.read_panel for a file."
        )
    if isinstance(frame, pd.DataFrame):
        if frame.columns.has_duplicates:
            repeated = frame.columns[frame.columns.duplicated()].unique()
            raise ValueError(f"frame has two columns named {checks.listing(repeated)}; keep one.")
        dates = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
        frame = frame.set_index(dates[0]) if len(dates) == 1 else frame
    unlabelled = (own for _, own in frame.items() if not isinstance(own, pd.Series))
    if len(set(map(len, unlabelled))) > 1:
        raise ValueError(
            "The series differ in length, with no dates to line them up by; give them dates, or "
            "fill the days that one lacks with NaN."
        )
    found = {}
    for name, given in frame.items():
        own = (given if isinstance(given, pd.Series) else pd.Series(given)).dropna().rename(name)
        with naming(f"In {name!r}"):
            Quote.of(own).require_returns()
            found[name] = Quote.of(own).noted_on(as_series(own)) if len(own) else own
    return found


@dataclass(frozen=True, eq=False)
class Table:
    """Each asset's returns. One that follows a day which its asset lacks spans both days."""

    columns: Mapping[Hashable, pd.Series]

    @classmethod
    def of(cls, frame: FrameLike) -> "Table":
        """Check the caller's table."""
        columns = columns_of(frame)
        if len(columns) < 2:
            raise ValueError("A portfolio needs at least two assets; for one, use MSGARCH.")
        remedy = "leave some out, or join the smaller holdings into one series"
        limits.require("The number of assets", len(columns), limits.ASSETS, remedy)
        if empty := [name for name, y in columns.items() if y.empty]:
            raise ValueError(f"There is no return of {checks.listing(empty)}; leave it out.")
        indexes = [y.index for y in columns.values()]
        if len({(is_dated(one), str(getattr(one, "tz", None))) for one in indexes}) > 1:
            raise ValueError("The series must all have dates in one time zone, or all have none.")
        if not all(one.is_monotonic_increasing and one.is_unique for one in indexes):
            raise ValueError("The rows' labels must be dates, or distinct and in rising order.")
        return cls(columns)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """(time, asset), with NaN where an asset has no return."""
        frame = pd.concat(list(self.columns.values()), axis=1, sort=True, ignore_index=True)
        frame.attrs = {}
        return frame.set_axis(self.assets, axis=1)

    @property
    def assets(self) -> pd.Index:
        """Their names."""
        return pd.Index(list(self.columns), name="asset", tupleize_cols=False)

    def labelled(self, later: FrameLike) -> FrameLike:
        """Number a later table's rows on from these, if neither has labels of its own.

        Each column would otherwise be placed by its own values, and a gap would shift it.
        """
        last = self.frame.index[-1]
        if self.frame.index.dtype.kind not in "iu" or not isinstance(
            later, pd.DataFrame | np.ndarray
        ):
            return later
        later = pd.DataFrame(later)
        if later.empty or not later.index.equals(pd.RangeIndex(len(later))):
            return later
        for name, old in self.columns.items():
            if name in later and old.index[-1] == last and later[name].notna().all():
                with naming(f"In {name!r}"):
                    known = len(later) - len(new_part(old, later[name]))
                return later.set_axis(later.index + last + 1 - known)
        if len(later) > last:  # the whole table again
            return later
        raise ValueError(
            f"The new rows have gaps and no labels, so they cannot be placed; number them on from "
            f"{last + 1}, or give the data dates."
        )

    @property
    def quotes(self) -> pd.Series:
        """Each asset's `Quote`."""
        return pd.Series([*map(Quote.of, self.columns.values())], self.assets, object)

    def rows(self, start: int, stop: int) -> "Table":
        """Return a run of the rows."""
        first, last = self.frame.index[[start, stop - 1]]
        own = {name: Quote.of(y).noted_on(y.loc[first:last]) for name, y in self.columns.items()}
        return Table(own)

    @cached_property
    def _closed(self) -> pd.DataFrame:
        """Where an asset has begun, but has no return."""
        present = self.frame.notna()
        return present.cummax() & ~present

    def spans(self, first: int, count: int) -> bool:
        """Say whether all the assets' returns on so many rows cover one and the same time."""
        began = self.frame.iloc[: first + 1].notna().any().all()
        ends = self._closed.iloc[[max(first - 1, 0), first + count - 1]]
        return bool(began and not ends.any(axis=None))

    @cached_property
    def days(self) -> pd.Index:
        """Those on which every asset has a return, and all of those run from the same day."""
        after_a_gap = self._closed.any(axis=1).shift(fill_value=False)
        return self.frame.index[self.frame.notna().all(axis=1) & ~after_a_gap]

    @cached_property
    def dropped(self) -> pd.Series:
        """Why each other day is not one of `days`."""
        missing, index = self.frame.isna().to_numpy(), self.frame.index
        gaps, reasons = self._closed.shift(fill_value=False).to_numpy(), []
        for row in np.flatnonzero(~index.isin(self.days)):
            if missing[row].any():
                reasons.append(f"no return of {some_labels(self.assets[missing[row]])}")
            else:
                reasons.append(f"a longer span for {some_labels(self.assets[gaps[row]])}")
        return pd.Series(reasons, index.difference(self.days), str, "reason")

    @property
    def _youngest(self) -> Hashable:
        return max(self.columns, key=lambda name: self.columns[name].index[0])

    def what_is_dropped(self) -> list[str]:
        """Say it in a sentence or two, if anything is."""
        begins, dropped, notes = self.columns[self._youngest].index[0], self.dropped.index, []
        if early := int(np.sum(dropped < begins)):
            notes.append(
                f"{self._youngest!r} begins at {some_label(begins)}, so the {early:,} earlier "
                f"{checks.plural('day', early)} inform only each asset's own fit."
            )
        if len(later := dropped[early:]):
            closed = self.assets[self._closed.loc[begins:].any().to_numpy()]
            closed = closed if len(closed) else self.assets[self._closed.any().to_numpy()]
            notes.append(
                f"The correlations leave out {len(later):,} of {len(later) + len(self.days):,} "
                f"days, on or after one with no return of {some_labels(closed)}: "
                f"{some_labels(later)}. In Python, dropped lists them."
            )
        if len(later) > _OTHER_CALENDARS * len(self.days):
            notes.append(
                "So many days are left out that the assets seem to trade on different calendars. "
                "A forecast gives each the same number of steps, which then cover different times; "
                "take all the prices on the same days."
            )
        return notes

    def require_enough(self) -> None:
        """Refuse a table whose correlation matrix would be singular, or nearly so."""
        assets, days = len(self.columns), len(self.days)
        remedy = "use fewer assets or a longer history"
        limits.require("Assets x days", assets * days, limits.ASSETS_BY_TIME, "use a later part")
        if days < (least := 2 * assets + 10):
            shortest = min(self.columns, key=lambda name: len(self.columns[name]))
            raise ValueError(
                f"The {assets} assets have {days:,} days in common, and need at least {least}; "
                f"{remedy}. The shortest is {shortest!r}, with {len(self.columns[shortest]):,}."
            )
        joined = self.frame.loc[self.days]
        if len(constant := self.assets[(joined.nunique() == 1).to_numpy()]):
            raise ValueError(f"{checks.listing(constant)} is constant on those days; leave it out.")
        self._require_distinct(np.corrcoef(joined.to_numpy().T))

    def _require_distinct(self, correlation: np.ndarray) -> None:
        sizes, directions = np.linalg.eigh(correlation)
        if sizes[0] > _SINGULAR:
            return
        others = np.abs(np.triu(correlation, 1))
        i, j = np.unravel_index(others.argmax(), others.shape)
        if others[i, j] >= 1 - _SINGULAR:
            kind = "duplicates" if correlation[i, j] > 0 else "is a perfect hedge of"
            cause = f"{self.assets[j]!r} {kind} {self.assets[i]!r}"
        else:
            weights = np.abs(directions[:, 0])
            names = self.assets[weights > 0.05 * weights.max()]
            cause = f"One of {checks.listing(names)} is a combination of the others"
        raise ValueError(
            f"{cause}, so their correlation matrix is singular; leave one out, and move its "
            "position to the rest."
        )

    def too_few_days(self) -> list[str]:
        """Say so if the days are few for so many assets."""
        assets, days = len(self.columns), len(self.days)
        note = (
            f"{days:,} days are few for the correlations of {assets} assets. Hedges will look "
            "better than they are, so the risk of a long-short book may be understated."
        )
        return [note] if days < _FEW_DAYS_EACH * assets else []

    def doubts(self) -> list[str]:
        """Return both kinds of sentence."""
        return self.what_is_dropped() + self.too_few_days()
