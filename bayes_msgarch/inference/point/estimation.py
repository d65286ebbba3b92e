"""From a model and data to a labelled point estimate, with its standard errors."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from bayes_msgarch.components.block import Units
from bayes_msgarch.data.series import Data
from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference.diagnostics import CLOSE
from bayes_msgarch.inference.labels import label_orders, permute
from bayes_msgarch.inference.mcmc.warm import Learnt
from bayes_msgarch.inference.options import Optimising
from bayes_msgarch.inference.point import em, estimators, gmm
from bayes_msgarch.inference.point.search import Starts
from bayes_msgarch.inference.posterior import objectives
from bayes_msgarch.inference.posterior.binding import constraint_binds
from bayes_msgarch.inference.posterior.resolution import refined
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.posterior.ties import require_uncollapsed
from bayes_msgarch.inference.progress import progress
from bayes_msgarch.inference.provenance import Sampled
from bayes_msgarch.inference.resources import Resources, one_blas_thread
from bayes_msgarch.inference.reweighting import mean_collapsing_error
from bayes_msgarch.kernels.covariates import tilted
from bayes_msgarch.process.theory.stationarity import is_allowed
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.parameters import ParameterArray, Parameters, unflatten, with_lags_scaled
from bayes_msgarch.spec.specification import Specification

_METHODS = {
    "ml": estimators.maximum_likelihood,
    "em": em.expectation_maximisation,
    "gmm": gmm.generalised_moments,
}
NEAR = 1e-5
"""To a bound, in units of the data's scale."""

_FAR = 1e4  # a standardised value beyond this has run off to infinity
_SEARCHING = 0.7  # of the time before any deadline; the rest is for the best result
_OFF_AN_EDGE = 5.0  # a coordinate
_INSIDE = 1 - 1e-8


def _on_bound(array: ParameterArray, values: Mapping[str, np.ndarray], units: Units) -> np.ndarray:
    (lower, upper), value = array.bounds, values[array.name]
    found = np.zeros(value.shape, bool)
    for block in array.blocks:
        least, unit = lower, block.unit(values, units)
        if block.plus:
            other = np.where(block.entries, values[block.plus], np.inf)
            least = np.maximum(
                lower, -(other.min(axis=1, keepdims=True) if block.shared else other)
            )
        own = tilted(value, block.shift(values, units)) if block.simplex else value
        near = np.minimum(own - least, upper - own) < NEAR * unit
        far = np.isfinite(block.lower) & (value - block.lower > _FAR * unit)
        found |= (near | far) & block.entries
    return found


def _stationary(
    spec: Specification, parameters: Parameters, values: dict[str, np.ndarray], units: Units
) -> dict[str, np.ndarray]:
    """Step back from a radius of 1, which rounding reaches where the constraint binds."""
    if np.all(is_allowed(Dynamics(spec, values).held_at(units.x_location))):
        return values
    return with_lags_scaled(parameters, values, _INSIDE)


def _given_start(target: Target, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the coordinates of `initvals`, moved off any edge, where there is no slope."""
    with np.errstate(all="ignore"):
        x = target.transform.unconstrain(values, target.units)
    x = np.where(np.isinf(x), np.sign(x) * _OFF_AN_EDGE, x)
    if not (np.isfinite(x).all() and np.isfinite(target(x)[0])):
        raise ValueError(
            "initvals must lie inside the priors' bounds and the stationarity constraint, and give "
            "the data a likelihood above zero; check model.spectral_radius(initvals)."
        )
    return x


def _error_tables(
    target: Target, optimum: estimators.Optimum, values: Mapping[str, np.ndarray]
) -> dict[str, dict[str, np.ndarray]]:
    """Return which entries are on a bound, and the others' errors by the delta method."""
    parameters = target.transform.parameters

    def flat(points: np.ndarray) -> np.ndarray:
        return np.column_stack(
            [v.reshape(len(points), -1) for v in target.parameters(points).values()]
        )

    slopes = estimators.jacobian(flat, optimum.point)
    bound = {name: _on_bound(p, values, target.units) for name, p in parameters.items()}
    tables = {"on_bound": {name: flags.astype(float) for name, flags in bound.items()}}
    for prefix, covariance in (
        ("error", optimum.covariance),
        ("robust_error", optimum.robust_covariance),
    ):
        errors = np.sqrt(np.abs(np.einsum("ip,ij,jp->p", slopes, covariance, slopes)))
        tables[prefix] = {
            n: np.where(bound[n], np.nan, v) for n, v in unflatten(parameters, errors[None]).items()
        }
    return tables


@one_blas_thread()
def estimate(
    spec: Specification,
    data: Data,
    options: Optimising,
    rng: np.random.Generator,
    resources: Resources,
    earlier: Learnt | None = None,
) -> Sampled:
    """Optimise, find the errors, and label the regimes. Only compiling uses more than one core.

    An `earlier` estimate's maxima shorten the search.
    """
    method = options.method
    if method == "em" and spec.realised_variance:
        raise ValueError("EM cannot serve a variance that depends on the regime path; use 'ml'.")
    objective = objectives.prior_alone if method == "gmm" else objectives.marginal
    target = Target(spec, data, objective=objective, resources=resources)
    searching = resources.deadline.share(_SEARCHING)

    def shown(starts: list[np.ndarray]) -> Iterator[np.ndarray]:
        bar = progress(method.upper(), resources.progressbar, starts, unit="start", delay=3)
        return searching.within(bar)

    given = None if options.initvals is None else _given_start(target, options.initvals)
    starts = Starts(options.starts, given, rng, shown, earlier.modes if earlier else ())
    optimum = _METHODS[method](target, starts, options)
    require_uncollapsed(target, optimum.point[None])
    if spec.strict and not target.is_strictly_stationary(optimum.point[None])[0]:
        raise ValueError(
            "The best estimate is not strictly stationary, so the data look explosive to this "
            "model. Difference the series, or use stationarity=None."
        )
    binds = method != "gmm" and constraint_binds(target, optimum.point)
    parameters = target.transform.parameters
    provenance = replace(optimum.provenance, constraint_binds=binds)
    values = _stationary(spec, parameters, target.parameters(optimum.point[None]), target.units)

    draws = Dynamics(spec, values)
    if not filter_of(spec).exact:  # each measurement of the error has noise of its own
        error = mean_collapsing_error(draws[np.zeros(20, int)], data.inputs, rng)
        provenance = replace(provenance, collapsing_error=error)
    finer, grid_error = refined(draws, data, CLOSE)
    if finer.nodes > data.nodes and method == "ml":
        return estimate(spec, finer, options, rng, resources, earlier)
    if grid_error:
        provenance = replace(provenance, nodes=finer.nodes, grid_error=grid_error)

    orders = label_orders(spec, data, values, align=False)
    statistics = {
        f"{prefix}_{name}": (("chain", "draw", *parameters[name].dims), value[None])
        for prefix, table in _error_tables(target, optimum, values).items()
        for name, value in permute(parameters, table, orders).items()
    }
    labelled = {name: value[None] for name, value in permute(parameters, values, orders).items()}
    return Sampled(labelled, statistics, provenance)
