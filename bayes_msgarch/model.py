"""The methods by which a model meets data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pytensor.tensor as pt

from bayes_msgarch import checks, limits
from bayes_msgarch.arrays import Array
from bayes_msgarch.data import Data
from bayes_msgarch.errors import ConvergenceWarning, DataWarning, warn
from bayes_msgarch.estimate import Estimate
from bayes_msgarch.fit import Fit
from bayes_msgarch.inference.labels import relabel
from bayes_msgarch.inference.prior import draw_prior
from bayes_msgarch.kernels.op import ENGINES, Engine
from bayes_msgarch.kernels.paths import LOG
from bayes_msgarch.likelihood import Inputs, pointwise
from bayes_msgarch.parameters import Units
from bayes_msgarch.procedure import Optimising, Sampling
from bayes_msgarch.process import Process
from bayes_msgarch.screening import doubtful_splits, screen
from bayes_msgarch.specification import Params, state_options
from bayes_msgarch.values import read_symbolic, read_values, seasons_for

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, eq=False, repr=False)
class Model(Process):
    """An immutable model specification: the base class of every family.

    Printing a model shows its equations and priors. Every family takes these keywords.

    Parameters
    ----------
    innovations : {"normal", "t", "ged", "skewnormal", "skewt", "skewged"}
        The law of z, with mean 0 and variance 1; `nu` is its shape and `skew` its asymmetry.
    mean : {"constant", "zero"}
    shared : sequence of str
        Parameters that take one value for all regimes.
    priors : mapping of str to Prior, number or array
        A `Prior` replaces the default, which is scaled to the data. A number fixes the parameter.
    stationarity : {"covariance", "fourth", None}
        Cuts the joint prior to where the second or the fourth moment is finite.
    """

    def _data(self, y: Any, params: Params | None = None) -> Data:
        """Check the series, and that this model can be filtered over it, in `params`' seasons."""
        data = Data.of(y, self._period)
        if params is not None:
            data = replace(data, seasons=seasons_for(self, params, data.series.index))
        form = self._form(len(data.seasons.labels))
        if not form.filterable:
            raise ValueError(
                f"With mean={self.mean!r} each variance depends on every component drawn before, "
                "so there is no likelihood to fit or filter; use mean='constant', or simulate."
            )
        remedy = f"lower {state_options(form)}, or shorten the series"
        cells = form.state_count * len(data)
        limits.require("Hidden states x observations", cells, limits.STATES_BY_TIME, remedy)
        if form.scale == LOG:
            data.require_variation(least=2)
        return data

    def _screen(self, data: Data, allow_levels: bool) -> list[str]:
        """Refuse data that this model cannot be fitted to, and list what may mislead."""
        seasons = len(data.seasons.labels)
        size = sum(parameter.size for parameter in self._parameters(seasons).values())
        if not size:
            raise ValueError("Every parameter is fixed, so there is nothing to fit; use fix.")
        form = self._form(seasons)
        notes = screen(data, size, allow_levels or form.ar_lags > 0)
        if self._order and form.regimes > 1 and not data.cyclic:
            notes.append(
                "Each season lasts many steps here, but the stationarity cut is that of a process "
                "that changes season at every step, so it may let explosive draws through."
            )
        return notes

    def _data_to_fit(self, y: Any, allow_levels: bool) -> Data:
        data = self._data(y)
        for note in self._screen(data, allow_levels):
            warn(note, DataWarning)
        return data

    def _resample(self, data: Data, options: Mapping[str, Any], seed: checks.Seed) -> Fit:
        """Sample other data with the options that a fit recorded."""
        return Sampling(**options).run(self, data, seed, None)

    def fit(
        self,
        y: Any,
        *,
        sampler: str = "nuts",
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
    ) -> Fit:
        """Sample the posterior, p(parameters | y).

        Parameters
        ----------
        y : array_like or pandas.Series
            (time,) returns, in any units.
        sampler : {"nuts", "gibbs"}
            Both target the same posterior. NUTS also jumps between modes, where it finds several.
            "gibbs" alternates the updates of `FFBS` and `GriddyGibbs`; it mixes more slowly, but
            needs no collapsed likelihood.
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
            The budget. While the convergence checks fail, the chains run again up to four times
            as long and are thinned to `draws`, up to this factor. 1 makes a single run.
        engine : {"kernel", "scan"}
            The compiled kernels, or the plain PyTensor scans that define them.
        allow_levels : bool
            Fit a series that looks like prices.

        Returns
        -------
        Fit

        Warns
        -----
        ConvergenceWarning
            If the checks still fail; see `Fit.converged`.
        DataWarning
            If the series is short for the model, has stale prices, or looks to have a split.
        """
        how = Sampling(sampler, draws, tune, chains, target_accept, max_thinning, engine)
        fit = how.run(self, self._data_to_fit(y, allow_levels), random_seed, cores, progressbar)
        if not fit.converged:
            warn(fit._explain(), ConvergenceWarning)
        return fit

    def estimate(
        self,
        y: Any,
        method: str = "ml",
        *,
        starts: int = 20,
        random_seed: checks.Seed = 0,
        progressbar: bool = True,
        allow_levels: bool = False,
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
            by two-step GMM with Newey-West weights, which needs a finite eighth moment.
        starts : int
            How many random points to start from. "ml" and "em" add the posterior's modes.
        random_seed : int or numpy.random.Generator
            Of the starts.
        progressbar : bool
            Shown if it takes more than a few seconds.
        allow_levels : bool
            Fit a series that looks like prices.

        Returns
        -------
        Estimate

        Warns
        -----
        ConvergenceWarning
            If the optimiser stops short.
        """
        how = Optimising(method, starts)
        found = how.run(self, self._data_to_fit(y, allow_levels), random_seed, None, progressbar)
        if not found.converged:
            warn(found._explain(), ConvergenceWarning)
        if method == "ml":
            found._warn_if_collapsed("This estimate")
        return found

    def fix(self, y: Any, params: Params) -> Fit:
        """Pair given parameters with a series, stationary or not, with the labels as given.

        Parameters
        ----------
        y : array_like or pandas.Series
            (time,), of any length.
        params : mapping of str to array_like
            Each parameter in its shape; axes of length one may be left out. A Dataset over `chain`
            and `draw`, such as another fit's `posterior`, gives a fit with those draws.

        Returns
        -------
        Fit
        """
        data = self._data(y, params)
        values = read_values(self, params, data.seasons.labels)
        if not values.arrays["omega"].all():  # the first variance must then come from the data
            data.require_variation(least=2)
        for note in doubtful_splits(data.series):
            warn(note, DataWarning)
        shape = values.layout.shape if values.layout.ndim == 2 else (1, values.layout.size)
        arrays = {name: v.reshape(*shape, *v.shape[1:]) for name, v in values.arrays.items()}
        return Fit._from_arrays(self, data, arrays, {"method": "fixed"})

    def sample_prior(self, y: Any, draws: int = 1000, random_seed: checks.Seed = None) -> Fit:
        """Draw independently from the prior, stationarity cut included.

        Parameters
        ----------
        y : array_like or pandas.Series
            Sets the scale of the default priors and the order of the regimes.
        draws : int
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        Fit
            With one chain.
        """
        data, rng = self._data(y), np.random.default_rng(random_seed)
        data.require_variation(least=2)
        limits.require_draws(checks.count("draws", draws), len(data))
        units, seasons = Units(data.location, data.scale), len(data.seasons.labels)
        values = relabel(self, data, draw_prior(self, seasons, units, draws, rng), align=False)
        return Fit._from_arrays(
            self, data, {n: v[None] for n, v in values.items()}, {"method": "prior"}
        )

    def to_pymc(self, y: Any, *, states: bool = False, engine: Engine = "kernel") -> "pm.Model":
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

        Returns
        -------
        pymc.Model
        """
        from bayes_msgarch.inference.pymc_model import build

        checks.choice("engine", engine, ENGINES)
        return build(self, self._data_to_fit(y, allow_levels=True), engine, states)

    def log_likelihood(
        self, y: Any, params: Mapping[str, Array], *, engine: Engine = "kernel"
    ) -> Array:
        """Return the graph of log p(y_t | y before t, parameters), with the regimes summed out.

        Parameters
        ----------
        y : array_like or pandas.Series
        params : mapping of str to tensor or array_like
            Each parameter in its shape; a shared one may be a scalar.
        engine : {"kernel", "scan"}

        Returns
        -------
        pytensor.tensor.TensorVariable
            (time,).
        """
        checks.choice("engine", engine, ENGINES)
        data = self._data(y)
        values = read_symbolic(self, params, len(data.seasons.labels))
        inputs = Inputs(*map(pt.as_tensor_variable, data.inputs))
        return pointwise(self._dynamics(values), inputs, engine)

    def observe(
        self,
        name: str,
        y: Any,
        params: Mapping[str, Array],
        *,
        dim: str = "time",
        states: bool = False,
        engine: Engine = "kernel",
    ) -> Array:
        """Add the series to the open PyMC model, with your own variables as its parameters.

        Neither this model's priors nor its stationarity cut apply.

        Parameters
        ----------
        name : str
            Of the observed variable, which has the terms of `log_likelihood` as its log density.
        y, params, engine
            As in `log_likelihood`.
        dim : str
            The name of the time dimension; series of different lengths need different ones.
        states : bool
            Keep the hidden path as a variable, with "_state" after the name; see `to_pymc`.

        Returns
        -------
        pytensor.tensor.TensorVariable
        """
        from bayes_msgarch.inference.pymc_model import observe

        checks.choice("engine", engine, ENGINES)
        data = self._data(y)
        values = read_symbolic(self, params, len(data.seasons.labels))
        return observe(self, name, data, values, engine, dim, states)
