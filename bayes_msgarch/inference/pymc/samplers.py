"""nutpie's and PyMC's own NUTS, on the model of `to_pymc`.

They make no jumps. Their chains start in different modes, so R-hat shows if they do not cross.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from threading import Event
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import xarray as xr
from tqdm import tqdm

from bayes_msgarch.compiler.graphs import in_double_precision
from bayes_msgarch.compiler.jobs import PREPARING
from bayes_msgarch.compiler.op import HAS_NUMBA_BACK_END, graph_mode
from bayes_msgarch.inference.deadline import Deadline, OutOfTimeError
from bayes_msgarch.inference.mcmc.runs import LEAST_DRAWS, Run, Settings, in_threads
from bayes_msgarch.inference.options import Sampling
from bayes_msgarch.inference.posterior.base import BaseTarget
from bayes_msgarch.inference.posterior.modes import Mode, laplace
from bayes_msgarch.inference.posterior.resolution import TOLERANCE
from bayes_msgarch.inference.posterior.ties import require_uncollapsed
from bayes_msgarch.inference.progress import progress, say
from bayes_msgarch.inference.pymc.model import COORDINATES

MAX_TREEDEPTH = 10
"""Both libraries' default."""

_NUTPIE_NAMES = {
    "lp": "logp",
    "energy": "energy",
    "tree_depth": "depth",
    "n_steps": "n_steps",
    "acceptance_rate": "mean_tree_accept",
    "diverging": "diverging",
    "step_size": "step_size",
    "reached_max_treedepth": "maxdepth_reached",
}
"""The statistics that a fit keeps, by PyMC's names, with nutpie's."""

_STEP_NAMES = _NUTPIE_NAMES | {
    "lp": "model_logp",
    "n_steps": "tree_size",
    "reached_max_treedepth": "reached_max_treedepth",
}
"""Likewise, with those that PyMC's own step method gives them before they are stored."""


def _near(target: BaseTarget, mode: Mode, rng: np.random.Generator) -> np.ndarray:
    """Draw a start around a mode. At the mode itself the gradient gives no scale to tune from."""
    offset = laplace(target, [mode]).factors[0] @ rng.standard_normal(len(mode.point))
    while not target(mode.point + offset)[0] > mode.height - len(offset):
        offset /= 2
    return mode.point + offset


class LibraryChains:
    """A `ChainSet` of another library's. Each round tunes afresh, from where the last one ended."""

    title: ClassVar[str]
    proposal = None

    def __init__(
        self, target: BaseTarget, modes: Sequence[Mode], options: Sampling, rng: np.random.Generator
    ) -> None:
        self.target, self._rng = target, rng
        own = [modes[chain % len(modes)] for chain in range(options.chains)]
        self._positions = np.array([_near(target, mode, rng) for mode in own])

    def _run(self, settings: Settings, seeds: list[int], bar: tqdm) -> list[Run]:
        raise NotImplementedError

    def _deadline_of(self, chain: int) -> Deadline:
        """A chain runs to its end once it starts, so it leaves time for those that wait."""
        resources = self.target.resources
        turns = math.ceil(len(self._positions) / resources.cores) - chain // resources.cores
        return resources.deadline.share(1 / turns)

    def warm_up(self, settings: Settings) -> Settings:
        """Choose the grid now, since another means compiling again. The library does the tuning."""
        self.target, _ = self.target.regridded(self._positions[None], TOLERANCE, may_coarsen=True)
        say(f"Compiling the PyMC model for {self.title}.", self.target.resources.progressbar)
        return settings

    def sample(self, settings: Settings, note: str = "") -> Run:
        """Tune, and then draw."""
        count, shown = len(self._positions), self.target.resources.progressbar
        seeds = self._rng.integers(2**31, size=count).tolist()
        settings = replace(settings, max_treedepth=settings.max_treedepth or MAX_TREEDEPTH)
        total = (settings.tune + settings.draws) * count
        with progress(f"{self.title}, {count} chains{note}", shown, total=total) as bar:
            runs = self._run(settings, seeds, bar)
        if min(len(one.points) for one in runs) < min(LEAST_DRAWS, settings.draws):
            raise OutOfTimeError(
                f"The time ran out while {self.title} was still tuning, so there are no draws: "
                "raise max_seconds, lower tune, or use sampler='nuts', which shortens its warm-up."
            )
        run = Run.stack(runs)
        self._positions = run.points[:, -1]
        require_uncollapsed(self.target, self._positions)
        return run

    def resume(self, settings: Settings) -> Settings:
        """There is nothing to learn between rounds."""
        return settings


