"""What is known at the end of the sample, and the forecasts that follow from it exactly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from bayes_msgarch.dynamics import Dynamics
from bayes_msgarch.filtering import latest, passes
from bayes_msgarch.innovations import Innovations
from bayes_msgarch.likelihood import Inputs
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
            last = (table[:, -1].copy() for table in (one.predicted, one.residual, one.variance))
            x = on_scale(one.lagged_variances(before), form.scale).copy()
            found.append((*last, e[source, np.arange(form.arch_lags)], x))
        probability, residual, variance, e, x = map(np.array, zip(*found, strict=True))
        memory = Memory(latest(inputs.y, form.ar_lags, level), e, x, len(inputs.y))
        return cls(draws, probability, -residual, np.where(probability > 0, variance, 1.0), memory)

    @cached_property
    def _law(self) -> Innovations:
        states = self.draws.form.states
        return self.draws.law.map(lambda shape: shape[:, states.line[states.row]])

    def _average(self, values: np.ndarray) -> float:
        return float((self.probability * values).sum() / len(self.draws))

    def first_moments(self) -> tuple[float, float]:
        """Return the next value's mean and variance."""
        mean = self._average(self.mean)
        return mean, self._average(self.variance + (self.mean - mean) ** 2)

    def cdf(self, value: float) -> float:
        """Return the probability that the next value is at most this."""
        return self._average(self._law.cdf((value - self.mean) / np.sqrt(self.variance)))

    def quantile(self, level: float) -> float:
        """Invert `cdf`, within a bracket from Cantelli's inequality."""
        mean, variance = self.first_moments()
        low = mean - np.sqrt(variance / level)
        high = mean + np.sqrt(variance / (1 - level))
        tolerance = 1e-13 * np.sqrt(self.variance.min())
        return optimize.brentq(
            lambda v: self.cdf(v) - level, low, high, xtol=tolerance, maxiter=2000
        )

    def shortfall(self, level: float) -> float:
        """Return the next value's mean below its `level` quantile."""
        deviation = np.sqrt(self.variance)
        z = (self.quantile(level) - self.mean) / deviation
        below = self.mean * self._law.cdf(z) + deviation * self._law.partial_mean(z)
        return self._average(below) / level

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

    def moments(self, season: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each step's mean and variance; raises `NoClosedFormError` if not linear."""
        operator = operator_for(self.draws, ((Y,), (Y, Y)))
        used = {operator.basis[column] for column in operator.table[1][:, 2]}
        totals = np.zeros((2, len(season)))
        for batch in batches(len(self.draws), operator):
            system = System(self.draws[batch], operator)
            x = np.stack(
                [self._expected(m if m in used else (), batch) for m in operator.basis], -1
            )
            with np.errstate(over="ignore", invalid="ignore"):
                for t, s in enumerate(season):
                    x = system.step(x, s) if t else system.update(x, s)
                    totals[:, t] += system.read(x, (Y,)).sum(), system.read(x, (Y, Y)).sum()
        mean, square = totals / len(self.draws)
        return mean, np.where(np.isnan(square), np.inf, square - mean**2)

    def paths(self, count: int, season: np.ndarray, rng: np.random.Generator) -> Paths:
        """Simulate, using the draws as evenly as `count` allows."""
        draw = np.resize(rng.permutation(len(self.draws)), count)
        state, past = categorical(self.probability[draw], rng), self.memory
        y = np.tile(past.y, (count, 1))
        memory = Memory(y, past.e[draw, state], past.x[draw, state], past.observed)
        return onwards(self.draws, draw, self.draws.form.states.regime[state], memory, season, rng)
