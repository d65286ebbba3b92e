"""How fast the model grows with its constants taken away: products of its random matrices.

The simulator applies those matrices, and the state is scaled back to size 1 every few steps.
"""

import numpy as np

from bayes_msgarch.components.innovations.distribution import quadrature
from bayes_msgarch.components.measurement import Measurement
from bayes_msgarch.components.variance.recursions import Setting, recursions
from bayes_msgarch.errors import NoClosedFormError
from bayes_msgarch.process.simulation import Chains, Lagged, Memory, Simulator, categorical, shocks
from bayes_msgarch.process.theory.linear import LinearProcess, is_linear
from bayes_msgarch.spec.specification import Specification

_PATHS, _BURN_IN = 16, 256  # for each draw's Lyapunov exponent
_STRIDE = 16  # steps between rescalings


class _Swarm:
    """`copies` paths for each draw, each with a state of size 1."""

    def __init__(self, draws: LinearProcess, copies: int, rng: np.random.Generator) -> None:
        form = draws.form
        laws = recursions((form.law,), Setting(measured=form.measured, slow=form.slow))
        constants = np.zeros((*draws.omega.shape, 3))  # the law's case, E |z| and omega
        beta = draws.beta_in_force if form.emissions == 1 else draws.beta
        terms = draws.measure_coef, draws.slow_coef, draws.slow_decay, 0 * draws.measure_coef
        table = np.concatenate([constants, draws.alpha, draws.gamma, beta, *terms], axis=-1)
        equation = Measurement.of(draws.measurement[:, 0], form.law.power)
        self.advance = Simulator(
            laws.step, np.zeros(draws.intercept.shape), draws.ar, table,
            np.zeros((len(draws), 0, 0)),
            Lagged(form.realised_residuals, form.realised_variance, form.deviations),
            ma=draws.ma[:, :, 0],
            measurement=equation._replace(intercept=0.0) if form.measured else None,
        )  # fmt: skip
        self.draws, self.rng, self.time = draws, rng, 0
        self.draw = np.repeat(np.arange(len(draws)), copies)
        self.regime = categorical(draws.shares[self.draw], rng)
        lead = len(self.draw), form.emissions
        y = rng.normal(size=(len(self.draw), form.ar_lags))
        lags = laws.arch_lags, laws.garch_lags, form.ma_lags
        e, x, errors = (np.ones((*lead, count)) for count in lags)
        self.state = Memory(y, e, x, errors, np.ones((len(y), int(form.measured))))

    def grow(self, steps: int) -> np.ndarray:
        """Run on, and return the log of each path's growth in y, as (draw, copy)."""
        form = self.draws.form
        regime, emission, z = shocks(
            self.draws, Chains(self.draw, self.regime), steps + 1, self.rng
        )
        season = (self.time + np.arange(steps)) % form.seasons
        self.advance(self.draw, emission[:, :-1], z[:, :-1], season, self.state, self.rng)
        self.regime, self.time = regime[:, -1].copy(), self.time + steps
        powers = (1, 1, form.law.power, 1, 1)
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
        self.state, self.regime = Memory(*(part[paths] for part in self.state)), self.regime[paths]


def _mean_and_error(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over the last axis. A state that dies out has an exponent of exactly minus infinity."""
    with np.errstate(invalid="ignore"):
        error = samples.std(axis=-1, ddof=1) / np.sqrt(samples.shape[-1])
    return samples.mean(axis=-1), np.nan_to_num(error)


def _integrated(draws: LinearProcess) -> np.ndarray:
    """E log((alpha + gamma 1[z < 0]) |z|^power + beta), where z is from the step before."""
    chances = draws.emission_probabilities
    pairs = chances.mT @ (draws.shares[..., None] * draws.transition) @ chances
    # Axes: draw, emission before, emission, season, node.
    coefficients = draws.alpha, draws.gamma, draws.beta_in_force
    alpha, gamma, beta = (part.sum(axis=-1)[:, None, :, :, None] for part in coefficients)
    z, weights = (
        part[..., None, None, :] for part in np.broadcast_arrays(*quadrature(draws.innovations))
    )
    factor = (alpha + np.where(z < 0, gamma, 0.0)) * np.abs(z) ** draws.form.law.power + beta
    total = (weights * np.log(np.maximum(factor, 1e-300))).sum(axis=-1)
    dies = (beta == 0) & (np.minimum(alpha, alpha + gamma) == 0)
    total = np.where(dies[..., 0], -np.inf, total)
    return (pairs * np.where(pairs > 0, total.mean(axis=-1), 0.0)).sum(axis=(1, 2))


def _is_scalar(spec: Specification, emissions: int) -> bool:
    """Whether each emission's variance grows by a factor that depends on no other's past."""
    laws = spec.variance
    apart = emissions == 1 or laws.columns not in laws.log_growth.used
    one_lag = max(laws.arch_lags, laws.state_lags) <= 1
    return apart and one_lag and not (spec.mean_feeds_back or spec.measured)


def has_exponent(spec: Specification) -> bool:
    """Say whether `lyapunov` serves a model."""
    return is_linear(spec) or _is_scalar(spec, spec.emissions)


def _of_other_laws(draws: LinearProcess) -> np.ndarray:
    """E log of the variance's growth. Where z plays no part, as in EGARCH, the regimes' largest."""
    assert draws.rest is not None
    if not _is_scalar(draws.rest.spec, draws.form.emissions):
        raise NoClosedFormError(
            "Such an equation has an exponent only for one regime and one lag, with no measure "
            "or slow component."
        )
    own = draws.rest.expectation(draws.rest.spec.variance.log_growth).mean(axis=-1)
    return np.take_along_axis(own, draws.emission, 1).max(axis=1)


def lyapunov(
    draws: LinearProcess, steps: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each draw's top exponent for the recursion's own value, and its standard error."""
    form, law, exact = draws.form, draws.form.law, np.zeros(len(draws))
    if draws.rest is not None:
        return _of_other_laws(draws), exact
    one_variance = form.emissions == 1 or form.realised_variance or not law.garch_lags
    one_residual = form.means == 1 or not law.garch_lags
    further = form.mean_feeds_back or form.measured or form.slow
    if one_variance and one_residual and max(law.lags) <= 1 and not further:
        runs = np.array_split(np.arange(len(draws)), -(-len(draws) // 200))
        return np.concatenate([_integrated(draws[run]) for run in runs]), exact
    swarm = _Swarm(draws, _PATHS, rng)
    for _ in range(_BURN_IN // _STRIDE):
        swarm.grow(_STRIDE)
    strides = -(-steps // (_PATHS * _STRIDE * form.seasons)) * form.seasons
    total = sum(swarm.grow(_STRIDE) for _ in range(strides))
    return _mean_and_error(np.asarray(total) * law.power / (strides * _STRIDE))


def moment_growth(draws: LinearProcess, order: int) -> tuple[np.ndarray, np.ndarray]:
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
