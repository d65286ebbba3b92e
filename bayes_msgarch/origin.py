"""What is known at the end of the sample, and the forecasts that follow from it exactly."""

from dataclasses import dataclass

import numpy as np

from bayes_msgarch.dynamics import Dynamics
from bayes_msgarch.filtering import latest, passes
from bayes_msgarch.likelihood import Inputs
from bayes_msgarch.mixture import Components
from bayes_msgarch.simulation import Memory, Paths, categorical, on_scale, onwards
from bayes_msgarch.theory.operator import Monomial, Y
from bayes_msgarch.theory.system import System, batches, operator_for


@dataclass(frozen=True, eq=False)
class Origin:
    """The next step's law for each (draw, hidden state), and the past that leads to it.

    `memory` has (draw, state) leading axes, but for its `y`, which all have in common.
    """

    draws: Dynamics
    probability: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    memory: Memory

    @classmethod
    def after(cls, draws: Dynamics, inputs: Inputs, season: int) -> "Origin":
        """Filter the sample and one more step, whose placeholder value is never used."""
        form, (level, before) = draws.form, inputs.start
        longer = Inputs(np.r_[inputs.y, 0.0], np.r_[inputs.season, season], inputs.start)
        source = form.states.source[form.states.row, None, 1:]
        if not form.realised_residuals:
            source = np.arange(form.lines)[:, None] % form.means
        source = np.broadcast_to(source, (form.state_count, form.lines, form.arch_lags))
        found = []
        for one in passes(draws, longer):
            e = latest(one.residuals[:, :-1], form.arch_lags, np.sqrt(before))
            last = (table[:, -1].copy() for table in (one.predicted, one.mean, one.variance))
            x = on_scale(one.lagged_variances(before), form.scale).copy()
            found.append((*last, e[source, np.arange(form.arch_lags)], x))
        probability, mean, variance, e, x = map(np.array, zip(*found, strict=True))
        memory = Memory(latest(inputs.y, form.ar_lags, level), e, x, len(inputs.y))
        return cls(draws, probability, mean, variance, memory)

    @property
    def components(self) -> Components:
        """The next value's law."""
        return Components.of(
            self.draws, self.probability[None], self.mean[None], self.variance[None]
        )

    def _by_regime(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), self.draws.form.regimes, -1).sum(axis=2)

    def regime_probabilities(self, steps: int) -> np.ndarray:
        """Return (step, regime) probabilities."""
        rows, current = [], self._by_regime(self.probability)[:, None, :]
        for _ in range(steps):
            rows.append(current.mean(axis=(0, 1)))
            current = current @ self.draws.transition
        return np.array(rows)

    def _expected(self, monomial: Monomial, batch: slice) -> np.ndarray:
        """E[monomial of the past; next regime]."""
        values = self.probability[batch]
        for name, row, lag in monomial:
            if name == "y":
                values = values * self.memory.y[lag]
            elif name == "x":
                values = values * self.memory.x[batch, :, row, lag]
            else:
                e = self.memory.e[batch, :, row, lag]
                values = values * {"e": e, "e+": np.maximum(e, 0), "e-": np.maximum(-e, 0)}[name]
        return self._by_regime(values)

    def _raw_moment(self, order: int, season: np.ndarray) -> np.ndarray:
        target, total = (Y,) * order, np.zeros(len(season))
        operator = operator_for(self.draws, (target,))
        used = {operator.basis[column] for column in operator.table[1][:, 2]}
        for batch in batches(len(self.draws), operator):
            system = System(self.draws[batch], operator)
            x = np.stack(
                [self._expected(m if m in used else (), batch) for m in operator.basis], -1
            )
            for t, s in enumerate(season):
                x = system.step(x, s) if t else system.update(x, s)
                total[t] += system.read(x, target).sum()
        return total / len(self.draws)

    def moments(self, season: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each step's mean and variance; raises `NoClosedFormError` if not linear."""
        with np.errstate(over="ignore", invalid="ignore"):
            mean = self._raw_moment(1, season)
            variance = self._raw_moment(2, season) - mean**2
        return mean, np.where(np.isnan(variance), np.inf, variance)  # NaN comes from overflow

    def paths(self, draw: np.ndarray, season: np.ndarray, rng: np.random.Generator) -> Paths:
        """Simulate one path for each entry of `draw`."""
        state, past = categorical(self.probability[draw], rng), self.memory
        y = np.tile(past.y, (len(draw), 1))
        memory = Memory(y, past.e[draw, state], past.x[draw, state], past.observed)
        return onwards(self.draws, draw, self.draws.form.states.regime[state], memory, season, rng)
