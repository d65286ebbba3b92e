"""A model as the moment engine sees it: coefficients of a process that is linear in its past.

    x = omega + sum_j (alpha_j + gamma_j 1[e[t-j] < 0]) |e[t-j]|^power + sum_j beta_j x[t-j]

with x = h^(power / 2), and any terms of `components.variance.terms`. Laws that are not of this kind
leave it only their mean.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_msgarch.compiler.arrays import Array, static_shape
from bayes_msgarch.components.innovations.distribution import Distribution
from bayes_msgarch.components.variance.linear import LinearLaw
from bayes_msgarch.components.variance.terms import NAMES as TERMS
from bayes_msgarch.spec.dynamics import Dynamics, long_run_shares
from bayes_msgarch.spec.specification import Specification

_BY_EMISSION = (
    "intercept", "ar", "ma", "omega", "alpha", "gamma", "beta", "beta_in_force", *TERMS,
    "measurement", "emission",
)  # fmt: skip
_SIMULATE = "long_run_variance simulates it"
MOVED_BY_COVARIATES = (
    "No closed form: it depends on how the covariates move, which the model does not say; use "
    "simulate with x."
)


@dataclass(frozen=True)
class Form:
    """Everything about a `LinearProcess` but its numbers."""

    regimes: int
    emissions: int
    seasons: int
    means: int  # 1 where the emissions have a common mean
    mean_seasons: int  # 1 where the mean has no seasons
    ar_lags: int
    law: LinearLaw
    skewed: bool
    mixed: bool
    realised_residuals: bool
    realised_variance: bool
    deviations: bool  # whether the mean's lags are of y less its own day's intercept
    two_betas: bool  # whether `beta_in_force` differs from `beta`
    obstacle: str | None  # why the variance's moments are not this process's
    refusal: str | None  # why not even its mean is
    ma_lags: int = 0
    measured: bool = False
    slow: bool = False

    @property
    def mean_feeds_back(self) -> bool:
        """Whether the mean has a part in stationarity. A common moving average has none."""
        return self.ar_lags > 0 or (self.ma_lags > 0 and self.means > 1)


def _kinked_on_other_means(spec: Specification) -> bool:
    """Whether a law takes the sign of a residual that is not the innovation's own."""
    law = spec.variance.linear
    kinked = law is not None and (law.asymmetric or law.power == 1)
    return kinked and spec.means > 1 and not spec.realised_residuals


def is_linear(spec: Specification) -> bool:
    """Say whether a linear process decides, or bounds, which of a model's moments exist."""
    feeds_back = _kinked_on_other_means(spec) and spec.mean_feeds_back
    own_premiums = spec.in_mean and spec.emissions > 1 and not spec.realised_residuals
    return spec.variance.linear is not None and not (feeds_back or own_premiums)


def _refusal(dynamics: Dynamics) -> str | None:
    if dynamics.spec.covariates.exogenous and not dynamics.x:
        return MOVED_BY_COVARIATES
    if dynamics.spec.in_mean:
        return f"No closed form: the mean holds the volatility, not its square; {_SIMULATE}."
    return None


def _obstacle(spec: Specification) -> str | None:
    if spec.variance.linear is None:
        names = {type(law._own).__name__ for law in spec.variance.distinct} - {"LinearLaw"}
        reason = f"{' and '.join(sorted(names)) or 'a mix of GARCH and TGARCH'} is not linear"
        return f"No closed form: {reason} in the variance; {_SIMULATE}."
    if not spec.variance.exactly_linear:
        return f"No closed form, as the weights move; see variance_bounds, or {_SIMULATE}."
    if _kinked_on_other_means(spec):
        return f"No closed form: the regimes' residuals differ in sign; {_SIMULATE}."
    return None


