"""The Markov-switching normal-mixture GARCH of Kandji and Misko."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Literal

from bayes_msgarch import checks
from bayes_msgarch.components.mean import Mean
from bayes_msgarch.components.structure import Structure
from bayes_msgarch.components.variance.linear import LinearLaw
from bayes_msgarch.families.model import Model


@dataclass(frozen=True, eq=False, repr=False)
class MSNMGARCH(Model):
    r"""A normal mixture of GARCH components, whose weights follow a Markov chain.

    The regime s_t picks component c_t = c with probability ``mixture[s_t, c]``, and

    .. math::

        y_t = \mu + e_t, \quad e_t = \sqrt{h_{t,c_t}}\, z_t, \quad
        h_{t,c} = \omega_c + \alpha_c e_{t-1}^2 + \sum_d \beta_{c,d} h_{t-1,d}

    `omega`, `alpha` and `beta` have shape (component,), `mixture` (regime, component) and
    `transition` (regime_from, regime_to).

    Parameters
    ----------
    regimes, components : int
    cross_beta : bool
        Let each component draw on the others' past: `beta` is then (component, component_from).
    mean : {"constant", "zero", "component"}
        "component" gives `mu` the shape (component,). It serves simulation and moments only, since
        the likelihood then depends on the whole path of components.
    shared, priors, stationarity, initial, start, min_duration
        See `Model`. The innovations are normal.
    ar_lags : int
        Add sum_i ar_i y_(t-i) to the mean.
    mean_x, variance_x, transition_x, x_lag, measure, slow, ma_lags
        See `Model`. `variance_coef` is (component, variance_x).

    Examples
    --------
    >>> bm.MSNMGARCH(regimes=2, components=3)
    """

    regimes: int = 2
    components: int = 2
    cross_beta: bool = False
    _: KW_ONLY
    mean: Literal["constant", "zero", "component"] = "constant"  # type: ignore[assignment]
    ar_lags: int = 0

    _MEANS: ClassVar[tuple[str, ...]] = ("constant", "zero", "component")

    def _check(self) -> None:
        checks.choice("innovations", self.innovations, ("normal",))
        self._count("regimes")
        self._count("components")
        self._count("ar_lags", least=0)
        checks.choice("cross_beta", self.cross_beta, (False, True))

    def structure(self) -> Structure:
        """Return the components."""
        mean = Mean(self.mean == "component", self.ar_lags)
        memory = "sum_d beta[c, d] h_(t-1)[d]" if self.cross_beta else "beta[c] h_(t-1)[c]"
        return Structure(
            self.regimes,
            LinearLaw(1, self.components, cross=True) if self.cross_beta else "garch",
            mean=mean,
            components=self.components,
            residuals="realised" if self.mean == "component" else "own",
            equations=[
                mean._equation(self.mean != "zero").replace("s_t", "c_t")
                + ",  e_t = sqrt(h_t[c_t]) z_t",
                f"h_t[c] = omega[c] + alpha[c] e_(t-1)^2 + {memory}",
            ],
        )
