"""The collapsing filter, for variances that depend on the whole path of regimes."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.op import Engine, Kernel, dense
from bayes_msgarch.components.structure import default_depth
from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.filters.collapsing.block_update import block_update
from bayes_msgarch.filters.collapsing.kernel import (
    LAGGED,
    LOG_DENSITY,
    PREDICTED,
    RATIO,
    VARIANCE,
    collapsing_filter,
)
from bayes_msgarch.filters.protocol import Pass
from bayes_msgarch.filters.realised.filter import RealisedFilter
from bayes_msgarch.kernels.chain import sample_backwards
from bayes_msgarch.spec.dynamics import Dynamics


class CollapsingFilter(RealisedFilter):
    """It averages the variances of histories that agree on their latest regimes."""

    exact = False

    @property
    def options(self) -> str:
        return "depth or regimes"

    def kernel(self, dynamics: Dynamics) -> Kernel:
        """Return the filter, which takes `arguments` and then each state's regime."""
        spec = dynamics.spec
        laws = spec.step, spec.log_pdf
        return collapsing_filter(*laws, spec.regimes, self.states.histories)

    def pointwise(self, dynamics: Dynamics, inputs: Inputs, engine: Engine = "kernel") -> Array:
        arguments = self.arguments(dynamics, inputs, engine)
        return self.kernel(dynamics)(*arguments, self.states.regime, engine=engine)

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
        sweep, path = block_update(spec.step, spec.log_pdf), path.astype(np.int64)
        arguments = [dense(array) for array in (one.log_density.T, *one.arguments)]
        return path, float(np.mean([sweep(*arguments, path, rng) for _ in range(sweeps)]))

    def error(self, dynamics: Dynamics, inputs: Inputs, rng: np.random.Generator) -> float:
        return (self.pointwise(dynamics, inputs) - self.by_particles(dynamics, inputs, rng)).sum()


class CollapsedPass(Pass):
    """A pass of the collapsing filter."""

    def __init__(self, filter: CollapsingFilter, dynamics: Dynamics, inputs: Inputs) -> None:
        super().__init__(filter.states, dynamics, inputs)
        given = filter.arguments(dynamics, inputs)
        self.arguments = *given, self.states.regime
        self.log_likelihood, self._record = filter.kernel(dynamics).run(*self.arguments)
        self.residuals, self.transition = given.e, given.transition

    def _recorded(self, row: int) -> np.ndarray:
        return np.ascontiguousarray(self._record[:, row].T)

    @cached_property
    def predicted(self) -> np.ndarray:  # type: ignore[override]
        return self._recorded(PREDICTED)

    @cached_property
    def filtered(self) -> np.ndarray:  # type: ignore[override]
        return self.predicted * self._recorded(RATIO)

    @property
    def log_density(self) -> np.ndarray:  # type: ignore[override]
        return self._recorded(LOG_DENSITY)

    @cached_property
    def variance(self) -> np.ndarray:  # type: ignore[override]
        return self._recorded(VARIANCE)

    def lagged_states(self) -> np.ndarray:
        lags, states = self.dynamics.spec.variance.garch_lags, self.states
        found = self._record[-1, LAGGED : LAGGED + lags].T[:, None]
        return np.broadcast_to(found, (states.count, states.emissions, lags))
