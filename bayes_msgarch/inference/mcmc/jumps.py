"""Metropolis jumps, which carry a chain from mode to mode.

A jump is proposed from a mixture q fitted to earlier draws, and accepted with probability
min(1, p(x') q(x) / (p(x) q(x'))). The modes therefore get their posterior weights, whatever
weights q gives them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_msgarch.inference.posterior.base import BaseTarget
from bayes_msgarch.inference.posterior.proposal import Proposal

_BATCH = 50


class Place(NamedTuple):
    """A point, its log density, and log q by part and in all."""

    x: np.ndarray
    lp: float
    parts: np.ndarray
    log_q: float
    gradient: np.ndarray | None = None


class Jumps:
    """One chain's jumps, `count` at a time."""

    def __init__(
        self, target: BaseTarget, proposal: Proposal, count: int, rng: np.random.Generator
    ) -> None:
        self.target, self.proposal, self.count, self.rng = target, proposal, count, rng
        self._offers = self._offered()

    def place(self, x: np.ndarray, density: np.ndarray | None = None) -> Place:
        """Measure a point. `density` is its log density and then the gradient, if known."""
        parts = self.proposal.log_parts(x)
        if density is None:
            return Place(x, self.target.densities(x[None])[0], parts, np.logaddexp.reduce(parts))
        return Place(x, density[0], parts, np.logaddexp.reduce(parts), density[1:])

    def _offered(self) -> Iterator[tuple[Place, float]]:
        """Yield proposals, each with the log p / q that it beats."""
        while True:
            points = self.proposal.draw(_BATCH, self.rng)
            found, parts = self.target.densities(points), self.proposal.log_parts(points)
            log_q = np.logaddexp.reduce(parts, axis=1)
            beats = found - log_q + self.rng.exponential(size=_BATCH)
            yield from zip(map(Place, points, found, parts, log_q), beats, strict=True)

    def onwards(self, here: Place) -> tuple[Place, float]:
        """Return where the jumps lead, and the share accepted."""
        accepted = 0
        for _ in range(self.count):
            there, beats = next(self._offers)
            if here.lp - here.log_q < beats:
                here, accepted = there, accepted + 1
        return here, accepted / max(self.count, 1)
