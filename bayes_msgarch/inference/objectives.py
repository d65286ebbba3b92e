"""The functions of the chart's coordinates that samplers and estimators work on, as graphs.

Each takes the model's coefficients, the log prior, the data and a vector of `extra` numbers, and
returns a scalar.
"""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayes_msgarch.arrays import Array
from bayes_msgarch.dynamics import Dynamics
from bayes_msgarch.kernels.op import Engine
from bayes_msgarch.likelihood import Inputs, given_rows, pointwise, tables


class Problem(NamedTuple):
    """The symbolic arguments of an objective."""

    dynamics: Dynamics
    prior: Array
    inputs: Inputs
    extra: Array
    engine: Engine


def marginal(problem: Problem) -> Array:
    """The log-likelihood, plus ``extra[0]`` times the log prior."""
    dynamics, prior, inputs, extra, engine = problem
    return extra[0] * prior + pointwise(dynamics, inputs, engine).sum()


def conditional(problem: Problem) -> Array:
    """The log posterior given the hidden path, but for the chain's own probabilities.

    `extra` is the path's `likelihood.rows_of`. No gradient is taken.
    """
    dynamics, prior, inputs, extra, engine = problem
    return prior + given_rows(dynamics, inputs, extra.astype("int64"), engine).sum()


def expected(problem: Problem) -> Array:
    """EM's criterion: the complete-data log-likelihood, averaged over the hidden paths.

    `extra` holds the expected first state, moves between states, and (row, time) use of the table.
    """
    dynamics, prior, inputs, extra, engine = problem
    table, transition, initial = tables(dynamics, inputs, engine).arguments
    chances = pt.concatenate([initial, transition.ravel()])
    logs = pt.concatenate([pt.log(pt.maximum(chances, np.finfo(float).tiny)), table.ravel()])
    return 0.0 * prior + (extra * logs).sum()  # the prior marks points outside the support
