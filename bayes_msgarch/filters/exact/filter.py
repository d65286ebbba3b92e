"""Hamilton's filter, for variances that depend on at most a few of the latest regimes."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_msgarch.compiler.arrays import Array, namespace
from bayes_msgarch.compiler.op import Engine, Kernel, dense
from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.filters.coefficients import Laws, laws_of, residuals_of
from bayes_msgarch.filters.exact.kernel import forward_filter
from bayes_msgarch.filters.protocol import Filter, Pass, latest
from bayes_msgarch.kernels.chain import sample_backwards
from bayes_msgarch.kernels.densities import density_table
from bayes_msgarch.kernels.recursion import STATE, recursion
from bayes_msgarch.spec.dynamics import Dynamics


class Tables(NamedTuple):
    """What comes before the filter."""

    residuals: Array  # (mean, time)
    variance: Array  # (row, time)
    log_density: Array  # (row, time)


class ExactFilter(Filter):
    """It sees only a table of log densities."""

    @property
    def options(self) -> str:
        if self.states.mean_history:
            return "ar_lags, arch_lags or regimes"
        return "arch_lags or regimes" if self.states.history > 1 else "regimes or components"

    @property
    def kernel(self) -> Kernel:
        """The forward filter, of the table of log densities and the `chain`."""
        return forward_filter(self.states.base, self.states.histories, len(self.states.emission))

    def variances(
        self, dynamics: Dynamics, laws: Laws, e: Array, measure: Array
    ) -> tuple[Kernel, tuple[Array, ...]]:
        """Return the recursion's kernel and its arguments."""
        step, states = dynamics.spec.step, self.states
        kernel = recursion(step, states.emissions if step.state_lags else 1, laws.seasonal)
        rows = states.emission, states.source[:, 1:], laws.season
        return kernel, (e, laws.table, laws.opening, *rows, measure)

    def tables(self, dynamics: Dynamics, inputs: Inputs, engine: Engine = "kernel") -> Tables:
        """Do all that comes before the filter."""
        e, laws = residuals_of(dynamics, inputs, engine), laws_of(dynamics, inputs, engine)
        spec, (kernel, arguments) = dynamics.spec, self.variances(dynamics, laws, e, inputs.measure)
        h = kernel(*arguments, engine=engine)
        unscored = np.array([spec.unscored])
        rows = self.states.emission, self.states.source[:, 0], unscored
        return Tables(e, h, density_table(spec.log_pdf)(e, h, laws.constants, *rows, engine=engine))

    def pointwise(self, dynamics: Dynamics, inputs: Inputs, engine: Engine = "kernel") -> Array:
        table = self.tables(dynamics, inputs, engine).log_density
        return self.kernel(table, *self.chain(dynamics, inputs, engine), engine=engine)

    def given_path(
        self, dynamics: Dynamics, inputs: Inputs, path: Array, engine: Engine = "kernel"
    ) -> Array:
        rows, table = self.states.along(path), self.tables(dynamics, inputs, engine).log_density
        return table[rows, namespace(path, table).arange(rows.shape[0])]

    def run(self, dynamics: Dynamics, inputs: Inputs) -> "ExactPass":
        return ExactPass(self, dynamics, inputs)

    def draw_path(
        self,
        dynamics: Dynamics,
        inputs: Inputs,
        path: np.ndarray | None,
        rng: np.random.Generator,
        sweeps: int = 1,
    ) -> tuple[np.ndarray, float]:
        one = self.run(dynamics, inputs)
        return sample_backwards(dense(one.filtered.T), dense(one.transition), rng), 1.0


class ExactPass(Pass):
    """A pass of the exact filter."""

    def __init__(self, filter: ExactFilter, dynamics: Dynamics, inputs: Inputs) -> None:
        super().__init__(filter.states, dynamics, inputs)
        self._filter, self._tables = filter, filter.tables(dynamics, inputs)
        self.residuals = self._tables.residuals
        self.transition, initial = filter.chain(dynamics, inputs)
        found = filter.kernel.run(self._tables.log_density, self.transition, initial)
        self.log_likelihood, self.predicted, self._density, self._reciprocal = found

    @cached_property
    def filtered(self) -> np.ndarray:  # type: ignore[override]
        return self.predicted * self._density[self.states.row] * self._reciprocal

    @property
    def log_density(self) -> np.ndarray:  # type: ignore[override]
        return self._tables.log_density[self.states.row]

    @cached_property
    def variance(self) -> np.ndarray:  # type: ignore[override]
        return self._tables.variance[self.states.row]

    def law_states(self) -> np.ndarray:
        """The variance laws' states: (emission, number, time)."""
        laws, x = self.dynamics.spec.variance, self._tables.variance
        if laws.step.to_variance is not None:
            given = laws_of(self.dynamics, self.inputs), self.residuals, self.inputs.measure
            kernel, arguments = self._filter.variances(self.dynamics, *given)
            x = kernel.run(*arguments)[1]
        return x.reshape(-1, laws.state_size, x.shape[1])[:: self.states.histories]

    def lagged_states(self) -> np.ndarray:
        laws, x = self.dynamics.spec.variance, self.law_states()
        before = self.dynamics.opening(self.inputs)[:, self.inputs.season[0], STATE, None]
        found = x[..., -2] if laws.state_size > 1 else latest(x[:, 0, :-1], laws.garch_lags, before)
        return np.broadcast_to(found, (self.states.count, *found.shape))
