"""Tries out each assumption that the accelerator makes about numba and PyTensor.

`choice` runs this in a process of its own. Any exception, or a crash, rules the accelerator out.
"""

import ctypes
import sys
from functools import cache

import numba
import numpy as np
import pytensor.tensor as pt
from numba.core.registry import cpu_target
from pytensor.tensor import TensorVariable

from bayes_msgarch.compiler import lanes
from bayes_msgarch.compiler.calling import evaluate_rows
from bayes_msgarch.compiler.choice import NO_VERDICT
from bayes_msgarch.compiler.digests import digest, module_digest
from bayes_msgarch.compiler.fast import calls, memory
from bayes_msgarch.compiler.fast import primitives as fast
from bayes_msgarch.compiler.fast.recording import record
from bayes_msgarch.compiler.fast.whole import WholeDensity
from bayes_msgarch.compiler.graphs import VERSIONS, in_double_precision
from bayes_msgarch.compiler.jit import compiled
from bayes_msgarch.compiler.op import Kernel
from bayes_msgarch.compiler.plain import TILE
from bayes_msgarch.compiler.recipe import Recipe, Slot

_Y = np.sin(np.arange(2.0 * TILE + 3))
_DECAY = 0.5


def _require(holds: bool | np.bool_, what: str) -> None:
    if not holds:
        raise AssertionError(f"{what} is not as expected")


