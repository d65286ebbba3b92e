"""Innovation laws against quadrature and scipy, the package's own and users' alike."""

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from outside import Gumbel, Student
from scipy import integrate, stats
from support import GARCH, assert_engines_agree, terms

import bayes_msgarch as bm
from bayes_msgarch.components.innovations import LAWS
from bayes_msgarch.components.innovations.densities import densities
from bayes_msgarch.components.innovations.distribution import quadrature
from bayes_msgarch.kernels.densities import density_table

EVERY = LAWS | {"own t": Student(), "own gumbel": Gumbel()}


@pytest.fixture(params=[(name, skew) for name in EVERY for skew in (0.6, 1.4)], ids=str)
def case(request):
    name, skew = request.param
    nu = np.array([7.5 if name.endswith("t") else 0.6 + skew / 2])
    return densities((EVERY[name],)), {"nu": nu, "df": nu, "skew": np.array([skew])}


@pytest.fixture
def law(case):
    return case[0].distribution(case[1], np.zeros(1)).map(lambda shape: shape[0])


def integral(law, power, upper=np.inf):
    mode = float(law.mode or 0)
    pieces = itertools.pairwise([-np.inf, *([mode] if mode < upper else []), upper])

    def term(z):
        return z**power * np.exp(law.log_density(np.float64(z)))

    return sum(integrate.quad(term, *piece, epsabs=1e-11)[0] for piece in pieces)


def test_the_kernels_score_is_the_log_density(case, law):
    (laws, shapes), row = case, np.zeros(1, np.int64)
    e, h = np.array([[-7.0, -0.3, 0.0, 0.2, 4.0]]), np.array([[2.0, 0.1, 1.0, 3.0, 0.5]])
    table = density_table(laws.log_pdf)(e, h, laws.constants(shapes, np.zeros(1)), row, row, row)
    assert_allclose(table, law.log_density(e / np.sqrt(h)) - np.log(h) / 2, rtol=1e-12)


def test_moments_match_quadrature(law):
    assert_allclose([integral(law, n) for n in range(3)], [1, 0, 1], atol=1e-8)
    z, weights = quadrature(law)
    assert_allclose(weights @ abs(z), -2 * integral(law, 1, 0), rtol=1e-6)
    for order in range(1, 7):
        whole, below = integral(law, order), integral(law, order, 0)
        assert_allclose(law.moment(order), whole, rtol=1e-6, atol=1e-8)
        assert_allclose(law.lower_moment(order), abs(below), rtol=1e-6)
        assert_allclose(law.upper_moment(order), whole - below, rtol=1e-6)


def test_tails_match_quadrature(law):
    for z in (-4.0, -0.1, 0.0, 0.2, 2.5):
        assert_allclose(law.cdf(np.array(z)), integral(law, 0, z), atol=1e-8)
        assert_allclose(law.partial_mean(np.array(z)), integral(law, 1, z), atol=1e-8)


def test_draws_follow_the_law(law):
    draws = law.map(lambda shape: np.full(50_000, shape)).draw(np.random.default_rng(0))
    assert stats.kstest(draws, law.cdf).pvalue > 1e-3


@pytest.mark.slow
def test_a_users_student_law_gives_the_built_in_results(returns):
    y, nu, params = returns[:300], [3.5, 9], GARCH | {"gamma": [0.05, -0.02]}
    ours = bm.MSGARCH(2, "gjr", innovations="t").fix(y, params | {"nu": nu})
    theirs = bm.MSGARCH(2, "gjr", innovations=Student).fix(y, params | {"df": nu})
    for result in (
        terms,
        bm.Fit.pit,
        lambda fit: fit.value_at_risk(0.001),
        lambda fit: fit.expected_shortfall(tail="upper"),
        lambda fit: fit.forecast(5, paths=10).variance,
        lambda fit: [fit.model.spectral_radius(fit.params, order) for order in (2, 4)],
    ):
        assert_allclose(result(theirs), result(ours), rtol=1e-6)
    assert_engines_agree(theirs.model, y[:30], params | {"df": nu})


def test_a_law_may_be_one_of_pymcs_and_differ_by_regime(returns):
    class Laplace(bm.InnovationLaw):
        def log_density(self, p, z):
            return pm.logp(pm.Laplace.dist(0, 0.5**0.5), z)

    ours = bm.MSGARCH(innovations=("ged", "t")).fix(returns[:100], GARCH | {"nu": [1, 5]})
    theirs = bm.MSGARCH(innovations=(Laplace, "t")).fix(returns[:100], GARCH | {"nu": [None, 5]})
    assert_allclose(terms(theirs), terms(ours), rtol=1e-12)
    assert_allclose(theirs.expected_shortfall(), ours.expected_shortfall(), rtol=1e-7)


@pytest.mark.slow
def test_a_density_that_overflows_far_out_leaves_the_gradient_finite(returns):
    params = {"mu": 0, "omega": [0.1], "alpha": [0.1], "gamma": [-0.1], "beta": [0.9]}
    assert_engines_agree(bm.MSGARCH(1, "egarch", innovations=Gumbel), returns[:30], params)


@pytest.mark.parametrize(
    ("members", "error", "message"),
    [
        ({}, TypeError, "must define the method log_density"),
        ({"log_density": lambda _, p, z: -abs(z) - np.log(2)}, ValueError, "1, .* and 2; standard"),
        ({"log_density": lambda _, p, z: -(z**2) / 2}, ValueError, "must integrate to 1.* 2.507"),
        ({"log_density": lambda _, p, z: p.nu * z}, TypeError, "reads p.nu, which is not in"),
        ({"log_density": lambda _, p, z: pt.gammaln(z)}, TypeError, "has no compiled form"),
        ({"log_density": lambda _, p, z: stats.norm.logpdf(z)}, TypeError, "cannot be used"),
    ],
)
def test_a_faulty_law_is_refused(members, error, message):
    with pytest.raises(error, match=f"Faulty.*{message}"):
        bm.MSGARCH(innovations=type("Faulty", (bm.InnovationLaw,), members))
