"""Keeps any sampler to the strictly stationary parameters.

A Lyapunov exponent is too costly to take at every step. So the chains run with no constraint, and
the draws outside are dropped. What is left of a chain is again a Markov chain, whose stationary
law is the posterior under the truncated prior.
"""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from bayes_msgarch.inference.deadline import OutOfTimeError
from bayes_msgarch.inference.mcmc.runs import ChainSet, Run, Settings
from bayes_msgarch.inference.posterior.base import BaseTarget
from bayes_msgarch.inference.posterior.proposal import Proposal
from bayes_msgarch.inference.posterior.target import Target

_LEAST_SHARE = 0.02  # of a chain's draws, that must lie inside
_ENOUGH_TO_TELL = 500  # draws of one chain
_TO_SPARE = 1.2


class StrictChains:
    """A `ChainSet` that runs another until each chain has enough draws inside."""

    def __init__(self, chains: ChainSet) -> None:
        self._chains, self._inside, self._drawn = chains, 0, 0

    @property
    def target(self) -> BaseTarget:
        """The posterior with no constraint."""
        return self._chains.target

    @target.setter
    def target(self, target: BaseTarget) -> None:
        self._chains.target = target

    @property
    def proposal(self) -> Proposal | None:
        """What the chains jump by, if they do."""
        return self._chains.proposal

    @property
    def share_inside(self) -> float:
        """Of all the draws so far."""
        return self._inside / self._drawn

    def warm_up(self, settings: Settings) -> Settings:
        """As the chains do."""
        return self._chains.warm_up(settings)

    def resume(self, settings: Settings) -> Settings:
        """As the chains do."""
        return self._chains.resume(settings)

    def _marks(self, run: Run) -> np.ndarray:
        inside = cast(Target, self.target).is_strictly_stationary(np.concatenate(run.points))
        self._inside, self._drawn = self._inside + inside.sum(), self._drawn + len(inside)
        return inside.reshape(len(run.points), -1)

    def sample(self, settings: Settings, note: str = "") -> Run:
        """Return each chain's first draws inside."""
        run = self._chains.sample(settings, note)
        inside, deadline = self._marks(run), self.target.resources.deadline
        while (have := inside.sum(axis=1).min()) < settings.draws and not deadline.passed():
            share = have / run.length
            if share < _LEAST_SHARE and run.length >= _ENOUGH_TO_TELL:
                raise ValueError(
                    f"Only {share:.1%} of a chain's draws are strictly stationary, so the data "
                    "look explosive to this model. Difference the series, or use stationarity=None."
                )
            more = math.ceil(_TO_SPARE * (settings.draws - have) / max(share, _LEAST_SHARE))
            later = self._chains.sample(replace(self.resume(settings), draws=more), note)
            run, inside = run.then(later), np.hstack([inside, self._marks(later)])
        if not have:
            raise OutOfTimeError(
                "The time ran out before each chain had a strictly stationary draw; raise "
                "max_seconds."
            )
        picks = np.array([np.flatnonzero(own)[: min(have, settings.draws)] for own in inside])
        kept = np.arange(len(picks))[:, None], picks
        return Run(run.points[kept], {name: v[kept] for name, v in run.statistics.items()})
