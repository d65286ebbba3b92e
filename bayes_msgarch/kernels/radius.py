"""The spectral radius of a moment operator, and the distance to where it is 1.

An operator is a table of terms over a flat vector of `atoms`, whose first K^2 entries are the
transition matrix. In season s, term i adds ``coefficient[i] * prod(atoms[factors[s, i]])`` to entry
``place[i]`` = (regime, row, column) of per-regime blocks G. One step's matrix is
M[(k, a), (j, b)] = P[j, k] G[k, a, b], and the radius is that of their product over a period.

Such a product maps moments to moments, so its largest eigenvalue is real and positive. Powers of
the product tend to that eigenvalue's projector Q, whence rho = tr(MQ) and d rho = tr(dM Q).
"""

from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayes_msgarch.arrays import Array, static_shape
from bayes_msgarch.kernels.jit import compiled, helper
from bayes_msgarch.kernels.op import Kernel

_SQUARINGS = 60
_NEWTON_STEPS = 40
_FAR = 60.0  # a boundary further than this, in log scale, is out of reach


@helper
def _multiply(left: Array, right: Array, out: Array) -> None:
    size = len(out)
    if size > 6:
        np.dot(left, right, out)
        return
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@helper
def _trace_of_product(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(len(left)):
        for j in range(len(left)):
            total += left[i, j] * right[j, i]
    return total


@helper
def _projector(matrix: Array) -> tuple[Array, bool]:
    """Square the matrix until it is of rank one; return that, with unit trace, and if it is sound.

    A shift makes the positive eigenvalue dominate others of the same modulus.
    """
    size = len(matrix)
    power, spare = matrix.copy(), np.empty((size, size))
    shift = 1e-300
    for i in range(size):
        for j in range(size):
            shift = max(shift, 0.1 * abs(matrix[i, j]))
    for i in range(size):
        for j in range(size):
            power[i, j] = power[i, j] / shift + (i == j)
    change = 1.0
    for _ in range(_SQUARINGS):
        _multiply(power, power, spare)
        trace = 0.0
        for i in range(size):
            trace += spare[i, i]
        settled, change, scale = change < 1e-8, 0.0, 1.0 / trace
        for i in range(size):
            for j in range(size):
                change += abs(spare[i, j] * scale - power[i, j])
                power[i, j] = spare[i, j] * scale
        if settled and change < 1e-13 * size * size:
            return power, _trace_of_product(power, power.T) < 1e6
    return power, False


@helper
def _by_eigenvectors(matrix: Array) -> tuple[Array, float]:
    """The projector and the radius from LAPACK, for when cancellation spoils the squaring.

    That takes entries of both signs and nearly repeated eigenvalues: a persistent autoregression.
    """
    size = len(matrix)
    if not np.isfinite(_trace_of_product(matrix, matrix.T)):
        return np.zeros((size, size)), np.inf
    values, vectors = np.linalg.eig(matrix.astype(np.complex128))
    others, covectors = np.linalg.eig(matrix.T.astype(np.complex128))
    right, left = vectors[:, np.argmax(values.real)], covectors[:, np.argmax(others.real)]
    outer = np.outer(right, left)
    return (outer / (np.trace(outer) + 1e-300)).real.copy(), np.abs(values).max()


@compiled
def blocks(
    atoms: Array, coefficient: Array, place: Array, factors: Array, regimes: int, size: int
) -> Array:
    """Return G, as (draw, season, regime, row, column), for (draw, atom) values."""
    out = np.zeros((len(atoms), len(factors), regimes, size, size))
    for draw in range(len(atoms)):
        for s in range(len(factors)):
            for i in range(len(coefficient)):
                value = coefficient[i]
                for slot in range(factors.shape[2]):
                    value *= atoms[draw, factors[s, i, slot]]
                out[draw, s, place[i, 0], place[i, 1], place[i, 2]] += value
    return out


@compiled
def _steps(
    atoms: Array, coefficient: Array, place: Array, factors: Array, regimes: int, size: int
) -> Array:
    """Return each season's M, their running products, Q, rho, and whether those two are sound."""
    seasons, terms, slots = factors.shape
    full = regimes * size
    steps = np.zeros((seasons, full, full))
    for s in range(seasons):
        for i in range(terms):
            k, value = place[i, 0], coefficient[i]
            for slot in range(slots):
                value *= atoms[factors[s, i, slot]]
            row, column = k * size + place[i, 1], place[i, 2]
            for j in range(regimes):
                steps[s, row, j * size + column] += atoms[j * regimes + k] * value
    so_far = steps.copy()  # so_far[s] = steps[s] @ ... @ steps[0]
    for s in range(1, seasons):
        _multiply(steps[s], so_far[s - 1], so_far[s])
    projector, sound = _projector(so_far[seasons - 1])
    return steps, so_far, projector, _trace_of_product(so_far[seasons - 1], projector), sound


@compiled
def _slope(
    atoms: Array, coefficient: Array, place: Array, factors: Array, regimes: int, size: int,
    steps: Array, so_far: Array, rest: Array,
) -> Array:  # fmt: skip
    """Return the radius's gradient. `rest` is Q, and becomes Q @ steps[-1] @ ... @ steps[s + 1]."""
    seasons, terms, slots = factors.shape
    slope, spare = np.zeros(len(atoms)), np.empty(rest.shape)
    for s in range(seasons - 1, -1, -1):
        if s:
            _multiply(so_far[s - 1], rest, spare)
        by_step = spare if s else rest  # the transpose of d rho / d steps[s]
        for i in range(terms):
            k, value, by_value = place[i, 0], coefficient[i], 0.0
            for slot in range(slots):
                value *= atoms[factors[s, i, slot]]
            for j in range(regimes):
                by_entry = by_step[j * size + place[i, 2], k * size + place[i, 1]]
                slope[j * regimes + k] += by_entry * value
                by_value += by_entry * atoms[j * regimes + k]
            for slot in range(slots):
                others = by_value * coefficient[i]
                for other in range(slots):
                    if other != slot:
                        others *= atoms[factors[s, i, other]]
                slope[factors[s, i, slot]] += others
        if s:
            _multiply(rest, steps[s], spare)
            rest, spare = spare, rest
    return slope


@helper
def _unsigned(problem: Array) -> Array:
    """Return the radius and its gradient, for the arguments of `_steps`."""
    steps, so_far, projector, radius, _ = _steps(*problem)
    return max(radius, 0.0), _slope(*problem + (steps, so_far, projector))  # noqa: RUF005


@helper
def _signed(problem: Array) -> Array:
    """Like `_unsigned`, with a way out that is slow to compile."""
    steps, so_far, projector, radius, sound = _steps(*problem)
    if not sound:
        projector, radius = _by_eigenvectors(so_far[len(so_far) - 1])
    return max(radius, 0.0), _slope(*problem + (steps, so_far, projector))  # noqa: RUF005


def _radius_graph(
    atoms: Array, coefficient: Array, place: Array, factors: Array, regimes: int, size: int
) -> Array:
    full = regimes * size
    transition = atoms[: regimes**2].reshape((regimes, regimes))
    product = pt.eye(full)
    for s in range(static_shape(factors)[0]):
        values = coefficient
        for slot in range(static_shape(factors)[2]):
            values = values * atoms[factors[s, :, slot]]
        block = pt.zeros((regimes, size, size))[place[:, 0], place[:, 1], place[:, 2]].inc(values)
        step = transition.T[:, None, :, None] * block[:, :, None, :]
        product = step.reshape((full, full)) @ product
    frozen = disconnected_grad(product)
    shifted = frozen / (0.1 * pt.abs(frozen).max() + 1e-300) + np.eye(full)
    powers = pytensor.scan(
        lambda power: pt.specify_shape(power @ power / pt.trace(power @ power), (full, full)),
        outputs_info=[pt.specify_shape(shifted, (full, full))],
        n_steps=_SQUARINGS,
        return_updates=False,
    )
    return (product * disconnected_grad(powers[-1]).T).sum()


@compiled
def _scale_slope(result_bar: Array, slope: Array) -> Array:
    out = np.empty(len(slope))
    for i in range(len(slope)):
        out[i] = result_bar[0] * slope[i]
    return out


@cache
def spectral_radius(regimes: int, size: int, signed: bool) -> Kernel:
    """The radius, as a vector of one entry. `signed` allows for an autoregression of order 2 up."""

    def graph(atoms: Array, coefficient: Array, place: Array, factors: Array) -> Array:
        return _radius_graph(atoms, coefficient, place, factors, regimes, size)[None]

    @compiled
    def forward(atoms: Array, coefficient: Array, place: Array, factors: Array) -> Array:
        problem = atoms, coefficient, place, factors, np.int64(regimes), np.int64(size)
        radius, slope = _signed(problem) if signed else _unsigned(problem)
        return np.full(1, radius), slope

    @compiled
    def adjoint(
        radius_bar: Array, atoms: Array, coefficient: Array, place: Array, factors: Array,
        radius: Array, slope: Array,
    ) -> Array:  # fmt: skip
        return (_scale_slope(radius_bar, slope),)

    return Kernel(graph, forward, adjoint, 1, (1, 1), spectral_radius, (regimes, size, signed))


@cache
def overshoot(regimes: int, size: int, signed: bool) -> Kernel:
    """The d, as a vector of one entry, at which the scaled atoms have radius 1.

    With `scaling` = (floor, weights), they are ``floor + (atoms - floor) * exp(-d * weights)``. So
    d is negative inside the stationary region, and NaN where no scaling reaches that region. The
    log radius is convex in d, and linear when the weights make the radius homogeneous, so Newton's
    method suits. The gradient is that of the implicit function.
    """

    def graph(
        atoms: Array, scaling: Array, coefficient: Array, place: Array, factors: Array
    ) -> Array:
        floor, weights = scaling[0], scaling[1]

        def newton(d: Array, atoms: Array) -> Array:
            moved = floor + (atoms - floor) * pt.exp(-d * weights)
            excess = pt.log(_radius_graph(moved, coefficient, place, factors, regimes, size))
            rate = (pt.grad(excess, moved) * (moved - floor) * weights).sum()
            return d + excess / disconnected_grad(rate)

        path = pytensor.scan(
            lambda d, atoms: pt.clip(newton(d, atoms), pt.maximum(d - 3.0, -_FAR), _FAR),
            outputs_info=[pt.zeros((), "float64")],
            non_sequences=[disconnected_grad(atoms)],
            n_steps=_NEWTON_STEPS // 2,
            return_updates=False,
        )
        root = disconnected_grad(path[-1])
        return pt.switch(root < _FAR, newton(root, atoms), np.nan)[None]

    @compiled
    def forward(
        atoms: Array, scaling: Array, coefficient: Array, place: Array, factors: Array
    ) -> Array:
        floor, weights = scaling[0], scaling[1]
        moved, shrink, d = np.empty(len(atoms)), np.ones(len(atoms)), 0.0
        for _ in range(_NEWTON_STEPS):
            for i in range(len(atoms)):
                if weights[i]:
                    shrink[i] = np.exp(-d * weights[i])
                moved[i] = floor[i] + (atoms[i] - floor[i]) * shrink[i]
            problem = moved, coefficient, place, factors, np.int64(regimes), np.int64(size)
            radius, slope = _signed(problem) if signed else _unsigned(problem)
            rate = 0.0
            for i in range(len(atoms)):
                rate += slope[i] * (moved[i] - floor[i]) * weights[i]
            step = max(np.log(radius) * radius / rate, -3.0) if radius else -3.0
            if abs(step) < 1e-8:
                for i in range(len(atoms)):
                    slope[i] *= shrink[i] / rate
                return np.full(1, d + step), slope
            d += step
            if not abs(d) < _FAR:
                break
        return np.full(1, -_FAR if d <= -_FAR else np.nan), np.zeros(len(atoms))

    @compiled
    def adjoint(
        d_bar: Array, atoms: Array, scaling: Array, coefficient: Array, place: Array,
        factors: Array, d: Array, slope: Array,
    ) -> Array:  # fmt: skip
        return (_scale_slope(d_bar, slope),)

    return Kernel(graph, forward, adjoint, 1, (1, 1), overshoot, (regimes, size, signed))
