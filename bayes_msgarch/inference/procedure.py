"""Fits a model by any sampler or estimator."""

import numpy as np

from bayes_msgarch import checks, limits
from bayes_msgarch.data.series import Data
from bayes_msgarch.inference.deadline import Deadline
from bayes_msgarch.inference.mcmc.warm import Learnt
from bayes_msgarch.inference.measurement import measured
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
    """Sample or optimise, and give no warning. It may start from what an `earlier` fit learnt."""
    rng, deadline = np.random.default_rng(seed), Deadline(how.max_seconds)
    resources = resources._replace(deadline=deadline)
    data = measured(spec, data, how.engine if isinstance(how, Sampling) else "kernel", resources)
    if isinstance(how, Optimising):
        found = estimate(spec, data, how, rng, resources, earlier)
    else:
        limits.require_draws(how.draws * how.chains, len(data))
        found = sample_posterior(spec, data, how, rng, resources, earlier)
    return found.noting(stopped_at=how.max_seconds) if deadline.reached else found
