"""True out-of-sample forecasts of a book's return."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import pandas as pd

from bayes_msgarch.compiler.digests import module_digest
from bayes_msgarch.copula import target
from bayes_msgarch.data.alignment import CovariatesLike, of_member
from bayes_msgarch.data.dates import is_dated, some_labels
from bayes_msgarch.data.quotes import Quote, Unit
from bayes_msgarch.data.screening import doubtful_values
from bayes_msgarch.errors import DataWarning, warn
from bayes_msgarch.portfolio import description
from bayes_msgarch.portfolio.book import Book, Positions
from bayes_msgarch.portfolio.fit import JointFit
from bayes_msgarch.portfolio.model import MSDCC, margin_notes
from bayes_msgarch.portfolio.parts import Margin
from bayes_msgarch.portfolio.replay import replay
from bayes_msgarch.portfolio.stages import Stages
from bayes_msgarch.portfolio.table import FrameLike, Table
from bayes_msgarch.workflows import jobs
from bayes_msgarch.workflows.backtest import real_time, windows
from bayes_msgarch.workflows.backtest.result import Backtest


def _carried(fit: Margin, y: pd.Series, x: CovariatesLike) -> Margin:
    """Carry a margin over the rest of its window."""
    new = y.iloc[len(fit.y) :]
    if new.empty:
        return fit
    return fit._with(
        [
            draws.over(draws.data.extended(new, draws.spec.covariates.if_read(x)))
            for _, draws in fit._members
        ]
    )


@dataclass(frozen=True)
class BookWindow:
    """A table whose first `known` rows are fitted, and whose others are forecast."""

    model: MSDCC
    table: Table
    x: CovariatesLike
    known: int
    book: Book
    stages: Stages
    levels: tuple[float, ...]
    horizon: int

    def fingerprint(self) -> str:
        """Hash all that the result depends on."""
        tasks = self.stages.tasks(self.model._models(self.table, self.x), self.table, self.x)
        days = self.table.frame.index
        read = [
            task._replace(x=_up_to(task.x, days[-1])).fingerprint(k) for k, task in tasks.items()
        ]
        settings = self.model.regimes, self.known, self.book.quotes, self.levels, self.horizon
        return jobs.fingerprint(module_digest(target.__name__), read, self.book.positions, settings)

    def run(self) -> dict[str, Any]:
        """Fit, and forecast each later period from the rows before it. The result suits JSON."""
        table, first = self.table, self.table.rows(0, self.known)
        x = _for(self.x, first)
        parts = self.stages.run(self.model._models(first, x), self.model.regimes, first, x)
        converged, notes = JointFit(self.model, parts).converged, margin_notes(parts.margins)
        parts = parts.over(
            {
                name: _carried(fit, table.columns[name], of_member(_for(self.x, table), name))
                for name, fit in parts.margins.items()
            }
        )
        found = replay(parts, self.book, self.known, self.horizon, self.levels, self.stages.seed)
        if self.horizon == 1:
            density = JointFit(self.model, parts).log_density()
            found["joint_log_score"] = density.loc[table.frame.index[found.index]].to_numpy()
        days = table.frame.index.get_indexer(table.days)
        predicted, smoothed = (
            getattr(parts.filtered, k).mean(axis=0).T for k in ("predicted", "smoothed")
        )
        for k, own in enumerate(predicted[days.searchsorted(found.index)].T):
            found[f"probability[{k}]"] = own
        return {
            "regimes": real_time.record(days - self.known, predicted[:-1], smoothed),
            "columns": found.assign(converged=converged).to_dict("list"),
            "rows": (found.index - self.known).tolist(),
            "notes": notes,
            "binding": description.constraint_notes(parts),
        }


def _numbered(x: CovariatesLike, table: Table) -> CovariatesLike:
    """Give each asset's `x` the table's labels, if that has no dates."""
    index = table.frame.index
    if x is None or is_dated(index):
        return x
    each = {name: pd.DataFrame(of_member(x, name)) for name in table.columns}
    return {n: own.set_axis(index) if len(own) == len(index) else own for n, own in each.items()}


def _for(x: CovariatesLike, table: Table) -> CovariatesLike:
    """Cut such an `x` to each asset's rows of a window. One with dates needs no cutting."""
    if x is None or is_dated(table.frame.index):
        return x
    return {name: x[name].reindex(y.index) for name, y in table.columns.items()}


def _up_to(x: pd.DataFrame | None, last: Hashable) -> pd.DataFrame | None:
    """Leave out rows that a window cannot read, so that later days do not change its hash."""
    return x if x is None or last not in x.index else x.loc[:last]


def _passed_over(index: pd.Index, horizon: int) -> list[str]:
    if index.empty:
        return []
    noun = "Days" if horizon == 1 else "Periods"
    return [
        f"{noun} whose returns do not all cover the same span are not tested: {some_labels(index)}."
    ]


def backtest_book(
    model: MSDCC,
    data: tuple[FrameLike, CovariatesLike],
    holdings: tuple[Positions | None, Unit | None],
    sizes: Mapping[str, Any],
    levels: tuple[float, ...],
    stages: Stages,
) -> Backtest:
    """Do the work of `backtest` for several assets. `sizes` are its arguments for `Windows`."""
    table, x = Table.of(data[0]), data[1]
    index, book = table.frame.index, Book.of(holdings[0], table.quotes, holdings[1])
    plan = windows.Windows.of(len(index), **sizes)
    stages.require_suited(model._models(table, x))
    x = _numbered(x, table)
    table.require_enough()
    for name, y in table.columns.items():
        for note in doubtful_values(y, Quote.of(y), y.index.searchsorted(index[plan.first])):
            warn(f"{name}: {note}", DataWarning)
    cores, each = jobs.cores_for(stages.cores, stages.executor), {}
    for start, row, stop in plan.each():
        own = Stages(stages.how, jobs.job_seed(stages.seed, row), cores, stages.allow_levels)
        part = table.rows(start, stop)
        each[row] = BookWindow(model, part, x, row - start, book, own, levels, plan.horizon)
    prints = {row: window.fingerprint() for row, window in each.items()}
    runner = windows.runner(stages.executor, stages.out, prints, stages.progressbar)
    results, failures = runner.run(BookWindow.run, {row: (one,) for row, one in each.items()})
    failed = windows.report_failures(failures, len(each), index)
    windows.warn_of_fits(results)
    starts = pd.RangeIndex(plan.first, plan.stop, plan.horizon)
    tested = [row for row in starts if table.spans(row, plan.horizon)]
    if not tested:
        raise ValueError("On none of the days to be tested do all the assets have a return.")
    followed = real_time.Followed.of(results)
    tables = [
        own.set_axis([row + i for i in results[row]["rows"]])
        for row, own in followed.forecasts.items()
    ]
    forecasts = pd.concat(one for one in tables if len(one)).reindex(tested)
    seen = [table.frame.iloc[row : row + plan.horizon] for row in tested]
    forecasts.insert(0, "y", [*map(book.return_over, seen)])
    notes = [
        "Returns are the book's gains over its gross value. It has the same positions at the start "
        "of each period.",
        *_passed_over(index[starts.difference(tested) + plan.horizon - 1], plan.horizon),
        *followed.notes(index),
    ]
    forecasts, unit = plan.dated(forecasts, index), book.quote.as_unit
    smoothed = plan.dated(cast(pd.DataFrame, followed.smoothed).reindex(tested), index)
    return Backtest(
        forecasts, failed, levels, "The book", "lower", plan.horizon, unit, notes, smoothed
    )
