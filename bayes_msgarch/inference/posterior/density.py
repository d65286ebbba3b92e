"""An objective of the transform's coordinates, with its gradient, as a C function.

The data are an argument, so one function serves every series. The PyTensor graph is recorded as a
program that calls the kernels, and so a new model compiles only kernels that are new. A graph that
cannot be recorded, such as the plain scans, is compiled whole. Either is kept on disk under a key
made of the model's options and its `code_digest`, and the graph is built only when that key is new.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from importlib.metadata import version
from typing import Any, Protocol

import numba
import numpy as np
import pytensor.tensor as pt

from bayes_msgarch.compiler import cache
from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.digests import digest, module_digest, package_digest
from bayes_msgarch.compiler.fast import machine
from bayes_msgarch.compiler.fast import pytensor_hooks as hooks
from bayes_msgarch.compiler.fast.numba_cache import keep_in
from bayes_msgarch.compiler.fast.numba_hooks import LazyGlobals, self_contained
from bayes_msgarch.compiler.fast.program import Program
from bayes_msgarch.compiler.fast.recording import record
from bayes_msgarch.compiler.jit import c_function, stored_under
from bayes_msgarch.compiler.jobs import Job, compile_all, missing
from bayes_msgarch.compiler.op import Engine
from bayes_msgarch.components.block import Units
from bayes_msgarch.data.covariates import Uses
from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.inference.coordinates.transform import Transform
from bayes_msgarch.inference.posterior import objectives
from bayes_msgarch.inference.progress import say
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.specification import Specification

type Objective = Callable[[objectives.Problem], Array]

_VERSIONS = [version(name) for name in ("pymc", "pytensor", "numba")]

# The data begin with where each array of the `_layout` starts, and where the last one ends.
_ENTRY = """
def log_density(length, x, out, value, data):
    self_contained()
    ends = carray(data, {count} + 1, np.int64)
    float64, int64 = carray(data, ends[-1], np.float64), carray(data, ends[-1], np.int64)
    density, gradient, values = graph(carray(x, {size}), {arguments})
    total = density.item()
    value[0] = total
    for i in range(min({size}, np.int64(length))):
        out[i] = gradient[i]
        total += 0.0 * gradient[i]
    for i in range({size}, np.int64(length)):
        out[i] = values[i - {size}]
    return 0 if np.isfinite(total) else 4
