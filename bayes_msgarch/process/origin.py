"""What is known at the end of the sample, and the forecasts that follow from it exactly."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_msgarch.data.inputs import ByOption, Inputs
from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.filters import filter_of
from bayes_msgarch.filters.averages import passes
from bayes_msgarch.filters.protocol import latest
from bayes_msgarch.kernels.recursion import SHOCK
from bayes_msgarch.process.predictive import Components
from bayes_msgarch.process.simulation import (
    Memory,
    Paths,
    Schedule,
    Starts,
    categorical,
    onwards,
)
from bayes_msgarch.process.theory.linear import LinearProcess
from bayes_msgarch.process.theory.operator import Monomial, Y
from bayes_msgarch.process.theory.system import System, batches, operator_for
from bayes_msgarch.spec.dynamics import Dynamics


@dataclass(frozen=True, eq=False)
class Origin:
    """The next step's law for each (draw, hidden state), and the past that leads to it.

    `memory` has (draw, state) leading axes. `season` and the (column, step) covariates `x` are
    those of the steps to come. Given the last step's `regime`, a draw's probabilities sum to its
    weight, which is 1 on average.
    """

    draws: Dynamics
    probability: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    memory: Memory
    season: np.ndarray
    x: ByOption
    regime: int | None

    @classmethod
    def after(
        cls,
        draws: Dynamics,
        inputs: Inputs,
        season: np.ndarray,
        x: ByOption,
        regime: int | None = None,
    ) -> "Origin":
        """Filter the sample and the first of these steps, whose placeholder value is never used."""
        spec, states, laws = draws.spec, filter_of(draws.spec).predictive, draws.spec.variance
        longer, lags = inputs.then(np.zeros(1), season, x), laws.arch_lags
        source = states.source[states.row, None, 1:]
        if not spec.realised_residuals:
            source = np.arange(spec.emissions)[:, None] % spec.means
        source, found = np.broadcast_to(source, (states.count, spec.emissions, lags)), []
        own_mean = np.arange(spec.emissions) % spec.means
        measure = np.tile(inputs.measure[len(inputs.y) :][:1], (states.count, 1))
        for whole in passes(draws, longer):
            one = whole.predictive() if regime is None else whole.predictive_from(regime)
            e = latest(one.residuals[:, :-1], lags, np.nan)[source, np.arange(lags)]
            before = one.dynamics.opening(inputs)[:, inputs.season[0], SHOCK, None]
            past = one.lagged_states()
            if spec.in_mean:
                h = laws.to_variance(*(c[:, :1] for c in one.dynamics.columns), past[..., :lags])
                e -= one.dynamics.premium[source] * np.sqrt(h)
            last = (table[:, -1].copy() for table in (one.predicted, one.mean, one.variance))
            y = one.lagged_values[states.source[states.row, 0], :, -1]
            errors = latest(one.residuals[:, :-1], spec.ma_lags, 0.0)[own_mean]
            errors = np.broadcast_to(errors, (states.count, *errors.shape))
            found.append((*last, y, np.where(np.isnan(e), before, e), past.copy(), errors, measure))
        probability, mean, variance, *remembered = map(np.array, zip(*found, strict=True))
        memory = Memory(*remembered)
        if regime is not None:
            if not probability.any():
                raise ValueError(f"The data rule out regime {regime} on the last step.")
            probability = probability / probability.sum() * len(draws)
        return cls(draws, probability, mean, variance, memory, season, x, regime)

    @property
    def components(self) -> Components:
        """The next value's law."""
        return Components.of(
            self.draws, self.probability[None], self.mean[None], self.variance[None]
        )

    def _by_regime(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), self.draws.spec.regimes, -1).sum(axis=2)

    def on(self, step: int, batch: slice = slice(None)) -> Dynamics:
        """Return the draws, with the covariates of a step from 0."""
        return self.draws[batch].held_at({option: own[:, step] for option, own in self.x.items()})

    def regime_probabilities(self) -> np.ndarray:
        """Return (step, regime) probabilities."""
        rows, current = [], self._by_regime(self.probability)[:, None, :]
        for step in range(len(self.season)):
            current = current @ self.on(step).transition if step else current
            rows.append(current.mean(axis=(0, 1)))
        return np.array(rows)

    def _expected(self, monomial: Monomial, batch: slice) -> np.ndarray:
        """E[monomial of the past; next regime]."""
        values = self.probability[batch]
        for name, row, lag in monomial:
            if name in ("y", "u"):
                values = values * self.memory.y[batch, :, lag]
            elif name == "sum":
                values = 0.0 * values
            elif name == "m":
                values = values * self.memory.m[batch, :, 0] ** self.draws.spec.measure_power
            elif name == "v":
                values = values * self.memory.errors[batch, :, row, lag]
            elif name == "q":
                values = values * self.memory.x[batch, :, row, -1]
            elif name == "x":
                power = self._linear.form.law.power / 2 if self.draws.spec.realised_variance else 1
                values = values * self.memory.x[batch, :, row, lag] ** power
            else:
                e = self.memory.e[batch, :, row, lag]
                values = values * {"e": e, "e+": np.maximum(e, 0), "e-": np.maximum(-e, 0)}[name]
        return self._by_regime(values)

    @cached_property
    def _linear(self) -> LinearProcess:
        return LinearProcess.of(self.on(0))

    def _moments(self, targets: Sequence[Monomial]) -> Iterator[np.ndarray]:
        """Yield (target, draw, step) expectations for runs of draws, each times its weight."""
        operator = operator_for(self._linear, tuple(targets), "mean_x" in self.x)
        used = {operator.basis[column] for column in operator.table[1][:, 2]}
        for batch in batches(len(self.draws), operator):
            system, found = System(self._linear[batch], operator), []
            x = np.stack(
                [self._expected(m if m in used else (), batch) for m in operator.basis], -1
            )
            for t, s in enumerate(self.season):
                if t and self.x:
                    system = System(LinearProcess.of(self.on(t, batch)), operator)
                x = system.step(x, s) if t else system.update(x, s)
                found.append([system.read(x, target) for target in targets])
            yield np.moveaxis(np.array(found), 0, -1)

    def raw_moment(self, order: int) -> np.ndarray:
        """Return each step's E y^order; raises `NoClosedFormError` if that is not linear."""
        totals = [found[0].sum(axis=0) for found in self._moments([(Y,) * order])]
        return np.sum(totals, axis=0) / len(self.draws)

    def moments_by_draw(self, targets: Sequence[Monomial]) -> np.ndarray:
        """Likewise for any monomials, over (target, draw, step)."""
        found = np.concatenate(list(self._moments(targets)), axis=1)
        return found / self.probability.sum(axis=1)[:, None]

    def padded(self, inputs: Inputs) -> Inputs:
        """Return the data that led here, with these steps' seasons and covariates after them."""
        return inputs.then(np.zeros(len(self.season)), self.season, self.x)

    def some(self, count: int) -> "Origin":
        """Keep at most so many of the draws that have any weight, evenly spaced."""
        possible = np.flatnonzero(self.probability.any(axis=1))
        kept = possible[:: -(-len(possible) // count)]
        tables = {name: getattr(self, name)[kept] for name in ("probability", "mean", "variance")}
        memory = Memory(*(part[kept] for part in self.memory))
        return replace(self, draws=self.draws[kept], memory=memory, **tables)

    def allot(self, paths: int, rng: np.random.Generator) -> np.ndarray:
        """Give each path a draw, in random order, and as evenly as their weights allow."""
        if self.regime is None:
            return np.resize(rng.permutation(len(self.draws)), paths)
        edges = self.probability.sum(axis=1).cumsum()
        points = (rng.permutation(paths) + rng.random()) / paths * edges[-1]
        return edges.searchsorted(points, side="right").clip(max=len(edges) - 1)

    def blocks(self, draw: np.ndarray, rng: np.random.Generator) -> Iterator[Paths]:
        """Simulate one path for each entry of `draw`, a few at a time."""
        state = categorical(self.probability[draw], rng)
        memory = Memory(*(part[draw, state] for part in self.memory))
        regime = filter_of(self.draws.spec).predictive.regime
        starts = Starts(draw, regime[state], memory)
        return onwards(self.draws, starts, Schedule(self.season, self.x), rng)

    def at_step(
        self, step: int, draw: np.ndarray, rng: np.random.Generator, quote: Quote | None = None
    ) -> Components:
        """Return the law of y at a step, from 1: simulated as by `blocks`, but for its innovation.

        With a `quote` it is the law of the return up to that step. Given the earlier steps, that is
        linear in y, whether the returns are summed or compounded.
        """
        parts = []
        for paths in self.blocks(draw, rng):
            offset, factor = (0.0, 1.0) if quote is None else quote.carried(paths.y[:, : step - 1])
            mean, variance = paths.mean[:, step - 1], paths.variance[:, step - 1]
            parts.append(
                (offset + factor * mean, factor * variance**0.5, paths.emission[:, step - 1])
            )
        mean, deviation, emission = map(np.concatenate, zip(*parts, strict=True))
        law = self.draws.innovations.map(lambda shape: shape[draw, emission])
        return Components(np.full((1, len(draw)), 1 / len(draw)), mean[None], deviation[None], law)
