"""Every variance law: its one step against the kernels, scans, simulator and closed forms."""

import math
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from outside import NGARCH, PathDependent, RegimeMeans, TwoLags
from scipy import integrate, special, stats
from support import assert_engines_agree, assert_mean, terms

import bayes_msgarch as bm
from bayes_msgarch.components.law import Named
from bayes_msgarch.components.variance import LAWS
from bayes_msgarch.components.variance.component import ComponentGARCH
from bayes_msgarch.components.variance.linear import LinearLaw
from bayes_msgarch.process.simulation import from_start

EVERY = LAWS | {
    "component": ComponentGARCH(),
    "higher order": LinearLaw(2, 3, lag_axes=True),
    "ngarch": NGARCH(),
    "two lags": TwoLags(),
}
VALUES = {
    "omega": 0.2, "alpha": 0.08, "gamma": 0.1, "beta": 0.7, "delta": 1.4, "theta": 0.5,
    "slope": 1.2, "near": 0.3, "far": 0.2,
}  # fmt: skip
CHAIN = np.array([[0.8, 0.2], [0.3, 0.7]])
Y = 1.5 * np.sin(np.arange(40.0) ** 2)


def values_for(model):
    """Plausible parameters that differ in every entry."""
    found = {"transition": CHAIN if model._spec.regimes == 2 else [[1.0]]}
    for name, p in model._spec.parameters(1).items():
        spread = np.linspace(1, 0.7, math.prod(p.shape)).reshape(p.shape)
        lags = p.shape[-1] if "garch_lag" in p.dims else 1
        found.setdefault(name, VALUES.get(name, 1.0) * spread / lags - 0.8 * (name == "mu"))
    return found


def number(value):
    return float(pt.as_tensor_variable(value).eval(mode="FAST_COMPILE"))


def own_values(params, k):
    entries = {name: np.ravel(value[k]) for name, value in params.items() if name in VALUES}
    plain = {name: tuple(v) if len(v) > 1 else v[0] for name, v in entries.items()}
    return Named(plain | {"mean_abs": (2 / np.pi) ** 0.5})


def by_steps(law, p, e, before):
    """The variances, from the law's own methods called on numbers."""
    shocks, states = [before**0.5] * 3, [number(law.to_state(p, before))] * 3
    for t, shock in enumerate(e):
        states.insert(0, number(law._apply(p, shocks, states) if t else law.first(p, before)))
        shocks.insert(0, shock)
    return np.array([number(law.to_variance(p, x)) for x in states[len(e) - 1 :: -1]])


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.slow
def test_every_form_of_a_law_is_its_step(name):
    model = RegimeMeans(2, EVERY[name], start="sample")
    params, y = values_for(model), Y[:12]
    fit, before = model.fix(y, params), np.mean((y - params["mu"].mean()) ** 2)
    steps = [
        by_steps(EVERY[name], own_values(params, k), y - params["mu"][k], before) for k in (0, 1)
    ]
    assert_allclose(next(fit._draws.passes()).variance, steps, rtol=1e-12)
    assert_engines_agree(model, y, params)

    inputs = fit._draws.data.inputs
    path = from_start(fit._draws.dynamics, inputs, np.random.default_rng(3))
    assert len(set(path.regime[0])) == 2
    steps = [
        by_steps(EVERY[name], own_values(params, k), path.y[0] - params["mu"][k], before)
        for k in (0, 1)
    ]
    assert_allclose(path.variance[0], np.choose(path.regime[0], steps), rtol=1e-12)

    future = fit.forecast(4, paths=100_000, random_seed=0)
    assert_mean(future.returns, future.mean)
    assert_mean((future.returns - future.mean.to_numpy()) ** 2, future.variance)


@pytest.mark.parametrize("name", [name for name in EVERY if name not in ("egarch", "component")])
def test_the_radius_is_the_mean_growth_of_a_large_variance(name):
    law, model = EVERY[name], bm.MSGARCH(1, EVERY[name], mean="zero")
    params, large = values_for(model), 1e30
    p, nodes = own_values(params, 0), pt.dvector()
    ratio = law.to_variance(p, law._after(p, large**0.5 * nodes, law.to_state(p, large))) / large
    z = np.linspace(-12, 12, 24_001)
    growth = (ratio + 0 * nodes).eval({nodes: z}, mode="FAST_COMPILE")
    expected = integrate.simpson(growth * stats.norm.pdf(z), x=z)
    if name == "higher order":  # several lags agree with one only on which side of 1 they are
        assert expected < model.spectral_radius(params) < 1
    else:
        assert model.spectral_radius(params) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("laws", ["tgarch", ("egarch", "aparch"), (NGARCH, "garch")], ids=str)
@pytest.mark.slow
def test_any_law_runs_on_the_realised_variance(laws):
    model, y = PathDependent(2, laws, mean="zero"), Y[:6]
    params, pair = values_for(model), model._spec.variance.laws
    p, paths = [own_values(params, k) for k in (0, 1)], []
    for k, share in enumerate((0.6, 0.4)):
        paths.append(
            (np.log(share), k, number(pair[k].to_variance(p[k], pair[k].first(p[k], y.var()))))
        )
    for value in y:
        scored = [(total + stats.norm.logpdf(value, 0, h**0.5), j, h) for total, j, h in paths]
        paths = [
            (
                total + np.log(CHAIN[j, k]),
                k,
                number(law.to_variance(p[k], law.step(p[k], value, law.to_state(p[k], h)))),
            )
            for total, j, h in scored
            for k, law in enumerate(pair)
        ]
    fit, (totals, _, variances) = model.fix(y, params), np.transpose(paths)
    assert terms(fit).sum() == pytest.approx(special.logsumexp(totals), abs=1e-10)
    future = fit.forecast(3, paths=100_000, random_seed=0)
    assert future.variance[1] == pytest.approx(special.softmax(totals) @ variances)
    assert_mean(future.returns**2, future.variance)


