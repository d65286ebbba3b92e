"""The copula's likelihood, with the regimes summed out by the package's forward filter."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayes_msgarch.compiler.arrays import Array, namespace, static_shape
from bayes_msgarch.compiler.op import Engine, dense
from bayes_msgarch.copula.kernel import copula_table
from bayes_msgarch.copula.parameters import Values, factors
from bayes_msgarch.copula.scores import Scores
from bayes_msgarch.filters.exact.kernel import forward_filter
from bayes_msgarch.kernels.chain import smooth, stationary_law


def _filter_inputs(values: Values, data: Sequence[Array], engine: Engine) -> tuple[Array, ...]:
    xp = namespace(*values.values())
    given = xp.stack([values["dcc_alpha"], values["dcc_beta"]]), factors(values), values["nu"]
    table = copula_table()(*given, *data, engine=engine)
    return table, values["transition"], stationary_law()(values["transition"], engine=engine)


def pointwise(values: Values, data: Sequence[Array], engine: Engine = "kernel") -> Array:
    """Return log c(u_t | u before t), for one set of values and `Scores.arrays`."""
    (regimes,) = static_shape(values["nu"])
    return forward_filter(regimes, 1, regimes)(*_filter_inputs(values, data, engine), engine=engine)


def each_draw(values: Values) -> Iterator[dict[str, np.ndarray]]:
    """Split arrays along their first axis."""
    return (dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True))


class Filtered(NamedTuple):
    """Arrays over (draw, time) or (draw, regime, time). `predicted` runs one day past the data."""

    log_likelihood: np.ndarray
    predicted: np.ndarray
    filtered: np.ndarray
    smoothed: np.ndarray

    @classmethod
    def of(cls, values: Values, scores: Scores) -> "Filtered":
        """Filter each draw."""
        regimes, rows = values["nu"].shape[1], []
        for one in each_draw(values):
            given = _filter_inputs(one, scores.arrays, "kernel")
            terms, predicted, density, reciprocal = forward_filter(regimes, 1, regimes).run(*given)
            filtered = predicted * density * reciprocal
            smoothed = smooth(predicted, filtered, dense(one["transition"]))
            ahead = np.column_stack([predicted, filtered[:, -1] @ one["transition"]])
            rows.append((terms.copy(), ahead, filtered, smoothed))
        return cls(*map(np.array, zip(*rows, strict=True)))
