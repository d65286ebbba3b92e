"""The grid filter, for a variance that depends on the regime path through one lag.

The hidden state is the regime and one number, h. So the filter carries a weight for each regime on
a grid in log h. A step sends every node through every regime's law, which gives the *children*;
weighs them by the transition and the day's density; lays a new grid over them; and spreads each
onto its four nearest nodes with Lagrange's cubic weights, some of which are negative.

The grid reaches to where the children's eighth moments allow only a negligible weight beyond it,
or to the last child. A range in standard deviations would lose a regime that is rare but far off.
"""

from functools import cache
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.elementary import exp, log
from bayes_msgarch.compiler.formula import Formula
from bayes_msgarch.compiler.jit import compiled, leaf, recycled_zeros
from bayes_msgarch.compiler.op import Kernel
from bayes_msgarch.compiler.primitives import on_day, recycled, scratch, wide_vectors
from bayes_msgarch.filters.realised.days import day_reader, residual_row
from bayes_msgarch.kernels.chain import onward_matrices
from bayes_msgarch.kernels.densities import score_graph, score_helpers
from bayes_msgarch.kernels.recursion import FIRST, SHOCK, Step, columns_of
from bayes_msgarch.kernels.residuals import lagged

u: Any = np.uint64  # an unsigned index needs no check for wrapping round

MOST_NODES = 256
_PADDING = 72  # vectors whose lengths are powers of two would compete for the same cache lines

WEIGHT, LOG_VARIANCE, RATIO, _KEPT = range(4)
"""Rows of the record: the weights before the step; each child's log h, and density over the sum."""

LOW, SPACING, _MEAN, _BELOW, _ABOVE, _BELOW_7, _ABOVE_7, _LEAST, _MOST = range(9)
"""Columns of each day's grid."""

_LOST_BELOW, _LOST_ABOVE = 1e-4 * 32**3, 1e-6 * 32**3  # the weight beyond each end, times nodes^3
_MARGIN, _FLOOR = 1e-6, 1e-50
_CANCELLED = 0.2  # on a day whose terms cancel to less than this share, their signs are dropped


def lagrange(x: Any) -> tuple[Any, ...]:
    """Return the weights of nodes -1, 0, 1 and 2 in the cubic through them, at x."""
    inner, outer = x * (x - 1.0) * (1.0 / 6.0), (x + 1.0) * (x - 2.0) * 0.5
    return inner * (2.0 - x), outer * (x - 1.0), -outer * x, inner * (x + 1.0)


cubic = leaf(lagrange)


@leaf
def locate(log_h: float, low: float, per_spacing: float, nodes: int) -> tuple[float, float]:
    """Return the second of a child's four nodes, and the child's distance from it in spacings."""
    position = (log_h - low) * per_spacing
    position = position if position > 0.0 else 0.0
    position = position if position < nodes - 1.0 else nodes - 1.0
    cell = np.floor(position)
    cell = 1.0 if cell < 1.0 else nodes - 3.0 if cell > nodes - 3.0 else cell
    return cell, position - cell


@cache
def _short_loops(size: int, score_size: int, kept: int) -> tuple[Any, Any, Any]:
    """Written out within a loop over the nodes, these would cost that loop its whole vectors."""

    @leaf
    def keep(record: Array, t: int, c: int, own: Array) -> None:
        for j in range(kept):
            record[t, _KEPT + j, c] = own[score_size + j]

    @leaf
    def recall(record: Array, t: int, c: int, own: Array) -> None:
        for j in range(kept):
            own[score_size + j] = record[t, _KEPT + j, c]

    @leaf
    def add(sums: Array, by_v: Array, h_bar: float, law: Array, by_own: Array, w: float) -> None:
        for i in range(1, size - 1):
            sums[i] += h_bar * by_v[i]
        for i in range(1, score_size - 1):
            law[i] += w * by_own[i]

    return keep, recall, add


