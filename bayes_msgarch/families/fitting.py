"""The methods by which a `Model` meets data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pytensor.tensor as pt

from bayes_msgarch import checks, limits
from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.op import ENGINES, Engine
from bayes_msgarch.data.alignment import CovariatesLike
from bayes_msgarch.data.dates import some_label
from bayes_msgarch.data.quotes import SeriesKind
from bayes_msgarch.data.screening import doubtful_values
from bayes_msgarch.data.series import Data, SeriesLike, of_kind
from bayes_msgarch.errors import ConvergenceWarning, DataWarning, warn
from bayes_msgarch.families.properties import HasSpec
from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference import procedure
from bayes_msgarch.inference.mcmc.warm import Learnt
from bayes_msgarch.inference.measurement import measured
from bayes_msgarch.inference.options import Estimator, Optimising, Sampler, Sampling
from bayes_msgarch.inference.posterior.resolution import refined
from bayes_msgarch.inference.preparation import (
    data_for,
    doubts,
    measure_doubts,
    require_identified,
)
from bayes_msgarch.inference.resources import Resources
from bayes_msgarch.inference.sampling import Interrupted
from bayes_msgarch.process.simulation import NOT_POSITIVE
from bayes_msgarch.results.draws import Draws
from bayes_msgarch.results.external import draws_from, posterior_in
from bayes_msgarch.results.fit.estimate import Estimate
from bayes_msgarch.results.fit.fit import Fit
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.specification import Params, Specification
from bayes_msgarch.spec.values import read_symbolic, read_values

if TYPE_CHECKING:
    import pymc as pm

_CHECKED_DRAWS = 50


def _data_to_fit(spec: Specification, y: SeriesLike, x: CovariatesLike, allow_levels: bool) -> Data:
    data = data_for(spec, y, x=x)
    for note in doubts(spec, data, allow_levels):
        warn(note, DataWarning)
    return data


def _require_defined(draws: Draws) -> None:
    """Refuse values that the parameters' ranges allow, but that give no likelihood."""
    spec, data = draws.spec, draws.data
    for block in (b for p in draws.parameters.values() for b in p.declared if b.role == "constant"):
        if block.lower == 0 and not draws.values[block.name][..., block.entries].all():
            data.require_variation(least=2)  # the first variance must then come from the data
    if spec.start == "unconditional" and np.isnan(draws.dynamics.opening(data.inputs)).any():
        raise ValueError("start='unconditional' needs each regime to be stationary on its own.")
    for one in () if spec.built_in else draws.passes(_CHECKED_DRAWS):
        if not (positive := (one.variance > 0).all(axis=0)).all():
            day = some_label(data.series.index[positive.argmin()])
            raise ValueError(f"At {day} {NOT_POSITIVE}.")


def _learnt_by(earlier: Any, spec: Specification, data: Data) -> Learnt:
    if not (isinstance(earlier, Fit) and earlier._draws.sampled):
        raise TypeError("warm_start must be a Fit that was sampled, by fit.")
    draws = earlier._draws
    if (draws.spec.identity, draws.data.seasons.labels) != (spec.identity, data.seasons.labels):
        raise ValueError(
            f"warm_start must be a fit of this same model and seasons, not of {draws.spec.call}."
        )
    return draws.learnt()


def _one_set(spec: Specification, params: Params, data: Data) -> dict[str, np.ndarray]:
    values = read_values(spec, params, data.seasons.labels)
    if len(values.dynamics) > 1:
        raise ValueError("initvals must be one set of parameters, such as a fit's params.")
    if values.seasons != data.seasons.labels:
        raise ValueError(f"initvals must have the data's seasons, {data.seasons.labels}.")
    return {name: array[0] for name, array in values.arrays.items()}


