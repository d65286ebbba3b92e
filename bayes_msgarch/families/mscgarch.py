"""The Markov-switching component GARCH of Alemohammad, Rezakhah and Alizadeh."""

from dataclasses import KW_ONLY, dataclass

from bayes_msgarch.components.mean import Mean
from bayes_msgarch.components.structure import Structure
from bayes_msgarch.components.variance.component import ComponentGARCH
from bayes_msgarch.families.model import Model
from bayes_msgarch.families.properties import PerDraw, for_theory
from bayes_msgarch.process.theory.moments import variance_bounds
from bayes_msgarch.spec.specification import Params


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
        See `Model`. The stationarity constraint is a sufficient condition; see `spectral_radius`.
    in_mean, mean_x, variance_x, transition_x, x_lag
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

    def _check(self) -> None:
        self._count("regimes")
        self._count("ar_lags", least=0)

    def structure(self) -> Structure:
        """Return the components."""
        return Structure(self.regimes, ComponentGARCH(), mean=Mean(ar_lags=self.ar_lags))
