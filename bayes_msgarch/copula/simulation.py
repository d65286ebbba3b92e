"""Draws the copula's future. It depends on the margins only through the scores so far."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_msgarch.copula.correlations import correlation, q_on
from bayes_msgarch.copula.parameters import Values, factors
from bayes_msgarch.copula.scores import FURTHEST, Scores, normal_scores
from bayes_msgarch.process.simulation import categorical

_HELD = 4_000_000  # entries of matrices at once
_EDGE = special.ndtr(-FURTHEST)


class Start(NamedTuple):
    """Each draw's values, its Q and its regimes' chances on the first step; and S and w."""

    values: Values
    q: np.ndarray
    chances: np.ndarray
    scores: Scores

    @classmethod
    def on(cls, day: int, values: Values, predicted: np.ndarray, scores: Scores) -> "Start":
        """Start from the days before this one. `predicted` is as in `Filtered`."""
        return cls(values, q_on(day, values, scores), predicted[:, :, day], scores)

    def after(self, regime: int, weights: np.ndarray) -> "Start":
        """Take the day before to have been in a regime. `weights` has its chance, by draw."""
        if not weights.any():
            raise ValueError(f"The data rule out regime {regime} on the last step.")
        chances = weights[:, None] * self.values["transition"][:, regime]
        return self._replace(chances=chances / weights.mean())

    def held_in(self, regime: int) -> "Start":
        """Keep one regime in force on every step."""
        staying = np.broadcast_to(np.eye(self.chances.shape[1]), self.values["transition"].shape)
        return self._replace(
            values={**self.values, "transition": staying}, chances=staying[:, regime]
        )


class _Known(NamedTuple):
    """Some assets' PITs on the first step."""

    places: list[int]
    pit: np.ndarray

    @classmethod
    def of(cls, given: Mapping[int, float]) -> "_Known":
        """Take them by their places."""
        return cls(list(given), np.clip(list(given.values()), _EDGE, 1 - _EDGE))

    def form(self, r: np.ndarray, nu: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return their t quantiles x, R^-1 x and x' R^-1 x, with R their own correlations."""
        x = special.stdtrit(nu[..., None], self.pit)
        solved = np.linalg.solve(r[..., self.places, :][..., self.places], x[..., None])[..., 0]
        return x, solved, (x * solved).sum(axis=-1)

    def density(self, start: Start) -> np.ndarray:
        """Their (draw, regime) copula density, which is 1 for a single asset."""
        nu, count = start.values["nu"], len(self.places)
        r = correlation(start.q[:, None], start.scores.direction, factors(start.values))
        x, _, form = self.form(r, nu)
        own = special.gammaln((nu + 1) / 2) - special.gammaln(nu / 2)
        logs = special.gammaln((nu + count) / 2) - special.gammaln(nu / 2) - count * own
        logs -= np.linalg.slogdet(r[..., self.places, :][..., self.places])[1] / 2
        logs += (nu + 1) / 2 * np.log1p(x**2 / nu[..., None]).sum(axis=-1)
        return np.exp(logs - (nu + count) / 2 * np.log1p(form / nu))


def _student(r: np.ndarray, nu: np.ndarray, known: _Known, rng: np.random.Generator) -> np.ndarray:
    """Draw (path, asset) multivariate t values, given any that are known.

    Given x_A, the rest is t with nu + |A| degrees of freedom about R_.A R_AA^-1 x_A. Its scale is
    the normal law's conditional one, times (nu + x_A' R_AA^-1 x_A) / (nu + |A|).
    """
    z = (np.linalg.cholesky(r) @ rng.standard_normal((*r.shape[:2], 1)))[..., 0]
    if not (places := known.places):
        return z * np.sqrt(nu / rng.chisquare(nu))[:, None]
    _, solved, form = known.form(r, nu)
    loadings = r[:, :, places]
    z -= (loadings @ np.linalg.solve(loadings[:, places], z[:, places, None]))[..., 0]
    scale = np.sqrt((nu + form) / rng.chisquare(nu + len(places)))
    return (loadings @ solved[..., None])[..., 0] + scale[:, None] * z


def first_chances(start: Start, given: Mapping[int, float]) -> np.ndarray:
    """Return the probability of each (draw, regime) on the first step, given some PITs then."""
    chances = start.chances * (_Known.of(given).density(start) if given else 1.0)
    return chances / chances.sum()


def simulate(
    start: Start, paths: int, steps: int, rng: np.random.Generator, given: Mapping[int, float]
) -> np.ndarray:
    """Return (path, step, asset) PITs.

    `given` has the first step's PIT for any assets whose return then is known.
    """
    values, s, w = start.values, start.scores.long_run, start.scores.direction
    chances = first_chances(start, given)
    cells = rng.choice(chances.size, paths, p=chances.ravel())
    pit, size = np.empty((paths, steps, len(w))), max(_HELD // len(w) ** 2, 1)
    for block in (slice(first, first + size) for first in range(0, paths, size)):
        draw, regime = np.divmod(cells[block], chances.shape[1])
        q = start.q[draw]
        alpha, beta = (values[name][draw, None, None] for name in ("dcc_alpha", "dcc_beta"))
        for step in range(steps):
            if step:
                g = normal_scores(pit[block, step - 1])
                q = (1 - alpha - beta) * s + alpha * g[:, :, None] * g[:, None, :] + beta * q
                regime = categorical(values["transition"][draw, regime], rng)
            r, nu = correlation(q, w, factors(values)[draw, regime]), values["nu"][draw, regime]
            x = _student(r, nu, _Known.of({} if step else given), rng)
            pit[block, step] = special.stdtr(nu[:, None], x).clip(_EDGE, 1 - _EDGE)
    return pit
