"""The gradient of the grid filter: the five stages of `grid.kernel` reversed, last day first.

As everywhere, `x_bar` is the gradient with respect to x. The later days hand back `weights_bar`,
the gradient in weights', and `node_bar`, that in values'. Both are zero on the last day.

5. Spread. A child adds w[c] lagrange(offset) to four weights, so its gradient is the cubic B
   through weights_bar at those nodes: B(o) = near1 + linear o + square o^2 + cube o^3.

       w_bar[c] = B(offset)
       x_bar[c] = w[c] B'(offset) / spacing, or 0 for a child that is held at an end of the grid

   The grid acts through position = (x - low) / spacing and values'[n] = exp(low + spacing n):

       low_bar = sum_n node_bar[n] values'[n] - sum_c x_bar[c]
       spacing_bar = sum_n node_bar[n] values'[n] n - sum_c x_bar[c] position[c]

4. New grid. From spacing = (high - low) / (count - 1),

       high_bar = spacing_bar / (count - 1),  low_bar -= high_bar

   An end that stops at a child passes its gradient to that child's x_bar, and keeps none. Otherwise
   low = mean - reach_below, and d reach_below / d below = reach_below / (8 below). That 8 cancels
   the one in d gap^8 = 8 gap^7 d gap, so `below_bar` and `above_bar` are 8 times the gradients:

       below_bar = -low_bar reach_below / below,  above_bar = high_bar reach_above / above
       mean_bar = low_bar + high_bar - below_bar below_7 - above_bar above_7
       pull = (above_bar if gap[c] > 0 else below_bar) gap[c]^7 sign(w[c])
       w_bar[c] += pull gap[c] / 8 + mean_bar x[c]
       x_bar[c] += (pull + mean_bar) w[c]

3. Update. Each child is also in the sum that gives the term and normalises w:

       common = terms_bar[t] - sum_c w_bar[c] w[c]
       mass_bar[c] = ratio[c] (w_bar[c] + common)
       l_bar[c] = mass[c] mass_bar[c]

   Where terms_bar is all ones, the sum of l_bar over a regime's nodes is its smoothed probability.

2. Step. h acts through l and through x = log h:

       h_bar = l_bar[c] d l / d h + x_bar[c] / h

   e_t and the density's constants gain l_bar[c] times l's derivative in them (`d_pdf`). The
   coefficients, the lagged residuals and node_bar[n] gain h_bar times the step's (`d_step`). On the
   first day h_bar goes to ``opening[FIRST]`` instead.

1. Predict. On the first day initial_bar[k] = sum_n mass_bar[k, n] / count, and on the others

       P_bar[j, k] += sum_n weights[j, n] mass_bar[k, n]
       weights_bar[j, n] = sum_k P[j, k] mass_bar[k, n]
"""

from functools import cache
from typing import Any

import numpy as np

from bayes_msgarch.compiler.arrays import Dense
from bayes_msgarch.compiler.formulas.formula import Formula
from bayes_msgarch.compiler.jit import compiled, recycled_zeros
from bayes_msgarch.compiler.primitives import on_day, recycled, scratch, wide_vectors
from bayes_msgarch.filters.grid.nodes import (
    ABOVE,
    ABOVE_7,
    BELOW,
    BELOW_7,
    HIGHEST,
    LOG_VARIANCE,
    LOST_ABOVE,
    LOST_BELOW,
    LOW,
    LOWEST,
    MEAN,
    MOST_NODES,
    PADDING,
    RATIO,
    SPACING,
    WEIGHT,
    locate,
    mixer,
    short_loops,
)
from bayes_msgarch.filters.realised.days import day_reader, residual_row
from bayes_msgarch.kernels.densities import log_pdf_helpers
from bayes_msgarch.kernels.recursion import FIRST, SHOCK, VarianceStep

u: Any = np.uint64  # an unsigned index needs no check for wrapping round


