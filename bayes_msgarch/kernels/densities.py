"""The table of log densities, for any innovation law.

`log_pdf` is a `Formula` for log f(e; h). Its vector `w` holds `count` constants, which depend on
the law's parameters alone, then e, then h, and then `kept` costly intermediate results, such as
logarithms, that the adjoint reuses.
"""

from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_msgarch.compiler.arrays import Array, Dense
from bayes_msgarch.compiler.formulas.formula import Formula
from bayes_msgarch.compiler.jit import compiled, leaf, recycled_zeros
from bayes_msgarch.compiler.op import Kernel
from bayes_msgarch.compiler.primitives import recycled, scratch, wide_vectors
from bayes_msgarch.kernels.recursion import columns_of


def log_pdf_graph(log_pdf: Formula, constants: Array, e: Array, h: Array) -> Array:
    """The definition, with `constants` along a last axis. An infinite variance explains nothing."""
    return pt.switch(
        pt.eq(h, np.inf), -np.inf, log_pdf(*columns_of(constants, log_pdf.size - 2), e, h)
    )


@cache
def log_pdf_helpers(log_pdf: Formula) -> tuple[Any, Any]:
    """Return helpers that read an emission's constants into `w`, and give log f(e; h) from it."""
    count, value = log_pdf.size - 2, log_pdf.helpers.value

    @leaf
    def read(w: Dense, constants: Dense, k: int) -> None:
        for i in range(count):
            w[i] = constants[np.uint64(k), i]

    @leaf
    def log_density(w: Dense, e: float, h: float) -> float:
        w[count], w[count + 1] = e, h
        found = value(w)
        return -np.inf if h == np.inf else found

    return read, log_density


@cache
def density_table(log_pdf: Formula) -> Kernel:
    """table[n, t] = log f(e[source[n], t]; h[n, t]) with the constants of ``emission[n]``.

    `e` is (mean, time), `h` (row, time), `constants` (emission, constant), and `emission` and
    `source` are (row,). The first ``unscored[0]`` days are left out of the likelihood, and get 0.
    The by-product `costly` is (row * kept, time).
    """
    count, size, kept, width = log_pdf.size - 2, log_pdf.size, log_pdf.kept, log_pdf.width
    (read, log_density), slopes = log_pdf_helpers(log_pdf), log_pdf.helpers.slopes

    def graph(
        e: Array, h: Array, constants: Array, emission: Array, source: Array, unscored: Array
    ) -> Array:
        table = log_pdf_graph(log_pdf, constants[emission][:, None, :], e[source], h)
        return pt.switch(pt.arange(h.shape[1]) < unscored[0], 0.0, table)

    @compiled
    def forward(
        e: Dense, h: Dense, constants: Dense, emission: Dense, source: Dense, unscored: Dense
    ) -> tuple[Dense, ...]:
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
        table_bar: Dense, e: Dense, h: Dense, constants: Dense, emission: Dense, source: Dense,
        unscored: Dense, table: Dense, costly: Dense,
    ) -> tuple[Dense, ...]:  # fmt: skip
        """Each entry stands alone. With weight = table_bar[n, t], or 0 on a day that is left out,

        e_bar[source[n], t] += weight d log f / d e
        h_bar[n, t] = weight d log f / d h
        constants_bar[emission[n], i] += weight d log f / d constant i
        """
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
                given = table_bar[n, t]
                weight = given if t >= first else 0.0
                residual_bar[t] += weight * out[count]
                h_bar[n, t] = weight * out[count + 1]
                for i in range(1, count):
                    sums[i] += weight * out[i]
            for i in range(count):
                constants_bar[emission[n], i] += sums[i]
        return e_bar, h_bar, constants_bar

    return Kernel(
        graph,
        forward,
        adjoint,
        differentiable=3,
        output_ndims=(2, 2),
        make=density_table,
        settings=(log_pdf,),
    )