def fit(
    self: HasSpec,
    y: SeriesLike,
    *,
    sampler: Sampler = "nuts",
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    random_seed: checks.Seed = None,
    progressbar: bool = True,
    target_accept: float | None = None,
    max_thinning: int = 16,
    engine: Engine = "kernel",
    allow_levels: bool = False,
    warm_start: Fit | None = None,
    x: CovariatesLike = None,
    max_treedepth: int | None = None,
    max_seconds: float | None = None,
    kind: SeriesKind | None = None,
) -> Fit:
    """Sample the posterior, p(parameters | y).

    Parameters
    ----------
    y : array_like or pandas.Series
        (time,) returns, in any units.
    sampler : {"nuts", "gibbs", "nutpie", "pymc"}
        All target the same posterior, and give the same kind of fit. The first two are this
        package's, and jump between its modes; "gibbs" alternates the updates of `FFBS` and
        `GriddyGibbs`, and is slower. The last two run that library's own NUTS on `to_pymc`, with
        the chains started in different modes.
    draws, chains : int
        The fit has this many chains of this many draws.
    tune : int, optional
        Warm-up iterations for each chain; 500 by default.
    cores : int, optional
        How many chains run at once; by default as many as there are processors. The draws do
        not depend on it.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    target_accept : float, optional
        Higher values make NUTS take smaller steps; 0.9 by default.
    max_thinning : int
        Chains are extended until R-hat and ESS pass, to at most this many times their length, and
        are then thinned to `draws`. 1 makes a single run.
    engine : {"kernel", "scan"}
        The compiled kernels, or the plain PyTensor scans that define them.
    allow_levels : bool
        Fit a series that looks like prices.
    warm_start : Fit, optional
        A sampled fit of this model to a slightly shorter or shifted series. It saves time, and
        does not change the posterior.
    x : pandas.DataFrame, optional
        The covariates and the measure, for a model that names any. Rows are matched to y's by date
        if both have dates, and else by position.
    max_treedepth : int, optional
        A trajectory of NUTS has under 2^max_treedepth steps. By default it is 8 for "nuts", and 10
        for "nutpie" and "pymc".
    max_seconds : float, optional
        Stop sampling this long after the call, and return the draws so far, judged as usual. The
        search for modes and the warm-up are shortened to leave time for some. Compiling counts but
        is not cut short, and relabelling and checking the draws comes on top.
    kind : {"returns", "levels"}, optional
        What y is: by default returns, unless it was read as levels. "levels" is for any other
        series, such as growth, a rate or a temperature. Its results have predictive intervals in
        place of risk, and nothing annualised. That changes words, tables and charts, and no number.

    Returns
    -------
    Fit

    Warns
    -----
    ConvergenceWarning
        If the checks still fail; see `Fit.converged`.
    DataWarning
        If the series is short for the model, has stale prices, a gap or what looks like a split;
        or if a covariate looks as if it has seen the same day's return.
    UserWarning
        If the stationarity constraint has moved the posterior materially.

    Notes
    -----
    Ctrl-C while the chains are extended returns the last complete round, with that warning.

    Examples
    --------
    >>> fit = model.fit(y, random_seed=1)
    >>> print(fit)
    """
    how = Sampling(
        sampler,
        draws,
        tune,
        chains,
        target_accept,
        max_thinning,
        engine,
        max_treedepth,
        max_seconds,
    )
    data = _data_to_fit(self._spec, of_kind(y, kind), x, allow_levels)
    earlier = None if warm_start is None else _learnt_by(warm_start, self._spec, data)
    resources = Resources.of(cores, progressbar)
    try:
        sampled = procedure.run(self._spec, data, how, random_seed, resources, earlier)
    except Interrupted as interrupt:
        sampled = interrupt.sampled
    fit = Fit(*Draws.of(self._spec, data, sampled).parts)
    if not fit.converged:
        warn(fit._explain(), ConvergenceWarning)
    for note in fit._draws.constraint_notes:
        warn(note, UserWarning)
    return fit


