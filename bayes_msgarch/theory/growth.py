"""How fast the model grows with its constants taken away: products of its random matrices.

The simulator applies those matrices, and the state is scaled back to size 1 every few steps.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy import integrate

from bayes_msgarch.dynamics import Dynamics
from bayes_msgarch.innovations import Innovations
from bayes_msgarch.kernels.paths import LOG, advance
from bayes_msgarch.simulation import categorical, constant_memory, kernel_arguments, shocks
from bayes_msgarch.values import stationary_laws

_PATHS, _BURN_IN, _STRIDE = 16, 256, 16


class _Swarm:
    """`copies` paths for each draw, each with a state of size 1."""

    def __init__(self, draws: Dynamics, copies: int, rng: np.random.Generator) -> None:
        self.draws = replace(draws, omega=0 * draws.omega, intercept=0 * draws.intercept)
        self.draw, self.rng, self.time = np.repeat(np.arange(len(draws)), copies), rng, 0
        self.arguments = kernel_arguments(self.draws)
        self.regime = categorical(stationary_laws(draws)[self.draw], rng)
        y, e, x, _ = constant_memory(draws, 1.0, np.ones(1), np.ones(1))
        self.state = [rng.normal(size=y[self.draw].shape), e[self.draw], x[self.draw]]

    def grow(self, steps: int) -> np.ndarray:
        """Run on, and return the log of each path's growth in y, as (draw, copy)."""
        form = self.draws.form
        regime, line, z = shocks(self.draws, self.draw, self.regime, steps + 1, self.rng)
        season = (self.time + np.arange(steps)) % form.seasons
        line, z = line[:, :-1].copy(), z[:, :-1].copy()
        advance(*self.arguments, self.draw, line, z, season, *self.state, form.arch_lags)
        self.regime, self.time = regime[:, -1].copy(), self.time + steps
        powers = (1, 1, form.scale)
        flat = [part.reshape(len(self.draw), -1) for part in self.state]
        size = sum(
            (np.abs(part) ** (1 / p)).sum(axis=1) for part, p in zip(flat, powers, strict=True)
        )
        for part, power in zip(flat, powers, strict=True):
            part /= np.where(size > 0, size, 1.0)[:, None] ** power
        with np.errstate(divide="ignore"):
            return np.log(size).reshape(len(self.draws), -1)

    def keep(self, paths: np.ndarray) -> None:
        """Replace the paths by these ones."""
        self.state, self.regime = [part[paths] for part in self.state], self.regime[paths]


def _mean_and_error(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over the last axis. A state that dies out has an exponent of exactly minus infinity."""
    with np.errstate(invalid="ignore"):
        error = samples.std(axis=-1, ddof=1) / np.sqrt(samples.shape[-1])
    return samples.mean(axis=-1), np.nan_to_num(error)


def _integrated(draws: Dynamics) -> np.ndarray:
    """E log((alpha + gamma 1[z < 0]) |z|^power + beta), where z is from the step before."""
    lines = draws.line_probabilities
    pairs = lines.mT @ (stationary_laws(draws)[..., None] * draws.transition) @ lines
    # Axes: draw, line before, line, season.
    alpha, gamma, beta = (
        part.sum(axis=-1)[:, None] for part in (draws.alpha, draws.gamma, draws.beta)
    )
    law = draws.law.map(lambda shape: shape[:, :, None, None])
    shapes = [law.nu] if law.skew is None else [law.nu, law.skew]

    def integrand(z: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
        alpha, gamma, beta, *shapes = arrays
        factor = (alpha + gamma * (z < 0)) * np.abs(z) ** draws.scale + beta
        density = np.exp(Innovations(law.tail, *shapes).log_density(z))
        return density * np.log(np.maximum(factor, 1e-300))

    mode = -law.constants()[..., 1]
    edges = (-np.inf, np.minimum(mode, 0), np.maximum(mode, 0), np.inf)
    arrays = (alpha, gamma, beta, *shapes)
    total = sum(
        integrate.tanhsinh(integrand, a, b, args=arrays, atol=1e-11).integral
        for a, b in itertools.pairwise(edges)
    )
    total = np.where((beta == 0) & (np.minimum(alpha, alpha + gamma) == 0), -np.inf, total)
    return (pairs * np.where(pairs > 0, total.mean(axis=-1), 0.0)).sum(axis=(1, 2))


def lyapunov(
    draws: Dynamics, steps: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each draw's top exponent for the recursion's own value, and its standard error."""
    draws, exact = draws.envelope(), np.zeros(len(draws))
    form = draws.form
    if form.scale == LOG:
        with np.errstate(divide="ignore"):
            return np.log(np.abs(draws.beta).max(axis=(1, 2, 3))), exact
    one_variance = form.lines == 1 or form.realised_variance or not form.garch_lags
    one_residual = form.means == 1 or not form.garch_lags
    one_lag = max(form.arch_lags, form.garch_lags) <= 1
    if one_variance and one_residual and one_lag and not (form.ar_lags or form.coupled):
        runs = np.array_split(np.arange(len(draws)), -(-len(draws) // 200))
        return np.concatenate([_integrated(draws[run]) for run in runs]), exact
    swarm = _Swarm(draws, _PATHS, rng)
    for _ in range(_BURN_IN // _STRIDE):
        swarm.grow(_STRIDE)
    strides = -(-steps // (_PATHS * _STRIDE * form.seasons)) * form.seasons
    total = sum(swarm.grow(_STRIDE) for _ in range(strides))
    return _mean_and_error(np.asarray(total) * form.scale / (strides * _STRIDE))


def moment_growth(draws: Dynamics, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Estimate lim log E ||A_t ... A_1||^order / t, which is negative if E |y|^order is finite.

    At each step the paths multiply in proportion to their growth, so that the rare ones which carry
    the expectation are not missed. The seed is fixed: the result serves a function of the draws.
    """
    copies, rng = int(np.clip(400_000 // len(draws), 100, 4000)), np.random.default_rng(0)
    swarm, offset, rates = _Swarm(draws, copies, rng), np.arange(len(draws))[:, None], []
    batch = -(-12 // draws.form.seasons) * draws.form.seasons
    for _ in range(12 * batch):
        edges = (np.exp(order * swarm.grow(1)) + 1e-300).cumsum(axis=1)
        rates.append(np.log(edges[:, -1] / copies))
        points = (np.arange(copies) + rng.random(offset.shape)) / copies
        swarm.keep(
            np.searchsorted((offset + edges / edges[:, -1:]).ravel(), (offset + points).ravel())
        )
    return _mean_and_error(np.reshape(rates, (12, batch, -1)).mean(axis=1)[2:].T)
