"""A point estimate, as a fit with one draw."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from tqdm import tqdm

from bayes_msgarch import checks
from bayes_msgarch.data import Data
from bayes_msgarch.fit import Fit
from bayes_msgarch.inference import estimators, gmm
from bayes_msgarch.inference.diagnostics import entries
from bayes_msgarch.inference.labels import label_orders, permute
from bayes_msgarch.inference.reweighting import collapsing_errors
from bayes_msgarch.inference.runs import one_blas_thread
from bayes_msgarch.inference.target import Target
from bayes_msgarch.parameters import Parameter, unflatten
from bayes_msgarch.theory.stationarity import spectral_radius

if TYPE_CHECKING:
    from bayes_msgarch.model import Model

METHODS = {
    "ml": estimators.maximum_likelihood,
    "em": estimators.expectation_maximisation,
    "gmm": gmm.generalised_moments,
}
_NEAR = 1e-5  # to a bound, in units of the data's scale
_FAR = 1e4  # a standardised value beyond this has run off to infinity
_INSIDE = 1 - 1e-8


class Estimate(Fit):
    """A point estimate with its standard errors; otherwise a `Fit` with one draw.

    Made by `Model.estimate`.
    """

    def _by_parameter(self, prefix: str) -> dict[str, np.ndarray]:
        return {
            n: self._statistics[f"{prefix}_{n}"].to_numpy()[0, 0].copy() for n in self._parameters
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
        return float(self._log_likelihood[..., : self._fitted].sum())

    def _criterion(self, penalty: float) -> float:
        size = sum(parameter.size for parameter in self._parameters.values())
        return np.nan if self._info["method"] == "gmm" else penalty * size - 2 * self.log_likelihood

    @property
    def aic(self) -> float:
        """2 k - 2 log L, for k free parameters. NaN for GMM, which does not maximise L."""
        return self._criterion(2)

    @property
    def bic(self) -> float:
        """k log n - 2 log L, for k free parameters and n observations. NaN for GMM."""
        return self._criterion(np.log(self._fitted))

    @property
    def trace(self) -> np.ndarray:
        """The log-likelihood at each iteration of EM; empty for the other methods."""
        return np.array(self._info.get("trace", []))

    @property
    def converged(self) -> bool:
        """Whether the optimiser met its tolerance."""
        return self._info["converged"]

    def _explain(self) -> str:
        return (
            "The optimiser stopped short of an optimum, as it does where a regime collapses onto a "
            "few observations or is not identified: raise starts, or use a smaller model or fit."
        )

    def _source(self) -> str:
        text = f"{self._info['method'].upper()} estimate, log-likelihood {self.log_likelihood:.2f}"
        if "j_statistic" in self._info:
            return f"{text}, J {self._info['j_statistic']:.1f}"
        return f"{text}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"

    def summary(self, probability: float = 0.95) -> pd.DataFrame:
        """Describe the estimate, with the rows of `Fit.summary`.

        Parameters
        ----------
        probability : float
            Of the normal interval from `lower` to `upper`, which is cut to the parameter's range.

        Returns
        -------
        pandas.DataFrame
            The estimate as `mean` and its standard error as `sd`; `lower`, `upper`, `robust_sd`
            and `on_bound`. `persistence` is on its bound where the stationarity constraint binds.
            The long-run volatility is then infinite, as it is wherever a shock would take ten times
            the sample's length to fade.
        """
        table = super().summary(probability)[["mean"]]
        width = special.ndtri((1 + checks.probability("probability", probability)) / 2)

        def column(arrays: Mapping[str, np.ndarray]) -> pd.Series:
            full = {n: np.broadcast_to(arrays[n], (1, 1, *p.shape)) for n, p in parameters.items()}
            found = entries(parameters, full, self._data.seasons.labels)
            return pd.Series({n: value.item() for n, value in found.items()}).reindex(table.index)

        parameters = self._parameters
        ends = [column({n: _range(p)[side] for n, p in parameters.items()}) for side in (0, 1)]
        table["sd"] = column(self.standard_errors)
        table["lower"], table["upper"] = (
            (table["mean"] + side * width * table["sd"]).clip(*ends) for side in (-1, 1)
        )
        table["robust_sd"] = column(self.robust_standard_errors)
        table["on_bound"] = column(self._by_parameter("on_bound")) > 0
        return self._with_edges_marked(table)

    def _with_edges_marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """A figure that divides by the distance to an edge is set by the optimiser's tolerance."""
        if "persistence" in table.index:
            if self._model._order:
                radius = spectral_radius(self._draws, self._model._order)[0]
                table.loc["persistence", "on_bound"] = bool(radius > 1 - _NEAR)
            if 1 - table.loc["persistence", "mean"] < max(_NEAR, 0.1 / self._fitted):
                rows = table.index.str.fullmatch("unconditional_volatility(_upper_bound)?")
                table.loc[rows, ["mean", "on_bound"]] = np.inf, True
        endless = table.index.str.startswith("duration") & (table["mean"] > 1 / _NEAR)
        table.loc[endless, ["mean", "on_bound"]] = np.inf, True
        return table


