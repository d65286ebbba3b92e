"""Joint forecasts, and a book's risk."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import BOOK, EXAMPLES, GARCH, JOINT, assets, example, joint_fit, simulated

import bayes_msgarch as bm
from bayes_msgarch.copula.simulation import simulate

COPULA = {name: v for name, v in JOINT["cases"][1]["params"].items() if name != "margins"}
PLAIN = JOINT["cases"][1]["params"]["margins"]["A"]


@pytest.fixture(scope="module")
def future():
    return joint_fit().forecast(5, paths=20_000, random_seed=0)


def assert_margin_is_its_own(model, params, y, x=None, ahead=None):
    frame = pd.DataFrame({"own": y, "other": assets()["A"].to_numpy()[: len(y)] + y})
    models = {"own": model, "other": bm.MSGARCH(**JOINT["margins"])}
    given = COPULA | {"margins": {"own": params, "other": PLAIN}}
    fit = bm.MSDCC(models).fix(frame, given, x=None if x is None else {"own": x})
    ours = fit.forecast(10, paths=8000, random_seed=1, x=ahead).returns.sel(asset="own").values
    theirs = fit.margins["own"].forecast(10, paths=8000, random_seed=2, x=ahead).returns.values
    for figure in (lambda r: r[:, 0], lambda r: r[:, 9], lambda r: (r**2).sum(axis=1)):
        assert stats.ks_2samp(figure(ours), figure(theirs)).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("family", EXAMPLES)
def test_a_margin_of_any_family_has_its_own_fits_law(family):
    model, params = example(family)
    assert_margin_is_its_own(model, params, simulated(model, params, 200))


@pytest.mark.slow
def test_so_has_one_with_a_measure_or_covariates():
    y = assets()["B"].to_numpy()
    x = pd.DataFrame({"m": np.abs(np.random.default_rng(0).normal(size=400)) + abs(y) / 2})
    params = GARCH | {"beta": [0.6, 0.5], "measure_coef": [0.1, 0.2]}
    assert_margin_is_its_own(bm.MSGARCH(measure="m"), params, y, x)
    params = GARCH | {"transition_coef": [[[0], [2]], [[-1], [0]]], "variance_coef": [[0.5], [0.2]]}
    ahead = pd.DataFrame({"m": np.linspace(3, 0, 10)})
    assert_margin_is_its_own(bm.MSGARCH(transition_x="m", variance_x="m"), params, y, x, ahead)


def test_a_path_is_what_extending_the_fit_would_make_of_its_pits():
    """With switching margins this holds only if the path carries the filter."""
    frame, model = assets(200)[["A", "B"]].reset_index(drop=True), bm.MSDCC(bm.MSGARCH())
    fit = model.fix(frame, COPULA | {"margins": dict.fromkeys(frame, GARCH)})
    future = fit.forecast(6, paths=3, random_seed=5)
    drawn = simulate(fit._parts.start_on(200), 3, 6, np.random.default_rng(5), {})
    for path, pit in zip(future.returns.to_numpy(), drawn, strict=True):
        longer = fit.extend(pd.DataFrame(path, range(200, 206), frame.columns))
        found = [own.pit()[-6:] for own in longer.margins.values()]
        np.testing.assert_allclose(np.transpose(found), pit, atol=1e-8)


def test_risk_is_that_of_the_gains_and_contributions_add_up(future):
    growth = np.exp(future.returns.cumsum("step") / 100) - 1
    gains = (growth * list(BOOK.values())).sum("asset").to_numpy()
    np.testing.assert_allclose(future.gains(BOOK), gains)
    risk = future.risk([0.01, 0.05], pd.Series(BOOK))
    assert risk.index.names == ["step", "level"] and risk.index[1] == (1, 0.05)
    assert risk.loc[(5, 0.05), "money_at_risk"] == pytest.approx(np.quantile(gains[:, 4], 0.05))
    assert np.allclose(risk["value_at_risk"], 100 * risk["money_at_risk"] / 1300)
    for step in (1, 5):
        parts = future.contributions(0.01, BOOK, step=step)
        np.testing.assert_allclose(parts.sum(), risk.loc[(step, 0.01), parts.columns].astype(float))
    assert "money_at_risk" not in future.risk()


def test_a_contribution_is_the_risks_slope_in_that_position(future):
    parts = future.contributions(0.05, BOOK)
    for name, size in BOOK.items():
        up, down = (future.risk(0.05, BOOK | {name: size * s}).iloc[-1] for s in (1.1, 0.9))
        slope = (up[parts.columns] - down[parts.columns]) / 0.2
        np.testing.assert_allclose(parts.loc[name], slope.astype(float), atol=1.2)


def test_hedge_ratios_are_regressions_and_rise_with_the_regime(future):
    table = future.hedge_ratios("A", ["B"], step=1)
    first = future.returns.sel(step=1)
    slope = stats.linregress(first.sel(asset="B"), first.sel(asset="A")).slope
    assert table.loc["B", "overall"] == pytest.approx(slope)
    assert table.loc["B", "regime_0"] < slope < table.loc["B", "regime_1"]
    assert future.covariance(1).loc["A", "B"] == pytest.approx(slope * first[:, 1].var(ddof=1))
    with pytest.raises(ValueError, match="other assets"):
        future.hedge_ratios("A", ["A"])


@pytest.mark.parametrize("shock", [{"A": -2.0}, {"A": -1.0, "C": 0.5}])
def test_a_shock_gives_the_paths_that_would_have_had_it(shock):
    fit = joint_fit()
    free = fit.forecast(2, paths=100_000, random_seed=0).returns
    near = abs(free.sel(step=1, asset=list(shock)) - list(shock.values())) < 0.2
    kept, given = free[near.all("asset").values], fit.forecast(2, shock=shock, random_seed=1)
    assert len(kept) > 500 and np.allclose(given.returns.sel(step=1, asset="A"), shock["A"])
    for step, name in ((1, "B"), (1, "D"), (2, "A")):
        pair = (one.sel(step=step, asset=name) for one in (kept, given.returns))
        assert stats.ks_2samp(*pair).pvalue > 1e-3


def test_regime_probabilities_go_on_from_the_filter():
    fit, moves = joint_fit(), np.array(COPULA["transition"])
    last = fit.regime_probabilities("filtered").iloc[-1].to_numpy()
    found = fit.forecast(2, paths=10).regime_probabilities
    np.testing.assert_allclose(found, [last @ moves, last @ moves @ moves])
    np.testing.assert_allclose(fit.forecast(1, paths=1, regime=1).regime_probabilities, moves[1:])


def test_units_change_no_money():
    found = []
    for size, unit in ((1, "percent"), (0.01, "decimal")):
        own = {
            name: p | {"mu": p["mu"] * size, "omega": p["omega"] * size**2}
            for name, p in JOINT["cases"][1]["params"]["margins"].items()
        }
        future = joint_fit(pd.DataFrame(JOINT["y"]) * size, margins=own).forecast(3, random_seed=0)
        found.append(future.risk(positions=BOOK, unit=unit).filter(like="money"))
    pd.testing.assert_frame_equal(*found)
    with pytest.raises(ValueError, match="unit of the returns is not known"):
        future.risk(positions=BOOK)


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        ({"A": 1, "Z": 2}, "'Z', which is not among the assets: A, B, C, D"),
        ({"A": 0}, "Every position is zero"),
        ({"A": np.nan}, "must be finite"),
        ([1, 2, 3, 4], "must map assets to numbers"),
    ],
)
def test_bad_positions_are_named(future, positions, message):
    with pytest.raises((ValueError, TypeError), match=message):
        future.risk(positions=positions)


def test_the_fan_joins_the_books_past_value(future):
    ax = future.plot(BOOK, history=5)
    median, past = (line.get_ydata() for line in ax.lines[:2])
    yesterday = assets().iloc[-1].map(lambda r: np.exp(-r / 100)) @ pd.Series(BOOK)
    assert past[-2:] == pytest.approx([yesterday, 800]) and median[0] == pytest.approx(800)
