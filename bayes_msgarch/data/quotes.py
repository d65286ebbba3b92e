"""What is known of a series beyond its values: its kind, its returns' unit, and its last price.

`read_returns` notes them in the series' `attrs`. pandas hands those on through slicing and
arithmetic, so some of the returns are noted too, and the note counts only while they still agree.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, cast, get_args

import numpy as np
import pandas as pd

from bayes_msgarch import checks

type Unit = Literal[
    "percent", "decimal", "simple percent", "simple decimal", "log percent", "log decimal"
]

type SeriesKind = Literal["returns", "levels"]

type Elementwise = Any
"""A number, an array, a Series or a DataFrame; a result is of its argument's type."""

UNITS, KINDS = get_args(Unit.__value__), get_args(SeriesKind.__value__)

_WHOLE = {"percent": 100.0, "decimal": 1.0}
_KEY = "bayes_msgarch"
_WITNESSES, _LAST = 60, 5
_RUINED = 1e-100  # in place of a price of zero, which would leave no spread to divide by


@dataclass(frozen=True)
class Quote:
    """The returns' unit, and the price after the last of them; None where it is unknown.

    `simple` returns are p_t / p_(t-1) - 1. Any others with a unit are log(p_t / p_(t-1)). `levels`
    are any values that are not returns, such as an interest rate or the growth of output.
    """

    unit: str | None = None
    price: float | None = None
    simple: bool = False
    levels: bool = False

    @classmethod
    def of(cls, y: object) -> "Quote":
        """Read a series' note. A slice keeps its unit, and its price if it ends where it did."""
        if not isinstance(y, pd.Series) or (note := y.attrs.get(_KEY)) is None:
            return cls()
        values, last = y.to_numpy(), note["last"][-len(y) :]
        ends_there = any(last) and np.array_equal(values[-len(last) :], last)
        if not (ends_there or np.isin(values, note["some"]).any()):
            return cls()
        price = note["price"] if ends_there else None
        return cls(note["unit"], price, note.get("simple", False), note.get("levels", False))

    def noted_on(self, y: pd.Series) -> pd.Series:
        """Return a copy of the series that carries this as its note."""
        y, values = y.copy(), y.to_numpy()
        if self.kind is not None:
            moves = values[values != 0]
            some, last = moves[:: 1 + len(moves) // _WITNESSES].tolist(), values[-_LAST:].tolist()
            y.attrs[_KEY] = asdict(self) | {"some": some, "last": last}
        return y

    def noted_on_each(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Likewise for a table, whose columns all get its one note."""
        notes = (self.noted_on(column.dropna()).attrs[_KEY] for _, column in frame.items())
        frame, some = frame.copy(), [value for note in notes for value in note["some"]]
        frame.attrs[_KEY] = asdict(self) | {"some": some, "last": []}
        return frame

    def after(self, returns: pd.Series) -> "Quote":
        """Move the price on by later returns."""
        if self.price is None:
            return self
        return replace(self, price=float(self.price * np.prod(self.growth(returns))))

    def joined(
        self, later: "Quote", returns: pd.Series, overlap: bool
    ) -> tuple["Quote", list[str]]:
        """Return the note for a series that has gained these returns, and any doubt of their kind.

        An `overlap` has agreed with the series, so what is known of it holds for the whole.
        """
        if None not in (self.kind, later.kind) and self.kind != later.kind and not overlap:
            new, old = ("levels" if one.levels else f"{one.noun}s" for one in (later, self))
            doubt = f"The new values are {new}, but the fitted ones are {old}"
            return self.after(returns), [f"{doubt}; read both from the same kind of column."]
        if self.levels:
            return self, []
        if later.price is not None and self.unit in (None, later.unit):
            return later, []  # adjusted prices are rescaled at each dividend
        return replace(self.after(returns), simple=self.simple or later.simple), []

    def with_unit(self, unit: Unit | None) -> "Quote":
        """Take the caller's `unit=`, if there is one. Without a kind it keeps what is known."""
        checks.choice("unit", unit, (None, *UNITS))
        if unit is None:
            return self
        self.require_returns()
        kind, _, size = unit.rpartition(" ")
        return Quote(size, self.price, kind == "simple" if kind else self.simple)

    def require_returns(self) -> None:
        """Refuse levels."""
        if self.levels:
            raise ValueError(
                "Risk, units, prices and positions are for returns, and this series has "
                "kind='levels'; use its predictive intervals."
            )

    @property
    def whole(self) -> float:
        """What stands for a return of 100%."""
        self.require_returns()
        if self.unit is None:
            raise ValueError(
                "The unit of the returns is not known; pass unit='percent' or unit='decimal', or "
                "unit='simple percent' or the like if they are not log returns."
            )
        return _WHOLE[self.unit]

    def growth(self, returns: Elementwise) -> Elementwise:
        """Return the factor by which each return multiplies a price, which stops at zero."""
        with np.errstate(over="ignore"):
            share = returns / self.whole
            return np.maximum(1 + share, 0.0) if self.simple else np.exp(share)

    def accumulated(self, returns: np.ndarray) -> np.ndarray:
        """Return the return from the start up to each step of the last axis.

        Simple returns are compounded, if their unit is known. Any others are summed.
        """
        if self.simple and self.unit is not None:
            return self.whole * (self.growth(returns).cumprod(axis=-1) - 1)
        return returns.cumsum(axis=-1)

    def carried(self, returns: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Return a and b, such that after these steps one more return r accumulates to a + b r."""
        if self.simple and self.unit is not None:
            growth = self.growth(returns).prod(axis=-1)
            return self.whole * (growth - 1), np.maximum(growth, _RUINED)
        return returns.sum(axis=-1), 1.0

    @property
    def kind(self) -> str | None:
        """Either "simple", "log" or "levels", if it is known."""
        if self.levels:
            return "levels"
        if self.simple:
            return "simple"
        return None if self.unit is None else "log"

    @property
    def as_unit(self) -> Unit | None:
        """The `unit=` that says the same."""
        return None if self.unit is None else cast(Unit, f"{self.kind} {self.unit}")

    @property
    def noun(self) -> str:
        """What one of the values is called."""
        if self.levels:
            return "value"
        return "return" if self.kind is None else f"{self.kind} return"

    @property
    def symbol(self) -> str:
        """The unit, for an axis or a heading."""
        return {"percent": "%", "decimal": "decimal", None: "units of y"}[self.unit]

    @property
    def suffix(self) -> str:
        """The unit, after a number."""
        return "%" if self.unit == "percent" else ""

    @property
    def label(self) -> str:
        """The name of an axis of the values."""
        return f"{self.noun.capitalize()} ({self.symbol})"

    @property
    def columns(self) -> dict[str, str]:
        """The unit and the kind, for a table."""
        return {"unit": self.unit or "unknown", "kind": self.kind or "unknown"}
