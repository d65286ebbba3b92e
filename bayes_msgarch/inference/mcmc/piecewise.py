"""The distribution whose log density is linear between its (node,) `heights` on an even grid.

Across a cell the log density falls by `fall` from its higher end. So the cell's mass is
exp(higher) (1 - exp(-fall)) / fall, and the distance from that end is a truncated exponential.
"""

import numpy as np

from bayes_msgarch.compiler.arrays import Dense
from bayes_msgarch.compiler.jit import compiled, helper
from bayes_msgarch.kernels.chain import pick

_LEAST_FALL = 1e-12  # keeps a flat cell from giving 0 / 0


@helper
def _ends(heights: Dense, cell: int) -> tuple[float, float]:
    """A cell that meets the edge of the support is flat, so that all of the support is covered."""
    left, right = heights[cell], heights[cell + 1]
    return (left if left > -np.inf else right), (right if right > -np.inf else left)


@compiled
def interpolate(heights: Dense, position: float) -> float:
    """Return the log density at a position, counted in cells from the first node."""
    cell = min(int(position), len(heights) - 2)
    left, right = _ends(heights, cell)
    return left + (right - left) * (position - cell) if left > -np.inf else -np.inf


@compiled
def draw_position(heights: Dense, uniforms: Dense) -> tuple[float, float]:
    """Draw by inversion. Return the position, NaN if there is no mass, and the law's spread."""
    cells, top = len(heights) - 1, -np.inf
    for height in heights:
        top = max(top, height)
    if not np.isfinite(top):
        return np.nan, 0.0
    mass, total = np.zeros(cells), 0.0
    for cell in range(cells):
        left, right = _ends(heights, cell)
        if left > -np.inf:
            fall = max(abs(right - left), _LEAST_FALL)
            mass[cell] = -np.exp(max(left, right) - top) * np.expm1(-fall) / fall
            total += mass[cell]
    mean = square = 0.0
    for cell in range(cells):
        mass[cell] /= total
        mean, square = mean + mass[cell] * cell, square + mass[cell] * cell * cell
    cell = pick(mass, uniforms[0])
    left, right = _ends(heights, cell)
    fall = max(abs(right - left), _LEAST_FALL)
    downhill = -np.log1p(uniforms[1] * np.expm1(-fall)) / fall
    position = cell + (downhill if left >= right else 1.0 - downhill)
    return position, np.sqrt(max(square - mean * mean, 0.0))
