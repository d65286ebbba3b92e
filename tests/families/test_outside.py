"""A law from outside the package: fitted, saved, loaded, and edited between processes."""

import inspect
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from outside import NGARCH, RegimeMeans, Student
from support import GARCH, QUIET, assert_same_means, simulated, terms

import bayes_msgarch as bm

TRUTH = GARCH | {"theta": [0.9, 0.2], "beta": [0.85, 0.75]}
MODEL = bm.MSGARCH(2, NGARCH)


@pytest.fixture(scope="module")
def own_fit():
    return MODEL.fit(simulated(MODEL, TRUTH, 2500, seed=1), **QUIET)


def test_ngarch_is_short_and_matches_a_plain_loop():
    assert len(inspect.getsource(NGARCH).splitlines()) < 25
    y, p = simulated(MODEL, TRUTH, 200), {name: np.array(v) for name, v in TRUTH.items()}
    h = p["omega"] + (p["alpha"] * (1 + p["theta"] ** 2) + p["beta"]) * y[:100].var()
    chances, expected = np.array([2 / 3, 1 / 3]), []
    for e in y - p["mu"]:
        joint = chances * np.exp(-(e**2) / (2 * h)) / np.sqrt(2 * np.pi * h)
        expected.append(np.log(joint.sum()))
        chances = joint / joint.sum() @ p["transition"]
        h = p["omega"] + p["alpha"] * (e - p["theta"] * np.sqrt(h)) ** 2 + p["beta"] * h
    assert_allclose(terms(MODEL.fix(y, TRUTH)), expected, rtol=1e-11)


@pytest.mark.slow
def test_it_recovers_the_truth_and_does_all_that_a_fit_does(own_fit, tmp_path):
    assert own_fit.converged and (MODEL.spectral_radius(own_fit.posterior) < 1).all()
    for name, value in TRUTH.items():
        low, high = own_fit.posterior[name].quantile([0.001, 0.999], ("chain", "draw")).to_numpy()
        assert np.all((low < value) & (value < high)), name
    best = MODEL.estimate(own_fit.y, **QUIET)
    assert 0 < best.log_likelihood - terms(MODEL.fix(own_fit.y, TRUTH)).sum() < 15
    assert -20 < own_fit.loo().elpd - best.log_likelihood < -4
    assert 10 < (own_fit.y < own_fit.value_at_risk(0.01, 100)).sum() < 45
    own_fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == MODEL and loaded.posterior.identical(own_fit.posterior)
    assert (
        loaded.forecast(3, random_seed=0)
        .summary()
        .equals(own_fit.forecast(3, random_seed=0).summary())
    )


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.slow
def test_gibbs_agrees_with_nuts(own_fit):
    gibbs = MODEL.fit(own_fit.y, sampler="gibbs", draws=400, tune=200, max_thinning=1, **QUIET)
    for name in TRUTH:
        assert_same_means(gibbs.posterior[name], own_fit.posterior[name])


def test_a_family_and_its_laws_come_back_from_a_file(returns, tmp_path):
    model = RegimeMeans(2, (NGARCH(), "garch"), innovations=Student)
    fit = model.fix(returns[:50], TRUTH | {"mu": [0.1, -0.1], "df": [5, 8]})
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").idata.identical(fit.idata)


def test_one_regime_as_a_fit_of_its_own(returns):
    model = bm.MSGARCH(2, ("garch", NGARCH), innovations=("t", "normal"))
    whole = model.fix(returns, TRUTH | {"nu": [6, 0]})
    for k, (law, innovations) in enumerate((("garch", "t"), (NGARCH, "normal"))):
        alone = whole.regime(k)
        assert alone.model == bm.MSGARCH(1, law, innovations=innovations, stationarity=None)
        assert_allclose(alone.volatility() ** 2, next(whole._draws.passes()).variance[k])
    with pytest.raises(ValueError, match="regime must be one of 0, 1, not 2"):
        whole.regime(2)


SCRIPT = """
import sys
import bayes_msgarch as bm
{}
try:
    print(bm.load(sys.argv[1]).model._spec.regimes)
except (ValueError, OSError) as error:
    print(error)
if "NGARCH" in globals():
    priors = dict(mu=0, alpha=0.05, theta=0.5, beta=0.8)
    fit = bm.MSGARCH(1, NGARCH, priors=priors).fit(
        bm.datasets.sp500()[:500], random_seed=1, progressbar=False
    )
    fit.save(sys.argv[1])
    print(fit.params["omega"].item())
"""


@pytest.mark.slow
def test_editing_a_law_between_two_processes_changes_the_fit(tmp_path):
    def run(source):
        command = [sys.executable, "-c", SCRIPT.format(source), tmp_path / "fit.nc"]
        return subprocess.check_output(command, text=True).splitlines()

    source = inspect.getsource(NGARCH)
    first, second = run(source), run(source.replace("return p.omega", "return 4 * p.omega"))
    assert float(first[1]) / float(second[1]) == pytest.approx(4, rel=0.05)
    assert "another version of your own class" in second[0]
    assert "import or define NGARCH first" in run("")[0]
