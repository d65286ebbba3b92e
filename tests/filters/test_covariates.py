"""The likelihood with regime means, a premium and covariates, against values from elsewhere."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from arch.univariate import ARX, GARCH, ARCHInMean, Normal
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
from statsmodels.tsa.regime_switching.tests import test_markov_regression as stata
from support import assert_engines_agree, graph_function, model_of, reference, terms

import bayes_msgarch as bm
from bayes_msgarch.filters import filter_of


@pytest.mark.plain
@reference("covariates")
def test_reference(case):
    model, y, params, expected = model_of(case), case["y"], case["params"], case["expected"]
    x = pd.DataFrame(case["x"]) if model._spec.covariates else None
    fit = model.fix(y, params, x=x)
    found = {
        "log_likelihood": terms(fit),
        "volatility": fit.volatility(),
        "filtered": fit.regime_probabilities("filtered"),
    }
    assert found.keys() == expected.keys()
    for name, value in found.items():
        assert_allclose(value[-20:], expected[name], rtol=0, atol=1e-6, err_msg=name)
    (plain,) = graph_function(model, y, params, "scan", x=x)(params)
    assert_allclose(plain[-20:], expected["log_likelihood"], rtol=0, atol=1e-6)
    assert_engines_agree(model, y[:25], params, x=None if x is None else x[:25])


ALL = {"mean_x": "a", "variance_x": ("a", "b"), "transition_x": "b"}
COMMON = {
    "variance_coef": [[0.3, -0.2], [-0.4, 0.1]],
    "transition": [[0.8, 0.2], [0.35, 0.65]],
    "transition_coef": [[[0.0], [0.7]], [[-0.5], [0.0]]],
}
OWN = {"mu": [0.3, -0.4], "ar": [[0.2], [-0.1]], "mean_coef": [[0.3], [-0.2]], **COMMON}
GARCH_11 = {"omega": [0.2, 0.7], "alpha": [0.1, 0.25], "beta": [0.7, 0.5]}
SEASONAL = {
    "omega": [[0.2, 0.4], [0.9, 0.6]],
    "alpha": [[[0.1, 0.05], [0.2, 0.0]], [[0.15, 0.1], [0.1, 0.2]]],
    "beta": [[[0.6], [0.5]], [[0.4], [0.55]]],
}
SWITCHING = {"mean": "regime", "ar_lags": 1, **ALL}
ENUMERATED = {
    "parallel": (bm.MSGARCH(in_mean=True, **SWITCHING), OWN | GARCH_11 | {"premium": [0.3, -0.2]}),
    "path": (
        bm.MSGARCH(recursion="path", in_mean=True, **SWITCHING),
        OWN | GARCH_11 | {"premium": [0.3, -0.2]},
    ),
    "collapsed": (
        bm.MSPGARCH(period=2, arch_lags=2, depth=8, in_mean=True, **ALL),
        COMMON | SEASONAL | {"mu": 0.1, "mean_coef": [0.3], "premium": 0.25},
    ),
    "double": (bm.DMSAR(**SWITCHING), OWN | {"omega": [0.3, 1.2], "alpha": [[0.2], [0.4]]}),
}


def along(model, p, y, x, path):
    """One path's chances, densities, means and variances, day by day, from the equations alone."""
    period = getattr(model, "period", None) or 1
    own = getattr(model, "recursion", "path") == "parallel"
    omega, alpha, beta = (
        np.reshape(p.get(name, np.zeros((2, period))), (2, period, -1))
        for name in ("omega", "alpha", "beta")
    )
    mu, ar, slope, premium = (
        np.broadcast_to(np.ravel(p.get(name, 0.0)), 2)
        for name in ("mu", "ar", "mean_coef", "premium")
    )
    start, before, rows = y[:7].var(), np.r_[y[:7].mean(), y], []
    squares, h = np.full((alpha.shape[2], 2), start), np.full(2, start)
    for t, k in enumerate(path):
        s, (a, b) = t % period, x.iloc[t]
        moves = p["transition"] * np.exp(b * np.array(p["transition_coef"])[..., 0])
        moves /= moves.sum(axis=1, keepdims=True)
        first = np.abs(linalg.null_space(moves.T - np.eye(2))[:, 0])
        level = omega[:, s, 0] * np.exp(p["variance_coef"] @ np.array([a, b]))
        h = level + (alpha[:, s] * squares.T).sum(axis=1) + beta[:, s, 0] * h
        mean = mu + ar * before[t] + slope * a + premium * np.sqrt(h)
        chance = moves[path[t - 1], k] if t else first[k] / first.sum()
        rows.append([chance, stats.norm.pdf(y[t], mean[k], np.sqrt(h[k])), mean[k], h[k]])
        e, h = (y[t] - mean, h) if own else (np.full(2, y[t] - mean[k]), np.full(2, h[k]))
        if not t and len(squares) > 1:  # the premium comes off the shock before the sample too
            squares[0] = (1 - premium) ** 2 * start
        squares = np.vstack([e**2, squares[:-1]])
    return rows


