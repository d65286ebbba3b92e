"""What is known of a series beyond its values: the unit of its returns, and its last price.

`read_returns` notes them in the series' `attrs`. pandas hands those on through slicing and
arithmetic, so some of the returns are noted too, and the note counts only while they still agree.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayes_msgarch import checks

type Unit = Literal["percent", "decimal"]

_WHOLE = {"percent": 100.0, "decimal": 1.0}
_KEY = "bayes_msgarch"
_WITNESSES, _LAST = 60, 5


@dataclass(frozen=True)
class Quote:
    """The unit of log returns, and the price after the last of them; None where it is unknown."""

    unit: Unit | None = None
    price: float | None = None

    @classmethod
    def of(cls, y: Any) -> "Quote":
        """Read a series' note. A slice keeps its unit, and its price if it ends where it did."""
        note = y.attrs.get(_KEY) if isinstance(y, pd.Series) else None
        if note is None:
            return cls()
        values, last = y.to_numpy(), note["last"][-len(y) :]
        ends_there = any(last) and np.array_equal(values[-len(last) :], last)
        unchanged = ends_there or np.isin(values, note["some"]).any()
        return cls(note["unit"] if unchanged else None, note["price"] if ends_there else None)

    def noted_on(self, y: pd.Series) -> pd.Series:
        """Return a copy of the series that carries this as its note."""
        y, values = y.copy(), y.to_numpy()
        if self.unit is not None:
            moves = values[values != 0]
            some, last = moves[:: 1 + len(moves) // _WITNESSES].tolist(), values[-_LAST:].tolist()
            y.attrs[_KEY] = {"unit": self.unit, "price": self.price, "some": some, "last": last}
        return y

    def after(self, returns: Any) -> "Quote":
        """Move the price on by later returns."""
        if self.price is None:
            return self
        return Quote(self.unit, float(self.price * self.growth(np.sum(returns))))

    def with_unit(self, unit: Unit | None) -> "Quote":
        """Take the caller's `unit=`, if there is one."""
        checks.choice("unit", unit, (None, *_WHOLE))
        return self if unit is None else Quote(unit, self.price)

    def growth(self, returns: Any) -> Any:
        """Return the factor by which log returns multiply a price."""
        if self.unit is None:
            raise ValueError(
                "The unit of the returns is not known; pass unit='percent' or unit='decimal'."
            )
        with np.errstate(over="ignore"):
            return np.exp(returns / _WHOLE[self.unit])

    @property
    def symbol(self) -> str:
        """The unit, for an axis or a heading."""
        return {"percent": "%", "decimal": "decimal", None: "units of y"}[self.unit]
