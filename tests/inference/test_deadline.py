"""`max_seconds`, and Ctrl-C in a further round. The clock is a made-up one: nothing is timed."""

import itertools

import numpy as np
import pytest
from support import QUIET

import bayes_msgarch as bm
from bayes_msgarch.inference import deadline
from bayes_msgarch.inference.mcmc.chains import JumpingChains
from bayes_msgarch.inference.mcmc.runs import Run
from bayes_msgarch.inference.posterior.modes import climb

MODEL = bm.MSGARCH()
# These draws are just enough to be judged, and too few to pass at once.
RUNS_ON = {"draws": 200, "tune": 100, **QUIET}


@pytest.fixture
def clock(monkeypatch):
    """A second passes each time that anything looks: once for each climb, and each iteration."""
    ticks = itertools.count()
    monkeypatch.setattr(deadline, "monotonic", lambda: next(ticks))
    return ticks


def in_the_second_round(monkeypatch, act):
    resume = JumpingChains.resume
    monkeypatch.setattr(JumpingChains, "resume", lambda *given: act() or resume(*given))


def interrupt():
    raise KeyboardInterrupt


def test_a_limit_that_is_not_reached_changes_nothing(fit, returns):
    limited = MODEL.fit(returns, max_seconds=1e6, **QUIET)
    assert limited.posterior.equals(fit.posterior)
    assert repr(limited) == repr(fit)


@pytest.mark.parametrize("sampler", ["nuts", pytest.param("gibbs", marks=pytest.mark.slow)])
@pytest.mark.parametrize("cores", [1, 2])
def test_all_chains_have_draws_when_the_time_is_up(returns, clock, sampler, cores, tmp_path):
    with pytest.warns(bm.ConvergenceWarning, match="cut short by max_seconds=800. Give it more"):
        fit = MODEL.fit(returns[:400], sampler=sampler, max_seconds=800, cores=cores, **QUIET)
    assert next(clock) < 850
    assert fit.posterior.sizes["chain"] == 4 and 20 < fit.posterior.sizes["draw"] < 100
    fit.save(tmp_path / "fit.nc")
    assert repr(bm.load(tmp_path / "fit.nc")) == repr(fit)


def test_no_time_at_all_still_gives_a_fit(returns):
    with pytest.warns(bm.ConvergenceWarning, match="max_seconds"):
        fit = MODEL.fit(returns, max_seconds=1e-9, **QUIET)
    assert np.isfinite(fit.forecast(2, paths=100).volatility()).all()


def test_a_fit_that_passes_though_cut_short_says_so(returns, clock):
    fit = bm.MSGARCH(1).fit(returns, max_seconds=5000, **QUIET)
    assert fit.converged and fit.posterior.sizes["draw"] < 1000
    assert "cut short by max_seconds=5000. With more time it might find another mode" in repr(fit)


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
def test_time_that_runs_out_in_a_further_round_leaves_as_many_draws(returns, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(deadline, "monotonic", lambda: now[0])
    in_the_second_round(monkeypatch, lambda: now.insert(0, 100.0))
    fit = MODEL.fit(returns[:400], max_seconds=10, **RUNS_ON)
    assert now[0] == 100 and fit.posterior.sizes["draw"] == 200
    assert "cut short by max_seconds=10" in repr(fit)


def test_an_interrupt_keeps_the_last_complete_round(returns, monkeypatch):
    with pytest.warns(bm.ConvergenceWarning):
        first = MODEL.fit(returns[:400], max_thinning=1, **RUNS_ON)
    in_the_second_round(monkeypatch, interrupt)
    with pytest.warns(bm.ConvergenceWarning, match="interrupted while being extended"):
        kept = MODEL.fit(returns[:400], **RUNS_ON)
    assert kept.posterior.equals(first.posterior)


def test_an_interrupt_stops_a_workflow_and_leaves_no_lesser_fit(returns, monkeypatch, tmp_path):
    in_the_second_round(monkeypatch, interrupt)
    with pytest.raises(KeyboardInterrupt):
        bm.select(returns[:400], [MODEL], out=tmp_path, **RUNS_ON)
    assert not list(tmp_path.glob("*.nc"))


def test_each_fit_of_a_workflow_has_its_own_time(returns, clock):
    with pytest.warns(bm.ConvergenceWarning):
        panel = bm.fit_many(MODEL, {"a": returns, "b": returns}, max_seconds=800, **QUIET)
    assert all(20 < fit.posterior.sizes["draw"] < 100 for fit in panel.values())
    with pytest.raises(ValueError, match="cut short by max_seconds=800"):
        bm.select(returns, [MODEL], max_seconds=800, **QUIET)
    with pytest.warns(bm.ConvergenceWarning):
        tested = bm.backtest(MODEL, returns, test=5, max_seconds=800, **QUIET)
    assert not tested.forecasts["converged"].any()


def test_an_estimate_tries_fewer_starts(returns, monkeypatch):
    climbs = []
    monkeypatch.setattr(
        "bayes_msgarch.inference.point.search.climb", lambda *a: climbs.append(a) or climb(*a)
    )
    found = MODEL.estimate(returns, max_seconds=1e-9)
    assert len(climbs) == 1 and "cut short by max_seconds" in repr(found)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_a_librarys_chains_are_stopped_too(returns, sampler, clock):
    model, options = bm.MSGARCH(1, "arch", stationarity=None), {"chains": 3, "cores": 2, **QUIET}
    with pytest.raises(ValueError, match="still tuning, so there are no draws"):
        model.fit(returns, sampler=sampler, tune=500_000, max_seconds=1e-9, **options)
    seconds = {"nutpie": 60, "pymc": 2000}[sampler]  # nutpie is asked ten times a second
    options |= {"tune": 50, "draws": 200_000, "max_seconds": seconds}
    fit = model.fit(returns[:300], sampler=sampler, **options)
    assert fit.posterior.sizes["chain"] == 3 and 10 < fit.posterior.sizes["draw"] < 200_000
    assert "cut short" in repr(fit)


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), "5"])
def test_bad_limits_are_refused(returns, seconds):
    for method in (MODEL.fit, MODEL.estimate):
        with pytest.raises((ValueError, TypeError), match="max_seconds must be"):
            method(returns, max_seconds=seconds)


def test_thinning_spaces_any_number_of_draws_evenly():
    run = Run(np.arange(12.0).reshape(1, 12, 1), {})
    assert run.thinned(4).points.ravel().tolist() == [2, 5, 8, 11]
    assert run.thinned(5).points.ravel().tolist() == [1, 3, 6, 8, 11]
    assert run.thinned(20).length == 12
