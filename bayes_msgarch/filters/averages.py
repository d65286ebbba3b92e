"""Runs a model's filter over parameter draws, one at a time."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.filters import filter_of
from bayes_msgarch.filters.coefficients import transitions_of
from bayes_msgarch.filters.protocol import Pass
from bayes_msgarch.kernels.chain import best_path
from bayes_msgarch.spec.dynamics import Dynamics

type ProbabilityKind = Literal["smoothed", "filtered", "predicted"]

KINDS = ("smoothed", "filtered", "predicted")


def passes(draws: Dynamics, inputs: Inputs) -> Iterator[Pass]:
    """Yield a pass for each draw."""
    run = filter_of(draws.spec).run
    draws.opening(inputs)  # for all at once
    return (run(draws[index], inputs) for index in range(len(draws)))


def predictive_passes(draws: Dynamics, inputs: Inputs) -> Iterator[Pass]:
    """Yield each draw's pass over the states that make up its predictive laws."""
    return (one.predictive() for one in passes(draws, inputs))


class Averages(NamedTuple):
    """The filter's results, averaged over draws."""

    probabilities: dict[str, np.ndarray]  # by kind: (time, regime)
    emissions: dict[str, np.ndarray]  # by kind: (time, emission)
    mean: np.ndarray
    variance: np.ndarray


def averages(draws: Dynamics, inputs: Inputs) -> Averages:
    """Average over draws in one sweep. The variance includes the spread of the draws' means."""
    states, steps = filter_of(draws.spec).states, len(inputs.y)
    totals = np.zeros((len(KINDS), states.count, steps))
    mean, spread, variance = np.zeros((3, steps))
    for count, one in enumerate(passes(draws, inputs), start=1):
        for total, kind in zip(totals, KINDS, strict=True):
            total += getattr(one, kind)
        own_mean, own_variance = one.predictive_moments()
        surprise = own_mean - mean
        mean += surprise / count
        spread += surprise * (own_mean - mean)
        variance += own_variance

    def grouped(labels: np.ndarray) -> dict[str, np.ndarray]:
        members = np.eye(labels.max() + 1)[labels] / len(draws)
        return {kind: total.T @ members for kind, total in zip(KINDS, totals, strict=True)}

    return Averages(
        grouped(states.regime), grouped(states.emission[states.row]), mean,
        (variance + spread) / len(draws),
    )  # fmt: skip


def most_probable_path(draws: Dynamics, inputs: Inputs) -> np.ndarray:
    """Return the regimes that maximise log p(y, regimes | parameters) averaged over the draws."""
    states = filter_of(draws.spec).states
    table = np.zeros((states.regimes * states.histories, len(inputs.y)))
    initial, moves = np.zeros(states.regimes), np.zeros(())
    with np.errstate(divide="ignore"):
        for one in passes(draws, inputs):
            log_densities = one.log_density
            if one.dynamics.mixture is not None:
                log_densities = log_densities + np.log(one.dynamics.mixture).reshape(-1, 1)
                log_densities = np.logaddexp.reduce(
                    log_densities.reshape(states.regimes, states.emissions, -1), axis=1
                )
            table += log_densities
            initial += np.log(one.dynamics.first_regime(inputs.first_x))
            moves = moves + np.log(transitions_of(one.dynamics, inputs))
        return best_path(table, moves, initial)
