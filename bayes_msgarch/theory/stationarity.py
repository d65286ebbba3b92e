"""The one definition of the spectral radius, behind priors, samplers and reports."""

from collections.abc import Callable

import numpy as np

from bayes_msgarch.arrays import Array, is_symbolic, namespace
from bayes_msgarch.dynamics import Dynamics
from bayes_msgarch.kernels import radius
from bayes_msgarch.kernels.op import Engine, Kernel
from bayes_msgarch.kernels.paths import LOG
from bayes_msgarch.theory.operator import radius_operator

_ROUNDING = 1e-11  # an integrated model's radius comes out this near to 1, on either side


def _evaluate(
    make: Callable[..., Kernel], dynamics: Dynamics, order: int, *extra: Array, engine: Engine
) -> Array:
    dynamics = dynamics.envelope()
    operator, signed = radius_operator(dynamics.form, order), dynamics.form.ar_lags > 1
    kernel = make(dynamics.form.regimes, len(operator.basis), signed)
    engine = "kernel" if signed else engine  # the plain graph has no way out for repeated roots
    atoms = operator.atoms(dynamics)
    if is_symbolic(atoms) or atoms.ndim == 1:
        return kernel(atoms, *extra, *operator.table, engine=engine)[0]
    return np.array([kernel.run(row, *extra, *operator.table)[0][0] for row in atoms])


def spectral_radius(dynamics: Dynamics, order: int, engine: Engine = "kernel") -> Array:
    """Return the radius over one period of the operator on moments of the given order.

    A blended model gives its upper envelope's. EGARCH gives the largest |beta|. It is infinite
    where the innovations lack that moment, and a number within rounding of 1 is returned as 1.
    """
    if dynamics.scale == LOG:
        value = abs(dynamics.beta).max(axis=(-3, -2, -1))
    else:
        value = _evaluate(radius.spectral_radius, dynamics, order, engine=engine)
    if not is_symbolic(value):
        value = np.where(abs(value - 1) < _ROUNDING, 1.0, value)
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
    return _evaluate(radius.overshoot, dynamics, order, ray, engine=engine)
