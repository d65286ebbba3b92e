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
class ModelForecast:
    """One fit's share of a forecast.

    Only the paths' returns are kept. All else about them is simulated `again` when it is asked for.

    Attributes
    ----------
    draw : (path,)
        That of each path which was simulated. A pool may keep the `returns` of only the first.
    asked
        How many paths the whole forecast should have.
    rng
        As it was before the paths were simulated.
    given, doubts
        What the forecast takes as certain, and what may make it wrong, in words.
    """

    weight: float
    fit: Draws
    origin: Origin
    draw: np.ndarray
    returns: np.ndarray
    totals: _Totals
    asked: int
    rng: np.random.Generator
    given: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, weight: float, fit: Draws, origin: Origin, paths: int, rng: np.random.Generator
    ) -> "ModelForecast":
        """Simulate this weight's share of so many paths."""
        draw, steps = origin.allot(math.ceil(weight * paths), rng), len(origin.season)
        before, returns, row = deepcopy(rng), np.empty((len(draw), steps)), 0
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
        totals = _Totals(mean, squared_mean, variance, largest)
        return cls(weight, fit, origin, draw, returns, totals, paths, before)

    def again(self, part: str) -> np.ndarray:
        """Return another part of the `Paths` that gave the returns."""
        blocks = self.origin.blocks(self.draw, deepcopy(self.rng))
        return np.concatenate([getattr(block, part) for block in blocks])[: len(self.returns)]

    def at_step(self, step: int, quote: Quote | None) -> Components:
        """Return its share of `Origin.at_step`, on the paths that gave the returns."""
        return self.origin.at_step(step, self.draw, deepcopy(self.rng), quote).times(self.weight)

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
            for draw, path, measure in zip(self.draw, self.returns[:count], measures, strict=False):
                longer = inputs.then(path, origin.season, origin.x, measure)
                one = filter_of(origin.draws.spec).run(origin.draws[draw], longer)
                found.append(one.predictive_moments()[1][len(inputs.y) :].copy())
        return np.sqrt(np.nan_to_num(found, nan=1e300)).reshape(-1, len(origin.season))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each step's mean and variance."""
        first, totals, count = Mixture([self.origin.components]), self.totals, len(self.draw)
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


def pooled(sources: list[ModelForecast]) -> tuple[np.ndarray, list[ModelForecast]]:
    """Return as many paths' returns as the weights allow, and the sources with their own share.

    Each source's paths are already in random order.
    """
    if len(sources) == 1:
        return sources[0].returns, sources
    allowed = min(max(len(source.returns), 1) / source.weight for source in sources)
    total = min(allowed, max(source.asked for source in sources))
    ends = np.round(np.cumsum([source.weight for source in sources]) * max(total, 1)).astype(int)
    counts = np.diff(ends, prepend=0)
    shares = [source.returns[:count] for source, count in zip(sources, counts, strict=True)]
    returns = np.concatenate(shares)
    parts = np.split(returns, np.cumsum([len(share) for share in shares])[:-1])
    return returns, [replace(one, returns=part) for one, part in zip(sources, parts, strict=True)]
