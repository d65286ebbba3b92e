"""nutpie and PyMC's NUTS as samplers, the tree depth, and draws that were made elsewhere."""

import warnings

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import GARCH, QUIET, assert_same_means

import bayes_msgarch as bm
from bayes_msgarch.cli import main
from bayes_msgarch.inference import sampling
from bayes_msgarch.inference.posterior.modes import Mode

BRIEF = {"draws": 60, "tune": 100, "chains": 2, "max_thinning": 1, **QUIET}
SMALL = bm.MSGARCH(1, "arch", stationarity=None)
FLIPPED = dict.fromkeys(("regime", "regime_from", "regime_to"), slice(None, None, -1))


@pytest.mark.slow
@pytest.mark.parametrize(("sampler", "maker"), [("nutpie", "nutpie"), ("pymc", "PyMC's NUTS")])
def test_a_librarys_fit_is_an_ordinary_one(sampler, maker, fit, returns, monkeypatch, tmp_path):
    def both_labellings(target, *_):
        sets = [{n: order(value) for n, value in GARCH.items()} for order in (np.array, np.flip)]
        points = [target.transform.unconstrain(values, target.units) for values in sets]
        return [Mode(target(x)[0], x) for x in points]

    with monkeypatch.context() as patch:
        patch.setattr(sampling, "find_modes", both_labellings)
        found = fit.model.fit(returns, sampler=sampler, draws=500, **QUIET)
    assert found.converged and f"4 chains of 500 draws by {maker}, converged" in repr(found)
    for name, value in fit.posterior.items():
        assert_same_means(found.posterior[name], value)
    assert list(found.summary().index) == list(fit.summary().index)
    assert found.loo().elpd == pytest.approx(fit.loo().elpd, abs=1)
    statistics = found.idata["sample_stats"]
    assert set(statistics) == set(fit.idata["sample_stats"]) - {"jump_acceptance"}
    assert statistics["lp"].mean() == pytest.approx(fit.idata["sample_stats"]["lp"].mean(), abs=0.5)
    found.save(tmp_path / "fit.nc")
    assert repr(bm.load(tmp_path / "fit.nc")) == repr(found)
    assert fit.model.fit(returns, warm_start=found, **QUIET).converged


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.parametrize(
    "sampler", ["nuts", *(pytest.param(one, marks=pytest.mark.slow) for one in ("nutpie", "pymc"))]
)
def test_the_tree_depth_is_kept_to_and_the_draws_do_not_depend_on_the_cores(sampler, returns):
    options = {"sampler": sampler, "max_treedepth": 2, "target_accept": 0.99, **BRIEF}
    one, two = (SMALL.fit(returns[:300], cores=cores, **options) for cores in (1, 2))
    xr.testing.assert_identical(one.posterior, two.posterior)
    statistics = one.idata["sample_stats"]
    assert statistics["tree_depth"].max() == 2 and statistics["reached_max_treedepth"].any()
    assert "raise max_treedepth" in repr(one)


@pytest.mark.slow
def test_a_mode_without_a_chain_is_reported_and_not_run_on_for(returns, monkeypatch):
    found = sampling.find_modes
    monkeypatch.setattr(sampling, "find_modes", lambda *given: found(*given)[:1] * 3)
    with pytest.warns(bm.ConvergenceWarning, match="some modes had no chain.*raise chains"):
        fit = SMALL.fit(returns[:300], sampler="nutpie", chains=2, **QUIET)
    assert fit._draws.provenance.thin == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_workflows_and_the_commands_take_a_librarys_sampler(returns, tmp_path, capsys):
    y = returns[:300].tz_localize("Europe/Paris")
    tested = bm.backtest(SMALL, y, test=10, method="nutpie", max_treedepth=6, **BRIEF)
    usual = bm.backtest(SMALL, y, test=10, **BRIEF)
    assert_allclose(tested.forecasts["volatility"], usual.forecasts["volatility"], rtol=0.1)
    panel = bm.fit_many(SMALL, {"a": y}, method="pymc", max_treedepth=6, **BRIEF)
    assert "by PyMC's NUTS" in repr(panel["a"])

    returns[:300].rename("return").to_csv(tmp_path / "y.csv")
    (tmp_path / "m.toml").write_text('model = "MSGARCH"\nregimes = 1\nvariance = "arch"')
    for command, flag in (("fit", "--model"), ("select", "--candidate")):
        files = [str(tmp_path / "y.csv"), flag, str(tmp_path / "m.toml")]
        flags = ["--sampler", "nutpie", "--max-treedepth", "6", "--out", str(tmp_path / command)]
        assert main([command, *files, *flags, "--quiet"]) == 0, capsys.readouterr().err
    chosen = next(iter(bm.load(tmp_path / "select" / "fit.nc").fits.values()))
    for fit in (bm.load(tmp_path / "fit" / "fit.nc"), chosen):
        options = fit._draws.provenance.options
        assert (options.method, options.max_treedepth) == ("nutpie", 6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "numpyro"}, "nutpie"),
        ({"sampler": "gibbs", "max_treedepth": 5}, "only for NUTS"),
        ({"max_treedepth": 0}, "max_treedepth"),
        ({"max_treedepth": 40}, "limit is 15"),
    ],
)
def test_bad_options_are_refused(options, message, returns):
    with pytest.raises(ValueError, match=message):
        SMALL.fit(returns, **options)


