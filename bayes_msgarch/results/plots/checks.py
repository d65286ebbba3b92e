"""Charts that set a model against its data."""

from collections.abc import Hashable

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from bayes_msgarch.results.plots.style import (
    ACCENT,
    INK,
    finish,
    heading,
    legend_above,
    title,
    turbulent_colours,
)


def moments(table: pd.DataFrame, seasons: list[str], name: Hashable, unit: str) -> Figure:
    """Draw the table of `Fit.check_moments`: each sample value on its two intervals."""
    width = 1 if len(seasons) == 1 else 2
    figure, axes = plt.subplots(
        1, 3, figsize=(11, 3.8), width_ratios=(width, width, 5), layout="constrained"
    )
    titles = {"variance": f"Variance ({unit}, squared)", "kurtosis": "Kurtosis"}
    drawn: set[str] = set()  # the legend leaves out what no panel has

    def label_if_drawn(label: str, values: pd.Series) -> str:
        drawn.update([label] if values.notna().any() else [])
        return label if label in drawn else "_"

    for ax, statistic in zip(axes, table.index.unique("statistic"), strict=True):
        rows = table.loc[statistic]
        ticks = seasons if statistic in titles else rows.index.unique("lag")
        x = np.arange(len(rows), dtype=float)
        if statistic not in titles:  # seasons side by side within each lag
            x = x // len(seasons) + 0.8 * ((x % len(seasons) + 0.5) / len(seasons) - 0.5)
        thick = np.clip(130 / len(table), 1, 9)
        replicated = rows["replicated_lower"], rows["replicated_upper"]
        ax.vlines(x, *replicated, "#b9d0e8", linewidth=thick, label="Replicated series, 95%")
        for flagged, colour, label in ((False, INK, "Data"), (True, "#c8102e", "Data, flagged")):
            chosen = (rows["flagged"] == flagged).to_numpy()
            ax.plot(
                x[chosen], rows["sample"][chosen], "o", color=colour, ms=4.5, label=label, zorder=3
            )
        # A closed form may be infinite or far larger than any sample's value: let it run off.
        low, high = ax.get_ylim()
        upper = np.minimum(rows["upper"], 3 * high - 2 * low)
        high = max(high, upper.max() if upper.notna().any() else high)
        if "upper_bound" in rows and rows["upper_bound"].max() < 3 * high - 2 * low:
            high = max(high, 1.05 * rows["upper_bound"].max())
        label = label_if_drawn("Closed form, 95%", upper)
        ax.vlines(x, rows["lower"].clip(upper=high), upper, ACCENT, label=label)
        ax.plot(x, rows["median"].where(rows["median"] <= high), "_", color=ACCENT, ms=thick + 4)
        for bound, marker in (("lower_bound", "^"), ("upper_bound", "v")):
            if bound in rows:
                inside = rows[bound].where(rows[bound] <= high)
                label = label_if_drawn(bound.replace("_", " ").capitalize(), inside)
                ax.plot(x, inside, marker, color=ACCENT, label=label)
        ax.set_ylim(top=high)
        finish(ax, titles.get(statistic, "Autocorrelation of squares"), pd.Index(x))
        ax.set_xlim(-0.6, len(ticks) - 0.4)
        if statistic not in titles:
            ax.set_xticks(range(len(ticks)), ticks)
            ax.set_xlabel("Lag, by season" if len(seasons) > 1 else "Lag")
        elif len(seasons) > 1:
            ax.set_xticks(range(len(ticks)), ticks, rotation=90 if len(ticks) > 5 else 0)
            ax.set_xlabel("Season")
        else:
            ax.set_xticks([])
    title(axes[0], name, "moment checks")
    legend_above(axes[2])
    return figure


def _autocorrelations(ax: Axes, values: np.ndarray, count: int, what: str) -> None:
    lags, reach = np.arange(1, len(values) + 1), 1.96 / count**0.5
    ax.axhspan(-reach, reach, color="#dce6f0", label="95% if independent")
    ax.vlines(lags, 0, values, ACCENT, linewidth=2)
    ax.axhline(0, color=INK, linewidth=0.6)
    finish(ax, "Autocorrelation", pd.Index(lags))
    ax.set(xlabel="Lag, in steps", xlim=(0, len(values) + 1))
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.set_title(what, loc="left", fontsize="medium")


def _quantiles(ax: Axes, z: np.ndarray) -> None:
    ranks = np.arange(1, len(z) + 1)
    expected = stats.norm.ppf((ranks - 0.5) / len(z))
    band = stats.norm.ppf(stats.beta.ppf([[0.025], [0.975]], ranks, len(z) + 1 - ranks))
    ax.fill_between(expected, *band, color="#dce6f0", linewidth=0)
    ax.plot(expected, expected, color=INK, linewidth=0.6)
    ax.plot(expected, np.sort(z), ".", color=ACCENT, ms=3)
    finish(ax, "Residual, in standard deviations", pd.Index(expected))
    ax.margins(x=0.03)
    ax.set_xlabel("Normal quantile")
    ax.set_title("QQ plot", loc="left", fontsize="medium")


def _uniformity(ax: Axes, pit: np.ndarray) -> None:
    bins = int(np.clip(len(pit) // 50, 5, 20))
    band = stats.binom.ppf([0.025, 0.975], len(pit), 1 / bins) * bins / len(pit)
    ax.axhspan(*band, color="#dce6f0")
    ax.hist(pit, bins, range=(0, 1), density=True, histtype="step", color=ACCENT, linewidth=1.4)
    finish(ax, "Density", pd.Index(pit))
    ax.set_xlabel("Predicted chance of a lower value")
    ax.set_title("PIT", loc="left", fontsize="medium")


def diagnostics(
    pit: pd.Series, z: np.ndarray, correlations: np.ndarray, impact: pd.DataFrame, unit: str
) -> Figure:
    """Draw the checks of residuals `z`, with (plain or squared, lag) `correlations`."""
    figure = plt.figure(figsize=(11, 6.8), layout="constrained")
    axes = figure.subplot_mosaic("qpn;zsn")
    _quantiles(axes["q"], z)
    _uniformity(axes["p"], pit.to_numpy())
    _autocorrelations(axes["z"], correlations[0], len(z), "Residuals")
    _autocorrelations(axes["s"], correlations[1], len(z), "Squared residuals")
    ax, label = axes["n"], str(impact.columns.name).title()
    for k, colour in enumerate([ACCENT, *turbulent_colours(impact.shape[1])]):
        ax.plot(impact.index, impact[k], color=colour, linewidth=1.6, label=f"{label} {k}")
    finish(ax, f"Volatility on the next step ({unit})", impact.index)
    ax.set(xlabel=f"Shock ({unit})", ylim=(0, None))
    ax.set_title("News impact", loc="left", fontsize="medium")
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    text = "diagnostics. Shading holds 95% of the values of a right model."
    text, font = heading(pit.name, text)
    figure.suptitle(text, x=0.01, ha="left", **font)
    return figure
