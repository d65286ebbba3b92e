"""Maximum likelihood by EM, from random starts of its own.

The M step is numerical. It so takes in the two things that the papers' closed forms leave out: that
the first regime follows the stationary law, and the stationarity constraint. EM alone crawls, so
each iteration takes two steps and then extrapolates them, as in Varadhan and Roland's SQUAREM,
where that raises the likelihood further.
"""

import math
from collections.abc import Iterable

import numpy as np

from bayes_msgarch.filters.averages import passes
from bayes_msgarch.filters.protocol import Pass
from bayes_msgarch.inference.options import Optimising
from bayes_msgarch.inference.point import kinks
from bayes_msgarch.inference.point.estimators import Optimum, with_errors
from bayes_msgarch.inference.point.search import Sieve, Starts, search
from bayes_msgarch.inference.posterior import objectives
from bayes_msgarch.inference.posterior.modes import Mode, climb, distinct, valid_guess
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.provenance import Provenance

_MOST_ITERATIONS, _TOLERANCE = 400, 1e-5
_M_STEP_TOLERANCE = 1e-13  # relative; an M step that gives up early looks like the end of the climb
_FIRST_ITERATIONS = 5  # from every start
_LATER_RUNS = ((1 / 3, 20), (1 / 2, _MOST_ITERATIONS))  # the share that go on, and for how long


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


def _last_gain(run: Mode) -> float:
    return run.trace[-1] - run.trace[-2] if len(run.trace) > 1 else math.inf


class ByEM:
    """A `Climber` that never uses the likelihood's gradient, or any point that did.

    Only the best of some short runs go on, as in Biernacki, Celeux and Govaert (2003).
    """

    patience = 2

    def __init__(self, target: Target) -> None:
        self._target, self._criterion = target, target.with_objective(objectives.expected)

    def _step(self, x: np.ndarray) -> np.ndarray:
        one = next(passes(self._target.dynamics(x[None]), self._target.data.inputs))
        self._criterion.set_extra(_expectations(one))
        return climb(self._criterion, x, iterations=20, tolerance=_M_STEP_TOLERANCE).point

    def _onwards(self, run: Mode, iterations: int) -> Mode:
        for _ in self._target.resources.deadline.within(range(iterations)):
            if _last_gain(run) < _TOLERANCE:
                break
            once = self._step(run.point)
            points = _extrapolations(run.point, once, self._step(once))
            heights = self._target.densities(points)
            height = float(heights.max())
            run = Mode(height, points[heights.argmax()], (*run.trace, height))
        return run

    def seeds(self, modes: list[Mode], plan: Starts) -> list[np.ndarray]:
        return [valid_guess(self._target, plan.rng) for _ in range(math.ceil(plan.number / 2))]

    def one(self, start: np.ndarray, iterations: int = _MOST_ITERATIONS) -> Mode:
        height = float(self._target(start)[0])
        return self._onwards(Mode(height, start, (height,)), iterations)

    def many(self, starts: Iterable[np.ndarray], sound: Sieve) -> list[Mode]:
        runs = [self.one(start, _FIRST_ITERATIONS) for start in starts]
        for share, iterations in _LATER_RUNS:
            best = distinct(sound(runs) or runs)[: math.ceil(share * len(runs))]
            runs = [self._onwards(run, iterations) for run in best]
        return runs


def expectation_maximisation(target: Target, starts: Starts, options: Optimising) -> Optimum:
    """Return the best run's end, with its trace."""
    best = search(target, starts, ByEM(target))[0]
    converged = _last_gain(best) < 10 * _TOLERANCE
    provenance = Provenance("em", converged=converged, trace=list(best.trace))
    return with_errors(target, best.point, kinks.long_steps(target, best.point), provenance)