@pytest.mark.slow
def test_draws_in_several_chains_are_a_posterior(fit, returns, tmp_path):
    for draws in (fit.posterior, fit.posterior.transpose("draw", ...), fit.idata):
        given = fit.model.fix(returns, draws)
        xr.testing.assert_equal(given.posterior, fit.posterior)
    assert given.converged and "4 chains of 1,000 draws made elsewhere, converged" in repr(given)
    assert given.loo().elpd == fit.loo().elpd and given.dic() == fit.dic()
    with pytest.warns(UserWarning, match="this model's own priors"):
        assert given.log_evidence(1).value == fit.log_evidence(1).value
    given.save(tmp_path / "fit.nc")
    assert repr(bm.load(tmp_path / "fit.nc")) == repr(given)
    one = fit.model.fix(returns, fit.posterior.isel(chain=[0]))
    assert "fixed parameters" in repr(one)


def test_chains_that_disagree_or_diverged_have_not_converged(fit, returns):
    apart = fit.posterior
    apart["mu"][0] += 0.2
    with pytest.warns(bm.ConvergenceWarning, match=r"R-hat is 1\.\d+ for mu.*use fit"):
        assert not fit.model.fix(returns, apart).converged
    trace = fit.idata.copy(deep=True)
    trace["sample_stats"]["diverging"][:, :100] = True
    for draws in (trace, trace["posterior"]):
        with pytest.warns(bm.ConvergenceWarning, match="transitions diverged"):
            assert not fit.model.fix(returns, draws).converged


def test_chains_that_differ_only_in_their_labels_are_sent_to_relabel(fit, returns):
    first, rest = fit.posterior.isel(chain=[0]), fit.posterior.isel(chain=[1, 2, 3])
    flipped = first.isel(FLIPPED).assign_coords({dim: [0, 1] for dim in FLIPPED})
    with warnings.catch_warnings(action="error"):
        given = fit.model.fix(returns, xr.concat([flipped, rest], "chain"))
    assert not given.converged and repr(given).count("fit.relabel()") == 1
    assert given.relabel().converged
    xr.testing.assert_equal(given.relabel().posterior, fit.posterior)


def test_the_posterior_of_another_series_forecasts_but_has_no_loo(fit, returns):
    given = fit.model.fix(returns[:-100], fit.posterior)
    assert given.converged and np.isfinite(given.forecast(1).value_at_risk()).all()
    for draws in (given, fit.model.fix(returns[:-100], given.posterior)):
        with pytest.raises(ValueError, match="another's"):
            draws.loo()


@pytest.mark.slow
def test_the_result_of_pm_sample_is_taken_whole(returns):
    y = returns[:300]
    with SMALL.to_pymc(y):
        trace = pm.sample(500, chains=4, random_seed=1, quiet=True)
    given, own = SMALL.fix(y, trace), SMALL.fit(y, **QUIET)
    assert given.converged and given.loo().elpd == pytest.approx(own.loo().elpd, abs=0.3)
