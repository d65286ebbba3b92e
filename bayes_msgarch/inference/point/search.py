"""Searches a likelihood for its highest maximum.

On a few years of daily returns that is often at an edge, such as a regime that never lasts two
days, and few starts lead to it. So the starts are spread widely, and the best results are then
mixed with new starts for as long as that leads higher. Two cases need less: one regime, and a
series whose shorter or shifted version has been searched already.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from bayes_msgarch.inference.posterior.modes import (
    Mode,
    climb,
    distinct,
    find_modes,
    valid_guess,
    with_seasons_matched,
)
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.process.theory.linear import LinearProcess
from bayes_msgarch.process.theory.stationarity import spectral_radius

_MOST_ROUNDS = 20
PARENTS = 6
_REACH = 2.0  # how far beyond a plausible coordinate a parent's may lie
_SPIKE = np.log(20)  # a day's density may be this far above any at the posterior's mode
_COMMON = 0.6  # a maximum that this share of the starts reach is searched for only half as long
_USUAL_STARTS = 20  # a caller who asks for more gets the whole search
_PERSISTENT = 0.95
_LONG = 1000  # observations, from which one regime seldom has a second maximum


class Starts(NamedTuple):
    """Where an estimator sets out from: `number` random points at a time, or only the one `given`.

    `shown` passes a list of them on with a progress bar, for as long as there is time. `earlier`
    are the maxima of similar data.
    """

    number: int
    given: np.ndarray | None
    rng: np.random.Generator
    shown: Callable[[list[np.ndarray]], Iterable[np.ndarray]]
    earlier: Sequence[Mode] = ()


type Sieve = Callable[[list[Mode]], list[Mode]]


class Climber(Protocol):
    """A way of going uphill. The search gives up after `patience` rounds without a gain."""

    patience: int

    def seeds(self, modes: list[Mode], plan: Starts) -> list[np.ndarray]:
        """Return the first round's plausible starts, given the posterior's modes."""

    def one(self, start: np.ndarray) -> Mode:
        """Go up to a maximum."""

    def many(self, starts: Iterable[np.ndarray], sound: Sieve) -> list[Mode]:
        """Return the maxima that these lead to, or only the best of those that are `sound`."""


class ByGradient:
    """A `Climber` by L-BFGS, which starts from the posterior's modes."""

    patience = 6

    def __init__(self, target: Target) -> None:
        self._target = target

    def seeds(self, modes: list[Mode], plan: Starts) -> list[np.ndarray]:
        return [mode.point for mode in modes]

    def one(self, start: np.ndarray) -> Mode:
        return climb(self._target, start)

    def many(self, starts: Iterable[np.ndarray], sound: Sieve) -> list[Mode]:
        return [self.one(start) for start in starts]


def _spread_guess(target: Target, rng: np.random.Generator) -> np.ndarray:
    """Like `valid_guess`, but regimes need not last, and other values stray further."""
    x, chances = valid_guess(target, rng), target.transform.probability_coordinates
    noise = rng.standard_normal(len(x))
    wild = np.where(chances, 2.5 * noise, x + noise * rng.uniform(0, 1.5))
    return wild if np.isfinite(target(wild)[0]) else x


def _drawn_in(target: Target, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Bring coordinates back from the edges, where they have no slope to be moved by."""
    guess = valid_guess(target, rng)
    near = np.clip(x, np.minimum(guess, 0) - _REACH, np.maximum(guess, 0) + _REACH)
    return near if np.isfinite(target(near)[0]) else x


def _offspring(target: Target, parent: Mode, rng: np.random.Generator) -> np.ndarray:
    x, fresh = _drawn_in(target, parent.point, rng), _spread_guess(target, rng)
    mixed = np.where(rng.random(len(x)) < rng.uniform(0.2, 1.0), fresh, x)
    return mixed if np.isfinite(target(mixed)[0]) else fresh


def _peak(target: Target, x: np.ndarray) -> float:
    """Return the greatest log density of any one day."""
    with np.errstate(all="ignore"):
        return target.pointwise(x[None]).max()


def only_maximum(target: Target, plan: Starts) -> list[Mode]:
    """Return the one maximum, where there is seldom another; else none.

    That takes one regime, a long series, two climbs that agree, and a persistent variance. They
    climb the posterior, whose prior keeps them off the edges.
    """
    spec = target.spec
    simple = spec.emissions == 1 and not spec.ma_lags and spec.period == 1 and spec.built_in
    usual = plan.given is None and plan.number <= _USUAL_STARTS
    if not (simple and usual and len(target.observed) >= _LONG):
        return []
    mode, *others = distinct([climb(target, valid_guess(target, plan.rng)) for _ in range(2)])
    draws = target.dynamics(mode.point[None]).held_at(target.units.x_location)
    if others or spectral_radius(LinearProcess.of(draws), 2)[0] < _PERSISTENT:
        return []
    target.set_extra(np.zeros(1))
    return [mode._replace(height=target(mode.point)[0])]


def search(target: Target, plan: Starts, climber: Climber) -> list[Mode]:
    """Return the maxima found, highest first. The target is the likelihood alone afterwards.

    The first round starts from the climber's seeds and some widely spread points, and each later
    one from as many mixtures. A regime that shrinks onto a few equal returns makes the likelihood
    as high as one likes. Such a result counts only if every other is far below the likelihood at
    the posterior's mode, since one of those would converge and look right. Far is half a unit for
    each parameter, which is how far below the maximum the truth lies on average.
    """
    count, given, rng, shown, earlier = plan
    if given is not None:
        target.set_extra(np.zeros(1))
        return [climber.one(given)]
    if earlier:
        count, starts = max(count // 2, 1), [_drawn_in(target, one.point, rng) for one in earlier]
        modes = distinct([climb(target, start) for start in (starts[0], valid_guess(target, rng))])
        starts += [one.point for one in earlier[:1] if np.isfinite(target(one.point)[0])]
    else:
        modes, starts = find_modes(target, rng), []
    starts += climber.seeds(modes, plan) + [_spread_guess(target, rng) for _ in range(count)]
    target.set_extra(np.zeros(1))
    typical = modes[0].point
    floor, ceiling = target(typical)[0] - len(typical) / 2, _peak(target, typical) + _SPIKE
    collapsed: list[Mode] = []
    swaps = target.swaps_of_emissions()

    def sound(modes: list[Mode]) -> list[Mode]:
        kept: list[Mode] = []
        for mode in modes:
            (kept if _peak(target, mode.point) < ceiling else collapsed).append(mode)
        return kept

    first = climber.many(shown(starts), sound)
    found, idle = sound(first) or first, 0
    found += sound(with_seasons_matched(target, swaps, distinct(found)[0], climber.one))
    for _ in range(_MOST_ROUNDS):
        best = distinct(found)[:PARENTS]
        share = np.mean([mode.height > best[0].height - 0.05 for mode in found])
        patience = climber.patience // 2 if share > _COMMON else climber.patience
        if share == 1 or idle >= (2 if earlier else patience) or target.resources.deadline.passed():
            break
        starts = [_offspring(target, best[i % len(best)], rng) for i in range(count)]
        found += sound(climber.many(shown(starts), sound))
        idle = 0 if distinct(found)[0].height > best[0].height + 0.05 else idle + 1
        if not idle:
            found += sound(with_seasons_matched(target, swaps, distinct(found)[0], climber.one))
    if collapsed and distinct(found)[0].height < floor:
        found.append(climber.one(distinct(collapsed)[0].point))
    return distinct(found)
