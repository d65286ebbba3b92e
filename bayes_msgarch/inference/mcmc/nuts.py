"""NUTS, with jumps in between.

A transition takes its metric from a part c of the jumps' mixture q, so that it suits the region
that the chain is in. The part is drawn with a chance r(c | x) that is proportional to a root of
q(c | x). Accepting the transition's end with probability min(1, r(c | x') / r(c | x)) makes up for
that choice.
"""

import math
from typing import Any

import numpy as np

from bayes_msgarch.inference.mcmc.jumps import Jumps, Place
from bayes_msgarch.inference.mcmc.runs import Settings
from bayes_msgarch.inference.mcmc.trajectory import (
    DENSITY,
    MAX_DEPTH,
    MOMENTUM,
    POSITION,
    UNIFORMS,
    transition,
)
from bayes_msgarch.inference.posterior.proposal import Proposal
from bayes_msgarch.inference.posterior.target import Target

JUMPS = 3
"""How many are proposed before each transition."""

_ROOT = 0.3  # with 1, most transitions would end where their part is too unlikely


def transitions_for(jump_acceptance: float) -> float:
    """Return the share of iterations that need a transition. Jumps that work cost far less."""
    return float(np.clip(1 - 2.5 * (jump_acceptance - 0.2), 1 / 3, 1))


def _log_chance(place: Place, part: int) -> float:
    return _ROOT * place.parts[part] - np.logaddexp.reduce(_ROOT * place.parts)


class Chain:
    """One chain's position and step size."""

    title = "NUTS"
    statistics = (
        "lp", "energy", "tree_depth", "n_steps", "acceptance_rate", "diverging", "step_size",
        "reached_max_treedepth", "jump_acceptance", "gradient",
    )  # fmt: skip

    def __init__(
        self, target: Target, start: np.ndarray, settings: Settings, rng: np.random.Generator
    ) -> None:
        self.x, self.rng, self.log_step = start, rng, np.log(0.4)

    def use(self, target: Target, proposal: Proposal, settings: Settings, jumping: bool) -> None:
        """Take a new mixture, and start tuning afresh."""
        self.jumps = Jumps(target, proposal, JUMPS * jumping, self.rng)
        self.here, self.tuned, self._due = self.jumps.place(self.x), 0, 0.0
        self._frequency = settings.transitions
        self.target_accept = settings.target_accept

    def _transition(self, here: Place, step: float) -> tuple[Place, tuple[Any, ...]]:
        """Return where NUTS leads; and its energy, depth, gradients, acceptance and divergence."""
        jumps, rng, size = self.jumps, self.rng, len(self.x)
        part = (_ROOT * here.parts + rng.gumbel(size=len(here.parts))).argmax()
        momentum, state = rng.standard_normal(size), np.zeros((3, 1 + size))
        state[POSITION, :size], state[MOMENTUM, :size] = here.x, momentum
        if here.gradient is None:
            here = here._replace(gradient=jumps.target(here.x)[1])
        state[DENSITY, 0], state[DENSITY, 1:] = here.lp, here.gradient
        found = transition(
            jumps.target.address, jumps.target.buffer, state, jumps.proposal.metrics[part], step,
            rng.random(UNIFORMS),
        )  # fmt: skip
        there = jumps.place(state[POSITION, :size], state[DENSITY])
        if _log_chance(here, part) - _log_chance(there, part) < rng.exponential():
            return there, found
        return here, (momentum @ momentum / 2 - here.lp, *found[1:])

    def sweep(self, tune: bool) -> tuple[Any, ...]:
        """Make the jumps and, if one is due, a transition; return `statistics`."""
        here, share = self.jumps.onwards(self.here)
        step = math.exp(self.log_step) * (0.8 + 0.4 * self.rng.random())
        self._due += 1.0 if tune else self._frequency
        if self._due >= 1:
            (here, tree), self._due = self._transition(here, step), self._due - 1
        else:
            tree = self.rng.gamma(len(self.x) / 2) - here.lp, 0, 0, np.nan, False
        self.here, self.x = here, here.x
        if tune:
            self.tuned += 1
            self.log_step += 5 * (tree[3] - self.target_accept) / (self.tuned + 10)
        gradient = np.nan * here.x if here.gradient is None else here.gradient
        return here.lp, *tree, step, tree[1] == MAX_DEPTH, share, gradient