def _range(parameter: Parameter) -> tuple[Any, Any]:
    return (0.0, 1.0) if parameter.simplex else parameter.bounds


def _on_bound(parameter: Parameter, values: Mapping[str, np.ndarray], scale: float) -> np.ndarray:
    (lower, upper), value = _range(parameter), values[parameter.name]
    if parameter.plus:
        least = -values[parameter.plus]
        lower = np.maximum(lower, least.max(axis=1, keepdims=True) if parameter.shared else least)
    unit = scale**parameter.units
    near = np.minimum(value - lower, upper - value) < _NEAR * unit
    far = np.isfinite(parameter.lower) & (value - parameter.lower > _FAR * unit)
    return (near | far) & parameter.mask & bool(parameter.size)


def _stationary(
    model: "Model", parameters: dict[str, Parameter], values: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Step back from a radius of 1, which rounding reaches where the constraint binds."""
    if not model._order or spectral_radius(model._dynamics(values), model._order)[0] < 1:
        return values
    return {
        name: values[name] * _INSIDE ** (p.lag_weights * (p.fixed is None))
        for name, p in parameters.items()
    }


@one_blas_thread()
def estimate(
    model: "Model",
    data: Data,
    method: str,
    starts: int,
    rng: np.random.Generator,
    progressbar: bool,
) -> Estimate:
    """Optimise, carry the errors to the parameters by the delta method, and label the regimes."""
    if method == "em" and model._form(len(data.seasons.labels)).collapsed:
        raise ValueError("EM cannot serve a variance that depends on the regime path; use 'ml'.")
    target = Target(model, data)
    shown = partial(tqdm, desc=method.upper(), unit="start", delay=3, disable=not progressbar)
    optimum, parameters = METHODS[method](target, starts, rng, shown), target.chart.parameters

    def flat(points: np.ndarray) -> np.ndarray:
        return np.column_stack(
            [v.reshape(len(points), -1) for v in target.parameters(points).values()]
        )

    values = _stationary(model, parameters, target.parameters(optimum.point[None]))
    slopes = estimators.jacobian(flat, optimum.point)
    bound = {name: _on_bound(p, values, data.scale) for name, p in parameters.items()}
    tables = {"on_bound": {name: flags.astype(float) for name, flags in bound.items()}}
    for prefix, covariance in (
        ("error", optimum.covariance),
        ("robust_error", optimum.robust_covariance),
    ):
        errors = np.sqrt(np.abs(np.einsum("ip,ij,jp->p", slopes, covariance, slopes)))
        tables[prefix] = {
            n: np.where(bound[n], np.nan, v) for n, v in unflatten(parameters, errors[None]).items()
        }

    orders = label_orders(model, data, values, align=False)
    statistics = {
        f"{prefix}_{name}": (("chain", "draw", *parameters[name].dims), value[None])
        for prefix, table in tables.items()
        for name, value in permute(parameters, table, orders).items()
    }
    info, draws = {"method": method, **optimum.info}, model._dynamics(values)
    if draws.form.collapsed:
        repeated = draws[np.zeros(20, int)]
        info["collapsing_error"] = float(
            collapsing_errors(repeated, data.inputs, 1, rng, False).mean()
        )
    labelled = {name: value[None] for name, value in permute(parameters, values, orders).items()}
    return Estimate._from_arrays(model, data, labelled, info, statistics)
