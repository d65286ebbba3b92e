"""The Markov-switching periodic GARCH of Aliat and Hamdi."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayes_msgarch import checks
from bayes_msgarch.arrays import Array
from bayes_msgarch.families import parts
from bayes_msgarch.model import Model
from bayes_msgarch.parameters import Parameter

DEFAULT_HISTORIES = 16
"""The default depth is the greatest that keeps to this many regime histories."""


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
        "path" has no finite exact filter, so it is collapsed to the histories of the last `depth`
        regimes. By default there are at most 16. `fit` corrects its draws by the exact likelihood.
    switching : {"markov", "mixture"}
    innovations, mean, shared, priors, stationarity
        See `Model`.
    """

    regimes: int = 2
    period: int | str = 1
    arch_lags: int = 1
    garch_lags: int = 1
    recursion: str = "path"
    depth: int | None = None
    switching: str = "markov"

    def _check(self) -> None:
        self._count("regimes")
        self._check_period()
        self._count("arch_lags")
        self._count("garch_lags", least=0)
        checks.choice("recursion", self.recursion, ("path", "parallel"))
        checks.choice("switching", self.switching, parts.SWITCHING)
        if self.depth is not None:
            self._count("depth")
            if self.recursion == "parallel":
                raise ValueError("depth is only for recursion='path'; 'parallel' is exact.")
        elif self.recursion == "path" and self.regimes > 1 and self.garch_lags:
            fitting = (
                d for d in range(1, DEFAULT_HISTORIES) if self.regimes**d <= DEFAULT_HISTORIES
            )
            self._set("depth", max(fitting, default=1))

    def _declare(self, seasons: int) -> list[Parameter]:
        dims, persistent = {"regime": self.regimes, "season": seasons}, self.garch_lags > 0
        return [
            *parts.mean(self),
            parts.omega(persistent, **dims),
            parts.alpha(persistent, **dims, arch_lag=self.arch_lags),
            parts.beta(**dims, garch_lag=self.garch_lags),
            *parts.shapes(self, regime=self.regimes),
            parts.chain(self.regimes, self.switching),
        ]

    def _coefficients(self, values: Mapping[str, Array]) -> dict[str, Any]:
        return {
            **{name: values[name] for name in ("omega", "alpha", "beta") if name in values},
            "realised_variance": self.recursion == "path",
            "depth": self.depth or 1,
        }

    def _equations(self) -> list[str]:
        own, k = ("", "s_t") if self.recursion == "path" else ("[k]", "k")
        memory = f" + sum_j beta[{k}, v, j] h_(t-j){own}" * (self.garch_lags > 0)
        return [
            f"{parts.level(self)},  e_t = sqrt(h_t{own.replace('k', 's_t')}) z_t",
            f"h_t{own} = omega[{k}, v] + sum_i alpha[{k}, v, i] e_(t-i)^2{memory}",
            parts.season_equation(self.period),
            parts.chain_equation(self.switching),
        ]
