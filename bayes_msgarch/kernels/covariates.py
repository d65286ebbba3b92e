"""What covariates do on each day: to residuals, to variance coefficients and to transitions.

`x` is (column, time), and coefficients have the column as their last axis.
"""

from functools import cache

import numpy as np
import pytensor.tensor as pt
from numpy import uint64 as u  # an unsigned index needs no check for wrapping round

from bayes_msgarch.compiler.arrays import Array, Dense, namespace
from bayes_msgarch.compiler.formulas.elementary import exp
from bayes_msgarch.compiler.jit import compiled, leaf
from bayes_msgarch.compiler.op import Kernel
from bayes_msgarch.compiler.primitives import recycled, scratch, wide_vectors

ADDED, MULTIPLIED = 1, 2
"""How x . coef acts on a coefficient: added to it, or as the exponent of a factor. 0 is neither."""

REACH = 300.0
"""The log odds of a move go no further than this from those of the `transition`."""


def tilted(transition: Array, effect: Array) -> Array:
    """Return rows of probabilities in proportion to transition exp(effect); zero rows stay so."""
    xp = namespace(transition, effect)
    odds = transition * xp.exp(xp.clip(effect, -REACH, REACH))
    total = odds.sum(axis=-1, keepdims=True)
    return odds / xp.where(total > 0, total, 1.0)


def shifted(value: Array, effect: Array, how: np.ndarray) -> Array:
    """Return coefficients after an effect, which acts on each as `how` says."""
    xp = namespace(value, effect)
    factor = xp.exp(xp.where(how == MULTIPLIED, effect, 0.0))
    return value * factor + xp.where(how == ADDED, effect, 0.0)


@leaf
def _effects(coefficients: Dense, x: Dense, out: Dense) -> None:
    """out[t] = sum_c coefficients[c] x[c, t]."""
    for t in range(len(out)):
        out[t] = coefficients[0] * x[0, t]
    for c in range(1, len(x)):
        for t in range(len(out)):
            out[t] += coefficients[c] * x[c, t]


@leaf
def _pull_back(effect_bar: Dense, x: Dense, sign: float, out: Dense) -> None:
    """The adjoint of `_effects`, with a sign: out[c] = sign sum_t effect_bar[t] x[c, t]."""
    for c in range(len(x)):
        total = 0.0
        for t in range(len(effect_bar)):
            total += effect_bar[t] * x[c, t]
        out[c] = sign * total


@cache
def less_regression() -> Kernel:
    """rest[k, t] = e[k, t] - coefficients[k] . x[:, t], for each mean k."""

    def graph(e: Array, coefficients: Array, x: Array) -> Array:
        return e - (coefficients[:, :, None] * x).sum(axis=1)

    @compiled
    def forward(e: Dense, coefficients: Dense, x: Dense) -> tuple[Dense, ...]:
        wide_vectors()
        rest = recycled(e.shape)
        for k in range(len(e)):
            _effects(coefficients[k], x, rest[k])
            for t in range(e.shape[1]):
                rest[k, t] = e[k, t] - rest[k, t]
        return (rest,)

    @compiled
    def adjoint(
        rest_bar: Dense, e: Dense, coefficients: Dense, x: Dense, rest: Dense
    ) -> tuple[Dense, ...]:
        """e_bar = rest_bar, and coefficients_bar[k, c] = -sum_t rest_bar[k, t] x[c, t]."""
        wide_vectors()
        e_bar, coefficients_bar = recycled(e.shape), np.empty(coefficients.shape)
        for k in range(len(e)):
            _pull_back(rest_bar[k], x, -1.0, coefficients_bar[k])
            for t in range(e.shape[1]):
                e_bar[k, t] = rest_bar[k, t]
        return e_bar, coefficients_bar

    return Kernel(
        graph, forward, adjoint, differentiable=2, output_ndims=(2,), make=less_regression
    )


