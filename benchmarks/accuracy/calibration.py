"""Simulation-based calibration (Talts et al., 2018) of each family under each sampler.

Parameters are drawn from the prior and a series from them. If the sampler is right, the rank of the
truth among nearly independent posterior draws is uniform, for every function of the parameters and
the data. The priors' scale and the pre-sample values are held fixed, as are any measure and its
equation, so that they do not depend on the series. One compiled model serves all replications.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import bayes_msgarch as bm
from bayes_msgarch.components.block import Units
from bayes_msgarch.copula import fitting, simulation
from bayes_msgarch.copula.likelihood import each_draw, pointwise
from bayes_msgarch.copula.parameters import parameters_of, relabelled
from bayes_msgarch.copula.scores import Scores, normal_scores
from bayes_msgarch.data.covariates import Covariates
from bayes_msgarch.data.dates import Seasons
from bayes_msgarch.data.series import Data
from bayes_msgarch.filters.averages import passes
from bayes_msgarch.inference.diagnostics import entries
from bayes_msgarch.inference.labels import relabel
from bayes_msgarch.inference.measurement import roughly_measured
from bayes_msgarch.inference.options import Sampling
from bayes_msgarch.inference.prior import draw_prior
from bayes_msgarch.inference.resources import QUIETLY
from bayes_msgarch.inference.sampling import sample_posterior
from bayes_msgarch.kernels.chain import stationary_law
from bayes_msgarch.process.simulation import from_start
from bayes_msgarch.spec.dynamics import Dynamics
from benchmarks.common import COVARIATES, TERMS, covariates, header, row

MODELS = {
    "MSGARCH": bm.MSGARCH(),
    "two-laws": bm.MSGARCH(2, ("gjr", "aparch"), innovations=("normal", "t")),
    "covariates": bm.MSGARCH(**COVARIATES),
    "terms": bm.MSGARCH(**TERMS, priors={"measurement": [0.1, 0.4, 0.0, 0.05, 1.0]}),
    "MSPGARCH": bm.MSPGARCH(),
    "MSCGARCH": bm.MSCGARCH(),
    "MSNMGARCH": bm.MSNMGARCH(),
    "MPARARCH": bm.MPARARCH(),
    "DMSAR": bm.DMSAR(),
}
STEPS, KEPT, BINS = 150, 39, 5
THINNING = {"nuts": 10, "gibbs": 20}
LONG_RUN = np.array([[1, 0.5, 0.3], [0.5, 1, -0.1], [0.3, -0.1, 1]])
FRAME = Data(pd.Series(np.zeros(STEPS)), Seasons(1, (0,)), (0.0, 1.0), 0.0, 1.0)


def ranks(model, sampler, seed):
    """Return the rank of each true entry, and of the true log-likelihood, in one replication."""
    rng = np.random.default_rng(seed)
    uses = model._spec.covariates
    x = Covariates.of(uses, covariates(STEPS) if uses else None, FRAME.series.index)
    frame = roughly_measured(model._spec, replace(FRAME, covariates=x))
    truth = draw_prior(model._spec, 1, Units.of(frame), 1, rng)
    y = from_start(Dynamics(model._spec, truth), frame.inputs, rng, given_measure=True).y[0]
    data = replace(frame, series=pd.Series(y))
    thin = THINNING[sampler]
    options = Sampling(sampler, draws=KEPT * thin, tune=300, chains=1, max_thinning=1)
    sampled = sample_posterior(model._spec, data, options, rng, QUIETLY)
    # The truth is labelled along with the draws, in a random place, so that nothing sets it apart.
    order = rng.permutation(KEPT + 1)
    values = {
        n: np.concatenate([truth[n], v[0, thin - 1 :: thin]])[order]
        for n, v in sampled.values.items()
    }
    values = {n: v[order.argsort()] for n, v in relabel(model._spec, data, values).items()}
    chain = {name: v[None] for name, v in values.items()}
    found = entries(model._spec.parameters(1), chain, (0,))
    found = {name: v for name, v in found.items() if np.ptp(v)}  # a fixed value has no rank
    totals = [
        one.log_likelihood.sum() for one in passes(Dynamics(model._spec, values), data.inputs)
    ]
    found["log-likelihood"] = np.array([totals])
    return {name: int((v[0, 1:] < v[0, 0]).sum()) for name, v in found.items()}


def copula_ranks(regimes, sampler, seed):
    """Likewise for `MSDCC`'s copula on three assets, with S held fixed."""
    rng, parameters = np.random.default_rng(seed), parameters_of(regimes)
    truth = {
        "dcc_alpha": (alpha := rng.beta(1, 20, 1)),
        "dcc_beta": (1 - alpha) * rng.beta(5, 1, 1),
        "factor": rng.lognormal(size=(1, regimes)) - 1,
        "nu": 2 + rng.gamma(2, 10, (1, regimes)),
        "transition": draw_prior(bm.MSGARCH(regimes)._spec, 1, Units(0, 1), 1, rng)["transition"],
    }
    empty, first = Scores(np.zeros((3, 0)), LONG_RUN), stationary_law()(truth["transition"][0])
    start = simulation.Start(truth, LONG_RUN[None], first[None], empty)
    pit = simulation.simulate(start, 1, STEPS, rng, {})[0]
    scores, thin = Scores(normal_scores(pit.T.copy()), LONG_RUN), THINNING[sampler]
    options = Sampling(sampler, draws=KEPT * thin, tune=300, chains=1, max_thinning=1)
    sampled = fitting.run(regimes, scores, options, rng, QUIETLY).values
    values = {n: np.concatenate([truth[n], v[0, thin - 1 :: thin]]) for n, v in sampled.items()}
    values = relabelled(parameters, values)
    found = entries(parameters, {name: v[None] for name, v in values.items()}, (0,))
    totals = [pointwise(one, scores.arrays).sum() for one in each_draw(values)]
    found["log-likelihood"] = np.array([totals])
    return {name: int((v[0, 1:] < v[0, 0]).sum()) for name, v in found.items()}


def replication(family, sampler, seed):
    """Return the ranks of either kind."""
    return (
        copula_ranks(2, sampler, seed)
        if family == "MSDCC"
        else ranks(MODELS[family], sampler, seed)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sampler", nargs="+", default=list(THINNING), choices=THINNING)
    parser.add_argument("--family", nargs="+", default=list(MODELS), choices=[*MODELS, "MSDCC"])
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    header(
        "Sampler", "Model", "Quantities", "Worst", "Its p", "Adjusted", "Outside the central 90%"
    )
    for sampler in arguments.sampler:
        for family in arguments.family:
            jobs = [delayed(replication)(family, sampler, s) for s in range(arguments.replications)]
            first = Parallel(1)(jobs[:1])  # compiles once, for the workers to load
            table = pd.DataFrame(first + Parallel(arguments.jobs)(jobs[1:]))
            bins = table * BINS // (KEPT + 1)
            least, worst = min(
                (stats.chisquare(np.bincount(bins[c], minlength=BINS)).pvalue, c) for c in bins
            )
            outside = ((table < 2) | (table > KEPT - 2)).mean(axis=None)
            count = table.shape[1]
            row(
                sampler,
                family,
                count,
                worst,
                f"{least:.3f}",
                f"{min(count * least, 1):.2f}",
                f"{outside:.1%}",
            )
