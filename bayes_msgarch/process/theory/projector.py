"""The projector onto the leading eigenvector of a matrix that maps moments to moments."""

from functools import cache
from typing import Any

import numpy as np

from bayes_msgarch.compiler.arrays import Dense
from bayes_msgarch.compiler.jit import helper, leaf
from bayes_msgarch.compiler.primitives import TILE, square_tile

SQUARINGS = 60  # at most; the power 2^60 separates any two eigenvalues that doubles tell apart
_SETTLING, _SETTLED = 1e-8, 1e-13  # the change in one pass, and that of each entry in the next
_LARGEST_NORM = 1e6  # squared; a larger projector has lost its digits to cancellation


@leaf
def multiply(left: Dense, right: Dense, out: Dense) -> None:
    """For matrices of at most `TILE` rows."""
    for i in range(len(out)):
        for j in range(len(out)):
            total = 0.0
            for k in range(len(out)):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@helper
def multiply_large(left: Dense, right: Dense, out: Dense) -> None:
    """By BLAS, which takes seconds more to compile."""
    np.dot(left, right, out)


@leaf
def trace_of_product(left: Dense, right: Dense) -> float:
    total = 0.0
    for i in range(len(left)):
        for j in range(len(left)):
            total += left[i, j] * right[j, i]
    return total


@cache
def squaring(small: bool) -> Any:
    """Return a helper that squares a matrix until it is of rank one.

    It gives that, with unit trace, and whether it is sound. A shift makes the positive eigenvalue
    dominate others of the same modulus. A `small` matrix is padded to a `TILE`.
    """

    @helper
    def by_squaring(matrix: Dense) -> tuple[Dense, bool]:
        size, length = len(matrix), TILE if small else len(matrix)
        power, spare = np.zeros((length, length)), np.empty((length, length))
        shift = 1e-300
        for i in range(size):
            for j in range(size):
                shift = max(shift, 0.1 * abs(matrix[i, j]))
        for i in range(size):
            for j in range(size):
                power[i, j] = matrix[i, j] / shift + (1.0 if i == j else 0.0)
        old, new = power.reshape(length * length), spare.reshape(length * length)
        change, done = 1.0, False
        for _ in range(SQUARINGS):
            if small:  # cheaper than the check that follows, so do it twice
                square_tile(power, spare)
                square_tile(spare, spare)
            else:
                multiply_large(power, power, spare)
            trace = 0.0
            for i in range(size):
                trace += spare[i, i]
            settled, change, scale = change < _SETTLING, 0.0, 1.0 / trace
            for n in range(length * length):
                change += abs(new[n] * scale - old[n])
                old[n] = new[n] * scale
            done = settled and change < _SETTLED * size * size
            if done:
                break
        projector, norm = np.empty((size, size)), 0.0
        for i in range(size):
            for j in range(size):
                projector[i, j], norm = power[i, j], norm + power[i, j] * power[i, j]
        return projector, done and norm < _LARGEST_NORM

    return by_squaring


@helper
def by_eigenvectors(matrix: Dense) -> tuple[Dense, float]:
    """The projector and the radius from LAPACK, for when cancellation spoils the squaring.

    That takes entries of both signs and nearly repeated eigenvalues: a persistent autoregression.
    """
    size = len(matrix)
    if not np.isfinite(trace_of_product(matrix, matrix.T)):
        return np.zeros((size, size)), np.inf
    values, vectors = np.linalg.eig(matrix.astype(np.complex128))
    others, covectors = np.linalg.eig(matrix.T.astype(np.complex128))
    right, left = vectors[:, np.argmax(values.real)], covectors[:, np.argmax(others.real)]
    outer = np.outer(right, left)
    return (outer / (np.trace(outer) + 1e-300)).real.copy(), np.abs(values).max()
