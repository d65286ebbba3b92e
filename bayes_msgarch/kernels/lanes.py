"""A first-order linear recurrence, with stretches of time in vector lanes."""

from bayes_msgarch.hooks.llvm import TILE, recur_tile
from bayes_msgarch.kernels.arrays import Array
from bayes_msgarch.kernels.jit import leaf


@leaf
def onwards(b: Array, slope: Array, x: Array, before: float) -> None:
    """x[t] = b[t] + slope[t] x[t - 1], for contiguous vectors. x may be b."""
    whole = len(x) // TILE
    for tile in range(whole):
        before = recur_tile(b, slope, x, tile * TILE, before, False)
    for t in range(whole * TILE, len(x)):
        x[t] = before = b[t] + slope[t] * before


@leaf
def backwards(b: Array, slope: Array, x: Array, after: float) -> None:
    """x[t] = b[t] + slope[t] x[t + 1], likewise."""
    whole = len(x) // TILE
    for t in range(len(x) - 1, whole * TILE - 1, -1):
        x[t] = after = b[t] + slope[t] * after
    for tile in range(whole - 1, -1, -1):
        after = recur_tile(b, slope, x, tile * TILE, after, True)
