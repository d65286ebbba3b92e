"""Runs any variance law's step over time, for each row of a table.

The step is a `Formula` of the coefficients, the lagged residuals and the lagged states, in that
order. Where it is linear in the states, all but a plain linear recurrence is done in passes that
vectorise. The adjoint is such a recurrence for every law.

    x[n, 0] = opening[FIRST]
    x[n, t] = step(coefficients, e[t - 1], e[t - 2], ..., x[n, t - 1], x[n, t - 2], ...)
    h[n, t] = to_variance(coefficients, x[n, t])

Before the sample every e is ``opening[SHOCK]``, and every x is ``opening[STATE]``.

A state of several numbers has a *line* of x for each. Every line's step reads all the lines of its
row, at one lag, and the first gives the variance. Otherwise a line is a row.
"""

from functools import cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy import uint64 as u  # an unsigned index needs no check for wrapping round

from bayes_msgarch.compiler import lanes
from bayes_msgarch.compiler.arrays import Array, Dense, static_shape
from bayes_msgarch.compiler.formulas.formula import Formula
from bayes_msgarch.compiler.jit import compiled, leaf, recycled_zeros
from bayes_msgarch.compiler.op import Kernel
from bayes_msgarch.compiler.primitives import recycled, scratch, wide_vectors
from bayes_msgarch.kernels.residuals import lagged

FIRST, SHOCK, STATE = range(3)
"""The columns of an `opening`: the first state, and the residual and state before the sample.

Any further numbers of the first state follow them.
"""


class VarianceStep(NamedTuple):
    """A variance recursion as kernels take it.

    Attributes
    ----------
    formula
        The next state, from `columns` coefficients, `arch_lags` residuals and `state_lags` states.
        For GARCH the last two are its orders.
    to_variance
        The variance, from the coefficients and the state; None if the state is the variance.
    coupled
        Whether the states are every row's latest, and not the row's own lags. `state_lags` is then
        the number of rows.
    state_size
        How many numbers the state has. If several, they are the `state_lags` that the step reads.
    measure_at
        The column that takes each day's lagged measure, if there is one.
    """

    formula: Formula
    to_variance: Formula | None
    columns: int
    arch_lags: int
    state_lags: int
    coupled: bool = False
    state_size: int = 1
    measure_at: int | None = None

    @property
    def cases(self) -> int:
        """The number of laws. The formula has a case for each, and again for each later number."""
        return len(self.formula.cases) // self.state_size


def first_columns(state_size: int) -> list[int]:
    """List the columns of an `opening` that hold the numbers of the first state."""
    return [FIRST, *range(STATE + 1, STATE + state_size)]


def columns_of(table: Array, count: int) -> list[Array]:
    """Split a symbolic table along its last axis."""
    return [table[..., i] for i in range(count)]


@cache
def coefficient_reader(columns: int) -> Any:
    """Return a helper that puts one emission's coefficients in one season at the head of `v`."""

    @leaf
    def read(v: Dense, table: Dense, k: int, season: int) -> None:
        for i in range(columns):
            v[i] = table[u(k), u(season), i]

    return read


def _graph(step: VarianceStep, seasonal: bool) -> Any:
    def graph(
        e: Array, table: Array, opening: Array, emission: Array, source: Array, season: Array,
        measure: Array,
    ) -> Array:  # fmt: skip
        rows, start = static_shape(emission)[0], opening[emission][:, season[0]]
        coefficients = table[emission].transpose(1, 0, 2)
        coefficients = columns_of(
            coefficients[season] if seasonal else coefficients[0], step.columns
        )
        shocks = [
            lagged(e[source[:, j]], j + 1, start[:, SHOCK, None]).T for j in range(step.arch_lags)
        ]
        arguments, days = coefficients + shocks, season.shape[0]
        if step.measure_at is not None:
            arguments[step.measure_at] = measure[:days, None]
        moves = [argument.ndim == 2 for argument in arguments]  # whether it has an axis of days

        def advance(*given: Array) -> list[Array]:
            """A scan passes the sequences, then the earlier states, and then the constants."""
            moving, rest = iter(given[: sum(moves)]), given[sum(moves) :]
            past, fixed = list(rest[: len(firsts)]), iter(rest[len(firsts) :])
            case, *others = (next(moving if flag else fixed) for flag in moves)
            states = [past[0][j] for j in range(rows)] if step.coupled else past
            new = [
                pt.specify_shape(step.formula(case + i * step.cases, *others, *states), rows)
                for i in range(step.state_size)
            ]
            return [*new, *past][: len(past)]

        firsts = first_columns(step.state_size)
        firsts += [] if step.coupled else [STATE] * (step.state_lags - step.state_size)
        if step.state_lags:
            # Each step makes the next day's state; the last, made from stand-ins, is dropped.
            x = pytensor.scan(
                advance,
                sequences=[pt.roll(one, -1, axis=0) for one in compress(arguments, moves)],
                outputs_info=[pt.specify_shape(start[:, column], rows) for column in firsts],
                non_sequences=[one for one in arguments if one.ndim < 2],
                n_steps=days,
                return_updates=False,
                return_list=True,
            )[0][:-1]
        else:
            x = pt.broadcast_to(step.formula(*arguments), (days, rows))[1:]
        x = pt.concatenate([start[None, :, FIRST], x])
        return (x if step.to_variance is None else step.to_variance(*coefficients, x)).T

    return graph


