"""The methods that give a `Fit`'s marginal likelihood and its deviance information criterion."""

from dataclasses import dataclass

import numpy as np

from bayes_msgarch import checks
from bayes_msgarch.errors import ConvergenceWarning, warn
from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference.bridge import Integral, log_integral
from bayes_msgarch.inference.labels import too_many_permutations
from bayes_msgarch.inference.posterior import objectives
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.prior import draw_prior
from bayes_msgarch.results.assessment.predictive import require_posterior
from bayes_msgarch.results.draws import HasDraws

_PRIOR_DRAWS, _LEAST_DRAWS = 6000, 100
_MOST_ERROR = 0.2


@dataclass(frozen=True)
class Evidence:
    """The result of `Fit.log_evidence`.

    Attributes
    ----------
    value : float
        log p(y | model).
    se : float
        Its Monte Carlo error.

    Examples
    --------
    >>> evidence = fit.log_evidence(random_seed=1)
    >>> evidence.value, evidence.se
    """

    value: float
    se: float

    def __repr__(self) -> str:
        return f"Log evidence {self.value:,.2f} ± {self.se:.2g}"


def _integral(
    target: Target, values: dict[str, np.ndarray], chains: int, rng: np.random.Generator
) -> Integral:
    """Leave out the few draws that rounding has put on the edge of the prior's support."""
    points = target.transform.unconstrain_each(values, target.units)
    points = points.reshape(chains, -1, points.shape[-1])
    return log_integral(target, points[:, np.isfinite(points).all(axis=(0, 2))], rng)


def log_evidence(self: HasDraws, random_seed: checks.Seed = None) -> Evidence:
    """Estimate log p(y | model), the log of the likelihood's mean over the prior.

    It is log int L p - log int p, where p is the prior within its constraints, before it is scaled
    to total 1. Each integral covers every permutation of the labels, and comes from bridge
    sampling. Unlike `loo`, the result depends strongly on how wide the priors are.

    Parameters
    ----------
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    Evidence

    Warns
    -----
    ConvergenceWarning
        If the fit did not converge, or the error is above 0.2.

    Examples
    --------
    >>> fit.log_evidence(random_seed=1).value
    """
    draws, rng = self._draws, np.random.default_rng(random_seed)
    spec, data, (chains, length) = draws.spec, draws.data, draws.shape
    if not filter_of(spec).exact:
        raise ValueError(
            "log_evidence needs the exact likelihood, and this model's is collapsed; use one "
            "lagged variance and no depth."
        )
    require_posterior(draws, "log_evidence")
    if length < _LEAST_DRAWS:
        raise ValueError(f"log_evidence needs {_LEAST_DRAWS} draws in each chain, not {length}.")
    if too_many_permutations(draws.parameters):
        raise ValueError(
            "log_evidence cannot sum over the label permutations of so many regimes; use loo."
        )
    if draws.provenance.method == "external":
        warn(
            "log_evidence takes these draws to come from this model's own priors, as those of "
            "to_pymc do. Under any other priors it is wrong.",
            UserWarning,
        )
    posterior = Target(spec, data)
    prior = draw_prior(spec, len(data.seasons.labels), posterior.units, _PRIOR_DRAWS, rng)
    above = _integral(posterior, dict(draws.dynamics.values), chains, rng)
    below = _integral(posterior.with_objective(objectives.prior_alone), prior, 1, rng)
    found = Evidence(above.value - below.value, float(np.hypot(above.se, below.se)))
    if not draws.diagnosis.converged:
        warn("The draws did not converge, so the log evidence may be wrong.", ConvergenceWarning)
    elif not found.se <= _MOST_ERROR:
        warn(
            f"The log evidence has a Monte Carlo error of {found.se:.2g} or more; raise draws.",
            ConvergenceWarning,
        )
    return found


def dic(self: HasDraws) -> float:
    """Return the deviance information criterion, E D + Var D / 2 with D = -2 log L.

    Lower is better. This form, which R's MSGARCH has too, does not depend on how the regimes are
    numbered. `loo` is the more reliable guide, and is about -dic / 2.

    Returns
    -------
    float

    Examples
    --------
    >>> fit.dic()
    """
    require_posterior(self._draws, "dic")
    deviance = -2 * np.array([one.log_likelihood.sum() for one in self._draws.passes()])
    return float(deviance.mean() + deviance.var(ddof=1) / 2)
