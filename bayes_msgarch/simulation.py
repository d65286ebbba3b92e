"""Draws paths of the exact model: from its stationary law, from given values, or onwards."""

from typing import Any, NamedTuple

import numpy as np

from bayes_msgarch import limits
from bayes_msgarch.dynamics import Dynamics
from bayes_msgarch.kernels.chain import walk
from bayes_msgarch.kernels.op import dense
from bayes_msgarch.kernels.paths import DEVIATION, LOG, advance
from bayes_msgarch.values import stationary_laws

_MAX_BURN_IN = 20_000
_BLOCK = 2_000_000  # random numbers held at once


class Memory(NamedTuple):
    """Each path's past, newest first; see `kernels.paths`."""

    y: np.ndarray  # (path, lag)
    e: np.ndarray  # (path, line, lag)
    x: np.ndarray  # (path, line, lag)
    observed: int


class Paths(NamedTuple):
    """(path, step) arrays."""

    y: np.ndarray
    variance: np.ndarray
    regime: np.ndarray
    line: np.ndarray


def on_scale(variance: np.ndarray, scale: int) -> np.ndarray:
    """Return what a recursion of this scale holds for a variance."""
    return (
        np.log(variance) if scale == LOG else np.sqrt(variance) if scale == DEVIATION else variance
    )


def kernel_arguments(draws: Dynamics) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Return the `coefficients` and `flags` of `kernels.paths`."""
    form, lead = draws.form, draws.omega.shape
    beta = draws.beta[..., None] if draws.coupling is None else draws.coupling[:, :, None, None, :]
    gamma = draws.gamma if form.asymmetric else np.zeros(draws.alpha.shape)
    sets = [(draws.omega, draws.alpha, gamma, beta)]
    if draws.shock_beta is not None:
        sets.append((draws.shock_omega, draws.shock_alpha, gamma, draws.shock_beta[..., None]))
    coefficients: tuple[Any, ...] = (
        np.broadcast_to(draws.intercept, lead),
        np.broadcast_to(draws.ar, (*lead, form.ar_lags)),
        *(np.stack(both, axis=1) for both in zip(*sets, strict=True)),
        draws.slope if form.blended else np.zeros(lead[:2]),
        draws.mean_abs if form.scale == LOG else np.zeros(lead[:2]),
    )
    flags = np.array([form.scale, form.realised_residuals, form.realised_variance], np.int64)
    return tuple(map(dense, coefficients)), flags


def categorical(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw one category for each row."""
    edges = probabilities.cumsum(axis=1)
    return (rng.random((len(edges), 1)) * edges[:, -1:] >= edges).sum(axis=1)


def shocks(
    draws: Dynamics, draw: np.ndarray, first: np.ndarray, steps: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw (path, step) regimes, lines and innovations, given each path's draw and first regime."""
    chances = dense(draws.transition), dense(draws.line_probabilities)
    regime, line = walk(*chances, draw, first, rng.random((len(draw), steps, 2)))
    return regime, line, draws.law.map(lambda shape: shape[draw[:, None], line]).draw(rng)


def onwards(
    draws: Dynamics,
    draw: np.ndarray,
    first: np.ndarray,
    memory: Memory,
    season: np.ndarray,
    rng: np.random.Generator,
    skip: int = 0,
) -> Paths:
    """Run path p under ``draws[draw[p]]`` from regime ``first[p]``; drop `skip` leading steps."""
    values = len(draw) * (len(season) - skip)
    limits.require("Paths x steps", values, limits.SIMULATED_VALUES, "simulate fewer")
    arguments, blocks = kernel_arguments(draws), []
    size = max(_BLOCK // len(season), 1)
    for block in (slice(start, start + size) for start in range(0, len(draw), size)):
        regime, line, z = shocks(draws, draw[block], first[block], len(season), rng)
        past = (part[block].copy() for part in memory[:3])
        y, variance = advance(*arguments, draw[block], line, z, season, *past, memory.observed)
        blocks.append([part[:, skip:].copy() for part in (y, variance, regime, line)])
    return Paths(*(np.concatenate(part) for part in zip(*blocks, strict=True)))


def constant_memory(draws: Dynamics, y: float, e: np.ndarray, x: np.ndarray) -> Memory:
    """Return one memory for each draw, with the same values at every lag and no observations."""
    form, lead = draws.form, draws.omega.shape[:2]
    return Memory(
        np.full((len(draws), form.ar_lags), y, float),
        np.full((*lead, form.arch_lags), e, float),
        np.full((*lead, form.garch_lags), x, float),
        0,
    )


def _before_sample(draws: Dynamics, start: np.ndarray) -> Memory:
    return constant_memory(draws, start[0], np.sqrt(start[1]), on_scale(start[1], draws.scale))


def from_start(
    draws: Dynamics, season: np.ndarray, start: np.ndarray, rng: np.random.Generator
) -> Paths:
    """Draw one path for each draw under the likelihood's own pre-sample values."""
    first = categorical(stationary_laws(draws), rng)
    return onwards(draws, np.arange(len(draws)), first, _before_sample(draws, start), season, rng)


def along(
    draws: Dynamics,
    line: np.ndarray,
    season: np.ndarray,
    start: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Like `from_start`, but return only y, for given (draw, step) lines."""
    draw = np.arange(len(draws))
    z = draws.law.map(lambda shape: shape[draw[:, None], line]).draw(rng)
    memory = _before_sample(draws, start)
    return advance(*kernel_arguments(draws), draw, dense(line), z, season, *memory)[0]


def stationary(
    draws: Dynamics, radius: np.ndarray, season: np.ndarray, rng: np.random.Generator
) -> Paths:
    """Draw one path for each draw, after a burn-in that lets the start fade to a millionth.

    `radius` is each draw's spectral radius. If no draw has a finite variance there is no burn-in,
    and the recursions start from omega.
    """
    form, periods = draws.form, 0
    if (radius < 1).any():
        periods = int(np.log(1e-6) / np.log(max(radius[radius < 1].max(), 0.5)))
    burn_in = min(periods * form.seasons, _MAX_BURN_IN)
    before = (season[0] + np.arange(-burn_in, 0)) % form.seasons
    memory = constant_memory(draws, 0.0, np.zeros(1), draws.omega[:, :, :1])
    first = categorical(stationary_laws(draws), rng)
    return onwards(draws, np.arange(len(draws)), first, memory, np.r_[before, season], rng, burn_in)
