"""What the grid filter's passes share: the record's layout, and interpolation between nodes.

The symbols are those of `grid.kernel`.
"""

from functools import cache
from typing import Any

import numpy as np

from bayes_msgarch.compiler.arrays import Dense
from bayes_msgarch.compiler.jit import leaf

u: Any = np.uint64  # an unsigned index needs no check for wrapping round

MOST_NODES = 256
PADDING = 72  # vectors whose lengths are powers of two would compete for the same cache lines

WEIGHT, LOG_VARIANCE, RATIO, KEPT = range(4)
"""Rows of the record: `weights`, `x`, `ratio`, and the first of those that `log_pdf` keeps."""

GRID_COLUMNS = 9
LOW, SPACING, MEAN, BELOW, ABOVE, BELOW_7, ABOVE_7, LOWEST, HIGHEST = range(GRID_COLUMNS)
"""Columns of each day's grid. BELOW_7 and ABOVE_7 are BELOW and ABOVE with seventh powers. LOWEST
and HIGHEST are the child at which that end of the grid stops, or -1 if the moments set it."""

LOST_BELOW, LOST_ABOVE = 1e-4 * 32**3, 1e-6 * 32**3
"""The weight allowed beyond each end, times nodes^3: with 32 nodes it is 1e-4 and 1e-6."""

MARGIN = 1e-6  # in log h, beyond the last child; it keeps the spacing positive if all coincide
FLOOR = 1e-50  # added to each eighth moment, whose root has no slope at zero
CANCELLED = 0.2  # on a day whose terms cancel to less than this share, their signs are dropped


def lagrange(x: Any) -> tuple[Any, ...]:
    """Return the weights of nodes -1, 0, 1 and 2 in the cubic through them, at x."""
    inner, outer = x * (x - 1.0) * (1.0 / 6.0), (x + 1.0) * (x - 2.0) * 0.5
    return inner * (2.0 - x), outer * (x - 1.0), -outer * x, inner * (x + 1.0)


cubic = leaf(lagrange)


@leaf
def locate(log_h: float, low: float, per_spacing: float, nodes: int) -> tuple[float, float]:
    """Return the second of a child's four nodes, and the child's distance from it in spacings."""
    position = (log_h - low) * per_spacing
    position = position if position > 0.0 else 0.0
    position = position if position < nodes - 1.0 else nodes - 1.0
    cell = np.floor(position)
    cell = 1.0 if cell < 1.0 else nodes - 3.0 if cell > nodes - 3.0 else cell
    return cell, position - cell


@cache
def short_loops(size: int, log_pdf_size: int, kept: int) -> tuple[Any, Any, Any]:
    """Return helpers that store what `log_pdf` keeps, read it back, and sum a child's gradients.

    Written out within a loop over the nodes, these short loops would stop that loop vectorising.
    """

    @leaf
    def store_kept(record: Dense, t: int, c: int, pdf_args: Dense) -> None:
        for j in range(kept):
            record[t, KEPT + j, c] = pdf_args[log_pdf_size + j]

    @leaf
    def load_kept(record: Dense, t: int, c: int, pdf_args: Dense) -> None:
        for j in range(kept):
            pdf_args[log_pdf_size + j] = record[t, KEPT + j, c]

    @leaf
    def add_gradients(
        v_bar: Dense, d_step: Dense, h_bar: float, pdf_args_bar: Dense, d_pdf: Dense, l_bar: float
    ) -> None:
        for i in range(1, size - 1):
            v_bar[i] += h_bar * d_step[i]
        for i in range(1, log_pdf_size - 1):
            pdf_args_bar[i] += l_bar * d_pdf[i]

    return store_kept, load_kept, add_gradients


@cache
def mixer(regimes: int) -> Any:
    """Return a helper that gives each child's mass: the weights, moved by the transition."""

    @leaf
    def mix(mass: Dense, weights: Dense, transition: Dense, count: int, chances: Dense) -> None:
        for k in range(regimes):
            for j in range(regimes):
                chances[j] = transition[j, k]
            for n in range(count):
                total = 0.0
                for j in range(regimes):
                    total += chances[j] * weights[u(j * count + n)]
                mass[u(k * count + n)] = total

    return mix
