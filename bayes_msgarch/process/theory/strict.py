"""Strict stationarity, which is a negative top Lyapunov exponent."""

import numpy as np

from bayes_msgarch.process.theory.growth import lyapunov
from bayes_msgarch.process.theory.linear import LinearProcess
from bayes_msgarch.process.theory.stationarity import spectral_radius
from bayes_msgarch.spec.dynamics import Dynamics

_STEPS = (4_000, 60_000, 1_000_000)
_SURE = 4  # standard errors


def is_strictly_stationary(draws: Dynamics) -> np.ndarray:
    """Say whether each draw is. The seed is fixed, so that the answer can be repeated.

    A finite variance settles it. Where the exponent has to be simulated, a draw that is too close
    to call is simulated for longer.
    """
    process, rng = LinearProcess.of(draws), np.random.default_rng(0)
    found = spectral_radius(process, 2) < 1
    unsettled = np.flatnonzero(~found)
    for steps in _STEPS:
        if len(unsettled):
            exponent, error = lyapunov(process[unsettled], steps, rng)
            found[unsettled] = exponent < 0
            unsettled = unsettled[np.abs(exponent) < _SURE * error]
    return found
