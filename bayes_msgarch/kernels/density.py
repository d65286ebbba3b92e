"""The log density of a residual e with variance h, for all six innovation laws.

A law is a `tail` and five constants: (offset, shift, left, right, shape). With
x = e / sqrt(h) + shift, and q = (left x)^2 below zero and (right x)^2 above,

    log f = offset - log(h) / 2 - (q, shape log(1 + q) or q^shape).
"""

from functools import cache

import numpy as np
import pytensor.tensor as pt

from bayes_msgarch.arrays import Array
from bayes_msgarch.hooks.numba import recycled, wide_vectors
from bayes_msgarch.kernels.elementary import exp, log
from bayes_msgarch.kernels.jit import compiled, helper, recycled_zeros
from bayes_msgarch.kernels.op import Kernel

NORMAL, STUDENT, GED = range(3)


def log_density_graph(tail: int, e: Array, h: Array, law: Array) -> Array:
    """The definition; `law` has the constants on its last axis and broadcasts with e and h."""
    offset, shift, left, right, shape = (law[..., index] for index in range(5))
    x = e / pt.sqrt(h) + shift
    q = (x * pt.switch(x < 0, left, right)) ** 2
    if tail == STUDENT:
        q = shape * pt.log1p(q)
    elif tail == GED:
        q = pt.switch(q > 0, pt.switch(q > 0, q, 1.0) ** shape, 0.0)
    return offset - 0.5 * pt.log(h) - q


@helper
def constants(law: Array, line: int) -> tuple[float, ...]:
    """Read one line's constants into registers."""
    return law[line, 0], law[line, 1], law[line, 2], law[line, 3], law[line, 4]


@helper
def log_density(tail: int, skewed: bool, e: float, h: float, law: Array) -> tuple[float, float]:
    """Return log f, and the costly term that `log_density_slopes` reuses."""
    offset, shift, left, right, shape = law
    log_h = log(h)
    if skewed:
        x = e / np.sqrt(h) + shift
        q = (x * (left if x < 0.0 else right)) ** 2
    elif tail == STUDENT:  # spares a division, the scarcest operation here
        core = log(h + (e * right) ** 2) - log_h if h < np.inf else 0.0
        return offset - 0.5 * log_h - shape * core, core
    else:
        q = (e * right) ** 2 / h
    core = log(1.0 + q) if tail == STUDENT else exp(shape * log(q)) if tail == GED else q
    return offset - 0.5 * log_h - (shape * core if tail == STUDENT else core), core


@helper
def log_density_slopes(
    tail: int, skewed: bool, e: float, h: float, law: Array, core: float
) -> tuple[float, ...]:
    """Return the derivatives of log f in e, h, shift, left, right and shape."""
    _, shift, left, right, shape = law
    if tail == STUDENT and not skewed:
        square = (e * right) ** 2
        both = 1.0 / (h * (h + square))
        pull = 2.0 * shape * right * e * (h * both)
        by_h = ((shape - 0.5) * square - 0.5 * h) * both
        return -pull * right, by_h, 0.0, 0.0, -pull * e, -core
    inverse = 1.0 / h
    if skewed:
        root = np.sqrt(inverse)
        x = e * root + shift
        width = left if x < 0.0 else right
        q = (x * width) ** 2
    else:
        x, root, width = 0.0, 0.0, right
        q = (e * width) ** 2 * inverse
    if tail == STUDENT:
        by_q, by_shape = -shape / (1.0 + q), -core
    elif tail == GED:
        by_q = -shape * core / q if core > 0.0 else 0.0
        by_shape = -core * log(q) if core > 0.0 else 0.0
    else:
        by_q, by_shape = -1.0, 0.0
    if not skewed:
        by_e = 2.0 * by_q * e * width * width * inverse
        return by_e, -(by_q * q + 0.5) * inverse, 0.0, 0.0, 2.0 * by_q * q / width, by_shape
    by_x, by_width = 2.0 * by_q * x * width * width, 2.0 * by_q * x * x * width
    by_left, by_right = (by_width, 0.0) if x < 0.0 else (0.0, by_width)
    by_h = -0.5 * (by_x * e * root + 1.0) * inverse
    return by_x * root, by_h, by_x, by_left, by_right, by_shape


@cache
def density_table(tail: int, skewed: bool) -> Kernel:
    """table[n, t] = log f(e[source[n], t]; h[n, t]) under the law of ``line[n]``."""

    def graph(e: Array, h: Array, law: Array, line: Array, source: Array) -> Array:
        return log_density_graph(tail, e[source], h, law[line][:, None, :])

    @compiled
    def forward(e: Array, h: Array, law: Array, line: Array, source: Array) -> Array:
        wide_vectors()
        table, core = recycled(h.shape), recycled(h.shape)
        for n in range(len(h)):
            own, residual = constants(law, line[n]), e[source[n]]
            for t in range(h.shape[1]):
                table[n, t], core[n, t] = log_density(tail, skewed, residual[t], h[n, t], own)
        return table, core

    @compiled
    def adjoint(
        table_bar: Array, e: Array, h: Array, law: Array, line: Array, source: Array,
        table: Array, core: Array,
    ) -> Array:  # fmt: skip
        wide_vectors()
        e_bar, h_bar, law_bar = recycled_zeros(e.shape), recycled(h.shape), np.zeros(law.shape)
        for n in range(len(h)):
            own, residual, residual_bar = constants(law, line[n]), e[source[n]], e_bar[source[n]]
            offset = shift = left = right = shape = 0.0
            for t in range(h.shape[1]):
                weight = table_bar[n, t]
                slopes = log_density_slopes(tail, skewed, residual[t], h[n, t], own, core[n, t])
                residual_bar[t] += weight * slopes[0]
                h_bar[n, t] = weight * slopes[1]
                offset += weight
                shift += weight * slopes[2]
                left += weight * slopes[3]
                right += weight * slopes[4]
                shape += weight * slopes[5]
            for index, total in enumerate((offset, shift, left, right, shape)):
                law_bar[line[n], index] += total
        return e_bar, h_bar, law_bar

    return Kernel(graph, forward, adjoint, 3, (2, 2), density_table, (tail, skewed))
