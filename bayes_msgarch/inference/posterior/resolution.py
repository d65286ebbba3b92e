"""Chooses how fine a grid the filter needs, for some draws and a series."""

from dataclasses import replace

import numpy as np

from bayes_msgarch.data.series import Data
from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.spec.dynamics import Dynamics

TOLERANCE = 0.15
"""Of the root mean square error in the total log-likelihood."""

COARSE = 24
"""The nodes with which searches begin."""

_DRAWS = 40


def refined(draws: Dynamics, data: Data, tolerance: float = TOLERANCE) -> tuple[Data, float]:
    """Return the data with as many more nodes as it takes, or can have, and the error left."""
    hidden, rng, error = filter_of(draws.spec), np.random.default_rng(0), 0.0
    picked = np.unique(np.linspace(0, len(draws) - 1, _DRAWS).astype(int))
    for nodes in (n for n in hidden.resolutions if n >= data.nodes):
        data = replace(data, nodes=nodes)
        errors = [hidden.error(draws[index], data.inputs, rng) for index in picked]
        error = float(np.sqrt(np.mean(np.square(errors))))
        if not error > tolerance:
            break
    return data, error


def regridded(
    target: Target, points: np.ndarray, tolerance: float, may_coarsen: bool = False
) -> tuple[Target, float]:
    """Return a target with the grid that (chain, draw, size) points need, and its error.

    It is the same target if the grid stays as it is, or the filter has none.
    """
    if not filter_of(target.spec).resolutions:
        return target, 0.0
    least = replace(target.data, nodes=0) if may_coarsen else target.data
    data, error = refined(target.dynamics(np.concatenate(points)), least, tolerance)
    if data.nodes == target.data.nodes:
        return target, error
    return Target(target.spec, data, target.engine, resources=target.resources), error
