"""Central predictive intervals, which a series of levels has in place of risk figures.

A tail's `level` stands for the interval that leaves so much out on each side.
"""

from collections.abc import Iterable

import numpy as np

from bayes_msgarch import checks
from bayes_msgarch.data.quotes import Quote, Unit
from bayes_msgarch.process.predictive import Mixture


def require_central(
    levels: Iterable[float],
    tail: checks.Tail,
    position: float | None = None,
    unit: Unit | None = None,
) -> None:
    """Refuse what gives no such interval, or is for returns."""
    if position is not None or unit is not None:
        Quote(levels=True).require_returns()
    if tail != "lower":
        raise ValueError("A series of levels has central intervals, so tail does not apply to it.")
    if (most := max(levels)) >= 0.5:
        raise ValueError(f"level is the chance in each tail, so it must be under 0.5, not {most}.")


def probability(level: float) -> float:
    """Return the probability within a level's interval."""
    return round(1 - 2 * level, 12)


def columns(level: float) -> tuple[str, str]:
    """Name the interval's ends."""
    return f"lower[{probability(level)}]", f"upper[{probability(level)}]"


def figures(law: Mixture, levels: Iterable[float]) -> dict[str, np.ndarray]:
    """Return those columns for each level."""
    found: dict[str, np.ndarray] = {}
    for level in levels:
        found |= zip(columns(level), map(law.quantile, (level, 1 - level)), strict=True)
    return found
