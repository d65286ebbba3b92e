"""The Gibbs update of the probabilities that govern the hidden path."""

from collections.abc import Mapping

import numpy as np

from bayes_msgarch.components.block import Units
from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference.coordinates.transform import Transform
from bayes_msgarch.process.theory.stationarity import is_allowed
from bayes_msgarch.spec.dynamics import Dynamics


def draw_probabilities(
    transform: Transform,
    units: Units,
    x: np.ndarray,
    values: Mapping[str, np.ndarray],
    path: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """Draw each table of probabilities from its Dirichlet conditional; return the coordinates.

    Conjugacy leaves out two factors, which a Metropolis step puts back: the stationarity
    constraint, and the first regime's stationary probability. `values` are the parameters at x. The
    second result is the share of tables accepted. A table that covariates move has no such
    conditional.
    """
    spec, accepted = transform.spec, []
    regime, emission = filter_of(spec).states.split(path)
    for name, cells in spec.switching.cells(regime, emission).items():
        p = transform.parameters[name]
        if not p.size or p.declared[0].moved_by:
            continue
        counts = np.bincount(np.ravel_multi_index(cells, p.shape), minlength=p.entries.size)
        free = p.entries & ~p.held
        prior = sum(block.concentration for block in p.blocks)
        weights = np.where(free, prior + counts.reshape(p.shape), 0.0)
        gammas = rng.standard_gamma(weights) + p.constant
        rows = p.declared[0].lasting(gammas / gammas.sum(axis=-1, keepdims=True), weights, rng)
        proposal = {**values, name: rows}
        new, old = Dynamics(spec, proposal), Dynamics(spec, values)
        ratio = 1.0 if rows[free].all() else 0.0
        if name == "transition":
            ratio *= new.first_regime({})[regime[0]] / old.first_regime({})[regime[0]]
        accepted.append(bool(rng.random() < ratio and is_allowed(new.held_at(units.x_location))))
        values = proposal if accepted[-1] else values
    moved = transform.unconstrain(values, units) if any(accepted) else x
    return (moved if np.isfinite(moved).all() else x), float(np.mean(accepted or [True]))
