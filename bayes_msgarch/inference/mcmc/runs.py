"""What a sampler is told, and what it returns."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Event, Lock
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from bayes_msgarch.compiler.jobs import wait_before_forking

_BLAS_LOCK = Lock()
wait_before_forking(_BLAS_LOCK)
_BLAS_LIMITS: list[Any] = []


@dataclass(frozen=True)
class Settings:
    """How long and how carefully each chain runs.

    With `still_tuning` it tunes as it draws. `transitions` is the share of draws that NUTS makes.
    """

    draws: int
    tune: int
    target_accept: float
    still_tuning: bool = False
    transitions: float = 1.0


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


class Sampled(NamedTuple):
    """Parameters and statistics with (chain, draw) leading axes, and how they were got."""

    values: dict[str, np.ndarray]
    statistics: dict[str, Any]
    info: dict[str, Any]


def run_in_threads(chains: Sequence[Any], settings: Settings, cores: int, bar: tqdm) -> Run:
    """Advance chains, `cores` at a time. An interrupt stops them all.

    A chain has a position `x`, and a method ``sweep(tune)`` that returns its `statistics`.
    """
    stop, done, before = Event(), [0] * len(chains), bar.n

    def run(number: int, chain: Any) -> Run:
        points, statistics = [], []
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

    with ThreadPoolExecutor(cores) as pool:
        try:
            futures = [pool.submit(run, *pair) for pair in enumerate(chains)]
            # An endless wait would miss the interrupts that come without a signal, as on Windows.
            while wait(futures, timeout=0.1).not_done:
                for future in filter(Future.done, futures):
                    future.result()
                bar.update(before + sum(done) - bar.n)
            bar.update(before + sum(done) - bar.n)
            return Run.stack([future.result() for future in futures])
        finally:
            stop.set()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread until the last of any simultaneous users is done.

    Its other threads would only spin on these small matrices, and take cores from the chains.
    """
    with _BLAS_LOCK:
        _BLAS_LIMITS.append(threadpool_limits(1, "blas"))
    try:
        yield
    finally:
        with _BLAS_LOCK:
            _BLAS_LIMITS.pop().restore_original_limits()


def available_cores() -> int:
    """Return how many processors this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
