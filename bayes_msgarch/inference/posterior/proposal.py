"""A mixture of Student-t laws fitted to earlier draws, from which jumps are proposed.

The posterior repeats itself for each permutation of the labels, and a chain may be in any copy. So
each draw is moved to the copy that fits it best, and the mixture has its parts in every copy.

A *part* is a component of the mixture, since "component" has another meaning in these models. A
draw's *shares* are its responsibilities: the chances that it came from each part. The M step is
that of normal laws. Their covariances serve as the t laws' scales, which makes those wider on
purpose, as a proposal should be. The sampler is valid whatever the mixture.
"""

import math
from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

DEGREES_OF_FREEDOM = 8.0
_MOST_PARTS = 12
_MOST_POINTS = 4000
_POINTS_A_DIMENSION = 6  # for each part
_EM_STEPS = 15
_GATHERING_STEPS = 5
_NEGLIGIBLE_SHARE = 1e-3
_LEAST_VARIANCE = 1e-3
_NEW_WEIGHT = 0.75  # how far `weighted_by` moves the weights
_BORROWED = 10  # points a dimension: the weight of the common shape in each part's


@dataclass(frozen=True, eq=False)
class Proposal:
    """Each part's log weight and mean, and factors F of its scale F F' and of its NUTS metric."""

    log_weights: np.ndarray
    means: np.ndarray
    factors: np.ndarray
    metrics: np.ndarray

    @cached_property
    def _whitening(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every F^-1, stacked for one product; each F^-1 mean; and log weight - log det F."""
        inverses = np.linalg.inv(self.factors)
        return (
            inverses.reshape(-1, inverses.shape[-1]).T.copy(),
            np.einsum("cij,cj->ci", inverses, self.means).ravel(),
            self.log_weights - np.linalg.slogdet(self.factors)[1],
        )

    def log_parts(self, points: np.ndarray) -> np.ndarray:
        """Return each part's weighted log density, up to one constant, along a new last axis."""
        matrix, centres, levels = self._whitening
        white = (points @ matrix - centres).reshape(*points.shape[:-1], *self.means.shape)
        distance = np.einsum("...i,...i->...", white, white)
        return levels - (DEGREES_OF_FREEDOM + points.shape[-1]) / 2 * np.log1p(
            distance / DEGREES_OF_FREEDOM
        )

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the mixture's log density, which integrates to 1."""
        half = points.shape[-1] / 2
        constant = special.gammaln(DEGREES_OF_FREEDOM / 2 + half) - special.gammaln(
            DEGREES_OF_FREEDOM / 2
        )
        constant -= half * np.log(DEGREES_OF_FREEDOM * np.pi) + special.logsumexp(self.log_weights)
        return special.logsumexp(self.log_parts(points), axis=-1) + constant

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw (count, size) points."""
        part = rng.choice(len(self.means), count, p=special.softmax(self.log_weights))
        white = rng.standard_normal((count, self.means.shape[1]))
        white *= np.sqrt(DEGREES_OF_FREEDOM / rng.chisquare(DEGREES_OF_FREEDOM, (count, 1)))
        return self.means[part] + np.einsum("nij,nj->ni", self.factors[part], white)

    def copied(self, symmetries: np.ndarray) -> "Proposal":
        """Return the mixture with each part in every copy, ``points @ symmetries[s]``."""
        size, turned = self.means.shape[1], symmetries.mT[:, None]
        return Proposal(
            np.tile(self.log_weights - np.log(len(symmetries)), len(symmetries)),
            (self.means @ symmetries).reshape(-1, size),
            *((turned @ f).reshape(-1, size, size) for f in (self.factors, self.metrics)),
        )

    def joined(self, other: "Proposal", share: float) -> "Proposal":
        """Return the mixture of both, in which the other has this share."""
        parts = (
            astuple(replace(one, log_weights=one.log_weights + np.log(weight)))
            for one, weight in ((self, 1 - share), (other, share))
        )
        return Proposal(*map(np.concatenate, zip(*parts, strict=True)))

    def weighted_by(self, copies: np.ndarray) -> "Proposal":
        """Move the weights most of the way to the parts' shares of (copy, point, size) draws."""
        logs = self.log_parts(copies[:, :: math.ceil(copies.shape[1] / _MOST_POINTS)])
        # A draw is shared among all the parts in all the copies.
        shares = special.softmax(logs, axis=(0, 2)).sum(axis=0).mean(axis=0)
        weights = _NEW_WEIGHT * shares + (1 - _NEW_WEIGHT) * np.exp(self.log_weights)
        return replace(self, log_weights=np.log(weights))


def _estimate(points: np.ndarray, shares: np.ndarray, overall_variance: np.ndarray) -> Proposal:
    """Fit each part to its (point, part) shares. One with few points takes the others' shape.

    Part c has the count n_c, the scatter matrix S_c and a diagonal D_c of standard deviations. R is
    the parts' pooled correlation, shrunk towards I by size / 4 points. With m = `_BORROWED` size,

        scale_c = (S_c + m D_c R D_c) / (n_c + m)

    A little of the overall variance keeps S_c and D_c positive where a part's draws are all alike.
    """
    size, shares = points.shape[1], shares[:, shares.sum(axis=0) >= 1]
    counts = shares.sum(axis=0)
    means, scatters, sds = shares.T @ points / counts[:, None], [], []
    for mean, share, count in zip(means, shares.T, counts, strict=True):
        own = share > _NEGLIGIBLE_SHARE
        centred = (points[own] - mean) * np.sqrt(share[own])[:, None]
        scatters.append(centred.T @ centred + np.diag(overall_variance) / len(points))
        sds.append(np.sqrt(np.diag(scatters[-1]) / count + overall_variance / count**2))
    pooled = sum(s / np.outer(d, d) for s, d in zip(scatters, sds, strict=True))
    correlation = (pooled + size / 4 * np.eye(size)) / (counts.sum() + size / 4)
    borrowed = _BORROWED * size
    scales = [
        (scatter + borrowed * (correlation * np.outer(d, d))) / (count + borrowed)
        for scatter, d, count in zip(scatters, sds, counts, strict=True)
    ]
    factors = np.linalg.cholesky(scales)
    return Proposal(np.log(counts / counts.sum()), means, factors, factors)


def _metric(factor: np.ndarray, gradients: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return a factor of the geometric mean of a part's scale and its inverse mean curvature.

    The gradients' covariance stands for that curvature. A part that spans a bend is wider than the
    density is anywhere within it, and steps of its own size would diverge.

    With the scale F F', let C be the covariance of the gradients times F. The mean is
    F C^(-1/2) F', which has the factor F C^(-1/4). One draw at zero steadies their mean, and
    `size` of them at the identity their covariance.
    """
    white, size = gradients @ factor, len(factor)
    white -= shares @ white / (shares.sum() + 1)
    curvature = ((white.T * shares) @ white + size * np.eye(size)) / (shares.sum() + size)
    values, vectors = np.linalg.eigh(curvature)
    least = size / (shares.sum() + size)  # which one huge gradient can lose to rounding
    return factor @ vectors / np.maximum(values, least) ** 0.25


def fit_proposal(
    points: np.ndarray, gradients: np.ndarray, symmetries: np.ndarray, rng: np.random.Generator
) -> Proposal:
    """Fit by EM to (point, size) draws, where ``points @ symmetries[s]`` are their copies.

    The result has one copy of each part. `gradients` are the log density's there, or NaN.
    """
    picked = rng.permutation(len(points))[:_MOST_POINTS]
    points, gradients = points[picked], gradients[picked] @ np.linalg.inv(symmetries).mT
    (count, size), copies, rows = points.shape, points @ symmetries, np.arange(len(points))
    chosen = points[:1]
    for _ in range(_GATHERING_STEPS):  # gather the draws in one copy
        variance = chosen.var(axis=0) + _LEAST_VARIANCE
        distance = ((copies - chosen.mean(axis=0)) ** 2 / variance).sum(axis=-1)
        chosen = copies[distance.argmin(axis=0), rows]

    # Seeds far from one another, as in k-means++, give each mode a part.
    distances = [((chosen - chosen[0]) ** 2 / variance).sum(axis=1) + 1e-300]
    for _ in range(min(count // (_POINTS_A_DIMENSION * size), _MOST_PARTS) - 1):
        nearest = np.min(distances, axis=0)
        seed = chosen[rng.choice(count, p=nearest / nearest.sum())]
        distances.append(((chosen - seed) ** 2 / variance).sum(axis=1) + 1e-300)
    shares = np.eye(len(distances))[np.argmin(distances, axis=0)]
    for _ in range(_EM_STEPS):
        found = _estimate(chosen, shares, variance)
        logs = np.array([found.log_parts(copy) for copy in copies])
        best = logs.max(axis=-1).argmax(axis=0)
        chosen, shares = copies[best, rows], special.softmax(logs[best, rows], axis=1)
    slopes = gradients[best, rows]
    known = np.isfinite(slopes).all(axis=1)
    pairs = zip(found.factors, shares[known].T, strict=True)
    metrics = [_metric(factor, slopes[known], own) for factor, own in pairs]
    return replace(found, metrics=np.array(metrics))
