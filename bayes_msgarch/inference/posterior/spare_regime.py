"""Whether the data need all of a model's regimes."""

import numpy as np

from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference.posterior.modes import climb
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.spec.parameters import LABELS

_NEVER = -200.0  # log odds


def regime_gain(posterior: Target, start: np.ndarray) -> float | None:
    """Return the highest log-likelihood near a point, less that with a regime shut off.

    The regime is charged one unit for each of its parameters, so below zero AIC prefers the smaller
    model. None where there is no regime to shut off, or the likelihood is not exact.
    """
    spec, maps = posterior.spec, posterior.transform.maps
    chain = next((one for one in maps if one.block.name in ("transition", "weights")), None)
    if (
        chain is None
        or not chain.block.mask.all()
        or spec.switching.initial
        or not filter_of(spec).exact
    ):
        return None
    likelihood, label = Target(spec, posterior.data, posterior.engine), LABELS[chain.block.dims[-1]]
    likelihood.set_extra(np.zeros(1))
    full, gains, into = climb(likelihood, start, 200, 1e-8), [], chain.slots.nonzero()[-1]
    for regime in range(spec.regimes):
        shift = np.zeros(len(start))  # of the odds of moving into it, or of the others against it
        odds = np.where(into == regime, _NEVER, 0.0) if regime in into else -_NEVER
        shift[chain.first : chain.first + chain.block.size] = odds

        def without(x: np.ndarray, shift: np.ndarray = shift) -> tuple[float, np.ndarray]:
            """Hold the odds, which a regime that is worth more than they cost would pull back."""
            height, slope = likelihood(np.where(shift, start + shift, x))
            return height, np.where(shift, 0.0, slope)

        if np.isfinite(without(start)[0]):
            own = sum(one.count_of(label, regime) for one in maps)
            gains.append(full.height - climb(without, start, 200, 1e-8).height - own)
    return float(min(gains)) if gains else None
