"""What chains are told, what they return, and how they are run side by side."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from threading import Event
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from tqdm import tqdm

from bayes_msgarch.inference.options import Sampling
from bayes_msgarch.inference.posterior.proposal import Proposal
from bayes_msgarch.inference.posterior.target import Target


@dataclass(frozen=True)
class Settings:
    """How long and how carefully each chain runs, in one round.

    Attributes
    ----------
    max_treedepth
        None leaves it to the sampler.
    still_tuning
        Whether it goes on tuning as it draws.
    transitions
        The share of draws that have a NUTS transition; the others are made by jumps alone.
    """

    draws: int
    tune: int
    target_accept: float
    max_treedepth: int | None = None
    still_tuning: bool = False
    transitions: float = 1.0

    @classmethod
    def of(cls, options: Sampling) -> "Settings":
        """Return those of a whole fit, with the defaults filled in."""
        tune, target_accept = options.tune or 500, options.target_accept or 0.9
        return cls(options.draws, tune, target_accept, options.max_treedepth)


class Run(NamedTuple):
    """Kept draws of the transform's coordinates, and the sampler's statistics."""

    points: np.ndarray
    statistics: dict[str, np.ndarray]

    @staticmethod
    def stack(runs: Sequence["Run"]) -> "Run":
        """Join single chains along a new leading axis."""
        statistics = {
            name: np.stack([r.statistics[name] for r in runs]) for name in runs[0].statistics
        }
        return Run(np.stack([run.points for run in runs]), statistics)

    def then(self, later: "Run") -> "Run":
        """Lengthen each chain."""
        statistics = {n: np.hstack([v, later.statistics[n]]) for n, v in self.statistics.items()}
        return Run(np.hstack([self.points, later.points]), statistics)

    def thinned(self, thin: int) -> "Run":
        """Keep one draw in `thin` of each chain."""
        kept = np.s_[:, thin - 1 :: thin]
        return Run(self.points[kept], {name: v[kept] for name, v in self.statistics.items()})


class Chain(Protocol):
    """One chain of the package's own samplers. `x` is where it is."""

    title: ClassVar[str]
    statistics: ClassVar[tuple[str, ...]]
    x: np.ndarray

    def __init__(
        self, target: Target, start: np.ndarray, settings: Settings, rng: np.random.Generator
    ) -> None: ...

    def use(self, target: Target, proposal: Proposal, settings: Settings, jumping: bool) -> None:
        """Get ready for a round."""

    def sweep(self, tune: bool) -> tuple[Any, ...]:
        """Make one iteration, and return a value for each of the `statistics`."""


class ChainSet(Protocol):
    """All of a fit's chains, of any sampler, as the sampling loop drives them."""

    target: Target

    @property
    def proposal(self) -> Proposal | None:
        """What they jump by, if they do."""

    def warm_up(self, settings: Settings) -> Settings:
        """Do what comes before the first round, and return the settings for that round."""

    def sample(self, settings: Settings, note: str = "") -> Run:
        """Go on from where they are: tune, and then draw. The note follows the bar's title."""

    def resume(self, settings: Settings) -> Settings:
        """Learn from the draws so far, and return the settings for a further round."""


def in_threads(
    work: Callable[[int, list[int], Event], Run], count: int, cores: int, bar: tqdm
) -> Run:
    """Run ``work(number, done, stop)`` for each chain, `cores` at a time.

    It keeps its count of iterations in ``done[number]``, and gives up once `stop` is set. That
    happens after an interrupt, or an error in any chain.
    """
    stop, done, before = Event(), [0] * count, bar.n
    with ThreadPoolExecutor(cores) as pool:
        try:
            futures = [pool.submit(work, number, done, stop) for number in range(count)]
            # An endless wait would miss the interrupts that come without a signal, as on Windows.
            while wait(futures, timeout=0.1).not_done:
                for future in filter(Future.done, futures):
                    future.result()
                bar.update(before + sum(done) - bar.n)
            bar.update(before + sum(done) - bar.n)
            return Run.stack([future.result() for future in futures])
        finally:
            stop.set()


def run_in_threads(chains: Sequence[Chain], settings: Settings, cores: int, bar: tqdm) -> Run:
    """Advance the package's own chains by one round."""

    def run(number: int, done: list[int], stop: Event) -> Run:
        chain, points, statistics = chains[number], [], []
        for sweep in range(-settings.tune, settings.draws):
            if stop.is_set():
                raise KeyboardInterrupt
            found = chain.sweep(tune=sweep < 0 or settings.still_tuning)
            done[number] += 1
            if sweep >= 0:
                points.append(chain.x)
                statistics.append(found)
        columns = map(np.array, zip(*statistics, strict=True))
        return Run(np.array(points), dict(zip(chain.statistics, columns, strict=True)))

    return in_threads(run, len(chains), cores, bar)
