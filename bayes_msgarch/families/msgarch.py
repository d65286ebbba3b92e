"""The Markov-switching GARCH of Haas, Mittnik and Paolella (2004)."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from bayes_msgarch.components.law import checked_choice
from bayes_msgarch.components.mean import Mean
from bayes_msgarch.components.structure import Recursion, Structure, Switching
from bayes_msgarch.components.variance import LAWS, VarianceChoice, VarianceLaw
from bayes_msgarch.components.variance.linear import LinearLaw
from bayes_msgarch.families.model import Model


@dataclass(frozen=True, eq=False, repr=False)
class MSGARCH(Model):
    r"""Markov-switching GARCH in which every regime runs its own recursion on the common shocks.

    .. math::

        y_t = \mu + e_t, \quad e_t = \sqrt{h_{t, s_t}}\, z_t, \quad
        h_{t,k} = \omega_k + (\alpha_k + \gamma_k 1[e_{t-1} < 0])\, e_{t-1}^2 + \beta_k h_{t-1,k}

    `omega`, `alpha`, `gamma`, `beta`, `delta`, `nu` and `skew` have shape (regime,), as far as the
    model has them; an entry that a regime lacks is ignored on input, and 0 in results. `mu` is a
    scalar; `transition` is (regime_from, regime_to), or `weights` (regime,).

    Parameters
    ----------
    regimes : int
        One regime is the plain GARCH model.
    variance : str, VarianceLaw, or a sequence with one for each regime
        "gjr" is the equation above; "garch" lacks gamma, "arch" beta too, and "constant" is
        h = omega. "tgarch" runs it on sqrt(h) and abs(e). "egarch" is log h = omega +
        alpha (abs(z) - E abs(z)) + gamma z + beta log h. "aparch" is x = omega +
        alpha (abs(e) - gamma e)^delta + beta x, with x = h^(delta / 2).
    switching : {"markov", "mixture"}
        Regimes follow a Markov chain, or are independent.
    recursion : {"parallel", "path"}
        With "path" the lagged h is the one that was realised, h_(t-1, s_(t-1)), whatever the regime
        is now: the model of Bauwens, Preminger and Rombouts (2010).
    ar_lags : int
        Add sum_i ar_i y_(t-i) to the mean. `ar` is (ar_lag,), or (regime, ar_lag) if it switches.
    arch_lags, garch_lags : int
        The orders of "arch", "garch", "gjr" and "tgarch". Unless both are 1, `alpha` and `gamma`
        are (regime, arch_lag), and `beta` is (regime, garch_lag).
    innovations, mean, shared, priors, stationarity, initial, start, min_duration
        See `Model`.
    in_mean, mean_x, variance_x, transition_x, x_lag, measure, slow, ma_lags
        Likewise.

    References
    ----------
    Haas, Mittnik and Paolella (2004), A new approach to Markov-switching GARCH models.

    Examples
    --------
    >>> bm.MSGARCH(2, "gjr", innovations="t", shared=("nu",))
    >>> bm.MSGARCH(1)  # plain GARCH
    """

    regimes: int = 2
    variance: VarianceChoice | Sequence[VarianceChoice] = "garch"
    switching: Switching = "markov"
    recursion: Recursion = "parallel"
    _: KW_ONLY
    ar_lags: int = 0
    arch_lags: int = 1
    garch_lags: int = 1

    def _check(self) -> None:
        self._count("regimes")
        self._count("ar_lags", least=0)
        self._count("arch_lags")
        self._count("garch_lags", least=0)
        self._set("variance", checked_choice("variance", self.variance, LAWS, VarianceLaw))

    def _one_regime(self, regime: int) -> dict[str, Any]:
        law = self.variance[regime] if isinstance(self.variance, tuple) else self.variance
        forgets = law == "arch" and self.garch_lags > 1
        return {"regimes": 1, "garch_lags": 0 if forgets else self.garch_lags}

    def _with_orders(self, choice: Any) -> Any:
        if (self.arch_lags, self.garch_lags) == (1, 1):
            return choice
        if isinstance(choice, tuple):
            return tuple(map(self._with_orders, choice))
        law = LAWS[choice] if isinstance(choice, str) else choice
        if not (isinstance(law, LinearLaw) and law.arch_lags):
            raise ValueError(
                "arch_lags and garch_lags are for variance='arch', 'garch', 'gjr' and 'tgarch', "
                f"not {choice!r}."
            )
        if not law.garch_lags and self.garch_lags > 1 and not isinstance(self.variance, tuple):
            raise ValueError("variance='arch' has no lagged variance; use 'garch'.")
        garch_lags = self.garch_lags if law.garch_lags else 0
        return replace(law, arch_lags=self.arch_lags, garch_lags=garch_lags, lag_axes=True)

    def structure(self) -> Structure:
        """Return the components."""
        mean = Mean(ar_lags=self.ar_lags)
        return Structure(
            self.regimes,
            self._with_orders(self.variance),
            mean=mean,
            switching=self.switching,
            recursion=self.recursion,
        )
