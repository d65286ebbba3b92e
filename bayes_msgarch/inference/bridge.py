"""The integral of a density from its own draws, by Meng and Wong's (1996) bridge sampling."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayes_msgarch.inference.diagnostics import convergence_table
from bayes_msgarch.inference.labels import symmetries
from bayes_msgarch.inference.posterior.proposal import fit_proposal
from bayes_msgarch.inference.posterior.target import Target

_PROPOSALS, _BATCH = 20_000, 2000


class Integral(NamedTuple):
    """A log integral, and its Monte Carlo error."""

    value: float
    se: float


def _effective_size(values: np.ndarray) -> float:
    size = convergence_table({"": values})["ess_bulk"].iloc[0]
    return float(min(size, values.size)) if np.isfinite(size) else values.size


def bridge(own: np.ndarray, proposed: np.ndarray) -> Integral:
    """Take log(p / q) at (chain, draw) points from p, and at independent points from q.

    The estimate balances the chances with which each set would be taken for the other. Its error
    is that of Frühwirth-Schnatter (2004).
    """
    count = _effective_size(own)
    odds = np.log(count / len(proposed))

    def mistaken(value: float) -> tuple[np.ndarray, np.ndarray]:
        return special.expit(value - odds - own), special.expit(proposed + odds - value)

    def balance(value: float) -> float:
        first, second = mistaken(value)
        return count * first.mean() - second.sum()

    ends = min(own.min(), proposed.max()) - 50, max(own.max(), proposed.max()) + 50
    if not np.isfinite(ends).all():
        return Integral(np.nan, np.inf)
    first, second = mistaken(value := optimize.brentq(balance, *ends))
    variance = first.var() / first.mean() ** 2 / _effective_size(first)
    return Integral(
        value, float(np.sqrt(variance + second.var() / second.mean() ** 2 / len(second)))
    )


def log_integral(target: Target, points: np.ndarray, rng: np.random.Generator) -> Integral:
    """Integrate exp(target) over all coordinates, from (chain, draw, size) points that follow it.

    A mixture is fitted to the first half of each chain, and the second half is weighed against it.
    The mixture has a copy for each label permutation, so the points may all be in one.
    """
    learning, weighed = np.array_split(points, 2, axis=1)
    learning, maps = np.concatenate(learning), symmetries(target, points[0, 0])
    proposal = fit_proposal(learning, np.nan * learning, maps, rng).copied(maps)

    def log_ratio(x: np.ndarray) -> np.ndarray:
        batches = np.array_split(x, -(-len(x) // _BATCH))
        return np.concatenate([target.densities(b) - proposal.log_density(b) for b in batches])

    own = log_ratio(np.concatenate(weighed)).reshape(weighed.shape[:2])
    offers = proposal.draw(_PROPOSALS, rng)
    proposed = log_ratio(offers)
    if target.spec.strict:
        possible = np.flatnonzero(np.isfinite(proposed))
        proposed[possible[~target.is_strictly_stationary(offers[possible])]] = -np.inf
    return bridge(own, proposed)
