"""Parameter values that the user gives: fixed ones, or a posterior that was sampled elsewhere."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_msgarch.components.block import MEASUREMENT
from bayes_msgarch.data.series import Data
from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference.measurement import from_filter
from bayes_msgarch.inference.provenance import Provenance, Sampled
from bayes_msgarch.inference.reweighting import mean_collapsing_error
from bayes_msgarch.results.draws import FITTED_TO, Draws, checksum
from bayes_msgarch.spec.specification import Params, Specification
from bayes_msgarch.spec.values import read_values

_SAMPLE = ("chain", "draw")
_STATISTICS = ("diverging", "n_steps", "lp", "energy", "reached_max_treedepth")


def posterior_in(params: Params) -> Params:
    """Return the posterior group of a whole trace, and anything else as it is."""
    if isinstance(params, xr.DataTree) and "posterior" in params.children:
        return params.children["posterior"]
    return params


def _statistics(params: Params, layout: xr.DataArray) -> dict[str, np.ndarray]:
    """Return what the sampler said of these draws, if they are a group of a trace that has it."""
    trace = params.parent if isinstance(params, xr.DataTree) else None
    if trace is None or "sample_stats" not in trace.children:
        return {}
    stats = trace.children["sample_stats"].to_dataset()
    return {
        name: stats[name].transpose(*_SAMPLE).to_numpy()
        for name in _STATISTICS
        if name in stats and stats[name].sizes == layout.sizes
    }


def draws_from(spec: Specification, data: Data, params: Params) -> Draws:
    """Check the values. Draws in two or more chains are a posterior; any others are fixed."""
    values = read_values(spec, params, data.seasons.labels)
    if values.dynamics.lacks_measurement:
        values.arrays[MEASUREMENT][:] = from_filter(values.dynamics, data, spec.measure_power)
    layout = values.layout
    shape = layout.shape if layout.ndim == 2 else (1, layout.size)
    arrays = {name: v.reshape(*shape, *v.shape[1:]) for name, v in values.arrays.items()}
    if layout.dims == _SAMPLE[::-1]:
        arrays = {name: value.swapaxes(0, 1).copy() for name, value in arrays.items()}
    if set(layout.dims) != set(_SAMPLE) or layout.sizes["chain"] < 2:
        return Draws.of(spec, data, Sampled(arrays, {}, Provenance("fixed")))

    own = checksum(data.series)
    other_data = getattr(params, "attrs", {}).get(FITTED_TO, own) != own
    provenance = Provenance("external", other_data=other_data)
    if not filter_of(spec).exact:
        error = mean_collapsing_error(values.dynamics, data.inputs, np.random.default_rng(0))
        provenance = replace(provenance, collapsing_error=error)
    return Draws.of(spec, data, Sampled(arrays, _statistics(params, layout), provenance))
