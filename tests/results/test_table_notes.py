"""What a printed fit and its report say of their tables."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import GARCH, example, simulated

import bayes_msgarch as bm


def printed(name):
    model, params = example(name)
    return repr(model.fix(simulated(model, params, 120), params))


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("component", "[regime, component] for omega, alpha and beta."),
        ("mixture", "[component] for omega, alpha and beta; [regime, component] for mixture."),
        ("double", "[regime, lag] for ar and alpha."),
    ],
)
def test_the_indices_have_a_key(name, key):
    assert f"The indices are {key}" in printed(name)


def test_plain_garch_needs_no_notes(returns):
    text = repr(bm.MSGARCH().fix(returns, GARCH))
    assert not any(words in text for words in ("indices", "Persistence is", "count rows"))


def test_an_autoregressions_persistence_is_explained():
    params = {"mu": 0.0, "ar": [[0.9]], "omega": [1.0], "alpha": [[0.2]]}
    fit = bm.DMSAR(1).fix(np.sin(np.arange(40.0) ** 2), params)
    assert fit.summary().loc["persistence", "mean"] == pytest.approx(0.9**2)
    assert "it may come from the autoregression" in repr(fit)


def test_a_mixtures_report_has_one_name_for_its_regimes_and_no_durations(tmp_path):
    model, params = example("periodic")
    quarters = pd.period_range("1990Q3", periods=60, freq="Q")
    fit = model.fix(pd.Series(simulated(model, params, 60), quarters), params, kind="levels")
    fit.report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    for text in (repr(fit), page):
        assert "1990Q3 is in season 0" in text and "It lasts" not in text
    assert "Component 0" not in page and "Usual length" not in page and "(season, lag) for" in page


def test_one_narrow_draw_does_not_decide_an_independent_regime():
    """Regime 0 all but rules out the large value in one draw of four, and suits it in the rest."""
    model, y = bm.MSGARCH(2, "constant", "mixture", mean="zero"), np.array([0.1, 2.0, -0.1, 6.0])
    omega = xr.DataArray([[0.01, 9], [1, 9], [1, 9], [1, 9]], dims=("draw", "regime"))
    weights = xr.DataArray([[0.95, 0.05]] * 4, dims=("draw", "regime"))
    fit = model.fix(y, xr.Dataset({"omega": omega, "weights": weights}))
    assert list(fit.viterbi()) == [0, 0, 0, 1] and (fit.episodes()["probability"] > 0.5).all()


def test_the_report_repeats_the_doubts_of_a_small_fit(tmp_path):
    y = np.random.default_rng(0).normal(size=65)
    with pytest.warns(UserWarning):
        fit = bm.MSGARCH().fit(y, draws=50, tune=100, max_thinning=1, random_seed=0)
    fit.report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "65 observations are few for 9 parameters" in page and "so many regimes" in page
