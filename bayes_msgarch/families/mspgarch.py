"""The Markov-switching periodic GARCH of Aliat and Hamdi."""

from dataclasses import KW_ONLY, dataclass

from bayes_msgarch.components.mean import Mean
from bayes_msgarch.components.structure import Recursion, Structure, Switching, default_depth
from bayes_msgarch.components.variance.linear import LinearLaw
from bayes_msgarch.data.dates import Period, checked_period
from bayes_msgarch.families.model import Model


@dataclass(frozen=True, eq=False, repr=False)
class MSPGARCH(Model):
    r"""Markov-switching GARCH whose coefficients also change with the season.

    With k the regime and s the season of step t,

    .. math::

        y_t = \mu + e_t, \quad e_t = \sqrt{h_t}\, z_t, \quad
        h_t = \omega_{k,s} + \sum_i \alpha_{k,s,i} e_{t-i}^2 + \sum_j \beta_{k,s,j} h_{t-j}

    `omega` has shape (regime, season), `alpha` (regime, season, arch_lag) and `beta`
    (regime, season, garch_lag). The other parameters are as in `MSGARCH`.

    Parameters
    ----------
    regimes : int
    period : int or {"weekday", "month", "quarter", "hour"}
        With an integer, row t is in season t mod period. A calendar period is read off the dates.
    arch_lags, garch_lags : int
        `garch_lags=0` is the periodic ARCH model, with no `beta`.
    recursion : {"path", "parallel"}
        The lagged h is the one that was realised, or each regime's own as in `MSGARCH`.
    depth : int, optional
        Collapse "path" to the histories of the last `depth` regimes; `fit` then corrects its draws
        by the exact likelihood. By default one lagged variance is filtered on a grid, whose error
        is negligible, and several are collapsed to at most 16 histories.
    switching : {"markov", "mixture"}
    ar_lags : int
        Add sum_i ar_i y_(t-i) to the mean. `ar` is (ar_lag,), or (regime, ar_lag) if it switches.
    innovations, mean, shared, priors, stationarity, initial, start, min_duration
        See `Model`.
    in_mean, mean_x, variance_x, transition_x, x_lag, season_pooling, measure, slow, ma_lags
        Likewise. `slow` needs ``recursion="parallel"``.

    Examples
    --------
    >>> bm.MSPGARCH(period="weekday", recursion="parallel")
    """

    regimes: int = 2
    period: Period = 1
    arch_lags: int = 1
    garch_lags: int = 1
    recursion: Recursion = "path"
    depth: int | None = None
    switching: Switching = "markov"
    _: KW_ONLY
    ar_lags: int = 0

    def _check(self) -> None:
        self._count("regimes")
        self._set("period", checked_period(self.period))
        self._count("ar_lags", least=0)
        self._count("arch_lags")
        self._count("garch_lags", least=0)
        if self.depth is not None:
            self._count("depth")
        elif self.recursion == "path" and self.regimes > 1 and self.garch_lags > 1:
            self._set("depth", default_depth(self.regimes))

    def structure(self) -> Structure:
        """Return the components."""
        own, k = ("", "s_t") if self.recursion == "path" else ("[k]", "k")
        mean = Mean(self.mean == "regime", self.ar_lags)
        memory = f" + sum_j beta[{k}, v, j] h_(t-j){own}" if self.garch_lags > 0 else ""
        return Structure(
            self.regimes,
            LinearLaw(self.arch_lags, self.garch_lags, lag_axes=True),
            mean=mean,
            switching=self.switching,
            period=self.period,
            recursion=self.recursion,
            depth=self.depth,
            equations=[
                mean._equation(self.mean != "zero")
                + f",  e_t = sqrt(h_t{own.replace('k', 's_t')}) z_t",
                f"h_t{own} = omega[{k}, v] + sum_i alpha[{k}, v, i] e_(t-i)^2{memory}",
            ],
        )
