"""The forecasts that fixed draws would have made over days that have since been seen."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.process.origin import Origin
from bayes_msgarch.process.predictive import Member, Mixture, in_sample
from bayes_msgarch.spec.dynamics import Dynamics

_PATHS = 10_000  # of a forecast of several days


def origin_on(draws: Dynamics, inputs: Inputs, day: int, horizon: int) -> Origin:
    """Start from the days before this one.

    With no `x_lag` every day's covariates are known beforehand. Otherwise those of the first
    `x_lag` days are, and are then held. Steps past the end of the data are like its last day.
    """
    steps = np.arange(horizon)
    held = steps.clip(max=(draws.spec.covariates.lag or horizon) - 1)
    x = {option: table[:, :day] for option, table in inputs.x.items()}
    past = inputs.over(inputs.y[:day], inputs.season[:day], x)
    ahead = {option: t.take(day + held, axis=1, mode="clip") for option, t in inputs.x.items()}
    return Origin.after(draws, past, inputs.season.take(day + steps, mode="clip"), ahead)


def replay(
    members: Sequence[Member],
    known: int,
    horizon: int,
    rng: np.random.Generator,
    summed: bool = True,
) -> Iterator[tuple[np.ndarray, Mixture]]:
    """Yield what happened after the first `known` days, with the laws that were forecast for it.

    Of a period of several days, that is their sum or else the last of them.
    """
    y = members[0][2].y
    if horizon == 1:
        yield from ((y[days], law) for days, law in in_sample(members, known))
        return
    for day in range(known, len(y), horizon):
        parts, period = [], y[day : day + horizon]
        for share, draws, inputs in members:
            origin = origin_on(draws, inputs, day, horizon)
            draw = origin.allot(math.ceil(share * _PATHS), rng)
            parts.append(
                origin.at_step(horizon, draw, rng, Quote() if summed else None).times(share)
            )
        yield period.sum(keepdims=True) if summed else period[-1:], Mixture(parts)
