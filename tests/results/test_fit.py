"""What a fit reports."""

import itertools
import pickle

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from support import GARCH, QUIET, as_draws, assert_mean, simulated, terms

import bayes_msgarch as bm
from bayes_msgarch.inference.labels import relabel
from bayes_msgarch.inference.posterior.density import density_of

EVEN = {"alpha": 0.1, "beta": 0.8}
MODEL = bm.MSGARCH()


def test_fit_recovers_the_truth(fit):
    assert fit.converged
    assert dict(fit.posterior.sizes) == {
        "chain": 4, "draw": 1000, "regime": 2, "regime_from": 2, "regime_to": 2,
    }  # fmt: skip
    for name, truth in GARCH.items():
        lower, upper = fit.posterior[name].quantile([0.001, 0.999], ("chain", "draw")).to_numpy()
        assert np.all((lower < truth) & (truth < upper)), name


def test_summary(fit):
    table, posterior = fit.summary(), fit.posterior
    stay = posterior["transition"][..., 1, 1]
    assert table.loc["transition[from 1, to 1]", "mean"] == pytest.approx(stay.mean())
    assert table.loc["duration[1]", "mean"] == pytest.approx((1 / (1 - stay)).mean())
    own = (posterior["alpha"] + posterior["beta"])[..., 0]
    assert table.loc["persistence[0]", "mean"] == pytest.approx(own.mean())
    assert table.loc[["share[0]", "share[1]"], "mean"].sum() == pytest.approx(1)
    theirs = az.summary(fit.idata, var_names=["beta"], round_to="none")
    assert_allclose(table.loc[theirs.index, ["ess_bulk", "r_hat"]], theirs[["ess_bulk", "r_hat"]])
    assert "converged" in repr(fit) and "<table" in fit._repr_html_()


def test_draws_depend_on_the_seed_alone_and_need_no_new_compiling(fit, returns):
    compiled = density_of.cache_info().misses
    with pytest.warns(bm.ConvergenceWarning, match="too few to judge: raise draws"):
        fits = [
            MODEL.fit(returns[:600], draws=20, cores=cores, random_seed=seed, progressbar=False)
            for cores, seed in ((1, 5), (2, 5), (2, 6))
        ]
    assert not fits[0].converged and "unreliable" in repr(fits[0])
    assert fits[0].posterior.equals(fits[1].posterior)
    assert not fits[0].posterior.equals(fits[2].posterior)
    assert density_of.cache_info().misses == compiled


def test_progress_is_shown(returns, capsys):
    with pytest.warns(bm.ConvergenceWarning):
        MODEL.fit(returns[:300], draws=10, tune=50, chains=1, random_seed=0)
    assert "60/60" in capsys.readouterr().err


def test_divergences_are_named(returns):
    with pytest.warns(bm.ConvergenceWarning, match="diverged.*raise target_accept"):
        MODEL.fit(returns[:300], draws=250, target_accept=0.05, max_thinning=1, **QUIET)


def test_labels_put_the_calm_regime_first(returns):
    swapped = {name: np.flip(value) for name, value in GARCH.items()}
    fixed = MODEL.fix(returns, as_draws(MODEL, returns, [GARCH, swapped]))
    values = {name: value[0] for name, value in fixed._draws.values.items()}
    assert_array_equal(values["omega"][1], [0.6, 0.03])  # fix leaves labels as given
    for name, value in relabel(MODEL._spec, fixed._draws.data, values).items():
        assert_allclose(value, [GARCH[name]] * 2)
    told_apart = bm.MSGARCH(priors={"alpha": bm.Prior("HalfNormal", sigma=[0.1, 0.2])})
    assert_array_equal(
        relabel(told_apart._spec, fixed._draws.data, values)["omega"], values["omega"]
    )


