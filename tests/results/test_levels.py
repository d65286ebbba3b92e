"""Series that are not returns: the same numbers, in their own words, through every workflow."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import QUIET, simulated

import bayes_msgarch as bm
from bayes_msgarch.cli import main

AR = bm.DMSAR(1, 1, 0)
PARAMS = {"mu": 50.0, "ar": [[0.8]], "omega": [4.0]}
MONTHS = pd.date_range("1990-01-01", periods=300, freq="MS")
OF_RETURNS = r"(?i)\breturns?\b|risk|shortfall|annuali|a year|cumulative|\bnan\b"


@pytest.fixture(scope="module")
def y():
    return pd.Series(simulated(AR, PARAMS, len(MONTHS)), MONTHS, name="rate")


@pytest.fixture(scope="module")
def fixed(y):
    return AR.fix(y[:-5], PARAMS, kind="levels")


def test_the_kind_changes_no_number(y):
    levels, returns = (AR.fit(y, draws=200, kind=kind, **QUIET) for kind in ("levels", "returns"))
    assert levels.posterior.equals(returns.posterior)
    assert levels.log_density().equals(returns.log_density())
    first, second = (one.forecast(3, paths=50, random_seed=0) for one in (levels, returns))
    assert first.returns.equals(second.returns)
    assert not re.search(OF_RETURNS, repr(levels) + repr(first) + first._repr_html_())
    assert "fit with kind='levels'" in repr(returns) and "kind='levels'" in repr(second)


def test_a_forecast_has_the_intervals_of_an_autoregression(fixed):
    table, steps = fixed.forecast(4, paths=40_000, random_seed=0).summary(), np.arange(1, 5)
    mean = 50 + 0.8**steps * (fixed.y.iloc[-1] - 50)
    law = stats.norm(mean, np.sqrt(4 * (1 - 0.64**steps) / 0.36))
    assert_allclose(table[["mean", "sd"]].T, [mean, law.std()])
    for name, chance in {"lower[0.8]": 0.1, "upper[0.95]": 0.975, "lower[0.98]": 0.01}.items():
        error = np.sqrt(chance * (1 - chance) / 40_000)
        assert_allclose(law.cdf(table[name]), chance, atol=4 * error)
        assert table[name][1] == pytest.approx(law.ppf(chance)[0])


def test_the_kind_survives_saving_extending_and_refitting(fixed, y, tmp_path):
    fixed.extend(y).save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.forecast(1).summary()["kind"][1] == "levels"
    assert AR.fix(loaded.y, PARAMS).forecast(1).summary()["kind"][1] == "levels"
    assert "value_at_risk" in AR.fix(loaded.y, PARAMS, kind="returns").forecast(1).summary()


def test_a_panels_columns_keep_the_mark_and_returns_do_not_join_levels(fixed, y, tmp_path):
    pd.DataFrame({"a": y, "b": y + 1}).to_csv(tmp_path / "rates.csv")
    for _, column in bm.read_panel(tmp_path / "rates.csv", kind="levels", quiet=True).items():
        assert AR.fix(column, PARAMS).forecast(1).summary()["kind"][1] == "levels"
    changes = bm.read_returns(tmp_path / "rates.csv", column="a", kind="prices", quiet=True)
    with pytest.warns(bm.DataWarning, match="are log returns, but the fitted ones are levels"):
        fixed.extend(changes[-5:])


def test_an_update_gives_intervals_and_names_a_miss(fixed, y):
    odd = y.copy()
    odd.iloc[-1] += 12
    today = bm.update(fixed, odd, levels=0.025)
    expected = 50 + 0.8 * (odd.iloc[-1] - 50) + np.array([-2, 2]) * stats.norm.ppf(0.975)
    assert_allclose(today.tomorrow.loc[0.95, ["lower", "upper"]].astype(float), expected)
    assert "95% interval was missed at" in repr(today) and "2014-12-01" in repr(today)
    assert not re.search(OF_RETURNS, repr(today))
    assert today.added["upper[0.95]"].iloc[-1] < odd.iloc[-1]


def test_a_backtest_scores_intervals_and_a_periods_last_value(y):
    options = {"test": 100, "refit": 100, "method": "ml", "levels": 0.1, "kind": "levels"}
    found = bm.backtest(AR, y, **options, **QUIET)
    days, row = found.forecasts, found.tests().loc[0.8]
    outside = np.maximum(days["lower[0.8]"] - days["y"], days["y"] - days["upper[0.8]"]).clip(0)
    assert row["misses"] == (outside > 0).sum() and 0.68 < row["coverage"] < 0.92
    assert row["interval_score"] == pytest.approx(row["width"] + 10 * outside.mean())
    assert not re.search(OF_RETURNS, repr(found)) and found.plot().get_ylabel() == "Value"
    further = bm.backtest(AR, y, horizon=2, **options, **QUIET).forecasts
    assert further["y"].equals(y[-99::2].rename("y"))
    assert_allclose(further["volatility"], 2 * np.sqrt(1.64), rtol=0.15)


@pytest.mark.parametrize(
    ("params", "names"),
    [
        ({"mu": [-1, 2], "ar": [[0.0]] * 2, "omega": [1, 1]}, ("low rate", "high rate")),
        ({"mu": [0, 0], "ar": [[0.3]] * 2, "omega": [1, 9]}, ("calm", "turbulent")),
        ({"mu": [0, 0], "ar": [[0.7], [0]], "omega": [1, 1]}, ("more persistent", "less pers")),
    ],
)
def test_regimes_are_named_by_what_tells_them_apart(params, names):
    model, params = (
        bm.DMSAR(2, 1, 0, mean="regime"),
        params | {"transition": 0.9 * np.eye(2) + 0.05},
    )
    y = pd.Series(simulated(model, params, 300), MONTHS, name="rate")
    text = repr(model.fix(y, params, kind="levels"))
    assert all(f"Regime {k}, {name}" in text for k, name in enumerate(names))
    assert not re.search(OF_RETURNS, text)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.forecast(2).risk(), "are for returns"),
        (lambda fit: fit.forecast(2).plot("prices"), "are for returns"),
        (lambda fit: fit.forecast(2).summary(tail="upper"), "tail does not apply"),
        (lambda fit: bm.update(fit, fit.y, position=1), "are for returns"),
        (lambda fit: bm.select(fit.y), "default candidates have no autoregression"),
        (lambda fit: AR.fix(fit.y, PARAMS, kind="prices"), "kind must be one of"),
    ],
)
def test_what_is_for_returns_is_refused(fixed, call, message):
    with pytest.raises(ValueError, match=message):
        call(fixed)


@pytest.mark.slow
def test_the_commands_take_levels_through_to_a_report(y, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    y[:-3].to_csv("old.csv")
    y.to_csv("new.csv")
    model = "--kind levels --family DMSAR --regimes 1 --arch-lags 0 --quiet"
    for line in (
        f"fit old.csv {model} --out out --report",
        "update out new.csv --out out",
        "forecast out",
        f"backtest new.csv {model} --method ml --test 50 --refit 50 --out tested",
    ):
        assert main(line.split()) == 0, capsys.readouterr().err
    page = re.sub(r"<img.*?>", "", (tmp_path / "out" / "report.html").read_text(encoding="utf-8"))
    assert "95% interval runs from" in page
    assert not re.search(OF_RETURNS, page + capsys.readouterr().out)
    assert not (tmp_path / "out" / "risk.csv").exists()
    assert_allclose(pd.read_csv("out/history.csv")["y"][::3], y[-3:])
    assert pd.read_csv("tested/tests.csv")["probability"].tolist() == [0.98, 0.9]
