"""A density whose whole graph is compiled into one function, which needs no Python to run."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numba
import numpy as np

from bayes_msgarch.compiler import cache
from bayes_msgarch.compiler.digests import digest
from bayes_msgarch.compiler.fast.calls import DENSITY_ARGUMENTS, address_of
from bayes_msgarch.compiler.fast.numba_cache import is_on_disk, keep_on_disk, self_contained
from bayes_msgarch.compiler.fast.pytensor_hooks import numba_body, operations_kept_by
from bayes_msgarch.compiler.graphs import VERSIONS, in_double_precision
from bayes_msgarch.compiler.jit import from_source
from bayes_msgarch.compiler.jobs import Job
from bayes_msgarch.compiler.recipe import BoundDensity, Recipe, Slot

# The data begin with where each slot's array starts, and where the last one ends.
_ENTRY = """
def density(x, data, out):
    self_contained()
    int64, float64 = data, data.view(np.float64)
    value, gradient, parameters = graph(x[:{size}], {arrays})
    out[0] = check = value.item()
    for i in range(1, len(out)):
        out[i] = gradient[i - 1] if i <= {size} else parameters[i - 1 - {size}]
        check += 0.0 * out[i]  # NaN unless that is finite
    if not np.isfinite(check):
        out[0] = -np.inf
"""


class LazyGlobals(dict[str, Any]):
    """A function's globals, of which one is made only if numba has to compile the function."""

    def __init__(self, names: dict[str, Any], lazy: str, build: Callable[[], Any]) -> None:
        super().__init__(names)
        self._lazy, self._build = lazy, build

    def __missing__(self, name: str) -> Any:
        if name != self._lazy:
            raise KeyError(name)
        self[name] = self._build()
        return self[name]


def _array_in_data(number: int, slot: Slot) -> str:
    """Return the code with which `_ENTRY` finds a slot's array."""
    flat = f"{slot.dtype}[data[{number}] : data[{number + 1}]]"
    return flat if len(slot.shape) == 1 else f"{flat}.reshape(({slot.shape[0]}, -1))"


class WholeDensity:
    """It is kept on disk under `key`, and its graph is built only if it is not found there."""

    def __init__(self, recipe: Recipe, key: str) -> None:
        self._recipe, self._key = recipe, key
        arrays = ", ".join(_array_in_data(*pair) for pair in enumerate(recipe.slots))
        known = {"self_contained": self_contained, "np": np, "__name__": __name__}
        entry = from_source(
            _ENTRY.format(size=recipe.size, arrays=arrays), LazyGlobals(known, "graph", self._graph)
        )
        self._entry = numba.njit(
            entry, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
        )
        keep_on_disk(self._entry, key)

    def _graph(self) -> Any:
        with operations_kept_by(lambda op, key: keep_on_disk(op, digest(VERSIONS, key))):
            body = numba_body(self._recipe.function("NUMBA"))
        # Inlined, since numba optimises all the kernels again for every layer of calls around them.
        return numba.njit(body, inline="always")

    @cached_property
    def _address(self) -> int:
        with in_double_precision(), cache.lock(self._key):
            self._entry.compile(DENSITY_ARGUMENTS)
        return address_of(self._entry, DENSITY_ARGUMENTS)

    @property
    def jobs(self) -> list[Job]:
        return []

    @property
    def needs_compiling(self) -> bool:
        return not (self._entry.signatures or is_on_disk(self._entry, DENSITY_ARGUMENTS))

    def bind(self, *arrays: np.ndarray) -> BoundDensity:
        words = [np.ascontiguousarray(array).view(np.int64).ravel() for array in arrays]
        edges = np.cumsum([len(words) + 1, *map(len, words)])
        return BoundDensity(self._address, np.concatenate([edges, *words]), owner=self)
