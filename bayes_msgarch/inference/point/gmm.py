"""Two-step GMM on closed-form moments, as in Aliat and Hamdi, section 6.

With e the series less its sample mean, each season has 19 conditions: on e^2, and on
e_t^p e_(t-h)^p for p = 2, 4 and h = 0 to 8. A constant mean adds the condition on y itself.

These conditions hardly identify a switching model: a regime that almost never occurs may have any
coefficients. So the criterion has a light `penalty`, which does not grow with the sample.
"""

import itertools

import numpy as np
from scipy import optimize

from bayes_msgarch.inference.point.estimators import Optimum, inverse, jacobian
from bayes_msgarch.inference.point.search import Progress
from bayes_msgarch.inference.posterior.modes import valid_guess
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.provenance import Provenance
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
        if power == 2:
            found.append(level[..., None])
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


def penalty(target: Target, points: np.ndarray) -> np.ndarray:
    """Return logs that count as further conditions, each with a standard error of 1.

    They are zero where the constant, the shocks and the memory each make a third of the variance,
    and all moves between regimes are equally likely.
    """
    values, found = target.parameters(points), [np.zeros((len(points), 0))]
    for one in target.transform.maps:
        block = one.block
        terms = block.shape[-1] if "".join(block.dims).endswith(("_lag", "_from")) else 1
        if block.role == "constant":  # measured against the variance times 1 - beta
            found.append(points[:, one.first : one.first + block.size] + np.log(2))
        elif block.simplex or block.role in ("shock", "memory"):
            value = values[block.name] + (values[block.plus] if block.plus else 0.0)
            even = 1 / block.shape[-1] if block.simplex else 1 / (3 * terms)
            found.append(np.log(value[:, block.entries] / even + 1e-300))
    return np.hstack(found)


def generalised_moments(
    target: Target, starts: int, rng: np.random.Generator, shown: Progress
) -> Optimum:
    """Minimise with diagonal weights from each start, then with the Newey-West ones."""
    y, season = target.data.inputs.y, target.data.inputs.season
    seasons, with_mean = len(target.data.seasons.labels), "mu" in target.transform.parameters
    moves = target.spec.means > 1 or {"ar", "intercept"} & set(target.transform.parameters)
    if moves or not target.data.cyclic:
        raise ValueError("GMM needs one mean, mu or zero, and seasons that change at every step.")
    if target.spec.covariates or target.spec.in_mean:
        raise ValueError("GMM needs closed-form moments, which covariates and in_mean rule out.")
    needed = max(LAGS) + 2 * seasons * seasons * (1 + len(POWERS) * len(LAGS))
    if len(y) < needed:
        raise ValueError(
            f"GMM needs at least {needed:,} observations here, to weigh its conditions."
        )
    terms = contributions(y - y.mean() if with_mean else y, season, seasons)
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
            means = [draws.intercept[:, 0]] if with_mean else []
            found[allowed] = np.column_stack([implied(draws), *means])
        return (found - sample) / scale

    def minimise(x: np.ndarray, root: np.ndarray, evaluations: int) -> optimize.OptimizeResult:
        def residuals(points: np.ndarray) -> np.ndarray:
            return np.hstack([gaps(points) @ root.T, penalty(target, points)])

        def slopes(x: np.ndarray) -> np.ndarray:
            return np.nan_to_num(jacobian(residuals, x), posinf=0, neginf=0).T

        with np.errstate(invalid="ignore"):
            return optimize.least_squares(
                lambda x: residuals(x[None])[0], x, slopes, ftol=1e-6, max_nfev=evaluations
            )

    guesses = (valid_guess(target, rng) for _ in range(50 * starts))
    usable = itertools.islice((x for x in guesses if np.isfinite(gaps(x[None])).all()), starts)
    first = [minimise(x, np.eye(len(sample)), 30) for x in shown(list(usable))]
    if not first:
        raise ValueError("GMM found no parameters with the finite eighth moment that it needs.")
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    root = (vectors / np.sqrt(np.maximum(values, 1e-10))).T
    second = minimise(min(first, key=lambda result: result.cost).x, root, 300)
    slopes, left = second.jac[: len(sample)], second.fun[: len(sample)]
    errors = inverse(slopes.T @ slopes)
    provenance = Provenance("gmm", converged=bool(second.success), j_statistic=float(left @ left))
    return Optimum(second.x, errors, errors, provenance)
