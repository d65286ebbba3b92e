"""The primitives that kernels are written with, on numba's public interface alone.

These forms define them. `fast.primitives` has forms that do the same in less time, and a kernel
must keep to the limits that are stated here for their sake.
"""

from collections.abc import Callable
from typing import Any
from weakref import WeakValueDictionary

import numba
import numpy as np

TILE = 8
"""How many numbers the vector primitives take at a time."""

HELPER_OPTIONS: dict[str, bool] = {}
"""Options of `numba.njit` for a function that only kernels call."""

LEAF_OPTIONS: dict[str, bool] = {}
"""Further ones, for such a function that makes no array."""

DENSITIES: WeakValueDictionary[int, Callable[[np.ndarray, np.ndarray], None]]
DENSITIES = WeakValueDictionary()
"""The Python functions that `call_density` can reach, by their `id`."""

recycled = np.empty
"""An array of floats that is yet to be filled."""

scratch = np.zeros
"""A vector of zeros. Its length must be a constant of the kernel, and it must not be returned."""


def keep_on_disk(kernel: Any, key: str) -> None:
    """Cache a kernel's machine code, under a key that stands for all the code that it runs.

    Here nothing is kept. numba's public cache would miss a change in a helper, and so run old code.
    """


def is_on_disk(kernel: Any, signature: tuple[Any, ...]) -> bool:
    """Say whether a kernel can be loaded for these types, and need not be compiled."""
    return False


@numba.njit
def wide_vectors() -> None:
    """Hint that the calling kernel gains from the processor's widest registers."""


@numba.njit
def self_contained() -> None:
    """Hint that the calling kernel should round alike whatever was compiled before it."""


@numba.njit
def opaque(count: int) -> int:
    """Return a count, with a hint not to unroll loops by it."""
    return count


@numba.njit(forceinline=True)
def on_day(matrices: np.ndarray, t: int) -> np.ndarray:
    """Return ``matrices[:, :, t]``, or the last if t is after it; or a single matrix as it is.

    The result is a view, which must not be returned.
    """
    if matrices.ndim == 2:
        return matrices
    return matrices[:, :, min(np.int64(t), matrices.shape[2] - 1)]


@numba.njit
def square_tile(source: np.ndarray, out: np.ndarray) -> None:
    """Square a contiguous `TILE` x `TILE` matrix. `out` may be the source."""
    matrix = source.copy()
    for i in range(TILE):
        for j in range(TILE):
            total = 0.0
            for k in range(TILE):
                total += matrix[i, k] * matrix[k, j]
            out[i, j] = total


@numba.njit(forceinline=True)
def recur_tile(
    b: np.ndarray, slope: np.ndarray, x: np.ndarray, first: int, before: float, backwards: bool
) -> float:
    """Do `TILE` steps of x[t] = b[t] + slope[t] x[t - 1], from index `first`; return the last.

    `before` is the x that comes before them. With the constant `backwards` they run from the far
    end, on x[t + 1]. The vectors are contiguous, and x may be b.
    """
    for step in range(TILE):
        t = first + (TILE - 1 - step if backwards else step)
        x[t] = before = b[t] + slope[t] * before
    return before


def _call_in_python(address: int, x: np.ndarray, out: np.ndarray) -> None:
    DENSITIES[address](x, out)


@numba.njit
def call_density(address: int, x: np.ndarray, data: np.ndarray, out: np.ndarray) -> None:
    """Run the `density.BoundDensity` with this address and data. Its exceptions pass through."""
    with numba.objmode():
        _call_in_python(address, x, out)
