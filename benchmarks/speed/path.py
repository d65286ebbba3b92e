"""The two slowest families' default fits, and the grid filter against two exact methods."""

import argparse
from pathlib import Path

import numpy as np

import bayes_msgarch as bm
from bayes_msgarch.filters import filter_of
from benchmarks.common import furthest_mean, header, row, timed_fit
from benchmarks.yardstick import series, yardstick

DAYS, DRAWS, REPEATS = 2500, 100, 8
MODELS = {
    "component": bm.MSCGARCH(),
    "path": bm.MSPGARCH(),
    "weekday": bm.MSPGARCH(period="weekday"),
}


def timed(model, named, max_seconds):
    """Print the cost of a default fit to each series, and the median; return the first fit."""
    timed_fit(model, series()[:200], draws=5, tune=5)  # compiles
    print(f"\n{model._spec.call}\n")
    header("Series", "Seconds", "Yardsticks", "Nodes", "Thinning", "Least ESS", "Converged")
    fits, costs = [], []
    for name, y in named.items():
        fit, taken = timed_fit(model, y[-DAYS:], max_seconds=max_seconds)
        fits.append(fit)
        costs.append(round(taken / yardstick(), -3))
        run, ess = fit._draws.provenance, fit._draws.diagnosis.ess.min()
        verdict = f"{ess:,.0f}", "yes" if fit.converged else "no"
        row(name, f"{taken:.0f}", f"{costs[-1]:,.0f}", run.nodes or "", run.thin, *verdict)
    row("Median", "", f"{np.median(costs):,.0f}", "", "", "", "")
    return fits[0]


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
    parser.add_argument("files", nargs="*", type=Path, help="dated series, beside the S&P 500")
    parser.add_argument("--model", nargs="+", default=list(MODELS), choices=MODELS)
    parser.add_argument("--gibbs", action="store_true", help="also compare with the Gibbs sampler")
    parser.add_argument("--max-seconds", type=float, help="stop each timed fit after this long")
    arguments = parser.parse_args()
    named = {"S&P 500": series()}
    named |= {path.stem: bm.read_returns(path, quiet=True) for path in arguments.files}
    for name in arguments.model:
        first = timed(MODELS[name], named, arguments.max_seconds)
        if name == "path":
            against_particles(first)
            if arguments.gibbs:
                against_gibbs(first)
