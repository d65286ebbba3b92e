"""Independent draws from the prior, stationarity constraint included."""

import numpy as np

from bayes_msgarch.components.block import MEASUREMENT, Block, Units
from bayes_msgarch.components.mean import is_invertible
from bayes_msgarch.process.theory.stationarity import is_allowed
from bayes_msgarch.process.theory.strict import is_strictly_stationary
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.specification import Specification

_MAX_REDRAWS = 2000
_MAX_PROPOSALS = 1000  # for each draw wanted
_HOPELESS = 50_000  # proposals, none of them allowed, after which it gives up


def _within_range(
    block: Block,
    count: int,
    values: dict[str, np.ndarray],
    units: Units,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw, and redraw the entries that fall outside the parameter's range."""
    result = np.zeros((count, *block.free_shape))
    outside = np.broadcast_to(block.mask, result.shape)
    for _ in range(_MAX_REDRAWS):
        result = np.where(outside, block.draw(count, values, units, rng), result)
        outside = block.mask & ((result <= block.lower) | (result >= block.upper))
        if not outside.any():
            return result
    raise ValueError(f"{block.name}'s prior has almost no mass within the parameter's range.")


def draw_prior(
    spec: Specification, seasons: int, units: Units, count: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Return `count` sets of parameters, by rejection."""
    parameters = spec.parameters(seasons)
    blocks = [block for parameter in parameters.values() for block in parameter.blocks]
    batch, kept, found = max(count, 500), [], 0
    for _ in range(_MAX_PROPOSALS):
        values = {n: np.broadcast_to(p.constant, (batch, *p.shape)) for n, p in parameters.items()}
        if spec.measured:
            values[MEASUREMENT] = np.tile(units.measurement, (batch, 1))
        allowed = np.ones(batch, bool)
        for block in sorted(blocks, key=lambda b: (b.is_relative, b.moved_by is not None)):
            drawn = _within_range(block, batch, values, units, rng)
            values[block.name] = values[block.name] + np.where(block.entries, drawn, 0.0)
        for block in (b for p in parameters.values() for b in p.declared if b.plus):
            total = np.where(block.entries, values[block.name] + values[str(block.plus)], 0.0)
            allowed &= (total >= 0).reshape(batch, -1).all(axis=1)
        average = Dynamics(spec, values).held_at(units.x_location)
        allowed &= is_allowed(average)
        if spec.ma_lags:
            allowed &= is_invertible(average.ma).all(axis=1)
        if steps := spec.model.min_duration:
            allowed &= (average.transition.diagonal(0, 1, 2) >= 1 - 1 / steps - 1e-12).all(axis=1)
        if spec.strict and allowed.any():
            allowed[allowed] = is_strictly_stationary(average[np.flatnonzero(allowed)])
        kept.append({name: value[allowed] for name, value in values.items()})
        found += allowed.sum()
        if found >= count:
            return {
                name: np.concatenate([part[name] for part in kept])[:count] for name in parameters
            }
        if not found and len(kept) * batch >= _HOPELESS:
            break
    raise ValueError(
        f"Only {found} of {len(kept) * batch:,} draws from the priors are stationary; give alpha "
        "and beta priors with more mass on small values, or pass stationarity=None."
    )
