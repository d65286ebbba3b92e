"""The cost of one log density and gradient, priors included, on 2,500 points."""

from dataclasses import replace
from functools import partial

import numba
import numpy as np
from arch.data import sp500

import bayes_msgarch as bm
from bayes_msgarch.compiler.op import Kernel, dense
from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference.measurement import measured
from bayes_msgarch.inference.posterior.modes import find_modes
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.preparation import data_for
from benchmarks.common import COVARIATES, GJR, TERMS, covariates, header, row
from benchmarks.yardstick import seconds, series, yardstick

CASES = {
    "MSGARCH, GJR-t": (GJR, "kernel"),
    "MSGARCH, GJR-t, plain scans": (GJR, "scan"),
    "MSGARCH, GJR-t, regime means and three covariates": (replace(GJR, **COVARIATES), "kernel"),
    "MSGARCH, GJR-t, a measure and a slow component": (replace(GJR, **TERMS), "kernel"),
    "MSGARCH, TGARCH-t, likewise": (replace(GJR, variance="tgarch", **TERMS), "kernel"),
    "MSPGARCH, parallel, period 2": (bm.MSPGARCH(period=2, recursion="parallel"), "kernel"),
    "MSCGARCH": (bm.MSCGARCH(), "kernel"),
    "MSNMGARCH": (bm.MSNMGARCH(), "kernel"),
    "MPARARCH, period 2": (bm.MPARARCH(period=2), "kernel"),
    "DMSAR": (bm.DMSAR(), "kernel"),
    "MSPGARCH, path, grid of 32 nodes": (bm.MSPGARCH(), "kernel"),
    "MSPGARCH, path, depth 4": (bm.MSPGARCH(depth=4), "kernel"),
}
CALLS = 10


def serial_seconds(target, x):
    """The time in the kernels that step through time, recursions and filters, both ways."""
    calls, run = [], Kernel.run

    def record(kernel, *inputs):
        calls.append((kernel, [dense(array) for array in inputs]))
        return run(kernel, *inputs)

    Kernel.run = record
    try:
        filter_of(target.spec).pointwise(target.dynamics(x[None])[0], target.data.inputs)
    finally:
        Kernel.run = run
    total = 0.0
    for kernel, inputs in calls:
        if kernel.make.__name__.endswith(("recursion", "_filter")):
            outputs = kernel.forward(*inputs)
            total += seconds(partial(kernel.forward, *inputs))
            total += seconds(partial(kernel.adjoint, np.ones(outputs[0].shape), *inputs, *outputs))
    return total


def on_a_dask_worker():
    """The seconds for the first case on a default worker, whose allocator keeps no freed memory."""
    from distributed import Client, LocalCluster

    def timed():
        target = Target(GJR._spec, data_for(GJR._spec, series()))
        mode = find_modes(target, np.random.default_rng(0))[0].point
        return seconds(partial(target.with_gradients, np.tile(mode, (CALLS, 1)))) / CALLS

    settings = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        return client.submit(timed).result()


def through_pymc():
    """The seconds for the first case in `to_pymc`'s model, as nutpie compiles and calls it."""
    import nutpie

    target = Target(GJR._spec, data_for(GJR._spec, series()))
    points = np.tile(find_modes(target, np.random.default_rng(0))[0].point, (CALLS, 1))
    model = nutpie.compile_pymc_model(GJR.to_pymc(series()))
    function, gradient = model.compiled_logp_func.ctypes, np.empty(points.shape[1])
    data = model.user_data.reshape(1).view(np.int64)

    @numba.njit
    def calls(points, gradient, data):
        value = np.empty(1)
        for x in points:
            function(len(x), x.ctypes, gradient.ctypes, value.ctypes, data.ctypes.data)

    calls(points, gradient, data)
    assert np.allclose(gradient, target(points[0])[1], atol=1e-6)
    return seconds(partial(calls, points, gradient, data)) / CALLS


def main():
    """Time calls from compiled code, as the samplers make them, at the posterior's mode."""
    header("Model", "Microseconds", "Yardsticks", "In serial passes")
    for name, (model, engine) in CASES.items():
        x = covariates(len(series())) if model._spec.covariates else None
        if model.measure:
            x["m"] = bm.read_bars(sp500.load())["excess_range"].to_numpy()[-len(x) :]
        data = measured(model._spec, replace(data_for(model._spec, series(), x=x), nodes=32))
        mode = find_modes(Target(model._spec, data), np.random.default_rng(0))[0].point
        target = Target(model._spec, data, engine)
        taken = seconds(partial(target.with_gradients, np.tile(mode, (CALLS, 1)))) / CALLS
        unit = yardstick()
        share = f"{serial_seconds(target, mode) / taken:.0%}" if engine == "kernel" else ""
        row(name, f"{1e6 * taken:,.0f}", f"{taken / unit:.2f}", share)
    for place, timed in (("on a Dask worker", on_a_dask_worker), ("in PyMC", through_pymc)):
        taken, unit = timed(), yardstick()
        row(f"MSGARCH, GJR-t, {place}", f"{1e6 * taken:,.0f}", f"{taken / unit:.2f}", "")
    row("The yardstick", f"{1e6 * unit:.0f}", 1, "")
