"""An objective, such as the log posterior, and its gradient as one compiled C function.

The data are an argument, so one function serves every series. It is kept on disk under a key made
of the model's options and its `code_digest`, and the PyTensor graph is built only when that
key is new.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from threading import Lock
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numba import types

from bayes_msgarch.components.block import Units
from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.data.series import Data
from bayes_msgarch.hooks import pytensor as hooks
from bayes_msgarch.hooks.numba import LazyGlobals, self_contained
from bayes_msgarch.inference import objectives
from bayes_msgarch.inference.transform import Transform
from bayes_msgarch.kernels.arrays import Array
from bayes_msgarch.kernels.calling import evaluate_rows
from bayes_msgarch.kernels.jit import digest
from bayes_msgarch.kernels.op import Engine, dense
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.parameters import unflatten
from bayes_msgarch.spec.specification import Specification

type Objective = Callable[[objectives.Problem], Array]

# The data are the lengths of y and of `extra`; four moments (the pre-sample mean and variance, the
# location and the scale); the grid's nodes; y; the seasons; and `extra`.
_HEADER = 7
_COMPILING = Lock()  # threads wait for one another's result rather than repeat it
_DOUBLES = types.CPointer(types.double)
SIGNATURE = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)

# It returns 0 if all is finite. A `length` beyond the gradient asks for the parameters as well.
_ENTRY = """
def log_density(length, x, out, value, data):
    self_contained()
    lengths = carray(data, 2, np.float64)
    steps, spare = int(lengths[0]), int(lengths[1])
    middle, last = {header} + steps, {header} + 2 * steps
    doubles, integers = carray(data, last + spare, np.float64), carray(data, last, np.int64)
    y, moments, extra = doubles[{header} : middle], doubles[2:6], doubles[last:]
    season, nodes = integers[middle:], integers[6:7]
    density, gradient, values = graph(carray(x, {size}), y, season, nodes, moments, extra)
    total = density.item()
    value[0] = total
    for i in range({size}):
        out[i] = gradient[i]
        total += 0.0 * gradient[i]
    for i in range({size}, np.int64(length)):
        out[i] = values[i - {size}]
    return 0 if np.isfinite(total) else 4
"""


def _graph(
    transform: Transform, engine: Engine, objective: Objective
) -> tuple[list[Array], list[Array]]:
    """Return (x, y, season, nodes, moments, extra), and the resulting value and parameters."""
    x, moments = pt.vector("x", shape=(transform.size,)), pt.vector("moments", shape=(4,))
    y, season, extra = pt.vector("y"), pt.lvector("season"), pt.vector("extra")
    nodes = pt.lvector("nodes")
    values, prior = transform.log_prior(x, Units(moments[2], moments[3]), engine)
    dynamics, inputs = Dynamics(transform.spec, values), Inputs(y, season, moments[:2], nodes)
    value = objective(objectives.Problem(dynamics, prior, inputs, extra, engine))
    flat = pt.concatenate([v.ravel() for v in values.values()])
    return [x, y, season, nodes, moments, extra], [value, flat]


def _jit(transform: Transform, engine: Engine, objective: Objective) -> Any:
    """Compile `_graph`, with the gradient between its two results."""
    import pymc as pm

    arguments, (value, flat) = _graph(transform, engine, objective)
    x = arguments[0]
    gradient = pt.zeros_like(x) if objective is objectives.conditional else pt.grad(value, x)
    function = pm.compile(
        arguments, [value, gradient, flat], mode="NUMBA", on_unused_input="ignore"
    )
    # Inlined, since numba optimises all the kernels again for every layer of calls around them.
    return numba.njit(hooks.numba_body(function), inline="always")


# The whole package, as it was imported: no list of modules can go out of date.
_VERSIONS = digest(
    [version(name) for name in ("pymc", "pytensor", "numba")],
    files=Path(__file__).parents[1].rglob("*.py"),
)


def code_digest(spec: Specification, seasons: int) -> str:
    """Return a hash of all the code that a model's likelihood and prior come from.

    A class from outside the package may call anything, so its graph is built and hashed.
    """
    if spec.built_in:
        return _VERSIONS
    with hooks.in_double_precision():
        graph = _graph(Transform(spec, seasons), "kernel", objectives.marginal)
    return digest(_VERSIONS, hooks.graph_digest(*graph))


@lru_cache(maxsize=64)
def compile_density(
    spec: Specification, seasons: int, engine: Engine, objective: Objective, code: str
) -> tuple[Transform, Any]:
    """Return the model's transform and its C function, from memory or disk where possible."""
    transform = Transform(spec, seasons)
    key = digest(code, spec.identity, seasons, engine, objective.__name__)
    known = {
        "carray": numba.carray,
        "self_contained": self_contained,
        "np": np,
        "__name__": __name__,
    }
    names = LazyGlobals(known, "graph", lambda: _jit(transform, engine, objective))
    entry = hooks.from_source(
        _ENTRY.format(header=_HEADER, size=transform.size), "log_density", names
    )
    cache = hooks.cached_as(entry, key)
    # Two compilations may round differently. With one at a time, all processes run the same code.
    with hooks.cache_lock(key), hooks.in_double_precision():
        return transform, numba.cfunc(SIGNATURE, cache=cache, error_model="numpy")(entry)


class Target:
    """An objective for one series, in the transform's coordinates; by default the log posterior."""

    def __init__(
        self,
        spec: Specification,
        data: Data,
        engine: Engine = "kernel",
        objective: Objective = objectives.marginal,
    ) -> None:
        self.spec, self.data, self.engine = spec, data, engine
        self.units = Units(data.location, data.scale)
        seasons, inputs = len(data.seasons.labels), data.inputs
        with _COMPILING:
            code = code_digest(spec, seasons)
            self.transform, self.function = compile_density(spec, seasons, engine, objective, code)
        series = inputs.nodes.view(np.float64), inputs.y, inputs.season.view(np.float64)
        self._known = np.concatenate([[len(data), 0], inputs.start, self.units, *series])
        self.set_extra(np.ones(1))

    def set_extra(self, extra: np.ndarray) -> None:
        """Give the objective its further numbers."""
        self.buffer = np.concatenate([self._known, extra])
        self.buffer[1] = len(extra)

    def _evaluate(self, points: np.ndarray, length: int) -> np.ndarray:
        if points.shape[1:] != (self.transform.size,):
            raise ValueError(f"A point must have {self.transform.size} coordinates.")
        return evaluate_rows(self.function.address, dense(points), self.buffer, length)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value, which is -inf where anything is undefined, and its gradient."""
        found = self.with_gradients(x[None])[0]
        return found[0], found[1:]

    def with_gradients(self, points: np.ndarray) -> np.ndarray:
        """Return a row of the value and then the gradient, for each row of `points`."""
        return self._evaluate(points, self.transform.size)

    def densities(self, points: np.ndarray) -> np.ndarray:
        """Return the value at each row of `points`."""
        return self.with_gradients(points)[:, 0].copy()

    def parameters(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Return the parameters, in full shape, at each row of `points`."""
        parameters, size = self.transform.parameters, self.transform.size
        length = size + sum(math.prod(p.shape) for p in parameters.values())
        return unflatten(parameters, self._evaluate(points, length)[:, 1 + size :])

    def dynamics(self, points: np.ndarray) -> Dynamics:
        """Return the model at each row of `points`."""
        return Dynamics(self.spec, self.parameters(points))
