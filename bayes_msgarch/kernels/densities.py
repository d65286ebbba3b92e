"""The table of log densities, for any innovation law.

A law's *score* is a `Formula` for log f(e; h), of some constants, the residual and the variance.
"""

from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.formula import Formula
from bayes_msgarch.compiler.jit import compiled, leaf, recycled_zeros
from bayes_msgarch.compiler.op import Kernel
from bayes_msgarch.compiler.primitives import recycled, scratch, wide_vectors
from bayes_msgarch.kernels.recursion import columns_of


def score_graph(score: Formula, constants: Array, e: Array, h: Array) -> Array:
    """The definition, with `constants` along a last axis. An infinite variance explains nothing."""
    return pt.switch(pt.eq(h, np.inf), -np.inf, score(*columns_of(constants, score.size - 2), e, h))


@cache
def score_helpers(score: Formula) -> tuple[Any, Any]:
    """Return helpers that read an emission's constants into a vector, and score e and h with it."""
    count, value = score.size - 2, score.helpers[0]

    @leaf
    def read(w: Array, constants: Array, k: int) -> None:
        for i in range(count):
            w[i] = constants[np.uint64(k), i]

    @leaf
    def log_density(w: Array, e: float, h: float) -> float:
        w[count], w[count + 1] = e, h
        found = value(w)
        return -np.inf if h == np.inf else found

    return read, log_density


@cache
def density_table(score: Formula) -> Kernel:
    """table[n, t] = log f(e[source[n], t]; h[n, t]) with the constants of ``emission[n]``.

    The first ``unscored[0]`` columns are zero.
    """
    count, size, kept, width = score.size - 2, score.size, score.kept, score.width
    (read, log_density), slopes = score_helpers(score), score.helpers[1]

    def graph(
        e: Array, h: Array, constants: Array, emission: Array, source: Array, unscored: Array
    ) -> Array:
        table = score_graph(score, constants[emission][:, None, :], e[source], h)
        return pt.switch(pt.arange(h.shape[1]) < unscored[0], 0.0, table)

    @compiled
    def forward(
        e: Array, h: Array, constants: Array, emission: Array, source: Array, unscored: Array
    ) -> Array:
        wide_vectors()
        table, costly, w = recycled(h.shape), recycled((len(h) * kept, h.shape[1])), scratch(width)
        for n in range(len(h)):
            read(w, constants, emission[n])
            residual = e[source[n]]
            for t in range(h.shape[1]):
                table[n, t] = log_density(w, residual[t], h[n, t])
                for i in range(kept):
                    costly[np.uint64(n * kept + i), t] = w[size + i]
            for t in range(min(unscored[0], h.shape[1])):
                table[n, t] = 0.0
        return table, costly

    @compiled
    def adjoint(
        table_bar: Array, e: Array, h: Array, constants: Array, emission: Array, source: Array,
        unscored: Array, table: Array, costly: Array,
    ) -> Array:  # fmt: skip
        wide_vectors()
        e_bar, h_bar = recycled_zeros(e.shape), recycled(h.shape)
        constants_bar, w, out = np.zeros(constants.shape), scratch(width), scratch(size)
        for n in range(len(h)):
            read(w, constants, emission[n])
            residual, residual_bar, sums = e[source[n]], e_bar[source[n]], scratch(count)
            first = unscored[0]
            for t in range(h.shape[1]):
                w[count], w[count + 1] = residual[t], h[n, t]
                for i in range(kept):
                    w[size + i] = costly[np.uint64(n * kept + i), t]
                slopes(w, out)
                weight = table_bar[n, t] * (t >= first)
                residual_bar[t] += weight * out[count]
                h_bar[n, t] = weight * out[count + 1]
                for i in range(1, count):
                    sums[i] += weight * out[i]
            for i in range(count):
                constants_bar[emission[n], i] += sums[i]
        return e_bar, h_bar, constants_bar

    return Kernel(graph, forward, adjoint, 3, (2, 2), density_table, (score,))
