"""What a fit says of its regimes, and its tables."""

from itertools import groupby

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import EXAMPLES, GARCH, as_draws, example, simulated

import bayes_msgarch as bm

MODEL = bm.MSGARCH()


def own_variances(y, p):
    h, square, rows = np.full(2, y[:100].var(ddof=0)), y[:100].var(ddof=0), []
    for value in y:
        h = p["omega"] + np.multiply(p["alpha"], square) + p["beta"] * h
        rows.append(h)
        square = (value - p["mu"]) ** 2
    return np.array(rows)


def test_the_description_is_a_plain_loops(returns):
    fit, h = MODEL.fix(returns, GARCH), own_variances(returns, GARCH)
    assert_allclose(fit.regime_volatility(annualised=True), np.sqrt(252 * h))
    table, p = fit.describe_regimes(), fit.regime_probabilities()
    assert_allclose(table["volatility"] ** 2, np.average(h, 0, p))
    assert_allclose(table["annualised_volatility"], table["volatility"] * 252**0.5)
    assert_allclose(table[["mean", "duration"]], [[0.05, 1 / 0.015], [0.05, 1 / 0.03]])
    assert_allclose(table[["share", "probability_now"]].T, [p.mean(), p.iloc[-1]])
    calm = f"Regime 0, calm: volatility {table['volatility'][0]:.3g} a day"
    assert calm in repr(fit) and "It lasts about 33 days" in repr(fit) and "fat" not in repr(fit)


def test_regimes_that_only_supply_fat_tails_are_named_with_the_remedy(returns):
    brief = MODEL.fix(returns, GARCH | {"transition": [[0.9, 0.1], [0.5, 0.5]]})
    assert "only about 2 days" in repr(brief) and "'t' and min_duration=" in repr(brief)


def test_episodes_are_the_likeliest_paths_spells(returns):
    fit, rows = MODEL.fix(returns, GARCH), []
    for regime, spell in groupby(fit.viterbi().items(), lambda item: item[1]):
        days = [day for day, _ in spell]
        chance, y = fit.regime_probabilities()[regime][days].mean(), returns[days]
        spread = ((y - GARCH["mu"]) ** 2).mean() ** 0.5
        rows.append((regime, days[0], days[-1], len(days), chance, y.sum(), spread))
    table = fit.episodes()
    assert len(rows) > 5 and list(table)[:4] == ["regime", "start", "end", "length"]
    pd.testing.assert_frame_equal(table, pd.DataFrame(rows, table.index, table.columns))


def test_intervals_are_quantiles_over_the_draws(returns):
    sets = [GARCH | {"omega": [0.03 * scale, 0.6]} for scale in (0.5, 1, 2)]
    fit, each = (
        MODEL.fix(returns, as_draws(MODEL, returns, sets)),
        [MODEL.fix(returns, s) for s in sets],
    )
    assert_allclose(fit.volatility_interval(), np.sort([f.volatility() for f in each], 0).T)
    chances = np.sort([f.regime_probabilities("filtered")[1] for f in each], 0).T
    assert_allclose(fit.regime_probability_interval("filtered")[1], chances)


@pytest.mark.parametrize(
    ("index", "steps"),
    [
        (pd.bdate_range("2020-01-01", periods=60).delete(7), 252),
        (pd.bdate_range("2020-01-01", periods=60, freq="C", weekmask="Sun Mon Tue Wed Thu"), 252),
        (pd.date_range("2020-01-01", periods=60, tz="Europe/London"), 365),
        (pd.date_range("2020-01-01", periods=60, freq="W"), 52),
        (pd.period_range("2020-01", periods=60, freq="M"), 12),
        (pd.date_range("2020-01-01", periods=60, freq="h"), 24 * 365.25),
    ],
)
def test_annualising_follows_the_dates(index, steps):
    fit = MODEL.fix(pd.Series(np.sin(range(len(index))), index), GARCH)
    assert_allclose(fit.volatility(True), fit.volatility() * steps**0.5)
    assert_allclose(fit.forecast(2).volatility(True) ** 2, steps * fit.forecast(2).variance)


def test_undated_data_need_the_steps_in_a_year():
    fit = MODEL.fix(np.sin(range(30)), GARCH)
    assert_allclose(fit.volatility(annualised=4), 2 * fit.volatility())
    with pytest.raises(ValueError, match="annualised=252"):
        fit.volatility(annualised=True)


@pytest.mark.parametrize("family", EXAMPLES)
def test_every_family_has_them(family):
    model, params = example(family)
    fit = model.fix(simulated(model, params, 120), params)
    weights, means = fit.regime_probabilities("predicted"), model._spec.means
    if means == 1:
        assert_allclose((weights * fit.regime_volatility() ** 2).sum(axis=1), fit.volatility() ** 2)
    assert fit.episodes()["length"].sum() == 120 and "Regime 1" in repr(fit)
    assert np.isfinite(fit.news_impact()).all(axis=None) and len(fit.diagnostics()) == 9
    assert (fit.parameter_table() != "").sum(axis=None) == len(fit.summary())


def test_the_papers_table_has_medians_by_regime(fit):
    table, rows = fit.parameter_table(0.9, digits=2), fit.summary(0.9)
    assert list(table) == ["Regime 0", "Regime 1", "Common"] and table.loc["mu", "Regime 0"] == ""
    for row, place in (("beta[1]", "beta"), ("transition[from 1, to 0]", "transition[to 0]")):
        text = "{:#.2g} [{:#.2g}, {:#.2g}]".format(*rows.loc[row, ["median", "lower", "upper"]])
        assert table.loc[place, "Regime 1"] == text
    assert r"unconditional\_volatility" in table.to_latex(escape=True)


def test_arviz_gets_the_prior_and_a_file_with_dates(fit, returns, tmp_path):
    tree = fit.to_arviz(tmp_path / "all.nc", prior=True, random_seed=0)
    draws, scale = fit.posterior, returns.var(ddof=0)
    expected = {
        "omega": stats.lognorm.logpdf(draws["omega"], 2, scale=np.exp(-3) * scale).sum(axis=-1),
        "alpha": stats.expon.logpdf(draws["alpha"], scale=0.2).sum(axis=-1),
        "transition": 9 * np.log(draws["transition"].to_numpy().diagonal(0, 2, 3)).sum(axis=-1),
    }
    for name, value in expected.items():
        assert np.ptp(tree["log_prior"][name].to_numpy() - value) < 1e-9
    assert "prior" not in fit.idata and (MODEL.spectral_radius(tree["prior"]) < 1).all()
    assert az.psense_summary(tree, var_names=["mu"]).loc["mu", "prior"] < 0.05
    az.plot_prior_posterior(tree, var_names=["beta"])
    fit.save(tmp_path / "fit.nc")
    for name in ("all.nc", "fit.nc"):
        assert (az.from_netcdf(tmp_path / name)["observed_data"]["time"] == returns.index).all()
    assert az.loo(az.from_netcdf(tmp_path / "all.nc")).elpd == pytest.approx(
        fit.loo().elpd, abs=0.1
    )
