"""Charts of the regimes."""

from collections.abc import Hashable

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from matplotlib.typing import ColorType

from bayes_msgarch.results.plots.fonts import drawable
from bayes_msgarch.results.plots.style import (
    ACCENT,
    CALM,
    INK,
    finish,
    legend_above,
    positions,
    title,
    turbulent_colours,
)

_LANE = 0.11


def _mark_spells(
    ax: Axes,
    x: pd.Index,
    probabilities: np.ndarray,
    likeliest: np.ndarray | None,
    colours: list[ColorType],
) -> None:
    """Outline the stacked areas, and give each regime a lane for its days on the likeliest path.

    Strokes have a width of their own, so that a spell narrower than a pixel still shows.
    """
    count = len(colours)
    for k in range(1, count):
        ax.plot(x, probabilities[:, k:].sum(axis=1), color=colours[k], linewidth=0.3)
    ticks, lanes = {0: "0", 0.5: "0.5", 1: "1"}, 0.0
    if likeliest is not None:  # a single regime has no path to show
        for k, colour in enumerate(colours):
            top = -0.04 - _LANE * (count - 1 - k)
            lane = np.where(likeliest == k, top, np.nan)
            ax.fill_between(x, lane - 0.7 * _LANE, lane, color=colour, linewidth=0)
            edges = (likeliest == k) & (np.diff(likeliest, prepend=-1) != 0)
            ax.vlines(x[edges], top - 0.7 * _LANE, top, color=colour, linewidth=0.8)
        lanes = _LANE * count
        ticks[-0.04 - lanes / 2] = "Likeliest"
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set_ylim(-0.04 - lanes, 1)


def stack(ax: Axes, probabilities: pd.DataFrame, likeliest: np.ndarray | None = None) -> None:
    """Draw (time, regime) probabilities. The last is at the bottom, to be read off the axis."""
    x, count = positions(probabilities.index), probabilities.shape[1]
    colours = turbulent_colours(count)
    ax.stackplot(
        x, probabilities.to_numpy().T[::-1], colors=[*colours[::-1], "#dce6f0"], linewidth=0,
        labels=[f"Regime {k}" for k in reversed(range(count))],
    )  # fmt: skip
    _mark_spells(ax, x, probabilities.to_numpy(), likeliest, [CALM, *colours])
    legend_above(ax, reverse=True)


def real_time(
    y: pd.Series, probabilities: pd.DataFrame, spells: pd.DataFrame, labels: tuple[str, str]
) -> Figure:
    """Draw values above a regime's `forecast` and `smoothed` probabilities, and mark its spells.

    `labels` are those of the two axes.
    """
    x, red = positions(y.index), turbulent_colours(2)[0]
    figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(10, 5.5), layout="constrained")
    top.plot(x, y.to_numpy(), color=INK, linewidth=0.5)
    bottom.fill_between(
        x, probabilities["smoothed"], color="#f0c4c4", linewidth=0,
        label="Smoothed (has seen the future)",
    )  # fmt: skip
    forecast = probabilities["forecast"].to_numpy()
    bottom.plot(x, forecast, color=ACCENT, linewidth=0.8, label="Forecast the day before")
    starts, outcome = x[y.index.get_indexer(spells["start"])], spells["outcome"].to_numpy()
    false = starts[outcome == "false alarm"]
    bottom.plot(false, np.full(len(false), -0.05), "x", color=INK, ms=4, label="False alarm")
    real = spells[outcome != "false alarm"]
    for n, (start, delay) in enumerate(
        zip(starts[outcome != "false alarm"], real["delay"], strict=True)
    ):
        text = "missed" if np.isnan(delay) else f"+{delay:.0f}"
        bottom.text(start, 1.03 + 0.07 * (n % 2), text, color=red, fontsize="x-small")
    bottom.set(ylim=(-0.1, 1.18), yticks=[0, 0.5, 1])
    late = f", {real['delay'].median():g} steps late at the median" if real["delay"].count() else ""
    counts = (
        f"{real['delay'].count()} of {len(real)} spells noticed{late}; false alarms: {len(false)}"
    )
    title(top, y.name, f"regimes in real time\n{counts}")
    for ax, label in zip((top, bottom), labels, strict=True):
        finish(ax, label, x)
    bottom.set_xlabel("Above each spell: how many steps late it was noticed", fontsize="small")
    legend_above(bottom)
    figure.align_ylabels()
    return figure


def switches(
    grid: np.ndarray,
    bands: np.ndarray,
    observed: np.ndarray,
    label: str,
    name: Hashable,
    ax: Axes | None,
) -> Axes:
    """Draw (lower, median, upper) x point x regime chances over a grid of a covariate's values."""
    if ax is None:
        ax = plt.subplots(figsize=(9, 4.2), layout="constrained")[1]
    for k, colour in enumerate([ACCENT, *turbulent_colours(bands.shape[2])]):
        ax.fill_between(grid, *bands[::2, :, k], color=colour, alpha=0.18, linewidth=0)
        ax.plot(grid, bands[1, :, k], color=colour, linewidth=1.6, label=f"Out of regime {k}")
    top = ax.get_ylim()[1]
    ax.vlines(observed, -0.05 * top, -0.015 * top, color=INK, alpha=0.15, linewidth=0.6)
    ax.set_ylim(-0.05 * top, top)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    label, font = drawable(label, "The covariate")
    ax.set_xlabel(label, **font)
    finish(ax, "Chance in one step, with 95% interval", pd.Index(grid))
    title(ax, name, "the chance of a switch")
    legend_above(ax)
    return ax


def history(
    y: pd.Series,
    volatility: pd.DataFrame,
    band: np.ndarray | None,
    probabilities: pd.DataFrame,
    likeliest: np.ndarray | None,
    labels: tuple[str, str, str],
    noun: str,
) -> Figure:
    """Draw the values, volatility with its 95% band, and stacked regime probabilities.

    The first table has the column `volatility`, and perhaps `slow`.
    """
    x = positions(y.index)
    figure, (top, middle, bottom) = plt.subplots(
        3, sharex=True, figsize=(10, 7), height_ratios=(3, 3, 2), layout="constrained"
    )
    top.plot(x, y.to_numpy(), color=INK, linewidth=0.5)
    title(top, y.name, f"{noun}s, volatility and regimes")
    line = volatility["volatility"].to_numpy()
    middle.plot(x, line, color=ACCENT, linewidth=0.7, label="One step ahead")
    if "slow" in volatility:
        slow = volatility["slow"].to_numpy()
        middle.plot(x, slow, color=INK, linewidth=1.3, label="Slow component")
    if band is not None:
        middle.fill_between(x, *band, color="#9dc0e3", linewidth=0.5, label="95% interval")
    middle.set_ylim(bottom=0)
    stack(bottom, probabilities, likeliest)
    for ax, label in zip((top, middle, bottom), labels, strict=True):
        finish(ax, label, x)
    legend_above(middle)
    figure.align_ylabels()
    return figure
