"""The general model of which every family is a special case.

A Markov chain picks a regime, and the regime picks a *line*: itself, or one drawn from its row of
`mixture`. At each step every line l has a mean and a value x,

    mean = intercept + sum_i ar_i y[t-i]
    x    = omega + sum_j (alpha_j + gamma_j 1[e[t-j] < 0]) u(e[t-j]) + sum_j beta_j x[t-j]

with the coefficients of the season, and y_t = mean + sqrt(h) z on the chosen line. x is h and u
the square; or x is sqrt(h) and u the absolute value; or x is log h (EGARCH). The lagged e and x
are the line's own or, where they are *realised*, those of the lines that were in fact chosen.

The likelihood, the simulator and the moment engine are written once, for this model.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from bayes_msgarch.arrays import Array, namespace, static_shape
from bayes_msgarch.innovations import LARGEST_NU, TAILS, Innovations
from bayes_msgarch.kernels.density import STUDENT
from bayes_msgarch.kernels.paths import LOG, VARIANCE


class States(NamedTuple):
    """The filter's hidden states, and the rows of its table of means and variances."""

    regime: np.ndarray  # (state,)
    row: np.ndarray  # (state,)
    line: np.ndarray  # (row,)
    source: np.ndarray  # (row, 1 + arch_lags): which residual series is meant at each lag


@dataclass(frozen=True)
class Form:
    """Everything about a `Dynamics` but its numbers."""

    regimes: int
    lines: int
    seasons: int
    means: int  # 1 where the lines have a common mean
    mean_seasons: int  # 1 where the mean has no seasons
    ar_lags: int
    arch_lags: int
    garch_lags: int
    scale: int
    tail: int
    skewed: bool
    asymmetric: bool
    coupled: bool
    blended: bool
    mixed: bool
    realised_residuals: bool
    realised_variance: bool
    depth: int

    @property
    def collapsed(self) -> bool:
        """Whether the filter only approximates the likelihood."""
        return self.realised_variance and self.garch_lags > 0 and self.regimes > 1

    @property
    def hidden_residuals(self) -> bool:
        """Whether the lagged residuals depend on the lines that were chosen."""
        return self.realised_residuals and self.means > 1

    @property
    def filterable(self) -> bool:
        """Whether any filter applies: none does if hidden residuals are remembered for ever."""
        return not (self.hidden_residuals and self.garch_lags)

    @property
    def history(self) -> int:
        """How many of the latest regimes a hidden state records."""
        if self.collapsed:
            return self.depth
        return 1 + self.arch_lags if self.hidden_residuals and self.filterable else 1

    @property
    def older(self) -> int:
        """The number of hidden states that agree on the current regime and line."""
        return self.regimes ** (self.history - 1)

    @property
    def state_count(self) -> int:
        """The number of hidden states."""
        return self.regimes * (self.lines if self.mixed else self.older)

    @property
    def base_count(self) -> int:
        """The number of values that one step of a hidden path can take."""
        return self.state_count // self.older

    @property
    def states(self) -> States:
        """The hidden states; histories are numbered as in `kernels.chain`."""
        return _states(self)


@lru_cache(maxsize=128)
def _states(form: Form) -> States:
    state = np.arange(form.state_count)
    regime = state // (form.state_count // form.regimes)
    row = state % form.lines if form.mixed else state
    line = np.arange(form.lines) if form.mixed else regime
    source = np.repeat(line[:, None] % form.means, 1 + form.arch_lags, axis=1)
    if form.hidden_residuals and form.filterable:
        source = state[:, None] // form.regimes ** np.arange(form.history)[::-1] % form.regimes
    return States(regime, row, line, source)


