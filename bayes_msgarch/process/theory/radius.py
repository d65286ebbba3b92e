"""The spectral radius of a moment operator, and the distance to where it is 1.

An operator is a table of terms over a flat vector of `atoms`, whose first K^2 entries are the
transition matrix. In season s, term i adds ``coefficient[i] * prod(atoms[factors[s, i]])`` to entry
``place[i]`` = (regime, row, column) of per-regime blocks G. One step's matrix is
M[(k, a), (j, b)] = P[j, k] G[k, a, b], and the radius is that of their product over a period.

Such a product maps moments to moments, so its largest eigenvalue is real and positive. Powers of
the shifted product, scaled to unit trace, tend to that eigenvalue's projector Q; see `projector`.
Hence rho = tr(MQ) and d rho = tr(dM Q).
"""

from functools import cache
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayes_msgarch.compiler.arrays import Array, Dense, static_shape
from bayes_msgarch.compiler.jit import compiled, helper, leaf
from bayes_msgarch.compiler.op import Kernel, dense, single
from bayes_msgarch.compiler.primitives import TILE, opaque, self_contained
from bayes_msgarch.process.theory.projector import (
    SQUARINGS,
    by_eigenvectors,
    multiply,
    multiply_large,
    squaring,
    trace_of_product,
)

_NEWTON_STEPS = 40
_SCAN_STEPS = 20  # a scan makes all its steps, needed or not; this many of the longest reach _FAR
_BOLD_STEPS = 5  # how many of the first steps may take the radius as linear in exp(-d)
_LONGEST_STEP = 3.0  # outwards, in d; where the radius is flat, Newton's step would overflow
_CONVERGED = 1e-8  # a step this small leaves an error of about its square
_FAR = 60.0  # a boundary further than this, in log scale, is out of reach


@compiled
def blocks(
    atoms: Dense, coefficient: Dense, place: Dense, factors: Dense, regimes: int, size: int
) -> Dense:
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


@cache
def _radius_and_slope(small: bool, signed: bool) -> Any:
    """Return a function that gives the radius and its gradient, for matrices of either size.

    With `signed` it falls back on LAPACK where squaring fails, which is slow to compile. `atoms` is
    (atom,), `coefficient` (term,), `place` (term, 3) and `factors` (season, term, slot).

    With M_s = steps[s], the period's product is M = M_last ... M_0. As a trace is cyclic,

        d rho = tr(dM Q) = sum_s tr(dM_s B_s),    B_s = (M_(s-1) ... M_0) Q (M_last ... M_(s+1))

    so the gradient in M_s[row, column] is B_s[column, row]; B_s is `by_step`. A term with the value
    v and the place (k, a, b) adds P[j, k] v to M_s[(k, a), (j, b)] for each j. Hence

        d rho / d P[j, k] += B_s[(j, b), (k, a)] v
        by_value = d rho / d v = sum_j B_s[(j, b), (k, a)] P[j, k]

    and each factor of v gains `by_value` times the coefficient and the other factors. Those are
    multiplied out, not found by division, since an atom may be zero.
    """
    by_squaring, times = squaring(small), multiply if small else multiply_large

    @compiled
    def evaluate(
        atoms: Dense, coefficient: Dense, place: Dense, factors: Dense, regimes: int, size: int
    ) -> tuple[Dense, ...]:
        seasons, terms, slots = factors.shape
        full = regimes * size
        steps, so_far = np.zeros((seasons, full, full)), np.empty((seasons, full, full))
        for s in range(seasons):
            for i in range(terms):
                k, value = place[i, 0], coefficient[i]
                for slot in range(slots):
                    value *= atoms[factors[s, i, slot]]
                row, column = k * size + place[i, 1], place[i, 2]
                for j in range(regimes):
                    steps[s, row, j * size + column] += atoms[j * regimes + k] * value
        for i in range(full):  # so_far[s] = steps[s] @ ... @ steps[0]
            for j in range(full):
                so_far[0, i, j] = steps[0, i, j]
        for s in range(1, seasons):
            times(steps[s], so_far[s - 1], so_far[s])
        rest, sound = by_squaring(so_far[seasons - 1])
        radius = trace_of_product(so_far[seasons - 1], rest)
        if signed:  # noqa: SIM102, so that numba drops the branch
            if not sound:
                rest, radius = by_eigenvectors(so_far[seasons - 1])

        # `rest` is Q, and becomes Q @ steps[-1] @ ... @ steps[s + 1].
        slope, spare = np.zeros(len(atoms)), np.empty((full, full))
        for s in range(seasons - 1, -1, -1):
            if s:
                times(so_far[s - 1], rest, spare)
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
                times(rest, steps[s], spare)
                rest, spare = spare, rest
        return max(radius, 0.0), slope

    return evaluate