@dataclass(frozen=True, eq=False)
class LinearProcess:
    """Arrays after any draw axes, or symbolic.

    Attributes
    ----------
    transition, mixture, intercept, ar, innovations
        As in `Dynamics`.
    ma : (emission or 1, 1, lag)
    measure_coef, slow_coef, slow_decay : (emission, season, 1 or 0)
    measurement : (1, term)
    initial
        The first regime's law, shaped like one row of `transition`, if it is not the stationary.
    omega : (emission, season)
    alpha, gamma, beta : (emission, season, lag)
        With `cross` terms, the last axis of `beta` is the emission whose past it weighs.
    beta_in_force
        What takes the place of `beta` on the step after an emission was in use.
    rest
        The model itself, where its variance laws are left out of these coefficients.
    emission
        Which of that model's emissions each one is.
    """

    form: Form
    transition: Array
    mixture: Array | None
    initial: Array | None
    intercept: Array
    ar: Array
    omega: Array
    alpha: Array
    gamma: Array
    beta: Array
    beta_in_force: Array
    innovations: Distribution
    rest: Dynamics | None
    emission: np.ndarray
    ma: Array
    measurement: Array
    measure_coef: Array
    slow_coef: Array
    slow_decay: Array

    @classmethod
    def of(cls, dynamics: Dynamics, side: str = "large", apart: bool = False) -> "LinearProcess":
        """Take the `side` of a law that is only bounded. With `apart`, leave any law out."""
        spec, like = dynamics.spec, dynamics.like
        linear, given = is_linear(spec) and not apart, {"omega": like[..., None]}
        law = spec.variance.linear if linear else None
        if law is not None:
            given = dict(spec.variance.linear_coefficients(dynamics.variance, side))
        means, mean_seasons, ar_lags = static_shape(dynamics.ar)[-3:]
        form = Form(
            spec.regimes, spec.emissions, dynamics.seasons, means, mean_seasons, ar_lags,
            law or LinearLaw(0, 0), spec.innovations.skewed, spec.mixed, spec.realised_residuals,
            spec.realised_variance and linear, spec.deviations, "beta_in_force" in given,
            _obstacle(spec), _refusal(dynamics), spec.ma_lags, "measure_coef" in given,
            "slow_coef" in given,
        )  # fmt: skip
        none = np.zeros((*like.shape, 0))
        alpha, gamma, beta = (given.get(name, none) for name in ("alpha", "gamma", "beta"))
        initial = (
            None if spec.switching.initial is None else dynamics.first_regime({})[..., None, :]
        )
        return cls(
            form, dynamics.transition, dynamics.mixture, initial, dynamics.intercept, dynamics.ar,
            given["omega"][..., 0], alpha, gamma, beta, given.get("beta_in_force", beta),
            dynamics.innovations, None if linear else dynamics,
            like[..., 0].astype(int) + np.arange(spec.emissions), dynamics.ma[..., None, :],
            dynamics.measurement[..., None, :], *(given.get(name, none) for name in TERMS),
        )  # fmt: skip

    @property
    def slow_news(self) -> Array:
        """The weight of the latest shock in the slow component."""
        return 1 - self.slow_decay

    def bound(self) -> "LinearProcess":
        """Return this process in its own right, where it only bounds the model."""
        return replace(self, form=replace(self.form, obstacle=None))

    def _mapped(
        self, by_emission: Callable[[Array], Array], by_regime: Callable[[Array], Array]
    ) -> "LinearProcess":
        changes: dict[str, Any] = {name: by_emission(getattr(self, name)) for name in _BY_EMISSION}
        return replace(
            self,
            transition=by_regime(self.transition),
            mixture=None if self.mixture is None else by_regime(self.mixture),
            innovations=self.innovations.map(by_emission),
            **changes,
        )

    def __len__(self) -> int:
        return len(self.omega)

    def __getitem__(self, index: slice | np.ndarray) -> "LinearProcess":
        chosen = self._mapped(lambda array: array[index], lambda array: array[index])
        rest = None if self.rest is None else self.rest[index]
        initial = None if self.initial is None else self.initial[index]
        return replace(chosen, rest=rest, initial=initial)

    @property
    def shares(self) -> np.ndarray:
        """(draw, regime) long-run shares of time."""
        return long_run_shares(self.transition, self.initial)

    @property
    def emission_probabilities(self) -> np.ndarray:
        """P(emission | regime), also where that is certain."""
        own = np.broadcast_to(np.eye(self.form.regimes), self.transition.shape)
        return own if self.mixture is None else self.mixture

    def visited(self) -> "LinearProcess":
        """Return the draws with a regime or emission in use in place of any that ends up unused.

        The stationary process is the same, and what lies out of its reach no longer bears on it.
        """
        if self.transition.all() and (self.mixture is None or self.mixture.all()):
            return self
        shares, draw = self.shares, np.arange(len(self))[:, None]
        used = ((shares > 0)[..., None] & (self.emission_probabilities > 0)).any(axis=1)

        def copying(kept: np.ndarray) -> Callable[[Array], Array]:
            source = np.where(kept, np.arange(kept.shape[1]), kept.argmax(axis=1)[:, None])
            return lambda array: array if array.shape[1] == 1 else array[draw, source]

        found = self._mapped(copying(used | self.form.law.cross), copying(shares > 0))
        return found if self.initial is None else replace(found, initial=shares[:, None])

    def alone(self, regime: int) -> "LinearProcess":
        """Return the process that stays in one regime for ever."""
        own, form = slice(regime, regime + 1), replace(self.form, regimes=1)

        def only(array: Array) -> Array:
            return array if array.shape[1] == 1 or form.mixed else array[:, own]

        form = form if form.mixed else replace(form, emissions=1, means=1)
        found = self._mapped(only, lambda array: array[:, own])
        return replace(found, form=form, transition=np.ones((len(self), 1, 1)), initial=None)
