"""A fit's summary, laid out as in a paper."""

from typing import Protocol

import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.results.draws import HasDraws
from bayes_msgarch.results.symbols import PaperFrame, cell
from bayes_msgarch.spec.parameters import LABELS, Parameters

_COMMON = "Common"


class HasSummary(HasDraws, Protocol):
    """A `Fit`, to `parameter_table`."""

    def summary(self, probability: float = ...) -> pd.DataFrame: ...


def _place(row: str, parameters: Parameters) -> tuple[str, str]:
    """Split a row of the summary into the table's row and column."""
    name, _, inside = row.removesuffix("]").partition("[")
    own = parameters.get(name)
    label: str | None = "regime"  # of a derived figure, such as a duration
    if own is not None:
        label = LABELS.get(own.dims[0]) if own.dims else None
    if not inside or label is None or (own is not None and own.shared):
        return row, _COMMON
    first, _, rest = inside.partition(", ")
    column = f"{label.title()} {first.removeprefix('from ')}"
    return (f"{name}[{rest}]" if rest else name), column


def _column_order(name: str) -> tuple[bool, bool, int, str]:
    """Regimes, then components, each by number; and last what is common."""
    return name == _COMMON, name.startswith("C"), len(name), name


def parameter_table(self: HasSummary, probability: float = 0.95, digits: int = 3) -> pd.DataFrame:
    """Return the rows of `summary` as text for a paper, with a column for each regime.

    A cell has the posterior median and a credible interval, since a few draws can make the mean of
    a duration, a long-run volatility or a Student `nu` far larger than is typical. An estimate has
    its standard error in brackets.

    Parameters
    ----------
    probability : float
        Of the interval.
    digits : int
        How many are significant.

    Returns
    -------
    pandas.DataFrame
        By parameter. The column "Common" has what does not belong to one regime. Its `to_latex`
        has Greek letters, and needs the LaTeX package booktabs.

    Examples
    --------
    >>> print(fit.parameter_table().to_latex())
    """
    digits, cells = checks.count("digits", digits), dict[str, dict[str, str]]()
    for name, row in self.summary(probability).drop("pareto_k", errors="ignore").iterrows():
        label, column = _place(name, self._draws.parameters)
        if row.get("is_upper_bound"):
            label += " (upper bound)"
        cells.setdefault(label, {})[column] = cell(row, digits)
    table = PaperFrame(list(cells.values()), list(cells)).fillna("")
    return table[sorted(table, key=_column_order)]
