"""Whether the data need all of a model's regimes."""

import numpy as np

from bayes_msgarch.inference.labels import symmetries
from bayes_msgarch.inference.modes import climb
from bayes_msgarch.inference.target import Target

_NEVER = -200.0  # log odds
_DRAWS, _CLIMBS = 200, 6


def regime_gain(posterior: Target, points: np.ndarray) -> float | None:
    """Return the draws' mean log-likelihood, less the best one found with a regime shut off.

    Averaging charges the larger model about half a unit for each parameter, so a gain below zero
    means that the regime does not earn its keep. None where there is no regime to shut off.
    """
    closed = posterior.chart.last_regime_coordinates
    if not closed.any():
        return None
    likelihood = Target(posterior.chart.model, posterior.data, posterior.engine)
    likelihood.set_extra(np.zeros(1))

    def without(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = likelihood(np.where(closed, _NEVER, x))
        return value, gradient * ~closed

    some = points[:: max(len(points) // _DRAWS, 1)]
    heights = likelihood.densities(some)
    best = some[heights.argmax()]
    starts = (best @ symmetries(posterior, best))[:_CLIMBS]
    found = [climb(without, x, 100, 1e-7).height for x in starts if np.isfinite(without(x)[0])]
    return float(heights.mean() - max(found)) if found else None