def estimate(
    self: HasSpec,
    y: SeriesLike,
    method: Estimator = "ml",
    *,
    starts: int = 20,
    random_seed: checks.Seed = 0,
    progressbar: bool = True,
    allow_levels: bool = False,
    x: CovariatesLike = None,
    max_seconds: float | None = None,
    initvals: Params | None = None,
    lags: int | Sequence[int] | None = None,
    powers: Sequence[int] | None = None,
    penalty: bool | None = None,
    kind: SeriesKind | None = None,
) -> Estimate:
    """Return a point estimate with standard errors.

    It keeps to fixed values, the priors' supports and the stationarity constraint, and makes
    no use of the priors' densities.

    Parameters
    ----------
    y : array_like or pandas.Series
        (time,) returns, in any units.
    method : {"ml", "em", "gmm"}
        Maximise sum_t log p(y_t | y before t) by L-BFGS or by EM; or match closed-form moments
        by two-step GMM with Newey-West weights.
    starts : int
        How many random points to start from. "ml" adds the posterior's modes, and "em" half as many
        plausible points. Both go on in rounds of this many while that leads higher. With one regime
        and 1,000 observations or more "ml" may stop after two, unless this is above 20.
    random_seed : int or numpy.random.Generator
        Of the starts.
    progressbar : bool
        Shown if it takes more than a few seconds.
    allow_levels : bool
        Fit a series that looks like prices.
    x : pandas.DataFrame, optional
        As in `fit`.
    max_seconds : float, optional
        Try no further starts than this time allows. The best result is still polished.
    initvals : mapping of str to array_like, optional
        Parameters as in `fix`. The optimiser climbs from there, and from nowhere else.
    lags, powers : optional
        For "gmm", which matches E e_t^2 and each E (e_t e_(t-h))^p in every season. The lags h are
        0 to 8 by default, and a number n means 0 to n. The powers p are even, and by default
        (2, 4), which needs a finite eighth moment.
    penalty : bool, optional
        For "gmm". False leaves out the light penalty on extreme values, without which a regime
        that hardly occurs may get any coefficients.
    kind : {"returns", "levels"}, optional
        As in `fit`.

    Returns
    -------
    Estimate

    Warns
    -----
    ConvergenceWarning
        If the optimiser stops short.

    Examples
    --------
    >>> model.estimate(y).summary()
    """
    how = Optimising(method, starts, max_seconds, lags, powers, penalty)
    data = _data_to_fit(self._spec, of_kind(y, kind), x, allow_levels)
    if initvals is not None:
        how = replace(how, initvals=_one_set(self._spec, initvals, data))
    sampled = procedure.run(self._spec, data, how, random_seed, Resources.of(None, progressbar))
    found = Estimate(*Draws.of(self._spec, data, sampled).parts)
    if not found.converged:
        warn(found._explain(), ConvergenceWarning)
    for note in found._draws.constraint_notes:
        warn(note, UserWarning)
    if method == "ml":
        found._draws.warn_if_approximate("This estimate")
    return found


def fix(
    self: HasSpec,
    y: SeriesLike,
    params: Params,
    *,
    x: CovariatesLike = None,
    kind: SeriesKind | None = None,
) -> Fit:
    """Pair given parameters with a series, stationary or not, with the labels as given.

    Parameters
    ----------
    y : array_like or pandas.Series
        (time,), of any length.
    params : mapping of str to array_like
        Each parameter in its shape; axes of length one may be left out. A Dataset over `chain`
        and `draw`, such as another fit's `posterior`, gives a fit with those draws; so does the
        whole result of `pymc.sample`, whose divergences then count too. Draws in two or more
        chains are taken for the posterior of y: `Fit.converged` judges them, and `Fit.loo` works.
    x, kind : optional
        As in `fit`.

    Returns
    -------
    Fit

    Warns
    -----
    ConvergenceWarning
        If such draws fail the checks, and would do so even after `Fit.relabel`.

    Examples
    --------
    >>> riskmetrics = {"omega": 0, "alpha": 0.06, "beta": 0.94}
    >>> bm.MSGARCH(1, mean="zero").fix(y, riskmetrics).volatility().tail()
    """
    params = posterior_in(params)
    data = data_for(self._spec, of_kind(y, kind), params, x)
    draws = draws_from(self._spec, data, params)
    for note in doubtful_values(data.series, data.quote) + measure_doubts(self._spec, data):
        warn(note, DataWarning)
    _require_defined(draws)
    data, error = refined(draws.dynamics, data)
    draws = draws.over(data).noting(grid_error=error)
    draws.warn_if_approximate("This fit")
    fit = Fit(*draws.parts)
    if not (fit.converged or fit._draws.differ_only_in_labels):
        warn(fit._explain(), ConvergenceWarning)
    return fit


