"""What all the charts have in common."""

from collections.abc import Hashable
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation
from matplotlib.typing import ColorType

from bayes_msgarch.results.plots.fonts import drawable

INK, ACCENT, CALM = "#333333", "#1f5a96", "#9db8d6"
_ROW = 0.2  # inches; the height of a legend of one row


def positions(index: pd.Index) -> pd.Index:
    """Dates on the local clock; numbers as they are; anything else by row."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None)
    numeric = pd.api.types.is_numeric_dtype(index) and index.is_monotonic_increasing
    return index if numeric else pd.RangeIndex(len(index))


def finish(ax: Axes, label: str, x: pd.Index) -> None:
    """Label the y axis, and tidy the frame and any dates."""
    ax.set_ylabel(label)
    ax.margins(x=0)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    if 1e4 <= np.abs(ax.get_ylim()).max() < 1e15:
        in_money(ax)
    if isinstance(x, pd.DatetimeIndex):
        locator = mdates.AutoDateLocator()
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))


def in_money(ax: Axes) -> None:
    """Write the y axis in full, with its thousands grouped."""
    ax.yaxis.set_major_formatter(lambda value, _: f"{round(value, 10):,.12g}")


def probability_label(kind: str) -> str:
    """Name an axis of regime probabilities, with what they have seen."""
    seen = {"smoothed": "has seen the future", "filtered": "has seen that day"}
    return f"{kind.title()} probability\n({seen.get(kind, 'known the day before')})"


def heading(name: Hashable, text: str) -> tuple[str, dict[str, Any]]:
    """Return a text with the series' name before it, if that can be drawn; and how to draw it."""
    alone = text[0].upper() + text[1:]
    return drawable(alone if name is None else f"{name}: {text}", alone)


def title(ax: Axes, name: Hashable, text: str) -> None:
    """Set a title that begins with the series' name, which stays plain text."""
    full, font = heading(name, text)
    ax.set_title(full, loc="left", **font)


def legend_above(ax: Axes, reverse: bool = False) -> None:
    """Put the legend in one row above the frame, and lift a title that it would cover."""
    columns = min(len(ax.get_legend_handles_labels()[0]), 6)
    legend = ax.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False, fontsize="small",
        borderaxespad=0, handlelength=1.4, columnspacing=1.2, reverse=reverse,
    )  # fmt: skip
    box, words = legend.get_window_extent(), ax.get_title(loc="left")
    for text in ax.get_children():
        is_title = isinstance(text, Text) and words and text.get_text() == words
        if is_title and text.get_window_extent().overlaps(box):
            lift = ScaledTranslation(0, _ROW, ax.figure.dpi_scale_trans)
            text.set_transform(text.get_transform() + lift)


def turbulent_colours(regimes: int) -> list[ColorType]:
    """Of each regime but the calmest."""
    return list(plt.get_cmap("YlOrRd")(np.linspace(0.9, 0.35, regimes - 1))[::-1])
