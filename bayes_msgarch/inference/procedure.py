"""Fits a model by any sampler or estimator."""

import numpy as np

from bayes_msgarch import checks, limits
from bayes_msgarch.data.series import Data
from bayes_msgarch.inference.mcmc.warm import Learnt
from bayes_msgarch.inference.options import Optimising, Sampling
from bayes_msgarch.inference.point.estimation import estimate
from bayes_msgarch.inference.provenance import Sampled
from bayes_msgarch.inference.resources import Resources
from bayes_msgarch.inference.sampling import sample_posterior
from bayes_msgarch.spec.specification import Specification


def run(
    spec: Specification,
    data: Data,
    how: Sampling | Optimising,
    seed: checks.Seed,
    resources: Resources,
    earlier: Learnt | None = None,
) -> Sampled:
    """Sample or optimise, and give no warning. A sampler can start from an `earlier` fit."""
    rng = np.random.default_rng(seed)
    if isinstance(how, Optimising):
        return estimate(spec, data, how, rng, resources)
    limits.require_draws(how.draws * how.chains, len(data))
    return sample_posterior(spec, data, how, rng, resources, earlier)