def _linear_recurrence(rows: int, state_lags: int, coupled: bool, backwards: bool) -> Any:
    """Return a helper that solves a linear recurrence, or with `backwards` its transpose.

    With L = `state_lags`, x[n, t] is b[n, t] plus the sum over j < L of

                    own lags                                     coupled
        forwards    slope[nL + j, t] x[n, t-1-j]                 slope[nL + j, t] x[j, t-1]
        backwards   slope[nL + j, t+1+j] x[n, t+1+j]             slope[jL + n, t+1] x[j, t+1]

    Coupled rows come in groups of L, within which n and j count.
    With several lags the rows advance together, so that one's multiplication hides another's
    latency. `before` is each row's value beyond the end that it starts from. `near` and `new` are
    work space, for the latest values and for the day's.
    """
    depth = 1 if coupled else state_lags
    size = rows * depth

    @leaf
    def run(b: Dense, slope: Dense, before: Dense, x: Dense, near: Dense, new: Dense) -> None:
        for i in range(size):
            near[i] = before[i // depth]
        for done in range(x.shape[1]):
            t = x.shape[1] - 1 - done if backwards else done
            for n in range(rows):
                total, group = b[n, u(t)], n - n % max(state_lags, 1)
                for j in range(state_lags - 1, -1, -1):
                    slot, lag = (group + j, 1) if coupled else (n * state_lags + j, 1 + j)
                    row = n * state_lags + j
                    if coupled and backwards:
                        row = (group + j) * state_lags + n - group
                    total += slope[row, u(t + lag if backwards else t)] * near[slot]
                new[n] = total
            for n in range(rows):
                for j in range(depth - 1, 0, -1):
                    near[n * depth + j] = near[n * depth + j - 1]
                near[n * depth] = new[n]
                x[n, u(t)] = new[n]

    @leaf
    def run_in_lanes(
        b: Dense, slope: Dense, before: Dense, x: Dense, near: Dense, new: Dense
    ) -> None:
        for n in range(rows):
            if backwards:
                lanes.backwards(b[n], slope[n, 1:], x[n], before[n])
            else:
                lanes.onwards(b[n], slope[n], x[n], before[n])

    return run_in_lanes if state_lags == 1 and not coupled else run


@cache
def recursion(step: VarianceStep, rows: int, seasonal: bool) -> Kernel:
    """h[n, t] under the coefficients ``table[emission[n], season[t]]``.

    Lag j of the residuals is from the series ``e[source[n, j]]``. `opening` is (emission, season,
    3), and only the first day's season is read. `rows`, the length of `emission`, is compiled in
    only if the step has lagged states. Otherwise pass 1; the loops then take any length.
    The by-products are the states, unless they are h, and the step's slopes in them, if linear.

    `e` is (mean, time), `table` (emission, season, column), `emission` (row,), `source`
    (row, arch_lag) and `season` (time,). Only a step that has a `measure` reads it: entry t is
    the one that acts on day t.
    """
    columns, arch_lags, state_lags = step.columns, step.arch_lags, step.state_lags
    numbers, cases, lines = step.state_size, step.cases, rows * step.state_size
    coupled, several = step.coupled or numbers > 1, numbers > 1
    measured, measure_at = step.measure_at is not None, step.measure_at or 0
    states_at, size = columns + arch_lags, step.formula.size
    # The vector `v` holds the step's arguments: coefficients, residuals from `columns` on, and
    # states from `states_at` on. Then come the pre-sample residual and state, the line's case, and
    # each lag's row of e, as a float. With all that in one vector, the loops keep it in registers.
    presample_shock_at, presample_state_at, case_at, sources_at = range(size, size + 4)
    width = sources_at + arch_lags
    own_state_at = columns  # where `v` holds `to_variance`'s arguments instead
    linear, state_is_variance = (
        step.formula.is_linear_in(range(states_at, size)),
        step.to_variance is None,
    )
    (value, slopes), read = step.formula.helpers, coefficient_reader(columns)
    # If the state is the variance these two are never called, but numba needs something to type.
    to_variance, variance_slopes = (step.to_variance or step.formula).helpers
    onwards, backwards = (
        _linear_recurrence(lines, state_lags, coupled, back) for back in (False, True)
    )
    window, has_state_lags = lines * max(state_lags, 1), state_lags > 0
    slopes_per_line = state_lags if linear else 0  # otherwise the adjoint finds them itself

    @leaf
    def begin(
        v: Dense, table: Dense, opening: Dense, k: int, source: Dense, first_season: int, n: int
    ) -> None:
        read(v, table, k, first_season)
        if several:
            v[case_at] = v[0] + n % numbers * cases
        v[presample_shock_at], v[presample_state_at] = (
            opening[u(k), u(first_season), SHOCK],
            opening[u(k), u(first_season), STATE],
        )
        for j in range(arch_lags):
            v[sources_at + j] = source[j]

    @leaf
    def first_column(n: int) -> int:
        return STATE + n % numbers if n % numbers else FIRST

    # These two are called from t = 1 on, so `j == 0 or` only spares the first lag a test.
    @leaf
    def read_day(v: Dense, e: Dense, measure: Dense, t: int) -> None:
        if several:
            v[0] = v[case_at]
        if measured:
            v[measure_at] = measure[u(t)]
        for j in range(arch_lags):
            v[columns + j] = (
                e[u(v[sources_at + j]), u(t - 1 - j)] if j == 0 or t > j else v[presample_shock_at]
            )

    @leaf
    def read_states(v: Dense, x: Dense, n: int, t: int) -> None:
        for j in range(state_lags):
            if coupled:
                v[states_at + j] = x[u(n - n % numbers + j if several else j), u(t - 1)]
            else:
                v[states_at + j] = (
                    x[u(n), u(t - 1 - j)] if j == 0 or t > j else v[presample_state_at]
                )

    @leaf
    def gather(sums: Dense, table_bar: Dense, k: int, s: int, weight: float, d_step: Dense) -> None:
        """Add to the coefficients' gradient: by way of `sums`, in registers, with one season."""
        for i in range(1, columns):
            if seasonal:
                table_bar[u(k), u(s), i] += weight * d_step[i]
            else:
                sums[i] += weight * d_step[i]

    @compiled
    def forward(
        e: Dense, table: Dense, opening: Dense, emission: Dense, source: Dense, season: Dense,
        measure: Dense,
    ) -> tuple[Dense, ...]:  # fmt: skip
        wide_vectors()
        row_count, steps, first_season = len(emission), len(season), season[0]
        x = recycled((row_count * numbers, steps))
        slope = recycled((len(x) * slopes_per_line, steps + state_lags))
        v, d_step, before = scratch(width), scratch(size), scratch(lines)
        for n in range(len(x)):
            k = emission[n // numbers]
            x[n, 0] = opening[k, first_season, first_column(n)]
            if linear:
                begin(v, table, opening, k, source[n // numbers], first_season, n)
                for t in range(1, steps):
                    if seasonal:
                        read(v, table, k, season[u(t)])
                    read_day(v, e, measure, t)
                    x[n, u(t)] = value(v)  # with the lagged states at zero
                    slopes(v, d_step)
                    for j in range(state_lags):
                        slope[u(n * state_lags + j), u(t)] = d_step[states_at + j]
                # With no slope, day 0 keeps its first value. The adjoint reads past the last day.
                for j in range(state_lags):
                    before[n], slope[n * state_lags + j, 0] = v[presample_state_at], 0.0
                    for t in range(steps, steps + state_lags):
                        slope[n * state_lags + j, t] = 0.0
        if not linear:
            for t in range(1, steps):
                for n in range(lines):
                    k = emission[n // numbers]
                    begin(v, table, opening, k, source[n // numbers], first_season, n)
                    if seasonal:
                        read(v, table, k, season[u(t)])
                    read_day(v, e, measure, t)
                    read_states(v, x, n, t)
                    x[n, u(t)] = value(v)
        elif has_state_lags:
            onwards(x, slope, before, x, scratch(window), scratch(lines))
        if state_is_variance:
            return x, recycled((0, 0)), slope
        h = recycled((row_count, steps))
        for n in range(row_count):
            k = emission[n]
            read(v, table, k, first_season)
            for t in range(steps):
                if seasonal:
                    read(v, table, k, season[t])
                v[own_state_at] = x[n * numbers, t]
                h[n, t] = to_variance(v)
        return h, x, slope

    @compiled
    def adjoint(
        h_bar: Dense, e: Dense, table: Dense, opening: Dense, emission: Dense, source: Dense,
        season: Dense, measure: Dense, h: Dense, x: Dense, slope: Dense,
    ) -> tuple[Dense, ...]:  # fmt: skip
        """A state acts on its own day's variance, and on the states of the next days.

        1. Through the variance: x_bar[t] = h_bar[t] d to_variance / d x, and table_bar gains
           h_bar[t] d to_variance / d coefficients.
        2. slope[j, t] = d x[t] / d x[t - 1 - j], which is 0 beyond the last day. For GARCH it is
           beta_j. `forward` has left it where the step is linear.
        3. Through later states, last day first: x_bar[t] += sum_j slope[j, t+1+j] x_bar[t+1+j].
        4. Each other argument a of day t's step gains x_bar[t] d step / d a. That goes to
           table_bar, to e_bar or, before the sample, to opening_bar. The first state gets x_bar[0].
        """
        wide_vectors()
        row_count, steps, first_season = len(emission), len(season), season[0]
        e_bar, table_bar = recycled_zeros(e.shape), recycled_zeros(table.shape)
        opening_bar, v, d_step = np.zeros(opening.shape), scratch(width), scratch(width)
        past = h if state_is_variance else x
        x_bar = h_bar  # until a stage changes it
        buffer = recycled(past.shape)  # where it is then written, as h_bar belongs to the caller
        if not state_is_variance:  # stage 1
            x_bar = buffer
            for n in range(row_count):
                k, sums = emission[n], scratch(columns)
                read(v, table, k, first_season)
                for t in range(steps):
                    if seasonal:
                        read(v, table, k, season[t])
                    v[own_state_at] = x[n * numbers, t]
                    variance_slopes(v, d_step)
                    buffer[n * numbers, t] = h_bar[n, t] * d_step[own_state_at]
                    for i in range(1, numbers):
                        buffer[n * numbers + i, t] = 0.0
                    gather(sums, table_bar, k, season[t], h_bar[n, t], d_step)
                for i in range(columns):
                    table_bar[k, 0, i] += sums[i]
        if not linear:  # stage 2
            slope = recycled_zeros((len(past) * state_lags, steps + state_lags))
            for n in range(len(past)):
                k = emission[n // numbers]
                begin(v, table, opening, k, source[n // numbers], first_season, n)
                for t in range(1, steps):
                    if seasonal:
                        read(v, table, k, season[u(t)])
                    read_day(v, e, measure, t)
                    read_states(v, past, n, t)
                    slopes(v, d_step)
                    for j in range(state_lags):
                        slope[u(n * state_lags + j), u(t)] = d_step[states_at + j]
        if has_state_lags:  # stage 3
            backwards(x_bar, slope, scratch(lines), buffer, scratch(window), scratch(lines))
            x_bar = buffer
        for n in range(len(past)):  # stage 4
            k, sums, by_shock, by_state = emission[n // numbers], scratch(columns), 0.0, 0.0
            begin(v, table, opening, k, source[n // numbers], first_season, n)
            for t in range(1, steps):
                if seasonal:
                    read(v, table, k, season[u(t)])
                read_day(v, e, measure, t)
                read_states(v, past, n, t)
                slopes(v, d_step)
                weight = x_bar[n, u(t)]
                gather(sums, table_bar, k, season[u(t)], weight, d_step)
                for j in range(arch_lags):
                    if j == 0 or t > j:
                        e_bar[u(v[sources_at + j]), u(t - 1 - j)] += weight * d_step[columns + j]
                    else:
                        by_shock += weight * d_step[columns + j]
                if not coupled:
                    for j in range(1, state_lags):
                        by_state += 0.0 if t > j else weight * d_step[states_at + j]
            for i in range(columns):
                table_bar[k, 0, i] += sums[i]
            opening_bar[k, first_season, first_column(n)] += x_bar[n, 0]
            opening_bar[k, first_season, SHOCK] += by_shock
            opening_bar[k, first_season, STATE] += by_state
        return e_bar, table_bar, opening_bar

    settings = step, rows, seasonal
    return Kernel(
        _graph(step, seasonal),
        forward,
        adjoint,
        differentiable=3,
        output_ndims=(2, 2, 2),
        make=recursion,
        settings=settings,
    )