@compiled
def _two_arrays(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the square of the last matrix, and a recycled vector of 3."""
    fast.self_contained()
    square, last = np.empty((TILE, TILE)), fast.on_day(matrices, fast.opaque(99))
    for i in range(TILE):
        for j in range(TILE):
            square[i, j] = last[i, j]
    fast.square_tile(square, square)
    return square, fast.recycled(3)


@numba.njit
def _call(address: int, results: np.ndarray, arguments: np.ndarray) -> None:
    calls.call_words(address, np.int64(results.ctypes.data), arguments)


def _read(address: int, count: int, dtype: type) -> np.ndarray:
    return np.frombuffer(ctypes.string_at(int(address), 8 * count), dtype)


def layouts() -> None:
    """The words of an array, the calling convention, and the header of a block."""
    model = cpu_target.target_context.data_model_manager[numba.float64[:, ::1]]
    _require(tuple(model._fields) == calls.ARRAY_FIELDS, "the layout of numba's arrays")

    matrices = np.cos(np.arange(2.0 * TILE * TILE)).reshape(TILE, TILE, 2)
    signature = (numba.float64[:, :, ::1],)
    _two_arrays.compile(signature)
    results, arguments = np.zeros((2, calls.MOST_WORDS), np.int64)
    passed = calls.array_words(matrices.ctypes.data, matrices.shape)
    arguments[: len(passed)] = passed
    _call(calls.address_of(_two_arrays, signature), results, arguments)
    square, vector = results[:9], results[9:16]  # the words of a matrix, and of a vector
    for words, shape in ((square, (TILE, TILE)), (vector, (3,))):
        expected = calls.array_words(words[calls.DATA], shape)
        _require(words[2:].tolist() == expected[2:], "numba's calling convention")

    # The recycled block has one more reference, from the slot that keeps it.
    for words, references, size in ((square, 1, 8 * TILE * TILE), (vector, 2, 8 * 3)):
        header = _read(words[0], max(memory.REFERENCES_WORD, memory.SIZE_WORD) + 1, np.int64)
        found = header[memory.REFERENCES_WORD], header[memory.SIZE_WORD]
        _require(found == (references, size), "the header of numba's blocks of memory")
    product = _read(square[calls.DATA], TILE * TILE, np.float64).reshape(TILE, TILE)
    _require(np.allclose(product, matrices[..., 1] @ matrices[..., 1]), "a vector product")


@cache
def _normal_terms() -> Kernel:
    """-e[t]^2 / 2, where e[t] = y[t] - mean + `_DECAY` e[t - 1]. A mean of 13 raises an error."""

    @compiled
    def forward(mean: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
        fast.wide_vectors()
        if mean[0] == 13.0:
            raise ArithmeticError("as it should")
        terms, e, decay = fast.recycled(len(y)), fast.recycled(len(y)), fast.recycled(len(y))
        for t in range(len(y)):
            e[t], decay[t] = y[t] - mean[0], _DECAY
        lanes.onwards(e, decay, e, 0.0)
        for t in range(len(y)):
            terms[t] = -0.5 * e[t] * e[t]
        return terms, e, decay

    @compiled
    def adjoint(
        terms_bar: np.ndarray, mean: np.ndarray, y: np.ndarray,
        terms: np.ndarray, e: np.ndarray, decay: np.ndarray,
    ) -> tuple[np.ndarray]:  # fmt: skip
        e_bar, mean_bar = fast.recycled(len(y)), fast.recycled(1)
        for t in range(len(y)):
            e_bar[t] = -e[t] * terms_bar[t]
        lanes.backwards(e_bar, decay, e_bar, 0.0)
        mean_bar[0] = 0.0
        for t in range(len(y)):
            mean_bar[0] -= e_bar[t]
        return (mean_bar,)

    def graph(mean: TensorVariable, y: TensorVariable) -> TensorVariable:
        raise NotImplementedError("`_expected` stands in for it")

    return Kernel(
        graph, forward, adjoint, differentiable=1, output_ndims=(1, 1, 1), make=_normal_terms
    )


def _build(x: TensorVariable, data: list[TensorVariable]) -> tuple[TensorVariable, TensorVariable]:
    """The normal log density of e, with x the mean and the log precision; and exp(x)."""
    return pt.exp(x[1]) * _normal_terms()(x[:1], data[0]).sum() + len(_Y) * x[1] / 2, pt.exp(x)


def _expected(x: np.ndarray) -> np.ndarray:
    """Return the value of `_build` and its gradient, in closed form."""
    days = np.arange(len(_Y))
    weights = np.tril(_DECAY ** np.abs(days[:, None] - days))
    e, precision = weights @ (_Y - x[0]), np.exp(x[1])
    squares = precision * (e @ e) / 2
    by_mean = precision * e @ weights.sum(axis=1)
    return np.array([len(_Y) * x[1] / 2 - squares, by_mean, len(_Y) / 2 - squares])


def recorded_density() -> None:
    """Its value, gradient and parameters, and that an exception in a kernel comes through."""
    with in_double_precision():
        program = record(Recipe(2, [Slot("float64", (None,))], _build).graph())
    bound, points = program.bind(_Y), np.array([[0.3, -0.2], [-1.0, 0.5]])

    def rows(points: np.ndarray, length: int) -> np.ndarray:
        return evaluate_rows(bound.address, points, bound.data, length)

    expected = np.array([_expected(x) for x in points])
    _require(
        np.allclose(rows(points, 2), expected, rtol=1e-12), "a known log density or its gradient"
    )
    _require(np.allclose(rows(points, 4)[:, 3:], np.exp(points)), "a known parameter")
    try:
        rows(np.array([[13.0, 0.0]]), 0)
    except ArithmeticError:
        return
    _require(False, "the way that numba passes on an exception")


def whole_density() -> None:
    """PyTensor's numba back end, on the least graph that uses it: x^2."""
    recipe = Recipe(1, [Slot("float64", (1,))], lambda x, data: (x[0] * x[0], data[0]))
    bound = WholeDensity(recipe, digest(VERSIONS, module_digest(__name__))).bind(np.array([7.0]))
    found = evaluate_rows(bound.address, np.array([[3.0]]), bound.data, 2)
    _require(found.tolist() == [[9.0, 6.0, 7.0]], "a graph that PyTensor compiled")


def stored_code() -> None:
    """A kernel that is read back from the cache, if there is one, still runs."""
    fresh = compiled(_normal_terms().forward.py_func)
    first, second = (one(np.ones(1), _Y)[0] for one in (_normal_terms().forward, fresh))
    _require(np.array_equal(first, second), "code that was loaded from the cache")


def main() -> None:
    """Run every check. A failure is one line on the standard error, and an exit status of 1."""
    try:
        layouts()
        recorded_density()
        whole_density()
        stored_code()
    except (OSError, MemoryError) as error:
        print(repr(error), file=sys.stderr)
        sys.exit(NO_VERDICT)
    except Exception as error:
        sys.exit(f"{type(error).__name__}: {str(error).strip().partition('\n')[0]}")
