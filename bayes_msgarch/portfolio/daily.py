"""The daily routine for a book."""

import numpy as np
import pandas as pd

from bayes_msgarch.data.alignment import CovariatesLike, of_member
from bayes_msgarch.data.quotes import Unit
from bayes_msgarch.portfolio.book import Book, Positions
from bayes_msgarch.portfolio.fit import JointFit
from bayes_msgarch.portfolio.parts import Parts
from bayes_msgarch.portfolio.replay import replay
from bayes_msgarch.portfolio.table import FrameLike
from bayes_msgarch.results.fit.updating import covariates_out_of_range
from bayes_msgarch.workflows.update_result import BookUpdate, Limit, reasons_to_refit

_SEED = 0


def since_the_fit(parts: Parts, book: Book, levels: tuple[float, ...]) -> pd.DataFrame:
    """Return the book's return on each joint day that was added, and what was forecast for it."""
    frame = parts.table.frame
    known = frame.index.get_loc(parts.table.days[parts.fitted - 1]) + 1
    table = replay(parts, book, known, 1, levels, _SEED)
    seen = [book.return_over(frame.iloc[[row]]) for row in table.index]
    risks = table.filter(like="[")
    found = pd.concat([table[["pit", "volatility"]], risks], axis=1).set_axis(
        frame.index[table.index]
    )
    found.insert(0, "y", np.array(seen, float))
    return found


def update_book(
    fit: JointFit,
    data: tuple[FrameLike, CovariatesLike],
    holdings: tuple[Positions | None, Unit | None],
    levels: tuple[float, ...],
    calendar: str | None,
) -> BookUpdate:
    """Do the work of `update` for a joint fit."""
    (frame, x), (positions, unit) = data, holdings
    longer = fit._extended(frame, x, calendar)
    parts, book = longer._parts, Book.of(positions, longer._parts.table.quotes, unit)
    ahead = {  # a margin with no `x_lag` reads tomorrow's row
        name: of_member(x, name)
        for name, one in parts.margins.items()
        if one.model._uses.exogenous and not one.model._uses.lag
    }
    future = longer.forecast(1, calendar=calendar, x=ahead, random_seed=_SEED)
    record = since_the_fit(parts, book, levels)
    doubts = [
        f"{name}: {note}"
        for name, one in parts.margins.items()
        for note in covariates_out_of_range(one, one._members[0][1].fitted)
    ]
    refit = reasons_to_refit(longer, parts.fitted, Limit(levels[0], "lower"), record["pit"], doubts)
    tomorrow = (
        future.risk(levels, positions, unit)
        .loc[1]
        .assign(
            volatility=book.as_return(book.gain(future._returns)).std(),
            tail="lower",
            unit=book.quote.unit,
            **future.regime_probabilities.add_prefix("regime_").loc[1],
            refit=bool(refit),
            kind=book.quote.kind,
        )
    )
    return BookUpdate(longer, record[record.index > fit._parts.table.days[-1]], tomorrow, refit)
