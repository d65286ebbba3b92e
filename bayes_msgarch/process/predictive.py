"""One-step predictive laws: mixtures over draws and hidden states, one for each day."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter

import numpy as np
from scipy import special

from bayes_msgarch.checks import Tail
from bayes_msgarch.components.innovations.distribution import Distribution
from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.filters import filter_of
from bayes_msgarch.filters.averages import predictive_passes
from bayes_msgarch.process.simulation import categorical
from bayes_msgarch.spec.dynamics import Dynamics

_HELD = 8_000_000  # days x components gathered in one sweep over the draws
_WORKED = 200_000  # days x components worked on at once
_ROUGH = 64  # components that give a first guess at a quantile
_NODES, _WEIGHTS = special.roots_sh_legendre(24)


@dataclass(frozen=True, eq=False)
class Components:
    """(day, component) weights, means and standard deviations, and laws.

    The laws are over the components alone, unless each day has its own.
    """

    weight: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray
    law: Distribution

    @classmethod
    def of(
        cls, draws: Dynamics, probability: np.ndarray, mean: np.ndarray, variance: np.ndarray
    ) -> "Components":
        """Flatten (day, draw, state) arrays. A state that cannot occur gets a harmless variance."""
        states, days = filter_of(draws.spec).predictive, len(mean)
        law = draws.innovations.map(lambda shape: shape[:, states.emission[states.row]].ravel())
        deviation = np.sqrt(np.where(probability > 0, np.minimum(variance, 1e300), 1.0))
        arrays = probability / len(draws), mean, deviation
        weight, mean, deviation = (array.reshape(days, -1) for array in arrays)
        return cls(weight, mean, deviation, law)

    def times(self, weight: float) -> "Components":
        """Give them this share of a mixture."""
        return replace(self, weight=weight * self.weight)

    def select(
        self, days: np.ndarray | slice, kept: np.ndarray | slice = slice(None)
    ) -> "Components":
        """Take some days, and some components."""
        weight, mean, deviation = (
            a[days][:, kept] for a in (self.weight, self.mean, self.deviation)
        )
        law = self.law.map(lambda shape: (shape[days] if shape.ndim > 1 else shape)[..., kept])
        return Components(weight, mean, deviation, law)


@dataclass(frozen=True, eq=False)
class Mixture:
    """A law for each day. Arguments and results are (day,) vectors; no day affects another."""

    parts: Sequence[Components]

    def _sum(
        self, value: np.ndarray, term: Callable[[Components, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Sum a function of the standardised value over the components, by weight."""
        with np.errstate(over="ignore"):
            terms = (
                p.weight * term(p, (value[:, None] - p.mean) / p.deviation) for p in self.parts
            )
            return np.sum([found.sum(axis=1) for found in terms], axis=0)

    def _select(self, days: np.ndarray) -> "Mixture":
        return Mixture([part.select(days) for part in self.parts])

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean."""
        return np.sum([(part.weight * part.mean).sum(axis=1) for part in self.parts], axis=0)

    @cached_property
    def variance(self) -> np.ndarray:
        """The variance."""
        return self._sum(self.mean, lambda part, z: part.deviation**2 * (1 + z**2))

    def cdf(self, value: np.ndarray) -> np.ndarray:
        """Return P(Y <= value)."""
        return self._sum(value, lambda part, z: part.law.cdf(z))

    def log_density(self, value: np.ndarray) -> np.ndarray:
        """Return the log density."""
        found = []
        for p in self.parts:
            logs = p.law.log_density((value[:, None] - p.mean) / p.deviation)
            with np.errstate(divide="ignore"):
                found.append(special.logsumexp(logs + np.log(p.weight / p.deviation), axis=1))
        return np.logaddexp.reduce(found, axis=0)

    def _guess(self, level: np.ndarray) -> np.ndarray:
        """A quantile from a few of the components, taken in runs so as to include all states."""
        part = self.parts[0]
        count = part.weight.shape[1]
        if len(self.parts) > 1 or count < 8 * _ROUGH:
            return self.mean + np.sqrt(self.variance) * special.ndtri(level)
        few = part.select(
            slice(None), np.flatnonzero(np.arange(count) // 8 % (count // _ROUGH) == 0)
        )
        weight = few.weight + 1e-300
        weight /= weight.sum(axis=1, keepdims=True)
        return Mixture([Components(weight, few.mean, few.deviation, few.law)]).quantile(level)

    def quantile(self, level: float | np.ndarray) -> np.ndarray:
        """Invert `cdf` by Newton's method, within a bracket from Cantelli's inequality."""
        scale, levels = np.sqrt(self.variance), np.broadcast_to(level, self.mean.shape)
        low, high = self.mean - scale / np.sqrt(levels), self.mean + scale / np.sqrt(1 - levels)
        value, days, laws = np.clip(self._guess(levels), low, high), np.arange(len(scale)), self
        for _ in range(2000):
            now, level = value[days], levels[days]
            below = laws.cdf(now)
            density = laws._sum(
                now, lambda part, z: np.exp(part.law.log_density(z)) / part.deviation
            )
            low[days] = np.where(below < level, now, low[days])
            high[days] = np.where(below < level, high[days], now)
            with np.errstate(all="ignore"):  # the log of the nearer tail is almost a straight line
                end = np.where(level < 0.5, 0.0, 1.0)
                tail, wanted = below - end, level - end
                miss = np.log(tail / wanted)
                newton = now - miss * tail / density
            inside = (low[days] <= newton) & (newton <= high[days])
            value[days] = np.where(inside, newton, (low[days] + high[days]) / 2)
            # The error left after a step is about the square of the miss before it.
            going = ~(inside & (np.abs(miss) < 1e-4)) & (value[days] != now)
            if not going.any():
                break
            days, laws = days[going], laws if going.all() else laws._select(going)
        return value

    def value_at_risk(self, level: float, tail: Tail) -> np.ndarray:
        """Return the value beyond which that tail has probability `level`."""
        return self.quantile(level if tail == "lower" else 1 - level)

    def shortfall(self, level: float, tail: Tail, risk: np.ndarray) -> np.ndarray:
        """Return the mean beyond the value at risk q, as q plus E[Y - q; beyond q] / level."""
        whole = 1.0 if tail == "upper" else 0.0
        excess = self._sum(
            risk, lambda p, z: p.deviation * (z * (p.law.cdf(z) - whole) - p.law.partial_mean(z))
        )
        return risk + (excess if tail == "upper" else -excess) / level

    def exponential_shortfall(self, level: float, risk: np.ndarray, unit: float) -> np.ndarray:
        """Return E[exp(Y / unit) | Y < q], for the lower tail's value at risk q.

        By parts it is exp(q / unit) (1 - int_0^inf exp(-s / unit) F(q - s) ds / (unit level)).
        """
        scale, integral = np.minimum(np.sqrt(self.variance), unit), np.zeros(len(risk))
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            reach = scale * node / (1 - node)
            integral += weight * np.exp(-reach / unit) * self.cdf(risk - reach) / (1 - node) ** 2
        return np.exp(risk / unit) * (1 - scale * integral / (unit * level))

    def crps(self, value: np.ndarray) -> np.ndarray:
        """Return the integral of (F(x) - 1[x >= value])^2, by Gauss-Legendre in three pieces."""
        scale, total = np.sqrt(self.variance), np.zeros(len(value))
        low, high = np.minimum(value, self.mean), np.maximum(value, self.mean)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            reach, between = scale * node / (1 - node), self.cdf(low + node * (high - low))
            tails = self.cdf(low - reach) ** 2 + (1 - self.cdf(high + reach)) ** 2
            total += weight * tails * scale / (1 - node) ** 2
            miss = np.where(value < self.mean, between - 1, between)
            total += weight * miss**2 * (high - low)
        return total


type Member = tuple[float, Dynamics, Inputs]
"""One model of a pool: its weight, its draws, and the data as it reads them."""


def _state_tables(draws: Dynamics, inputs: Inputs, days: slice) -> np.ndarray:
    """The predicted probabilities, means and variances, each over (draw, state, day)."""
    arrays = np.empty((3, len(draws), filter_of(draws.spec).predictive.count, len(inputs.y[days])))
    for index, one in enumerate(predictive_passes(draws, inputs)):
        for array, table in zip(arrays, (one.predicted, one.mean, one.variance), strict=True):
            array[index] = table[:, days]
    return arrays


def in_sample(members: Sequence[Member], first: int = 0) -> Iterator[tuple[slice, Mixture]]:
    """Yield runs of days from `first` on, each with its laws of y_t given y before t."""
    width = sum(len(draws) * filter_of(draws.spec).predictive.count for _, draws, _ in members)
    steps, held, worked = len(members[0][2].y), max(_HELD // width, 1), max(_WORKED // width, 1)
    for start in range(first, steps, held):
        stop = min(start + held, steps)
        tables = [_state_tables(draws, inputs, slice(start, stop)) for _, draws, inputs in members]
        for offset in range(0, stop - start, worked):
            some = (np.moveaxis(t[..., offset : offset + worked], -1, 1).copy() for t in tables)
            parts = [
                Components.of(draws, *own).times(weight)
                for (weight, draws, _), own in zip(members, some, strict=True)
            ]
            yield slice(start + offset, min(start + offset + worked, stop)), Mixture(parts)


def one_step_draws(draws: Dynamics, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
    """Draw each y_t given the observed y before t, once for each draw, as (draw, time)."""
    found, time = np.empty((len(draws), len(inputs.y))), np.arange(len(inputs.y))
    for row, one in zip(found, predictive_passes(draws, inputs), strict=True):
        state = categorical(one.predicted.T, rng)
        emission = one.states.emission[one.states.row][state]
        z = one.dynamics.innovations.map(itemgetter(emission)).draw(rng)
        row[:] = one.mean[state, time] + np.sqrt(one.variance[state, time]) * z
    return found
