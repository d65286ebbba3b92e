"""Gibbs updates of the hidden path and of the probabilities that govern it.

A path holds each step's regime or, where regimes mix lines, regime * lines + line.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayes_msgarch.dynamics import Dynamics, Form
from bayes_msgarch.filtering import Pass
from bayes_msgarch.inference.chart import Chart
from bayes_msgarch.kernels.chain import stationary_law
from bayes_msgarch.kernels.op import dense
from bayes_msgarch.kernels.states import block_update, sample_backwards
from bayes_msgarch.likelihood import Inputs
from bayes_msgarch.parameters import Units
from bayes_msgarch.theory.stationarity import spectral_radius

_PROPOSAL_STATES = 16


def draw_path(
    dynamics: Dynamics,
    inputs: Inputs,
    path: np.ndarray | None,
    rng: np.random.Generator,
    sweeps: int = 1,
) -> tuple[np.ndarray, float]:
    """Draw the path given the data, by forward filtering and backward sampling.

    Where the variance depends on the path that is only a proposal, and `path` is updated block by
    block with an exact acceptance step. The second result is the share accepted.
    """
    form = dynamics.form
    if form.collapsed and form.state_count > _PROPOSAL_STATES:
        depth = max(int(np.log2(_PROPOSAL_STATES) / np.log2(form.regimes)), 1)
        dynamics = replace(dynamics, depth=depth)
    one = Pass(dynamics, inputs)
    if path is None or not form.collapsed:
        path = sample_backwards(dense(one.filtered.T), dense(one.transition), rng)
    if not form.collapsed:
        return path, 1.0
    sweep, path = block_update(form.tail, form.skewed), path.astype(np.int64)
    arguments = [dense(array) for array in (one.log_density.T, *one.arguments)]
    return path, float(np.mean([sweep(*arguments, path, rng) for _ in range(sweeps)]))


def split(form: Form, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a path's regimes and lines."""
    return (path // form.lines, path % form.lines) if form.mixed else (path, path)


def _counts(name: str, shape: tuple[int, ...], regime: np.ndarray, line: np.ndarray) -> np.ndarray:
    cells = {
        "transition": (regime[:-1], regime[1:]),
        "mixture": (regime, line),
        "weights": (regime,),
    }
    flat = np.ravel_multi_index(cells[name], shape)
    return np.bincount(flat, minlength=int(np.prod(shape))).reshape(shape)


def draw_probabilities(
    chart: Chart,
    units: Units,
    x: np.ndarray,
    values: Mapping[str, np.ndarray],
    form: Form,
    path: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """Draw each table of probabilities from its Dirichlet conditional; return the coordinates.

    Conjugacy leaves out two factors, which a Metropolis step puts back: the stationarity cut, and
    the first regime's stationary probability. `values` are the parameters at x. The second result
    is the share of tables accepted.
    """
    model, (regime, line), accepted = chart.model, split(form, path), []
    for name, p in chart.parameters.items():
        if not (p.simplex and p.size):
            continue
        prior = np.array((p.prior or p.default).arguments["a"])
        gammas = rng.standard_gamma(prior + _counts(name, p.shape, regime, line))
        proposal = {**values, name: gammas / gammas.sum(axis=-1, keepdims=True)}
        ratio = 1.0 if gammas.all() else 0.0
        if name == "transition":
            new, old = (stationary_law()(v[name])[regime[0]] for v in (proposal, values))
            ratio *= new / old
        accept = rng.random() < ratio
        if accept and chart.order:
            accept = spectral_radius(model._dynamics(proposal), chart.order) < 1
        accepted.append(accept)
        values = proposal if accept else values
    moved = chart.unconstrain(values, units) if any(accepted) else x
    return (moved if np.isfinite(moved).all() else x), float(np.mean(accepted or [True]))
