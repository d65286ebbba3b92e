"""One asset's future, when the copula has drawn its PITs.

On each step the return is that quantile of the asset's own one-step law, and then feeds its
recursion. A path follows one draw of the parameters, so that it keeps their uncertainty.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayes_msgarch.filters import filter_of
from bayes_msgarch.process.origin import Origin
from bayes_msgarch.process.predictive import Components, Mixture
from bayes_msgarch.process.simulation import Memory, Simulator, categorical
from bayes_msgarch.spec.specification import Specification

type Source = tuple[float, Origin]
"""One model of an asset's pool: its weight, and where it starts from."""

_HELD = 1_000_000  # paths x hidden states at once


class _Past(NamedTuple):
    """Each path's memory, and its (path, regime) probabilities on the step just taken."""

    memory: Memory
    filtered: np.ndarray


def _can_be_filtered(spec: Specification) -> bool:
    """Say whether a path's returns alone fix its memory, whatever regimes were behind them.

    Otherwise the regime is drawn on each step, and is known on the next. The asset's own law is
    the same either way, but its regime then moves with the other assets a little less.
    """
    hidden_errors = spec.realised_residuals and (spec.means > 1 or spec.in_mean)
    return not (spec.realised_variance or spec.measured or spec.deviations or hidden_errors)


def _posterior(parts: Components, y: np.ndarray) -> np.ndarray:
    """Return each component's probability given the path's return."""
    with np.errstate(divide="ignore"):
        logs = np.log(parts.weight / parts.deviation)
    logs += parts.law.log_density((y[:, None] - parts.mean) / parts.deviation)
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    return chances / chances.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class _Stepper:
    """Moves some paths on, each by its own `draw`."""

    origin: Origin
    simulator: Simulator
    draw: np.ndarray
    rng: np.random.Generator

    def _advance(
        self, step: int, emission: np.ndarray, z: np.ndarray, memory: Memory
    ) -> tuple[np.ndarray, np.ndarray]:
        """Move the memory on, and return the emission's mean and variance."""
        today = slice(step, step + 1)
        simulator = replace(self.simulator, x=self.simulator.x[:, today])
        shocks = emission[:, None], z[:, None], self.origin.season[today]
        _, variance, mean, _ = simulator(self.draw, *shocks, memory, self.rng)
        return mean[:, 0], variance[:, 0]

    def _components(
        self, weight: np.ndarray, mean: np.ndarray, variance: np.ndarray, emission: np.ndarray
    ) -> Components:
        law = self.origin.draws.innovations.map(lambda shape: shape[self.draw[:, None], emission])
        deviation = np.sqrt(np.where(weight > 0, np.minimum(variance, 1e300), 1.0))
        return Components(weight, mean, deviation, law)

    def _after(
        self, step: int, z: np.ndarray, state: tuple[np.ndarray, np.ndarray], past: _Past
    ) -> _Past:
        """Take a step whose regime and emission have been drawn."""
        (regime, emission), spec = state, self.origin.draws.spec
        self._advance(step, emission, z, past.memory)
        known = np.eye(spec.regimes)[regime]
        return past if _can_be_filtered(spec) else past._replace(filtered=known)

    def first(self, pit: np.ndarray, given: float | None) -> tuple[np.ndarray, _Past]:
        """The first step's law is a mixture over the filter's hidden states."""
        origin, draw = self.origin, self.draw
        states = filter_of(origin.draws.spec).predictive
        emission, weight = states.emission[states.row], origin.probability[draw]
        parts = self._components(weight, origin.mean[draw], origin.variance[draw], emission)
        y = Mixture([parts]).quantile(pit) if given is None else np.full(len(pit), given)
        chances = _posterior(parts, y)
        state = categorical(chances, self.rng)
        cell = np.arange(len(y)), state
        memory = Memory(*(part[draw, state] for part in origin.memory))
        past = _Past(memory, chances.reshape(len(y), states.regimes, -1).sum(axis=2))
        z = (y - parts.mean[cell]) / parts.deviation[cell]
        return y, self._after(0, z, (states.regime[state], emission[state]), past)

    def later(self, step: int, pit: np.ndarray, past: _Past) -> tuple[np.ndarray, _Past]:
        """A later one's is a mixture over the emissions, each tried on a copy of the memory."""
        draws, count = self.origin.on(step), len(pit)
        predicted = np.einsum("pi,pij->pj", past.filtered, draws.transition[self.draw])
        joint = predicted[:, :, None] * draws.emission_probabilities[self.draw]
        emissions, trials = np.arange(joint.shape[2]), []
        for k in emissions:
            copy = Memory(*(part.copy() for part in past.memory))
            trials.append(self._advance(step, np.full(count, k), np.zeros(count), copy))
        mean, variance = np.moveaxis(np.array(trials), 0, -1)
        parts = self._components(joint.sum(axis=1), mean, variance, emissions)
        y = Mixture([parts]).quantile(pit)
        joint *= (_posterior(parts, y) / np.maximum(parts.weight, 1e-300))[:, None, :]
        state = np.divmod(categorical(joint.reshape(count, -1), self.rng), len(emissions))
        cell = np.arange(count), state[1]
        z = (y - mean[cell]) / parts.deviation[cell]
        return y, self._after(step, z, state, past._replace(filtered=joint.sum(axis=2)))


def _of_one_model(
    origin: Origin, pit: np.ndarray, given: float | None, rng: np.random.Generator
) -> np.ndarray:
    draw, simulator = origin.allot(len(pit), rng), Simulator.of(origin.draws, origin.x)
    y, size = np.empty(pit.shape), max(_HELD // origin.probability.shape[1], 1)
    for block in (slice(first, first + size) for first in range(0, len(pit), size)):
        stepper = _Stepper(origin, simulator, draw[block], rng)
        y[block, 0], past = stepper.first(pit[block, 0], given)
        for step in range(1, pit.shape[1]):
            y[block, step], past = stepper.later(step, pit[block, step], past)
    return y


def returns_at(
    pit: np.ndarray, sources: Sequence[Source], rng: np.random.Generator, given: float | None = None
) -> np.ndarray:
    """Return the (path, step) returns that have these PITs. `given` is the first, if known."""
    weights, y = np.array([weight for weight, _ in sources]), np.empty(pit.shape)
    model = rng.choice(len(sources), len(pit), p=weights / weights.sum())
    with np.errstate(over="ignore"):
        for number, (_, origin) in enumerate(sources):
            y[model == number] = _of_one_model(origin, pit[model == number], given, rng)
    return y


def next_law(sources: Sequence[Source]) -> Mixture:
    """Return the law of the first step's return."""
    return Mixture([origin.components.times(weight) for weight, origin in sources])