@cache
def daily_table(columns: int) -> Kernel:
    """The (row, season, column) table of a variance law, with a "season" for each day.

    Day t is at ``season[0] + t``, so that the first day keeps its place in an `opening`. Nothing
    reads the places before it. `how` is (row, column), and `x` may run on past the last day. The
    by-product is `factor`, (row, time).
    With effect[t] = coefficients[k] . x[:, t] and factor[k, t] = exp(effect[t]), row k on day t is

        daily = table[k, season[t]] * factor[k, t]    in the columns that are MULTIPLIED
        daily = table[k, season[t]] + effect[t]       in those that are ADDED
        daily = table[k, season[t]]                   in the others
    """

    def graph(table: Array, coefficients: Array, x: Array, season: Array, how: Array) -> Array:
        effect = (coefficients[:, :, None] * x[:, : season.shape[0]]).sum(axis=1)[:, :, None]
        factor = pt.exp(pt.where(pt.eq(how, MULTIPLIED)[:, None], effect, 0.0))
        days = table[:, season] * factor + pt.where(pt.eq(how, ADDED)[:, None], effect, 0.0)
        return pt.concatenate([pt.zeros((table.shape[0], season[0], columns)), days], axis=1)

    @compiled
    def forward(
        table: Dense, coefficients: Dense, x: Dense, season: Dense, how: Dense
    ) -> tuple[Dense, ...]:
        wide_vectors()
        rows, steps, first = len(table), len(season), season[0]
        daily, factor = recycled((rows, first + steps, columns)), recycled((rows, steps))
        effect, kinds = recycled(steps), scratch(columns)
        for k in range(rows):
            _effects(coefficients[k], x, effect)
            for t in range(steps):
                factor[k, t] = exp(effect[t])
            out, own = daily[k].reshape(-1), table[k].reshape(-1)
            for i in range(first * columns):
                out[i] = 0.0
            for i in range(columns):
                kinds[i] = how[k, i]
            for t in range(steps):
                source, place = season[t] * columns, (first + t) * columns
                for i in range(columns):
                    value = own[u(source + i)] * (factor[k, t] if kinds[i] == MULTIPLIED else 1.0)
                    out[u(place + i)] = value + (effect[t] if kinds[i] == ADDED else 0.0)
        return daily, factor

    @compiled
    def adjoint(
        daily_bar: Dense, table: Dense, coefficients: Dense, x: Dense, season: Dense, how: Dense,
        daily: Dense, factor: Dense,
    ) -> tuple[Dense, ...]:  # fmt: skip
        """For row k, day t and column i:

        table_bar[k, season[t], i] += daily_bar (times factor[k, t] if i is MULTIPLIED)
        effect_bar[t] = sum_(i MULTIPLIED) daily_bar daily + sum_(i ADDED) daily_bar
        coefficients_bar[k, c] = sum_t effect_bar[t] x[c, t]
        """
        wide_vectors()
        table_bar, coefficients_bar = np.zeros(table.shape), np.empty(coefficients.shape)
        effect_bar, kinds, first = recycled(len(season)), scratch(columns), season[0]
        for k in range(len(table)):
            given, values = daily_bar[k].reshape(-1), daily[k].reshape(-1)
            sums = table_bar[k].reshape(-1)
            for i in range(columns):
                kinds[i] = how[k, i]
            for t in range(len(season)):
                source, place, total = season[t] * columns, (first + t) * columns, 0.0
                for i in range(columns):
                    bar = given[u(place + i)]
                    if kinds[i] == MULTIPLIED:
                        total, bar = total + bar * values[u(place + i)], bar * factor[k, t]
                    elif kinds[i] == ADDED:
                        total += bar
                    sums[u(source + i)] += bar
                effect_bar[t] = total
            _pull_back(effect_bar, x, 1.0, coefficients_bar[k])
        return table_bar, coefficients_bar

    return Kernel(
        graph,
        forward,
        adjoint,
        differentiable=2,
        output_ndims=(3, 2),
        make=daily_table,
        settings=(columns,),
    )


@cache
def daily_transitions() -> Kernel:
    """The (from, to, time) matrices of the moves into each day: a multinomial logit in each row.

        daily[i, j, t] = transition[i, j] exp(effect[i, j, t]) / (the sum of that over j)

    where effect[i, j, t] = coefficients[i, j] . x[:, t], clipped to within `REACH` of zero.
    """

    def graph(transition: Array, coefficients: Array, x: Array) -> Array:
        effect = (coefficients[None] * x.T[:, None, None]).sum(axis=-1)
        return tilted(transition, effect).transpose(1, 2, 0)

    @compiled
    def forward(transition: Dense, coefficients: Dense, x: Dense) -> tuple[Dense, ...]:
        wide_vectors()
        size, steps = len(transition), x.shape[1]
        daily, total = recycled((size, size, steps)), recycled(steps)
        reciprocal = total  # the same buffer, once a row's sums are complete
        for i in range(size):
            for t in range(steps):
                total[t] = 0.0
            for j in range(size):
                row, chance, moves = daily[i, j], transition[i, j], False
                for c in range(len(x)):
                    moves |= coefficients[i, j, c] != 0.0
                if moves and chance > 0.0:
                    _effects(coefficients[i, j], x, row)
                    for t in range(steps):
                        bounded = REACH if row[t] > REACH else -REACH if row[t] < -REACH else row[t]
                        row[t] = chance * exp(bounded)
                else:
                    for t in range(steps):
                        row[t] = chance
                for t in range(steps):
                    total[t] += row[t]
            for t in range(steps):
                reciprocal[t] = 1.0 / total[t]
            for j in range(size):
                for t in range(steps):
                    daily[i, j, t] *= reciprocal[t]
        return (daily,)

    @compiled
    def adjoint(
        daily_bar: Dense, transition: Dense, coefficients: Dense, x: Dense, daily: Dense
    ) -> tuple[Dense, ...]:
        """Row i on day t is the softmax over j of log transition[i, j] + effect[i, j, t]. So

            mean[t] = sum_j daily_bar[i, j, t] daily[i, j, t]
            effect_bar[t] = (daily_bar[i, j, t] - mean[t]) daily[i, j, t]
            transition_bar[i, j] = sum_t effect_bar[t] / transition[i, j]
            coefficients_bar[i, j, c] = sum_t effect_bar[t] x[c, t]

        A forbidden move gets 0. The clip at `REACH` is not differentiated.
        """
        wide_vectors()
        size, steps = len(transition), x.shape[1]
        transition_bar, coefficients_bar = np.empty(transition.shape), np.empty(coefficients.shape)
        mean, effect_bar = recycled(steps), recycled(steps)
        for i in range(size):
            for t in range(steps):
                mean[t] = 0.0
            for j in range(size):
                for t in range(steps):
                    mean[t] += daily_bar[i, j, t] * daily[i, j, t]
            for j in range(size):
                total = 0.0
                for t in range(steps):
                    effect_bar[t] = (daily_bar[i, j, t] - mean[t]) * daily[i, j, t]
                    total += effect_bar[t]
                transition_bar[i, j] = total / transition[i, j] if transition[i, j] > 0.0 else 0.0
                _pull_back(effect_bar, x, 1.0, coefficients_bar[i, j])
        return transition_bar, coefficients_bar

    return Kernel(
        graph, forward, adjoint, differentiable=2, output_ndims=(3,), make=daily_transitions
    )
