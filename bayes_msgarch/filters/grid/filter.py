"""The grid filter, for a variance that depends on the regime path through one lag."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.op import Engine, Kernel, dense
from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.filters.coefficients import residuals_of
from bayes_msgarch.filters.grid import record
from bayes_msgarch.filters.grid.kernel import grid_filter
from bayes_msgarch.filters.grid.nodes import MOST_NODES
from bayes_msgarch.filters.protocol import Pass, States
from bayes_msgarch.filters.realised.filter import Arguments, RealisedFilter
from bayes_msgarch.spec.dynamics import Dynamics


class GridFilter(RealisedFilter):
    """It has as many nodes as the inputs say, and its error falls as their fourth power."""

    resolutions = (12, 16, 24, 32, 48, 64, 96, 128)

    @property
    def options(self) -> str:
        return "regimes"

    @property
    def predictive(self) -> States:
        return replace(self.states, points=2 * record.SEGMENTS)

    def kernel(self, dynamics: Dynamics) -> Kernel:
        """Return the filter, which takes `arguments` and then the number of nodes."""
        return grid_filter(dynamics.spec.step, dynamics.spec.log_pdf, self.members)

    def cells(self, inputs: Inputs) -> int:
        return self.states.count * int(inputs.nodes[0]) * len(inputs.y)

    def pointwise(self, dynamics: Dynamics, inputs: Inputs, engine: Engine = "kernel") -> Array:
        arguments = self.arguments(dynamics, inputs, engine)
        return self.kernel(dynamics)(*arguments, inputs.nodes, engine=engine)

    def run(self, dynamics: Dynamics, inputs: Inputs) -> "GridPass":
        return GridPass(self, dynamics, inputs)

    def error(self, dynamics: Dynamics, inputs: Inputs, rng: np.random.Generator) -> float:
        """Compare with a grid that is at least twice as fine."""
        finer = replace(inputs, nodes=np.clip(2 * inputs.nodes, 96, MOST_NODES))
        return (self.pointwise(dynamics, inputs) - self.pointwise(dynamics, finer)).sum()

    def draw_path(
        self,
        dynamics: Dynamics,
        inputs: Inputs,
        path: np.ndarray | None,
        rng: np.random.Generator,
        sweeps: int = 1,
    ) -> tuple[np.ndarray, float]:
        """Propose whole paths with the filter's help, each with an exact acceptance step."""
        one, accepted = self.run(dynamics, inputs), 0
        path, weight = one.weighed(path, rng)
        for _ in range(sweeps):
            proposal, proposed = one.weighed(None, rng)
            if weight - proposed < rng.exponential():
                path, weight, accepted = proposal, proposed, accepted + 1
        return path, accepted / sweeps

    def move_path(
        self,
        old: Dynamics,
        new: Dynamics,
        inputs: Inputs,
        path: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray | None:
        proposal, proposed = self.run(new, inputs).weighed(None, rng)
        weight = self.run(old, inputs).weighed(path, rng)[1]
        return proposal if weight - proposed < rng.exponential() else None


class GridPass(Pass):
    """A pass of the grid filter. The variance is summed out of its states."""

    def __init__(self, filter: GridFilter, dynamics: Dynamics, inputs: Inputs) -> None:
        super().__init__(filter.states, dynamics, inputs)
        self._filter = filter
        self._arguments = Arguments(*map(dense, filter.arguments(dynamics, inputs)))
        self._outputs = filter.kernel(dynamics).run(*self._arguments, inputs.nodes)
        self.log_likelihood, self._record, self._grids, self._values = self._outputs
        self.residuals = residuals_of(dynamics, inputs)
        self.transition, self._initial = self._arguments.transition, self._arguments.initial

    @cached_property
    def _by_regime(self) -> np.ndarray:
        return record.by_regime(self._record, self.transition, self._initial)

    @cached_property
    def predicted(self) -> np.ndarray:  # type: ignore[override]
        return self._by_regime[0]

    @cached_property
    def filtered(self) -> np.ndarray:  # type: ignore[override]
        return _probabilities(self._by_regime[1])

    @cached_property
    def variance(self) -> np.ndarray:  # type: ignore[override]
        return self._by_regime[2]

    @cached_property
    def smoothed(self) -> np.ndarray:
        given = np.ones(len(self.inputs.y)), *self._arguments, self.inputs.nodes, *self._outputs
        return _probabilities(self._filter.kernel(self.dynamics).adjoint(*given)[-1])

    @property
    def log_density(self) -> np.ndarray:  # type: ignore[override]
        ratio = (self.filtered + 1e-300) / (self.predicted + 1e-300)
        return self.log_likelihood + np.log(ratio)

    def predictive(self) -> Pass:
        points = record.condensed(self._record, self._values, self.transition, self._initial)
        return _Condensed(self._filter.predictive, self, points)

    def predictive_from(self, regime: int) -> Pass:
        own = self.transition.copy()
        own[self.states.regime != regime] = 0.0
        points = record.condensed(self._record, self._values, own, self._initial)
        with np.errstate(invalid="ignore"):  # where that regime is impossible
            joint = _Condensed(self._filter.predictive, self, points)
        chance = self.by_regime(self.filtered)[regime, -2]
        joint.predicted = np.nan_to_num(joint.predicted) * chance
        return joint

    def predictive_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """A premium is not linear in the variance, so a state's mean variance is not enough."""
        return Pass.predictive_moments(self.predictive() if self.dynamics.spec.in_mean else self)

    def lagged_states(self) -> np.ndarray:
        return self.predictive().lagged_states()

    @cached_property
    def _backward_messages(self) -> np.ndarray:
        return record.backward_messages(self._record, self._grids, self.transition)

    def weighed(
        self, path: np.ndarray | None, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """Return a path, drawn if it is None, and its log importance weight over the likelihood."""
        spec, steps = self.dynamics.spec, len(self.inputs.y)
        uniforms = rng.random(steps if path is None else 0)
        path = (
            np.zeros(steps, np.int64) if path is None else self.states.along(path.astype(np.int64))
        )
        draw = record.path_drawer(spec.step, spec.log_pdf)
        weight = draw(self._backward_messages, self._grids, *self._arguments, path, uniforms)
        return path // self.states.histories, weight - self.log_likelihood.sum()


def _probabilities(table: np.ndarray) -> np.ndarray:
    """Signed weights can leave a share a little below zero."""
    table = np.maximum(table, 0.0)
    return table / table.sum(axis=0)


class _Condensed(Pass):
    """The predicted laws of a `GridPass`, as a few points of positive weight for each regime."""

    def __init__(self, states: States, whole: GridPass, points: np.ndarray) -> None:
        super().__init__(states, whole.dynamics, whole.inputs)
        self.predicted, self.variance = _probabilities(points[0]), points[1]
        self.residuals, self._lagged = whole.residuals, points[2, :, -1]

    def lagged_states(self) -> np.ndarray:
        shape = self.states.count, self.states.emissions, 1
        return np.broadcast_to(self._lagged[:, None, None], shape)