@pytest.mark.parametrize("name", ENUMERATED)
@pytest.mark.slow
def test_sum_over_every_path(name):
    (model, params), rng = ENUMERATED[name], np.random.default_rng(5)
    y, x = rng.normal(0, 1.3, 8), pd.DataFrame(rng.normal(0.5, 1, (8, 2)), columns=["a", "b"])
    paths = np.array(list(product((0, 1), repeat=8)))
    chance, density, mean, h = np.transpose(
        [along(model, params, y, x, p) for p in paths], (2, 0, 1)
    )
    filtered = np.cumprod(chance * density, axis=1)
    predicted, last = filtered / density, filtered[:, 6]
    predicted /= predicted.sum(axis=0)
    expected = (predicted * mean).sum(axis=0)
    variance = (predicted * (h + (mean - expected) ** 2)).sum(axis=0)

    fit, close = (
        model.fix(y[:7], params, x=x[:7]),
        {"rtol": 0, "atol": 2e-4 if name == "path" else 1e-9},
    )
    assert_allclose(terms(fit), np.log((predicted * density).sum(axis=0))[:7], **close)
    assert_allclose(fit.volatility(), np.sqrt(variance[:7]), **close)
    assert_allclose(fit.residuals(), ((y - expected) / np.sqrt(variance))[:7], **close)
    assert_allclose(fit.regime_probabilities()[1], (last @ paths / last.sum())[:7], **close)
    future = fit.forecast(1, x=x[7:], paths=20_000, random_seed=0)
    assert_allclose([future.mean[1], future.variance[1]], [expected[7], variance[7]], **close)
    assert_allclose(future.regime_probabilities[1], predicted[:, 7] @ paths[:, 7], **close)
    for part, exact in (("mean", mean), ("variance", h)):
        values = future._sources[0].again(part)  # the simulator goes on from the same past
        assert abs(values.mean() - predicted[:, 7] @ exact[:, 7]) < 4.5 * values.std() / 20_000**0.5

    drawn = fit.sample_regimes(400, random_seed=0).mean("path")
    assert_allclose(drawn, (last @ paths / last.sum())[:7], atol=4.5 * 0.5 / 400**0.5)
    hidden, given = filter_of(model._spec), (fit._draws.dynamics[0], fit._draws.data.inputs)
    for row in (37, 202):
        assert_allclose(hidden.given_path(*given, paths[row, :7]), np.log(density[row, :7]))
        found = hidden.path_log_probability(*given, paths[row, :7])
        assert_allclose(found, np.log(chance[row, :7]).sum())
    if name in ("parallel", "double"):
        assert_allclose(fit.viterbi(), paths[last.argmax(), :7])


SLOW = {"path": pytest.mark.slow, "collapsed": pytest.mark.slow}


@pytest.mark.parametrize("name", [pytest.param(n, marks=SLOW.get(n, ())) for n in ENUMERATED])
def test_kernels_equal_plain_scans(name):
    (model, params), rng = ENUMERATED[name], np.random.default_rng(5)
    y, x = rng.normal(0, 1.3, 8), pd.DataFrame(rng.normal(0.5, 1, (8, 2)), columns=["a", "b"])
    assert_engines_agree(model, y, params, x=x)


def test_regimes_that_mix_components_move_with_covariates():
    """Each component belongs to one regime here, so the model is MSGARCH."""
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=40), pd.DataFrame(rng.normal(size=(40, 2)), columns=["a", "b"])
    params = COMMON | GARCH_11 | {"mu": 0.1, "mean_coef": [0.3]}
    mixed = bm.MSNMGARCH(**ALL).fix(y, params | {"mixture": np.eye(2)}, x=x)
    plain = bm.MSGARCH(**ALL).fix(y, params, x=x)
    assert_allclose(terms(mixed), terms(plain))
    assert_allclose(mixed.regime_probabilities(), plain.regime_probabilities(), atol=1e-12)


RATES = pd.DataFrame({"y": stata.fedfunds, "gap": stata.ogap, "inflation": stata.inf})
RETURNS = pd.DataFrame({"y": stata.areturns})
THREE = [[0.7253684, 0.2564055], [0.1641252, 0.7994204], [0.6178282, 0.3821718]]
# Stata's mswitch: data, first row, regressors, P(to 0 | from), mu, coefficients, s.d., total.
STATA = {
    "constant": (
        RATES, 0, [], [0.9820939, 0.0503587], [3.70877, 9.556793], [], 2.107562, -508.63592,
    ),
    "lag": (
        RATES, 1, ["lag"], [0.6378175, 0.1306295], [0.724457, -0.0988764], [[0.7631424, 1.061174]],
        0.6915759, -264.71069,
    ),
    "regressors": (
        RATES, 4, ["lag", "gap", "inflation"], [0.7279288, 0.2114578], [0.6554954, -0.0944924],
        [[0.8314458, 0.9292574], [0.1355425, 0.0343072], [-0.0273928, 0.2125275]], 0.5764495,
        -229.25614,
    ),
    "three regimes": (
        RATES, 4, ["lag", "gap", "inflation"], THREE, [0.5261292, -0.0034106, 0.6015991],
        [
            [0.8464551, 0.9690088, 0.4178913], [0.1201952, 0.0464136, 0.1075357],
            [-0.0425603, 0.1298906, 0.9099168],
        ],
        0.438375, -189.89493,
    ),
    "variances": (
        RETURNS, 1, ["lag"], [0.7530865, 0.6825357], [0.7641424, 1.972771], [[0.0790744, 0.527953]],
        [0.5895792, 1.605333], -745.7977,
    ),
}  # fmt: skip


