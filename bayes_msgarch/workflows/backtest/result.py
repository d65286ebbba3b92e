"""A backtest's forecasts, and how good they were."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from bayes_msgarch import checks
from bayes_msgarch.data.quotes import Quote, Unit
from bayes_msgarch.data.series import SeriesLike, as_series
from bayes_msgarch.errors import warn
from bayes_msgarch.process.predictive import Mixture
from bayes_msgarch.results import summary
from bayes_msgarch.results.assessment import scoring
from bayes_msgarch.workflows.backtest import outside_forecasts, real_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Backtest:
    """The result of `backtest`, or of `from_forecasts`.

    Attributes
    ----------
    forecasts : pandas.DataFrame
        One row for each day tested, dated by the day that is forecast: `y`, `mean`, `volatility`,
        `value_at_risk[level]`, `expected_shortfall[level]`, `pit`, `log_score`, `crps`, and
        whether the fit behind it `converged`; for a pool, each `weight[candidate]` too. A failed
        window's days are NaN. A series of levels has `lower[probability]` and `upper[probability]`
        in place of the risk columns, and no `shortfall_tests` or `traffic_light`.
        A single model has each regime's `probability[k]` and `regime_volatility[k]`, as forecast
        the day before the row's first day. Each refit's regimes take the numbers of those that they
        move with; where that fails, `regimes_matched` is False and a note says so.
    failures : dict
        The error of each failed window, by its first day.
    levels : tuple of float
    tail : {"lower", "upper"}
    horizon : int
        Above 1, each row is a period of that many days, dated by its last, and counts as one "day"
        in the tests.
    notes : tuple of str
        How covariates and regimes were treated, where that needs saying. They are printed too.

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
        smoothed: pd.DataFrame | None = None,
    ) -> None:
        self.forecasts, self.failures, self.levels, self._name = forecasts, failures, levels, name
        self.tail, self.horizon, self._quote = tail, horizon, Quote().with_unit(unit)
        self.notes, self._smoothed = tuple(notes), smoothed

    @classmethod
    def from_forecasts(
        cls,
        y: SeriesLike,
        value_at_risk: Mapping[float, SeriesLike] | None = None,
        expected_shortfall: Mapping[float, SeriesLike] | None = None,
        volatility: SeriesLike = None,
        log_score: SeriesLike = None,
        *,
        mean: SeriesLike = None,
        pit: SeriesLike = None,
        tail: checks.Tail = "lower",
        horizon: int = 1,
    ) -> "Backtest":
        """Make a backtest of another tool's forecasts, for `tests`, `scores` and `compare`.

        Each forecast is dated by the day that is forecast, or else has y's length. The days on
        which all have a value are scored. Figures that need what was not given are left out.

        Parameters
        ----------
        y : array_like or pandas.Series
        value_at_risk, expected_shortfall : mapping of level to series, optional
            As returns, so that a long position's loss is negative.
        volatility, log_score : series, optional
            The standard deviation, in y's units; and the log density of y.
        mean : series, optional
            From which the volatility's errors are measured; by default 0.
        pit : series, optional
            P(Y <= y), for the test of the shortfall.
        tail, horizon
            As in `backtest`. With a `horizon`, y has each period's return, dated by its last day.

        Returns
        -------
        Backtest

        Warns
        -----
        DataWarning
            If the forecasts look to be in other units, or to have seen their own day.

        Examples
        --------
        >>> historical = y.rolling(250).quantile(0.01).shift()
        >>> bm.Backtest.from_forecasts(y, value_at_risk={0.01: historical}).tests()
        """
        checks.choice("tail", tail, checks.TAILS)
        risks = outside_forecasts.by_level("value_at_risk", value_at_risk, tail)
        risks |= outside_forecasts.by_level("expected_shortfall", expected_shortfall, tail)
        others = {"mean": mean, "volatility": volatility, "pit": pit, "log_score": log_score}
        if not risks and volatility is None and log_score is None:
            raise ValueError(
                "There is nothing to test; give value_at_risk, volatility or log_score."
            )
        given = risks | {name: own for name, own in others.items() if own is not None}
        table = outside_forecasts.table_of(series := as_series(y), given, tail)
        levels = tuple(map(float, () if value_at_risk is None else value_at_risk.keys()))
        steps, unit = checks.count("horizon", horizon), Quote.of(y).as_unit
        outside_forecasts.warn_if_overlapping(table.index, steps)
        return Backtest(table, {}, levels, series.name, tail, steps, unit)

    @property
    def _scored(self) -> pd.DataFrame:
        return self.forecasts.dropna(subset="converged")

    def _column(self, name: str, purpose: str) -> pd.Series:
        if name not in self.forecasts:
            raise ValueError(f"{purpose} needs {name}, which was not among the forecasts given.")
        return self._scored[name]

    def _as_lower(self, level: float) -> np.ndarray:
        """The returns, value at risk and shortfall, mirrored if the tail is the upper."""
        sign = 1 if self.tail == "lower" else -1
        return sign * self._scored.reindex(columns=["y", *risk_columns(level)]).to_numpy().T

    def _by_level(self, row: Callable[[float], Mapping[str, float | str]]) -> pd.DataFrame:
        if not self.levels:
            self._column("value_at_risk", "This")
        rows = {level: row(level) for level in self.levels}
        return pd.DataFrame.from_dict(rows, "index").rename_axis("level")

    def _losses(self, score: str, level: float | None) -> pd.Series:
        """Each day's score, with the sign that makes lower better."""
        days = self._scored
        if level is not None:
            self._column(risk_columns(level)[score == "es_score"], score)
            y, risk, shortfall = self._as_lower(level)
            return pd.Series(scoring.risk_losses(y, risk, shortfall, level)[score], days.index)
        if score == "qlike":
            variance = self._column("volatility", score) ** 2
            return scoring.qlike(days["y"] - days.get("mean", 0.0), variance)
        own = self._column(score, "This criterion, unlike 'quantile_score',")
        return -own if score == "log_score" else own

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
        pit = self._scored.get("pit")

        def row(level: float) -> dict[str, float]:
            y, risk, shortfall = self._as_lower(level)
            hits = y < risk
            ratio = y[hits].sum() / shortfall[hits].sum() if hits.any() else np.nan
            found = {"violations": int(hits.sum()), "shortfall_ratio": ratio}
            if pit is None:
                return found
            return found | scoring.shortfall_test(pit if self.tail == "lower" else 1 - pit, level)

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
        found = days.filter(["log_score", "crps"]).mean().to_dict()
        if "volatility" in days:
            errors = days["y"] - days.get("mean", 0.0)
            found |= scoring.variance_scores(errors.values, days["volatility"].values ** 2)
        if "pit" in days:
            found["pit_p"] = stats.kstest(days["pit"], "uniform").pvalue
        return pd.Series(found, dtype=float)

    def _regime(self, regime: int | None) -> tuple[int, pd.DataFrame]:
        """Return a regime's number, and its `forecast` and `smoothed` probabilities."""
        if self._smoothed is None or (count := self._smoothed.shape[1]) < 2:
            raise ValueError("This needs the backtest of a single model with two regimes or more.")
        k = count - 1 if regime is None else checks.count("regime", regime, 0)
        checks.choice("regime", k, range(count))
        tables = {"forecast": self.forecasts[f"probability[{k}]"], "smoothed": self._smoothed[k]}
        return k, pd.DataFrame(tables)

    def spells(self, regime: int | None = None, threshold: float = 0.5) -> pd.DataFrame:
        """Say how late each spell of a regime was noticed, and which alarms were false.

        A spell is a run of five days or more with a smoothed probability above a half, by the
        latest fit that saw them; so it is dated with hindsight. An alarm is a run of days whose
        probability, as forecast the day before, was above the threshold. It is false if the regime
        held none of those days. With a `horizon`, each row counts as one day.

        Parameters
        ----------
        regime : int, optional
            By default the last, which is the most turbulent.
        threshold : float

        Returns
        -------
        pandas.DataFrame
            A row for each spell and each false alarm: its `start`, `end` and `length`; its
            `outcome`, which is "noticed", "missed" or "false alarm"; and the `delay` from a spell's
            first day to its first day of alarm.

        Examples
        --------
        >>> result.spells()
        """
        if self._smoothed is not None and not self._scored["regimes_matched"].all():
            warn(
                "The regimes could not be matched at some refits, so this one may mean different "
                "things at different times; see the backtest's notes.",
                UserWarning,
            )
        table, limit = self._regime(regime)[1], checks.probability("threshold", threshold)
        return real_time.spells(table["forecast"], table["smoothed"], limit)

    def plot_regimes(self, regime: int | None = None, threshold: float = 0.5) -> "Figure":
        """Draw a regime's probability as it was forecast, beside the smoothed one, with `spells`.

        Parameters
        ----------
        regime, threshold : optional
            As in `spells`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> result.plot_regimes()
        """
        from bayes_msgarch.results import plots

        (k, table), y = self._regime(regime), self.forecasts["y"].rename(self._name)
        labels = self._label, f"Probability of regime {k}"
        return plots.real_time(y, table, self.spells(regime, threshold), labels)

    @property
    def _label(self) -> str:
        return self._quote.label + (f", summed over {self.horizon}" if self.horizon > 1 else "")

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
        if not self.levels:
            return pd.DataFrame()
        shortfall = self.shortfall_tests().drop(columns="violations")
        zones = self.traffic_light()["zone"].rename("traffic_light")
        return summary.formatted(pd.concat([self.tests(), shortfall, zones], axis=1)).T

    def _repr_html_(self) -> str:
        tables = self._shown(), self.scores().to_frame("").T
        return summary.html(self._headline(), *(one for one in tables if one.size))

    def __repr__(self) -> str:
        tables = self._shown(), self.scores().map(summary.brief)
        return "\n\n".join([self._headline(), *(one.to_string() for one in tables if one.size)])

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
        return plots.violations(self.forecasts["y"], risks, self.tail, self._label, self._name, ax)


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
