"""Carries one fit's draws over to a series that differs a little.

The draws are weighed by the new density over the old, resampled within each chain, and then moved
by jumps that leave the new posterior unchanged: one step of sequential Monte Carlo. That takes a
few values of the density for each draw, and no gradient.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_msgarch.inference.mcmc.runs import Run
from bayes_msgarch.inference.posterior.base import BaseTarget
from bayes_msgarch.inference.posterior.modes import Mode
from bayes_msgarch.inference.posterior.proposal import Proposal
from bayes_msgarch.inference.reweighting import Weights

_LEAST_EFFICIENCY = 0.25  # of the weights: their effective number over their number
_MOST_JUMPS, _BATCH = 8, 250


class Learnt(NamedTuple):
    """What a fit leaves for the next one. A loaded fit has only some of its points to give."""

    points: np.ndarray  # (chain, draw, coordinate)
    nodes: int
    modes: list[Mode]
    proposal: Proposal | None = None
    lp: np.ndarray | None = None  # the log density that the points are draws from


def covers(proposal: Proposal, target: BaseTarget, points: np.ndarray, modes: list[Mode]) -> bool:
    """Say whether the jumps reach each mode at least as readily as they reach some of the draws."""
    places = np.vstack([points[:: -(-len(points) // _BATCH)], *(mode.point for mode in modes)])
    ratios = target.densities(places) - np.logaddexp.reduce(proposal.log_parts(places), axis=1)
    return bool(ratios[-len(modes) :].max() <= np.quantile(ratios[: -len(modes)], 0.99))


def carried_over(
    target: BaseTarget, earlier: Learnt, proposal: Proposal, rng: np.random.Generator
) -> Run | None:
    """Return draws from the target, or None if it is too far from the earlier one."""
    assert earlier.lp is not None
    shape, points = earlier.lp.shape, np.concatenate(earlier.points)

    def measure(some: np.ndarray) -> np.ndarray:
        return np.array([target.densities(some), np.logaddexp.reduce(proposal.log_parts(some), 1)])

    with ThreadPoolExecutor(target.resources.cores) as pool:

        def measured(points: np.ndarray) -> np.ndarray:
            batches = np.split(points, range(_BATCH, len(points), _BATCH))
            return np.hstack(list(pool.map(measure, batches)))

        lp, log_q = measured(points)
        weights = special.softmax(lp - earlier.lp.ravel())
        efficiency = 1 / (len(weights) * (weights @ weights))
        if not efficiency >= _LEAST_EFFICIENCY:
            return None
        picks = Weights(weights, 0.0).resample(shape[0], rng)
        points, lp, log_q, accepted = points[picks], lp[picks], log_q[picks], 0.0
        rounds = min(round(2 / efficiency), _MOST_JUMPS)
        for _ in range(rounds):
            offers = proposal.draw(len(points), rng)
            new_lp, new_q = measured(offers)
            move = lp - log_q < new_lp - new_q + rng.exponential(size=len(points))
            points[move], lp[move], log_q[move] = offers[move], new_lp[move], new_q[move]
            accepted += move / rounds
    statistics = {"lp": lp, "jump_acceptance": accepted, "diverging": np.zeros(len(lp), bool)}
    return Run(points.reshape(*shape, -1), {n: np.reshape(v, shape) for n, v in statistics.items()})
