"""The posterior density and its gradient as one compiled C function.

The data are an argument, so one function serves every series. It is kept on disk under a key made
of the model's options and this package's source, and the PyTensor graph is built only when that
key is new.
"""

import ctypes
import math
from collections.abc import Callable
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from numba import types
from numba.extending import overload
from pytensor.link.numba.cache import compile_numba_function_src

from bayes_msgarch.arrays import Array
from bayes_msgarch.data import Data
from bayes_msgarch.inference.chart import Chart
from bayes_msgarch.kernels.jit import SOURCE_DIGEST, digest
from bayes_msgarch.kernels.op import Engine
from bayes_msgarch.likelihood import Inputs, pointwise
from bayes_msgarch.parameters import Units, unflatten
from bayes_msgarch.specification import Specification

_HEADER = 5  # the length, the pre-sample mean and variance, the location and the scale
_DOUBLES = types.CPointer(types.double)
SIGNATURE = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)

# nutpie's calling convention. A `room` beyond the gradient asks for the parameters as well.
_ENTRY = """
def log_density(room, x, out, value, data):
    steps = int(carray(data, 1, float64)[0])
    doubles = carray(data, {header} + steps, float64)
    season = carray(data, {header} + 2 * steps, int64)[{header} + steps :]
    y, figures = doubles[{header} :], doubles[1 : {header}]
    density, gradient, values = graph(carray(x, {size}), y, season, figures)
    value[0] = density
    total = density
    for i in range({size}):
        out[i] = gradient[i]
        total += 0.0 * gradient[i]
    for i in range({size}, int64(room)):
        out[i] = values[i - {size}]
    return 0 if isfinite(total) else 4
"""


def posterior_graph(chart: Chart, engine: Engine) -> tuple[list[Array], list[Array]]:
    """Return the inputs (x, y, season, figures) and outputs (density, gradient, parameters)."""
    x, figures = pt.vector("x", shape=(chart.size,)), pt.vector("figures", shape=(_HEADER - 1,))
    y, season = pt.dvector("y"), pt.lvector("season")
    values, prior = chart.log_prior(x, Units(figures[2], figures[3]), engine)
    terms = pointwise(chart.model._dynamics(values), Inputs(y, season, figures[:2]), engine)
    density = prior + terms.sum()
    flat = pt.concatenate([value.ravel() for value in values.values()])
    return [x, y, season, figures], [density, pt.grad(density, x), flat]


def _jit(chart: Chart, engine: Engine) -> Any:
    from pymc.pytensorf import compile as compile_graph

    inputs, outputs = posterior_graph(chart, engine)
    with pytensor.config.change_flags(floatX="float64"):
        return compile_graph(inputs, outputs, mode="NUMBA", on_unused_input="ignore").vm.jit_fn


# The modules from which the graph is built, hashed as they are imported.
_MODULES = (
    "arrays dynamics innovations likelihood parameters priors specification families/* "
    "inference/chart inference/target theory/operator theory/stationarity"
)
_VERSIONS = digest(
    SOURCE_DIGEST,
    [version(name) for name in ("pymc", "pytensor", "numba")],
    files=[f for name in _MODULES.split() for f in Path(__file__).parents[1].glob(f"{name}.py")],
)


@lru_cache(maxsize=64)
def compile_density(model: Specification, seasons: int, engine: Engine) -> tuple[Chart, Any]:
    """Return the model's chart and its C function, from memory or disk where possible."""
    chart = Chart(model, seasons)

    def graph(x: Any, y: Any, season: Any, figures: Any) -> Any:
        raise NotImplementedError("Only compiled code calls this.")

    @overload(
        graph, jit_options={"no_cpython_wrapper": True, "no_cfunc_wrapper": True}, strict=False
    )
    def _when_compiling(x: Any, y: Any, season: Any, figures: Any) -> Callable[..., Any]:
        function = _jit(chart, engine)

        def call(x: Any, y: Any, season: Any, figures: Any) -> Any:
            density, gradient, values = function(x, y, season, figures)
            return density.item(), gradient, values

        return call

    key = digest(_VERSIONS, model._identity, seasons, engine)
    names = {"carray": numba.carray, "float64": np.float64, "int64": np.int64}
    entry = compile_numba_function_src(
        _ENTRY.format(header=_HEADER, size=chart.size),
        "log_density",
        {**names, "isfinite": np.isfinite, "graph": graph, "__name__": __name__},
        cache_key=key,
    )
    return chart, numba.cfunc(SIGNATURE, cache=True, error_model="numpy")(entry)


class Target:
    """A model's posterior for one series, in the chart's coordinates."""

    def __init__(self, model: Specification, data: Data, engine: Engine = "kernel") -> None:
        self.chart, self.function = compile_density(model, len(data.seasons.labels), engine)
        self.units = Units(data.location, data.scale)
        y, season, start = data.inputs
        self.buffer = np.concatenate([[len(y)], start, self.units, y, season.view(np.float64)])
        pointer = ctypes.c_void_p
        prototype = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[pointer] * 4)
        self._call = prototype(self.function.address)

    def _evaluate(self, x: np.ndarray, room: int) -> tuple[float, np.ndarray]:
        x, out = np.ascontiguousarray(x, float), np.full(room + 1, np.nan)
        if x.shape != (self.chart.size,):
            raise ValueError(f"x must have shape ({self.chart.size},), not {x.shape}.")
        address = out.ctypes.data
        failed = self._call(room, x.ctypes.data, address + 8, address, self.buffer.ctypes.data)
        return -np.inf if failed or np.isnan(out[0]) else out[0], out[1:]

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log density, which is -inf where anything is undefined, and its gradient."""
        return self._evaluate(x, self.chart.size)

    def parameters(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Return the parameters, in full shape, at each row of `points`."""
        size = self.chart.size
        room = size + sum(math.prod(p.shape) for p in self.chart.parameters.values())
        flat = np.array([self._evaluate(x, room)[1][size:] for x in points])
        return unflatten(self.chart.parameters, flat)
