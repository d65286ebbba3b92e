"""How any backtest divides its days, and where it keeps each window's result."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.dates import some_labels
from bayes_msgarch.data.series import LEAST_TO_FIT
from bayes_msgarch.errors import ConvergenceWarning, DataWarning, warn
from bayes_msgarch.results.storage.files import replace_file
from bayes_msgarch.workflows import jobs


class Windows(NamedTuple):
    """The rows from `first` to `stop` are tested, in periods of `horizon`."""

    first: int
    stop: int
    refit: int
    horizon: int
    length: int | None  # of the part that is fitted; None for all that came before

    @classmethod
    def of(cls, rows: int, test: int, refit: int, window: int | None, horizon: int) -> "Windows":
        """Check the arguments of `backtest`, for so many rows."""
        first = rows - checks.count("test", test, least=checks.count("horizon", horizon))
        refit = -(-checks.count("refit", refit) // horizon) * horizon
        needed = LEAST_TO_FIT if window is None else checks.count("window", window, LEAST_TO_FIT)
        if first < needed:
            raise ValueError(
                f"y has {rows} observations, too few to test {test} after learning from "
                f"{needed}; lower test or window."
            )
        return cls(first, rows - test % horizon, refit, horizon, window)

    def each(self) -> list[tuple[int, int, int]]:
        """Return each window's first row, its first that is forecast, and its end."""
        return [
            (0 if self.length is None else row - self.length, row, min(row + self.refit, self.stop))
            for row in range(self.first, self.stop, self.refit)
        ]

    def dated(self, table: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
        """Give a table, whose rows are the periods' first ones, the dates of their last."""
        return table.set_axis(index[table.index + self.horizon - 1])


def _write(result: dict[str, Any], path: Path) -> None:
    replace_file(path, json.dumps(result).encode())


def runner(
    executor: Any, out: str | os.PathLike[str] | None, prints: Mapping[int, str], progressbar: bool
) -> jobs.Runner:
    """Return what runs the windows, whose results suit JSON."""
    store = jobs.Store(out, prints, ".json", _write, lambda path: json.loads(path.read_text()))
    return jobs.Runner("window", executor, store, progressbar)


def warn_of_fits(results: Mapping[int, Any]) -> None:
    """Give each kind of doubt once. Those that differ only in their numbers are of one kind."""
    kinds: dict[str, str] = {}
    for note in (note for result in results.values() for note in result["notes"]):
        kinds.setdefault(re.sub(r"-?\d[\d.,:e+-]*", "", note), note)
    for note in kinds.values():
        warn(f"In at least one window: {note}", DataWarning)
    if doubtful := sum(not all(result["columns"]["converged"]) for result in results.values()):
        warn(
            f"{doubtful} of {len(results)} fits did not converge; see the column 'converged'. Fit "
            "one such window alone to learn the cause.",
            ConvergenceWarning,
        )
    if bound := [result["binding"][0] for result in results.values() if result["binding"]]:
        warn(f"In {len(bound)} of {len(results)} windows: {bound[0]}", UserWarning)


def report_failures(failures: Mapping[int, str], total: int, index: pd.Index) -> dict[Any, str]:
    """Warn of the windows that failed, or refuse if all did. Return them by their first days."""
    named = {f"from {some_labels(index[[row]])}": why for row, why in failures.items()}
    jobs.report(named, total, "the window")
    if len(failures) == total:
        raise ValueError(f"Every window failed. The first: {next(iter(failures.values()))}")
    return {index[row]: why for row, why in failures.items()}
