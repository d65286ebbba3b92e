"""The errors of a moving average, from the residuals of the rest of the mean."""

from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy import uint64 as u  # an unsigned index needs no check for wrapping round

from bayes_msgarch.compiler.arrays import Array, Dense, static_shape
from bayes_msgarch.compiler.jit import compiled
from bayes_msgarch.compiler.op import Kernel
from bayes_msgarch.compiler.primitives import recycled


@cache
def moving_average_errors() -> Kernel:
    """e[k, t] = rest[k, t] - sum_j ma[k, j] e[k, t - 1 - j], with zeros before the sample."""

    def graph(rest: Array, ma: Array) -> Array:
        def advance(today: Array, past: Array, ma: Array) -> Array:
            e = today - (ma * past).sum(axis=1)
            newest_first = pt.concatenate([e[:, None], past[:, :-1]], axis=1)
            return pt.specify_shape(newest_first, static_shape(past))

        past = pytensor.scan(
            advance,
            sequences=[rest.T],
            outputs_info=[pt.zeros_like(ma)],
            non_sequences=[ma],
            return_updates=False,
        )
        return past[:, :, 0].T

    @compiled
    def forward(rest: Dense, ma: Dense) -> tuple[Dense, ...]:
        e = recycled(rest.shape)
        for k in range(len(e)):
            for t in range(e.shape[1]):
                total = rest[k, t]
                for j in range(min(ma.shape[1], t)):
                    total -= ma[k, j] * e[k, u(t - 1 - j)]
                e[k, t] = total
        return (e,)

    @compiled
    def adjoint(e_bar: Dense, rest: Dense, ma: Dense, e: Dense) -> tuple[Dense, ...]:
        """An error acts directly, and through the next days' errors. Last day first,

        rest_bar[k, t] = e_bar[k, t] - sum_j ma[k, j] rest_bar[k, t + 1 + j]
        ma_bar[k, j] = -sum_t rest_bar[k, t + 1 + j] e[k, t]
        """
        rest_bar, ma_bar, steps = recycled(e.shape), np.zeros(ma.shape), e.shape[1]
        for k in range(len(e)):
            for t in range(steps - 1, -1, -1):
                total = e_bar[k, u(t)]
                for j in range(min(ma.shape[1], steps - 1 - t)):
                    later = rest_bar[k, u(t + 1 + j)]
                    total -= ma[k, j] * later
                    ma_bar[k, j] -= later * e[k, u(t)]
                rest_bar[k, u(t)] = total
        return rest_bar, ma_bar

    return Kernel(
        graph, forward, adjoint, differentiable=2, output_ndims=(2,), make=moving_average_errors
    )
