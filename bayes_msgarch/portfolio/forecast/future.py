"""Where several assets' forecast starts from, and its simulation."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayes_msgarch.copula import simulation
from bayes_msgarch.portfolio.forecast.paths import Source, next_law, returns_at


class Future(NamedTuple):
    """The copula's start, each asset's, and any first returns that are known, by position."""

    start: simulation.Start
    margins: Sequence[Sequence[Source]]
    shocks: Mapping[int, float]

    @property
    def _given(self) -> dict[int, float]:
        """The shocks' PITs."""
        return {
            i: float(next_law(self.margins[i]).cdf(np.array([shock]))[0])
            for i, shock in self.shocks.items()
        }

    def regime_probabilities(self, steps: int) -> np.ndarray:
        """Return the copula's, over (step, regime)."""
        chances, rows = simulation.first_chances(self.start, self._given), []
        for _ in range(steps):
            rows.append(chances.sum(axis=0))
            chances = np.einsum("di,dij->dj", chances, self.start.values["transition"])
        return np.array(rows)

    def returns(self, paths: int, steps: int, rng: np.random.Generator) -> np.ndarray:
        """Simulate (path, step, asset) returns."""
        found = simulation.simulate(self.start, paths, steps, rng, self._given)
        for i, sources in enumerate(self.margins):
            found[..., i] = returns_at(found[..., i], sources, rng, self.shocks.get(i))
        return found
