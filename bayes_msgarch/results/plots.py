"""The charts, drawn from plain series and arrays."""

from collections.abc import Hashable
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

_INK, _ACCENT, _CALM = "#333333", "#1f5a96", "#9db8d6"
_LANE = 0.11
_FAN_LABELS = {"returns": "Return", "cumulative": "Cumulative return", "volatility": "Volatility"}


def _positions(index: pd.Index) -> pd.Index:
    """Dates on the local clock; numbers as they are; anything else by row."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None)
    numeric = pd.api.types.is_numeric_dtype(index) and index.is_monotonic_increasing
    return index if numeric else pd.RangeIndex(len(index))


def _finish(ax: Axes, label: str, x: pd.Index) -> None:
    ax.set_ylabel(label)
    ax.margins(x=0)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    if isinstance(x, pd.DatetimeIndex):
        locator = mdates.AutoDateLocator()
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))


def _title(ax: Axes, name: Hashable, text: str) -> None:
    full = text[0].upper() + text[1:] if name is None else f"{name}: {text}"
    ax.set_title(full, loc="left", parse_math=False)


def _legend_above(ax: Axes, **options: Any) -> None:
    columns = min(len(ax.get_legend_handles_labels()[0]), 6)
    ax.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False, fontsize="small",
        borderaxespad=0, handlelength=1.4, columnspacing=1.2, **options,
    )  # fmt: skip


def fan(
    past: pd.Series,
    count: int,
    outcomes: np.ndarray,
    line: np.ndarray | None,
    dates: pd.Index | None,
    bands: np.ndarray,
    kind: str,
    name: Hashable,
    ax: Axes | None,
) -> Axes:
    """Draw the last `count` values of `past`, then central bands of (path, step) outcomes.

    The line through them is `line`, or else their median.
    """
    if ax is None:
        ax = plt.subplots(figsize=(9, 4.2), layout="constrained")[1]
    horizon, before = outcomes.shape[1], _positions(past.index)
    if dates is not None and isinstance(before, pd.DatetimeIndex):
        x = before[-1:].append(_positions(dates))
    else:
        before = pd.RangeIndex(1 - len(past), 1)
        x = pd.RangeIndex(horizon + 1)
        ax.set_xlabel("Steps from the last observation")

    def joined(probability: float) -> np.ndarray:
        return np.r_[past.iloc[-1], np.quantile(outcomes, probability, axis=0)]

    for depth, band in zip(np.linspace(0.14, 0.62, len(bands)), np.sort(bands)[::-1], strict=True):
        colour = tuple(1 - depth * (1 - np.array(to_rgb(_ACCENT))))
        edges = joined((1 - band) / 2), joined((1 + band) / 2)
        ax.fill_between(x, *edges, color=colour, linewidth=0, label=f"{100 * band:g}%")
    middle, label = (
        (joined(0.5), "Median") if line is None else (np.r_[past.iloc[-1], line], "Forecast")
    )
    ax.plot(x, middle, color="#0b2e52", linewidth=1.3, label=label)
    ax.plot(before[-count:], past.iloc[-count:].to_numpy(), color=_INK, linewidth=1)
    ax.axvline(x[0], color="#999999", linewidth=0.7, linestyle=":")
    _finish(ax, _FAN_LABELS[kind], x)
    _title(ax, name, f"{horizon}-step forecast")
    _legend_above(ax, reverse=True)
    return ax


def _mark_spells(ax: Axes, x: pd.Index, probabilities: np.ndarray, colours: list[Any]) -> None:
    """Outline the stacked areas, and give each regime a lane for the days on which it is likeliest.

    Strokes have a width of their own, so that a spell narrower than a pixel still shows.
    """
    count, likeliest = len(colours), probabilities.argmax(axis=1)
    for k in range(1, count):
        ax.plot(x, probabilities[:, k:].sum(axis=1), color=colours[k], linewidth=0.3)
    for k, colour in enumerate(colours * (count > 1)):
        top = -0.04 - _LANE * (count - 1 - k)
        lane = np.where(likeliest == k, top, np.nan)
        ax.fill_between(x, lane - 0.7 * _LANE, lane, color=colour, linewidth=0)
        edges = (likeliest == k) & (np.diff(likeliest, prepend=-1) != 0)
        ax.vlines(x[edges], top - 0.7 * _LANE, top, color=colour, linewidth=0.8)
    lanes = _LANE * count * (count > 1)
    ticks = {0: "0", 0.5: "0.5", 1: "1"} | ({-0.04 - lanes / 2: "Likeliest"} if lanes else {})
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set_ylim(-0.04 - lanes, 1)


def _colours(regimes: int) -> list[Any]:
    """Of each regime but the calmest."""
    return list(plt.get_cmap("YlOrRd")(np.linspace(0.9, 0.35, regimes - 1))[::-1])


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
    for k, colour in enumerate([_ACCENT, *_colours(bands.shape[2])]):
        ax.fill_between(grid, *bands[::2, :, k], color=colour, alpha=0.18, linewidth=0)
        ax.plot(grid, bands[1, :, k], color=colour, linewidth=1.6, label=f"Out of regime {k}")
    top = ax.get_ylim()[1]
    ax.vlines(observed, -0.05 * top, -0.015 * top, color=_INK, alpha=0.15, linewidth=0.6)
    ax.set_ylim(-0.05 * top, top)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel(label, parse_math=False)
    _finish(ax, "Chance in one step, with 95% interval", pd.Index(grid))
    _title(ax, name, "the chance of a switch")
    _legend_above(ax)
    return ax


def regimes(
    y: pd.Series,
    volatility: pd.Series,
    band: np.ndarray | None,
    probabilities: pd.DataFrame,
    kind: str,
) -> Figure:
    """Draw returns, volatility with its 95% band, and stacked regime probabilities."""
    x, count = _positions(y.index), probabilities.shape[1]
    figure, (top, middle, bottom) = plt.subplots(
        3, sharex=True, figsize=(10, 7), height_ratios=(3, 3, 2), layout="constrained"
    )
    top.plot(x, y.to_numpy(), color=_INK, linewidth=0.5)
    _title(top, y.name, "returns, volatility and regimes")
    middle.plot(x, volatility.to_numpy(), color=_ACCENT, linewidth=0.7, label="One step ahead")
    if band is not None:
        middle.fill_between(x, *band, color="#9dc0e3", linewidth=0.5, label="95% interval")
    middle.set_ylim(bottom=0)
    colours = _colours(count)
    # The most turbulent regime goes at the bottom, where its share can be read off the axis.
    bottom.stackplot(
        x, probabilities.to_numpy().T[::-1], colors=[*colours[::-1], "#dce6f0"], linewidth=0,
        labels=[f"Regime {k}" for k in reversed(range(count))],
    )  # fmt: skip
    _mark_spells(bottom, x, probabilities.to_numpy(), [_CALM, *colours])
    for ax, label in (
        (top, "Return"),
        (middle, "Volatility"),
        (bottom, f"{kind.title()} probability"),
    ):
        _finish(ax, label, x)
    _legend_above(middle)
    _legend_above(bottom, reverse=True)
    figure.align_ylabels()
    return figure


def moments(table: pd.DataFrame, name: Hashable) -> Figure:
    """Draw the table of `Fit.check_moments`: each sample value on its two intervals."""
    seasons = table.index.unique("season")
    width = 1 if len(seasons) == 1 else 2
    figure, axes = plt.subplots(
        1, 3, figsize=(11, 3.8), width_ratios=(width, width, 5), layout="constrained"
    )
    titles = {"variance": "Variance", "kurtosis": "Kurtosis"}
    for ax, statistic in zip(axes, table.index.unique("statistic"), strict=True):
        rows = table.loc[statistic]
        ticks = seasons if statistic in titles else rows.index.unique("lag")
        x = np.arange(len(rows), dtype=float)
        if statistic not in titles:  # seasons side by side within each lag
            x = x // len(seasons) + 0.8 * ((x % len(seasons) + 0.5) / len(seasons) - 0.5)
        thick = np.clip(130 / len(table), 1, 9)
        replicated = rows["replicated_lower"], rows["replicated_upper"]
        ax.vlines(x, *replicated, "#b9d0e8", linewidth=thick, label="Replicated series, 95%")
        for flagged, colour, label in ((False, _INK, "Data"), (True, "#c8102e", "Data, flagged")):
            chosen = (rows["flagged"] == flagged).to_numpy()
            ax.plot(
                x[chosen], rows["sample"][chosen], "o", color=colour, ms=4.5, label=label, zorder=3
            )
        # A closed form may be infinite or far larger than any sample's value: let it run off.
        low, high = ax.get_ylim()
        upper = np.minimum(rows["upper"], 3 * high - 2 * low)
        high = max(high, upper.max() if upper.notna().any() else high)
        ax.vlines(x, rows["lower"].clip(upper=high), upper, _ACCENT, label="Closed form, 95%")
        ax.plot(x, rows["median"].where(rows["median"] <= high), "_", color=_ACCENT, ms=thick + 4)
        ax.set_ylim(top=high)
        _finish(ax, titles.get(statistic, "Autocorrelation of squares"), pd.Index(x))
        ax.set_xlim(-0.6, len(ticks) - 0.4)
        if len(ticks) > 1 or statistic not in titles:
            ax.set_xticks(range(len(ticks)), ticks)
            ax.set_xlabel("Season" if statistic in titles else "Lag" + ", by season" * (width > 1))
        else:
            ax.set_xticks([])
    _title(axes[0], name, "moment checks")
    _legend_above(axes[2])
    return figure


def violations(
    y: pd.Series, risks: dict[float, pd.Series], tail: str, name: Hashable, ax: Axes | None
) -> Axes:
    """Draw returns, the value at risk at each level, and the days that went beyond it."""
    if ax is None:
        ax = plt.subplots(figsize=(10, 4.2), layout="constrained")[1]
    x, values = _positions(y.index), y.to_numpy()
    ax.vlines(x, 0, values, color="#9a9a9a", linewidth=0.7)
    colours = plt.get_cmap("YlOrRd")(np.linspace(0.9, 0.45, len(risks)))[::-1]
    for colour, level in zip(colours, sorted(risks, reverse=True), strict=True):
        risk = risks[level].to_numpy()
        hit = values < risk if tail == "lower" else values > risk
        expected = level * np.isfinite(risk).sum()
        label = f"{100 * level:g}%: {hit.sum()} violations, {expected:.3g} expected"
        ax.plot(x, risk, color=colour, linewidth=1, label=label)
        ax.plot(x[hit], values[hit], "o", color=colour, ms=4)
    _finish(ax, "Return", x)
    _title(ax, name, "value at risk" + ", upper tail" * (tail == "upper"))
    _legend_above(ax)
    return ax
