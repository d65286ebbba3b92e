"""Two-step GMM on closed-form moments, as in Aliat and Hamdi, section 6.

With e the series less its sample mean, each season has a condition on e^2, and on e_t^p e_(t-h)^p
for some powers p and lags h. The paper's 19 have p = 2, 4 and h = 0 to 8. A constant mean adds the
condition on y itself.

These conditions hardly identify a switching model: a regime that almost never occurs may have any
coefficients. So by default the criterion has a light `penalty`, which does not grow with the
sample.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayes_msgarch import checks
from bayes_msgarch.inference.options import Optimising
from bayes_msgarch.inference.point.estimators import Optimum, inverse, jacobian
from bayes_msgarch.inference.point.search import Starts
from bayes_msgarch.inference.posterior.modes import valid_guess
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.provenance import Provenance
from bayes_msgarch.process.theory import moments
from bayes_msgarch.process.theory.linear import LinearProcess


class Conditions(NamedTuple):
    """Which products are matched. The defaults are the paper's."""

    lags: tuple[int, ...] = tuple(range(9))
    powers: tuple[int, ...] = (2, 4)

    @classmethod
    def of(cls, options: Optimising) -> "Conditions":
        """Check the user's choice."""
        lags, powers = cls()
        if isinstance(options.lags, int | np.integer):
            lags = tuple(range(checks.count("lags", options.lags, least=0) + 1))
        elif options.lags is not None:
            lags = tuple(sorted(set(checks.lags(options.lags))))
        if options.powers is not None:
            given = np.ravel(options.powers).tolist()
            powers = tuple(sorted({checks.count("Each power", power, 2) for power in given}))
            if not powers or any(power % 2 for power in powers):
                raise ValueError(f"powers must be even, such as (2, 4), not {options.powers!r}.")
        return cls(lags, powers)


PAPERS = Conditions()


def contributions(
    e: np.ndarray, season: np.ndarray, seasons: int, chosen: Conditions = PAPERS
) -> np.ndarray:
    """Return (period, season * condition) terms, whose column means are the sample moments."""
    (lags, powers), first = chosen, max(chosen.lags)
    now = e[first:]
    products = [(now * e[first - lag : len(e) - lag]) ** p for p in powers for lag in lags]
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


def implied(draws: LinearProcess, chosen: Conditions = PAPERS) -> np.ndarray:
    """Return the model's values of those moments, as (draw, season * condition)."""
    centred, lags = moments.centred(draws), list(chosen.lags)
    levels = {power: moments.raw_moment(centred, power) for power in {2, *chosen.powers}}
    found = [levels[2][..., None]]
    for power in chosen.powers:
        level = levels[power]
        earlier = np.stack([np.roll(level, lag, axis=1) for lag in lags], axis=-1)
        found.append(moments.autocovariance(centred, lags, power) + level[..., None] * earlier)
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


def generalised_moments(target: Target, starts: Starts, options: Optimising) -> Optimum:
    """Minimise with diagonal weights from each start, then with the Newey-West ones."""
    chosen = Conditions.of(options)
    y, season = target.data.inputs.y, target.data.inputs.season
    seasons, with_mean = len(target.data.seasons.labels), "mu" in target.transform.parameters
    moves = target.spec.means > 1 or target.spec.mean.ar_lags or target.spec.seasonal_mean
    if moves or target.spec.ma_lags or not target.data.cyclic:
        raise ValueError("GMM needs one mean, mu or zero, and seasons that change at every step.")
    if target.spec.measured:
        raise ValueError("GMM matches moments of y alone, which ignore the measure; use 'ml'.")
    if target.spec.covariates or target.spec.in_mean:
        raise ValueError("GMM needs closed-form moments, which covariates and in_mean rule out.")
    count = seasons * (1 + len(chosen.powers) * len(chosen.lags))
    if (freedom := count + with_mean - target.transform.size) < 0:
        raise ValueError(
            f"GMM has {count + with_mean} conditions for {target.transform.size} parameters; give "
            "more lags or powers."
        )
    needed = max(chosen.lags) + 2 * seasons * count
    if len(y) < needed:
        raise ValueError(
            f"GMM needs at least {needed:,} observations here, to weigh its conditions."
        )
    terms = contributions(y - y.mean() if with_mean else y, season, seasons, chosen)
    if with_mean:
        terms = np.column_stack(
            [terms, y[-len(terms) * seasons :].reshape(-1, seasons).mean(axis=1)]
        )
    sample, covariance = terms.mean(axis=0), newey_west(terms) / len(terms)
    scale = np.sqrt(np.diag(covariance))

    def gaps(points: np.ndarray) -> np.ndarray:
        """In standard errors; infinite where a moment is."""
        allowed = np.isfinite(target.densities(points))
        found = np.full((len(points), len(sample)), np.inf)
        if allowed.any():
            draws = LinearProcess.of(target.dynamics(points[allowed]))
            means = [draws.intercept[:, 0]] if with_mean else []
            found[allowed] = np.column_stack([implied(draws, chosen), *means])
        return (found - sample) / scale

    def minimise(x: np.ndarray, root: np.ndarray, evaluations: int) -> optimize.OptimizeResult:
        def residuals(points: np.ndarray) -> np.ndarray:
            weighed = gaps(points) @ root.T
            if options.penalty is False:
                return weighed
            return np.hstack([weighed, penalty(target, points)])

        def slopes(x: np.ndarray) -> np.ndarray:
            return np.nan_to_num(jacobian(residuals, x), posinf=0, neginf=0).T

        with np.errstate(invalid="ignore"):
            return optimize.least_squares(
                lambda x: residuals(x[None])[0], x, slopes, ftol=1e-6, max_nfev=evaluations
            )

    guesses = (valid_guess(target, starts.rng) for _ in range(50 * starts.number))
    tried = guesses if starts.given is None else iter([starts.given])
    usable = itertools.islice((x for x in tried if np.isfinite(gaps(x[None])).all()), starts.number)
    first = [minimise(x, np.eye(len(sample)), 30) for x in starts.shown(list(usable))]
    if not first:
        moment = f"a finite moment of order {2 * max(chosen.powers)}"
        if starts.given is not None:
            raise ValueError(f"GMM needs {moment}, and initvals gives none; lower powers.")
        raise ValueError(f"GMM found no parameters with {moment}, which it needs; lower powers.")
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    root = (vectors / np.sqrt(np.maximum(values, 1e-10))).T
    second = minimise(min(first, key=lambda result: result.cost).x, root, 300)
    slopes, left = second.jac[: len(sample)], second.fun[: len(sample)]
    errors = inverse(slopes.T @ slopes)
    provenance = Provenance(
        "gmm", converged=bool(second.success), j_statistic=float(left @ left), j_freedom=freedom
    )
    return Optimum(second.x, errors, errors, provenance)
