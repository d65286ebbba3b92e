"""What chains are told, what they return, and how they are run side by side."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from threading import Event
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from tqdm import tqdm

from bayes_msgarch.inference.deadline import NEVER, Deadline
from bayes_msgarch.inference.options import Sampling
from bayes_msgarch.inference.posterior.base import BaseTarget
from bayes_msgarch.inference.posterior.proposal import Proposal

LEAST_DRAWS = 10
"""A chain that is out of time makes this many all the same."""

_TURN = 10  # iterations, after which a thread moves on to the chain that has waited longest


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
        """Join single chains along a new leading axis, each cut to the shortest one's length."""
        length = min(len(run.points) for run in runs)
        statistics = {
            name: np.stack([run.statistics[name][:length] for run in runs])
            for name in runs[0].statistics
        }
        return Run(np.stack([run.points[:length] for run in runs]), statistics)

    @property
    def length(self) -> int:
        """How many draws each chain has."""
        return self.points.shape[1]

    def then(self, later: "Run") -> "Run":
        """Lengthen each chain."""
        statistics = {n: np.hstack([v, later.statistics[n]]) for n, v in self.statistics.items()}
        return Run(np.hstack([self.points, later.points]), statistics)

    def thinned(self, draws: int) -> "Run":
        """Keep at most so many evenly spaced draws of each chain, the last among them."""
        draws = min(draws, self.length)
        kept = np.s_[:, np.arange(1, draws + 1) * self.length // draws - 1]
        return Run(self.points[kept], {name: v[kept] for name, v in self.statistics.items()})


class Chain(Protocol):
    """One chain of the package's own samplers. `x` is where it is."""

    title: ClassVar[str]
    statistics: ClassVar[tuple[str, ...]]
    x: np.ndarray

    def __init__(
        self, target: BaseTarget, start: np.ndarray, settings: Settings, rng: np.random.Generator
    ) -> None: ...

    def use(
        self, target: BaseTarget, proposal: Proposal, settings: Settings, jumping: bool
    ) -> None:
        """Get ready for a round."""

    def sweep(self, tune: bool) -> tuple[Any, ...]:
        """Make one iteration, and return a value for each of the `statistics`."""


class ChainSet(Protocol):
    """All of a fit's chains, of any sampler, as the sampling loop drives them."""

    target: BaseTarget

    @property
    def proposal(self) -> Proposal | None:
        """What they jump by, if they do."""

    def warm_up(self, settings: Settings) -> Settings:
        """Do what comes before the first round, and return the settings for that round."""

    def sample(self, settings: Settings, note: str = "") -> Run:
        """Go on from where they are: tune, and then draw. The note follows the bar's title."""

    def resume(self, settings: Settings) -> Settings:
        """Learn from the draws so far, and return the settings for a further round."""


def in_threads[T](
    work: Callable[[int, list[int], Event], T], count: int, cores: int, bar: tqdm
) -> list[T]:
    """Run ``work(number, done, stop)`` for each number below `count`, `cores` at a time.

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
            return [future.result() for future in futures]
        finally:
            stop.set()


class _Round:
    """One chain's part in a round. Tuning may take half of the time that is left."""

    def __init__(self, chain: Chain, settings: Settings, deadline: Deadline) -> None:
        self._chain, self._rows = chain, list[tuple[Any, ...]]()
        self._iterations = self._iterate(settings, deadline.share(0.5), deadline)

    def _iterate(self, settings: Settings, tuned_by: Deadline, end: Deadline) -> Iterator[None]:
        for _ in tuned_by.within(range(settings.tune)):
            self._chain.sweep(tune=True)
            yield
        for _ in end.within(range(settings.draws), LEAST_DRAWS):
            statistics = self._chain.sweep(tune=settings.still_tuning)
            self._rows.append((self._chain.x, *statistics))
            yield

    def take_turn(self, stop: Event) -> int:
        """Make a few iterations, and return how many: none once the round is over."""
        made = 0
        for _ in islice(self._iterations, _TURN):
            if stop.is_set():
                raise KeyboardInterrupt
            made += 1
        return made

    def result(self) -> Run:
        """Return the draws."""
        points, *columns = map(np.array, zip(*self._rows, strict=True))
        return Run(points, dict(zip(self._chain.statistics, columns, strict=True)))


def run_in_threads(
    chains: Sequence[Chain], settings: Settings, cores: int, bar: tqdm, deadline: Deadline = NEVER
) -> Run:
    """Advance the package's own chains by one round.

    They take turns, so that all are about as long if the deadline comes.
    """
    rounds = [_Round(chain, settings, deadline) for chain in chains]
    waiting = deque(rounds)

    def next_waiting() -> _Round | None:
        with suppress(IndexError):
            return waiting.popleft()
        return None

    def work(number: int, done: list[int], stop: Event) -> None:
        for one in iter(next_waiting, None):
            if made := one.take_turn(stop):
                done[number] += made
                waiting.append(one)

    in_threads(work, min(cores, len(chains)), cores, bar)
    return Run.stack([one.result() for one in rounds])
