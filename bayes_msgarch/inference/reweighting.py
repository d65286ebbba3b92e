"""Corrects draws from a collapsed likelihood to the exact posterior, by importance sampling."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference.progress import progress
from bayes_msgarch.inference.resources import Resources
from bayes_msgarch.spec.dynamics import Dynamics

MAX_PARETO_K = 0.7


def collapsing_errors(
    draws: Dynamics, inputs: Inputs, rng: np.random.Generator, resources: Resources
) -> np.ndarray:
    """Return each draw's collapsed log-likelihood less its exact one."""

    def error(index: int, own: np.random.Generator) -> float:
        return filter_of(draws.spec).error(draws[index], inputs, own)

    draws.opening(inputs)  # for all at once
    pool = ThreadPoolExecutor(resources.cores)
    try:
        results = pool.map(error, range(len(draws)), rng.spawn(len(draws)))
        shown = progress("Exact likelihood", resources.progressbar, results, total=len(draws))
        return np.array(list(shown))
    finally:
        pool.shutdown(cancel_futures=True)


def mean_collapsing_error(
    draws: Dynamics, inputs: Inputs, rng: np.random.Generator, cores: int = 1
) -> float:
    """Return their mean over about 50 of the draws."""
    some = draws[:: max(len(draws) // 50, 1)]
    return float(collapsing_errors(some, inputs, rng, Resources(cores)).mean())


def pareto_smoothed(log_ratios: np.ndarray, efficiency: float = 1.0) -> tuple[np.ndarray, float]:
    """Return normalised, smoothed log weights for a vector of log ratios, and Pareto k.

    Where no tail can be fitted, as when one ratio dwarfs the rest, k is infinite and never NaN,
    and the weights are the plain ones.
    """
    from arviz_stats.base import array_stats  # slow to import

    with np.errstate(all="ignore"):
        try:
            logs, k = array_stats.psislw(-log_ratios, efficiency)  # it negates its input
        except ValueError:  # the tail is too short, or all alike
            k = np.nan
        if np.isfinite(k):
            return logs, float(k)
        return log_ratios - special.logsumexp(log_ratios), np.inf


class Weights(NamedTuple):
    """Pareto-smoothed importance weights, which sum to 1, and their diagnostic."""

    weights: np.ndarray
    pareto_k: float

    @classmethod
    def of(cls, log_ratios: np.ndarray) -> "Weights":
        """Smooth the tail of the ratios. Where none can be fitted k is infinite, never NaN."""
        even = np.full(len(log_ratios), 1 / len(log_ratios))
        if np.ptp(log_ratios) < 1e-6:
            return cls(even, 0.0)
        if len(log_ratios) < 25 or not np.isfinite(log_ratios).all():
            return cls(even, np.inf)
        logs, k = pareto_smoothed(log_ratios)
        return cls(np.exp(logs), k)

    @property
    def reliable(self) -> bool:
        """Whether the tail is light enough for the weights to be used."""
        return self.pareto_k <= MAX_PARETO_K

    @property
    def depleted(self) -> bool:
        """Whether they are not `reliable`, or their effective size is under a tenth of all."""
        return bool(not self.reliable or self.weights @ self.weights > 10 / len(self.weights))

    def resample(self, chains: int, rng: np.random.Generator) -> np.ndarray:
        """Pick draws systematically, by flat position.

        Each chain keeps to its own draws, in order, so that R-hat still sees chains that disagree
        and the ESS sees the repeats.
        """
        edges = self.weights.reshape(chains, -1).cumsum(axis=1)
        count = edges.shape[1]
        points = (np.arange(count) + rng.random((chains, 1))) / count * edges[:, -1:]
        picks = np.minimum([*map(np.searchsorted, edges, points)], count - 1)
        return (picks + count * np.arange(chains)[:, None]).ravel()


def take(arrays: Mapping[str, np.ndarray], picks: np.ndarray) -> dict[str, np.ndarray]:
    """Select from arrays with (chain, draw) leading axes by flat position, keeping their shape."""
    return {
        name: value.reshape(len(picks), *value.shape[2:])[picks].reshape(value.shape)
        for name, value in arrays.items()
    }
