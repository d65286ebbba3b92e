"""Two-step GMM on closed-form moments, as in Aliat and Hamdi, section 6.

With e the series less its sample mean, each season has 19 conditions: on e^2, and on
e_t^p e_(t-h)^p for p = 2, 4 and h = 0 to 8. A constant mean adds the condition on y itself.
"""

import itertools

import numpy as np
from scipy import optimize

from bayes_msgarch.inference.estimators import Optimum, Progress, inverse, jacobian
from bayes_msgarch.inference.modes import valid_guess
from bayes_msgarch.inference.target import Target
from bayes_msgarch.process.theory import moments
from bayes_msgarch.process.theory.linear import LinearProcess

LAGS, POWERS = list(range(9)), (2, 4)


def contributions(e: np.ndarray, season: np.ndarray, seasons: int) -> np.ndarray:
    """Return (period, season * condition) terms, whose column means are the sample moments."""
    first = max(LAGS)
    now = e[first:]
    products = [(now * e[first - lag : len(e) - lag]) ** p for p in POWERS for lag in LAGS]
    terms = np.column_stack([now**2, *products])
    periods = len(terms) // seasons
    terms, members = (
        terms[: periods * seasons],
        np.eye(seasons)[season[first:][: periods * seasons]],
    )
    # Holidays make some seasons rarer than others, so each is measured from its own mean.
    means = members.T @ terms / members.sum(axis=0)[:, None]
    spread = members[:, :, None] * (terms[:, None, :] - means) / members.mean(axis=0)[:, None]
    return (means + spread.reshape(periods, seasons, *means.shape).mean(axis=1)).reshape(
        periods, -1
    )


def implied(draws: LinearProcess) -> np.ndarray:
    """Return the model's values of those moments, as (draw, season * condition)."""
    centred, found = moments.centred(draws), []
    for power in POWERS:
        level = moments.raw_moment(centred, power)
        earlier = np.stack([np.roll(level, lag, axis=1) for lag in LAGS], axis=-1)
        found += [level[..., None]] * (power == 2)
        found.append(moments.autocovariance(centred, LAGS, power) + level[..., None] * earlier)
    return np.concatenate(found, axis=-1).reshape(len(draws), -1)


def newey_west(terms: np.ndarray) -> np.ndarray:
    """Return the long-run covariance of the rows, by Bartlett weights up to lag n^(1/4)."""
    centred, reach = terms - terms.mean(axis=0), int(len(terms) ** 0.25)
    total = centred.T @ centred
    for lag in range(1, reach + 1):
        cross = centred[lag:].T @ centred[:-lag]
        total += (1 - lag / (reach + 1)) * (cross + cross.T)
    return total / len(terms)


def generalised_moments(
    target: Target, starts: int, rng: np.random.Generator, shown: Progress
) -> Optimum:
    """Minimise with diagonal weights from each start, then with the Newey-West ones."""
    y, season = target.data.inputs.y, target.data.inputs.season
    seasons, with_mean = len(target.data.seasons.labels), "mu" in target.transform.parameters
    moves = target.spec.means > 1 or {"ar", "intercept"} & set(target.transform.parameters)
    if moves or not target.data.cyclic:
        raise ValueError("GMM needs one mean, mu or zero, and seasons that change at every step.")
    needed = max(LAGS) + 2 * seasons * seasons * (1 + len(POWERS) * len(LAGS))
    if len(y) < needed:
        raise ValueError(
            f"GMM needs at least {needed:,} observations here, to weigh its conditions."
        )
    terms = contributions(y - y.mean() * with_mean, season, seasons)
    if with_mean:
        terms = np.column_stack(
            [terms, y[-len(terms) * seasons :].reshape(-1, seasons).mean(axis=1)]
        )
    sample, covariance = terms.mean(axis=0), newey_west(terms) / len(terms)
    scale = np.sqrt(np.diag(covariance))

    def gaps(points: np.ndarray) -> np.ndarray:
        """In standard errors; infinite where the eighth moment is."""
        allowed = np.isfinite(target.densities(points))
        found = np.full((len(points), len(sample)), np.inf)
        if allowed.any():
            draws = LinearProcess.of(target.dynamics(points[allowed]))
            found[allowed] = np.column_stack([implied(draws), *[draws.intercept[:, 0]] * with_mean])
        return (found - sample) / scale

    def slopes(x: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(jacobian(gaps, x), posinf=0, neginf=0).T

    def minimise(x: np.ndarray, root: np.ndarray, evaluations: int) -> optimize.OptimizeResult:
        with np.errstate(invalid="ignore"):
            return optimize.least_squares(
                lambda x: root @ gaps(x[None])[0], x, lambda x: root @ slopes(x),
                ftol=1e-6, max_nfev=evaluations,
            )  # fmt: skip

    guesses = (valid_guess(target, rng) for _ in range(50 * starts))
    usable = itertools.islice((x for x in guesses if np.isfinite(gaps(x[None])).all()), starts)
    first = [minimise(x, np.eye(len(sample)), 30) for x in shown(list(usable))]
    if not first:
        raise ValueError("GMM found no parameters with the finite eighth moment that it needs.")
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    root = (vectors / np.sqrt(np.maximum(values, 1e-10))).T
    second = minimise(min(first, key=lambda result: result.cost).x, root, 300)
    errors = inverse(second.jac.T @ second.jac)
    info = {"converged": bool(second.success), "j_statistic": float(2 * second.cost)}
    return Optimum(second.x, errors, errors, info)
