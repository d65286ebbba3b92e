"""The grid filter's compiled forward pass. Its stages and symbols are those of `grid.kernel`."""

from functools import cache
from typing import Any

import numpy as np

from bayes_msgarch.compiler.arrays import Dense
from bayes_msgarch.compiler.formulas.elementary import exp, log
from bayes_msgarch.compiler.formulas.formula import Formula
from bayes_msgarch.compiler.jit import compiled, leaf
from bayes_msgarch.compiler.primitives import on_day, recycled, scratch, wide_vectors
from bayes_msgarch.filters.grid.nodes import (
    ABOVE,
    ABOVE_7,
    BELOW,
    BELOW_7,
    CANCELLED,
    FLOOR,
    GRID_COLUMNS,
    HIGHEST,
    KEPT,
    LOG_VARIANCE,
    LOST_ABOVE,
    LOST_BELOW,
    LOW,
    LOWEST,
    MARGIN,
    MEAN,
    MOST_NODES,
    PADDING,
    RATIO,
    SPACING,
    WEIGHT,
    cubic,
    locate,
    mixer,
    short_loops,
)
from bayes_msgarch.filters.realised.days import day_reader, residual_row
from bayes_msgarch.kernels.densities import log_pdf_helpers
from bayes_msgarch.kernels.recursion import FIRST, VarianceStep

u: Any = np.uint64  # an unsigned index needs no check for wrapping round

_MAX_EXPONENT = 300.0  # keeps exp finite, for a child that is far denser than `top`
_LEAST_SUM, _GREATEST_SUM = 1e-100, 1e100  # beyond these the guess at `top` was too poor
_LARGEST_INTEGER = 2**63 - 1
_LOG_OFFSET = 1e3  # makes the log of any double positive, as those lie within 745 of zero


@leaf
def _sort_key(log_h: float) -> np.int64:
    """Return an integer that rises with log h: positive doubles sort as their bit patterns do.

    A running minimum or maximum of integers vectorises. One of floats does not, because of NaN.
    """
    return np.float64(log_h + _LOG_OFFSET).view(np.int64)


@leaf
def _from_sort_key(key: np.int64) -> np.float64:
    return np.int64(key).view(np.float64) - _LOG_OFFSET


