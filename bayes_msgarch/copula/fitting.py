"""Samples the copula's parameters, or estimates them by maximum likelihood."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from bayes_msgarch import checks
from bayes_msgarch.copula.parameters import regime_orders, relabelled
from bayes_msgarch.copula.scores import Scores
from bayes_msgarch.copula.target import CopulaTarget
from bayes_msgarch.inference.deadline import Deadline
from bayes_msgarch.inference.labels import permute
from bayes_msgarch.inference.mcmc.runs import Run
from bayes_msgarch.inference.options import Optimising, Sampling
from bayes_msgarch.inference.point.estimation import NEAR
from bayes_msgarch.inference.point.estimators import inverse, jacobian
from bayes_msgarch.inference.posterior.modes import climb, valid_guess
from bayes_msgarch.inference.provenance import Provenance, Sampled
from bayes_msgarch.inference.resources import Resources, one_blas_thread
from bayes_msgarch.inference.sampling import sample_target
from bayes_msgarch.spec.parameters import unflatten

METHODS = ("nuts", "nutpie", "pymc", "ml")

_ROUGH, _FINE = 1e-7, 1e-12  # tolerances of a climb
_NO_GAIN = 0.01  # in log-likelihood, from one more Newton step


def _labelled(
    target: CopulaTarget, run: Run, provenance: Provenance, rng: np.random.Generator
) -> Sampled:
    flat = relabelled(target.transform.parameters, target.parameters(np.concatenate(run.points)))
    values = {n: v.reshape(len(run.points), -1, *v.shape[1:]) for n, v in flat.items()}
    return Sampled(values, run.statistics, provenance)


def _errors(target: CopulaTarget, x: np.ndarray, covariance: np.ndarray) -> dict[str, np.ndarray]:
    """By the delta method. They are NaN on the edge of a range, where they mean nothing."""

    def flat(points: np.ndarray) -> np.ndarray:
        return np.hstack([v.reshape(len(points), -1) for v in target.parameters(points).values()])

    parameters, slopes = target.transform.parameters, jacobian(flat, x)
    errors = np.sqrt(np.einsum("ip,ij,jp->p", slopes, covariance, slopes))
    found = unflatten(parameters, errors[None])
    for name, value in (values := target.parameters(x[None])).items():
        lower, upper = parameters[name].bounds
        on_edge = (np.minimum(value - lower, upper - value) < NEAR) | (value > 1 / NEAR)
        found[name] = np.where(on_edge, np.nan, found[name])
    alpha, beta = values["dcc_alpha"], values["dcc_beta"]
    found["dcc_beta"][(alpha < NEAR) | (alpha + beta > 1 - NEAR)] = np.nan
    return found


@one_blas_thread()
def _maximum_likelihood(target: CopulaTarget, starts: int, rng: np.random.Generator) -> Sampled:
    """Climb the posterior, whose prior keeps the way clear of edges, and then the likelihood."""
    guesses = [valid_guess(target, rng) for _ in range(starts)]
    with ThreadPoolExecutor(target.resources.cores) as pool:
        modes = list(pool.map(partial(climb, target, tolerance=_ROUGH), guesses))
    target.set_extra(np.zeros(1))
    x = climb(target, max(modes, key=lambda mode: mode.height).point, tolerance=_FINE).point
    covariance = inverse(-jacobian(lambda points: target.with_gradients(points)[:, 1:], x))
    gradient, parameters = target(x)[1], target.transform.parameters
    converged = bool(gradient @ covariance @ gradient / 2 < _NO_GAIN)
    orders = regime_orders(values := target.parameters(x[None]))
    statistics = {
        f"error_{name}": (("chain", "draw", *parameters[name].dims), value[None])
        for name, value in permute(parameters, _errors(target, x, covariance), orders).items()
    }
    labelled = {name: value[None] for name, value in permute(parameters, values, orders).items()}
    return Sampled(labelled, statistics, Provenance("ml", converged=converged))


def run(
    regimes: int,
    scores: Scores,
    how: Sampling | Optimising,
    seed: checks.Seed,
    resources: Resources,
) -> Sampled:
    """Sample or optimise, and give no warning."""
    rng, deadline = np.random.default_rng(seed), Deadline(how.max_seconds)
    engine = how.engine if isinstance(how, Sampling) else "kernel"
    target = CopulaTarget(regimes, scores, engine, resources._replace(deadline=deadline))
    if isinstance(how, Optimising):
        return _maximum_likelihood(target, how.starts, rng)
    found = sample_target(target, how, rng, _labelled)
    return found.noting(stopped_at=how.max_seconds) if deadline.reached else found
