"""The method that hands a `Fit` over to ArviZ."""

import os

import numpy as np
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import vectorize_graph

from bayes_msgarch import checks
from bayes_msgarch.components.block import Units
from bayes_msgarch.results.draws import Draws, HasDraws
from bayes_msgarch.results.storage import netcdf

_PRIOR_DRAWS = 2000


def _log_prior(draws: Draws) -> xr.Dataset:
    """Each free parameter's log density, up to a constant. The cuts add only a constant too."""
    parameters, units = draws.parameters, Units.of(draws.data)
    one = {name: pt.tensor(shape=p.shape) for name, p in parameters.items()}
    terms = {
        name: sum(block.log_prior(block.free_part(one[name]), one, units) for block in p.blocks)
        for name, p in parameters.items()
        if p.blocks
    }
    every = {one[name]: pt.constant(value) for name, value in draws.dynamics.values.items()}
    graphs = vectorize_graph(list(terms.values()), every)
    found = pytensor.function([], graphs, mode=pytensor.Mode("py", None))()
    coords = {dim: draws.posterior[dim] for dim in ("chain", "draw")}
    tables = (np.broadcast_to(own, len(draws)).reshape(draws.shape).copy() for own in found)
    return xr.Dataset({n: (tuple(coords), t) for n, t in zip(terms, tables, strict=True)}, coords)


def to_arviz(
    self: HasDraws,
    path: str | os.PathLike[str] | None = None,
    *,
    prior: bool = False,
    random_seed: checks.Seed = None,
) -> xr.DataTree:
    """Return a copy of `idata`, with the prior if asked; and write it for `arviz.from_netcdf`.

    Parameters
    ----------
    path : path-like, optional
        A netCDF file to write. Unlike that of `save` it holds the pointwise log-likelihood, and
        `load` does not read it. Its dates are on the local clock, with no time zone.
    prior : bool
        Add the groups `prior`, with 2,000 draws, and `log_prior`, with each parameter's log prior
        density at each posterior draw, up to a constant.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    xarray.DataTree

    Examples
    --------
    >>> idata = fit.to_arviz(prior=True, random_seed=1)
    >>> az.psense_summary(idata)
    >>> az.plot_prior_posterior(idata, var_names=["beta"])
    """
    draws = self._draws
    tree = draws.idata.copy()
    if prior:
        draws.data.require_variation(least=2)
        rng = np.random.default_rng(random_seed)
        tree["prior"] = Draws.from_prior(draws.spec, draws.data, _PRIOR_DRAWS, rng).posterior
        tree["log_prior"] = _log_prior(draws)
    if path is not None:
        time = netcdf.plain_time(draws.data.time)
        plain = tree.map_over_datasets(
            lambda d: d.assign_coords(time=time) if "time" in d.dims else d
        )
        netcdf.write_netcdf(path, plain)
    return tree
