"""The two slowest families' default fits, and the grid filter against two exact methods."""

import argparse

import numpy as np

import bayes_msgarch as bm
from bayes_msgarch.filters import filter_of
from benchmarks.common import furthest_mean, header, row, timed_fit
from benchmarks.yardstick import series, yardstick

DRAWS, REPEATS = 100, 8


def timed(model):
    """Print the cost of a default fit, and return it."""
    timed_fit(model, series()[:200], draws=5, tune=5)  # compiles
    fit, taken = timed_fit(model, series())
    cost = f"{taken:.0f}", f"{round(taken / yardstick(), -3):,.0f}"
    checks = f"{fit._draws.diagnosis.ess.min():,.0f}", "yes" if fit.converged else "no"
    row(type(model).__name__, *cost, fit._draws.provenance.thin, *checks)
    return fit


def against_particles(fit):
    """Print the spread of the grid's error over draws, less the particle filter's own noise."""
    hidden, rng, gaps = filter_of(fit._draws.spec), np.random.default_rng(0), []
    for one in fit._draws.passes(DRAWS):
        totals = [hidden.by_particles(one.dynamics, one.inputs, rng).sum() for _ in range(REPEATS)]
        gaps.append(one.log_likelihood.sum() - np.array(totals))
    means, noise = np.mean(gaps, axis=1), np.var(gaps, axis=1, ddof=1).mean()
    beyond = np.sqrt(max(means.var(ddof=1) - noise / REPEATS, 0))
    print(
        f"\nOn {fit._draws.data.nodes} nodes the total is {means.mean():+.3f} from the particle "
        f"filter's, with an s.d. of {beyond:.3f} beyond that filter's own {np.sqrt(noise):.3f}."
    )


def against_gibbs(fit):
    """Print how far apart the two samplers' means are, in Monte Carlo errors."""
    gibbs, taken = timed_fit(fit.model, series(), sampler="gibbs")
    gap = furthest_mean(fit, gibbs)
    print(
        f"Gibbs took {taken:.0f} s, with a least ESS of {gibbs._draws.diagnosis.ess.min():.0f} "
        f"(converged: {gibbs.converged}). Its means are within {gap:.1f} Monte Carlo errors."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gibbs", action="store_true", help="also compare with the Gibbs sampler")
    arguments = parser.parse_args()
    header("Model", "Seconds", "Yardsticks", "Thinning", "Least ESS", "Converged")
    timed(bm.MSCGARCH())
    path = timed(bm.MSPGARCH())
    against_particles(path)
    if arguments.gibbs:
        against_gibbs(path)
