"""How many gradients the package's own NUTS takes, and so how long a fit will be."""

import timeit

import numpy as np

from bayes_msgarch import checks
from bayes_msgarch.compiler.primitives import ACCELERATED
from bayes_msgarch.inference.mcmc.runs import Settings
from bayes_msgarch.inference.options import Sampling
from bayes_msgarch.inference.posterior.base import BaseTarget
from bayes_msgarch.inference.posterior.modes import valid_guess
from bayes_msgarch.inference.progress import say

_SPARING = 0.3  # of the usual transitions, where a gradient is costly
_STEPS = 5  # in a transition, times the square root of the number of coordinates
_OTHER_WORK = 4  # gradients' worth for each iteration: its jumps, and its part of the labelling
_LONG = 60.0  # seconds


def share_of_transitions(target: BaseTarget, options: Sampling) -> float:
    """Return how many of the usual transitions to make at first.

    Those give several times the ESS that the checks ask for. With a costly gradient that would take
    minutes, so it is better to make fewer, and to run on where they prove too few.
    """
    return _SPARING if options.method == "nuts" and target.costly else 1.0


def _gradient_seconds(target: BaseTarget) -> float:
    x = valid_guess(target, np.random.default_rng(0))
    return min(timeit.repeat(lambda: target(x), number=1, repeat=3))


def expected_seconds(target: BaseTarget, options: Sampling) -> float:
    """Estimate the time to the end of the first round, from that of one gradient."""
    steps = _STEPS * np.sqrt(target.transform.size) * share_of_transitions(target, options)
    iterations = options.chains * (Settings.of(options).tune + options.draws)
    cores = min(target.resources.cores, options.chains) if ACCELERATED else 1
    return _gradient_seconds(target) * iterations * (steps + _OTHER_WORK) / cores


def announce_if_long(target: BaseTarget, options: Sampling) -> None:
    """Say how long the fit will take, if that is over a minute and progress is shown."""
    if not (target.resources.progressbar and options.method == "nuts"):
        return
    seconds = expected_seconds(target, options)
    if min(seconds, options.max_seconds or np.inf) > _LONG:
        minutes = round(seconds / 60)
        say(
            f"This fit will take about {minutes:,} {checks.plural('minute', minutes)}, or several "
            "times that if its chains must be extended. You can set a limit with max_seconds.",
            shown=True,
        )
