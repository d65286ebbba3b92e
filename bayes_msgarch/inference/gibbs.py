"""Runs the Gibbs sampler: the updates of `FFBS` and `GriddyGibbs`, on cached compiled code."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np

from bayes_msgarch.inference import objectives
from bayes_msgarch.inference.griddy import Griddy
from bayes_msgarch.inference.hidden import draw_path, draw_probabilities
from bayes_msgarch.inference.runs import Run, Settings, progress_bar
from bayes_msgarch.inference.target import Target
from bayes_msgarch.likelihood import rows_of

STATISTICS = ("lp", "path_acceptance", "dirichlet_acceptance", "grid_acceptance")


class Chain:
    """One chain's state: the chart's coordinates, the hidden path and the grids."""

    def __init__(
        self, posterior: Target, start: np.ndarray, tune: int, rng: np.random.Generator
    ) -> None:
        self.target = Target(
            posterior.chart.model, posterior.data, posterior.engine, objectives.conditional
        )
        self.x, self.rng, self.inputs = start, rng, posterior.data.inputs
        self.path: np.ndarray | None = None
        axes = np.eye(len(start))[~self.target.chart.probability_coordinates]
        self.griddy = Griddy(axes, turn_until=3 * tune // 4)
        self.target.set_extra(np.zeros(len(self.inputs.y)))

    def sweep(self, tune: bool) -> tuple[float, ...]:
        """Update the path, the probabilities and the other parameters; return `STATISTICS`."""
        target, rng, chart = self.target, self.rng, self.target.chart
        values = {name: value[0] for name, value in target.parameters(self.x[None]).items()}
        dynamics = chart.model._dynamics(values)
        self.path, path_share = draw_path(dynamics, self.inputs, self.path, rng)
        form = dynamics.form
        x, share = draw_probabilities(chart, target.units, self.x, values, form, self.path, rng)
        target.set_extra(rows_of(form, self.path))
        self.x, density, grid_share = self.griddy.sweep(target.densities, x, rng, tune)
        return density, path_share, share, grid_share


def _run(chain: Chain, settings: Settings, report: Callable[[], object], stop: Event) -> Run:
    points, statistics = [], []
    for sweep in range(-settings.tune, settings.draws * settings.thin):
        if stop.is_set():
            raise KeyboardInterrupt
        found = chain.sweep(tune=sweep < 0)
        report()
        if sweep >= 0 and (sweep + 1) % settings.thin == 0:
            points.append(chain.x)
            statistics.append(found)
    return Run(np.array(points), dict(zip(STATISTICS, np.array(statistics).T, strict=True)))


def run_chains(
    target: Target,
    starts: Sequence[np.ndarray],
    settings: Settings,
    cores: int,
    rng: np.random.Generator,
    progressbar: bool,
) -> Run:
    """Run one chain from each start, `cores` at a time. An interrupt stops them all."""
    streams, stop = rng.spawn(len(starts)), Event()
    chains = [Chain(target, x, settings.tune, own) for x, own in zip(starts, streams, strict=True)]
    with (
        progress_bar("Gibbs", len(starts), settings, progressbar) as bar,
        ThreadPoolExecutor(cores) as pool,
    ):
        try:
            return Run.stack(list(pool.map(lambda c: _run(c, settings, bar.update, stop), chains)))
        finally:
            stop.set()
