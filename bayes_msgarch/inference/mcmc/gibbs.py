"""Runs the Gibbs sampler: the updates of `FFBS` and `GriddyGibbs`, on cached compiled code."""

from typing import ClassVar, cast

import numpy as np

from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference.mcmc.dirichlet import draw_probabilities
from bayes_msgarch.inference.mcmc.griddy import Griddy
from bayes_msgarch.inference.mcmc.jumps import Jumps
from bayes_msgarch.inference.mcmc.runs import Settings
from bayes_msgarch.inference.posterior import objectives
from bayes_msgarch.inference.posterior.base import BaseTarget
from bayes_msgarch.inference.posterior.proposal import Proposal
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.spec.dynamics import Dynamics

_JUMPS, _JUMPS_ON_A_GRID = 16, 4  # in a sweep; they then take about a third of its time


class GibbsChain:
    """One chain's state: the transform's coordinates, the hidden path and the grids.

    Before each path is drawn the parameters jump, with the path summed out, if that can be exact.
    """

    title: ClassVar[str] = "Gibbs"
    statistics: ClassVar[tuple[str, ...]] = (
        "lp", "path_acceptance", "dirichlet_acceptance", "grid_acceptance", "jump_acceptance",
    )  # fmt: skip

    def __init__(
        self, target: BaseTarget, start: np.ndarray, settings: Settings, rng: np.random.Generator
    ) -> None:
        target = cast(Target, target)  # only the model of one series is offered this sampler
        spec, data = target.spec, target.data
        self.target = target.with_objective(objectives.conditional)
        self.x, self.rng, self.filter = start, rng, filter_of(spec)
        self.path: np.ndarray | None = None
        axes = np.eye(len(start))[~self.target.transform.probability_coordinates]
        self.griddy = Griddy(axes, turn_until=3 * settings.tune // 4)
        self.target.set_extra(np.zeros(len(data)))

    def use(
        self, target: BaseTarget, proposal: Proposal, settings: Settings, jumping: bool
    ) -> None:
        """Take a new mixture."""
        count = _JUMPS_ON_A_GRID if self.filter.resolutions else _JUMPS
        if not (jumping and self.filter.exact):
            count = 0
        self.jumps = Jumps(target, proposal, count, self.rng)

    def _dynamics(self, x: np.ndarray) -> Dynamics:
        values = self.target.parameters(x[None])
        return Dynamics(self.target.spec, {name: value[0] for name, value in values.items()})

    def _draw_path(self) -> tuple[Dynamics, float, float]:
        """Return the model after the jumps, and the shares of paths and of jumps accepted."""
        old, jumped = self._dynamics(self.x), 0.0
        inputs = cast(Target, self.jumps.target).data.inputs
        if self.path is not None and self.jumps.count:
            there, jumped = self.jumps.onwards(self.jumps.place(self.x))
        if self.path is None or not jumped:
            self.path, share = self.filter.draw_path(old, inputs, self.path, self.rng)
            return old, share, jumped
        new = self._dynamics(there.x)
        path = self.filter.move_path(old, new, inputs, self.path, self.rng)
        if path is None:
            return old, 0.0, jumped
        self.x, self.path = there.x, path
        return new, 1.0, jumped

    def sweep(self, tune: bool) -> tuple[float, ...]:
        """Update the path, the probabilities and the other parameters; return `statistics`."""
        target, rng, (dynamics, path_share, jumped) = self.target, self.rng, self._draw_path()
        assert self.path is not None
        given = target.transform, target.units, self.x, dynamics.values
        x, share = draw_probabilities(*given, self.path, rng)
        target.set_extra(self.path)
        self.x, density, grid_share = self.griddy.sweep(target.densities, x, rng, tune)
        return density, path_share, share, grid_share, jumped
