"""A backtest's forecasts, and how good they were."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from bayes_msgarch import checks
from bayes_msgarch.data.quotes import Quote, Unit
from bayes_msgarch.process.predictive import Mixture
from bayes_msgarch.results import summary
from bayes_msgarch.workflows import scoring

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Backtest:
    """The result of `backtest`.

    Attributes
    ----------
    forecasts : pandas.DataFrame
        One row for each day tested, dated by the day that is forecast: `y`, `mean`, `volatility`,
        `value_at_risk[level]`, `expected_shortfall[level]`, `pit`, `log_score`, `crps`, and
        whether the fit behind it `converged`; for a pool, each `weight[candidate]` too. A failed
        window's days are NaN. A series of levels has `lower[probability]` and `upper[probability]`
        in place of the risk columns, and no `shortfall_tests` or `traffic_light`.
    failures : dict
        The error of each failed window, by its first day.
    levels : tuple of float
    tail : {"lower", "upper"}
    horizon : int
        Above 1, each row is a period of that many days, dated by its last, and counts as one "day"
        in the tests.
    notes : tuple of str
        How covariates were treated, where that needs saying. A printed backtest shows them.

    Examples
    --------
    >>> result = bm.backtest(model, y, test=100, refit=100, method="ml")
    >>> result.forecasts.tail()
    """

    def __init__(
        self,
        forecasts: pd.DataFrame,
        failures: dict[Hashable, str],
        levels: tuple[float, ...],
        name: Hashable,
        tail: checks.Tail = "lower",
        horizon: int = 1,
        unit: Unit | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self.forecasts, self.failures, self.levels, self._name = forecasts, failures, levels, name
        self.tail, self.horizon, self._quote = tail, horizon, Quote().with_unit(unit)
        self.notes = tuple(notes)

    @property
    def _scored(self) -> pd.DataFrame:
        return self.forecasts.dropna(subset="mean")

    def _as_lower(self, level: float) -> np.ndarray:
        """The returns, value at risk and shortfall, mirrored if the tail is the upper."""
        sign = 1 if self.tail == "lower" else -1
        return sign * self._scored[["y", *risk_columns(level)]].to_numpy().T

    def _by_level(self, row: Callable[[float], Mapping[str, float | str]]) -> pd.DataFrame:
        rows = {level: row(level) for level in self.levels}
        return pd.DataFrame.from_dict(rows, "index").rename_axis("level")

    def _losses(self, score: str, level: float | None) -> pd.Series:
        """Each day's score, with the sign that makes lower better."""
        days = self._scored
        if level is not None:
            y, risk, shortfall = self._as_lower(level)
            return pd.Series(scoring.risk_losses(y, risk, shortfall, level)[score], days.index)
        qlike = scoring.qlike(days["y"] - days["mean"], days["volatility"] ** 2)
        return {"log_score": -days["log_score"], "crps": days["crps"], "qlike": qlike}[score]

    def tests(self) -> pd.DataFrame:
        """Test the value at risk, and score it, at each level.

        Returns
        -------
        pandas.DataFrame
            By level: `days`, `violations` and their `rate`; the statistics `kupiec` (is the rate
            right?), `independence` (do violations cluster?), `christoffersen` (both) and
            `dynamic_quantile` (can they be foreseen?), each with its exact or simulated p-value;
            and the mean `quantile_score` and joint `es_score`, for which lower is better.
            For levels it is by the interval's `probability`, with the same tests of the `misses`,
            the `coverage`, the mean `width`, and Winkler's `interval_score`.

        Examples
        --------
        >>> result.tests()["kupiec_p"]
        """

        def row(level: float) -> dict[str, float]:
            y, risk, shortfall = self._as_lower(level)
            return scoring.risk_tests(y, risk, shortfall, level)

        return self._by_level(row)

    def shortfall_tests(self) -> pd.DataFrame:
        """Test the expected shortfall at each level.

        A day's cumulative violation is H = max(1 - u / level, 0), with u the chance that was
        forecast for a return further into the tail. If the tail is right, its mean is level / 2.

        Returns
        -------
        pandas.DataFrame
            By level: `violations`; `shortfall_ratio`, the sum of their returns over the sum of the
            shortfalls forecast for them; and Du and Escanciano's standardised mean of H,
            `du_escanciano`, with its simulated two-sided p-value. Above 0, risk was understated.

        Examples
        --------
        >>> bm.backtest(model, y, levels=0.025).shortfall_tests()
        """
        pit = self._scored["pit"].to_numpy()
        chances = pit if self.tail == "lower" else 1 - pit

        def row(level: float) -> dict[str, float]:
            y, risk, shortfall = self._as_lower(level)
            hits = y < risk
            ratio = y[hits].sum() / shortfall[hits].sum() if hits.any() else np.nan
            found = {"violations": int(hits.sum()), "shortfall_ratio": ratio}
            return found | scoring.shortfall_test(chances, level)

        return self._by_level(row)

    def traffic_light(self, days: int | None = 250) -> pd.DataFrame:
        """Put the last days' violations of the value at risk in the Basel Committee's zones.

        Parameters
        ----------
        days : int or None
            How many of the last forecasts to count; None for all.

        Returns
        -------
        pandas.DataFrame
            By level: `days`, `violations`, the binomial `probability` of no more than that, and the
            `zone`: yellow from 0.95, and red from 0.9999. For 250 days at 1%, that is 5 and 10.

        Examples
        --------
        >>> result.traffic_light().loc[0.01, "zone"]
        """
        last = slice(None if days is None else -checks.count("days", days), None)

        def row(level: float) -> dict[str, float | str]:
            y, risk, _ = self._as_lower(level)[:, last]
            return scoring.traffic_light(int(np.sum(y < risk)), len(y), level)

        return self._by_level(row)

    def scores(self) -> pd.Series:
        """Return the mean scores of the whole predictive distribution.

        Returns
        -------
        pandas.Series
            `log_score`, the log density, for which higher is better; `crps`; `qlike`,
            log h + e^2 / h; the `rmse` and `mae` of h against e^2; and `pit_p`, the
            Kolmogorov-Smirnov p-value of uniform PIT values. Do not rank models by `mae`: it
            prefers half the true variance to the truth. Levels have `rmse_of_mean` instead.

        Examples
        --------
        >>> result.scores()["log_score"]
        """
        days = self._scored
        variances = scoring.variance_scores(
            (days["y"] - days["mean"]).values, days["volatility"].values ** 2
        )
        uniform = {"pit_p": stats.kstest(days["pit"], "uniform").pvalue}
        return pd.Series(days[["log_score", "crps"]].mean().to_dict() | variances | uniform)

    def _counted(self) -> str:
        noun = "days" if self.horizon == 1 else f"{self.horizon}-day periods"
        return f"{len(self._scored):,} of {len(self.forecasts):,} {noun} forecast"

    def _headline(self) -> str:
        days, head = self._scored, self._counted()
        if self.tail == "upper":
            head += " (upper tail)"
        doubtful = int((days["converged"] == 0).sum())
        if doubtful:
            head += f", {doubtful:,} of them by fits that did not converge"
        return "\n".join([head, *self.notes])

    def _shown(self) -> pd.DataFrame:
        shortfall = self.shortfall_tests().drop(columns="violations")
        zones = self.traffic_light()["zone"].rename("traffic_light")
        return summary.formatted(pd.concat([self.tests(), shortfall, zones], axis=1)).T

    def _repr_html_(self) -> str:
        return summary.html(self._headline(), self._shown(), self.scores().to_frame("").T)

    def __repr__(self) -> str:
        scores = self.scores().to_string(float_format=summary.BRIEF.format)
        return "\n\n".join([self._headline(), self._shown().to_string(), scores])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the returns, the value at risk and its violations.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> result.plot()
        """
        from bayes_msgarch.results import plots

        risks = {level: self.forecasts[risk_columns(level)[0]] for level in self.levels}
        label = self._quote.label + (f", summed over {self.horizon}" if self.horizon > 1 else "")
        return plots.violations(self.forecasts["y"], risks, self.tail, label, self._name, ax)


def risk_columns(level: float) -> tuple[str, str]:
    """Name the columns of `Backtest.forecasts` for one level."""
    return f"value_at_risk[{level}]", f"expected_shortfall[{level}]"


def risk_figures(
    law: Mixture, levels: tuple[float, ...], tail: checks.Tail
) -> dict[str, np.ndarray]:
    """Return those columns for each level."""
    found: dict[str, np.ndarray] = {}
    for level in levels:
        risk = law.value_at_risk(level, tail)
        found |= zip(risk_columns(level), (risk, law.shortfall(level, tail, risk)), strict=True)
    return found
