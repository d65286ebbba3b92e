"""Positions in money, and what they gain."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.dates import some_labels
from bayes_msgarch.data.quotes import Quote, Unit
from bayes_msgarch.errors import naming

type Positions = Mapping[Hashable, float] | pd.Series
"""The money held in each asset; negative if it is short."""


def require_known(what: str, names: list[Hashable], assets: pd.Index) -> None:
    """Refuse names that are not among the assets."""
    if unknown := [name for name in names if name not in assets]:
        raise ValueError(
            f"{what} names {checks.listing(unknown)}, which is not among the assets: "
            f"{some_labels(assets)}."
        )


def by_asset(what: str, given: checks.Unchecked, assets: pd.Index) -> dict[Hashable, float]:
    """Check a mapping of assets to numbers."""
    if not isinstance(given, Mapping | pd.Series):
        raise TypeError(
            f"{what} must map assets to numbers, as in {{{assets[0]!r}: -10}}, and is a "
            f"{type(given).__name__}."
        )
    names = list(given.keys())
    require_known(what, names, assets)
    if len(set(names)) < len(names):
        raise ValueError(f"{what} names an asset twice; give one number for each.")
    return {name: checks.number(f"{what}[{name!r}]", value) for name, value in given.items()}


@dataclass(frozen=True, eq=False)
class Book:
    """The money in each asset that is `held`, and the unit of each one's returns."""

    positions: pd.Series
    held: np.ndarray  # their places among all the assets
    quotes: list[Quote]

    @classmethod
    def of(cls, positions: Positions | None, quotes: pd.Series, unit: Unit | None) -> "Book":
        """Check a caller's positions. By default, one unit of money is split evenly."""
        assets = quotes.index
        if positions is None:
            positions = pd.Series(1 / len(assets), assets)
        money = pd.Series(by_asset("positions", positions, assets).values(), list(positions.keys()))
        money = money.reindex(assets, fill_value=0.0)
        if not len(held := np.flatnonzero(money)):
            raise ValueError("Every position is zero, so the book has no risk.")
        own, all_known = [], all(quote.unit for quote in quotes.iloc[held])
        for name, quote in quotes.iloc[held].items():
            # A unit that is given for the sake of some assets must not overrule the others'.
            own.append(quote.with_unit(unit) if all_known or not quote.unit else quote)
            with naming(f"For {name!r}"):
                own[-1].growth(0.0)  # which refuses an unknown unit
        return cls(money, held, own)

    @property
    def gross(self) -> float:
        """The sum of the positions' sizes."""
        return float(self.positions.abs().sum())

    @property
    def quote(self) -> Quote:
        """The unit of `as_return`."""
        return Quote(self.quotes[0].unit, simple=True)

    def as_return(self, gain: np.ndarray) -> np.ndarray:
        """Return a gain as a share of the gross value."""
        return self.quote.whole * gain / self.gross

    def each_gain(self, returns: np.ndarray) -> np.ndarray:
        """Return each held position's gain up to each step, from (..., step, asset) returns."""
        growth = [
            quote.growth(quote.accumulated(returns[..., i]))
            for i, quote in zip(self.held, self.quotes, strict=True)
        ]
        return self.positions.to_numpy()[self.held] * (np.stack(growth, axis=-1) - 1)

    def gain(self, returns: np.ndarray) -> np.ndarray:
        """Return their sum."""
        return self.each_gain(returns).sum(axis=-1)

    def return_over(self, seen: pd.DataFrame) -> float:
        """Return its gain over a run of days, `as_return`."""
        return float(self.as_return(self.gain(seen.fillna(0.0).to_numpy()))[-1])

    def past_value(self, frame: pd.DataFrame) -> pd.Series:
        """Return what today's holdings were worth on each of these days, the last being today."""
        returns, value = frame.fillna(0.0).to_numpy(), np.zeros(len(frame))
        for i, quote in zip(self.held, self.quotes, strict=True):
            price = quote.growth(returns[:, i]).cumprod()
            value += self.positions.iloc[i] * price / price[-1]
        return pd.Series(value, frame.index)


def contributions(gains: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Split the value at risk and the shortfall of (path, position) gains, by Euler's rule.

    A position's part of the shortfall is its mean gain on the tail's paths. Its part of the value
    at risk q is its expected gain given a total of q, from a straight line through the paths
    nearest q. The lines add up to the total, so the parts add up to q.
    """
    total = gains.sum(axis=1)
    order, count = total.argsort(), int(level * (len(total) - 1)) + 1
    near = order[count // 2 : max(2 * count, 3)]
    distance = total[near] - np.quantile(total, level)
    line = np.column_stack([np.ones(len(near)), distance])
    return np.linalg.lstsq(line, gains[near])[0][0], gains[order[:count]].mean(axis=0)
