"""What a filter's kernels take of a model and its data, with covariates and a premium worked in.

A premium is no part of the residuals here, since it depends on the variance. The step and the log
density take it off, and get it as further coefficients.
"""

from typing import NamedTuple

import numpy as np

from bayes_msgarch.compiler.arrays import Array, Operand, namespace, static_shape
from bayes_msgarch.compiler.op import Engine
from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.kernels.covariates import ADDED, daily_table, daily_transitions, less_regression
from bayes_msgarch.kernels.deviations import deviation_residuals, deviations, histories
from bayes_msgarch.kernels.moving_average import moving_average_errors
from bayes_msgarch.kernels.recursion import VarianceStep
from bayes_msgarch.kernels.residuals import residuals
from bayes_msgarch.spec.dynamics import Dynamics


def _rows(array: Array, rows: np.ndarray | None) -> Array:
    return array if rows is None else array[rows]


def _for_deviations(dynamics: Dynamics, inputs: Inputs) -> tuple[Array, Array, Array, Array]:
    regimes = histories(dynamics.spec.means, dynamics.spec.mean_history)
    return inputs.y, inputs.season, inputs.presample, regimes


def lagged_values(dynamics: Dynamics, inputs: Inputs) -> np.ndarray:
    """Return (mean, lag, time): what the lags read, for each row of `residuals_of`."""
    spec, lags = dynamics.spec, range(1, dynamics.spec.mean.ar_lags + 1)
    if spec.deviations:
        given = dynamics.intercept, *_for_deviations(dynamics, inputs)
        return np.stack([deviations(*given, lag) for lag in lags], axis=1)
    earlier = [np.r_[inputs.before(lag)[::-1], inputs.y][:-lag] for lag in lags]
    shape = len(lags), len(inputs.y)
    return np.broadcast_to(np.reshape(earlier, shape), (spec.means, *shape))


def residuals_of(
    dynamics: Dynamics, inputs: Inputs, engine: Engine = "kernel", means: np.ndarray | None = None
) -> Array:
    """Return the (mean, time) residuals, of each mean or of those listed."""
    e = _regression_residuals(dynamics, inputs, engine, means)
    if not dynamics.spec.ma_lags:
        return e
    return moving_average_errors()(e, _rows(dynamics.ma, means), engine=engine)


def _regression_residuals(
    dynamics: Dynamics, inputs: Inputs, engine: Engine, means: np.ndarray | None
) -> Array:
    if dynamics.spec.deviations:
        given = dynamics.intercept, dynamics.ar, *_for_deviations(dynamics, inputs)
        return _rows(deviation_residuals()(*given, engine=engine), means)
    kernel = residuals(static_shape(dynamics.intercept)[-1] > 1)
    own = (_rows(part, means) for part in (dynamics.intercept, dynamics.ar))
    e = kernel(*own, inputs.y, inputs.season, inputs.presample, engine=engine)
    if "mean_x" not in inputs.x:
        return e
    return less_regression()(e, _rows(dynamics.mean_coef, means), inputs.x["mean_x"], engine=engine)


class Laws(NamedTuple):
    """The coefficients of `Specification.step` and `log_pdf`, and each day's place in `table`."""

    table: Array  # (row, season, column)
    opening: Array
    constants: Array
    season: Array
    seasonal: bool


def laws_of(
    dynamics: Dynamics,
    inputs: Inputs,
    engine: Engine = "kernel",
    emission: np.ndarray | None = None,
    source: np.ndarray | None = None,
) -> Laws:
    """Return a row for each emission, or for those listed, with a `States.source` of their own."""
    spec, whole = dynamics.spec, (dynamics.table, dynamics.opening(inputs), dynamics.constants)
    table, opening, constants = (_rows(part, emission) for part in whole)
    if spec.in_mean:
        own = np.repeat(np.arange(spec.emissions)[:, None] % spec.means, 1 + spec.step.arch_lags, 1)
        premium, xp = dynamics.premium[own if source is None else source], namespace(table)
        lagged = premium[:, None, 1:] + np.zeros((dynamics.seasons, 1))
        table = xp.concatenate([table, lagged], axis=-1)
        constants = xp.concatenate([constants, premium[:, :1]], axis=-1)
    if "variance_x" not in inputs.x:
        return Laws(table, opening, constants, inputs.season, dynamics.seasons > 1)
    how = np.pad(spec.variance.shifts, [(0, 0), (0, spec.step.columns - spec.variance.columns)])
    given = _rows(dynamics.values["variance_coef"], emission), inputs.x["variance_x"], inputs.season
    table = daily_table(spec.step.columns)(table, *given, _rows(how, emission), engine=engine)
    return Laws(table, opening, constants, inputs.day, True)


def with_daily_measure(laws: Laws, step: VarianceStep, inputs: Inputs, engine: Engine) -> Laws:
    """Write each day's measure into the table, for kernels that read nothing else."""
    if step.measure_at is None:
        return laws
    rows = static_shape(laws.constants)[0]
    how = np.zeros((rows, step.columns), int)
    how[:, step.measure_at] = ADDED
    given = np.ones((rows, 1)), inputs.measure[None], laws.season, how
    table = daily_table(step.columns)(laws.table, *given, engine=engine)
    return laws._replace(table=table, season=inputs.day, seasonal=True)


def transitions_of(
    dynamics: Dynamics,
    inputs: Inputs,
    engine: Engine = "kernel",
    regime: np.ndarray | None = None,
    share: Operand = 1.0,
) -> Array:
    """Return the (from, to) transition matrix, with a last axis of days if covariates move it.

    It is between regimes, or between states of these regimes that each take a `share` of a move.
    """

    def between(array: Array) -> Array:
        return array if regime is None else array[np.ix_(regime, regime)]

    transition = dynamics.transition if regime is None else between(dynamics.transition) * share
    if "transition_x" not in inputs.x:
        return transition
    given = between(dynamics.values["transition_coef"]), inputs.x["transition_x"]
    return daily_transitions()(transition, *given, engine=engine)