def radii(atoms: Array, table: tuple[Array, ...], regimes: int, size: int, signed: bool) -> Array:
    """Return the radius for each row of atoms, by code that serves matrices of any size."""
    evaluate, table = _radius_and_slope(regimes * size <= TILE, signed), (*map(dense, table),)
    return np.array([evaluate(dense(row), *table, regimes, size)[0] for row in atoms])


@leaf
def _sizes(regimes: int, size: int) -> tuple[int, int]:
    """Hide a large matrix's sizes: unrolling all its loops can take LLVM ten minutes."""
    return (regimes, size) if regimes * size <= TILE else (opaque(regimes), opaque(size))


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
    # Shift and square, as `projector.squaring` does.
    frozen = disconnected_grad(product)
    shifted = frozen / (0.1 * pt.abs(frozen).max() + 1e-300) + np.eye(full)
    powers = pytensor.scan(
        lambda power: pt.specify_shape(power @ power / pt.trace(power @ power), (full, full)),
        outputs_info=[pt.specify_shape(shifted, (full, full))],
        n_steps=SQUARINGS,
        return_updates=False,
    )
    return (product * disconnected_grad(powers[-1]).T).sum()


@helper
def _scale_slope(result_bar: Dense, slope: Dense) -> Dense:
    """The adjoint of one number whose gradient is known: atoms_bar = result_bar[0] slope."""
    out = np.empty(len(slope))
    for i in range(len(slope)):
        out[i] = result_bar[0] * slope[i]
    return out


@cache
def spectral_radius(regimes: int, size: int, signed: bool) -> Kernel:
    """The radius, as a vector of one entry.

    `signed` allows for an autoregression of order 2 up, in the kernel alone; never use the graph.
    """
    evaluate = _radius_and_slope(regimes * size <= TILE, signed)

    def graph(atoms: Array, coefficient: Array, place: Array, factors: Array) -> Array:
        return _radius_graph(atoms, coefficient, place, factors, regimes, size)[None]

    @compiled
    def forward(
        atoms: Dense, coefficient: Dense, place: Dense, factors: Dense
    ) -> tuple[Dense, ...]:
        self_contained()
        sizes = _sizes(np.int64(regimes), np.int64(size))
        radius, slope = evaluate(atoms, coefficient, place, factors, *sizes)
        return np.full(1, radius), slope

    @compiled
    def adjoint(
        radius_bar: Dense, atoms: Dense, coefficient: Dense, place: Dense, factors: Dense,
        radius: Dense, slope: Dense,
    ) -> tuple[Dense, ...]:  # fmt: skip
        return (_scale_slope(radius_bar, slope),)

    return Kernel(
        graph,
        forward,
        adjoint,
        differentiable=1,
        output_ndims=(1, 1),
        make=spectral_radius,
        settings=(regimes, size, signed),
        length=single,
    )