@pytest.mark.parametrize(
    ("model", "name", "others"),
    [
        (bm.DMSAR(2, 1, 0, shared=("omega",)), "ar", {}),
        (bm.MSPGARCH(innovations="skewnormal", shared=("omega", "alpha", "beta")), "skew", EVEN),
    ],
)
def test_regimes_of_one_variance_are_ordered_by_what_tells_them_apart(returns, model, name, others):
    rng = np.random.default_rng(0)
    pairs = rng.permuted(rng.uniform([0.2, 0.7], [0.3, 0.9], (20, 2)), axis=1)
    common = {"mu": 0, "omega": 1, "transition": GARCH["transition"]} | others
    chains = np.array([GARCH["transition"], np.flip(GARCH["transition"])])[pairs.argmin(axis=1)]
    sets = [common | {name: a, "transition": b} for a, b in zip(pairs, chains, strict=True)]
    fit = model.fix(returns, as_draws(model, returns, sets))
    found = relabel(model._spec, fit._draws.data, {k: v[0] for k, v in fit._draws.values.items()})
    assert_allclose(found[name].reshape(-1, 2), np.sort(pairs))
    assert_allclose(found["transition"][:, 0, 0], 0.985)


def test_a_variance_that_overflows_is_named():
    fit = bm.MSGARCH(1).fix(np.sin(range(400)), {"mu": 0, "omega": 1, "alpha": 0, "beta": 10})
    with pytest.warns(RuntimeWarning, match="explosive: a variance overflows at 30"):
        assert np.isfinite(fit.volatility()[:300]).all()


def test_log_likelihood_is_that_of_each_draw(fit, returns):
    stored = fit.idata["log_likelihood"]["y"]
    assert stored.dims == ("chain", "draw", "time") and (stored["time"] == returns.index).all()
    one = MODEL.fix(returns, fit.posterior.isel(chain=2, draw=17))
    assert_allclose(stored[2, 17], terms(one))


def test_volatility_is_the_root_of_the_weighted_variances():
    model = bm.MSGARCH(variance="arch", switching="mixture", mean="zero")
    fit = model.fix([1.0], {"omega": [1, 9], "alpha": [0, 0], "weights": [0.5, 0.5]})
    assert fit.volatility()[0] == pytest.approx(np.sqrt(5))


def test_results_average_over_draws(returns):
    sets = [GARCH, {**GARCH, "mu": 1.05, "omega": [0.1, 0.3]}]
    both, each = (
        MODEL.fix(returns, as_draws(MODEL, returns, sets)),
        [MODEL.fix(returns, s) for s in sets],
    )
    assert_allclose(both.volatility() ** 2, sum(f.volatility() ** 2 for f in each) / 2 + 0.25)
    assert_allclose(both.residuals() * both.volatility(), returns - 0.55)
    assert_allclose(both.regime_probabilities(), sum(f.regime_probabilities() for f in each) / 2)
    assert_allclose(both.pit(), sum(f.pit() for f in each) / 2)


def test_residuals_and_pit_of_the_true_model():
    model = bm.MSGARCH(innovations="skewt")
    params = {**GARCH, "nu": [9, 12], "skew": [0.8, 1.2]}
    y = pd.Series(simulated(model, params, 20_000), pd.date_range("2000", periods=20_000, freq="h"))
    fit = model.fix(y, params)
    assert_mean(fit.residuals() ** 2, 1)
    assert stats.kstest(fit.pit(), "uniform").pvalue > 1e-3
    for result in (fit.residuals(), fit.pit(), fit.viterbi(), fit.regime_probabilities()):
        assert result.index.equals(y.index)


def test_viterbi_is_the_best_of_all_paths():
    y, omega = np.array([0.1, -2.5, 0.9, 3.0, 0.2, -0.1, 0.3, 1.4, -4.0]), np.array([0.2, 1.5, 8])
    transition = np.array([[0.7, 0.2, 0.1], [0.3, 0.6, 0.1], [0.05, 0.45, 0.5]])
    paths = np.array(list(itertools.product(range(3), repeat=len(y))))
    score = np.log(np.linalg.matrix_power(transition, 200)[0, paths[:, 0]])
    score += np.log(transition[paths[:, :-1], paths[:, 1:]]).sum(axis=1)
    score += stats.norm.logpdf(y, 0, np.sqrt(omega[paths])).sum(axis=1)
    params = {"omega": omega, "alpha": np.zeros(3), "transition": transition}
    found = bm.MSGARCH(3, "arch", mean="zero").fix(y, params).viterbi()
    assert_array_equal(found, paths[score.argmax()])


