"""The copula's posterior, as a target for the package's samplers and as a PyMC model."""

from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_msgarch.compiler.calling import ROWS
from bayes_msgarch.compiler.density import compile_density
from bayes_msgarch.compiler.digests import digest, module_digest
from bayes_msgarch.compiler.graphs import VERSIONS
from bayes_msgarch.compiler.jobs import PREPARING
from bayes_msgarch.compiler.op import Engine
from bayes_msgarch.compiler.recipe import Density, Recipe, Slot
from bayes_msgarch.copula.likelihood import each_draw, pointwise
from bayes_msgarch.copula.parameters import UNITS, CopulaTransform
from bayes_msgarch.copula.scores import NODES, Scores
from bayes_msgarch.inference.posterior.base import BaseTarget
from bayes_msgarch.inference.posterior.density import prepare
from bayes_msgarch.inference.resources import QUIETLY, Resources
from bayes_msgarch.spec.parameters import coordinates

if TYPE_CHECKING:
    import pymc as pm


def _build(
    transform: CopulaTransform, engine: Engine, x: TensorVariable, data: list[TensorVariable]
) -> tuple[TensorVariable, TensorVariable]:
    (*arrays, weight), (values, prior) = data, transform.log_prior(x)
    total = weight[0] * prior + pointwise(values, arrays, engine).sum()
    return total, pt.concatenate([value.ravel() for value in values.values()])


@cache
def _density(regimes: int, assets: int, engine: Engine) -> tuple[CopulaTransform, Density]:
    shapes = (assets, None), (assets, None), (None,), (NODES, assets, None), (NODES, None), (1,)
    transform, slots = CopulaTransform(regimes), [Slot("float64", shape) for shape in shapes]
    recipe = Recipe(transform.size, slots, partial(_build, transform, engine))
    key = digest(VERSIONS, module_digest(__name__), regimes, assets, engine)
    return transform, compile_density(recipe, key)


def pymc_model(regimes: int, scores: Scores, engine: Engine) -> "pm.Model":
    """Return the copula's posterior, given the scores."""
    import pymc as pm

    from bayes_msgarch.inference.pymc.model import COORDINATES

    transform = CopulaTransform(regimes)
    start = transform.guess(UNITS, np.random.default_rng(0))
    with pm.Model(coords=coordinates(transform.parameters, ())) as model:
        x = pm.Flat(COORDINATES, shape=transform.size, initval=start)
        values, prior = transform.log_prior(x)
        for name, value in values.items():
            pm.Deterministic(name, value, dims=transform.parameters[name].dims)
        pm.Potential("prior", prior)
        pm.Potential("copula", pointwise(values, scores.arrays, engine).sum())
    return model


class CopulaTarget(BaseTarget):
    """The log posterior of the copula's parameters, given the scores."""

    transform: CopulaTransform
    units, costly = UNITS, True

    def __init__(
        self,
        regimes: int,
        scores: Scores,
        engine: Engine = "kernel",
        resources: Resources = QUIETLY,
    ) -> None:
        self.regimes, self.scores, self.engine, self.resources = regimes, scores, engine, resources
        with PREPARING:
            self.transform, density = _density(regimes, len(scores.g), engine)
            prepare(density, [ROWS], resources)
            super().__init__(density, scores.arrays)

    def pointwise(self, points: np.ndarray) -> np.ndarray:
        draws = each_draw(self.parameters(points))
        return np.array([pointwise(one, self.scores.arrays).copy() for one in draws])

    def to_pymc(self) -> "pm.Model":
        return pymc_model(self.regimes, self.scores, self.engine)
