"""The method that writes up a book."""

import os
import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.alignment import CovariatesLike
from bayes_msgarch.data.dates import some_labels
from bayes_msgarch.data.quotes import Unit
from bayes_msgarch.data.rhythm import step_name
from bayes_msgarch.portfolio import description, replay
from bayes_msgarch.portfolio.book import Book, Positions
from bayes_msgarch.portfolio.forecast.forecast import JointForecast
from bayes_msgarch.portfolio.parts import HasParts, Parts
from bayes_msgarch.results.report import risk
from bayes_msgarch.results.report.of_model import how_fitted
from bayes_msgarch.results.report.of_series import NOT_CONVERGED, STALE
from bayes_msgarch.results.report.page import Page
from bayes_msgarch.results.report.words import for_readers, model_in_words, steps_of
from bayes_msgarch.results.symbols import as_text, cell

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STRESSED, _MOVE = 5, 0.1  # how many of the largest positions, and by how much


class Reportable(HasParts, Protocol):
    """A `JointFit`, to `report`."""

    @property
    def converged(self) -> bool: ...
    @property
    def stale(self) -> bool: ...
    def forecast(self, horizon: int, *args: Any, **options: Any) -> JointForecast: ...
    def plot_correlation(self) -> "Axes": ...
    def plot_regimes(self) -> "Figure": ...
    def summary(self) -> pd.DataFrame: ...


def _add_contributions(
    page: Page, future: JointForecast, book: Book, unit: Unit | None, scale: risk.Scale
) -> None:
    parts = future.contributions(risk.LEVELS[1], book.positions, unit, step=1)["money_shortfall"]
    parts = parts.iloc[book.held].sort_values()
    amounts, positions = parts, book.positions[parts.index]
    if not scale.in_money:
        amounts, positions = (book.as_return(one) for one in (amounts, positions))
    columns = {
        "Position": positions.map(scale),
        "Part of the shortfall": amounts.map(scale),
        "Share": (parts / parts.sum()).map("{:.0%}".format),
    }
    page.heading("Where the risk comes from")
    page.table(pd.DataFrame(columns).rename_axis("Asset"))
    page.note(
        f"Each part is the position's mean gain in the worst 2.5% of outcomes over one "
        f"{scale.step}. The parts add up to the expected shortfall, and a hedge has a negative "
        "share."
    )
    page.findings.append(
        f"{parts.index[0]} brings most of the risk: {columns['Share'].iloc[0]} of the expected "
        "shortfall."
        if parts.iloc[0] < parts.sum() / 2
        else f"No position brings half of the risk. The largest share is that of {parts.index[0]}: "
        f"{columns['Share'].iloc[0]} of the expected shortfall."
    )


def _record(parts: Parts, book: Book, seed: int | None) -> risk.Record | None:
    frame, days = parts.table.frame, parts.table.days
    if (first := risk.first_recorded(len(days))) is None:
        return None
    table = replay.replay(
        parts, book, frame.index.get_loc(days[first]), 1, risk.TESTED_LEVELS, seed
    )
    y = pd.Series([book.return_over(frame.iloc[[row]]) for row in table.index], days[first:])
    risks = {one: table[f"value_at_risk[{one}]"].set_axis(y.index) for one in risk.TESTED_LEVELS}
    return risk.Record(y.rename("The book"), risks, max(parts.fitted - first, 0))


def _add_stress(
    page: Page, fit: Reportable, book: Book, options: dict[str, Any], scale: risk.Scale
) -> None:
    positions, scenarios = book.positions.iloc[book.held], dict[str, dict[str, Any]]()
    for i in np.argsort(-positions.abs().to_numpy(), kind="stable")[:_STRESSED]:
        name, quote, move = positions.index[i], book.quotes[i], -_MOVE * np.sign(positions.iloc[i])
        shock = quote.whole * (move if quote.simple else np.log1p(move))
        scenarios[f"{name} {'falls' if move < 0 else 'rises'} {_MOVE:.0%}"] = {
            "shock": {name: shock}
        }
    for k in range(fit._parts.regimes) if fit._parts.regimes > 1 else ():
        scenarios[f"The last {scale.step} was in regime {k}"] = {"regime": k}
    rows = {}
    for text, given in scenarios.items():
        gains = book.gain(fit.forecast(1, **options, **given)._returns)[:, 0]
        figures = np.quantile(gains if scale.in_money else book.as_return(gains), [0.5, 0.01])
        rows[text] = dict(zip(("Median gain", "Value at risk"), map(scale, figures), strict=True))
    page.section("Stress scenarios")
    page.table(pd.DataFrame(rows).T.rename_axis("Scenario"), ["Scenario"])
    page.note(
        f"The figures are for the whole book on the next {scale.step}, when the other assets "
        "move as they tend to with such a shock. The value at risk is at 99%."
    )


