"""What a sampler is told, and what it returns."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from tqdm import tqdm


@dataclass(frozen=True)
class Settings:
    """How long and how carefully each chain runs. One iteration in `thin` is kept."""

    draws: int
    tune: int
    target_accept: float
    thin: int = 1

    @property
    def length(self) -> int:
        """The number of iterations."""
        return self.tune + self.draws * self.thin


class Run(NamedTuple):
    """Kept draws of the chart's coordinates, and the sampler's statistics."""

    points: np.ndarray
    statistics: dict[str, np.ndarray]

    @staticmethod
    def stack(runs: Sequence["Run"]) -> "Run":
        """Join single chains along a new leading axis."""
        statistics = {
            name: np.stack([r.statistics[name] for r in runs]) for name in runs[0].statistics
        }
        return Run(np.stack([run.points for run in runs]), statistics)


def progress_bar(sampler: str, chains: int, settings: Settings, shown: bool) -> tqdm:
    """Return one bar for all chains."""
    title = f"{sampler}, {chains} chains" + f", keeping 1 in {settings.thin}" * (settings.thin > 1)
    return tqdm(total=settings.length * chains, desc=title, disable=not shown)


def available_cores() -> int:
    """Return how many processors this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
