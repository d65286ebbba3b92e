"""Whether the data need all of a model's regimes."""

import numpy as np

from bayes_msgarch.inference.modes import climb
from bayes_msgarch.inference.target import Target
from bayes_msgarch.parameters import LABELS

_NEVER = -200.0  # log odds


def regime_gain(posterior: Target, start: np.ndarray) -> float | None:
    """Return the highest log-likelihood near a point, less that with a regime shut off.

    The regime is charged one unit for each of its parameters, so below zero AIC prefers the smaller
    model. None where there is no regime to shut off, or the likelihood is not exact.
    """
    chart = posterior.chart
    chain = next((b for b in chart.blocks if b.parameter.name in ("transition", "weights")), None)
    if chain is None or chart.model._form(len(posterior.data.seasons.labels)).collapsed:
        return None
    label, last = LABELS[chain.parameter.dims[-1]], chain.slots.shape[-1] - 1
    closed = np.zeros(chart.size, bool)  # the odds of moving into the last regime
    closed[chain.first :][: chain.parameter.size] = chain.slots.nonzero()[-1] == last
    likelihood = Target(chart.model, posterior.data, posterior.engine)
    likelihood.set_extra(np.zeros(1))

    def without(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = likelihood(np.where(closed, _NEVER, x))
        return value, gradient * ~closed

    full, gains = climb(likelihood, start, 200, 1e-8), []
    own = sum(block.count_of(label, last) for block in chart.blocks)
    for regime in range(last + 1):
        x = start @ chart.renumbering({label: np.roll(range(last + 1), regime)})
        if np.isfinite(without(x)[0]):
            gains.append(full.height - climb(without, x, 200, 1e-8).height - own)
    return float(min(gains)) if gains else None
