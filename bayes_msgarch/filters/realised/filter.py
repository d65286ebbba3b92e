"""What the filters of a path-dependent variance have in common."""

from typing import NamedTuple

import numpy as np

from bayes_msgarch.compiler.arrays import Array, namespace
from bayes_msgarch.compiler.op import Engine, dense
from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.filters.coefficients import (
    Laws,
    laws_of,
    residuals_of,
    transitions_of,
    with_daily_measure,
)
from bayes_msgarch.filters.protocol import Filter
from bayes_msgarch.filters.realised.particles import particle_filter
from bayes_msgarch.kernels.densities import density_table
from bayes_msgarch.kernels.recursion import recursion
from bayes_msgarch.spec.dynamics import Dynamics

_NOISE = 0.03
"""The particle filter's tolerance is this over the root of the series' length."""


class Arguments(NamedTuple):
    """The inputs that all kernels of a path-dependent variance begin with, in order."""

    e: Array  # (row, time) residuals; see `days.residual_row`
    table: Array  # (regime, season, column) coefficients of the variance equation
    opening: Array  # (regime, season, 3); see `kernels.recursion`
    constants: Array  # (regime, constant) of the log density
    transition: Array  # (from, to), or (from, to, time)
    initial: Array  # (regime,)
    season: Array  # (time,): each day's place in `table`


class RealisedFilter(Filter):
    """A filter for a model whose lagged variance is the one that was realised.

    Where the mean switches, a lagged residual depends on the regime of its own day. The kernels
    then get each history of regimes as a regime in its own right.
    """

    @property
    def _by_history(self) -> bool:
        return self.states.means > 1

    @property
    def members(self) -> int:
        """How many regimes the kernels see."""
        return self.states.count if self._by_history else self.states.regimes

    def _laws(self, dynamics: Dynamics, inputs: Inputs, engine: Engine) -> Laws:
        if self._by_history:
            return laws_of(dynamics, inputs, engine, self.states.emission, self.states.source)
        return laws_of(dynamics, inputs, engine)

    def arguments(self, dynamics: Dynamics, inputs: Inputs, engine: Engine = "kernel") -> Arguments:
        """Return the inputs that all kernels of such a variance begin with."""
        states, laws = self.states, self._laws(dynamics, inputs, engine)
        laws = with_daily_measure(laws, dynamics.spec.step, inputs, engine)
        if self._by_history:
            earlier, regime = np.arange(states.count) % states.histories, states.regime
            follows = earlier == np.arange(states.count)[:, None] // states.regimes
            transition = transitions_of(dynamics, inputs, engine, regime, follows.astype(float))
            first = dynamics.first_regime(inputs.first_x, engine)[regime]
            initial = namespace(first).where(earlier == 0, first, 0.0)  # regime 0 came before
            e = residuals_of(dynamics, inputs, engine, states.source.ravel())
        else:
            e = residuals_of(dynamics, inputs, engine)
            transition, initial = self.chain(dynamics, inputs, engine)
        return Arguments(
            e, laws.table, laws.opening, laws.constants, transition, initial, laws.season
        )

    def given_path(
        self, dynamics: Dynamics, inputs: Inputs, path: Array, engine: Engine = "kernel"
    ) -> Array:
        """Along a known path there is one recursion, with a "season" for each season and regime."""
        spec, laws = dynamics.spec, self._laws(dynamics, inputs, engine)
        e = residuals_of(dynamics, inputs, engine)
        every, one = np.arange(self.members), np.zeros(1, int)
        days = namespace(path, e).arange(path.shape[0])
        if self._by_history:
            e, path = e[path, days][None], self.states.along(path)
        table, opening = (
            part.transpose(1, 0, 2).reshape((1, -1, width))
            for part, width in ((laws.table, spec.step.columns), (laws.opening, 3))
        )
        rows = one, np.zeros((1, spec.step.arch_lags), int), laws.season * self.members + path
        h = recursion(spec.step, 1, True)(e, table, opening, *rows, inputs.measure, engine=engine)
        first_row = np.zeros_like(every)  # every regime's density is of the one e and the one h
        log_densities = density_table(spec.log_pdf)(
            e, h[first_row], laws.constants, every, first_row, one, engine=engine
        )
        return log_densities[path, days]

    def by_particles(
        self, dynamics: Dynamics, inputs: Inputs, rng: np.random.Generator
    ) -> np.ndarray:
        """Estimate one draw's pointwise log-likelihood without bias."""
        spec, arguments = dynamics.spec, map(dense, self.arguments(dynamics, inputs))
        estimate = particle_filter(spec.step, spec.log_pdf, self.members)
        return estimate(*arguments, _NOISE / np.sqrt(len(inputs.y)), rng)