@cache
def adjoint_pass(step: VarianceStep, log_pdf: Formula, regimes: int) -> Any:
    columns, arch_lags, size = step.columns, step.arch_lags, step.formula.size
    log_pdf_size, width = log_pdf.size, log_pdf.width
    e_at, h_at = log_pdf_size - 2, log_pdf_size - 1  # their places among its arguments
    _, load_kept, add_gradients = short_loops(size, log_pdf_size, log_pdf.kept)
    read_day, (value, slopes), mix = day_reader(step), step.formula.helpers, mixer(regimes)
    read_constants, log_pdf_slopes = log_pdf_helpers(log_pdf)[0], log_pdf.helpers.slopes
    most = regimes * MOST_NODES + PADDING  # the length of a buffer with a place for each child

    @compiled
    def adjoint(
        terms_bar: Dense, e: Dense, table: Dense, opening: Dense, constants: Dense,
        transition: Dense, initial: Dense, season: Dense, node_count: Dense, terms: Dense,
        record: Dense, grids: Dense, values: Dense,
    ) -> tuple[Dense, ...]:  # fmt: skip
        wide_vectors()
        steps, count, first_season = len(season), values.shape[1], season[0]
        children, count_cubed = regimes * count, float(count) ** 3
        e_bar, table_bar = recycled_zeros(e.shape), np.zeros(table.shape)
        opening_bar, constants_bar = np.zeros(opening.shape), np.zeros(constants.shape)
        transition_bar, initial_bar = np.zeros(transition.shape), np.zeros(regimes)
        smoothed, chances = recycled((regimes, steps)), scratch(regimes)
        v, pdf_args, d_step, d_pdf = (
            scratch(size),
            scratch(width),
            scratch(size),
            scratch(log_pdf_size),
        )
        mass, w_bar, x_bar, weights_bar = scratch(most), scratch(most), scratch(most), scratch(most)
        near0, near1, near2, near3 = scratch(most), scratch(most), scratch(most), scratch(most)
        cells, node_bar, low_bar, spacing_bar = scratch(most), scratch(MOST_NODES), 0.0, 0.0
        mass_bar = w_bar  # the same buffer, from stage 3 on
        for day in range(steps - 1, -1, -1):
            t = u(day)
            # The masses are not in the record, so find them again.
            low, spacing, mean = grids[t, LOW], grids[t, SPACING], grids[t, MEAN]
            moves, moves_bar = on_day(transition, day), on_day(transition_bar, day)
            mix(mass, record[t, WEIGHT], moves, count, chances)
            if day == 0:
                for c in range(children):
                    mass[c] = initial[c // count] / count

            # 5. Spread: fetch weights_bar at each child's four nodes, and interpolate it.
            for c in range(children):
                cells[c] = locate(record[t, LOG_VARIANCE, c], low, 1.0 / spacing, count)[0]
            for k in range(regimes):
                for n in range(count):
                    c = u(k * count + n)
                    i = k * count + int(cells[c])
                    # Never true. An early exit stops LLVM vectorising this loop with gathers,
                    # which are slower.
                    if i < 0:
                        break
                    near0[c], near1[c] = weights_bar[u(i - 1)], weights_bar[u(i)]
                    near2[c], near3[c] = weights_bar[u(i + 1)], weights_bar[u(i + 2)]
            for c in range(children):
                position = (record[t, LOG_VARIANCE, c] - low) * (1.0 / spacing)
                offset = locate(record[t, LOG_VARIANCE, c], low, 1.0 / spacing, count)[1]
                square = (near0[c] + near2[c]) * 0.5 - near1[c]
                cube = (near3[c] - near0[c]) * (1.0 / 6.0) + (near1[c] - near2[c]) * 0.5
                linear = near2[c] - near1[c] - square - cube
                w_bar[c] = near1[c] + offset * (linear + offset * (square + offset * cube))
                slope = linear + offset * (2.0 * square + 3.0 * offset * cube)
                inside = (position > 0.0) & (position < count - 1.0)
                pushed = mass[c] * record[t, RATIO, c] * slope * (1.0 / spacing)
                x_bar[c] = pushed if inside else 0.0
                low_bar -= x_bar[c]
                spacing_bar -= x_bar[c] * position

            # 4. New grid.
            high_bar = spacing_bar / (count - 1)
            low_bar, below, above = low_bar - high_bar, grids[t, BELOW], grids[t, ABOVE]
            if grids[t, LOWEST] >= 0:
                x_bar[u(grids[t, LOWEST])] += low_bar
                low_bar = 0.0
            if grids[t, HIGHEST] >= 0:
                x_bar[u(grids[t, HIGHEST])] += high_bar
                high_bar = 0.0
            reach_below = np.sqrt(np.sqrt(np.sqrt(below * count_cubed / LOST_BELOW)))
            reach_above = np.sqrt(np.sqrt(np.sqrt(above * count_cubed / LOST_ABOVE)))
            below_bar = -low_bar * reach_below / below
            above_bar = high_bar * reach_above / above
            mean_bar = low_bar + high_bar
            mean_bar -= below_bar * grids[t, BELOW_7] + above_bar * grids[t, ABOVE_7]
            common = terms_bar[t]
            for c in range(children):
                w, x = mass[c] * record[t, RATIO, c], record[t, LOG_VARIANCE, c]
                gap = x - mean
                pull = (above_bar if gap > 0.0 else below_bar) * (gap * gap * gap) ** 2 * gap
                pull = pull if w > 0.0 else -pull if w < 0.0 else 0.0
                w_bar[c] += 0.125 * pull * gap + mean_bar * x
                x_bar[c] += (pull + mean_bar) * w
                common -= w_bar[c] * w

            # 3 and 2. Update and step, a regime at a time.
            for n in range(count):
                node_bar[n] = 0.0
            for k in range(regimes):
                read_day(v, e, table, opening, season, k, day)
                read_constants(pdf_args, constants, k)
                today = residual_row(e, arch_lags, k, 0)
                first_h = opening[k, u(first_season), FIRST]
                pdf_args[e_at] = e[today, t]
                v_bar, pdf_args_bar = scratch(size), scratch(log_pdf_size)
                l_bar_sum = first_h_bar = 0.0
                for n in range(count):
                    c, v[size - 1] = u(k * count + n), values[t, n]
                    pdf_args[h_at] = h = value(v) if day else first_h
                    load_kept(record, t, c, pdf_args)
                    log_pdf_slopes(pdf_args, d_pdf)
                    slopes(v, d_step)
                    mass_bar[c] = record[t, RATIO, c] * (w_bar[c] + common)
                    l_bar = mass[c] * mass_bar[c]
                    h_bar = l_bar * d_pdf[h_at] + x_bar[c] * (1.0 / h)
                    l_bar_sum, first_h_bar = l_bar_sum + l_bar, first_h_bar + h_bar
                    node_bar[n] += h_bar * d_step[size - 1]
                    add_gradients(v_bar, d_step, h_bar, pdf_args_bar, d_pdf, l_bar)
                smoothed[k, t] = l_bar_sum
                e_bar[today, t] += pdf_args_bar[e_at]
                for i in range(1, e_at):
                    constants_bar[k, i] += pdf_args_bar[i]
                if not day:
                    opening_bar[k, first_season, FIRST] = first_h_bar
                    for n in range(count):
                        initial_bar[k] += mass_bar[k * count + n] / count
                    continue
                for i in range(1, columns):
                    table_bar[k, u(season[t]), i] += v_bar[i]
                for j in range(arch_lags):
                    if day > j:
                        row = residual_row(e, arch_lags, k, 1 + j)
                        e_bar[row, u(day - 1 - j)] += v_bar[columns + j]
                    else:
                        opening_bar[0, first_season, SHOCK] += v_bar[columns + j]
                # 1. Predict.
                for j in range(regimes):
                    moved = 0.0
                    for n in range(count):
                        moved += record[t, WEIGHT, u(j * count + n)] * mass_bar[u(k * count + n)]
                    moves_bar[j, k] += moved
            mix(weights_bar, mass_bar, moves.T, count, chances)

            # Today's nodes are those of the day before's grid.
            low_bar = spacing_bar = 0.0
            for n in range(count):
                low_bar += node_bar[n] * values[t, n]
                spacing_bar += node_bar[n] * values[t, n] * n
        return e_bar, table_bar, opening_bar, constants_bar, transition_bar, initial_bar, smoothed

    return adjoint