def _graph(step: Step, score: Formula, regimes: int) -> Any:
    def advance(is_first: Array, e_t: Array, own: Array, *rest: Array) -> Array:
        *shocks, transition, mass, nodes, first, constants = rest
        count, columns = nodes.shape[0], columns_of(own[:, None], step.columns)
        h = pt.switch(is_first, first[:, None], step.formula(*columns, *shocks, nodes[None]))
        scores = pt.switch(pt.eq(mass, 0), -np.inf, score_graph(score, constants[:, None], e_t, h))
        top = disconnected_grad(scores.max())
        joint = mass * pt.exp(scores - top)
        joint = pt.switch(joint.sum() < _CANCELLED * abs(joint).sum(), abs(joint), joint)
        w, x = (joint / joint.sum()).ravel(), pt.log(h + 0 * mass).ravel()
        gap = x - (mean := (w * x).sum())
        below, above = (
            (((abs(w) * gap**8 * (side * gap > 0)).sum() + _FLOOR) * count**3 / lost) ** 0.125
            for side, lost in ((-1, _LOST_BELOW), (1, _LOST_ABOVE))
        )
        low = pt.maximum(mean - below, x[x.argmin()] - _MARGIN)
        spacing = (pt.minimum(mean + above, x[x.argmax()] + _MARGIN) - low) / (count - 1)
        position, index = pt.clip((x - low) / spacing, 0, count - 1), pt.arange(count)
        cell = pt.clip(pt.floor(disconnected_grad(position)), 1, count - 3)
        spread = sum(
            (w * share)[:, None] * pt.eq((cell + offset)[:, None], index)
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
def mixer(regimes: int) -> Any:
    """Return a helper that gives each child's mass: the weights, moved by the transition."""

    @leaf
    def mix(mass: Array, weights: Array, transition: Array, count: int, chances: Array) -> None:
        for k in range(regimes):
            for j in range(regimes):
                chances[j] = transition[j, k]
            for n in range(count):
                total = 0.0
                for j in range(regimes):
                    total += chances[j] * weights[u(j * count + n)]
                mass[u(k * count + n)] = total

    return mix


@cache
def _forward(step: Step, score: Formula, regimes: int) -> Any:
    arch_lags, size, width, kept = step.arch_lags, step.formula.size, score.width, score.kept
    keep = _short_loops(size, score.size, kept)[0]
    read_day, value, mix = day_reader(step), step.formula.helpers[0], mixer(regimes)
    (read_constants, log_density), most = score_helpers(score), regimes * MOST_NODES + _PADDING

    @compiled
    def forward(
        e: Array, table: Array, opening: Array, constants: Array, transition: Array,
        initial: Array, season: Array, nodes: Array,
    ) -> Array:  # fmt: skip
        wide_vectors()
        steps, count = len(season), min(nodes[0], MOST_NODES)
        children, fineness = regimes * count, float(count) ** 3
        terms, record = recycled(steps), recycled((steps, _KEPT + kept, children))
        grids, values = recycled((steps, 9)), recycled((steps, count))
        v, own, chances, lagged_h = (
            scratch(size),
            scratch(width),
            scratch(regimes),
            scratch(MOST_NODES),
        )
        mass, x, w, cells = scratch(most), scratch(most), scratch(most), scratch(most)
        share0, share1, share2, share3 = scratch(most), scratch(most), scratch(most), scratch(most)
        sum0, sum1, sum2, sum3 = scratch(most), scratch(most), scratch(most), scratch(most)
        for n in range(count):
            lagged_h[n] = 1.0
            for k in range(regimes):
                mass[k * count + n], record[0, WEIGHT, k * count + n] = initial[k] / count, 0.0
        for t in range(steps):
            top, least, greatest = -np.inf, np.int64(2**63 - 1), np.int64(0)
            for k in range(regimes):
                read_day(v, e, table, opening, season, k, t)
                read_constants(own, constants, k)
                first, e_t = opening[k, u(season[0]), FIRST], e[residual_row(e, arch_lags, k, 0), t]
                for n in range(count):
                    c, v[size - 1] = u(k * count + n), lagged_h[n]
                    h = value(v) if t else first
                    x[c], w[c] = log(h), log_density(own, e_t, h)
                    order = np.float64(x[c] + 1e3).view(np.int64)  # integers' extremes vectorise
                    least, greatest = min(least, order), max(greatest, order)
                    keep(record, t, c, own)
                top = max(top, w[u(k * count + count - 1)])
            for attempt in range(2):
                total = gross = mean = 0.0
                for c in range(children):
                    share0[c] = exp(w[c] - top if w[c] - top < 300.0 else 300.0) + 0.0 * x[c]
                    total += mass[c] * share0[c]
                    gross += abs(mass[c]) * share0[c]
                if 1e-100 < gross < 1e100 or attempt:
                    break
                top = -np.inf  # the last nodes were far from the densest one that is possible
                for c in range(children):
                    top = w[c] if mass[c] != 0.0 and w[c] > top else top
            if total < _CANCELLED * gross:
                total = gross
                for c in range(children):
                    share0[c] = share0[c] if mass[c] > 0.0 else -share0[c]
            for c in range(children):
                ratio = share0[c] * (1.0 / total)
                w[c], record[t, RATIO, c] = mass[c] * ratio, ratio
                mean += w[c] * x[c]
            terms[t] = log(total) + top

            below = above = below_7 = above_7 = 0.0
            for c in range(children):
                gap, record[t, LOG_VARIANCE, c] = x[c] - mean, x[c]
                seventh = abs(w[c]) * (gap * gap * gap) ** 2 * gap
                rises = seventh if gap > 0.0 else 0.0
                above_7, above = above_7 + rises, above + rises * gap
                below_7, below = below_7 + (seventh - rises), below + (seventh - rises) * gap
            below, above = below + _FLOOR, above + _FLOOR
            low = mean - np.sqrt(np.sqrt(np.sqrt(below * fineness / _LOST_BELOW)))
            high = mean + np.sqrt(np.sqrt(np.sqrt(above * fineness / _LOST_ABOVE)))
            lowest = highest = -1
            if low < np.int64(least).view(np.float64) - 1e3 - _MARGIN:
                lowest = 0
                while np.float64(x[u(lowest)] + 1e3).view(np.int64) > least:
                    lowest += 1
                low = x[u(lowest)] - _MARGIN
            if high > np.int64(greatest).view(np.float64) - 1e3 + _MARGIN:
                highest = children - 1
                while np.float64(x[u(highest)] + 1e3).view(np.int64) < greatest:
                    highest -= 1
                high = x[u(highest)] + _MARGIN
            spacing = (high - low) / (count - 1)
            found = (
                low,
                spacing,
                mean,
                below,
                above,
                below_7,
                above_7,
                float(lowest),
                float(highest),
            )
            for i in range(9):
                grids[t, i] = found[i]

            for n in range(count):
                values[t, n] = lagged_h[n]
                lagged_h[n] = exp(low + spacing * n)
            for c in range(children):
                cells[c], offset = locate(x[c], low, 1.0 / spacing, count)
                a0, a1, a2, a3 = cubic(offset)
                share0[c], share1[c], share2[c], share3[c] = (
                    w[c] * a0,
                    w[c] * a1,
                    w[c] * a2,
                    w[c] * a3,
                )
                sum0[c] = sum1[c] = sum2[c] = sum3[c] = 0.0
            # Neighbours add to the same nodes. With a sum for each of the four, they seldom wait.
            for n in range(count):
                for k in range(regimes):
                    c = u(k * count + n)
                    i = k * count + int(cells[c])
                    sum0[u(i - 1)] += share0[c]
                    sum1[u(i)] += share1[c]
                    sum2[u(i + 1)] += share2[c]
                    sum3[u(i + 2)] += share3[c]
            for c in range(children if t + 1 < steps else 0):
                w[c] = sum0[c] + sum1[c] + sum2[c] + sum3[c]
                record[u(t + 1), WEIGHT, c] = w[c]
            mix(mass, w, on_day(transition, t + 1), count, chances)
        return terms, record, grids, values

    return forward


@cache
def _adjoint(step: Step, score: Formula, regimes: int) -> Any:
    columns, arch_lags, size = step.columns, step.arch_lags, step.formula.size
    fixed, score_size, width = score.size - 2, score.size, score.width
    recall, add = _short_loops(size, score_size, score.kept)[1:]
    read_day, (value, slopes), mix = day_reader(step), step.formula.helpers, mixer(regimes)
    read_constants, score_slopes, most = (
        score_helpers(score)[0],
        score.helpers[1],
        regimes * MOST_NODES + _PADDING,
    )

    @compiled
    def adjoint(
        terms_bar: Array, e: Array, table: Array, opening: Array, constants: Array,
        transition: Array, initial: Array, season: Array, nodes: Array, terms: Array,
        record: Array, grids: Array, values: Array,
    ) -> Array:  # fmt: skip
        wide_vectors()
        steps, count, first_season = len(season), values.shape[1], season[0]
        children, fineness = regimes * count, float(count) ** 3
        e_bar, table_bar = recycled_zeros(e.shape), np.zeros(table.shape)
        opening_bar, constants_bar = np.zeros(opening.shape), np.zeros(constants.shape)
        transition_bar, initial_bar = np.zeros(transition.shape), np.zeros(regimes)
        smoothed, chances = recycled((regimes, steps)), scratch(regimes)
        v, own, by_v, by_own = scratch(size), scratch(width), scratch(size), scratch(score_size)
        mass, w_bar, x_bar, weights_bar = scratch(most), scratch(most), scratch(most), scratch(most)
        near0, near1, near2, near3 = scratch(most), scratch(most), scratch(most), scratch(most)
        cells, node_bar, low_bar, spacing_bar = scratch(most), scratch(MOST_NODES), 0.0, 0.0
        for day in range(steps - 1, -1, -1):
            t = u(day)
            low, spacing, mean = grids[t, LOW], grids[t, SPACING], grids[t, _MEAN]
            moves, moves_bar = on_day(transition, day), on_day(transition_bar, day)
            mix(mass, record[t, WEIGHT], moves, count, chances)
            for c in range(0 if day else children):
                mass[c] = initial[c // count] / count
            for c in range(children):
                cells[c] = locate(record[t, LOG_VARIANCE, c], low, 1.0 / spacing, count)[0]
            for k in range(regimes):
                for n in range(count):
                    c = u(k * count + n)
                    i = k * count + int(cells[c])
                    if i < 0:  # never, but it keeps out vector gathers, which are slower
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
                x_bar[c] = inside * mass[c] * record[t, RATIO, c] * slope * (1.0 / spacing)
                low_bar -= x_bar[c]
                spacing_bar -= x_bar[c] * position

            high_bar = spacing_bar / (count - 1)
            low_bar, below, above = low_bar - high_bar, grids[t, _BELOW], grids[t, _ABOVE]
            if grids[t, _LEAST] >= 0:
                x_bar[u(grids[t, _LEAST])], low_bar = x_bar[u(grids[t, _LEAST])] + low_bar, 0.0
            if grids[t, _MOST] >= 0:
                x_bar[u(grids[t, _MOST])], high_bar = x_bar[u(grids[t, _MOST])] + high_bar, 0.0
            below_bar = -low_bar * np.sqrt(np.sqrt(np.sqrt(below * fineness / _LOST_BELOW))) / below
            above_bar = high_bar * np.sqrt(np.sqrt(np.sqrt(above * fineness / _LOST_ABOVE))) / above
            mean_bar = low_bar + high_bar
            mean_bar -= below_bar * grids[t, _BELOW_7] + above_bar * grids[t, _ABOVE_7]
            common = terms_bar[t]
            for c in range(children):
                w, x = mass[c] * record[t, RATIO, c], record[t, LOG_VARIANCE, c]
                gap = x - mean
                pull = (above_bar if gap > 0.0 else below_bar) * (gap * gap * gap) ** 2 * gap
                pull = pull if w > 0.0 else -pull if w < 0.0 else 0.0
                w_bar[c] += 0.125 * pull * gap + mean_bar * x
                x_bar[c] += (pull + mean_bar) * w
                common -= w_bar[c] * w

            for n in range(count):
                node_bar[n] = 0.0
            for k in range(regimes):
                read_day(v, e, table, opening, season, k, day)
                read_constants(own, constants, k)
                today = residual_row(e, arch_lags, k, 0)
                first, own[fixed] = opening[k, u(first_season), FIRST], e[today, t]
                sums, law_sums, share, first_bar = scratch(size), scratch(score_size), 0.0, 0.0
                for n in range(count):
                    c, v[size - 1] = u(k * count + n), values[t, n]
                    own[fixed + 1] = h = value(v) if day else first
                    recall(record, t, c, own)
                    score_slopes(own, by_own)
                    slopes(v, by_v)
                    w_bar[c] = record[t, RATIO, c] * (w_bar[c] + common)  # now the mass's
                    weight = mass[c] * w_bar[c]
                    h_bar = weight * by_own[fixed + 1] + x_bar[c] * (1.0 / h)
                    share, first_bar = share + weight, first_bar + h_bar
                    node_bar[n] += h_bar * by_v[size - 1]
                    add(sums, by_v, h_bar, law_sums, by_own, weight)
                smoothed[k, t] = share
                e_bar[today, t] += law_sums[fixed]
                for i in range(1, fixed):
                    constants_bar[k, i] += law_sums[i]
                if not day:
                    opening_bar[k, first_season, FIRST] = first_bar
                    for n in range(count):
                        initial_bar[k] += w_bar[k * count + n] / count
                    continue
                for i in range(1, columns):
                    table_bar[k, u(season[t]), i] += sums[i]
                for j in range(arch_lags):
                    if day > j:
                        row = residual_row(e, arch_lags, k, 1 + j)
                        e_bar[row, u(day - 1 - j)] += sums[columns + j]
                    else:
                        opening_bar[0, first_season, SHOCK] += sums[columns + j]
                for j in range(regimes):
                    moved = 0.0
                    for n in range(count):
                        moved += record[t, WEIGHT, u(j * count + n)] * w_bar[u(k * count + n)]
                    moves_bar[j, k] += moved
            mix(weights_bar, w_bar, moves.T, count, chances)
            low_bar = spacing_bar = 0.0
            for n in range(count):
                low_bar += node_bar[n] * values[t, n]
                spacing_bar += node_bar[n] * values[t, n] * n
        return e_bar, table_bar, opening_bar, constants_bar, transition_bar, initial_bar, smoothed

    return adjoint


@cache
def grid_filter(step: Step, score: Formula, regimes: int) -> Kernel:
    """log p(y_t | y before t) on ``nodes[0]`` nodes, where the step acts on the realised variance.

    `e` is as in `residual_row`. The by-products are the (time, row, child) record, each day's grid,
    and the (time, node) variances of the day before. With unit cotangents, the adjoint's by-product
    is the (regime, time) smoothed probabilities.
    """
    sizes = step, score, regimes
    parts = _graph(*sizes), _forward(*sizes), _adjoint(*sizes)
    return Kernel(*parts, 6, (1, 3, 2, 2), grid_filter, sizes)
