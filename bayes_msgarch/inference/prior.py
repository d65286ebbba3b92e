"""Independent draws from the prior, stationarity cut included."""

import numpy as np

from bayes_msgarch.parameters import Parameter, Units
from bayes_msgarch.specification import Specification
from bayes_msgarch.theory.stationarity import spectral_radius

_MAX_REDRAWS = 2000
_MAX_PROPOSALS = 1000  # for each draw wanted


def _within_range(
    parameter: Parameter,
    count: int,
    values: dict[str, np.ndarray],
    units: Units,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw, and redraw the entries that fall outside the parameter's range."""
    result = np.zeros((count, *parameter.free_shape))
    outside = np.broadcast_to(parameter.mask, result.shape)
    for _ in range(_MAX_REDRAWS):
        result = np.where(outside, parameter.draw(count, values, units, rng), result)
        outside = parameter.mask & ((result <= parameter.lower) | (result >= parameter.upper))
        if not outside.any():
            return result
    raise ValueError(f"{parameter.name}'s prior has almost no mass within the parameter's range.")


def draw_prior(
    model: Specification, seasons: int, units: Units, count: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Return `count` sets of parameters, by rejection."""
    parameters = model._parameters(seasons)
    batch, kept, found = max(count, 500), [], 0
    for _ in range(_MAX_PROPOSALS):
        values: dict[str, np.ndarray] = {}
        for p in sorted(parameters.values(), key=lambda p: p.centre is not None):
            drawn = _within_range(p, batch, values, units, rng) if p.size else p.fixed
            values[p.name] = np.broadcast_to(np.asarray(drawn), (batch, *p.shape))
        allowed = np.ones(batch, bool)
        for p in parameters.values():
            if p.plus:
                allowed &= (values[p.name] + values[p.plus] >= 0).reshape(batch, -1).all(axis=1)
        if model._order:
            allowed &= spectral_radius(model._dynamics(values), model._order) < 1
        kept.append({name: value[allowed] for name, value in values.items()})
        found += allowed.sum()
        if found >= count:
            return {
                name: np.concatenate([part[name] for part in kept])[:count] for name in parameters
            }
        if not found and len(kept) * batch >= 50_000:
            break
    raise ValueError(
        f"Only {found} of {len(kept) * batch:,} draws from the priors are stationary; give alpha "
        "and beta priors with more mass on small values, or pass stationarity=None."
    )
