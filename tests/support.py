"""What several test files need."""

import json
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from arviz_stats.base import array_stats

import bayes_msgarch as bm
from bayes_msgarch.compiler.primitives import ACCELERATED
from bayes_msgarch.data.quotes import Quote

ROOT = Path(__file__).parents[1]
DOWNLOADS = ROOT.parent / "shared" / "data"
INTERPRETED = pytensor.Mode("py", None)  # runs kernels and scans without compiling a graph
accelerator_only = pytest.mark.skipif(not ACCELERATED, reason="it tests the accelerator itself")

GARCH = {
    "mu": 0.05,
    "omega": [0.03, 0.6],
    "alpha": [0.05, 0.12],
    "beta": [0.88, 0.75],
    "transition": [[0.985, 0.015], [0.03, 0.97]],
}
QUIET = {"progressbar": False, "random_seed": 1}
EXAMPLES = {
    "haas": "msgarch-example",
    "path": "aliat-hamdi-table-1",
    "component": "alemohammad",
    "mixture": "kandji-misko",
    "periodic": "bentarzi-hamdi-table-6-2",
    "double": "dmsar-example",
}


def design(name):
    """The model and parameters of a file in models/designs."""
    path = ROOT / "models" / "designs" / f"{name}.toml"
    return bm.load_model(path), bm.load_params(path)


def example(name):
    """A model of each family and parameters for it, with light enough tails for Monte Carlo."""
    model, params = design(EXAMPLES[name])
    if name == "periodic":
        params |= {"alpha": params["alpha"] / 4, "ar": params["ar"] / 2}
    return model, params


def download(name):
    """A real file that is not distributed with the project; skips the test without it."""
    if not (DOWNLOADS / name).exists():
        pytest.skip(f"{name} is not on this machine")
    return DOWNLOADS / name


def reference(name):
    """Parametrise a test by the cases of a reference file, each with its series."""
    found = json.loads((Path(__file__).parent / "data" / f"{name}.json").read_text())
    cases = [{"y": found.get("y"), "x": found.get("x"), **case} for case in found["cases"]]
    return pytest.mark.parametrize("case", cases, ids=[case["name"] for case in cases])


def model_of(case):
    return getattr(bm, case["model"])(**case["options"])


def simulated(model, params, steps, seed=0):
    return model.simulate(params, steps, random_seed=seed)["y"].to_numpy()


def terms(fit):
    """A one-draw fit's pointwise log-likelihood."""
    return fit.idata["log_likelihood"]["y"].to_numpy()[0, 0]


def variances_in_force(fit):
    """(draw, regime) conditional variances, weighted by the smoothed probabilities."""
    totals = [[p.by_regime(p.smoothed * h) for h in (p.variance, 1)] for p in fit._draws.passes()]
    return np.divide(*np.sum(totals, axis=-1).swapaxes(0, 1))


def package_series(name):
    """Percent log changes of a series that ships with `arch`: "nasdaq" or "vix"."""
    prices = import_module(f"arch.data.{name}").load()["Adj Close" if name == "nasdaq" else "vix"]
    return 100 * np.log(prices.dropna()).diff().dropna()


def as_draws(model, y, sets):
    """Stack several sets of parameters as one chain."""
    return xr.concat([model.fix(y, one).posterior for one in sets], "draw").assign_coords(
        draw=range(len(sets))
    )


def interpreted(inputs, outputs):
    """A PyTensor function with nothing compiled.

    Given a C compiler, PyTensor builds a scan's step with it, which takes far longer than it runs.
    """
    with pytensor.config.change_flags(cxx=""):
        return pytensor.function(inputs, outputs, mode=INTERPRETED, on_unused_input="ignore")


def graph_function(model, y, params, engine, weights=None, x=None):
    """Map parameter arrays to the terms, and with `weights` to their weighted sum's gradients."""
    inputs = {name: pt.tensor(name, shape=np.shape(value)) for name, value in params.items()}
    outputs = [model.log_likelihood(y, inputs, engine=engine, x=x)]
    if weights is not None:
        total = (outputs[0] * weights).sum()
        outputs += pt.grad(total, list(inputs.values()), disconnected_inputs="ignore")
    function = interpreted(list(inputs.values()), outputs)
    return lambda values: function(*(np.asarray(values[name], float) for name in inputs))


def assert_engines_agree(model, y, params, rtol=1e-8, x=None):
    """Kernels equal plain scans in value and gradient, and agree with finite differences."""
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.5, 1.5, len(y))
    kernel = graph_function(model, y, params, "kernel", weights, x)
    found, plain = kernel(params), graph_function(model, y, params, "scan", weights, x)(params)
    for ours, theirs in zip(found, plain, strict=True):
        assert np.isfinite(ours).all()
        np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=rtol * np.abs(theirs).max())
    for (name, value), gradient in zip(params.items(), found[1:], strict=True):
        value = np.asarray(value, float)
        for index in np.ndindex(value.shape):
            step = np.zeros(value.shape)
            step[index] = 1e-6 * (abs(value[index]) or 1.0)
            up, down = (kernel({**params, name: value + side * step})[0] for side in (1, -1))
            rounding = 1e-13 * np.abs(found[0]).sum() / step[index]
            slope = (up - down) @ weights / (2 * step[index])
            assert gradient[index] == pytest.approx(slope, rel=1e-5, abs=rounding), (name, index)


def mean_and_error(draws):
    """The mean of (chain, draw, ...) values and its Monte Carlo standard error."""
    draws = np.asarray(draws, float)
    return draws.mean(axis=(0, 1)), array_stats.mcse(draws, chain_axis=0, draw_axis=1)


def assert_same_means(first, second, errors=4.5):
    (a, a_error), (b, b_error) = mean_and_error(first), mean_and_error(second)
    np.testing.assert_array_less(np.abs(a - b), errors * np.hypot(a_error, b_error) + 1e-12)


def assert_mean(samples, expected, errors=4.5):
    """Independent samples along the first axis have this mean, within Monte Carlo error."""
    samples = np.asarray(samples, float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    np.testing.assert_array_less(np.abs(samples.mean(axis=0) - expected), errors * error + 1e-12)


JOINT = json.loads((Path(__file__).parent / "data" / "joint.json").read_text())
JOINT_MARGIN = bm.MSGARCH(**JOINT["margins"])
BOOK = JOINT["positions"]


def assets(days=400):
    """The reference file's four series, as log returns in percent on business days."""
    frame = pd.DataFrame(JOINT["y"], pd.bdate_range("2020-01-01", periods=400, name="date"))
    return Quote("percent").noted_on_each(frame.iloc[:days])


def joint_fit(frame=None, regimes=2, **changes):
    """The reference file's parameters, on any table with some of its columns."""
    frame, params = assets() if frame is None else frame, JOINT["cases"][regimes - 1]["params"]
    return bm.MSDCC(JOINT_MARGIN, regimes).fix(frame, params | changes)
