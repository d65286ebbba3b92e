"""The backtest of a series of levels, which is judged by its predictive intervals."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_msgarch.results import intervals, summary
from bayes_msgarch.results.assessment import scoring
from bayes_msgarch.workflows.backtest.result import Backtest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LevelBacktest(Backtest):
    """A `Backtest` with intervals in place of risk."""

    def _as_lower(self, level: float) -> np.ndarray:
        raise ValueError(
            "A backtest of levels has predictive intervals, and no value at risk or shortfall; "
            "use its tests and scores, or compare by 'log_score' or 'crps'."
        )

    def _by_level(self, row: Callable[[float], Mapping[str, float | str]]) -> pd.DataFrame:
        return super()._by_level(row).rename(intervals.probability).rename_axis("probability")

    def tests(self) -> pd.DataFrame:
        """See `Backtest.tests`."""

        def row(level: float) -> dict[str, float]:
            y, lower, upper = self._scored[["y", *intervals.columns(level)]].to_numpy().T
            return scoring.interval_tests(y, lower, upper, 2 * level)

        return self._by_level(row)

    def scores(self) -> pd.Series:
        """See `Backtest.scores`."""
        errors = self._scored["y"] - self._scored["mean"]
        of_mean = pd.Series({"rmse_of_mean": np.sqrt(np.mean(errors**2))})
        return pd.concat([of_mean, super().scores().drop(["rmse", "mae"])])

    @property
    def _label(self) -> str:
        return "Value"

    def _counted(self) -> str:
        ahead = f", each from {self.horizon} steps before"
        noun = "values forecast" + (ahead if self.horizon > 1 else "")
        return f"{len(self._scored):,} of {len(self.forecasts):,} {noun}"

    def _shown(self) -> pd.DataFrame:
        return summary.formatted(self.tests()).T

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the values within their intervals."""
        from bayes_msgarch.results import plots

        bands = {
            intervals.probability(level): self.forecasts[list(intervals.columns(level))]
            for level in self.levels
        }
        return plots.coverage(self.forecasts["y"], bands, self._name, ax)
