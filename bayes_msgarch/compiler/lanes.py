"""A first-order linear recurrence, with stretches of time in vector lanes."""

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.jit import leaf
from bayes_msgarch.compiler.primitives import TILE, recur_tile, scratch


@leaf
def onwards(b: Array, slope: Array, x: Array, before: float) -> None:
    """x[t] = b[t] + slope[t] x[t - 1], for contiguous vectors. x may be b.

    The last days fill a tile of their own, so that no rounding depends on the series' length.
    """
    rest = len(x) // TILE * TILE
    for first in range(0, rest, TILE):
        before = recur_tile(b, slope, x, first, before, False)
    values, slopes = scratch(TILE), scratch(TILE)
    for t in range(rest, len(x)):
        values[t - rest], slopes[t - rest] = b[t], slope[t]
    recur_tile(values, slopes, values, 0, before, False)
    for t in range(rest, len(x)):
        x[t] = values[t - rest]


@leaf
def backwards(b: Array, slope: Array, x: Array, after: float) -> None:
    """x[t] = b[t] + slope[t] x[t + 1], likewise."""
    whole = len(x) // TILE
    for t in range(len(x) - 1, whole * TILE - 1, -1):
        x[t] = after = b[t] + slope[t] * after
    for tile in range(whole - 1, -1, -1):
        after = recur_tile(b, slope, x, tile * TILE, after, True)
