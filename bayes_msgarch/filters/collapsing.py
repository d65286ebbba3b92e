"""The collapsing filter, for variances that depend on the whole path of regimes."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayes_msgarch.components.structure import default_depth
from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.filters.protocol import Filter, Pass, residuals_of
from bayes_msgarch.kernels import collapse
from bayes_msgarch.kernels.arrays import Array, namespace
from bayes_msgarch.kernels.density import density_table
from bayes_msgarch.kernels.op import Engine, Kernel, dense
from bayes_msgarch.kernels.particles import particle_filter
from bayes_msgarch.kernels.recursion import recursion
from bayes_msgarch.kernels.states import block_update, sample_backwards
from bayes_msgarch.spec.dynamics import Dynamics

_NOISE = 0.03
"""The particle filter's tolerance is this over the root of the series' length."""


class CollapsingFilter(Filter):
    """It averages the variances of histories that agree on their latest regimes."""

    exact = False

    @property
    def options(self) -> str:
        return "depth or regimes"

    def kernel(self, dynamics: Dynamics) -> Kernel:
        """Return the filter of `arguments`."""
        spec = dynamics.spec
        laws = spec.variance.step, spec.innovations.score
        return collapse.collapsing_filter(*laws, spec.regimes, self.states.histories)

    def arguments(self, dynamics: Dynamics, inputs: Inputs, engine: Engine = "kernel") -> Array:
        """Return the inputs that the kernels of a path-dependent variance take."""
        laws = dynamics.table, dynamics.opening(inputs.start), dynamics.constants
        chain = *self.chain(dynamics, engine), inputs.season, self.states.regime
        return residuals_of(dynamics, inputs, engine), *laws, *chain

    def pointwise(self, dynamics: Dynamics, inputs: Inputs, engine: Engine = "kernel") -> Array:
        return self.kernel(dynamics)(*self.arguments(dynamics, inputs, engine), engine=engine)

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

    def run(self, dynamics: Dynamics, inputs: Inputs) -> "CollapsedPass":
        return CollapsedPass(self, dynamics, inputs)

    def draw_path(
        self,
        dynamics: Dynamics,
        inputs: Inputs,
        path: np.ndarray | None,
        rng: np.random.Generator,
        sweeps: int = 1,
    ) -> tuple[np.ndarray, float]:
        """Propose block after block from the filter, each with an exact acceptance step."""
        spec, depth = dynamics.spec, default_depth(dynamics.spec.regimes)
        shallow = CollapsingFilter(replace(self.states, history=min(self.states.history, depth)))
        one = shallow.run(dynamics, inputs)
        if path is None:
            path = sample_backwards(dense(one.filtered.T), dense(one.transition), rng)
        sweep, path = (
            block_update(spec.variance.step, spec.innovations.score),
            path.astype(np.int64),
        )
        arguments = [dense(array) for array in (one.log_density.T, *one.arguments)]
        return path, float(np.mean([sweep(*arguments, path, rng) for _ in range(sweeps)]))

    def by_particles(
        self, dynamics: Dynamics, inputs: Inputs, rng: np.random.Generator
    ) -> np.ndarray:
        """Estimate one draw's pointwise log-likelihood without collapsing."""
        spec, arguments = dynamics.spec, map(dense, self.arguments(dynamics, inputs))
        estimate = particle_filter(spec.variance.step, spec.innovations.score, spec.regimes)
        return estimate(*arguments, _NOISE / np.sqrt(len(inputs.y)), rng)

    def error(self, dynamics: Dynamics, inputs: Inputs, rng: np.random.Generator) -> float:
        return (self.pointwise(dynamics, inputs) - self.by_particles(dynamics, inputs, rng)).sum()


class CollapsedPass(Pass):
    """A pass of the collapsing filter."""

    def __init__(self, filter: CollapsingFilter, dynamics: Dynamics, inputs: Inputs) -> None:
        super().__init__(filter.states, dynamics, inputs)
        self.arguments, self.transition = filter.arguments(dynamics, inputs), dynamics.transition
        self.log_likelihood, self._record = filter.kernel(dynamics).run(*self.arguments)
        self.residuals = self.arguments[0]

    def _recorded(self, row: int) -> np.ndarray:
        return np.ascontiguousarray(self._record[:, row].T)

    @cached_property
    def predicted(self) -> np.ndarray:  # type: ignore[override]
        return self._recorded(collapse.PREDICTED)

    @cached_property
    def filtered(self) -> np.ndarray:  # type: ignore[override]
        return self.predicted * self._recorded(collapse.RATIO)

    @property
    def log_density(self) -> np.ndarray:  # type: ignore[override]
        return self._recorded(collapse.TABLE)

    @cached_property
    def variance(self) -> np.ndarray:  # type: ignore[override]
        return self._recorded(collapse.VARIANCE)

    def lagged_states(self) -> np.ndarray:
        lags, states = self.dynamics.spec.variance.garch_lags, self.states
        found = self._record[-1, collapse.LAGGED : collapse.LAGGED + lags].T[:, None]
        return np.broadcast_to(found, (states.count, states.emissions, lags))
