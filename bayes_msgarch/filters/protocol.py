"""What every filter does, and what its pass over the data gives."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from bayes_msgarch.compiler.arrays import Array, namespace
from bayes_msgarch.compiler.op import Engine, dense
from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.filters.coefficients import lagged_values, transitions_of
from bayes_msgarch.kernels.chain import smooth
from bayes_msgarch.spec.dynamics import Dynamics


@dataclass(frozen=True)
class States:
    """The hidden states: histories of regimes, as in `kernels.chain`, or (regime, component).

    States that have the same mean and variance share a *row* of the tables.
    """

    regimes: int
    emissions: int
    mixed: bool
    history: int  # how many of the latest regimes a state records
    means: int
    arch_lags: int
    points: int = 1  # how many values of the variance each regime has
    mean_history: int = 0  # how many earlier regimes a residual depends on

    @property
    def histories(self) -> int:
        """The number of states that agree on the current regime and emission."""
        return self.regimes ** (self.history - 1)

    @property
    def base(self) -> int:
        """The number of values that one step of a hidden path can take."""
        return self.regimes * (self.emissions if self.mixed else 1)

    @property
    def count(self) -> int:
        """The number of states."""
        return self.base * self.histories * self.points

    @cached_property
    def regime(self) -> np.ndarray:
        """Each state's."""
        return np.arange(self.count) // (self.count // self.regimes)

    @cached_property
    def row(self) -> np.ndarray:
        """Each state's."""
        return np.arange(self.count) % (self.emissions if self.mixed else self.count)

    @cached_property
    def emission(self) -> np.ndarray:
        """Each row's."""
        return np.arange(self.emissions) if self.mixed else self.regime

    @cached_property
    def source(self) -> np.ndarray:
        """(row, 1 + arch_lags): which row of the residuals is meant today, and at each lag.

        A state's number has its regimes as digits, newest first. A row of the residuals is named by
        one such digit, and by the `mean_history` that follow it.
        """
        if self.history > 1 and self.means > 1:
            places = self.points * self.regimes ** np.arange(self.history - self.mean_history)[::-1]
            return self.row[:, None] // places % self.regimes ** (1 + self.mean_history)
        return np.repeat(self.emission[:, None] % self.means, 1 + self.arch_lags, axis=1)

    def along(self, path: Array) -> Array:
        """Return the rows of a hidden path, with regime 0 before the sample."""
        rows = self.split(path)[1]
        for lag in range(1, self.history):
            earlier = namespace(path).concatenate([np.zeros(lag, np.int64), path])[:-lag]
            rows = rows * self.regimes + earlier
        return rows

    def split(self, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the regimes and emissions of a hidden path, which holds one of `base` each day."""
        return (path // self.emissions, path % self.emissions) if self.mixed else (path, path)


def latest(table: np.ndarray, lags: int, before: np.ndarray | float) -> np.ndarray:
    """Return the last `lags` columns, newest first, with `before` for those before the sample."""
    known = table[..., ::-1][..., :lags]
    padding = np.full((*table.shape[:-1], lags - known.shape[-1]), before)
    return np.concatenate([known, padding], axis=-1)


class Pass(ABC):
    """One draw's pass over the data. Tables are (state, time), and made when asked for.

    Attributes
    ----------
    log_likelihood
        log p(y_t | y before t).
    predicted, filtered
        P(state | y before t), and given y up to t.
    log_density, variance
        Of y_t, given the state and y before t.
    residuals
        (mean, time), with any premium still in them.
    transition
        The matrix that the filter uses: of (regime, component) where regimes mix components.
    """

    log_likelihood: np.ndarray
    predicted: np.ndarray
    filtered: np.ndarray
    log_density: np.ndarray
    variance: np.ndarray
    residuals: np.ndarray
    transition: np.ndarray

    def __init__(self, states: States, dynamics: Dynamics, inputs: Inputs) -> None:
        self.states, self.dynamics, self.inputs = states, dynamics, inputs

    @abstractmethod
    def lagged_states(self) -> np.ndarray:
        """The variance laws' states before the last step: (state, emission, lag), newest first."""

    def predictive(self) -> "Pass":
        """Return the pass over the filter's `predictive` states."""
        return self

    def predictive_from(self, regime: int) -> "Pass":
        """Likewise, but the last `predicted` is joint with this regime on the step before it."""
        states, joint = self.states, copy(self)
        source, base = np.arange(states.count)[:, None], states.base
        moves = np.atleast_3d(self.transition)[source[:, 0] // states.histories, :, -1]
        flows = np.where(states.regime == regime, self.filtered[:, -2], 0.0)[:, None] * moves
        successor = np.arange(base) * states.histories + source // base
        joint.predicted = self.predicted.copy()
        joint.predicted[:, -1] = np.bincount(successor.ravel(), flows.ravel(), states.count)
        return joint

    @cached_property
    def smoothed(self) -> np.ndarray:
        """P(state | all y)."""
        return smooth(self.predicted, dense(self.filtered), dense(self.transition))

    @cached_property
    def residual(self) -> np.ndarray:
        """y_t - E(y_t | state, y before t)."""
        return self.residuals[self.states.source[self.states.row, 0]] - self._premium

    @property
    def _premium(self) -> np.ndarray | float:
        if not self.dynamics.spec.in_mean:
            return 0.0
        own = self.dynamics.premium[self.states.source[self.states.row, :1]]
        return own * np.sqrt(np.minimum(self.variance, 1e300))

    @cached_property
    def lagged_values(self) -> np.ndarray:
        """(row of the residuals, lag, time): what the mean's lags read."""
        return lagged_values(self.dynamics, self.inputs)

    @cached_property
    def mean(self) -> np.ndarray:
        """E(y_t | state, y before t). Unlike y less the residual, its rounding is blind to y_t."""
        inputs, earlier, ar = self.inputs, self.lagged_values, self.dynamics.ar
        season, own = (
            inputs.season % ar.shape[1],
            np.arange(len(ar)).repeat(len(earlier) // len(ar)),
        )
        mean = self.dynamics.intercept[own][:, season]
        for lag in range(ar.shape[2]):
            mean = mean + ar[own, :, lag][:, season] * earlier[:, lag]
        for lag, weight in enumerate(self.dynamics.ma.T, start=1):
            mean[:, lag:] += weight[:, None] * self.residuals[:, :-lag]
        if "mean_x" in inputs.x:
            mean = mean + self.dynamics.mean_coef @ inputs.x["mean_x"]
        return mean[self.states.source[self.states.row, 0]] + self._premium

    def by_regime(self, table: np.ndarray) -> np.ndarray:
        """Sum a table over the states of each regime."""
        return table.reshape(self.states.regimes, -1, table.shape[-1]).sum(axis=1)

    def predictive_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of y_t given y before t."""
        residual = (self.predicted * self.residual).sum(axis=0)
        spread = self.variance + (self.residual - residual) ** 2
        possible = np.where(self.predicted > 0, spread, 0.0)  # an impossible one may be infinite
        return self.inputs.y - residual, (self.predicted * possible).sum(axis=0)


@dataclass(frozen=True)
class Filter(ABC):
    """The same steps build a graph or filter one draw."""

    states: States
    exact: ClassVar[bool] = True
    """Whether its error is nil, or can be made negligible."""
    resolutions: ClassVar[tuple[int, ...]] = ()
    """The numbers of nodes to choose from, if it has a grid."""

    @property
    def predictive(self) -> States:
        """States given which y_t follows one innovation law, with one variance."""
        return self.states

    def cells(self, inputs: Inputs) -> int:
        """Return the size of one of its tables."""
        return self.states.count * len(inputs.y)

    @property
    @abstractmethod
    def options(self) -> str:
        """Names the options that set the number of hidden states."""

    @abstractmethod
    def pointwise(self, dynamics: Dynamics, inputs: Inputs, engine: Engine = "kernel") -> Array:
        """Return log p(y_t | y before t) for each t, with the hidden chain summed out."""

    @abstractmethod
    def given_path(
        self, dynamics: Dynamics, inputs: Inputs, path: Array, engine: Engine = "kernel"
    ) -> Array:
        """Return log p(y_t | y before t, hidden path), exactly."""

    @abstractmethod
    def run(self, dynamics: Dynamics, inputs: Inputs) -> Pass:
        """Filter one draw."""

    @abstractmethod
    def draw_path(
        self,
        dynamics: Dynamics,
        inputs: Inputs,
        path: np.ndarray | None,
        rng: np.random.Generator,
        sweeps: int = 1,
    ) -> tuple[np.ndarray, float]:
        """Draw the hidden path given the data, or update `path`; also return the share accepted."""

    def move_path(
        self,
        old: Dynamics,
        new: Dynamics,
        inputs: Inputs,
        path: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray | None:
        """Return a path for parameters that a move on an `exact` filter's likelihood has reached.

        None rejects that move after all, to make up for the filter's error.
        """
        return self.draw_path(new, inputs, path, rng)[0]

    def error(self, dynamics: Dynamics, inputs: Inputs, rng: np.random.Generator) -> float:
        """Estimate one draw's total log-likelihood less the exact one."""
        return 0.0

    def chain(
        self, dynamics: Dynamics, inputs: Inputs, engine: Engine = "kernel"
    ) -> tuple[Array, Array]:
        """Return the transitions and the first law of a hidden path."""
        initial = dynamics.first_regime(inputs.first_x, engine)
        if dynamics.mixture is None:
            return transitions_of(dynamics, inputs, engine), initial
        regime, chance = self.states.regime, dynamics.mixture.ravel()
        return transitions_of(dynamics, inputs, engine, regime, chance), initial[regime] * chance

    def path_log_probability(
        self, dynamics: Dynamics, inputs: Inputs, path: Array, engine: Engine = "kernel"
    ) -> Array:
        """Return the log probability of a hidden path under the chain."""
        transition, initial = self.chain(dynamics, inputs, engine)
        xp = namespace(path, transition)
        moves: tuple[Array, ...] = path[:-1], path[1:]
        if transition.ndim == 3:  # a matrix for each day
            moves = *moves, xp.arange(1, path.shape[0])
        return xp.log(xp.take(initial, path[0])) + xp.log(transition[moves]).sum()