@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
@pytest.mark.parametrize("name", STATA)
def test_statas_switching_regressions(name):
    table, first, columns, moves, mu, slopes, sd, total = STATA[name]
    table, moves = table.assign(lag=table["y"].shift())[first:], np.reshape(moves, (len(mu), -1))
    shared, x = ("omega",) * np.isscalar(sd), table if columns else None
    model = bm.MSGARCH(len(mu), "constant", mean="regime", mean_x=columns, shared=shared)
    params = {
        "mu": mu, "mean_coef": np.transpose(slopes), "omega": np.square(sd),
        "transition": np.c_[moves, np.maximum(1 - moves.sum(axis=1), 0)],
    }  # fmt: skip
    assert terms(model.fix(table["y"], params, x=x)).sum() == pytest.approx(total, abs=1e-4)
    found = model.estimate(table["y"], x=x, allow_levels=True, progressbar=False)
    assert found.log_likelihood > total - 1e-4


def test_three_regimes_with_moving_transitions_agree_with_statsmodels():
    rng, y = np.random.default_rng(0), bm.datasets.sp500()[:500].to_numpy()
    x = pd.DataFrame(rng.normal(1, 1, (500, 2)), columns=["a", "b"])
    theirs = MarkovRegression(
        y, 3, exog=x[["a"]].to_numpy(), exog_tvtp=np.c_[np.ones(500), x], switching_variance=True
    )
    mu, slopes, omega = [0.1, 0.0, -0.3], [0.05, -0.1, 0.2], [0.4, 1.2, 4.0]
    given = np.r_[rng.normal(0, 0.7, 18), mu, slopes, omega]
    at = theirs.regime_transition_matrix(given, np.array([[1.0, 0, 0], [1, 1, 0], [1, 0, 1]]))
    odds = np.log(at / np.einsum("iit->it", at)).transpose(1, 0, 2)
    params = {"mu": mu, "mean_coef": slopes, "omega": omega, "transition": at[..., 0].T}
    model = bm.MSGARCH(3, "constant", mean="regime", mean_x="a", transition_x=("a", "b"))
    fit = model.fix(y, params | {"transition_coef": odds[..., 1:] - odds[..., :1]}, x=x)
    result = theirs.smooth(given, cov_type="none")
    assert_allclose(terms(fit), result.llf_obs, atol=1e-10)
    assert_allclose(fit.regime_probabilities(), result.smoothed_marginal_probabilities, atol=1e-10)
    assert_allclose(fit.transition_probabilities(), result.regime_transition.T.reshape(500, 9))
    assert_allclose(fit.expected_durations(), result.expected_durations)


@pytest.mark.parametrize("in_mean", [False, True], ids=["ARX", "in mean"])
def test_one_regime_agrees_with_arch(in_mean):
    """Against its simulator, since the volatility of its fitted model leaves the premium out."""
    x = bm.datasets.wti()[:1500].to_frame("oil").reset_index(drop=True)
    model = bm.MSGARCH(1, ar_lags=2, mean_x="oil", in_mean=in_mean)
    params = {"mu": 0.02, "ar": [-0.05, 0.03], "mean_coef": 0.04}
    params |= ({"premium": 0.1} if in_mean else {}) | {"omega": 0.02, "alpha": 0.1, "beta": 0.88}
    laws = {"lags": 2, "volatility": GARCH(), "distribution": Normal(seed=0)}
    kind, values = ARCHInMean if in_mean else ARX, np.hstack(list(params.values()))
    theirs = kind(**laws).simulate(values, 1500, burn=0, x=x)
    fit = model.fix(theirs["data"], params, x=x)
    # The two start differently; after 400 days the start is forgotten.
    assert_allclose(fit.volatility()[400:], theirs["volatility"][400:], rtol=1e-9)
    assert_allclose(fit.residuals()[400:], theirs.eval("errors / volatility")[400:], atol=1e-9)
    total = kind(theirs["data"], x, **laws).fix(values).loglikelihood
    assert terms(fit)[2:].sum() == pytest.approx(total, abs=1)