@pytest.fixture(scope="module")
def plain(returns):
    return bm.MSGARCH(regimes=1).fit(returns.to_numpy(), **QUIET)


@pytest.mark.filterwarnings("ignore:WAIC is unreliable", "ignore:LOO is unreliable")
def test_loo_waic_and_compare(fit, plain):
    stored = fit.idata["log_likelihood"]["y"].to_numpy().reshape(4000, -1)
    by_hand = (special.logsumexp(stored, axis=0) - np.log(4000) - stored.var(axis=0, ddof=1)).sum()
    assert fit.waic().elpd == pytest.approx(by_hand)
    ours, theirs = fit.loo(), az.loo(fit.idata)
    assert_allclose([ours.elpd, ours.se, ours.p], [theirs.elpd, theirs.se, theirs.p], atol=0.05)
    assert ours.elpd == pytest.approx(by_hand, abs=0.5)
    for criterion in ("loo", "waic"):
        table = bm.compare({"plain": plain, "switching": fit}, criterion)
        assert list(table.index) == ["switching", "plain"]
        assert table.loc["plain", "elpd"] == getattr(plain, criterion)().elpd
        assert table["weight"].sum() == pytest.approx(1)


def test_compare_names_the_fit_that_a_warning_concerns(returns):
    y = np.r_[returns[:200], 30.0]
    crash = bm.MSGARCH(regimes=1).fit(y, **QUIET)
    with pytest.warns(UserWarning, match="WAIC is unreliable") as said:
        bm.compare({"first": crash, "second": crash}, "waic")
    assert any(str(warning.message).endswith("concerns 'second'.") for warning in said)


def test_compare_refuses_what_cannot_be_compared(fit, returns):
    others = {"observations": returns[1:], "units": returns / 100, "dates": returns.shift(freq="B")}
    for reason, y in others.items():
        with pytest.raises(ValueError, match=f"different data.*{reason}"):
            bm.compare({"a": fit, "b": MODEL.fix(y, GARCH)})
    with pytest.raises(ValueError, match="needs posterior draws"):
        bm.compare({"b": MODEL.fix(returns, GARCH), "a": fit})


def test_regime_chart(returns):
    params = {"omega": [0.2, 1, 4], "alpha": [0.1] * 3, "weights": [0.5, 0.3, 0.2], "mu": 0}
    fit = bm.MSGARCH(3, "arch", "mixture").fix(returns.rename(r"$\bad{ name$"), params)
    figure = fit.plot_regimes()
    figure.canvas.draw()
    top, middle, bottom = figure.axes
    assert_allclose(top.lines[0].get_ydata(), returns)
    assert_allclose(middle.lines[0].get_ydata(), fit.volatility())
    assert [t.get_text() for t in bottom.get_legend().texts] == [f"Regime {k}" for k in range(3)]


@pytest.mark.parametrize("rare", [0, 1])
def test_a_spell_of_one_day_shows_in_a_chart_of_thousands(rare):
    y = np.full(6000, [5.0, 0.001][rare])
    y[3000] = [0.001, 5.0][rare]
    params = {"omega": [1e-5, 25], "alpha": [0, 0], "weights": [0.5, 0.5]}
    figure = bm.MSGARCH(2, "arch", "mixture", mean="zero").fix(y, params).plot_regimes()
    figure.canvas.draw()
    box, pixels = figure.axes[2].bbox, np.asarray(figure.canvas.buffer_rgba(), float)[::-1, :, :3]
    rows, middle = slice(round(box.y0) + 2, round(box.y1) - 2), round((box.x0 + box.x1) / 2)
    contrast = pixels[rows, middle - 2 : middle + 3] - pixels[rows, middle + 20, None]
    assert (np.abs(contrast).max(axis=(1, 2)) > 40).sum() >= 6


def test_a_fit_is_not_changed_through_what_it_returns(returns):
    y = returns.copy()
    fit = MODEL.fix(y, GARCH)
    y.iloc[0] = 99
    fit.posterior["omega"][:] = 5
    fit.params["omega"][:] = 5
    assert_allclose(terms(pickle.loads(pickle.dumps(fit))), terms(MODEL.fix(returns, GARCH)))
