"""What the filters of a path-dependent variance have in common."""

import numpy as np

from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.filters.protocol import Filter, residuals_of
from bayes_msgarch.kernels.arrays import Array, namespace
from bayes_msgarch.kernels.density import density_table
from bayes_msgarch.kernels.op import Engine, dense
from bayes_msgarch.kernels.particles import particle_filter
from bayes_msgarch.kernels.recursion import recursion
from bayes_msgarch.spec.dynamics import Dynamics

_NOISE = 0.03
"""The particle filter's tolerance is this over the root of the series' length."""


class RealisedFilter(Filter):
    """A filter for a model whose lagged variance is the one that was realised."""

    def arguments(self, dynamics: Dynamics, inputs: Inputs, engine: Engine = "kernel") -> Array:
        """Return the inputs that all kernels of such a variance begin with."""
        laws = dynamics.table, dynamics.opening(inputs.start), dynamics.constants
        chain = *self.chain(dynamics, engine), inputs.season
        return residuals_of(dynamics, inputs, engine), *laws, *chain

    def given_path(
        self, dynamics: Dynamics, inputs: Inputs, path: Array, engine: Engine = "kernel"
    ) -> Array:
        """Along a known path there is one recursion, with a "season" for each regime and season."""
        spec, e = dynamics.spec, residuals_of(dynamics, inputs, engine)
        step, regimes, one = spec.variance.step, np.arange(spec.regimes), np.zeros(1, np.int64)
        table, opening = (
            part.reshape((1, spec.regimes * dynamics.seasons, -1))
            for part in (dynamics.table, dynamics.opening(inputs.start))
        )
        rows = one, np.zeros((1, step.arch_lags), np.int64), path * dynamics.seasons + inputs.season
        h = recursion(step, 1, True)(e, table, opening, *rows, engine=engine)
        scores = density_table(spec.innovations.score)(
            e, h[0 * regimes], dynamics.constants, regimes, 0 * regimes, one, engine=engine
        )
        return scores[path, namespace(path, scores).arange(path.shape[0])]

    def by_particles(
        self, dynamics: Dynamics, inputs: Inputs, rng: np.random.Generator
    ) -> np.ndarray:
        """Estimate one draw's pointwise log-likelihood without bias."""
        spec, arguments = dynamics.spec, map(dense, self.arguments(dynamics, inputs))
        estimate = particle_filter(spec.variance.step, spec.innovations.score, spec.regimes)
        return estimate(*arguments, _NOISE / np.sqrt(len(inputs.y)), rng)