@dataclass(frozen=True)
class Dynamics:
    """The general model's coefficients: arrays after any batch axes, or symbolic.

    Attributes
    ----------
    transition : (regime, regime)
    intercept : (line or 1, season or 1)
    omega : (line, season)
    alpha, gamma, beta : (line, season, lag)
        `gamma` and `beta` have no lags where the model lacks them.
    ar : (line or 1, season or 1, lag)
    nu, skew : (line,)
    coupling : (line, line)
        Takes the place of one lag of `beta`, and feeds each line the past of all.
    mixture : (regime, line)
    slope, shock_omega, shock_alpha, shock_beta
        A second set of coefficients, and the (line,) slope of its weight tanh(slope |e| / 2).
    depth
        The collapsing filter's, where the variance is realised.
    """

    transition: Array
    intercept: Array
    ar: Array
    omega: Array
    alpha: Array
    gamma: Array
    beta: Array
    nu: Array
    skew: Array | None = None
    coupling: Array | None = None
    mixture: Array | None = None
    slope: Array | None = None
    shock_omega: Array | None = None
    shock_alpha: Array | None = None
    shock_beta: Array | None = None
    innovations: str = "normal"
    scale: int = VARIANCE
    realised_residuals: bool = False
    realised_variance: bool = False
    depth: int = 1

    @cached_property
    def form(self) -> Form:
        """The structure."""
        lines, seasons, arch_lags = static_shape(self.alpha)[-3:]
        return Form(
            regimes=static_shape(self.transition)[-1],
            lines=lines,
            seasons=seasons,
            means=static_shape(self.intercept)[-2],
            mean_seasons=static_shape(self.intercept)[-1],
            ar_lags=static_shape(self.ar)[-1],
            arch_lags=arch_lags,
            garch_lags=1 if self.coupling is not None else static_shape(self.beta)[-1],
            scale=self.scale,
            tail=TAILS[self.innovations],
            skewed=self.skew is not None,
            asymmetric=static_shape(self.gamma)[-1] > 0,
            coupled=self.coupling is not None,
            blended=self.slope is not None,
            mixed=self.mixture is not None,
            realised_residuals=self.realised_residuals,
            realised_variance=self.realised_variance,
            depth=self.depth,
        )

    @cached_property
    def law(self) -> Innovations:
        """Each line's innovation law."""
        tail = TAILS[self.innovations]
        nu = namespace(self.nu).minimum(self.nu, LARGEST_NU) if tail == STUDENT else self.nu
        return Innovations(tail, nu, self.skew)

    @cached_property
    def density(self) -> Array:
        """The (line, 5) constants of the density kernels."""
        return self.law.constants()

    @cached_property
    def mean_abs(self) -> Array:
        """E |z| of each line."""
        return 2 * self.law.lower_moment(1)

    @property
    def line_probabilities(self) -> np.ndarray:
        """P(line | regime), also where that is certain."""
        if self.mixture is not None:
            return self.mixture
        return np.broadcast_to(np.eye(self.form.regimes), self.transition.shape)

    def arrays(self) -> dict[str, Array]:
        """Return the coefficients that are present, by name."""
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        return {name: value for name, value in values if hasattr(value, "ndim")}

    def map(self, function: Callable[[Array], Array]) -> "Dynamics":
        """Apply a function to every array."""
        return replace(self, **{name: function(value) for name, value in self.arrays().items()})

    def __len__(self) -> int:
        return len(self.omega)

    def __getitem__(self, index: int | slice | np.ndarray) -> "Dynamics":
        """Select draws, handing down what was computed for all of them at once."""
        chosen = self.map(lambda array: array[index])
        vars(chosen).update(form=self.form, density=self.density[index])
        if self.scale == LOG:
            vars(chosen).update(mean_abs=self.mean_abs[index])
        return chosen

    def visited(self) -> "Dynamics":
        """Return the draws with a copy of a regime or line in use in place of any that never is.

        The stationary process is the same, and what lies out of its reach no longer bears on it.
        """
        if self.transition.all() and (self.mixture is None or self.mixture.all()):
            return self
        regimes, draw = self.form.regimes, np.arange(len(self))[:, None]
        reach = np.linalg.matrix_power((self.transition > 0) | np.eye(regimes, dtype=bool), regimes)
        recurrent = reach.all(axis=1)
        used = (recurrent[..., None] & (self.line_probabilities > 0)).any(
            axis=1
        ) | self.form.coupled

        def copied(name: str, array: Array) -> Array:
            kept = recurrent if name in ("transition", "mixture") else used
            source = np.where(kept, np.arange(kept.shape[1]), kept.argmax(axis=1)[:, None])
            return array if array.shape[1] == 1 else array[draw, source]

        return replace(self, **{name: copied(name, array) for name, array in self.arrays().items()})

    def envelope(self, side: str = "maximum") -> "Dynamics":
        """Return the unblended model with the "maximum" or "minimum" of the two sets.

        Driven by the same regimes and shocks, its variance bounds this model's on every path.
        """
        if self.slope is None:
            return self
        bound = getattr(namespace(self.alpha, self.beta, self.omega), side)
        return replace(
            self,
            omega=bound(self.omega, self.shock_omega),
            alpha=bound(self.alpha, self.shock_alpha),
            beta=bound(self.beta, self.shock_beta),
            slope=None,
            shock_omega=None,
            shock_alpha=None,
            shock_beta=None,
        )
