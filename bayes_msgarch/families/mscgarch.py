"""The Markov-switching component GARCH of Alemohammad, Rezakhah and Alizadeh."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import xarray as xr

from bayes_msgarch.components.mean import Mean
from bayes_msgarch.components.structure import Structure
from bayes_msgarch.components.variance.component import ComponentGARCH
from bayes_msgarch.families.model import Model
from bayes_msgarch.families.properties import PerDraw, for_theory
from bayes_msgarch.filters.protocol import Pass
from bayes_msgarch.process.theory.moments import variance_bounds
from bayes_msgarch.results.fit.fit import Fit
from bayes_msgarch.spec.specification import Params


def _blend(one: Pass) -> np.ndarray:
    """Return the weights, then the variances, as (regime, component, day) from the second day."""
    p, x = {name: value[..., None] for name, value in one.dynamics.values.items()}, one.inputs.x
    e, h, omega = one.residual[:, None, :-1], one.variance[:, None, :-1], p["omega"]
    if "variance_x" in x:
        omega = omega * np.exp(one.dynamics.values["variance_coef"] @ x["variance_x"])[:, None, 1:]
    first = np.tanh(p["slope"][:, None] * np.abs(e) / 2)
    weights, variances = np.hstack([first, 1 - first]), omega + p["alpha"] * e**2 + p["beta"] * h
    if one.dynamics.spec.measured or one.dynamics.spec.variance.slow:  # whose terms add to both
        variances += one.variance[:, None, 1:] - (weights * variances).sum(axis=1, keepdims=True)
    return np.array([weights, variances])


@dataclass(frozen=True, eq=False, repr=False)
class MSCGARCH(Model):
    r"""Markov-switching GARCH in which each regime blends two components by the size of the shock.

    .. math::

        y_t = \mu + e_t, \quad e_t = \sqrt{h_{t,s_t}}\, z_t, \quad
        h_{t,k} = \sum_{c=0}^1 w_{t,k,c}\,(\omega_{k,c} + \alpha_{k,c} e_{t-1}^2
                  + \beta_{k,c} h_{t-1,k})

    Component 0 has the weight tanh(slope_k abs(e_(t-1)) / 2), and component 1 the rest. `omega`,
    `alpha` and `beta` have shape (regime, component), and `slope` (regime,). The other parameters
    are as in `MSGARCH`.

    Parameters
    ----------
    regimes : int
    ar_lags : int
        Add sum_i ar_i y_(t-i) to the mean. `ar` is (ar_lag,), or (regime, ar_lag) if it switches.
    innovations, mean, shared, priors, stationarity, initial, start, min_duration
        See `Model`. The stationarity constraint is on the coefficients that act after large shocks;
        see `spectral_radius`. It also keeps each `beta` below 1.
    in_mean, mean_x, variance_x, transition_x, x_lag, measure, slow, ma_lags
        Likewise.

    Examples
    --------
    >>> bm.MSCGARCH(innovations="t")
    """

    regimes: int = 2
    _: KW_ONLY
    ar_lags: int = 0

    def variance_bounds(self, params: Params) -> tuple[PerDraw, PerDraw]:
        """Return a lower and an upper bound on the stationary variance.

        They are the variances of the two `MSGARCH` models that take, entry by entry, the lesser
        and the greater of the components' coefficients. Under the same regimes and shocks, those
        models' h enclose this one's at every step.

        Parameters
        ----------
        params : mapping or xarray.Dataset

        Returns
        -------
        lower, upper : float or xarray.DataArray
            A bound is `inf` where its model has no finite variance.

        Examples
        --------
        >>> model = bm.MSCGARCH()
        >>> model.variance_bounds(model.sample_prior(y, draws=20, random_seed=1).posterior)
        """
        values = for_theory(self._spec, params)[0]
        lower, upper = variance_bounds(values.dynamics)
        return values.scalar(lower[:, 0], "lower"), values.scalar(upper[:, 0], "upper")

    def component_variances(self, fit: Fit, draws: int | None = 500) -> xr.Dataset:
        """Return each day's weights w_(t,k,c), and the two variances that they blend.

        Component c's variance is omega[k, c] + alpha[k, c] e_(t-1)^2 + beta[k, c] h_(t-1)[k], plus
        the terms of any measure and slow component.

        Parameters
        ----------
        fit : Fit
            Of this model.
        draws : int or None
            How many evenly spaced draws to average over; None for all.

        Returns
        -------
        xarray.Dataset
            `weight` and `variance` over (`time`, `regime`, `component`), from the second day on.

        Examples
        --------
        >>> model = bm.MSCGARCH(1)
        >>> model.component_variances(model.estimate(y))["weight"].sel(component=0).plot()
        """
        if not isinstance(fit, Fit) or fit.model != self:
            raise ValueError("fit must be a Fit of this model; use fit.model.component_variances.")
        own = fit._draws
        weight, variance = sum(map(_blend, own.passes(draws)), np.zeros(1)) / len(own.some(draws))
        dims = "regime", "component", "time"
        coords = {"regime": range(self.regimes), "component": [0, 1], "time": own.data.time[1:]}
        found = xr.Dataset({"weight": (dims, weight), "variance": (dims, variance)}, coords)
        return found.transpose("time", ...)

    def _check(self) -> None:
        self._count("regimes")
        self._count("ar_lags", least=0)

    def structure(self) -> Structure:
        """Return the components."""
        return Structure(self.regimes, ComponentGARCH(), mean=Mean(ar_lags=self.ar_lags))