def _add_model(page: Page, fit: Reportable) -> None:
    parts = fit._parts
    page.section("Correlations and their regimes" if parts.regimes > 1 else "Correlations")
    page.text(*description.regimes_in_words(parts))
    page.chart(fit.plot_regimes(), "The average correlation, and its regimes over time")
    if parts.regimes > 1:
        page.note(
            "Past regimes are dated with hindsight: smoothed probabilities have seen the future."
        )
    page.chart(fit.plot_correlation(), "The matrix of correlations")
    page.section("The model")
    regimes = f", and switch between {parts.regimes} regimes" if parts.regimes > 1 else ""
    page.text(
        "Each asset has a model of its own. A Student-t copula joins them, whose correlations "
        f"follow the recent returns{regimes}.",
        how_fitted(parts.provenance.method, parts.provenance.is_posterior, parts.fitted),
        *map(for_readers, parts.table.what_is_dropped()),
    )
    columns = {
        "Observations": [f"{len(own.y):,}" for own in parts.margins.values()],
        "Model": [
            model_in_words(own._members[0][1].spec)
            if len(own._members) == 1
            else f"A pool of {len(own._members)} models."
            for own in parts.margins.values()
        ],
    }
    page.table(pd.DataFrame(columns, parts.table.assets).rename_axis("Asset"), ["Model"])
    page.heading("The copula's parameters")
    table = fit.summary().rename(lambda name: re.sub(r"\[(\d)", r"[regime \1", name))
    cells = {as_text(name): cell(row, 3) for name, row in table.iterrows()}
    page.table(pd.Series(cells).to_frame("Value"))
    if parts.provenance.is_posterior:
        page.note("Medians over the draws, with central 95% intervals.")
    elif parts.provenance.method == "ml":
        page.note("Estimates, with standard errors in brackets.")


def report(
    self: Reportable,
    path: str | os.PathLike[str],
    *,
    horizon: int = 10,
    positions: Positions | None = None,
    unit: Unit | None = None,
    calendar: str | None = None,
    x: CovariatesLike = None,
    title: str | None = None,
    random_seed: int | None = 1,
    since: Hashable = None,
    backtest: risk.Tested | None = None,
) -> None:
    """Write one HTML page on a book, as `Fit.report` does for one position.

    Parameters
    ----------
    path, horizon, calendar, x, title, random_seed, since, backtest
        As in `Fit.report`. The backtest should be of the same book.
    positions, unit : optional
        As in `JointForecast.risk`.

    Examples
    --------
    >>> joint.report("report.html", positions=book, title="Long-short book")
    """
    parts, frame = self._parts, self._parts.table.frame
    page, book = (
        Page(path, title or "The book", frame.index),
        Book.of(positions, parts.table.quotes, unit),
    )
    scale = risk.Scale(book.quote, positions is not None, step_name(frame.index))
    lags = [uses.lag for one in parts.margins.values() if (uses := one.model._uses.exogenous)]
    steps = max(min([checks.count("horizon", horizon), *(lags if x is None else ())]), 1)
    known, ends = risk.rows_until(since, frame.index), sorted({1, steps})
    options = {"x": x, "calendar": calendar, "random_seed": random_seed}
    future = self.forecast(steps, **options)
    now = future.risk(risk.LEVELS, positions, unit).loc[ends]
    when = f"the next {scale.step}" if future.dates is None else some_labels(future.dates[:1])
    first, last = (scale(now.loc[(h, 0.01), scale.columns[0]]) for h in (1, steps))
    longer = f", and over {steps_of(steps, scale.step)} {last}" if steps > 1 else ""
    page.findings.append(f"For {when}, the book's 99% value at risk is {first}{longer}.")
    page.section("Risk")
    size = f"{book.gross:,.0f} gross and {book.positions.sum():,.0f} net"
    page.text(
        f"The figures are in money, for {len(book.held)} positions, of {size}."
        if scale.in_money
        else f"The figures are the returns of a book with {len(book.held)} equal weights."
    )
    before = None
    if np.sum(parts.table.days <= frame.index[known - 1]):
        earlier = replay.future_on(parts, frame.index[known], steps, future._future)
        then = future._with(earlier, np.random.default_rng(random_seed))
        before = frame.index[known - 1], then.risk(risk.LEVELS, positions, unit).loc[ends]
    risk.add_risk(page, now, before, scale)
    _add_contributions(page, future, book, unit, scale)
    page.chart(future.plot(positions, unit), "A fan chart of the book's value")
    if backtest is not None:
        risk.add_record(
            page, risk.Record.of_backtest(backtest, "lower", frame.index), "lower", scale
        )
    elif record := _record(parts, book, random_seed):
        risk.add_record(page, record, "lower", scale)
    _add_stress(page, self, book, options, scale)
    _add_model(page, self)
    if future._given:
        page.findings.append(f"The forecast is given {future._given}, and takes that as certain.")
    page.doubt(
        [note for note, so in ((NOT_CONVERGED, not self.converged), (STALE, self.stale)) if so]
    )
    page.doubt(description.constraint_notes(parts) + parts.table.too_few_days())
    page.write()
