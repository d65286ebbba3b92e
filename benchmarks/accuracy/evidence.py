"""Whether the log evidence holds still over seeds, and finds the true number of regimes."""

import argparse

import numpy as np
from joblib import Parallel, delayed

import bayes_msgarch as bm
from benchmarks.common import DESIGNS, GJR, header, row, timed_fit

SERIES, POINTS, COUNTS = 10, 1500, (1, 2, 3)
TRUTHS = {
    1: {"mu": 0.05, "omega": 0.05, "alpha": 0.08, "beta": 0.87},
    2: bm.load_params(DESIGNS / "msgarch-example.toml"),
    3: {
        "mu": 0.05,
        "omega": [0.02, 0.3, 3.0],
        "alpha": [0.02, 0.05, 0.1],
        "beta": [0.7, 0.7, 0.7],
        "transition": [[0.98, 0.01, 0.01], [0.01, 0.98, 0.01], [0.01, 0.01, 0.98]],
    },
}


def evidence(model, y, seed, **options):
    fit, _ = timed_fit(model, y, seed, cores=1, **options)
    return fit.log_evidence(random_seed=seed)


def over_seeds():
    """Both the fit and the bridge are new for each seed."""
    found = Parallel(-1)(delayed(evidence)(GJR, bm.datasets.sp500(), seed) for seed in range(1, 6))
    header("Seed", "Log evidence", "Its error")
    for seed, one in enumerate(found, start=1):
        row(seed, f"{one.value:.3f}", f"{one.se:.3f}")
    print(f"\nThe range is {np.ptp([one.value for one in found]):.3f}.\n")


def chosen(truth, seed):
    y = bm.MSGARCH(truth).simulate(TRUTHS[truth], POINTS, random_seed=seed)["y"]
    values = [evidence(bm.MSGARCH(count), y, seed, max_thinning=1).value for count in COUNTS]
    return COUNTS[np.argmax(values)]


def regimes():
    header("True regimes", *(f"Chose {count}" for count in COUNTS))
    for truth in TRUTHS:
        found = Parallel(-1)(delayed(chosen)(truth, seed) for seed in range(SERIES))
        row(truth, *map(found.count, COUNTS))


def by_prior(y):
    """Print the evidence for two regimes and for three, by the prior's weight on staying."""
    header("Staying weight", "Two regimes", "Three regimes")
    for weight in (1, 10, 100):
        priors = (bm.Prior("Dirichlet", a=1 + (weight - 1) * np.eye(count)) for count in (2, 3))
        models = [bm.MSGARCH(k, priors={"transition": p}) for k, p in enumerate(priors, start=2)]
        found = Parallel(-1)(delayed(evidence)(model, y, 1, max_thinning=2) for model in models)
        row(weight, *(f"{one.value:.1f}" for one in found))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prior", metavar="FILE", help="vary the transition prior on this series")
    if file := parser.parse_args().prior:
        by_prior(bm.read_returns(file))
    else:
        over_seeds()
        regimes()
