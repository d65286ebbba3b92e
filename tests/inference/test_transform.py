"""The sampler's coordinates: onto the support, with the right Jacobian, for any priors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from outside import Autoregressive
from support import interpreted

import bayes_msgarch as bm
from bayes_msgarch.compiler.graphs import in_double_precision
from bayes_msgarch.compiler.primitives import ACCELERATED
from bayes_msgarch.components.block import Units
from bayes_msgarch.inference.coordinates.transform import Transform
from bayes_msgarch.inference.posterior.modes import valid_guess
from bayes_msgarch.inference.posterior.objectives import prior_alone
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.preparation import data_for
from bayes_msgarch.inference.prior import draw_prior
from bayes_msgarch.process.theory.linear import LinearProcess
from bayes_msgarch.process.theory.radius import boundary_distance
from bayes_msgarch.process.theory.stationarity import spectral_radius
from bayes_msgarch.spec.dynamics import Dynamics

UNITS = Units(0.3, 2.0)
X = pd.DataFrame({"a": [9.0, 11.0] * 30, "b": [-0.1, -0.1, 0.5, 0.5] * 15})
MOVED = {"mean_x": ("a", "b"), "variance_x": "a", "transition_x": ("b", "a")}
BETA = bm.Prior("Beta", alpha=5, beta=2)


def uniform(lower, upper):
    return bm.Prior("Uniform", lower=lower, upper=upper)


MODELS = [
    bm.MSGARCH(),
    bm.MSGARCH(2, ("garch", "gjr"), innovations=("normal", "t"), priors={"beta": [0.0, None]}),
    bm.MSGARCH(3, ("egarch", "tgarch", "gjr"), innovations=("normal", "ged", "skewt")),
    bm.MSGARCH(3, ("constant", "gjr", "gjr"), shared=("gamma",), priors={"alpha": [1, BETA, None]}),
    bm.MSGARCH(2, "aparch", innovations="t", priors={"beta": BETA}),
    bm.MSGARCH(2, "aparch", shared=("alpha", "omega"), stationarity="fourth"),
    bm.MSGARCH(2, "gjr", start="unconditional", priors={"gamma": [None, uniform(-0.3, 0.3)]}),
    bm.MSGARCH(3, priors={"transition": [[None, None, 0], [0, None, None], [0, 0, 1]]}),
    bm.MSPGARCH(period=3, depth=1, priors={"alpha": [[None, 0.1, None], [0.2, None, BETA]]}),
    Autoregressive(),
    bm.MSGARCH(1, "arch", mean="zero"),
    bm.MSGARCH(3, "gjr", innovations="skewt", shared=("nu", "beta")),
    bm.MSGARCH(2, "tgarch", "mixture", innovations="skewged", shared=("omega",)),
    bm.MSGARCH(2, "egarch", innovations="ged", shared=("omega",)),
    bm.MSGARCH(innovations="t", stationarity="fourth"),
    bm.MSGARCH(stationarity=None),
    bm.MSGARCH(priors={"beta": 0.8, "mu": 0.1}),
    bm.MSGARCH(priors={"alpha": 0.1, "beta": BETA}),
    bm.MSPGARCH(period=3, arch_lags=2, garch_lags=2, depth=1),
    bm.MSPGARCH(period=2, recursion="parallel", shared=("beta", "omega"), priors={"beta": BETA}),
    bm.MSCGARCH(innovations="t"),
    bm.MSCGARCH(priors={"alpha": 0.05}),
    bm.MSNMGARCH(components=3),
    bm.MSNMGARCH(cross_beta=True),
    bm.MPARARCH(period=2, ar_lags=(1, 2), arch_lags=(2, 0)),
    bm.MPARARCH(shared=("intercept",), stationarity="fourth"),
    bm.DMSAR(ar_lags=2, priors={"alpha": BETA}),
    bm.DMSAR(innovations="skewt", stationarity="fourth"),
    bm.MSGARCH(mean="regime", ar_lags=1, **MOVED),
    bm.MSGARCH(2, ("egarch", "aparch"), in_mean=True, shared=("mu",), mean="regime", **MOVED),
    bm.MSGARCH(3, transition_x="a", priors={"transition": [[None, None, 0], None, [0.5, 0, 0.5]]}),
    bm.MSCGARCH(shared=("omega",), priors={"transition": bm.Prior("Dirichlet", a=[2, 3])}, **MOVED),
    bm.MSGARCH(3, min_duration=20, priors={"transition": [[None, None, 0], None, [0, 0, 1]]}),
    bm.MSGARCH(min_duration=10, transition_x="b"),
    bm.MPARARCH(period=2, mean_x="a", variance_x="b", shared=("variance_coef",)),
    bm.MSGARCH(2, "egarch", priors={"omega": bm.Prior("Uniform", lower=[-9, 0], upper=20)}),
    bm.MSGARCH(2, "gjr", priors={"gamma": uniform(-0.3, 0.3), "alpha": uniform(0.05, 0.5)}),
    bm.MSGARCH(2, "gjr", priors={"gamma": uniform(-0.3, -0.02)}),
    bm.MSGARCH(2, "gjr", priors={"gamma": uniform(-0.1, 0.3), "alpha": uniform([0, 0.2], 0.5)}),
    bm.MSGARCH(2, "gjr", priors={"gamma": uniform(-0.3, 0.3)}, stationarity=None),
    bm.MSGARCH(2, "gjr", shared=("gamma",)),
    bm.MSGARCH(2, "tgarch", shared=("alpha",), priors={"gamma": [-0.05, 0.1]}),
    bm.MSGARCH(2, "tgarch", priors={"alpha": [0.1, 0]}),
    bm.MSGARCH(priors={"mu": bm.Prior("TruncatedNormal", mu=0, sigma=1, lower=-50)}),
    bm.MSGARCH(priors={"alpha": bm.Prior("Uniform", lower=0.05, upper=[0.3, 0.6]), "beta": BETA}),
]


def free_entries(transform, values):
    """The entries that have coordinates."""
    parts = (one.block.free_part(values[one.block.name])[one.slots] for one in transform.maps)
    return np.concatenate(list(parts))


def data_of(model):
    y = UNITS.location + UNITS.scale * np.array([-1.0, 1.0] * 30)
    data = data_for(model._spec, y, x=X if model._spec.covariates else None)
    return replace(data, scale=UNITS.scale)


def transform_function(transform, engine="kernel"):
    x = pt.vector("x", shape=(transform.size,))
    units = Units.of(data_of(transform.spec.model))
    units = Units(*map(pt.as_tensor_variable, np.array(units[:2])), *units[2:])
    values, total = transform.log_prior(x, units, engine)
    blocks = (one.block for one in transform.maps)
    natural = sum(b.log_prior(b.free_part(values[b.name]), values, units) for b in blocks)
    outputs = [total, natural, pt.grad(total, x), *values.values()]
    function = interpreted([x], outputs)

    def evaluate(point):
        total, natural, gradient, *arrays = function(point)
        return total, natural, gradient, dict(zip(values, arrays, strict=True))

    return evaluate


def seasons_of(model):
    return getattr(model, "period", 1)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model._spec.call)
@pytest.mark.slow
def test_transform(model):
    transform, rng = Transform(model._spec, seasons_of(model)), np.random.default_rng(0)
    evaluate, offsets, points = transform_function(transform), [], []
    units = Units.of(data_of(model))
    drawn = draw_prior(model._spec, seasons_of(model), units, 10, rng)
    for index in range(10):  # every point of the support is reached
        values = {name: value[index] for name, value in drawn.items()}
        points.append(transform.unconstrain(values, units))
        again = evaluate(points[-1])[3]
        for name, value in values.items():
            assert_allclose(again[name], value, rtol=1e-6, atol=1e-9)

    for point in points[:3]:
        x = point + rng.normal(0, 0.2, transform.size)
        total, natural, gradient, values = evaluate(x)
        draw = Dynamics(model._spec, {name: value[None] for name, value in values.items()})
        process = LinearProcess.of(draw.held_at(units.x_location)).visited()
        assert model._spec.order is None or spectral_radius(process, model._spec.order) < 1
        steps = 1e-6 * np.eye(transform.size)
        ups, downs = ([evaluate(x + side * step) for step in steps] for side in (1, -1))
        slopes = [(up[0] - down[0]) / 2e-6 for up, down in zip(ups, downs, strict=True)]
        assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-6)
        ups, downs = (
            np.array([free_entries(transform, r[3]) for r in side]) for side in (ups, downs)
        )
        offsets.append(total - natural - np.linalg.slogdet((ups - downs) / 2e-6)[1])
    assert np.ptp(offsets) < 1e-3  # the density holds the log Jacobian, up to a constant


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model._spec.call)
@pytest.mark.slow
def test_the_recorded_program_equals_pytensors_graph_and_gradient(model):
    target = Target(model._spec, data_of(model), objective=prior_alone)
    assert not ACCELERATED or type(target._density).__name__ == "Program"
    with in_double_precision():
        evaluate, rng = transform_function(target.transform), np.random.default_rng(0)
    for spread in (0.0, 0.5, 2.0):
        x = valid_guess(target, rng) + rng.normal(0, spread, target.transform.size)
        (total, _, gradient, values), found = evaluate(x), target(x)
        assert_allclose([found[0], *target.densities(x[None])], np.fmax(total, -np.inf), 1e-9)
        if np.isfinite(total):
            known = np.isfinite(gradient) | (spread < 1)  # far out, the plain graph meets 0 x inf
            assert_allclose(found[1][known], gradient[known], rtol=1e-7, atol=1e-9)
            for name, value in target.parameters(x[None]).items():
                assert_allclose(value[0], values[name], rtol=1e-10, atol=1e-14)


@pytest.mark.parametrize("model", [MODELS[0], MODELS[-1]], ids=["default", "bounded"])
@pytest.mark.slow
def test_plain_graph_of_the_transform_agrees(model):
    transform = Transform(model._spec, 1)
    x = transform.guess(UNITS, np.random.default_rng(1)) + 0.5
    kernel, plain = (transform_function(transform, engine)(x) for engine in ("kernel", "scan"))
    assert_allclose(kernel[0], plain[0], rtol=1e-8)
    assert_allclose(kernel[2], plain[2], rtol=1e-6)


@pytest.mark.parametrize("engine", ["kernel", "scan"])
@pytest.mark.slow
def test_a_boundary_that_no_scaling_reaches_is_far_off_and_has_no_gradient(engine):
    """The radius is a fixed persistence of 0.5, and what is scaled does not enter it."""
    atoms, scaling = pt.vector(shape=(3,)), np.array([[0.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
    table = np.ones(1), np.zeros((1, 3), int), np.ones((1, 1, 1), int)
    d = boundary_distance(1, 1, False)(atoms, scaling, *table, engine=engine)[0]
    function = interpreted([atoms], [d, pt.grad(d, atoms)])
    with np.errstate(divide="ignore"):
        distance, gradient = function([1.0, 0.5, 0.2])
    assert distance == -60 and not gradient.any()