"""


class Density(Protocol):
    """A function of `machine.SIGNATURE`."""

    @property
    def address(self) -> int:
        """Where it is."""

    @property
    def jobs(self) -> list[Job]:
        """What can be compiled beforehand."""

    def bind(self, *arrays: np.ndarray) -> np.ndarray:
        """Return its data, from the arrays of `arguments` and then `extra`."""


def _layout(uses: Uses, objective: Objective) -> list[tuple[str, tuple[int | None, ...]]]:
    """The type and the shape of each of the `arguments`, and of `extra`."""
    found: list[Any] = [*[("float64", (None,))] * 2, *[("int64", (None,))] * 3]
    found += [("float64", (3,)), ("float64", (4,))]
    for names in uses.columns.values():
        found += [("float64", (len(names), None)), *[("float64", (len(names),))] * 3]
    return [*found, ("float64", (None if objective in objectives.WITH_SERIES else 1,))]


def arguments(inputs: Inputs, units: Units) -> list[np.ndarray]:
    """Return the data in the order in which a density takes them."""
    found = [inputs.y, inputs.presample, inputs.season, inputs.day, inputs.nodes, inputs.start]
    found.append(np.array([units.location, units.scale, units.mean_scale, units.persistent]))
    tables = inputs.x, inputs.first_x, units.x_location, units.x_scale
    return found + [table[option] for option in inputs.x for table in tables]


@dataclass
class _Whole:
    key: str
    compile: Callable[[], Any]
    jobs: list[Job] = field(default_factory=list)

    @cached_property
    def _function(self) -> Any:
        return self.compile()

    @property
    def at_hand(self) -> bool:
        return "_function" in vars(self) or stored_under(self.key).has(machine.SIGNATURE)

    @property
    def address(self) -> int:
        return self._function.address

    def bind(self, *arrays: np.ndarray) -> np.ndarray:
        words = [np.ascontiguousarray(array).view(np.int64).ravel() for array in arrays]
        return np.concatenate([np.cumsum([len(words) + 1, *map(len, words)]), *words])


def _graph(
    transform: Transform, engine: Engine, objective: Objective
) -> tuple[list[Array], list[Array]]:
    """Return the coordinates and the data, and the resulting value and parameters."""
    x, uses = pt.vector("x", shape=(transform.size,)), transform.spec.covariates
    data = [pt.tensor(dtype=dtype, shape=shape) for dtype, shape in _layout(uses, objective)]
    y, presample, season, day, nodes, start, figures, *rest, extra = data
    tables = [dict(zip(uses.columns, rest[i::4], strict=True)) for i in range(4)]
    units = Units(figures[0], figures[1], tables[2], tables[3], figures[2], figures[3])
    values, prior = transform.log_prior(x, units, engine)
    inputs = Inputs(y, season, start, presample, nodes, tables[0], tables[1], day)
    dynamics = Dynamics(transform.spec, values)
    value = objective(objectives.Problem(dynamics, prior, inputs, extra, engine))
    flat = pt.concatenate([v.ravel() for v in values.values()])
    return [x, *data], [value, flat]


def _recorded(transform: Transform, engine: Engine, objective: Objective) -> Program | None:
    given, results = _graph(transform, engine, objective)
    try:
        return record(given, *results)
    except NotImplementedError:
        return None


def _jit(transform: Transform, engine: Engine, objective: Objective) -> Any:
    """Compile `_graph`, with the gradient between its two results."""
    import pymc as pm

    given, (value, flat) = _graph(transform, engine, objective)
    x = given[0]
    gradient = pt.zeros_like(x) if objective is objectives.conditional else pt.grad(value, x)
    with hooks.operations_kept_by(
        lambda key, op: keep_in(stored_under(digest(_VERSIONS, key)), op)
    ):
        outputs = [value, gradient, flat]
        body = hooks.numba_body(pm.compile(given, outputs, mode="NUMBA", on_unused_input="ignore"))
    # Inlined, since numba optimises all the kernels again for every layer of calls around them.
    return numba.njit(body, inline="always")


def _whole(key: str, transform: Transform, engine: Engine, objective: Objective) -> Any:
    known = {"carray": numba.carray, "self_contained": self_contained, "np": np}
    names = LazyGlobals(
        known | {"__name__": __name__}, "graph", lambda: _jit(transform, engine, objective)
    )
    views = [
        f"{dtype}[ends[{i}] : ends[{i + 1}]]" + f".reshape(({shape[0]}, -1))" * (len(shape) > 1)
        for i, (dtype, shape) in enumerate(_layout(transform.spec.covariates, objective))
    ]
    text = _ENTRY.format(size=transform.size, count=len(views), arguments=", ".join(views))
    entry = hooks.from_source(text, "log_density", names)
    with hooks.in_double_precision():
        return c_function(entry, machine.SIGNATURE, key)


def code_digest(spec: Specification, seasons: int) -> str:
    """Return a hash of all the code that a model's likelihood and prior come from.

    A class from outside the package may call anything, so its graph is built and hashed.
    """
    own = digest(_VERSIONS, module_digest(__name__))
    if spec.built_in:
        laws = [module_digest(type(law).__module__) for law in spec.variance.laws]
        return digest(own, spec.structure, laws)
    with hooks.in_double_precision():
        graph = _graph(Transform(spec, seasons), "kernel", objectives.marginal)
    return digest(own, hooks.graph_digest(*graph))


def result_digest(spec: Specification) -> str:
    """Return a hash of a model and of all the code that a fit of it comes from."""
    return digest(package_digest(), code_digest(spec, spec.seasons_before_data), spec.identity)


@lru_cache(maxsize=64)
def compile_density(
    spec: Specification, seasons: int, engine: Engine, objective: Objective, code: str
) -> tuple[Transform, Density]:
    """Return the model's transform and its function, from memory or disk where possible."""
    transform = Transform(spec, seasons)
    key = digest(code, spec.identity, seasons, engine, objective.__name__)
    with hooks.in_double_precision():
        program = cache.kept(key, lambda: _recorded(transform, engine, objective))
    return transform, program or _Whole(key, partial(_whole, key, transform, engine, objective))


def prepare(density: Density, others: Sequence[Job], cores: int, progressbar: bool) -> None:
    """Compile what a density needs, and some other functions, side by side; and say so."""
    jobs = missing([*density.jobs, *others])
    if jobs or (isinstance(density, _Whole) and not density.at_hand):
        once = "It happens only once: the code is kept on disk." if hooks.cache_folder() else ""
        say(f"Compiling for this kind of model, for up to half a minute. {once}", progressbar)
        compile_all(jobs, cores)
