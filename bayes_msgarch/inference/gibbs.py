"""Runs the Gibbs sampler: the updates of `FFBS` and `GriddyGibbs`, on cached compiled code."""

from collections.abc import Sequence

import numpy as np

from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference import objectives
from bayes_msgarch.inference.dirichlet import draw_probabilities
from bayes_msgarch.inference.griddy import Griddy
from bayes_msgarch.inference.runs import Run, Settings, run_in_threads
from bayes_msgarch.inference.target import Target
from bayes_msgarch.spec.dynamics import Dynamics


class Chain:
    """One chain's state: the transform's coordinates, the hidden path and the grids."""

    statistics = ("lp", "path_acceptance", "dirichlet_acceptance", "grid_acceptance")

    def __init__(
        self, posterior: Target, start: np.ndarray, tune: int, rng: np.random.Generator
    ) -> None:
        self.target = Target(
            posterior.spec, posterior.data, posterior.engine, objectives.conditional
        )
        self.x, self.rng, self.inputs = start, rng, posterior.data.inputs
        self.path: np.ndarray | None = None
        axes = np.eye(len(start))[~self.target.transform.probability_coordinates]
        self.griddy = Griddy(axes, turn_until=3 * tune // 4)
        self.target.set_extra(np.zeros(len(self.inputs.y)))

    def sweep(self, tune: bool) -> tuple[float, ...]:
        """Update the path, the probabilities and the other parameters; return `statistics`."""
        target, rng, transform = self.target, self.rng, self.target.transform
        values = {name: value[0] for name, value in target.parameters(self.x[None]).items()}
        dynamics, draw_path = Dynamics(target.spec, values), filter_of(target.spec).draw_path
        self.path, path_share = draw_path(dynamics, self.inputs, self.path, rng)
        x, share = draw_probabilities(transform, target.units, self.x, values, self.path, rng)
        target.set_extra(self.path)
        self.x, density, grid_share = self.griddy.sweep(target.densities, x, rng, tune)
        return density, path_share, share, grid_share


def run_chains(
    target: Target,
    starts: Sequence[np.ndarray],
    settings: Settings,
    cores: int,
    rng: np.random.Generator,
    progressbar: bool,
) -> Run:
    """Run one chain from each start, `cores` at a time. An interrupt stops them all."""
    streams = rng.spawn(len(starts))
    chains = [Chain(target, x, settings.tune, own) for x, own in zip(starts, streams, strict=True)]
    return run_in_threads("Gibbs", chains, settings, cores, progressbar)
