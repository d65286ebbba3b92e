"""The likelihood of the general model: the same steps build a graph or filter one draw."""

from typing import NamedTuple

import numpy as np

from bayes_msgarch.arrays import Array, namespace
from bayes_msgarch.dynamics import Dynamics, Form
from bayes_msgarch.kernels.chain import stationary_law
from bayes_msgarch.kernels.collapse import collapsing_filter
from bayes_msgarch.kernels.density import density_table
from bayes_msgarch.kernels.filter import forward_filter
from bayes_msgarch.kernels.lags import arch_terms, residuals
from bayes_msgarch.kernels.op import Engine, Kernel
from bayes_msgarch.kernels.paths import LOG, VARIANCE
from bayes_msgarch.kernels.recurrence import (
    blended_recurrence,
    coupled_recurrence,
    linear_recurrence,
    log_recurrence,
)


class Inputs(NamedTuple):
    """The data as the likelihood needs them."""

    y: Array  # (time,)
    season: Array  # (time,) integers
    start: Array  # the mean and the variance that stand before the sample


class Tables(NamedTuple):
    """The filter, ready to run, and the tables that were made on the way."""

    kernel: Kernel
    arguments: tuple[Array, ...]
    residuals: Array  # (mean, time)
    variances: Array | None  # (row, time); None where the filter itself makes them


def _before(dynamics: Dynamics, inputs: Inputs) -> Array:
    variance = inputs.start[1:]
    return variance if dynamics.scale in (LOG, VARIANCE) else variance**0.5


def arch_part(dynamics: Dynamics, inputs: Inputs, e: Array, engine: Engine = "kernel") -> Array:
    """Return each row's omega and ARCH terms; under collapsing there is one row a regime."""
    form, states = dynamics.form, dynamics.form.states
    stride = form.older if form.collapsed else 1
    return arch_terms(form.scale == VARIANCE, form.asymmetric, form.seasons > 1)(
        e, dynamics.omega, dynamics.alpha, dynamics.gamma,
        states.line[::stride], states.source[::stride, 1:], inputs.season, inputs.start,
        engine=engine,
    )  # fmt: skip


def _variances(dynamics: Dynamics, inputs: Inputs, e: Array, engine: Engine) -> Array:
    form, before = dynamics.form, _before(dynamics, inputs)
    if form.scale == LOG:
        shocks = (part[:, 0, 0] for part in (dynamics.alpha, dynamics.gamma, dynamics.beta))
        return log_recurrence()(
            e[0], dynamics.omega[:, 0], *shocks, dynamics.mean_abs, before, engine=engine
        )
    if dynamics.shock_omega is not None:
        xp = namespace(e, dynamics.omega, dynamics.alpha, dynamics.beta)
        calm = (dynamics.omega[..., None], dynamics.alpha, dynamics.beta)
        shock = (dynamics.shock_omega[..., None], dynamics.shock_alpha, dynamics.shock_beta)
        sets = xp.concatenate([*calm, *shock], axis=-1)[:, 0]
        return blended_recurrence()(e[0], sets, dynamics.slope, before, engine=engine)
    x = arch_part(dynamics, inputs, e, engine)
    if form.coupled:
        x = coupled_recurrence(form.lines)(x, dynamics.coupling, before, engine=engine)
    elif form.garch_lags:
        recurrence = linear_recurrence(form.lines, form.garch_lags, form.seasons > 1)
        x = recurrence(x, dynamics.beta, inputs.season, before, engine=engine)
    return x if form.scale == VARIANCE else x**2


def _chain(dynamics: Dynamics, engine: Engine) -> tuple[Array, Array]:
    """Return the transition matrix and first law of the regime, or of (regime, line) if mixed."""
    transition = dynamics.transition
    initial = stationary_law()(transition, engine=engine)
    if dynamics.mixture is None:
        return transition, initial
    regime, chance = dynamics.form.states.regime, dynamics.mixture.ravel()
    return transition[np.ix_(regime, regime)] * chance, initial[regime] * chance


def tables(dynamics: Dynamics, inputs: Inputs, engine: Engine = "kernel") -> Tables:
    """Do everything that comes before the filter, for one set of coefficients."""
    form, states = dynamics.form, dynamics.form.states
    e = residuals(form.mean_seasons > 1)(dynamics.intercept, dynamics.ar, *inputs, engine=engine)
    transition, initial = _chain(dynamics, engine)
    if form.collapsed:
        kernel = collapsing_filter(
            form.regimes, form.older, form.garch_lags, form.tail, form.skewed
        )
        lines = (e[0], arch_part(dynamics, inputs, e, engine), dynamics.beta, dynamics.density)
        chain = (transition, initial, inputs.season, _before(dynamics, inputs), states.regime)
        return Tables(kernel, lines + chain, e, None)

    h = _variances(dynamics, inputs, e, engine)
    table = density_table(form.tail, form.skewed)(
        e, h, dynamics.density, states.line, states.source[:, 0], engine=engine
    )
    kernel = forward_filter(form.base_count, form.older, len(states.line))
    return Tables(kernel, (table, transition, initial), e, h)


def pointwise(dynamics: Dynamics, inputs: Inputs, engine: Engine = "kernel") -> Array:
    """Return log p(y_t | y before t) for each t, with the hidden chain summed out."""
    prepared = tables(dynamics, inputs, engine)
    return prepared.kernel(*prepared.arguments, engine=engine)


def rows_of(form: Form, path: Array) -> Array:
    """Return the row of the table of densities that each step of a hidden path uses.

    A path holds each step's regime or, where regimes mix lines, regime * lines + line.
    """
    if form.mixed:
        return path % form.lines
    rows, xp = path, namespace(path)
    for lag in range(1, 1 if form.collapsed else form.history):
        earlier = xp.concatenate([np.zeros(lag, np.int64), path])[:-lag]
        rows = rows * form.regimes + earlier
    return rows


def given_rows(dynamics: Dynamics, inputs: Inputs, rows: Array, engine: Engine = "kernel") -> Array:
    """Return log p(y_t | y before t, hidden path), exactly, for the path's `rows_of`."""
    form, xp = dynamics.form, namespace(rows, dynamics.omega)
    prepared, time = tables(dynamics, inputs, engine), xp.arange(rows.shape[0])
    if not form.collapsed:
        return prepared.arguments[0][rows, time]
    # Along a known path the recursion is linear, with one "season" for each regime and season.
    h = linear_recurrence(1, form.garch_lags, True)(
        prepared.arguments[1][rows, time][None],
        dynamics.beta.reshape((1, form.regimes * form.seasons, form.garch_lags)),
        rows * form.seasons + inputs.season,
        _before(dynamics, inputs),
        engine=engine,
    )
    line = np.arange(form.lines)
    table = density_table(form.tail, form.skewed)(
        prepared.residuals, h[0 * line], dynamics.density, line, 0 * line, engine=engine
    )
    return table[rows, time]


def path_log_probability(dynamics: Dynamics, path: Array, engine: Engine = "kernel") -> Array:
    """Return the log probability of a hidden path under the chain."""
    transition, initial = _chain(dynamics, engine)
    xp = namespace(path, transition)
    return xp.log(initial[path[0]]) + xp.log(transition[path[:-1], path[1:]]).sum()