@cache
def boundary_distance(regimes: int, size: int, signed: bool) -> Kernel:
    """The d, as a vector of one entry, at which the scaled atoms have radius 1.

    With `scaling` = (floor, weights), they are ``floor + (atoms - floor) * exp(-d * weights)``. So
    d is negative inside the stationary region. It is NaN where no scaling reaches that region, and
    -_FAR, with no gradient, where none leaves it. The log radius is convex in d, and linear when
    the weights make the radius homogeneous, so Newton's method suits. Where only part of the radius
    scales, which shows as rate < rho below, the first steps take it as linear in exp(-d), which is
    nearer the truth.

    With shrink = exp(-d weights), `moved` the scaled atoms and `slope` rho's gradient there,

        rate = -d rho / d d = sum_i slope[i] (moved[i] - floor[i]) weights[i]

    Newton's step for log rho = 0 is rho log(rho) / rate. If rho is linear in exp(-d), the step is
    -log(1 + (1 - rho) / rate), which is taken only while that logarithm's argument exceeds 0.1.

    At the root rho stays 1 as the atoms change, so sum_i slope[i] shrink[i] d atoms[i] = rate d d.
    The gradient of d, which `forward` leaves for the adjoint, is thus slope[i] shrink[i] / rate.
    """
    evaluate = _radius_and_slope(regimes * size <= TILE, signed)

    def graph(
        atoms: Array, scaling: Array, coefficient: Array, place: Array, factors: Array
    ) -> Array:
        floor, weights = scaling[0], scaling[1]

        def excess_and_rate(d: Array, atoms: Array) -> tuple[Array, Array]:
            """Return log rho, and how fast it falls as d rises."""
            moved = floor + (atoms - floor) * pt.exp(-d * weights)
            excess = pt.log(_radius_graph(moved, coefficient, place, factors, regimes, size))
            rate = (pt.grad(excess, moved) * (moved - floor) * weights).sum()
            return excess, disconnected_grad(rate)

        def newton(d: Array, atoms: Array) -> Array:
            excess, rate = excess_and_rate(d, atoms)
            return pt.clip(d + excess / rate, pt.maximum(d - _LONGEST_STEP, -_FAR), _FAR)

        path = pytensor.scan(
            newton,
            outputs_info=[pt.zeros((), "float64")],
            non_sequences=[disconnected_grad(atoms)],
            n_steps=_SCAN_STEPS,
            return_updates=False,
        )
        # One more step from the root moves nothing, and has the implicit function's gradient.
        root = disconnected_grad(path[-1])
        excess, rate = excess_and_rate(root, atoms)
        last_step = excess / pt.switch(root > -_FAR, rate, np.inf)
        return pt.switch(root < _FAR, root + last_step, np.nan)[None]

    @compiled
    def forward(
        atoms: Dense, scaling: Dense, coefficient: Dense, place: Dense, factors: Dense
    ) -> tuple[Dense, ...]:
        self_contained()
        floor, weights = scaling[0], scaling[1]
        moved, shrink, d = np.empty(len(atoms)), np.ones(len(atoms)), 0.0
        for attempt in range(_NEWTON_STEPS):
            for i in range(len(atoms)):
                if weights[i]:
                    shrink[i] = np.exp(-d * weights[i])
                moved[i] = floor[i] + (atoms[i] - floor[i]) * shrink[i]
            sizes = _sizes(np.int64(regimes), np.int64(size))
            radius, slope = evaluate(moved, coefficient, place, factors, *sizes)
            rate = 0.0
            for i in range(len(atoms)):
                rate += slope[i] * (moved[i] - floor[i]) * weights[i]
            step = max(np.log(radius) * radius / rate, -_LONGEST_STEP) if radius else -_LONGEST_STEP
            if attempt < _BOLD_STEPS and radius - 1.0 < 0.9 * rate and 0.0 < rate < radius:
                step = max(-np.log1p((1.0 - radius) / rate), -_LONGEST_STEP)
            if abs(step) < _CONVERGED:
                for i in range(len(atoms)):
                    slope[i] *= shrink[i] / rate
                return np.full(1, d + step), slope
            d += step
            if not abs(d) < _FAR:
                break
        return np.full(1, -_FAR if d <= -_FAR else np.nan), np.zeros(len(atoms))

    @compiled
    def adjoint(
        d_bar: Dense, atoms: Dense, scaling: Dense, coefficient: Dense, place: Dense,
        factors: Dense, d: Dense, slope: Dense,
    ) -> tuple[Dense, ...]:  # fmt: skip
        return (_scale_slope(d_bar, slope),)

    return Kernel(
        graph,
        forward,
        adjoint,
        differentiable=1,
        output_ndims=(1, 1),
        make=boundary_distance,
        settings=(regimes, size, signed),
        length=single,
    )
