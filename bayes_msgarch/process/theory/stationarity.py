"""The one definition of the spectral radius, behind priors, samplers and reports."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from bayes_msgarch.compiler.arrays import Array, is_symbolic, namespace
from bayes_msgarch.compiler.op import Engine, Kernel
from bayes_msgarch.process.theory import radius
from bayes_msgarch.process.theory.linear import LinearProcess
from bayes_msgarch.process.theory.operator import radius_operator
from bayes_msgarch.process.theory.system import System, batches
from bayes_msgarch.spec.dynamics import Dynamics

_ROUNDING = 1e-11  # an integrated model's radius comes out this near to 1, on either side
_SLOW = 0.9999
_LARGE, _NUDGE = 1e12, 1e-3  # a variance, and the share by which a number of its state is moved
_SQUARINGS = 28


def _evaluate(
    make: Callable[..., Kernel], process: LinearProcess, order: int, *extra: Array, engine: Engine
) -> Array:
    operator = radius_operator(process.bound().form, order)
    signed = operator.form.ar_lags + operator.form.ma_lags > 1
    shape, atoms = (process.form.regimes, len(operator.basis), signed), operator.atoms(process)
    if make is radius.spectral_radius and not is_symbolic(atoms):
        rows = atoms.reshape(-1, atoms.shape[-1])
        return radius.radii(rows, operator.table, *shape).reshape(atoms.shape[:-1])[()]
    kernel = make(*shape)
    engine = "kernel" if signed else engine  # the plain graph has no way out for repeated roots
    if is_symbolic(atoms) or atoms.ndim == 1:
        return kernel(atoms, *extra, *operator.table, engine=engine)[0]
    return np.array([kernel.run(row, *extra, *operator.table)[0][0] for row in atoms])


def own_radii(dynamics: Dynamics, order: int) -> Array:
    """Return the radius over one period that each emission's variance has if it lasts for ever."""
    growth = dynamics.expectation(dynamics.spec.variance.growth, after=(np.float64(order),))
    growth = growth + dynamics.like  # a law with no lags has one number for all
    return growth.prod(axis=-1) if dynamics.seasons > 1 else growth[..., 0]


def state_radii(dynamics: Dynamics, order: int) -> Array:
    """Likewise for a state of several numbers: that of its mean step's slopes at a large variance.

    The radius of a matrix A is the limit of ||A^n||^(1 / n), and n doubles by squaring.
    """
    laws, like = dynamics.spec.variance, dynamics.like
    size, xp = laws.state_size, namespace(*dynamics.columns)
    large = laws.to_state(*dynamics.columns, like + _LARGE)

    def mean_step(*state: Array) -> Array:
        means = [dynamics.expectation(laws.drifts, *state, number=i) + like for i in range(size)]
        return xp.stack(means, axis=-1)

    def times(left: Array, right: Array) -> Array:
        return (left[..., :, :, None] * right[..., None, :, :]).sum(axis=-2)

    start, step = mean_step(*[large] * size), _NUDGE * large
    nudged = (
        mean_step(*(large + step if i == j else large for i in range(size))) for j in range(size)
    )
    slopes = xp.stack([(one - start) / step[..., None] for one in nudged], axis=-1)
    power = reduce(times, (slopes[..., s, :, :] for s in reversed(range(dynamics.seasons))))
    log_radius = 0.0
    for squarings in range(_SQUARINGS):
        norm = abs(power).sum(axis=(-2, -1), keepdims=True) + 1e-300
        log_radius = log_radius + xp.log(norm[..., 0, 0]) / 2.0**squarings
        power = times(power / norm, power / norm)
    factor = xp.exp(log_radius)[..., None]
    return laws.growth_of_factor(*dynamics.columns, factor, np.float64(order))[..., 0]


def spectral_radius(process: LinearProcess, order: int, engine: Engine = "kernel") -> Array:
    """Return the radius over one period of the operator on moments of the given order.

    Variance laws that the process leaves out count with their `own_radii`. It is infinite where
    the innovations lack that moment, and a number within rounding of 1 is returned as 1.
    """
    value: Array = np.zeros(process.emission.shape[:-1])
    if process.rest is None or process.form.mean_feeds_back:
        value = _evaluate(radius.spectral_radius, process, order, engine=engine)
    if process.rest is not None:
        own = own_radii(process.rest, order)
        if process.rest.spec.variance.state_size > 1:
            joint = state_radii(process.rest, order)
            own = namespace(own, joint).maximum(own, joint)
        own = own if is_symbolic(own) else np.take_along_axis(own, process.emission, -1)
        value = namespace(value, own).maximum(value, own.max(axis=-1))
    if not is_symbolic(value):
        value = np.where(abs(value - 1) < _ROUNDING, 1.0, value)
    if order <= 2:
        return value
    exists = process.innovations.has_moment(order).all(axis=-1)
    return namespace(value, exists).where(exists, value, np.inf)


def mean_radius(process: LinearProcess) -> np.ndarray:
    """Return each draw's radius over one period of the operator on E y, joint with the regime.

    Its entries have either sign, so its greatest eigenvalue may be negative or complex.
    """
    if not process.form.mean_feeds_back:
        return np.zeros(len(process))
    operator = radius_operator(process.bound().form, 1)
    cycles = (System(process[some], operator).cycle() for some in batches(len(process), operator))
    return np.concatenate([np.abs(np.linalg.eigvals(one)).max(axis=-1) for one in cycles])


def fading_radius(draws: Dynamics, regime: int | None = None) -> np.ndarray:
    """Return the radius by which a start is forgotten, in the whole process or in one regime.

    It is the `spectral_radius`, except that small variances may fade more slowly than large ones.
    """
    sides = (LinearProcess.of(draws, side) for side in ("large", "maximum"))
    large, any_size = (
        spectral_radius(one.visited() if regime is None else one.alone(regime), 2) for one in sides
    )
    return np.where(large < 1, np.where(any_size < 1, any_size, _SLOW), large)


def constrained(dynamics: Dynamics) -> LinearProcess:
    """Return the process whose radius the prior keeps below 1, with covariates at their means."""
    return LinearProcess.of(dynamics, apart=dynamics.spec.start == "unconditional")


def is_allowed(dynamics: Dynamics, engine: Engine = "kernel") -> Array:
    """Say whether each draw lies within the prior's stationarity constraint, if it has one."""
    order = dynamics.spec.order
    return np.True_ if order is None else spectral_radius(constrained(dynamics), order, engine) < 1


def scaling(floor: LinearProcess, weights: LinearProcess, order: int) -> np.ndarray:
    """Describe, for `boundary_distance`, floor + (coefficients - floor) exp(-d weights)."""
    operator = radius_operator(floor.bound().form, order)
    return np.stack([operator.feedback_atoms(part) for part in (floor, weights)])


def boundary_distance(
    process: LinearProcess, scaling: np.ndarray, order: int, engine: Engine = "kernel"
) -> Array:
    """Return the d at which that `scaling` of these coefficients has radius 1."""
    return _evaluate(radius.boundary_distance, process, order, scaling, engine=engine)
