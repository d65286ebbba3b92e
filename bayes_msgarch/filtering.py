"""Runs the compiled filter over parameter draws, one at a time."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_msgarch.dynamics import Dynamics
from bayes_msgarch.kernels import collapse
from bayes_msgarch.kernels.chain import best_path, smooth, stationary_law
from bayes_msgarch.kernels.op import dense
from bayes_msgarch.likelihood import Inputs, tables


class Pass:
    """One draw's pass over the data. Tables are (state, time), and made when asked for."""

    def __init__(self, dynamics: Dynamics, inputs: Inputs) -> None:
        self.dynamics, self.inputs, self.states = dynamics, inputs, dynamics.form.states
        self._tables = tables(dynamics, inputs)
        self.residuals, self.arguments = self._tables.residuals, self._tables.arguments

    @cached_property
    def _outputs(self) -> tuple[np.ndarray, ...]:
        return self._tables.kernel.run(*self.arguments)

    @property
    def _collapsed(self) -> bool:
        return self._tables.variances is None

    def _recorded(self, row: int) -> np.ndarray:
        return np.ascontiguousarray(self._outputs[1][:, row].T)

    @property
    def log_likelihood(self) -> np.ndarray:
        """log p(y_t | y before t)."""
        return self._outputs[0]

    @cached_property
    def predicted(self) -> np.ndarray:
        """P(state | y before t)."""
        return self._recorded(collapse.PREDICTED) if self._collapsed else self._outputs[1]

    @cached_property
    def filtered(self) -> np.ndarray:
        """P(state | y up to t)."""
        if self._collapsed:
            return self.predicted * self._recorded(collapse.RATIO)
        return self.predicted * self._outputs[2][self.states.row] * self._outputs[3]

    @property
    def transition(self) -> np.ndarray:
        """The transition matrix that the filter uses: of (regime, line) where regimes mix lines."""
        return self.dynamics.transition if self._collapsed else self.arguments[1]

    @cached_property
    def smoothed(self) -> np.ndarray:
        """P(state | all y)."""
        return smooth(self.predicted, dense(self.filtered), dense(self.transition))

    @property
    def log_density(self) -> np.ndarray:
        """log p(y_t | state, y before t)."""
        if self._collapsed:
            return self._recorded(collapse.TABLE)
        return self.arguments[0][self.states.row]

    @cached_property
    def variance(self) -> np.ndarray:
        """Var(y_t | state, y before t)."""
        rows = self._tables.variances
        return self._recorded(collapse.VARIANCE) if rows is None else rows[self.states.row]

    @cached_property
    def residual(self) -> np.ndarray:
        """y_t - E(y_t | state, y before t)."""
        return self.residuals[self.states.source[self.states.row, 0]]

    @cached_property
    def mean(self) -> np.ndarray:
        """E(y_t | state, y before t). Unlike y less the residual, its rounding is blind to y_t."""
        (y, season, start), ar = self.inputs, self.dynamics.ar
        season = season % ar.shape[1]
        mean = self.dynamics.intercept[:, season]
        for lag in range(1, ar.shape[2] + 1):
            mean = mean + ar[:, season, lag - 1] * np.r_[np.full(lag, start[0]), y][:-lag]
        return mean[self.states.source[self.states.row, 0]]

    def lagged_variances(self, before: float) -> np.ndarray:
        """The (state, line, lag) variances that precede the last step, newest first."""
        form, rows = self.dynamics.form, self._tables.variances
        shape = (form.state_count, form.lines, form.garch_lags)
        if rows is None:
            return np.broadcast_to(self._outputs[1][-1, collapse.LAGGED :].T[:, None], shape)
        return np.broadcast_to(latest(rows[:: form.older, :-1], form.garch_lags, before), shape)

    def by_regime(self, table: np.ndarray) -> np.ndarray:
        """Sum a table over the states of each regime."""
        return table.reshape(self.dynamics.form.regimes, -1, table.shape[-1]).sum(axis=1)

    def predictive_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of y_t given y before t."""
        residual = (self.predicted * self.residual).sum(axis=0)
        spread = self.variance + (self.residual - residual) ** 2
        return self.inputs.y - residual, _weighted(self.predicted, spread).sum(axis=0)


def _weighted(probabilities: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Multiply, taking an impossible state's share as zero even where its value is infinite."""
    return probabilities * np.where(probabilities > 0, values, 0.0)


def latest(table: np.ndarray, lags: int, before: float) -> np.ndarray:
    """Return the last `lags` columns, newest first, with `before` for those before the sample."""
    known = table[..., ::-1][..., :lags]
    padding = np.full((*table.shape[:-1], lags - known.shape[-1]), before)
    return np.concatenate([known, padding], axis=-1)


def passes(draws: Dynamics, inputs: Inputs) -> Iterator[Pass]:
    """Yield a pass for each draw."""
    return (Pass(draws[index], inputs) for index in range(len(draws)))


class Averages(NamedTuple):
    """The filter's results, averaged over draws."""

    probabilities: dict[str, np.ndarray]  # by kind: (time, regime)
    lines: dict[str, np.ndarray]  # by kind: (time, line)
    mean: np.ndarray
    variance: np.ndarray


KINDS = ("smoothed", "filtered", "predicted")


def averages(draws: Dynamics, inputs: Inputs) -> Averages:
    """Average over draws in one sweep. The variance includes the spread of the draws' means."""
    form, steps = draws.form, len(inputs.y)
    totals = np.zeros((len(KINDS), form.state_count, steps))
    mean, spread, variance = np.zeros((3, steps))
    for count, one in enumerate(passes(draws, inputs), start=1):
        for total, kind in zip(totals, KINDS, strict=True):
            total += getattr(one, kind)
        own_mean, own_variance = one.predictive_moments()
        surprise = own_mean - mean
        mean += surprise / count
        spread += surprise * (own_mean - mean)
        variance += own_variance

    def grouped(labels: np.ndarray) -> dict[str, np.ndarray]:
        members = np.eye(labels.max() + 1)[labels] / len(draws)
        return {kind: total.T @ members for kind, total in zip(KINDS, totals, strict=True)}

    states = form.states
    return Averages(
        grouped(states.regime), grouped(states.line[states.row]), mean,
        (variance + spread) / len(draws),
    )  # fmt: skip


def most_probable_path(draws: Dynamics, inputs: Inputs) -> np.ndarray:
    """Return the regimes that maximise log p(y, regimes | parameters) averaged over the draws."""
    form = draws.form
    table = np.zeros((form.regimes * form.older, len(inputs.y)))
    initial = np.zeros(form.regimes)
    with np.errstate(divide="ignore"):
        for one in passes(draws, inputs):
            scores = one.log_density
            if one.dynamics.mixture is not None:
                scores = scores + np.log(one.dynamics.mixture).reshape(-1, 1)
                scores = np.logaddexp.reduce(scores.reshape(form.regimes, form.lines, -1), axis=1)
            table += scores
            initial += np.log(stationary_law()(one.dynamics.transition))
        return best_path(table, np.log(draws.transition).sum(axis=0), initial)
