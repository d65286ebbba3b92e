"""Real tables: holidays, short histories, and those that cannot be fitted."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import BOOK, JOINT_MARGIN, ROOT, assets, joint_fit

import bayes_msgarch as bm


@pytest.fixture
def ragged():
    frame = assets()
    frame.iloc[:30, 3] = frame.iloc[[100, 200, 201], 0] = frame.iloc[150, 1] = np.nan
    return frame


def test_returns_are_joined_only_over_the_same_span_and_margins_keep_all_theirs(ragged):
    with pytest.warns(bm.DataWarning) as caught:
        fit = joint_fit(ragged)
    late, holidays = (str(one.message) for one in caught)
    assert "'D' begins at 2020-02-12, so the 30 earlier days" in late
    assert "7 of 370 days" in holidays and "of A, B: 2020-05-20, 2020-05-21" in holidays
    dropped = [*range(30), 100, 101, 150, 151, 200, 201, 202]
    assert fit.dropped.index.equals(ragged.index[dropped])
    assert list(fit.dropped.iloc[30:32]) == ["no return of A", "a longer span for A"]
    assert fit.log_density().index.equals(ragged.index.delete(dropped))
    for name, own in fit.margins.items():
        np.testing.assert_array_equal(own.y, ragged[name].dropna())


@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
def test_extending_changes_no_earlier_day_whatever_the_steps(ragged, tmp_path):
    first = joint_fit(ragged.iloc[:199])
    at_once, by_day = first.extend(ragged.iloc[:205]), first
    for row in range(199, 205):
        by_day.save(tmp_path / "joint.nc")
        by_day = bm.load(tmp_path / "joint.nc").extend(ragged.iloc[[row]])
    pd.testing.assert_series_equal(at_once.log_density(), by_day.log_density(), check_freq=False)
    np.testing.assert_allclose(at_once.log_density()[:-3], first.log_density(), rtol=1e-12)
    xr.testing.assert_allclose(at_once.correlation()[:-3], first.correlation())
    assert at_once.extend(ragged.iloc[:205]) is at_once and by_day.model == first.model
    futures = (fit.forecast(2, random_seed=0).risk(positions=BOOK) for fit in (at_once, by_day))
    pd.testing.assert_frame_equal(*futures)
    with pytest.raises(ValueError, match="has no column 'D'"):
        first.extend(ragged.drop(columns="D"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(D=f["B"]), "'D' duplicates 'B'"),
        (lambda f: f.assign(D=-2 * f["A"]), "'D' is a perfect hedge of 'A'"),
        (lambda f: f.assign(D=f["A"] - f["C"]), "One of 'A', 'C', 'D' is a combination"),
        (lambda f: f.set_axis(list("ABCA"), axis=1), "two columns named 'A'"),
        (lambda f: f.assign(C=f["C"][-12:]), "12 days in common, and need at least 18.*is 'C'"),
        (lambda f: f.assign(C=np.nan), "no return of 'C'"),
        (lambda f: f.assign(C=np.inf), "In 'C': y has 400 missing or infinite"),
        (lambda f: f.assign(C=1.0), "'C' is constant"),
        (lambda f: f[["A"]], "at least two assets"),
        (lambda f: f["A"], "must be a table"),
        (lambda f: f.iloc[::-1], "dates out of order"),
        (lambda f: np.ones((500, 201)), "assets is 201, and the limit is 200"),
        (lambda f: f.cumsum() + 100, "The margin of 'A' could not be fitted.*prices"),
    ],
)
def test_a_table_that_cannot_be_fitted_gets_its_cause(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bm.MSDCC(JOINT_MARGIN).estimate(change(assets()), progressbar=False)


def test_options_that_cannot_work_are_refused_before_any_fit():
    with pytest.raises(ValueError, match="not 'gibbs'"):
        bm.MSDCC().fit(assets(), sampler="gibbs")
    with pytest.raises(ValueError, match="is a pool"):
        bm.MSDCC(bm.Pool()).estimate(assets())
    with pytest.raises(ValueError, match="no model for 'C', 'D'"):
        bm.MSDCC({"A": JOINT_MARGIN, "B": JOINT_MARGIN}).fit(assets())
    with pytest.raises(ValueError, match="a measure of its own"):
        bm.MSDCC(bm.MSGARCH(measure="A")).fit(assets(), x=assets().abs())
    with pytest.raises(TypeError, match="margins must be a model"):
        bm.MSDCC("garch")
    with pytest.raises(TypeError, match="pass regimes=1"):
        bm.MSDCC(1)
    with pytest.raises(ValueError, match="sum to under 1"):
        joint_fit(dcc_beta=0.99)


def test_the_order_and_the_sign_of_the_assets_change_no_density():
    frame = assets()
    np.testing.assert_allclose(
        joint_fit(frame[list("DBAC")]).log_density(), joint_fit().log_density()
    )
    margins = joint_fit().params["margins"]
    own = margins["B"]
    margins["B"] = own | {
        "mu": -own["mu"],
        "alpha": own["alpha"] + own["gamma"],
        "gamma": -own["gamma"],
    }
    mirrored = joint_fit(frame.assign(B=-frame["B"]), margins=margins)
    np.testing.assert_allclose(
        mirrored.log_density()[20:], joint_fit().log_density()[20:], atol=1e-5
    )


def test_the_kept_file_of_a_joint_fit_loads_whole():
    path = ROOT / "tests" / "data" / "format-8" / "joint" / "fit.nc"
    fit, expected = bm.load(path), json.loads(path.with_suffix(".json").read_text())
    assert (repr(fit.model), len(fit.dropped)) == (expected["model"], expected["dropped"])
    assert fit.summary()["mean"].to_dict() == pytest.approx(expected["means"])
    margins = {name: own.summary()["mean"].sum() for name, own in fit.margins.items()}
    assert margins == pytest.approx(expected["margins"])
    assert fit.log_density().sum() == pytest.approx(expected["log_density"])
    future = fit.forecast(1)
    assert future.regime_probabilities.iloc[0, 0] == pytest.approx(expected["next"])
    assert future.risk(positions={"A": 100})["money_at_risk"].between(-10, 0).all()


@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
def test_rows_with_no_labels_stay_side_by_side():
    frame = assets(100).reset_index(drop=True)
    frame.iloc[[89, 92], 1] = np.nan
    for first in (0, 85, 90):
        longer = joint_fit(frame[:90]).extend(frame[first:].reset_index(drop=True))
        np.testing.assert_array_equal(longer.y, frame)
    with pytest.raises(ValueError, match="differ in length"):
        joint_fit({"A": frame["A"].to_numpy(), "C": frame["C"].to_numpy()[20:]})


def test_a_unit_for_one_asset_leaves_the_known_ones_alone():
    columns = dict(assets()[["A", "B"]].items())
    future = joint_fit(columns | {"B": columns["B"] * 1.01}).forecast(1, random_seed=0)
    with pytest.raises(ValueError, match="For 'B': The unit"):
        future.risk()
    found = future.gains({"A": 1, "B": 1e-12}, "decimal")
    np.testing.assert_allclose(found, future.gains({"A": 1}), atol=1e-6)
