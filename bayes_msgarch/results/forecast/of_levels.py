"""How the forecast of a series of levels is shown."""

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.results import intervals, summary
from bayes_msgarch.results.forecast.forecast import Forecast
from bayes_msgarch.results.forecast.paths import ModelForecast

_USUAL = (0.1, 0.025)  # the tails of the 80% and the 95% interval


class LevelForecast(Forecast):
    """A `Forecast` whose tables have predictive intervals in place of risk."""

    def _headline(self) -> str:
        first = (
            f"{self._opening()} Figures are values of the series, with central 80% and 95% "
            "predictive intervals."
        )
        return "\n".join([first, *self._doubts])

    def _text(self) -> pd.DataFrame:
        table = self._table(_USUAL[-1], "lower").drop(columns=["unit", "kind"])
        values = table.filter(regex="^(mean|sd|median|lower|upper)")
        return summary.formatted(table).assign(**summary.beside(values, table["sd"].min()))

    def _table(self, level: float, tail: checks.Tail) -> pd.DataFrame:
        intervals.require_central([level], tail)
        chances = {"median": 0.5}
        for one in (*_USUAL, level):
            chances |= zip(intervals.columns(one), (one, 1 - one), strict=True)
        quantiles = self.quantiles(list(chances.values())).set_axis(list(chances), axis=1)
        quantiles.loc[1] = np.concatenate([self._next.quantile(p) for p in chances.values()])
        table = pd.concat([self.mean, self.volatility().rename("sd"), quantiles], axis=1)
        return self._dated(table.join(self._regime_columns())).assign(**self._quote.columns)


def forecast_from(sources: list[ModelForecast], y: pd.Series, dates: pd.Index | None) -> Forecast:
    """Return the kind of forecast that the series calls for."""
    return (LevelForecast if sources[0].fit.data.quote.levels else Forecast)(sources, y, dates)
