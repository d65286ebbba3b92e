"""Laws from outside that read a measure, carry several numbers, or read the innovations' shape."""

import inspect

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from outside import BetaTEGARCH, EngleLee, RealizedGARCH
from support import QUIET, assert_engines_agree

import bayes_msgarch as bm


def engle_lee(p, y, m):
    h = q = 1.0
    for e in y:
        yield h
        long_run = p["omega"] + p["rho"] * q + p["phi"] * (e**2 - h)
        h, q = long_run + p["alpha"] * (e**2 - q) + p["beta"] * (h - q), long_run


def beta_t_egarch(p, y, m):
    h = 1.0
    for e in y:
        yield h
        squared_scale = h * (p["nu"] - 2) / p["nu"]
        score = (p["nu"] + 1) * e**2 / (p["nu"] * squared_scale + e**2) - 1
        h = np.exp(p["omega"] + p["kappa"] * score) * h ** p["phi"]


def realized_garch(p, y, m):
    h = 1.0
    for value in m:
        yield h
        h = np.exp(p["omega"]) * h ** p["beta"] * value ** (2 * p["gamma"])


CASES = {
    "Engle and Lee": (
        bm.MSGARCH(1, EngleLee, mean="zero"),
        {"omega": 0.03, "rho": 0.97, "phi": 0.04, "alpha": 0.08, "beta": 0.7},
        engle_lee,
        0.97,
    ),
    "Beta-t-EGARCH": (
        bm.MSGARCH(1, BetaTEGARCH, mean="zero", innovations="t"),
        {"omega": 0.0, "phi": 0.95, "kappa": 0.1, "nu": 7.0},
        beta_t_egarch,
        0.95,
    ),
    "Realized GARCH": (
        bm.MSGARCH(1, RealizedGARCH, mean="zero", measure="m"),
        {"omega": 0.1, "beta": 0.6, "gamma": 0.35, "measurement": [0.05, 0.8, 0.05, 0.1, 0.1]},
        realized_garch,
        0.95,
    ),
}
each_law = pytest.mark.parametrize(("model", "params", "loop", "radius"), CASES.values(), ids=CASES)


def made_up(model, params):
    made = model.simulate(params, 1500, random_seed=2)
    x = pd.DataFrame({"m": made["measure"]}) if model.measure else None
    return made["y"].to_numpy(), x, made["variance"].to_numpy()


@pytest.mark.slow
@each_law
def test_it_is_short_and_matches_a_plain_loop(model, params, loop, radius):
    assert len(inspect.getsource(type(model.variance)).splitlines()) < 25
    y, x, simulated = made_up(model, params)
    expected = np.fromiter(loop(params, y, None if x is None else x["m"]), float)[-300:]
    assert_allclose(model.fix(y, params, x=x).volatility()[-300:] ** 2, expected, rtol=1e-8)
    assert_allclose(simulated[-300:], expected, rtol=1e-8)
    assert model.spectral_radius(params) == pytest.approx(radius, abs=1e-5)
    free = {name: value for name, value in params.items() if name != "measurement"}
    assert_engines_agree(model, y[:20], free, x=None if x is None else x[:20])


@pytest.mark.slow
@each_law
def test_it_fits_and_forecasts(model, params, loop, radius):
    y, x, _ = made_up(model, params)
    fit = model.fit(y, x=x, draws=400, **QUIET)
    assert fit.converged
    for name in params.keys() - {"measurement"}:
        draws = fit.posterior[name]
        assert abs(draws.mean() - params[name]) < 3.5 * draws.std(), name
    ours, true = (one.forecast(20, random_seed=0) for one in (fit, model.fix(y, params, x=x)))
    assert_allclose(ours.volatility(), true.volatility(), rtol=0.15)


def test_what_a_law_cannot_have_is_refused_when_the_model_is_made():
    with pytest.raises(ValueError, match="use recursion='parallel'"):
        bm.MSGARCH(2, EngleLee, recursion="path")
    with pytest.raises(TypeError, match="nor a parameter of the model's innovations"):
        bm.MSGARCH(1, BetaTEGARCH)
    with pytest.raises(TypeError, match="name the measure's column"):
        bm.MSGARCH(1, RealizedGARCH)
