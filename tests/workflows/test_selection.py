"""Selecting among models, and the pool that results."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, optimize, special
from support import QUIET, ROOT

import bayes_msgarch as bm
from bayes_msgarch.cli import main
from bayes_msgarch.results import weighting
from bayes_msgarch.workflows import selection as selecting

PLAIN = {"one": bm.MSGARCH(1), "fixed mean": bm.MSGARCH(1, priors={"mu": 0.3})}
BOTH = {"one": bm.MSGARCH(1), "two": bm.MSGARCH(2)}
BRIEF = {"draws": 400, **QUIET}


@pytest.fixture(scope="module")
def selection(returns):
    return bm.select(returns[:-20], BOTH, **BRIEF)


@pytest.mark.filterwarnings("ignore:LOO is unreliable")
def test_it_prefers_the_true_model_and_ranks_as_arviz_does(selection):
    theirs = bm.compare(selection.fits, progressbar=False)
    columns = ["elpd", "se", "elpd_diff", "dse"]
    assert list(selection.fits) == list(theirs.index) == ["two", "one"]
    assert_allclose(selection.table[columns], theirs[columns].astype(float), rtol=1e-3, atol=1e-9)
    assert selection.weights.sum() == pytest.approx(1) and selection.best is selection.fits["two"]
    gap = f"by {-theirs['elpd_diff']['one']:.1f} ± {theirs['dse']['one']:.1f} in elpd"
    assert "'two' scores best" in repr(selection) and gap in selection._repr_html_()


@pytest.mark.parametrize("pull", [0.5, 10])
def test_the_weights_maximise_what_they_claim_to(pull):
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(500, 1)) + rng.normal([0, -0.05, -0.4], 0.4, (500, 3))

    def loss(free):
        logs = special.log_softmax(free)
        return -special.logsumexp(scores + logs, axis=1).sum() - pull * logs.sum()

    best = special.softmax(optimize.minimize(loss, np.zeros(3)).x)
    assert_allclose(weighting.stacking_weights(scores, pull), best, atol=1e-5)


@pytest.mark.parametrize(
    ("regimes", "behind", "words"),
    [
        ([2, 1], -9, "Switching helped: 'a' leads 'b', the best model with one regime"),
        ([2, 1], -3, "may have helped.*by 3.0 ± 2.0 in elpd, which could be chance"),
        ([1, 3], -9, "did not help: 'a' leads 'b', the best model that switches"),
        ([2, 2], -9, "No model with one regime"),
    ],
)
def test_the_verdict(regimes, behind, words):
    columns = {"regimes": regimes, "elpd_diff": [0, behind], "dse": [0, 2], "weight": [0.6, 0.4]}
    assert pd.Series(weighting.verdict(pd.DataFrame(columns, ["a", "b"]))).str.contains(words).any()


def test_a_slow_components_lead_is_not_held_against_switching():
    columns = {"regimes": [1, 2], "elpd_diff": [0, -9], "dse": [0, 2], "weight": [0.6, 0.4]}
    table = pd.DataFrame(columns, ["a", "b"])
    assert weighting.verdict(table, ["a"])[1].startswith("A slow component did more than switching")
    assert weighting.verdict(table, ["a", "b"])[1].startswith("Switching did not help")


def test_the_pool_is_the_weighted_mixture_of_its_fits(selection, returns):
    longer, weights = selection.extend(returns), selection.weights
    own = pd.DataFrame(
        {name: fit.extend(returns).log_density() for name, fit in selection.fits.items()}
    )
    assert_allclose(longer.log_density(), np.log(np.exp(own) @ weights))
    assert longer.weights.equals(weights) and "extended by 20" in repr(longer)
    future, day = selection.forecast(3, random_seed=0), returns.index[-20]
    risk, shortfall = future.value_at_risk(0.025)[1], future.expected_shortfall(0.025)[1]
    alone = pd.Series({name: fit.forecast(1).cdf(risk) for name, fit in selection.fits.items()})
    assert alone @ weights == pytest.approx(0.025)
    below = integrate.quad(lambda y: y * future.density(y), -np.inf, risk)[0]
    assert below / 0.025 == pytest.approx(shortfall)
    assert longer.value_at_risk(0.025, draws=None)[day] == pytest.approx(risk)
    assert longer.volatility()[day] == pytest.approx(future.volatility()[1])
    assert longer.pit(draws=None)[day] == pytest.approx(future.cdf(returns[day]))
    with pytest.raises(ValueError, match="no regimes of its own"):
        selection.forecast(3, regime=1)


@pytest.mark.slow
def test_it_comes_back_whole_and_serves_the_daily_routine(selection, returns, tmp_path, capsys):
    selection.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == selection.model == bm.Pool(BOTH) and repr(loaded) == repr(selection)
    assert_frame_equal(loaded.table, selection.table, check_exact=True)
    paths = (one.forecast(3, paths=50, random_seed=0).returns for one in (loaded, selection))
    xr.testing.assert_identical(*paths)
    returns.to_csv(tmp_path / "y.csv")
    update = ["update", str(tmp_path), str(tmp_path / "y.csv"), "--out", str(tmp_path)]
    assert main([*update, "--horizon", "2"]) == 0 and "Added 20 days" in capsys.readouterr().out
    expected = selection.extend(returns).forecast(1).value_at_risk(0.01)[1]
    assert pd.read_csv(tmp_path / "tomorrow.csv")["value_at_risk"][0] == pytest.approx(expected)
    assert main([*update, "--report", "--title", "The desk"]) == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h1>The desk</h1>" in page and "A pool of 2 models" in page and "Jarque-Bera" in page


def test_the_kept_file_of_a_selection_loads_whole():
    path = ROOT / "tests" / "data" / "format-4" / "selection" / "fit.nc"
    loaded = bm.load(path)
    assert_frame_equal(loaded.table, pd.read_csv(path.with_name("summary.csv"), index_col=0))
    assert list(loaded.failures) == ["held"] and len(loaded.model.candidates) == 3
    risk = pd.read_csv(path.with_name("forecast.csv"))["value_at_risk"][0]
    assert loaded.forecast(1).value_at_risk()[1] == pytest.approx(risk)


def test_executors_agree_and_a_folder_resumes(returns, tmp_path, monkeypatch):
    here = bm.select(returns[:300], PLAIN, out=tmp_path, **BRIEF)
    with ThreadPoolExecutor(2) as threads:
        there = bm.select(returns[:300], PLAIN, executor=threads, **BRIEF)
    monkeypatch.setattr(selecting.FitTask, "run", lambda *_: pytest.fail("It was fitted again."))
    for other in there, bm.select(returns[:300], PLAIN, out=tmp_path, **BRIEF):
        assert_frame_equal(other.table, here.table, check_exact=True)


def test_what_fails_or_does_not_converge_is_named_and_left_out(returns, fit):
    held = bm.MSGARCH(1, priors={"mu": 0, "omega": 0.1, "alpha": 0.1, "beta": 0.8})
    with pytest.warns(bm.ConvergenceWarning, match="'held' was left out.*nothing to fit"):
        found = bm.select(returns[:300], {"held": held, "one": PLAIN["one"]}, **BRIEF)
    assert found.weights.to_dict() == {"one": 1} and "'held' was left out" in repr(found)
    with pytest.warns(bm.ConvergenceWarning):
        brief = PLAIN["one"].fit(returns, draws=20, **QUIET)
    found = selecting.pooled(bm.Pool(BOTH), {"one": brief, "two": fit}, {})
    assert list(found.fits) == ["two"] and "too few to judge" in found.failures["one"]
    with pytest.raises(ValueError, match=r"No candidate.*\n'one'.*raise draws"):
        bm.select(returns[:300], PLAIN, draws=20, **QUIET)


@pytest.mark.slow
def test_a_backtest_selects_in_each_window_from_the_past_alone(returns):
    y, options = returns[:320], {"test": 20, "refit": 20, "levels": 0.05, **BRIEF}
    days = bm.backtest(bm.Pool(PLAIN), y, **options).forecasts
    direct = bm.select(y[:300], PLAIN, **BRIEF).extend(y)
    assert days["weight[one]"].iloc[0] == pytest.approx(direct.weights["one"], abs=0.02)
    assert_allclose(days["log_score"], direct.log_density()[300:], atol=0.05)
    assert_allclose(days["value_at_risk[0.05]"], direct.value_at_risk(0.05)[300:], rtol=0.03)
    changed = bm.backtest(direct, y.where(y.index < y.index[310], 2 * y), **options).forecasts
    assert_frame_equal(changed[:10], days[:10], check_exact=True)
    total = bm.backtest(direct, y, horizon=10, **options).forecasts["volatility"].iloc[0]
    paths = bm.select(y[:300], PLAIN, **BRIEF).forecast(10, random_seed=0).returns.sum("step")
    assert total == pytest.approx(paths.std().item(), rel=0.05)


def test_covariates_go_to_the_candidates_that_read_them(returns, tmp_path):
    x = pd.DataFrame({"a": np.random.default_rng(0).normal(size=310)}, returns.index[:310])
    y = returns[:310] + 0.5 * x["a"]
    models = {"one": PLAIN["one"], "with a": bm.MSGARCH(1, mean_x="a")}
    bm.select(y[:300], models, x=x, **BRIEF).save(tmp_path / "fit.nc")
    found = bm.load(tmp_path / "fit.nc").extend(y[:305], x=x)
    means = pd.Series({n: f.params["mu"] for n, f in found.fits.items()}).astype(float)
    means["with a"] += found.best.params["mean_coef"].item() * x["a"].iloc[305]
    assert found.forecast(2, x=x).mean[1] == pytest.approx(means @ found.weights)


def test_the_command_selects_and_forecasts(returns, tmp_path, capsys):
    returns[:300].to_csv(tmp_path / "y.csv")
    files = {"free": "", "zero": "[priors]\nmu = 0.3"}
    for name, text in files.items():
        (tmp_path / f"{name}.toml").write_text(f'model = "MSGARCH"\nregimes = 1\n{text}')
    flags = [part for name in files for part in ("--candidate", f"{tmp_path / name}.toml")]
    flags += [str(tmp_path / "y.csv"), "--draws", "400", "--quiet", "--out", str(tmp_path)]
    assert main(["select", *flags]) == 0 and "'free' scores best" in capsys.readouterr().out
    assert list(bm.load(tmp_path / "fit.nc").fits) == list(files)
    assert main(["forecast", str(tmp_path), "--horizon", "2"]) == 0
    assert main(["backtest", *flags, "--regimes", "2"]) == 1
    assert "--regimes describes one model" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: bm.select(y, bm.MSGARCH()), "must be a list of models"),
        (lambda y: bm.select(y, ["gjr"]), "must be a list of models"),
        (lambda y: bm.select(y, []), "at least one model"),
        (lambda y: bm.select(y, [bm.MSGARCH(), bm.MSGARCH()]), "no model twice"),
        (lambda y: bm.select(y, {1: bm.MSGARCH()}), "name of its own"),
        (lambda y: bm.select(100 + y.cumsum()), "price levels"),
        (lambda y: bm.backtest(bm.Pool(), y, method="ml"), "weighed by LOO"),
        (lambda y: bm.Pool([bm.MSGARCH(mean_x="a"), bm.MSGARCH(mean_x="a", x_lag=1)]), "x_lag"),
    ],
)
def test_bad_input_is_refused_before_any_fit(returns, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(returns)


def test_the_default_list_has_switching_a_slow_component_and_the_released_names():
    candidates = bm.Pool().candidates
    assert {(1, False), (2, False), (1, True)} <= {(m.regimes, m.slow) for m in candidates.values()}
    released = "TGARCH, t", "TGARCH, skewed t", "2 regimes, same tails", "2 regimes, own tails"
    assert tuple(candidates)[:4] == released
