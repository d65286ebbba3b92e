"""Charts of forecasts."""

from collections.abc import Hashable

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from bayes_msgarch.results.plots.style import (
    ACCENT,
    INK,
    finish,
    legend_above,
    positions,
    title,
)


def fan(
    past: pd.Series,
    count: int,
    outcomes: np.ndarray,
    line: np.ndarray | None,
    dates: pd.Index | None,
    bands: np.ndarray,
    label: str,
    heading: str,
    name: Hashable,
    ax: Axes | None,
) -> Axes:
    """Draw the last `count` values of `past`, then central bands of (path, step) outcomes.

    The line through them is `line`, or else their median.
    """
    if ax is None:
        ax = plt.subplots(figsize=(9, 4.2), layout="constrained")[1]
    horizon, before = outcomes.shape[1], positions(past.index)
    if dates is not None and isinstance(before, pd.DatetimeIndex):
        x = before[-1:].append(positions(dates))
    else:
        before = pd.RangeIndex(1 - len(past), 1)
        x = pd.RangeIndex(horizon + 1)
        ax.set_xlabel("Steps from the last observation")

    def joined(probability: float) -> np.ndarray:
        return np.r_[past.iloc[-1], np.quantile(outcomes, probability, axis=0)]

    for depth, band in zip(np.linspace(0.14, 0.62, len(bands)), np.sort(bands)[::-1], strict=True):
        colour = tuple(1 - depth * (1 - np.array(to_rgb(ACCENT))))
        edges = joined((1 - band) / 2), joined((1 + band) / 2)
        ax.fill_between(x, *edges, color=colour, linewidth=0, label=f"{100 * band:g}%")
    middle, kind = (
        (joined(0.5), "Median") if line is None else (np.r_[past.iloc[-1], line], "Forecast")
    )
    ax.plot(x, middle, color="#0b2e52", linewidth=1.3, label=kind)
    ax.plot(before[-count:], past.iloc[-count:].to_numpy(), color=INK, linewidth=1)
    ax.axvline(x[0], color="#999999", linewidth=0.7, linestyle=":")
    finish(ax, label, x)
    title(ax, name, heading)
    legend_above(ax, reverse=True)
    return ax


def violations(
    y: pd.Series,
    risks: dict[float, pd.Series],
    tail: str,
    label: str,
    name: Hashable,
    ax: Axes | None,
) -> Axes:
    """Draw returns, the value at risk at each level, and the days that went beyond it."""
    if ax is None:
        ax = plt.subplots(figsize=(10, 4.2), layout="constrained")[1]
    x, values = positions(y.index), y.to_numpy()
    ax.vlines(x, 0, values, color="#9a9a9a", linewidth=0.7)
    colours = plt.get_cmap("YlOrRd")(np.linspace(0.9, 0.45, len(risks)))[::-1]
    for colour, level in zip(colours, sorted(risks, reverse=True), strict=True):
        risk = risks[level].to_numpy()
        hit = values < risk if tail == "lower" else values > risk
        expected = level * np.isfinite(risk).sum()
        count = f"{100 * level:g}%: {hit.sum()} violations, {expected:.3g} expected"
        ax.plot(x, risk, color=colour, linewidth=1, label=count)
        ax.plot(x[hit], values[hit], "o", color=colour, ms=4)
    finish(ax, label, x)
    title(ax, name, "value at risk" + ", upper tail" * (tail == "upper"))
    legend_above(ax)
    return ax