class PyMCChains(LibraryChains):
    """`pymc.sample`, with PyMC's own NUTS and a diagonal mass matrix."""

    title = "PyMC's NUTS"

    def _run(self, settings: Settings, seeds: list[int], bar: tqdm) -> list[Run]:
        # Stopping a call stops all its chains, so with a deadline it has only those that run.
        resources, chains = self.target.resources, range(len(seeds))
        at_once = resources.cores if resources.deadline.is_set else len(seeds)
        calls = (chains[first : first + at_once] for first in chains[::at_once])
        return [run for some in calls for run in self._call(some, settings, seeds, bar)]

    def _call(self, chains: range, settings: Settings, seeds: list[int], bar: tqdm) -> list[Run]:
        deadline, kept = self._deadline_of(chains[0]), [list[Any]() for _ in chains]

        def record(draw: Any, **_: Any) -> None:
            bar.update()
            if not draw.tuning:
                kept[draw.chain].append(draw)
            if not draw.is_last and deadline.passed():
                raise OutOfTimeError

        # It compiles as it starts, which two threads must not do at once.
        with PREPARING, in_double_precision(), suppress(OutOfTimeError):
            pm.sample(
                settings.draws,
                tune=settings.tune,
                chains=len(chains),
                cores=min(self.target.resources.cores, len(chains)),
                random_seed=[seeds[chain] for chain in chains],
                nuts_sampler="pymc",
                init="adapt_diag",
                initvals=[{COORDINATES: self._positions[chain]} for chain in chains],
                target_accept=settings.target_accept,
                nuts={"max_treedepth": settings.max_treedepth},
                var_names=[COORDINATES],
                callback=record,
                quiet=True,
                compute_convergence_checks=False,
                compile_kwargs={"mode": graph_mode()},
                model=self.target.to_pymc(),
            )
            if min(map(len, kept)) < settings.draws:  # PyMC takes an interrupt, and returns
                raise KeyboardInterrupt
        return [_from_pymc(draws) for draws in kept]


def _from_pymc(draws: list[Any]) -> Run:
    """Gather what PyMC gave its callback for one chain."""
    statistics = {
        name: np.array([one.stats[0][own] for one in draws]) for name, own in _STEP_NAMES.items()
    }
    return Run(np.array([one.point[COORDINATES] for one in draws]), statistics)


class NutpieChains(LibraryChains):
    """`nutpie.sample`, called once for each chain, since a call has one start for all of its."""

    title = "nutpie"
    _compiled_for: BaseTarget | None = None

    def warm_up(self, settings: Settings) -> Settings:
        if not HAS_NUMBA_BACK_END:
            raise ValueError(
                "sampler='nutpie' needs PyTensor to compile with numba, which it cannot do under "
                "NUMBA_DISABLE_JIT or without a cache folder to write to; use sampler='pymc'."
            )
        return super().warm_up(settings)

    def _run(self, settings: Settings, seeds: list[int], bar: tqdm) -> list[Run]:
        import nutpie

        if self._compiled_for is not self.target:
            with PREPARING, in_double_precision():
                self._compiled = nutpie.compile_pymc_model(
                    self.target.to_pymc(), var_names=[COORDINATES]
                )
            self._compiled_for = self.target
        work = partial(self._chain, settings, seeds)
        return in_threads(work, len(seeds), self.target.resources.cores, bar)

    def _chain(
        self, settings: Settings, seeds: list[int], number: int, done: list[int], stop: Event
    ) -> Run:
        import nutpie

        def count(chains: list[Any]) -> None:
            done[number] = max(done[number], chains[0].finished_draws)

        start = self._positions[number]
        sampler = nutpie.sample(
            replace(self._compiled, initial_point_func=lambda seed: start.copy()),
            draws=settings.draws,
            tune=settings.tune,
            chains=1,
            cores=1,
            seed=seeds[number],
            target_accept=settings.target_accept,
            maxdepth=settings.max_treedepth,
            save_warmup=False,
            progress_bar=False,
            progress_callback=count,
            blocking=False,
        )
        trace = _wait_for(sampler, stop, self._deadline_of(number))
        done[number] = settings.tune + settings.draws
        statistics = {
            name: trace["sample_stats"][own].to_numpy()[0] for name, own in _NUTPIE_NAMES.items()
        }
        return Run(trace["posterior"][COORDINATES].to_numpy()[0], statistics)


def _wait_for(sampler: Any, stop: Event, deadline: Deadline) -> xr.DataTree:
    """Return what a sampler in the background has by the deadline, or cancel it on `stop`."""
    while not stop.is_set():
        try:
            return sampler.wait(timeout=0.1)
        except TimeoutError:
            if deadline.passed():
                return sampler.abort()
    sampler.cancel()
    raise KeyboardInterrupt


LIBRARIES = {"nutpie": NutpieChains, "pymc": PyMCChains}
