"""The one definition of the spectral radius, behind priors, samplers and reports."""

import numpy as np

from bayes_msgarch.arrays import Array, is_symbolic, namespace
from bayes_msgarch.dynamics import Dynamics
from bayes_msgarch.kernels import radius
from bayes_msgarch.kernels.op import Engine, Kernel
from bayes_msgarch.kernels.paths import LOG
from bayes_msgarch.theory.operator import Operator, radius_operator


def _evaluate(
    kernel: Kernel, operator: Operator, dynamics: Dynamics, *extra: Array, engine: Engine
) -> Array:
    atoms = operator.atoms(dynamics)
    if is_symbolic(atoms) or atoms.ndim == 1:
        return kernel(atoms, *extra, *operator.table, engine=engine)[0]
    return np.array([kernel.run(row, *extra, *operator.table)[0][0] for row in atoms])


def spectral_radius(dynamics: Dynamics, order: int, engine: Engine = "kernel") -> Array:
    """Return the radius over one period of the operator on moments of the given order.

    A blended model gives its upper envelope's. EGARCH gives the largest |beta|. It is infinite
    where the innovations lack that moment.
    """
    if dynamics.scale == LOG:
        value = abs(dynamics.beta).max(axis=(-3, -2, -1))
    else:
        dynamics = dynamics.envelope()
        operator = radius_operator(dynamics.form, order)
        kernel = radius.spectral_radius(dynamics.form.regimes, len(operator.basis))
        value = _evaluate(kernel, operator, dynamics, engine=engine)
    if order <= 2:
        return value
    exists = dynamics.law.has_moment(order).all(axis=-1)
    return namespace(value, exists).where(exists, value, np.inf)


def scaling(floor: Dynamics, weights: Dynamics, order: int) -> np.ndarray:
    """Describe, for `overshoot`, the ray floor + (coefficients - floor) exp(-d weights)."""
    operator = radius_operator(floor.envelope().form, order)
    return np.stack([operator.feedback_atoms(part.envelope()) for part in (floor, weights)])


def overshoot(dynamics: Dynamics, ray: np.ndarray, order: int, engine: Engine = "kernel") -> Array:
    """Return the d at which the ray of `scaling` through these coefficients has radius 1."""
    dynamics = dynamics.envelope()
    operator = radius_operator(dynamics.form, order)
    kernel = radius.overshoot(dynamics.form.regimes, len(operator.basis))
    return _evaluate(kernel, operator, dynamics, ray, engine=engine)
