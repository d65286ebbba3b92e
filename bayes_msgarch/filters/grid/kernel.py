"""The grid filter, for a variance that depends on the regime path through one lag.

The hidden state is the regime and one number, h. So the filter carries a weight for each regime on
a grid in log h. A step sends every node through every regime's law, which gives the *children*;
weighs them by the transition and the day's density; lays a new grid over them; and spreads each
onto its four nearest nodes with Lagrange's cubic weights, some of which are negative.

The grid reaches to where the children's eighth moments allow only a negligible weight beyond it,
or to the last child. A range in standard deviations would lose a regime that is rare but far off.

There are `count` nodes. Child c = k * count + n is node n under regime k. The day starts from the
nodes' variances values[n] and their weights[j, n] in each regime j; a prime marks the next day's.

    1. Predict    mass[c] = sum_j P[j, k] weights[j, n]
    2. Step       h[c] = step(k's coefficients, lagged residuals, values[n])
                  x[c] = log h[c],  l[c] = log f(e_t; h[c])
    3. Update     term = log sum_c mass[c] exp(l[c]), which is log p(y_t | y before t)
                  ratio[c] = exp(l[c] - term),  w[c] = mass[c] ratio[c]
    4. New grid   mean = sum_c w[c] x[c],  gap[c] = x[c] - mean
                  below = sum_(gap < 0) |w[c]| gap[c]^8, and `above` likewise
                  low = mean - (below count^3 / LOST_BELOW)^(1/8), or the least x if that is nearer
                  high = mean + (above count^3 / LOST_ABOVE)^(1/8), or the greatest x
                  spacing = (high - low) / (count - 1),  values'[n] = exp(low + spacing n)
    5. Spread     position[c] = (x[c] - low) / spacing, held within the grid, = cell + offset
                  weights'[k, cell + i] += w[c] lagrange(offset)_i,  for i = -1, 0, 1, 2

By Markov's inequality at most LOST_BELOW / count^3 of the weight lies below `low`. That falls with
the count, so that refining the grid shrinks this error along with the interpolation's. On the first
day mass[c] is initial[k] / count, and h[c] is ``opening[FIRST]``. If negative masses nearly cancel
the sum in stage 3, ratio[c] takes the sign of mass[c], so that all its terms are positive.

Here is the plain graph; `forward` and `adjoint` have the compiled loops.
"""

from functools import cache
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.formulas.formula import Formula
from bayes_msgarch.compiler.op import Kernel
from bayes_msgarch.filters.grid.adjoint import adjoint_pass
from bayes_msgarch.filters.grid.forward import forward_pass
from bayes_msgarch.filters.grid.nodes import (
    CANCELLED,
    FLOOR,
    LOST_ABOVE,
    LOST_BELOW,
    MARGIN,
    lagrange,
)
from bayes_msgarch.kernels.chain import onward_matrices
from bayes_msgarch.kernels.densities import log_pdf_graph
from bayes_msgarch.kernels.recursion import FIRST, SHOCK, VarianceStep, columns_of
from bayes_msgarch.kernels.residuals import lagged


def _graph(step: VarianceStep, log_pdf: Formula, regimes: int) -> Any:
    def advance(is_first: Array, e_t: Array, own: Array, *rest: Array) -> Array:
        *shocks, transition, mass, nodes, first, constants = rest
        count, columns = nodes.shape[0], columns_of(own[:, None], step.columns)
        h = pt.switch(is_first, first[:, None], step.formula(*columns, *shocks, nodes[None]))
        log_densities = pt.switch(
            pt.eq(mass, 0), -np.inf, log_pdf_graph(log_pdf, constants[:, None], e_t, h)
        )
        top = disconnected_grad(log_densities.max())
        joint = mass * pt.exp(log_densities - top)
        joint = pt.switch(joint.sum() < CANCELLED * abs(joint).sum(), abs(joint), joint)
        w = (joint / joint.sum()).ravel()
        x = pt.log(h + 0 * mass).ravel()  # adding zeros gives h an entry for every child
        mean = (w * x).sum()
        gap = x - mean

        def reach(on_side: Array, lost: float) -> Array:
            moment = pt.where(on_side, abs(w) * gap**8, 0.0).sum() + FLOOR
            return (moment * count**3 / lost) ** 0.125

        below, above = reach(gap < 0, LOST_BELOW), reach(gap > 0, LOST_ABOVE)
        low = pt.maximum(mean - below, x[x.argmin()] - MARGIN)
        spacing = (pt.minimum(mean + above, x[x.argmax()] + MARGIN) - low) / (count - 1)
        position, index = pt.clip((x - low) / spacing, 0, count - 1), pt.arange(count)
        cell = pt.clip(pt.floor(disconnected_grad(position)), 1, count - 3)
        spread = sum(
            pt.where(pt.eq((cell + offset)[:, None], index), (w * share)[:, None], 0.0)
            for offset, share in enumerate(lagrange(position - cell), start=-1)
        )
        weights = pt.reshape(spread, (regimes, count, count)).sum(axis=1)
        onward = (transition[:, :, None] * weights[:, None]).sum(axis=0)
        term = pt.log(joint.sum()) + top
        return pt.specify_shape(onward, (regimes, None)), pt.exp(low + spacing * index), term

    def graph(
        e: Array, table: Array, opening: Array, constants: Array, transition: Array,
        initial: Array, season: Array, nodes: Array,
    ) -> Array:  # fmt: skip
        start, is_first = opening[:, season[0]], pt.eq(pt.arange(season.shape[0]), 0)
        rows = np.arange(regimes) * (1 + step.arch_lags)
        today, *shocks = (
            pt.specify_shape(
                lagged(e[(rows + j) % e.shape[0]], j, start[0, SHOCK]).T[..., None],
                (None, regimes, 1),
            )
            for j in range(1 + step.arch_lags)
        )
        onward = onward_matrices(transition, regimes, season.shape[0])
        ones = pt.exp(0.0 * pt.arange(nodes[0]))
        return pytensor.scan(
            advance,
            sequences=[is_first, today, table.transpose(1, 0, 2)[season], *shocks, onward],
            outputs_info=[
                pt.specify_shape(initial[:, None] * ones / nodes[0], (regimes, None)),
                ones,
                None,
            ],
            non_sequences=[start[:, FIRST], constants],
            return_updates=False,
        )[2]

    return graph


@cache
def grid_filter(step: VarianceStep, log_pdf: Formula, regimes: int) -> Kernel:
    """log p(y_t | y before t) on ``nodes[0]`` nodes, where the step acts on the realised variance.

    The arguments are the `realised.filter.Arguments`, and `nodes`. The by-products are the
    (time, row, child) `record`, the (time, column) `grids`, and the (time, node) `values`. Where
    terms_bar is all ones, the adjoint's by-product is the (regime, time) smoothed probabilities.
    """
    sizes = step, log_pdf, regimes
    parts = _graph(*sizes), forward_pass(*sizes), adjoint_pass(*sizes)
    return Kernel(
        *parts, differentiable=6, output_ndims=(1, 3, 2, 2), make=grid_filter, settings=sizes
    )