def test_aparch_agrees_with_arch():
    y, params = bm.datasets.sp500(), {"omega": 0.02, "alpha": 0.08, "gamma": 0.7, "beta": 0.9}
    fit = bm.MSGARCH(1, "aparch").fix(y, {"mu": 0.03, **params, "delta": 1.2})
    theirs = arch_model(y, vol="APARCH", o=1).fix([0.03, *params.values(), 1.2])
    assert_allclose(fit.volatility()[400:], theirs.conditional_volatility[400:], rtol=1e-10)


@pytest.mark.slow
def test_aparch_has_a_gradient_at_a_return_of_zero():
    model = bm.MSGARCH(2, "aparch", mean="zero")
    assert_engines_agree(model, Y[:8], values_for(model) | {"delta": [0.6, 1.5]})


def test_regime_means_have_a_closed_form_only_where_it_is_right():
    for variance in ("garch", "gjr", "tgarch", "egarch"):
        model = RegimeMeans(2, variance)
        params = values_for(model) | {"mu": [0.5, -1]}
        y = model.simulate(params, 1_000_000, random_seed=0)["y"].to_numpy().reshape(50, -1)
        closed, found = model.moments(params), model.long_run_variance(params, random_seed=1)
        assert_mean(y.mean(axis=1), closed["mean"].item())
        squares = ((y - y.mean()) ** 2).mean(axis=1)
        error = np.hypot(stats.sem(squares), found["standard_error"].item())
        assert abs(found["variance"].item() - squares.mean()) < 4.5 * error < 0.03 * squares.mean()
        if variance == "garch":
            assert closed["variance"] == found["variance"] and found["standard_error"] == 0
        else:
            assert closed["variance"].isnull() and "long_run_variance" in closed.note


def test_ngarchs_long_run_variance_and_exponent():
    model, params = bm.MSGARCH(1, NGARCH, mean="zero"), {"omega": 0.2, "alpha": 0.1, "theta": 1}
    found = model.long_run_variance(params | {"beta": 0.7}, random_seed=0)
    assert abs(found["variance"] - 2) < 4.5 * found["standard_error"] < 0.1
    assert np.isinf(model.long_run_variance(params | {"beta": 0.81}, steps=100)["variance"])
    expected = stats.norm.expect(lambda z: np.log(0.1 * (z - 1) ** 2 + 0.7))
    assert model.lyapunov(params | {"beta": 0.7}).exponent == pytest.approx(expected)
    with pytest.raises(bm.NoClosedFormError, match="one regime"):
        bm.MSGARCH(2, NGARCH).lyapunov(values_for(bm.MSGARCH(2, NGARCH)))


def faulty(**members):
    return type("Faulty", (bm.VarianceLaw,), {"parameters": NGARCH.parameters, **members})


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (faulty(), "must define the method step"),
        (faulty(step=NGARCH.step, parameters={"omega": 1}), "must map names to Parameter"),
        (faulty(step=lambda _, p, e, h: (h, h)), "step cannot be used: it must return one number"),
        (faulty(step=lambda _, p, e, h: np.ones(2) * h), "must return one number"),
        (faulty(step=lambda _, p, e, h: p.gamma), "reads p.gamma, which is not in parameters"),
        (faulty(step=lambda _, p, e, h: h if e < 0 else e), "use pytensor.tensor's where"),
        (faulty(step=lambda _, p, e, h: math.sqrt(h)), "use pytensor.tensor's where"),
        (faulty(step=lambda p, e, h: h), "step cannot be used"),
        (faulty(step=lambda _, p, e, h: p.omega + h), "declares alpha, but never reads"),
        (faulty(step=NGARCH.step, to_state=lambda _, p, h: pt.log(h)), "must undo"),
        (faulty(step=NGARCH.step, lags=1), "lags must be two counts"),
    ],
)
def test_a_faulty_law_is_refused(law, message):
    with pytest.raises((TypeError, ValueError), match=f"Faulty.*{message}"):
        bm.MSGARCH(2, law)


def test_a_negative_variance_is_named():
    model = bm.MSGARCH(2, faulty(step=lambda _, p, e, h: p.omega + p.alpha * e + p.theta * p.beta))
    params = values_for(model) | {"alpha": [0.1, 2]}
    with pytest.raises(ValueError, match="At 3 a variance equation gives a variance that is neg"):
        model.fix(Y[[1, 3, 2, 1]], params)
    with pytest.raises(ValueError, match="negative or undefined"):
        model.simulate(params, 1000, random_seed=0)


def test_unsupported_combinations_are_refused():
    class Forgetful(bm.Model):
        regimes: int = 2

    @dataclass(frozen=True)
    class Clash(bm.VarianceLaw):
        parameters = {"nu": NGARCH.parameters["omega"]}  # noqa: RUF012

        def step(self, p, e, h):
            return p.nu

    for build, message in (
        (bm.Model, "must define the method structure"),
        (Forgetful, "For regimes to be an option, put @dataclass"),
        (lambda: bm.MSGARCH(3, ("garch", "gjr")), "one choice, or 3 of them, not 2"),
        (lambda: bm.MSGARCH(2, ("garch", "egarch"), shared="omega"), "its meaning differs"),
        (lambda: bm.MSGARCH(2, Clash, innovations="t"), "both have a parameter nu"),
        (lambda: bm.MSPGARCH(start="unconditional"), "a parallel recursion"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            build()
