"""The model inside PyMC."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from support import GARCH, INTERPRETED, assert_same_means, terms

import bayes_msgarch as bm

pytestmark = pytest.mark.filterwarnings("ignore:Numba will use object mode")
PLAIN = bm.MSGARCH(regimes=1)
UNCOMPILED = {"compile_kwargs": {"mode": INTERPRETED}}


@pytest.mark.slow
def test_pm_sample_targets_the_same_posterior(returns):
    y = returns[:500]
    with PLAIN.to_pymc(y):
        idata = pm.sample(500, chains=4, random_seed=1, progressbar=False, nuts_sampler="nutpie")
        few = idata.isel(draw=slice(3))
        pm.compute_log_likelihood(few, progressbar=False, **UNCOMPILED)
        replicated = pm.sample_posterior_predictive(few, progressbar=False, **UNCOMPILED)
    ours = PLAIN.fit(y, random_seed=1, progressbar=False).posterior
    for name in ("mu", "omega", "alpha", "beta"):
        assert_same_means(idata["posterior"][name], ours[name])
    again = PLAIN.fix(y, few["posterior"])
    assert_allclose(few["log_likelihood"]["y"], again.idata["log_likelihood"]["y"])
    assert replicated["posterior_predictive"]["y"].shape == (4, 3, 500)


def test_forward_sampling_honours_the_stationarity_cut(returns):
    with bm.MSGARCH().to_pymc(returns[:200]):
        prior = pm.sample_prior_predictive(10, random_seed=0, **UNCOMPILED)
    assert (bm.MSGARCH().spectral_radius(prior["prior"]) < 1).all()
    assert prior["prior"]["alpha"].std() > 0.01


@pytest.mark.parametrize("engine", ["kernel", "scan"])
@pytest.mark.slow
def test_likelihood_in_a_model_of_ones_own(returns, engine):
    model, y = bm.MSGARCH(innovations="t", shared=("nu",)), returns[:40]
    with pm.Model() as own:
        mu, nu = pm.Normal("mu"), pm.Normal("nu", 8)
        alpha = pm.Normal("alpha", 0.1, 0.01, shape=2)
        params = {**GARCH, "mu": mu, "nu": nu, "alpha": alpha}
        first = model.observe("first", y, params, engine=engine)
        model.observe("second", y[:30], params, dim="shorter", engine=engine)
        with pytest.raises(ValueError, match="another length"):
            model.observe("third", y[:30], params)
    point = {"mu": 0.05, "nu": 7.0, "alpha": np.array(GARCH["alpha"])}
    found = own.compile_fn(own.logp([first], sum=False), inputs=own.value_vars, mode=INTERPRETED)
    assert_allclose(found(point)[0], terms(model.fix(y, {**GARCH, "nu": 7})))
    assert np.isfinite(own.compile_dlogp(mode=INTERPRETED)(point)).all()


@pytest.mark.parametrize("states", [False, True])
def test_impossible_values_have_no_density(returns, states):
    good = {"nu": 7.0, "gamma": [0.1, 0.1], "transition": GARCH["transition"]}
    with pm.Model() as own:
        free = {name: pm.Flat(name, shape=np.shape(value)) for name, value in good.items()}
        model = bm.MSGARCH(2, "gjr", innovations="t", shared=("nu",))
        model.observe("y", returns[:40], {**GARCH, **free}, states=states)
    bad = [{"nu": 1.5}, {"gamma": [0.1, -0.5]}, {"transition": [[0.9, 0.9], [0.1, 0.9]]}]
    if states:
        good["y_state"] = np.ones(40, int)
        bad += [{"y_state": np.r_[np.ones(39, int), state]} for state in (-1, 2, 10**9)]
    density = own.compile_logp(mode=INTERPRETED)
    found = [density({k: np.array(v) for k, v in (good | one).items()}) for one in [{}, *bad]]
    assert np.isfinite(found[0]) and np.isneginf(found[1:]).all()
