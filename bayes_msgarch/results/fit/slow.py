"""The slow component, as the volatility that it stands for."""

import numpy as np

from bayes_msgarch.filters.averages import passes
from bayes_msgarch.filters.exact.filter import ExactPass
from bayes_msgarch.results.draws import Draws

_DRAWS = 500


def slow_volatility(draws: Draws) -> np.ndarray:
    """Return (q_t / E abs(z)^d)^(1 / d) for each day: the volatility whose shocks q averages.

    Regimes count by their chances on the day before, and the draws are averaged.
    """
    laws, some = draws.spec.variance, draws.some(_DRAWS)
    sizes = some.expectation(laws.shock_power)[..., :1]
    total = np.zeros(len(draws.data))
    for one, size in zip(passes(some, draws.data.inputs), sizes, strict=True):
        assert isinstance(one, ExactPass)  # no other filter carries a slow component
        columns = (column[:, :1] for column in one.dynamics.columns)
        each = np.sqrt(laws.to_variance(*columns, one.law_states()[:, -1] / size))
        total += (one.predicted * each[one.states.emission[one.states.row]]).sum(axis=0)
    return total / len(some)
