"""A model's objective as a density for the compiler: its graph, its data and its key.

The key is made of the model's options and its `code_digest`, and the graph is built only when that
key is new.
"""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_msgarch.compiler.density import compile_density
from bayes_msgarch.compiler.digests import digest, module_digest, package_digest
from bayes_msgarch.compiler.graphs import VERSIONS, graph_digest, in_double_precision
from bayes_msgarch.compiler.jobs import KEEPS_CODE, Job, compile_all, missing
from bayes_msgarch.compiler.op import Engine
from bayes_msgarch.compiler.recipe import Density, Recipe, Slot
from bayes_msgarch.components.block import Units
from bayes_msgarch.data.covariates import Uses
from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.data.measures import TERMS
from bayes_msgarch.inference.coordinates.transform import Transform
from bayes_msgarch.inference.posterior import objectives
from bayes_msgarch.inference.posterior.objectives import Objective
from bayes_msgarch.inference.progress import say
from bayes_msgarch.inference.resources import Resources
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.specification import Specification


def arguments(inputs: Inputs, units: Units) -> list[np.ndarray]:
    """Return the data in the order in which a density takes them. Its `extra` comes last."""
    found = [inputs.y, inputs.presample, inputs.season, inputs.day, inputs.nodes, inputs.start]
    found.append(np.array([units.location, units.scale, units.mean_scale, units.persistent]))
    found += [inputs.measure, units.measurement]
    tables = inputs.x, inputs.first_x, units.x_location, units.x_scale
    return found + [table[option] for option in inputs.x for table in tables]


def _slots(uses: Uses, objective: Objective) -> list[Slot]:
    """The type of each of the `arguments`, and of `extra`."""
    floats, integers = Slot("float64", (None,)), Slot("int64", (None,))
    found = [floats, floats, integers, integers, integers]  # y, presample, season, day, nodes
    found += [Slot("float64", (4,)), Slot("float64", (4,))]  # start, units
    found += [floats, Slot("float64", (len(TERMS),))]  # measure, measurement
    for names in uses.columns.values():
        each = Slot("float64", (len(names),))
        found += [Slot("float64", (len(names), None)), each, each, each]
    return [*found, floats if objective in objectives.WITH_SERIES else Slot("float64", (1,))]


def _build(
    transform: Transform,
    engine: Engine,
    objective: Objective,
    x: TensorVariable,
    data: list[TensorVariable],
) -> tuple[TensorVariable, TensorVariable]:
    """Return the objective and the flat parameters, from the coordinates and the `arguments`."""
    y, presample, season, day, nodes, start, figures, measure, equation, *covariates, extra = data
    columns, first_x, x_location, x_scale = (
        dict(zip(transform.spec.covariates.columns, covariates[i::4], strict=True))
        for i in range(4)
    )
    units = Units(figures[0], figures[1], x_location, x_scale, figures[2], figures[3], equation)
    values, prior = transform.log_prior(x, units, engine)
    inputs = Inputs(y, season, start, presample, nodes, columns, first_x, day, measure)
    problem = objectives.Problem(Dynamics(transform.spec, values), prior, inputs, extra, engine)
    return objective(problem), pt.concatenate([v.ravel() for v in values.values()])


def recipe_for(transform: Transform, engine: Engine, objective: Objective) -> Recipe:
    """Return how to build an objective of the transform's coordinates."""
    return Recipe(
        transform.size,
        _slots(transform.spec.covariates, objective),
        partial(_build, transform, engine, objective),
        differentiable=objective is not objectives.conditional,
    )


def code_digest(spec: Specification, seasons: int) -> str:
    """Return a hash of all the code that a model's likelihood and prior come from.

    A class from outside the package may call anything, so its graph is built and hashed.
    """
    own = digest(VERSIONS, module_digest(__name__))
    if spec.built_in:
        laws = [module_digest(type(law._own).__module__) for law in spec.variance.laws]
        return digest(own, spec.structure, laws)
    with in_double_precision():
        graph = recipe_for(Transform(spec, seasons), "kernel", objectives.marginal).graph()
    return digest(own, graph_digest(graph.inputs, [graph.value, graph.parameters]))


def result_digest(spec: Specification) -> str:
    """Return a hash of a model and of all the code that a fit of it comes from."""
    return digest(package_digest(), code_digest(spec, spec.seasons_before_data), spec.identity)


@lru_cache(maxsize=64)
def density_of(
    spec: Specification, seasons: int, engine: Engine, objective: Objective, code: str
) -> tuple[Transform, Density]:
    """Return the model's transform and its density, from memory or disk where possible."""
    transform = Transform(spec, seasons)
    key = digest(code, spec.identity, seasons, engine, objective.__name__)
    return transform, compile_density(recipe_for(transform, engine, objective), key)


def prepare(density: Density, others: Sequence[Job], resources: Resources) -> None:
    """Compile what a density needs, and some other functions, side by side; and say so."""
    jobs = missing([*density.jobs, *others])
    if jobs or density.needs_compiling:
        if KEEPS_CODE:
            cost = "up to half a minute. It happens only once: the code is kept on disk"
        else:
            cost = "a minute or so"
        say(f"Compiling for this kind of model, for {cost}.", resources.progressbar)
        compile_all(jobs, resources.cores)
