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
def _projector(matrix: Array) -> Array:
    """Square the matrix until it is of rank one; the result has unit trace.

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
            break
    return power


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
def radius_and_slope(
    atoms: Array, coefficient: Array, place: Array, factors: Array, regimes: int, size: int
) -> Array:
    """Return the radius and its gradient in the atoms."""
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
    rest = _projector(so_far[seasons - 1])  # becomes Q @ steps[-1] @ ... @ steps[s + 1]
    radius = _trace_of_product(so_far[seasons - 1], rest)

    slope, spare = np.zeros(len(atoms)), np.empty((full, full))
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
    return max(radius, 0.0), slope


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
def spectral_radius(regimes: int, size: int) -> Kernel:
    """The radius, as a vector of one entry."""

    def graph(atoms: Array, coefficient: Array, place: Array, factors: Array) -> Array:
        return _radius_graph(atoms, coefficient, place, factors, regimes, size)[None]

    @compiled
    def forward(atoms: Array, coefficient: Array, place: Array, factors: Array) -> Array:
        radius, slope = radius_and_slope(
            atoms, coefficient, place, factors, np.int64(regimes), np.int64(size)
        )
        return np.full(1, radius), slope

    @compiled
    def adjoint(
        radius_bar: Array, atoms: Array, coefficient: Array, place: Array, factors: Array,
        radius: Array, slope: Array,
    ) -> Array:  # fmt: skip
        return (_scale_slope(radius_bar, slope),)

    return Kernel(graph, forward, adjoint, 1, (1, 1), spectral_radius, (regimes, size))


@cache
def overshoot(regimes: int, size: int) -> Kernel:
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
            radius, slope = radius_and_slope(
                moved, coefficient, place, factors, np.int64(regimes), np.int64(size)
            )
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

    return Kernel(graph, forward, adjoint, 1, (1, 1), overshoot, (regimes, size))
