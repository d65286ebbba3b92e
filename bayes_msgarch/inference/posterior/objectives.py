"""The functions of the transform's coordinates that samplers and estimators work on, as graphs.

Each takes the model's coefficients, the log prior, the data and a vector of `extra` numbers, and
returns a scalar.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.op import Engine
from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.filters import filter_of
from bayes_msgarch.filters.exact.filter import ExactFilter
from bayes_msgarch.spec.dynamics import Dynamics


class Problem(NamedTuple):
    """The symbolic arguments of an objective."""

    dynamics: Dynamics
    prior: Array
    inputs: Inputs
    extra: Array
    engine: Engine


type Objective = Callable[[Problem], Array]


def marginal(problem: Problem) -> Array:
    """The log-likelihood, plus ``extra[0]`` times the log prior."""
    dynamics, prior, inputs, extra, engine = problem
    return extra[0] * prior + filter_of(dynamics.spec).pointwise(dynamics, inputs, engine).sum()


def prior_alone(problem: Problem) -> Array:
    """The log prior."""
    return problem.prior


def conditional(problem: Problem) -> Array:
    """The log posterior given the hidden path, but for probabilities that `dirichlet` draws.

    `extra` is the path. No gradient is taken.
    """
    dynamics, prior, inputs, extra, engine = problem
    hidden, path = filter_of(dynamics.spec), extra.astype("int64")
    total = prior + hidden.given_path(dynamics, inputs, path, engine).sum()
    if "transition_x" in inputs.x:
        total += hidden.path_log_probability(dynamics, inputs, path, engine)
    return total


def expected(problem: Problem) -> Array:
    """EM's criterion: the complete-data log-likelihood, averaged over the hidden paths.

    `extra` holds the expected first state, moves between states, and (row, time) use of the table.
    """
    dynamics, prior, inputs, extra, engine = problem
    exact = ExactFilter(filter_of(dynamics.spec).states)
    table = exact.tables(dynamics, inputs, engine).log_density
    transition, initial = exact.chain(dynamics, inputs, engine)
    chances = pt.concatenate([initial, transition.ravel()])
    logs = pt.concatenate([pt.log(pt.maximum(chances, np.finfo(float).tiny)), table.ravel()])
    return 0.0 * prior + (extra * logs).sum()  # the prior marks points outside the support


WITH_SERIES = (conditional, expected)
"""Those whose `extra` grows with the series. For the others it is one number."""
