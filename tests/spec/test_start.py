"""Other packages' start values, against their published results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import GARCH, QUIET, assert_engines_agree, download, terms

import bayes_msgarch as bm

NAMES = ("mu", "omega", "alpha", "beta")


def test_the_benchmark_of_fiorentini_calzolari_and_panattoni():
    y = bm.read_returns(download("dem2gbp.csv"), quiet=True)
    found = bm.MSGARCH(1, start="sample").estimate(y, **QUIET)
    for values, published, tolerance in (
        (found.params, [-0.00619041, 0.0107613, 0.153134, 0.805974], 5e-5),
        (found.standard_errors, [0.00846212, 0.00285271, 0.0265228, 0.0335527], 5e-4),
        (found.robust_standard_errors, [0.00918935, 0.00649319, 0.0535317, 0.0724614], 5e-4),
    ):
        assert_allclose([values[name].item() for name in NAMES], published, rtol=tolerance)


def test_the_filter_of_r_msgarch():
    y = bm.read_returns(download("smi.csv"), quiet=True)
    params = {
        "omega": [0.021631876185, 0.020659831566],
        "alpha": [0.087024443479, 0.005396009353],
        "beta": [0.881493722371, 0.994040728662],
        "transition": [[0.978348086740, 0.021651913260], [0.998703301894, 0.001296698106]],
    }
    fit = bm.MSGARCH(mean="zero", start="unconditional").fix(y, params)
    assert terms(fit)[0] == pytest.approx(0, abs=1e-14)
    assert terms(fit).sum() == pytest.approx(-3389.29624, abs=1e-5)
    assert fit.volatility().iloc[1999] == pytest.approx(2.132173, abs=1e-6)
    assert fit.forecast(1).variance[1] ** 0.5 == pytest.approx(1.030426, abs=1e-6)


def test_the_optimum_of_r_msgarch():
    model = bm.MSGARCH(2, "gjr", innovations="t", shared="nu", mean="zero", start="unconditional")
    found = model.estimate(bm.read_returns(download("smi.csv"), quiet=True), **QUIET)
    assert found.log_likelihood == pytest.approx(-3350.8467, abs=0.05)


def test_each_regime_starts_at_its_own_long_run_level(returns):
    model = bm.MSGARCH(3, ("gjr", "tgarch", "egarch"), start="unconditional")
    params = {"mu": 0.1, "omega": [0.1] * 3, "alpha": [0.05] * 3, "gamma": [0.1] * 3}
    params |= {"beta": [0.8] * 3, "transition": 0.7 * np.eye(3) + 0.1}
    expected = 1, (0.1 / (0.2 - 0.1 * (2 / np.pi) ** 0.5)) ** 2, np.exp(0.5)
    assert_allclose(next(model.fix(returns, params)._draws.passes()).variance[:, 0], expected, 1e-7)
    assert_engines_agree(model, returns[:10], params)
    with pytest.raises(ValueError, match="stationary on its own"):
        model.fix(returns, params | {"beta": [0.95, 0.8, 0.8]})


def test_a_whole_samples_start_does_not_look_at_later_days(returns):
    model = bm.MSGARCH(start="sample")
    short = model.fix(returns[:20], GARCH)
    assert_allclose(terms(short.extend(returns[20:40]))[:20], terms(short))
    first = np.array(GARCH["omega"]) + np.array([0.93, 0.87]) * np.mean((returns[:20] - 0.05) ** 2)
    assert short.volatility().iloc[0] ** 2 == pytest.approx(first @ [2 / 3, 1 / 3])
