"""Regimes and components are numbered alike in every draw."""

import itertools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import EXAMPLES, GARCH, QUIET, ROOT, example, simulated, variances_in_force

import bayes_msgarch as bm
from bayes_msgarch.spec.parameters import LABELS

# Leverage tells these regimes apart; over the whole sample their variances average about the same.
LEVERAGE = {
    "mu": 0.04, "omega": [0.039, 0.014], "alpha": [0.008, 0.003], "gamma": [0.34, 0.135],
    "beta": [0.774, 0.918], "nu": [5, 18], "transition": [[0.9955, 0.0045], [0.0025, 0.9975]],
}  # fmt: skip
GJR = bm.MSGARCH(2, "gjr", innovations="t")


def shuffled(model, y, params, count=60, noise=0.02):
    """Noisy copies of one set of parameters: as they are, and renumbered at random."""
    rng, one = np.random.default_rng(0), model.fix(y, params).posterior.isel(chain=0, draw=0)
    plain, mixed = [], []
    for _ in range(count):
        plain.append(one.assign(omega=one["omega"] * rng.lognormal(0, noise, one["omega"].shape)))
        dims = [d for d in one.dims if d in LABELS and not (d == "component" and "slope" in one)]
        orders = {LABELS[dim]: rng.permutation(one.sizes[dim]) for dim in dims}
        mixed.append(plain[-1].isel({dim: orders[LABELS[dim]] for dim in dims}).drop_vars(dims))
    return (model.fix(y, xr.concat(draws, "draw")) for draws in (plain, mixed))


def mirrored_share(fit):
    paths = np.array([one.by_regime(one.smoothed)[0] for one in fit._draws.passes()])
    return np.mean([np.corrcoef(path, paths.mean(axis=0))[0, 1] < -0.5 for path in paths])


def test_regimes_of_like_average_variance_are_aligned_by_their_days():
    plain, mixed = shuffled(GJR, bm.datasets.sp500(), LEVERAGE, noise=0.3)
    averages = np.array([one.variance.mean(axis=1) for one in plain._draws.passes()])
    assert len(set(averages.argmin(axis=1))) == 2  # so they cannot give the order
    assert "use fit.relabel()" in repr(mixed) and mixed.label_agreement()["mirrored"].min() > 0.2
    fit = mixed.relabel()
    xr.testing.assert_allclose(fit.posterior, plain.posterior)
    assert fit.regime_probabilities()[1].min() < 0.001 < 0.999 < fit.regime_probabilities()[1].max()
    assert fit.label_agreement()["agreement"].min() > 0.9 and "relabel" not in repr(fit)
    assert_allclose(fit.volatility(), mixed.volatility())


def test_regimes_of_nearly_equal_variance_are_numbered_as_they_are_described():
    """The order then turns on which draws are averaged, so both must average the same ones."""
    model, rng = bm.MSGARCH(2, "constant", mean="regime"), np.random.default_rng(0)
    params = {"mu": [-2, 2], "omega": [1, 1], "transition": GARCH["transition"]}
    y = simulated(model, params, 100)
    one = model.fix(y, params).posterior.isel(chain=0, draw=0, drop=True)
    for _ in range(8):
        omega = ("draw", "regime"), rng.lognormal(0, 0.2, (600, 2))
        fit = model.fix(y, one.expand_dims(draw=600).assign(omega=omega)).relabel()
        assert fit.describe_regimes()["volatility"].is_monotonic_increasing


@pytest.mark.parametrize("name", [*EXAMPLES, "three regimes", "three components"])
def test_any_shuffling_is_undone(name):
    three = {"mu": 0, "omega": [0.02, 0.2, 1.5], "alpha": [0.05] * 3, "beta": [0.8] * 3}
    if name == "three regimes":
        model, params = bm.MSGARCH(3), three | {"transition": 0.94 * np.eye(3) + 0.02}
    elif name == "three components":
        rows = {"mixture": [[0.8, 0.15, 0.05], [0.1, 0.3, 0.6]], "transition": GARCH["transition"]}
        model, params = bm.MSNMGARCH(components=3), three | rows
    else:
        model, params = example(name)
    plain, mixed = (
        fit.relabel() for fit in shuffled(model, simulated(model, params, 400), params, 24)
    )
    xr.testing.assert_allclose(plain.posterior, mixed.posterior)
    assert plain.label_agreement()["agreement"].min() > 0.95
    if name == "three regimes":
        assert (np.diff(variances_in_force(mixed)) > 0).all()


@pytest.mark.slow
def test_regimes_that_cannot_be_told_apart_are_named(fit):
    y = simulated(bm.MSGARCH(1), {"mu": 0, "omega": 0.1, "alpha": 0.1, "beta": 0.8}, 1500)
    with pytest.warns(bm.ConvergenceWarning):
        spare = bm.MSGARCH().fit(y, draws=150, **QUIET)
    assert "Regimes 0 and 1 cannot be told apart" in repr(spare)
    assert "told apart" not in repr(fit) and mirrored_share(fit) == 0


def test_a_saved_fit_keeps_its_labels_until_relabelled(tmp_path):
    old = bm.load(ROOT / "tests" / "data" / "format-1" / "sampled.nc")
    old.relabel().save(tmp_path / "fit.nc")
    new = bm.load(tmp_path / "fit.nc")
    assert_allclose(new.idata["log_likelihood"]["y"], old.idata["log_likelihood"]["y"])
    assert new.idata["sample_stats"].equals(old.idata["sample_stats"]) and "relabel" not in repr(
        new
    )
    xr.testing.assert_identical(new.relabel().posterior, new.posterior)


def test_an_estimates_errors_follow_its_labels(returns):
    found = bm.MSGARCH().estimate(returns, starts=2)
    flip = dict.fromkeys(("regime", "regime_from", "regime_to"), slice(None, None, -1))
    parts = (part.isel(flip) for part in (found._draws.posterior, found._draws.statistics))
    again = bm.Estimate(found.model, found._draws.data, *parts, found._draws.provenance).relabel()
    for name, kind in itertools.product(("omega", "transition"), ("params", "standard_errors")):
        assert_allclose(getattr(again, kind)[name], getattr(found, kind)[name])


@pytest.mark.slow
def test_gjr_on_the_sp500_has_no_mirrored_draws():
    fit = GJR.fit(bm.datasets.sp500(), **QUIET)
    turbulent, gamma = fit.regime_probabilities()[1], fit.summary().loc[["gamma[0]", "gamma[1]"]]
    assert fit.converged and mirrored_share(fit) <= 0.02
    assert turbulent.min() < 0.001 and turbulent.max() > 0.999
    assert gamma["lower"].max() > gamma["upper"].min()
