"""The chart of parameters by season."""

import math
import re
from collections.abc import Hashable

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_msgarch.results.plots.style import ACCENT, INK, finish, heading, turbulent_colours

_COLUMNS, _MOST_TICKS = 3, 12


def _panel_and_member(label: str) -> tuple[str, int | None]:
    """Split "ar[1, lag 2]" into "ar, lag 2" and 1."""
    name, *parts = re.split(r"\[|, ", label.removesuffix("]"))
    member = int(parts.pop(0)) if parts and parts[0].isdigit() else None
    return ", ".join([name, *parts]), member


def seasons(
    table: pd.DataFrame, member: str, name: Hashable, by: str, probability: float
) -> Figure:
    """Draw the `centre`, `lower` and `upper` of each (parameter, season). Regimes share a panel."""
    lines = {label: _panel_and_member(label) for label in table.index.unique("parameter")}
    panels = list(dict.fromkeys(panel for panel, _ in lines.values()))
    members = 1 + max(k or 0 for _, k in lines.values())
    colours, names = [ACCENT, *turbulent_colours(members)], table.index.unique("season")
    columns = 2 if len(panels) == 4 else min(len(panels), _COLUMNS)
    rows, x = math.ceil(len(panels) / columns), np.arange(len(names))
    figure = plt.figure(figsize=(11, 0.6 + 2.9 * rows), layout="constrained")
    axes = {panel: figure.add_subplot(rows, columns, 1 + i) for i, panel in enumerate(panels)}
    handles = {}
    for label, (panel, k) in lines.items():
        own, ax = table.xs(label, level="parameter"), axes[panel]
        colour = INK if k is None else colours[k]
        ax.fill_between(x, own["lower"], own["upper"], color=colour, alpha=0.16, linewidth=0)
        (line,) = ax.plot(x, own["centre"], "o-", color=colour, linewidth=1.4, ms=3.5)
        if k is not None:
            handles[f"{member} {k}"] = line
    stride = math.ceil(len(names) / _MOST_TICKS)
    for panel, ax in axes.items():
        finish(ax, "", pd.Index(x))
        ax.margins(x=0.03)
        ax.set_xticks(x[::stride], names[::stride], fontsize="small")
        ax.set_title(panel, loc="left", fontsize="medium")
    if handles:
        figure.legend(
            handles.values(), handles, loc="outside lower center", ncols=members, frameon=False
        )
    banded = (table["lower"] < table["upper"]).any()
    text, font = heading(name, by + (f", with {100 * probability:g}% intervals" if banded else ""))
    figure.suptitle(text, x=0.01, ha="left", **font)
    return figure
