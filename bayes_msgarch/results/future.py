"""One fit's future: where it starts from, and its simulated paths."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_msgarch.errors import NoClosedFormError
from bayes_msgarch.filters import filter_of
from bayes_msgarch.process.origin import Origin
from bayes_msgarch.process.predictive import Mixture
from bayes_msgarch.process.simulation import Paths
from bayes_msgarch.process.theory.linear import LinearProcess, is_linear
from bayes_msgarch.process.theory.stationarity import spectral_radius
from bayes_msgarch.results import path_risk
from bayes_msgarch.results.draws import Draws


@dataclass(frozen=True, eq=False)
class Future:
    """One fit's share of a forecast. `draw` is that of each path, and `given` names a scenario."""

    weight: float
    fit: Draws
    origin: Origin
    draw: np.ndarray
    paths: Paths
    given: str

    @classmethod
    def of(
        cls,
        fit: Draws,
        horizon: int,
        paths: int,
        dates: pd.Index | None,
        x: object,
        regime: int | None,
        given: str,
        rng: np.random.Generator,
    ) -> "Future":
        """Simulate on from the end of the data, or from one regime there."""
        data = fit.data
        season = data.seasons.of(pd.RangeIndex(horizon) if dates is None else dates, len(data))
        ahead = data.covariates.ahead(x, data.series.index, dates, horizon)
        origin = Origin.after(fit.dynamics, data.inputs, season, ahead, regime)
        draw = origin.allot(paths, rng)
        return cls(1.0, fit, origin, draw, origin.paths(draw, rng), given)

    @cached_property
    def nonstationary_share(self) -> float:
        """The share of draws with no finite variance."""
        process = LinearProcess.of(self.fit.average).visited()
        return float(np.mean(spectral_radius(process, 2) >= 1))

    @property
    def may_explode(self) -> bool:
        """The radius of a law with no closed form may say nothing of its variance."""
        return not is_linear(self.origin.draws.spec) or self.nonstationary_share > 0

    def volatilities(self, count: int) -> np.ndarray:
        """Return the one-step volatility that would be reported along each of the first paths."""
        origin, inputs, found = self.origin, self.fit.data.inputs, []
        with np.errstate(over="ignore", invalid="ignore"):
            for draw, path in zip(self.draw[:count], self.paths.y[:count], strict=True):
                longer = inputs.then(path, origin.season, origin.x)
                one = filter_of(origin.draws.spec).run(origin.draws[draw], longer)
                found.append(one.predictive_moments()[1][len(inputs.y) :].copy())
        return np.sqrt(np.nan_to_num(found, nan=1e300)).reshape(-1, len(origin.season))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each step's mean and variance."""
        first = Mixture([self.origin.components])
        with np.errstate(over="ignore", invalid="ignore"):
            mean = self.paths.mean.mean(axis=0)
            try:
                mean = self.origin.raw_moment(1)
                variance = self.origin.raw_moment(2) - mean**2
            except NoClosedFormError:
                variance = path_risk.mean(self.paths.variance, "variance", self.may_explode)
                variance = variance + ((self.paths.mean - mean) ** 2).mean(axis=0)
        variance = np.where(np.isnan(variance), np.inf, variance)  # NaN comes from overflow
        mean[0], variance[0] = first.mean[0], first.variance[0]
        return mean, variance
