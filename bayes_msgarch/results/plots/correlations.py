"""Charts of several assets' correlations."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_msgarch.results.plots.fonts import drawable
from bayes_msgarch.results.plots.regimes import stack
from bayes_msgarch.results.plots.style import (
    ACCENT,
    CALM,
    INK,
    finish,
    legend_above,
    positions,
    probability_label,
    turbulent_colours,
)

_MOST_WRITTEN, _MOST_NAMED = 14, 50  # assets


def average_correlation(
    average: pd.Series, levels: np.ndarray, probabilities: pd.DataFrame, kind: str
) -> Figure:
    """Draw it with each regime's long-run level, above the regimes' probabilities."""
    x, several = positions(average.index), len(levels) > 1
    rows = (3, 1.6) if several else (3,)
    figure = plt.figure(figsize=(10, 1 + sum(rows)), layout="constrained")
    axes = figure.subplots(len(rows), sharex=True, height_ratios=rows, squeeze=False)[:, 0]
    axes[0].plot(x, average.to_numpy(), color=ACCENT, linewidth=0.6, label="One step ahead")
    for k, colour in enumerate([CALM, *turbulent_colours(len(levels))]):
        label = f"Regime {k}, long run" if several else "Long run"
        axes[0].axhline(levels[k], color=colour, linewidth=1.4, linestyle="--", label=label)
    axes[0].set_title("Average correlation", loc="left")
    finish(axes[0], "Mean over all pairs", x)
    legend_above(axes[0])
    if several:
        stack(axes[1], probabilities)
        finish(axes[1], probability_label(kind), x)
    figure.align_ylabels()
    return figure


def matrix(table: pd.DataFrame, heading: str, ax: Axes | None) -> Axes:
    """Draw a correlation matrix as a heat map."""
    count = len(table)
    if ax is None:
        side = float(np.clip(2.5 + 0.45 * count, 5, 9))
        ax = plt.subplots(figsize=(side + 1, side), layout="constrained")[1]
    image = ax.imshow(table.to_numpy(), cmap="RdBu_r", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, shrink=0.7)
    named = range(0, count, -(-count // _MOST_NAMED))
    ax.set_xticks(named)
    ax.set_yticks(named)
    labels = [drawable(str(table.index[i]), f"Asset {i}") for i in named]
    for set_labels, turn in ((ax.set_xticklabels, 90), (ax.set_yticklabels, 0)):
        texts = set_labels([text for text, _ in labels], rotation=turn, fontsize="small")
        for text, (_, font) in zip(texts, labels, strict=True):
            text.set(**font)
    for (i, j), value in np.ndenumerate(table) if count <= _MOST_WRITTEN else ():
        colour = "white" if abs(value) > 0.6 else INK
        ax.text(j, i, f"{value:.2f}", ha="center", va="center", color=colour, fontsize="small")
    ax.set_title(heading, loc="left")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return ax
