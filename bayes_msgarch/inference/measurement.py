"""Estimates a model's measurement equation, which needs the model's own volatility.

That volatility comes from a mode of the posterior, whose stationarity constraint needs the equation
in turn. So a moving average gives a first equation, and each mode gives a better one.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_msgarch.compiler.op import Engine
from bayes_msgarch.components import measurement
from bayes_msgarch.components.block import MEASUREMENT
from bayes_msgarch.data import measures
from bayes_msgarch.data.series import START_WINDOW, Data
from bayes_msgarch.filters.averages import passes
from bayes_msgarch.inference.posterior.modes import climb, valid_guess
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.resources import QUIETLY, Resources, one_blas_thread
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.specification import Specification

_DECAY = 0.94
_STARTS, _ROUNDS, _DRAWS = 4, 2, 20
_TOLERANCE = 1e-6  # the volatility is settled long before the parameters are


def _given(spec: Specification) -> np.ndarray | None:
    return spec.parameters(spec.seasons_before_data)[MEASUREMENT].stated


def roughly_measured(spec: Specification, data: Data) -> Data:
    """Give the data the equation that the model fixes, or else the one of a moving average."""
    if not spec.measured:
        return data
    measures.require_enough(data.measure)
    if (found := _given(spec)) is None:
        e = data.series.to_numpy() - data.location
        squares = pd.Series(np.r_[np.mean(e[:START_WINDOW] ** 2), e[:-1] ** 2])
        h, power = squares.ewm(alpha=1 - _DECAY, adjust=False).mean().to_numpy(), spec.measure_power
        found = measurement.estimate(data.measure.to_numpy(), h ** (power / 2), e, power)
    return replace(data, measurement=tuple(found))


def from_filter(draws: Dynamics, data: Data, power: int) -> np.ndarray:
    """Return the equation under a few draws, with each day's regime weighed by all the data."""
    draws = draws[np.unique(np.linspace(0, len(draws) - 1, _DRAWS).astype(int))]
    x, residual = np.zeros((2, len(data)))
    with np.errstate(all="ignore"):
        for one in passes(draws, data.inputs):
            possible = np.where(one.smoothed > 0, one.variance ** (power / 2), 0.0)
            x += (one.smoothed * possible).sum(axis=0) / len(draws)
            residual += (one.smoothed * one.residual).sum(axis=0) / len(draws)
    return measurement.estimate(data.measure.to_numpy(), x, residual, power)


@one_blas_thread()
def measured(
    spec: Specification, data: Data, engine: Engine = "kernel", resources: Resources = QUIETLY
) -> Data:
    """Give the data the equation at a mode. It depends on no seed, so nor does the prior."""
    data = roughly_measured(spec, data)
    if not spec.measured or _given(spec) is not None:
        return data
    rng, starts = np.random.default_rng(0), list[np.ndarray]()
    for _ in range(_ROUNDS):
        target = Target(spec, data, engine, resources=resources)
        starts = starts or [valid_guess(target, rng) for _ in range(_STARTS)]
        modes = (climb(target, start, tolerance=_TOLERANCE) for start in starts)
        best = max(modes, key=lambda mode: mode.height).point
        equation = from_filter(target.dynamics(best[None]), data, spec.measure_power)
        data, starts = replace(data, measurement=tuple(equation)), [best]
    return data
