"""How a `Fit` shows its seasons: as a table, in words and as a chart."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_msgarch.inference.diagnostics import entries
from bayes_msgarch.results import summary
from bayes_msgarch.results.draws import Draws
from bayes_msgarch.results.fit.tables import HasSummary
from bayes_msgarch.spec.parameters import LABELS, ParameterArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS = 200
_CLEAR, _SOME = 0.01, 0.05  # p-values
_FIGURES = {"mean": "mean", "variance": "volatility"}  # the row that shows each part


def _label(parameter: ParameterArray, index: tuple[int, ...]) -> str:
    """Name an entry by its regime, unless it is shared, and by its lag if there are several."""
    parts = []
    for dim, size, place in zip(parameter.dims, parameter.shape, index, strict=True):
        if dim in LABELS and size > 1 and not parameter.shared:
            parts.append(str(place))
        elif dim.endswith("_lag") and size > 1:
            parts.append(f"lag {place + 1}")
    return f"{parameter.name}[{', '.join(parts)}]" if parts else parameter.name


def seasonal_rows(draws: Draws) -> dict[str, tuple[str, str]]:
    """Return the label and the season's name of each row of a summary that has a season."""
    seasons, found = draws.data.seasons, {}
    for name, parameter in draws.parameters.items():
        if "season" in parameter.dims and len(seasons.labels) > 1:
            indices = np.moveaxis(np.indices(parameter.shape), 0, -1)[None, None]
            for row, own in entries({name: parameter}, {name: indices}, seasons.labels).items():
                index = tuple(own.ravel())
                season = seasons.names[index[parameter.dims.index("season")]]
                found[row] = _label(parameter, index), season
    return found


def _averages(draws: Draws, probability: float) -> pd.DataFrame:
    """Each season's one-step mean and volatility, averaged over its days."""
    season, names = draws.data.inputs.season, draws.data.seasons.names
    counts = np.bincount(season, minlength=len(names))
    with np.errstate(all="ignore"):
        moments = (one.predictive_moments() for one in draws.passes(_DRAWS))
        totals = [[np.bincount(season, own, len(names)) for own in pair] for pair in moments]
        mean, variance = np.transpose(totals / counts, (1, 2, 0))
    rows = {f"{i}": values for i, values in enumerate([*mean, *np.sqrt(variance)])}
    table = summary.describe(rows, probability)
    table = table.set_axis(pd.MultiIndex.from_product([_FIGURES.values(), names]))
    return table if len(draws) > 1 else table[["mean", "median"]]


def table(draws: Draws, whole: pd.DataFrame, probability: float) -> pd.DataFrame:
    """Return the result of ``summary(by_season=True)``, from the `whole` summary."""
    rows = {row: own for row, own in seasonal_rows(draws).items() if row in whole.index}
    if len(draws.data.seasons.labels) == 1:
        raise ValueError(
            "This model has no seasons; give it a period. To ask whether it should have any, use "
            "diagnostics(period=)."
        )
    labels = list(dict.fromkeys(label for label, _ in rows.values()))
    by_label = sorted(rows, key=lambda row: labels.index(rows[row][0]))
    index = pd.MultiIndex.from_tuples([rows[row] for row in by_label], names=[None, None])
    found = pd.concat([_averages(draws, probability), whole.loc[by_label].set_axis(index)])
    flags = whole.select_dtypes(bool).columns
    found[flags] = found[flags].eq(True)
    return found[whole.columns].rename_axis(["parameter", "season"])


def _with_centre(draws: Draws, by_season: pd.DataFrame) -> pd.DataFrame:
    """Add the median or estimate to a `table`, and leave out a mean that has no seasons."""
    found = by_season.assign(centre=by_season["median" if "median" in by_season else "mean"])
    return found if draws.spec.seasonal_mean else found.drop("mean", level="parameter")


def centres(draws: Draws, by_season: pd.DataFrame) -> pd.DataFrame:
    """Lay out the medians of a `table`, or its estimates, with a row for each season."""
    centre = _with_centre(draws, by_season)["centre"]
    labels, names = (centre.index.unique(level) for level in ("parameter", "season"))
    return (
        centre.unstack("parameter").reindex(index=names, columns=labels).rename_axis(columns=None)
    )


def in_words(draws: Draws, found: pd.DataFrame, p_values: Mapping[str, float]) -> list[str]:
    """Say whether there is any periodicity, from the `centres` and each part's test."""
    period, unit, lines = draws.data.seasons.period, draws.data.quote.suffix, []
    season = period if isinstance(period, str) else "season"
    for part, p_value in p_values.items():
        figure, test = found[_FIGURES[part]], f"p = {p_value:#.2g}"
        if p_value < 0.001:
            test = "p < 0.001"
        if p_value < _SOME:
            verb = "differs" if p_value < _CLEAR else "may differ"
            text = summary.beside(figure.to_frame(), np.ptp(figure))[figure.name]
            ends = (f"{text[n]}{unit} ({n})" for n in (figure.idxmin(), figure.idxmax()))
            lines.append(
                f"The {part} {verb} by {season} ({test}). On average the {figure.name} runs from "
                f"{' to '.join(ends)}."
            )
        elif np.isfinite(p_value):
            lines.append(f"There is no sign that the {part} differs by {season} ({test}).")
    return lines


def plot_seasons(self: HasSummary, probability: float = 0.95) -> "Figure":
    """Draw each seasonal parameter against the season, with its band.

    Parameters
    ----------
    probability : float
        In the band, which is the interval of `summary`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each parameter, with a line for each regime. The first two panels have the
        one-step mean and volatility, averaged over each season's days.

    Examples
    --------
    >>> bm.MSPGARCH(1, period="weekday").fit(y, random_seed=1).plot_seasons()
    """
    from bayes_msgarch.results import plots

    draws = self._draws
    found = _with_centre(draws, table(draws, self.summary(probability), probability))
    member, period = draws.spec.switching.label.title(), draws.data.seasons.period
    heading = f"by {period if isinstance(period, str) else 'season'}"
    return plots.seasons(found, member, draws.data.series.name, heading, probability)
