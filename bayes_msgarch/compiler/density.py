"""Compiles a density, by the quickest route that is open.

The accelerator records its graph as a program that calls the kernels, so that a new model compiles
only kernels that are new. A graph that cannot be recorded, such as the plain scans, it compiles
whole. On the plain path a density is an ordinary PyTensor function.
"""

from functools import cached_property
from threading import Lock
from typing import Any

import numpy as np

from bayes_msgarch.compiler import cache, plain
from bayes_msgarch.compiler.graphs import in_double_precision
from bayes_msgarch.compiler.jobs import Job
from bayes_msgarch.compiler.op import dense, graph_mode
from bayes_msgarch.compiler.primitives import ACCELERATED
from bayes_msgarch.compiler.recipe import BoundDensity, Density, Recipe


class PlainDensity:
    """A density as a PyTensor function, which compiled code reaches by a call back to Python."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._lock = Lock()  # a PyTensor function keeps its arguments in itself while it runs

    @property
    def jobs(self) -> list[Job]:
        return []

    @property
    def needs_compiling(self) -> bool:
        return "_function" not in vars(self)

    @cached_property
    def _function(self) -> Any:
        with in_double_precision():
            function = self._recipe.function(graph_mode())
        function.trust_input = True  # checking the arguments would take longer than the call
        return function

    def bind(self, *arrays: np.ndarray) -> BoundDensity:
        function, size = self._function, self._recipe.size
        slots = zip(self._recipe.slots, arrays, strict=True)
        data = [dense(np.asarray(array, slot.dtype)) for slot, array in slots]

        def evaluate(x: np.ndarray, out: np.ndarray) -> None:
            with self._lock, np.errstate(all="ignore"):
                value, gradient, parameters = function(x[:size], *data)
            out[0] = value
            if len(out) > 1:
                out[1 : 1 + size] = gradient
            if len(out) > 1 + size:
                out[1 + size :] = parameters
            if not np.isfinite(out).all():
                out[0] = -np.inf

        plain.DENSITIES[id(evaluate)] = evaluate
        return BoundDensity(id(evaluate), np.zeros(0, np.int64), owner=evaluate)


def compile_density(recipe: Recipe, key: str) -> Density:
    """Return a density, from the cache if it is there. `key` must stand for all of the recipe."""
    if not ACCELERATED:
        return PlainDensity(recipe)
    from bayes_msgarch.compiler.fast.recording import record
    from bayes_msgarch.compiler.fast.whole import WholeDensity

    def recorded() -> Density | None:
        try:
            with in_double_precision():
                return record(recipe.graph())
        except NotImplementedError:
            return None

    return cache.kept(key, recorded) or WholeDensity(recipe, key)