def sample_prior(
    self: HasSpec,
    y: SeriesLike,
    draws: int = 1000,
    random_seed: checks.Seed = None,
    *,
    x: CovariatesLike = None,
) -> Fit:
    """Draw independently from the prior, stationarity constraint included.

    Parameters
    ----------
    y : array_like or pandas.Series
        Sets the scale of the default priors and the order of the regimes.
    draws : int
    random_seed : int or numpy.random.Generator, optional
    x : pandas.DataFrame, optional
        As in `fit`.

    Returns
    -------
    Fit
        With one chain.

    Examples
    --------
    >>> model.sample_prior(y, draws=200, random_seed=1).summary()
    """
    data, rng = data_for(self._spec, y, x=x), np.random.default_rng(random_seed)
    data.require_variation(least=2)
    require_identified(self._spec, data)
    limits.require_draws(checks.count("draws", draws), len(data))
    return Fit(*Draws.from_prior(self._spec, data, draws, rng).parts)


def to_pymc(
    self: HasSpec,
    y: SeriesLike,
    *,
    states: bool = False,
    engine: Engine = "kernel",
    x: CovariatesLike = None,
) -> "pm.Model":
    """Return the PyMC model.

    Its one free variable, `unconstrained`, maps onto the prior's whole support; the parameters
    are deterministic functions of it. `y` has one log density for each observation. PyMC's
    samplers leave the regimes in whatever order each chain finds.

    Parameters
    ----------
    y : array_like or pandas.Series
    states : bool
        Keep the hidden path as a variable, `y_state`, for `FFBS`; `y` is then conditional on
        it. Where regimes mix components, it holds regime * components + component.
    engine : {"kernel", "scan"}
        "scan" is plain PyTensor, for other back ends and for second derivatives.
    x : pandas.DataFrame, optional
        As in `fit`.

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> with model.to_pymc(y):
    ...     idata = pm.sample(200, tune=200, random_seed=1)
    """
    from bayes_msgarch.inference.pymc.model import build

    checks.choice("engine", engine, ENGINES)
    if self._spec.strict:
        warn(
            "The PyMC model leaves out stationarity='strict', which has no graph. Drop the draws "
            "whose exponent in model.lyapunov is not negative, or use fit(sampler='pymc').",
            UserWarning,
        )
    data = measured(self._spec, _data_to_fit(self._spec, y, x, allow_levels=True))
    return build(self._spec, data, engine, states)


def log_likelihood(
    self: HasSpec,
    y: SeriesLike,
    params: Mapping[str, Array],
    *,
    engine: Engine = "kernel",
    x: CovariatesLike = None,
) -> Array:
    """Return the graph of log p(y_t | y before t, parameters), with the regimes summed out.

    Parameters
    ----------
    y : array_like or pandas.Series
    params : mapping of str to tensor or array_like
        Each parameter in its shape; a shared one may be a scalar.
    engine : {"kernel", "scan"}
    x : pandas.DataFrame, optional
        As in `fit`.

    Returns
    -------
    pytensor.tensor.TensorVariable
        (time,).

    Examples
    --------
    >>> model.log_likelihood(y, params).sum().eval()
    """
    checks.choice("engine", engine, ENGINES)
    data = data_for(self._spec, y, x=x)
    values = read_symbolic(self._spec, params, len(data.seasons.labels))
    inputs = replace(data.inputs, y=pt.as_tensor_variable(data.inputs.y))
    return filter_of(self._spec).pointwise(Dynamics(self._spec, values), inputs, engine)


def observe(
    self: HasSpec,
    name: str,
    y: SeriesLike,
    params: Mapping[str, Array],
    *,
    dim: str = "time",
    states: bool = False,
    engine: Engine = "kernel",
    x: CovariatesLike = None,
) -> Array:
    """Add the series to the open PyMC model, with your own variables as its parameters.

    Neither this model's priors nor its stationarity constraint apply.

    Parameters
    ----------
    name : str
        Of the observed variable, which has the terms of `log_likelihood` as its log density.
    y, params, engine, x
        As in `log_likelihood`.
    dim : str
        The name of the time dimension; series of different lengths need different ones.
    states : bool
        Keep the hidden path as a variable, with "_state" after the name; see `to_pymc`.

    Returns
    -------
    pytensor.tensor.TensorVariable

    Examples
    --------
    >>> with pm.Model():
    ...     model.observe("y", y, {**params, "mu": pm.Normal("mu")})
    """
    from bayes_msgarch.inference.pymc.model import Observation, observe

    checks.choice("engine", engine, ENGINES)
    data = data_for(self._spec, y, x=x)
    values = read_symbolic(self._spec, params, len(data.seasons.labels))
    return observe(self._spec, data, values, Observation(name, dim, states, engine))
