"""Chooses how fine a grid the filter needs, for some draws and a series."""

from dataclasses import replace

import numpy as np

from bayes_msgarch.data.series import Data
from bayes_msgarch.filters import filter_of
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
