"""The forecasts of a book's return that a joint fit would have made over days since seen."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import interpolate, special, stats

from bayes_msgarch.copula import simulation
from bayes_msgarch.copula.scores import FURTHEST, normal_scores
from bayes_msgarch.portfolio.book import Book
from bayes_msgarch.portfolio.forecast.future import Future
from bayes_msgarch.portfolio.parts import DRAWS, Margin, Parts
from bayes_msgarch.process.predictive import in_sample
from bayes_msgarch.process.replay import origin_on
from bayes_msgarch.results.draws import members_of
from bayes_msgarch.workflows.backtest.result import risk_columns

PATHS = 10_000

_KNOTS = np.sinh(np.linspace(-1, 1, 21) * np.arcsinh(FURTHEST / 3)) * 3
"""The normal scores at which a margin's one-step quantiles are found. A spline gives the rest."""

_KERNEL_NU = 4


class Simulated(NamedTuple):
    """A law that is known by its draws, in rising order."""

    values: np.ndarray

    def figures(self, y: float, levels: Sequence[float]) -> dict[str, float]:
        """Return a backtest's row for an outcome.

        The density is a kernel estimate. Its kernel has heavy tails, so that an outcome beyond all
        the draws is not scored as impossible.
        """
        values, count = self.values, len(self.values)
        found = {"mean": values.mean(), "volatility": values.std()}
        for level in levels:
            tail = np.quantile(values, level), values[: int(level * (count - 1)) + 1].mean()
            found |= zip(risk_columns(level), tail, strict=True)
        width = stats.iqr(values) * count**-0.2 * 0.6
        logs = stats.t.logpdf((y - values) / width, _KERNEL_NU)
        spread = values @ (2 * np.arange(count) + 1 - count) / count**2
        return found | {
            "pit": (values.searchsorted(y) + 0.5) / (count + 1),
            "log_score": special.logsumexp(logs) - np.log(count * width),
            "crps": np.abs(values - y).mean() - spread,
        }


def _quantiles(fit: Margin, first: int) -> np.ndarray:
    """Return the (day, knot) quantiles of a margin's one-step laws, from this row on."""
    runs = [
        np.column_stack([law.quantile(level) for level in special.ndtr(_KNOTS)])
        for _, law in in_sample(members_of(fit, DRAWS), first)
    ]
    return np.vstack(runs)


def _interpolated(quantiles: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """A heavy tail's furthest quantiles would make a spline swing, so it runs on their arcsinh."""
    middle = len(_KNOTS) // 2
    median, scale = quantiles[middle], (quantiles[middle + 2] - quantiles[middle - 2]) / 2
    spline = interpolate.CubicSpline(_KNOTS, np.arcsinh((quantiles - median) / scale))
    return median + scale * np.sinh(spline(scores))


def _one_day_each(
    parts: Parts, days: pd.Index, paths: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield (path, 1, asset) returns for each of these joint days."""
    tables = []
    for fit in parts.margins.values():
        rows = fit.y.index.get_indexer(days)
        tables.append(_quantiles(fit, rows[0])[rows - rows[0]])
    for n, day in enumerate(parts.table.days.get_indexer(days)):
        found = normal_scores(simulation.simulate(parts.start_on(day), paths, 1, rng, {}))
        for i, table in enumerate(tables):
            found[..., i] = _interpolated(table[n], found[..., i])
        yield found


def future_on(parts: Parts, day: Hashable, horizon: int, now: Future | None = None) -> Future:
    """Start from the days before this one. Steps past the data's end are those of `now`."""
    sources = []
    for i, fit in enumerate(parts.margins.values()):
        row, own = fit.y.index.searchsorted(day), []
        for m, (weight, draws, inputs) in enumerate(members_of(fit, DRAWS)):
            longer = inputs if now is None else now.margins[i][m][1].padded(inputs)
            own.append((weight, origin_on(draws, longer, row, horizon)))
        sources.append(own)
    return Future(parts.start_on(parts.table.days.searchsorted(day)), sources, {})


def simulated_returns(
    parts: Parts, known: int, horizon: int, rng: np.random.Generator, paths: int = PATHS
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the first row of each period after the `known` rows, with the paths forecast for it.

    A period is passed over unless all the assets' returns in it cover the same time.
    """
    table, index = parts.table, parts.table.frame.index
    rows = [r for r in range(known, len(index) - horizon + 1, horizon) if table.spans(r, horizon)]
    if not rows:
        return
    days = index[rows]
    periods = (future_on(parts, day, horizon).returns(paths, horizon, rng) for day in days)
    each = _one_day_each(parts, days, paths, rng) if horizon == 1 else periods
    yield from zip(rows, each, strict=True)


def book_figures(
    book: Book, paths: np.ndarray, seen: pd.DataFrame, levels: Sequence[float]
) -> dict[str, float]:
    """Return a backtest's row, from the paths of a period and the returns that were seen in it."""
    law = Simulated(np.sort(book.as_return(book.gain(paths))[:, -1]))
    return law.figures(book.return_over(seen), levels)


def replay(
    parts: Parts, book: Book, known: int, horizon: int, levels: Sequence[float], seed: int | None
) -> pd.DataFrame:
    """Return those rows, by the first row of each period."""
    frame, rng = parts.table.frame, np.random.default_rng(seed)
    rows = {
        row: book_figures(book, paths, frame.iloc[row : row + horizon], levels)
        for row, paths in simulated_returns(parts, known, horizon, rng)
    }
    risks = [name for level in levels for name in risk_columns(level)]
    columns = ["mean", "volatility", *risks, "pit", "log_score", "crps"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), int), columns, float)
