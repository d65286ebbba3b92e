"""The projector onto the leading eigenvector of a matrix that maps moments to moments."""

import numpy as np

from bayes_msgarch.hooks.numba import TILE, square_tile
from bayes_msgarch.kernels.arrays import Array
from bayes_msgarch.kernels.jit import helper

SQUARINGS = 60


@helper
def multiply(left: Array, right: Array, out: Array) -> None:
    size = len(out)
    if size > 6:
        np.dot(left, right, out)
        return
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@helper
def trace_of_product(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(len(left)):
        for j in range(len(left)):
            total += left[i, j] * right[j, i]
    return total


@helper
def by_squaring(matrix: Array) -> tuple[Array, bool]:
    """Square the matrix until it is of rank one; return that, with unit trace, and if it is sound.

    A shift makes the positive eigenvalue dominate others of the same modulus.
    """
    size, length = len(matrix), max(len(matrix), TILE)  # smaller ones are padded
    work = np.zeros((2, length, length))
    power, spare = work[0], work[1]
    shift = 1e-300
    for i in range(size):
        for j in range(size):
            shift = max(shift, 0.1 * abs(matrix[i, j]))
    for i in range(size):
        for j in range(size):
            power[i, j] = matrix[i, j] / shift + (i == j)
    old, new = power.reshape(length * length), spare.reshape(length * length)
    change, norm = 1.0, np.inf
    for _ in range(SQUARINGS):
        if length == TILE:  # cheaper than the check that follows, so do it twice
            square_tile(power, spare)
            square_tile(spare, spare)
        else:
            np.dot(power, power, spare)
        trace = 0.0
        for i in range(size):
            trace += spare[i, i]
        settled, change, scale = change < 1e-8, 0.0, 1.0 / trace
        for n in range(len(old)):
            change += abs(new[n] * scale - old[n])
            old[n] = new[n] * scale
        if settled and change < 1e-13 * size * size:
            norm = trace_of_product(power, power.T)
            break
    return power[:size, :size].copy(), norm < 1e6


@helper
def by_eigenvectors(matrix: Array) -> tuple[Array, float]:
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
