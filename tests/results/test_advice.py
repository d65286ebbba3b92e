"""Each sentence of advice is true of the fit that prints it, and can be followed."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from support import EXAMPLES, GARCH, QUIET, example

import bayes_msgarch as bm
from bayes_msgarch.cli import main
from bayes_msgarch.cli.wording import for_command_line
from bayes_msgarch.results.assessment.advice import meanings

LAWS = {"garch", "gjr", "tgarch", "egarch"}


@pytest.mark.parametrize("law", sorted(LAWS))
@pytest.mark.parametrize("innovations", ["t", "skewt"])
def test_no_test_advises_what_the_model_has(law, innovations):
    text = " ".join(meanings(bm.MSGARCH(2, law, innovations=innovations, ar_lags=2)._spec).values())
    assert repr(law) not in text and repr(innovations) not in text and "try ar_lags" not in text


@pytest.mark.parametrize("family", EXAMPLES)
def test_each_option_that_a_test_advises_is_one_that_the_family_takes(family):
    model = example(family)[0]
    for meaning in meanings(model._spec).values():
        option, equals, values = meaning.partition("; try ")[2].partition("=")
        for value in values.split(" or ") if equals and option.isidentifier() else ():
            assert type(model)(**{option: eval(value)}) != model


def test_an_estimate_is_not_said_to_lean_on_priors(returns):
    with pytest.warns(bm.DataWarning, match="observations are few") as said:
        bm.MSGARCH(1).estimate(returns[:60], **QUIET)
    assert "prior" not in str(said[0].message)


def test_one_brief_regime_does_not_condemn_two_that_last(returns):
    moves = [[0.98, 0.01, 0.01], [0.01, 0.98, 0.01], [0.3, 0.3, 0.4]]
    params = {"mu": 0, "omega": [0.5, 3, 9], "transition": moves}
    text = repr(bm.MSGARCH(3, "constant").fix(returns, params))
    assert "Regime 2 lasts only" in text and "do not mark" not in text and "no harm" not in text


def test_a_hedge_regression_is_not_told_to_lag_its_factor(returns):
    x = pd.DataFrame({"market": returns + np.random.default_rng(0).normal(size=len(returns))})
    with pytest.warns(bm.DataWarning, match="hedge or factor regression") as said:
        bm.MSGARCH(1, mean_x="market").estimate(returns, x=x, starts=1, **QUIET)
    assert "x_lag" not in str(said[0].message)


@pytest.mark.parametrize("row", [0, 5])
def test_filling_forwards_is_advised_only_where_it_works(row, returns):
    model, x = bm.MSGARCH(1, mean_x="a"), returns.abs().to_frame("a")
    for lacking in (x.drop(x.index[row]), x.mask(x == x.iloc[row])):
        with pytest.raises(ValueError, match="drop those days") as error:
            model.estimate(returns, x=lacking)
        assert ("ffill" in str(error.value)) == (row > 0)


def test_the_command_line_advises_flags(returns, tmp_path, capsys):
    x = pd.DataFrame({"a": np.sin(np.arange(1510.0))}, pd.bdate_range("2015", periods=1510))
    model = bm.MSGARCH(mean_x="a")
    model.fix(returns, GARCH | {"mean_coef": [0.1]}, x=x).save(tmp_path / "fit.nc")
    x.drop(x.index[1501]).rename_axis("date").to_csv(tmp_path / "x.csv")
    assert main(f"forecast {tmp_path} --horizon 3 --future-x {tmp_path / 'x.csv'}".split()) == 1
    error = capsys.readouterr().err
    assert error.endswith("with --calendar.\n") and "=" not in error
    advice = "MSGARCH(regimes=2): fit with innovations='t' and min_duration=50."
    assert for_command_line(advice).endswith(
        "=2): fit with --innovations 't' and --min-duration 50."
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_regimes_that_share_a_variance_are_numbered_by_their_means_and_print_it_alike():
    y = 100 * np.log(sm.datasets.macrodata.load_pandas().data["realgdp"]).diff().dropna()
    model = bm.MSGARCH(2, "constant", mean="regime", shared="omega")
    for sign in (1, -1):
        for found in (model.fit(sign * y, **QUIET), model.estimate(sign * y, **QUIET)):
            assert found.params["mu"][0] < found.params["mu"][1]
            assert found.describe_regimes()["volatility"].nunique() == 1


def test_regimes_that_share_a_mean_print_it_alike(fit):
    assert fit.describe_regimes()["mean"].nunique() == 1
    assert fit.describe_regimes()["mean"][0] == pytest.approx(fit.params["mu"], rel=0.05)


def test_divergences_are_a_share_of_the_transitions(fit):
    steps = np.resize([0, 0, 7], 4000).reshape(4, 1000)
    diverging = (np.arange(4000) % 300 == 2).reshape(4, 1000)  # 0.35% of draws
    dims, (model, data, posterior, statistics, info) = ("chain", "draw"), fit._draws.parts
    changed = statistics.assign(n_steps=(dims, steps), diverging=xr.Variable(dims, diverging))
    doubtful = bm.Fit(model, data, posterior, changed, info)
    assert not doubtful.converged and "1.1% of the transitions diverged" in repr(doubtful)


def test_a_file_of_covariates_is_not_sent_to_the_flags_of_the_file_of_returns(tmp_path, capsys):
    (tmp_path / "x.csv").write_text("date,a\n01/02/2020,1\n01/03/2020,2\n")
    assert main(f"fit --mean-x a --x {tmp_path / 'x.csv'} --out {tmp_path}".split()) == 1
    error = capsys.readouterr().err
    assert "dates like 2020-01-31" in error and "--date-order" not in error
