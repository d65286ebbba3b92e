"""Charts of forecasts."""

from collections.abc import Hashable
from typing import NamedTuple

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


class FanWords(NamedTuple):
    """The series' name, the title, what is taken as certain, the y axis, and the middle line."""

    name: Hashable
    heading: str
    given: str
    label: str
    middle: str


class FanLines(NamedTuple):
    """What a fan shows.

    Attributes
    ----------
    lines : (line, step)
        The bands' edges, from the lowest to the highest, with the middle line between.
    bands : (band,)
        The probability in each central band, narrowest first.
    dates
        Of the steps, if they have any.
    """

    lines: np.ndarray
    bands: np.ndarray
    dates: pd.Index | None


def _tint(depth: float) -> tuple[float, ...]:
    """A colour so far from white towards the accent."""
    return tuple(1 - depth * (1 - np.array(to_rgb(ACCENT))))


def fan(past: pd.Series, count: int, future: FanLines, words: FanWords, ax: Axes | None) -> Axes:
    """Draw the last `count` values of `past`, and then the fan."""
    lines, bands, dates = future
    if ax is None:
        ax = plt.subplots(figsize=(9, 4.2), layout="constrained")[1]
    horizon, before = lines.shape[1], positions(past.index)
    if dates is not None and isinstance(before, pd.DatetimeIndex):
        x = before[-1:].append(positions(dates))
    else:
        before = pd.RangeIndex(1 - len(past), 1)
        x = pd.RangeIndex(horizon + 1)
        ax.set_xlabel("Steps from the last observation")

    lines = np.column_stack([np.full(len(lines), past.iloc[-1]), lines])
    for i, depth in enumerate(np.linspace(0.14, 0.62, len(bands))):
        colour, label = _tint(depth), 100 * bands[-1 - i]
        ax.fill_between(x, lines[i], lines[-1 - i], color=colour, linewidth=0, label=f"{label:g}%")
    ax.plot(x, lines[len(bands)], color="#0b2e52", linewidth=1.3, label=words.middle)
    ax.plot(before[-count:], past.iloc[-count:].to_numpy(), color=INK, linewidth=1)
    ax.axvline(x[0], color="#999999", linewidth=0.7, linestyle=":")
    finish(ax, words.label, x)
    title(ax, words.name, words.heading + (f",\ngiven {words.given}" if words.given else ""))
    legend_above(ax, reverse=True)
    return ax


def term_structure(table: pd.DataFrame, step: str, words: FanWords, ax: Axes | None) -> Axes:
    """Draw a `volatility` by maturity, between its `lower` and `upper`."""
    if ax is None:
        ax = plt.subplots(figsize=(9, 4.2), layout="constrained")[1]
    if (table["lower"] < table["upper"]).any():
        ends, label = table[["lower", "upper"]].to_numpy().T, "95% interval"
        ax.fill_between(table.index, *ends, color=_tint(0.25), linewidth=0, label=label)
    ax.plot(table["volatility"], color=ACCENT, linewidth=1.5, label=words.middle)
    ax.set_xlabel(f"Maturity, in {step}s")
    finish(ax, words.label, table.index)
    title(ax, words.name, words.heading + (f",\ngiven {words.given}" if words.given else ""))
    legend_above(ax)
    return ax


def violations(
    y: pd.Series,
    risks: dict[float, pd.Series],
    tail: str,
    label: str,
    name: Hashable,
    ax: Axes | None,
) -> Axes:
    """Draw returns, the value at risk at each level, and the days that exceeded it."""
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
    title(ax, name, "value at risk, upper tail" if tail == "upper" else "value at risk")
    legend_above(ax)
    return ax


def coverage(
    y: pd.Series, bands: dict[float, pd.DataFrame], name: Hashable, ax: Axes | None
) -> Axes:
    """Draw values within the (lower, upper) intervals of each probability, and mark the misses."""
    if ax is None:
        ax = plt.subplots(figsize=(10, 4.2), layout="constrained")[1]
    x, values, missed = positions(y.index), y.to_numpy(), np.zeros(len(y), bool)
    for depth, chance in zip(np.linspace(0.16, 0.4, len(bands)), sorted(bands)[::-1], strict=True):
        lower, upper = bands[chance].to_numpy().T
        misses, expected = (
            (values < lower) | (values > upper),
            (1 - chance) * np.isfinite(lower).sum(),
        )
        label = f"{100 * chance:g}%: {misses.sum()} outside, {expected:.3g} expected"
        ax.fill_between(x, lower, upper, color=_tint(depth), linewidth=0, label=label)
        missed |= misses
    ax.plot(x, values, color=INK, linewidth=1)
    ax.plot(x[missed], values[missed], "o", color="#c8102e", ms=4)
    finish(ax, "Value", x)
    title(ax, name, "predictive intervals")
    legend_above(ax)
    return ax
