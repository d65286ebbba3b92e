"""One fit's future: where it starts from, and its simulated paths."""

import math
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np

from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.errors import NoClosedFormError
from bayes_msgarch.filters import filter_of
from bayes_msgarch.process.origin import Origin
from bayes_msgarch.process.predictive import Components, Mixture
from bayes_msgarch.process.theory.linear import LinearProcess, is_linear
from bayes_msgarch.process.theory.stationarity import spectral_radius
from bayes_msgarch.results.draws import Draws
from bayes_msgarch.results.forecast import path_risk


class _Totals(NamedTuple):
    """Over the paths, by step: the conditional means less a constant, and the variances."""

    mean: np.ndarray
    squared_mean: np.ndarray
    variance: np.ndarray
    largest_variance: np.ndarray


@dataclass(frozen=True, eq=False)
class _Simulation:
    """So many paths, which are simulated on first use. `rng` is as it was before that."""

    origin: Origin
    count: int
    rng: np.random.Generator

    @cached_property
    def start(self) -> tuple[np.ndarray, np.random.Generator]:
        """Each path's draw, and the generator as it then is."""
        rng = deepcopy(self.rng)
        return self.origin.allot(self.count, rng), rng

    @cached_property
    def result(self) -> tuple[np.ndarray, _Totals, np.random.Generator]:
        """The returns, their totals, and the generator as it is afterwards."""
        origin, (draw, rng), steps = self.origin, deepcopy(self.start), len(self.origin.season)
        returns, row = np.empty((len(draw), steps)), 0
        mean, squared_mean, variance, largest = np.zeros((4, steps))
        with np.errstate(over="ignore", invalid="ignore"):
            for block in origin.blocks(draw, rng):
                returns[row : row + len(block.y)] = block.y
                row += len(block.y)
                shifted = block.mean - origin.mean[0, 0]  # lest a high level swamp the squares
                mean += shifted.sum(axis=0)
                squared_mean += (shifted**2).sum(axis=0)
                variance += block.variance.sum(axis=0)
                largest = np.maximum(largest, block.variance.max(axis=0))
        return returns, _Totals(mean, squared_mean, variance, largest), rng


@dataclass(frozen=True, eq=False)
class ModelForecast:
    """One fit's share of a forecast.

    Only the paths' returns are kept. All else about them is simulated `again` when it is asked for.

    Attributes
    ----------
    kept
        How many of the simulated paths count. A pool may keep only the first.
    asked
        How many paths the whole forecast should have.
    given, doubts
        What the forecast takes as certain, and what may make it wrong, in words.
    """

    weight: float
    fit: Draws
    simulation: _Simulation
    kept: int
    asked: int
    given: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, weight: float, fit: Draws, origin: Origin, paths: int, rng: np.random.Generator
    ) -> "ModelForecast":
        """Take this weight's share of so many paths. A single step is exact, so its paths wait."""
        count = math.ceil(weight * paths)
        if len(origin.season) == 1:
            simulation = _Simulation(origin, count, np.random.default_rng(rng.integers(2**63)))
        else:
            simulation = _Simulation(origin, count, deepcopy(rng))
            rng.bit_generator.state = simulation.result[2].bit_generator.state
        return cls(weight, fit, simulation, count, paths)

    @property
    def origin(self) -> Origin:
        """Where it starts from."""
        return self.simulation.origin

    @property
    def returns(self) -> np.ndarray:
        """(path, step)."""
        return self.simulation.result[0][: self.kept]

    def again(self, part: str) -> np.ndarray:
        """Return another part of the `Paths` that gave the returns."""
        blocks = self.origin.blocks(*deepcopy(self.simulation.start))
        return np.concatenate([getattr(block, part) for block in blocks])[: self.kept]

    def at_step(self, step: int, quote: Quote | None) -> Components:
        """Return its share of `Origin.at_step`, on the paths that gave the returns."""
        draw, rng = deepcopy(self.simulation.start)
        return self.origin.at_step(step, draw, rng, quote).times(self.weight)

    @cached_property
    def nonstationary_share(self) -> float:
        """The share of draws with no finite variance."""
        process = LinearProcess.of(self.fit.average).visited()
        return float(np.mean(spectral_radius(process, 2) >= 1))

    @property
    def may_explode(self) -> bool:
        """With no closed form, the spectral radius may say nothing of the variance."""
        return not is_linear(self.origin.draws.spec) or self.nonstationary_share > 0

    def volatilities(self, count: int) -> np.ndarray:
        """Return the one-step volatility that would be reported along each of the first paths."""
        origin, inputs, found = self.origin, self.fit.data.inputs, []
        measures = self.again("measure") if origin.draws.spec.measured else repeat(None)
        with np.errstate(over="ignore", invalid="ignore"):
            paths = self.simulation.start[0], self.returns[:count], measures
            for draw, path, measure in zip(*paths, strict=False):
                longer = inputs.then(path, origin.season, origin.x, measure)
                one = filter_of(origin.draws.spec).run(origin.draws[draw], longer)
                found.append(one.predictive_moments()[1][len(inputs.y) :].copy())
        return np.sqrt(np.nan_to_num(found, nan=1e300)).reshape(-1, len(origin.season))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each step's mean and variance."""
        first = Mixture([self.origin.components])
        if len(self.origin.season) == 1:
            return first.mean, first.variance
        totals, count = self.simulation.result[1], self.simulation.count
        with np.errstate(over="ignore", invalid="ignore"):
            shifted = totals.mean / count
            mean = shifted + self.origin.mean[0, 0]
            try:
                mean = self.origin.raw_moment(1)
                variance = self.origin.raw_moment(2) - mean**2
            except NoClosedFormError:
                variance = totals.variance / count
                if self.may_explode:
                    share = totals.largest_variance / totals.variance
                    variance = path_risk.unless_exploding(variance, share, count, "variance")
                centre = mean - self.origin.mean[0, 0]
                variance += totals.squared_mean / count - 2 * centre * shifted + centre**2
        variance = np.where(np.isnan(variance), np.inf, variance)  # NaN comes from overflow
        mean[0], variance[0] = first.mean[0], first.variance[0]
        return mean, variance


def pooled(sources: list[ModelForecast]) -> list[ModelForecast]:
    """Have each source keep its share of as many paths as the weights allow.

    Each one's paths are already in random order.
    """
    if len(sources) == 1:
        return sources
    allowed = min(max(source.kept, 1) / source.weight for source in sources)
    total = min(allowed, max(source.asked for source in sources))
    ends = np.round(np.cumsum([source.weight for source in sources]) * max(total, 1)).astype(int)
    counts = np.diff(ends, prepend=0)
    return [replace(one, kept=min(n, one.kept)) for one, n in zip(sources, counts, strict=True)]