@cache
def forward_pass(step: VarianceStep, log_pdf: Formula, regimes: int) -> Any:
    arch_lags, size, width, kept = step.arch_lags, step.formula.size, log_pdf.width, log_pdf.kept
    store_kept, _, _ = short_loops(size, log_pdf.size, kept)
    read_day, value, mix = day_reader(step), step.formula.helpers.value, mixer(regimes)
    read_constants, log_density = log_pdf_helpers(log_pdf)
    most = regimes * MOST_NODES + PADDING  # the length of a buffer with a place for each child

    @compiled
    def forward(
        e: Dense, table: Dense, opening: Dense, constants: Dense, transition: Dense,
        initial: Dense, season: Dense, node_count: Dense,
    ) -> tuple[Dense, ...]:  # fmt: skip
        wide_vectors()
        steps, count = len(season), min(node_count[0], MOST_NODES)
        children, count_cubed = regimes * count, float(count) ** 3
        terms, record = recycled(steps), recycled((steps, KEPT + kept, children))
        grids, values = recycled((steps, GRID_COLUMNS)), recycled((steps, count))
        v, pdf_args = scratch(size), scratch(width)  # the arguments of the step, and of `log_pdf`
        chances, lagged_h = scratch(regimes), scratch(MOST_NODES)
        mass, x, w, cells = scratch(most), scratch(most), scratch(most), scratch(most)
        share0, share1, share2, share3 = scratch(most), scratch(most), scratch(most), scratch(most)
        sum0, sum1, sum2, sum3 = scratch(most), scratch(most), scratch(most), scratch(most)
        # Fewer buffers stay in the fastest cache, so two of them hold several things in turn.
        log_f = next_weights = w  # l before stage 3, and weights' after stage 5
        density = share0  # exp(l - top), in stage 3
        # The first day uses neither `lagged_h` nor its row of weights. But the adjoint computes on
        # them before it discards the result, and recycled memory may hold anything.
        for n in range(count):
            lagged_h[n] = 1.0
            for k in range(regimes):
                mass[k * count + n], record[0, WEIGHT, k * count + n] = initial[k] / count, 0.0
        for t in range(steps):
            # 2. Step. The densest of the regimes' last nodes is a cheap guess at `top`.
            top, least, greatest = -np.inf, np.int64(_LARGEST_INTEGER), np.int64(0)
            for k in range(regimes):
                read_day(v, e, table, opening, season, k, t)
                read_constants(pdf_args, constants, k)
                first_h, e_t = (
                    opening[k, u(season[0]), FIRST],
                    e[residual_row(e, arch_lags, k, 0), t],
                )
                for n in range(count):
                    c, v[size - 1] = u(k * count + n), lagged_h[n]
                    h = value(v) if t else first_h
                    x[c], log_f[c] = log(h), log_density(pdf_args, e_t, h)
                    key = _sort_key(x[c])
                    least, greatest = min(least, key), max(greatest, key)
                    store_kept(record, t, c, pdf_args)
                top = max(top, log_f[u(k * count + count - 1)])

            # 3. Update. `gross` is `total` without the masses' signs.
            for is_retry in (False, True):
                total = gross = mean = 0.0
                for c in range(children):
                    excess = log_f[c] - top
                    excess = _MAX_EXPONENT if excess > _MAX_EXPONENT else excess  # NaN stays NaN
                    # 0 * x is NaN unless h is positive and finite.
                    density[c] = exp(excess) + 0.0 * x[c]
                    total += mass[c] * density[c]
                    gross += abs(mass[c]) * density[c]
                if _LEAST_SUM < gross < _GREATEST_SUM or is_retry:
                    break
                top = -np.inf  # the last nodes were far from the densest one that is possible
                for c in range(children):
                    top = log_f[c] if mass[c] != 0.0 and log_f[c] > top else top
            if total < CANCELLED * gross:
                total = gross
                for c in range(children):
                    density[c] = density[c] if mass[c] > 0.0 else -density[c]
            for c in range(children):
                ratio = density[c] * (1.0 / total)
                w[c], record[t, RATIO, c] = mass[c] * ratio, ratio
                mean += w[c] * x[c]
            terms[t] = log(total) + top

            # 4. New grid. Three square roots make an eighth root.
            below = above = below_7 = above_7 = 0.0
            for c in range(children):
                gap, record[t, LOG_VARIANCE, c] = x[c] - mean, x[c]
                seventh = abs(w[c]) * (gap * gap * gap) ** 2 * gap
                above_term = seventh if gap > 0.0 else 0.0
                below_term = seventh - above_term
                above_7, above = above_7 + above_term, above + above_term * gap
                below_7, below = below_7 + below_term, below + below_term * gap
            below, above = below + FLOOR, above + FLOOR
            low = mean - np.sqrt(np.sqrt(np.sqrt(below * count_cubed / LOST_BELOW)))
            high = mean + np.sqrt(np.sqrt(np.sqrt(above * count_cubed / LOST_ABOVE)))
            lowest = highest = -1
            if low < _from_sort_key(least) - MARGIN:
                lowest = 0
                while _sort_key(x[u(lowest)]) > least:
                    lowest += 1
                low = x[u(lowest)] - MARGIN
            if high > _from_sort_key(greatest) + MARGIN:
                highest = children - 1
                while _sort_key(x[u(highest)]) < greatest:
                    highest -= 1
                high = x[u(highest)] + MARGIN
            spacing = (high - low) / (count - 1)
            grids[t, LOW], grids[t, SPACING], grids[t, MEAN] = low, spacing, mean
            grids[t, BELOW], grids[t, ABOVE] = below, above
            grids[t, BELOW_7], grids[t, ABOVE_7] = below_7, above_7
            grids[t, LOWEST], grids[t, HIGHEST] = float(lowest), float(highest)
            for n in range(count):
                values[t, n] = lagged_h[n]
                lagged_h[n] = exp(low + spacing * n)

            # 5. Spread.
            for c in range(children):
                cells[c], offset = locate(x[c], low, 1.0 / spacing, count)
                a0, a1, a2, a3 = cubic(offset)
                weight = w[c]
                share0[c], share1[c] = weight * a0, weight * a1
                share2[c], share3[c] = weight * a2, weight * a3
                sum0[c] = sum1[c] = sum2[c] = sum3[c] = 0.0
            # Neighbouring children add to the same nodes. With one sum, each addition would stall
            # until the last was stored; so each of a child's four nodes has a sum of its own.
            for n in range(count):
                for k in range(regimes):
                    c = u(k * count + n)
                    i = k * count + int(cells[c])
                    sum0[u(i - 1)] += share0[c]
                    sum1[u(i)] += share1[c]
                    sum2[u(i + 1)] += share2[c]
                    sum3[u(i + 2)] += share3[c]
            if t + 1 < steps:
                for c in range(children):
                    next_weights[c] = sum0[c] + sum1[c] + sum2[c] + sum3[c]
                    record[u(t + 1), WEIGHT, c] = next_weights[c]

            # 1. Predict, for the next day.
            mix(mass, next_weights, on_day(transition, t + 1), count, chances)
        return terms, record, grids, values

    return forward
