"""A point estimate, as a fit with one draw."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special, stats

from bayes_msgarch import checks
from bayes_msgarch.inference.diagnostics import entries, why_stopped
from bayes_msgarch.inference.options import ESTIMATORS
from bayes_msgarch.inference.point.estimation import NEAR
from bayes_msgarch.process.theory.stationarity import constrained, spectral_radius
from bayes_msgarch.results.draws import Draws
from bayes_msgarch.results.fit.fit import Fit


class Estimate(Fit):
    """A point estimate with its standard errors; otherwise a `Fit` with one draw.

    Made by `Model.estimate`.

    Examples
    --------
    >>> estimate = model.estimate(y, method="ml")
    >>> estimate.standard_errors, estimate.bic
    """

    def _by_parameter(self, prefix: str) -> dict[str, np.ndarray]:
        return {
            n: self._draws.statistics[f"{prefix}_{n}"].to_numpy()[0, 0].copy()
            for n in self._draws.parameters
        }

    @property
    def standard_errors(self) -> dict[str, np.ndarray]:
        """From the observed information, shaped like `params`; NaN for a parameter on its bound."""
        return self._by_parameter("error")

    @property
    def robust_standard_errors(self) -> dict[str, np.ndarray]:
        """The sandwich errors, which hold where the innovations' law is wrong."""
        return self._by_parameter("robust_error")

    @property
    def on_bound(self) -> dict[str, np.ndarray]:
        """Marks the entries that lie on the edge of their range, where errors have no meaning."""
        return {name: flags > 0 for name, flags in self._by_parameter("on_bound").items()}

    @cached_property
    def log_likelihood(self) -> float:
        """The total at the estimate, over the observations that it was made from."""
        return float(self._draws.log_likelihood[..., : self._draws.fitted].sum())

    def _criterion(self, penalty: float) -> float:
        size = sum(parameter.size for parameter in self._draws.parameters.values())
        return (
            np.nan
            if self._draws.provenance.method == "gmm"
            else penalty * size - 2 * self.log_likelihood
        )

    @property
    def aic(self) -> float:
        """2 k - 2 log L, for k free parameters. NaN for GMM, which does not maximise L."""
        return self._criterion(2)

    @property
    def bic(self) -> float:
        """k log n - 2 log L, for k free parameters and n observations. NaN for GMM."""
        spec = self._draws.spec
        lags = spec.unscored if spec.start == "conditional" else 0  # R counts its unscored day
        return self._criterion(np.log(self._draws.fitted - lags))

    @property
    def trace(self) -> np.ndarray:
        """The log-likelihood at each iteration of EM; empty for the other methods."""
        return np.array(self._draws.provenance.trace or [])

    @property
    def j_test(self) -> pd.Series:
        """Hansen's test of GMM's surplus conditions: `statistic`, `freedom` and `p_value`.

        The chi-squared p-value needs finite moments of four times the highest power, and a long
        series. All three are NaN for the other methods.
        """
        provenance = self._draws.provenance
        statistic, freedom = np.array([provenance.j_statistic, provenance.j_freedom], float)
        chance = stats.chi2.sf(statistic, freedom)
        return pd.Series({"statistic": statistic, "freedom": freedom, "p_value": chance})

    @property
    def converged(self) -> bool:
        """Whether the optimiser met its tolerance."""
        return bool(self._draws.provenance.converged)

    def _explain(self) -> str:
        cause, stopped = "a parameter is not identified", why_stopped(self._draws.provenance)
        if self._draws.spec.emissions > 1:
            cause = f"a regime collapses onto a few observations or {cause}"
        return (
            f"The optimiser stopped short of an optimum, as it does where {cause}: raise starts, "
            f"use a smaller model, or sample the posterior instead. {stopped}"
        ).rstrip()

    def _source(self) -> str:
        provenance = self._draws.provenance
        text = f"{provenance.method.upper()} estimate, log-likelihood {self.log_likelihood:.2f}"
        if provenance.j_statistic is not None:
            text += f", J {provenance.j_statistic:.1f}"
            if provenance.j_freedom:
                text += f" on {provenance.j_freedom} degrees of freedom"
                text += f" (p = {self.j_test['p_value']:.2g})"
            return text
        return f"{text}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"

    def summary(self, probability: float = 0.95, *, by_season: bool = False) -> pd.DataFrame:
        """Describe the estimate, with the rows of `Fit.summary`.

        Parameters
        ----------
        probability : float
            Of the normal interval from `lower` to `upper`, truncated to the parameter's range.
        by_season : bool
            As in `Fit.summary`.

        Returns
        -------
        pandas.DataFrame
            The estimate as `mean` and its standard error as `sd`; `lower`, `upper`, `robust_sd`
            and `on_bound`. `persistence` is on its bound where the stationarity constraint binds.
            The long-run volatility is then infinite, as it is wherever a shock would take ten times
            the sample's length to fade.

        Examples
        --------
        >>> model.estimate(y).summary(0.9)
        """
        whole = super().summary(probability)
        table = whole[["mean"]]
        width = special.ndtri((1 + checks.probability("probability", probability)) / 2)

        def column(arrays: Mapping[str, np.ndarray]) -> pd.Series:
            full = {n: np.broadcast_to(arrays[n], (1, 1, *p.shape)) for n, p in parameters.items()}
            found = entries(parameters, full, self._draws.data.seasons.labels)
            return pd.Series({n: value.item() for n, value in found.items()}).reindex(table.index)

        parameters = self._draws.parameters
        ends = [column({n: p.bounds[side] for n, p in parameters.items()}) for side in (0, 1)]
        table["sd"] = column(self.standard_errors)
        table["lower"], table["upper"] = (
            (table["mean"] + side * width * table["sd"]).clip(*ends) for side in (-1, 1)
        )
        table["robust_sd"] = column(self.robust_standard_errors)
        table["on_bound"] = column(self._by_parameter("on_bound")) > 0
        table = self._with_edges_marked(table).join(whole.filter(["is_upper_bound"]))
        return self._by_season(table, probability) if by_season else table

    def _with_edges_marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """A figure that divides by the distance to an edge is set by the optimiser's tolerance."""
        if "persistence" in table.index:
            if order := self._draws.spec.order:
                radius = spectral_radius(constrained(self._draws.average), order)[0]
                table.loc["persistence", "on_bound"] = bool(radius > 1 - NEAR)
            if 1 - table.loc["persistence", "mean"] < max(NEAR, 0.1 / self._draws.fitted):
                rows = table.index.str.fullmatch("unconditional_volatility(_upper_bound)?")
                table.loc[rows, ["mean", "on_bound"]] = np.inf, True
        endless = table.index.str.startswith("duration") & (table["mean"] > 1 / NEAR)
        table.loc[endless, ["mean", "on_bound"]] = np.inf, True
        return table


def result_of(draws: Draws) -> Fit:
    """Return the kind of fit that the draws' method calls for."""
    return (Estimate if draws.provenance.method in ESTIMATORS else Fit)(*draws.parts)
