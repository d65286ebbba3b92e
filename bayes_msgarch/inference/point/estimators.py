"""Point estimates in the transform's coordinates: maximum likelihood, directly or by EM.

The transform keeps them within the stationary region and the priors' supports. The priors'
densities play no part.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_msgarch.filters.averages import passes
from bayes_msgarch.filters.protocol import Pass
from bayes_msgarch.inference.options import Optimising
from bayes_msgarch.inference.point import kinks
from bayes_msgarch.inference.point.search import Starts, drawn_in, search
from bayes_msgarch.inference.posterior import objectives
from bayes_msgarch.inference.posterior.modes import Mode, climb, laplace
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.provenance import Provenance

_STEP = 1e-4
_LEVEL = 1e-2  # the greatest slope at a maximum
_EM_STARTS, _EM_ITERATIONS, _EM_TOLERANCE = 3, 400, 1e-5


class Optimum(NamedTuple):
    """A point, its covariance and its robust covariance, and what the method has to report."""

    point: np.ndarray
    covariance: np.ndarray
    robust_covariance: np.ndarray
    provenance: Provenance


def jacobian(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, sizes: float | np.ndarray = _STEP
) -> np.ndarray:
    """Central differences, as (coordinate, output), of a function that maps rows to rows."""
    steps = sizes * np.eye(len(x))
    up, down = np.split(function(np.concatenate([x + steps, x - steps])), 2)
    return (up - down) / (2 * steps.diagonal()[:, None])


def inverse(information: np.ndarray) -> np.ndarray:
    """Invert a symmetric matrix, giving a flat direction a huge variance rather than failing.

    A parameter on its bound lies along such a direction. It does not move with it, so the others
    get the errors that they have with it held there.
    """
    if not np.isfinite(information).all():
        return np.full(information.shape, np.nan)
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    return vectors / np.maximum(np.abs(values), 1e-8) @ vectors.T


def _with_errors(
    target: Target, x: np.ndarray, steps: dict[int, float], provenance: Provenance
) -> Optimum:
    """Add the inverse observed information, and the sandwich around the scores' outer product.

    `steps` are those of `kinks.long_steps`.
    """

    def terms(points: np.ndarray) -> np.ndarray:
        draws = target.dynamics(points)
        return np.array([one.log_likelihood for one in passes(draws, target.data.inputs)])

    local = -jacobian(lambda points: target.with_gradients(points)[:, 1:], kinks.beside(x, steps))
    covariance = inverse(kinks.information(target, x, steps, local))
    sizes = np.array([steps.get(place, _STEP) for place in range(len(x))])
    scores = covariance @ jacobian(terms, x, sizes)
    return Optimum(x, covariance, scores @ scores.T, provenance)


def maximum_likelihood(target: Target, starts: Starts, options: Optimising) -> Optimum:
    """Search with analytic gradients, and polish the highest result."""
    best = search(target, starts)[0]
    x = climb(target, best.point, iterations=5000, tolerance=1e-15).point
    steps, settled = kinks.long_steps(target, x), True
    if steps:
        x, settled = kinks.settle(target, x, steps)
    level = np.abs(np.delete(target(x)[1], list(steps))).max(initial=0.0) < _LEVEL
    return _with_errors(target, x, steps, Provenance("ml", converged=bool(settled and level)))


def _expectations(one: Pass) -> np.ndarray:
    """The E step: what `objectives.expected` needs."""
    states, smoothed = one.states, one.smoothed
    base = states.base
    ratio = np.divide(smoothed, one.predicted, out=np.zeros(smoothed.shape), where=smoothed > 0)
    successor = np.arange(base) * states.histories + np.arange(states.count)[:, None] // base
    if one.transition.ndim == 3:  # each day's moves have chances of their own
        flows = np.pad(one.filtered[:, None, :-1] * ratio[successor, 1:], [(0, 0), (0, 0), (1, 0)])
    else:
        flows = np.take_along_axis(one.filtered[:, :-1] @ ratio[:, 1:].T, successor, axis=1)
    moves = flows.reshape(base, states.histories, *flows.shape[1:]).sum(axis=1) * one.transition
    rows = np.eye(len(states.emission))[states.row].T @ smoothed
    return np.concatenate(
        [smoothed[:, 0].reshape(base, -1).sum(axis=1), moves.ravel(), rows.ravel()]
    )


def _extrapolations(start: np.ndarray, once: np.ndarray, twice: np.ndarray) -> np.ndarray:
    """Return `twice`, and points further along the curve through three successive iterates."""
    first, bend = once - start, twice - 2 * once + start
    lengths = 2.0 ** np.arange(1, 10)[:, None]
    return np.vstack([twice, start + 2 * lengths * first + lengths**2 * bend])


def expectation_maximisation(target: Target, starts: Starts, options: Optimising) -> Optimum:
    """Run EM from near each of the best few maxima that a search finds.

    The M step is numerical. It so takes in the two things that the papers' closed forms leave
    out: that the first regime follows the stationary law, and the stationarity constraint.
    EM alone crawls, so each iteration takes two steps and then extrapolates them, as in Varadhan
    and Roland's SQUAREM, where that raises the likelihood further.
    """
    inputs, rng = target.data.inputs, starts.rng
    criterion = target.with_objective(objectives.expected)

    def step(x: np.ndarray) -> np.ndarray:
        criterion.set_extra(_expectations(next(passes(target.dynamics(x[None]), inputs))))
        return climb(criterion, x, iterations=20).point

    def iterate(x: np.ndarray) -> tuple[np.ndarray, list[float]]:
        trace = [float(target(x)[0])]
        for _ in target.resources.deadline.within(range(_EM_ITERATIONS)):
            once = step(x)
            points = _extrapolations(x, once, step(once))
            heights = target.densities(points)
            x = points[heights.argmax()]
            trace.append(float(heights.max()))
            if trace[-1] - trace[-2] < _EM_TOLERANCE:
                break
        return x, trace

    def near(mode: Mode) -> np.ndarray:
        """About one standard error away, and off any edge, which EM could never leave."""
        x = drawn_in(target, mode.point, 6.0, rng)
        spread = laplace(target, [Mode(np.nan, x)]).factors[0] / np.sqrt(len(x))
        moved = x + spread @ rng.standard_normal(len(x))
        return moved if target(moved)[0] > mode.height - 3 else x

    best = search(target, starts)[:_EM_STARTS]
    runs = [iterate(near(mode) if starts.given is None else mode.point) for mode in best]
    x, trace = max(runs, key=lambda run: run[1][-1])
    converged = trace[-1] - trace[-2] < 10 * _EM_TOLERANCE
    provenance = Provenance("em", converged=converged, trace=trace)
    return _with_errors(target, x, kinks.long_steps(target, x), provenance)
