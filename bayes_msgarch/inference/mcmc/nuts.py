"""NUTS, with jumps in between.

A transition takes its metric from a part c of the jumps' mixture q, so that it suits the region
that the chain is in. The part is drawn with a chance r(c | x) that is proportional to a root of
q(c | x). Accepting the transition's end with probability min(1, r(c | x') / r(c | x)) makes up for
that choice.
"""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayes_msgarch.inference.mcmc.jumps import Jumps, Place
from bayes_msgarch.inference.mcmc.runs import Settings
from bayes_msgarch.inference.mcmc.trajectory import (
    DENSITY,
    MOMENTUM,
    POSITION,
    transition,
    uniforms_needed,
)
from bayes_msgarch.inference.posterior.base import BaseTarget
from bayes_msgarch.inference.posterior.proposal import Proposal

JUMPS = 3
"""How many are proposed before each transition."""

MAX_TREEDEPTH = 8
"""The default. With a dense metric, trees seldom get so deep."""

_ROOT = 0.3  # with 1, most transitions would end where their part is too unlikely
_FIRST_STEP = 0.4


class _Tree(NamedTuple):
    """What `transition` reports."""

    energy: float
    depth: int
    gradients: int
    acceptance: float
    diverged: bool


def transitions_for(jump_acceptance: float) -> float:
    """Return the share of iterations that need a transition. Jumps that work cost far less."""
    return float(np.clip(1 - 2.5 * (jump_acceptance - 0.2), 1 / 3, 1))


def _log_chance(place: Place, part: int) -> float:
    """Return log r(part | place)."""
    return _ROOT * place.parts[part] - np.logaddexp.reduce(_ROOT * place.parts)


class NutsChain:
    """One chain's position and step size."""

    title: ClassVar[str] = "NUTS"
    statistics: ClassVar[tuple[str, ...]] = (
        "lp", "energy", "tree_depth", "n_steps", "acceptance_rate", "diverging", "step_size",
        "reached_max_treedepth", "jump_acceptance", "gradient",
    )  # fmt: skip

    def __init__(
        self, target: BaseTarget, start: np.ndarray, settings: Settings, rng: np.random.Generator
    ) -> None:
        self.x, self.rng, self.log_step = start, rng, np.log(_FIRST_STEP)

    def use(
        self, target: BaseTarget, proposal: Proposal, settings: Settings, jumping: bool
    ) -> None:
        """Take a new mixture, and start tuning afresh."""
        self.jumps = Jumps(target, proposal, JUMPS if jumping else 0, self.rng)
        self.here, self.settings = self.jumps.place(self.x), settings
        self._max_depth = settings.max_treedepth or MAX_TREEDEPTH
        self._tuned = 0  # iterations
        self._due = 0.0  # a transition is made whenever this reaches 1

    def _transition(self, here: Place, step: float) -> tuple[Place, _Tree]:
        """Return where NUTS leads."""
        jumps, rng, size = self.jumps, self.rng, len(self.x)
        part = (_ROOT * here.parts + rng.gumbel(size=len(here.parts))).argmax()  # drawn from r
        momentum, state = rng.standard_normal(size), np.zeros((3, 1 + size))
        state[POSITION, :size], state[MOMENTUM, :size] = here.x, momentum
        if here.gradient is None:
            here = here._replace(gradient=jumps.target(here.x)[1])
        state[DENSITY, 0], state[DENSITY, 1:] = here.lp, here.gradient
        density, metric = jumps.target.bound, jumps.proposal.metrics[part]
        uniforms = rng.random(uniforms_needed(self._max_depth))
        tree = _Tree._make(
            transition(
                density.address, density.data, state, metric, step, self._max_depth, uniforms
            )
        )
        there = jumps.place(state[POSITION, :size], state[DENSITY])
        # Minus the log of a uniform number is exponential.
        if _log_chance(here, part) - _log_chance(there, part) < rng.exponential():
            return there, tree
        return here, tree._replace(energy=float(momentum @ momentum) / 2 - here.lp)

    def _adapt(self, acceptance: float) -> None:
        """Move the step size towards the target acceptance, by Robbins and Monro's rule."""
        self._tuned += 1
        self.log_step += 5 * (acceptance - self.settings.target_accept) / (self._tuned + 10)

    def sweep(self, tune: bool) -> tuple[Any, ...]:
        """Make the jumps and, if one is due, a transition; return `statistics`."""
        here, jump_acceptance = self.jumps.onwards(self.here)
        step = math.exp(self.log_step) * (0.8 + 0.4 * self.rng.random())
        only_tuning = tune and not self.settings.still_tuning
        self._due += 1.0 if only_tuning else self.settings.transitions
        if self._due >= 1:
            self._due -= 1
            here, tree = self._transition(here, step)
            if tune:
                self._adapt(tree.acceptance)
        else:  # the energy is that with a fresh momentum, whose kinetic part has a gamma law
            tree = _Tree(self.rng.gamma(len(self.x) / 2) - here.lp, 0, 0, np.nan, False)
        self.here, self.x = here, here.x
        gradient = np.full_like(here.x, np.nan) if here.gradient is None else here.gradient
        return here.lp, *tree, step, tree.depth == self._max_depth, jump_acceptance, gradient
