"""Whether ML and EM find the best maximum, each from default starts of its own.

The series are 1,000-day windows; or, with --seasonal, those of Bentarzi and Hamdi's Table 6.2.
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed

import bayes_msgarch as bm
from benchmarks.common import GJR, header, row
from benchmarks.papers.replication import design, replicate

MODELS = {"MSGARCH": bm.MSGARCH(), "GJR-t": GJR, "MSNMGARCH": bm.MSNMGARCH(), "DMSAR": bm.DMSAR()}
WINDOW, MANY, CLOSE = 1000, 60, 0.05
SEASONAL, STEPS, SEEDS = "bentarzi-hamdi-table-6-2", 2000, 20


def shortfalls(model, y):
    """Return how far default ML and EM end below the best of them and a long search."""
    with warnings.catch_warnings(action="ignore"):
        runs = [
            {"method": "ml"},
            {"method": "em", "random_seed": 2},
            {"starts": MANY, "random_seed": 1},
        ]
        heights = [model.estimate(y, progressbar=False, **run).log_likelihood for run in runs]
    return max(heights) - np.array(heights[:2])


def leads(model, y, seed):
    """Return how far default ML and EM end above the true parameters."""
    truth = model.fix(y, design(SEASONAL)[1]).log_density().sum()
    runs = [{"method": "ml"}, {"method": "em", "random_seed": 2}]
    return [model.estimate(y, progressbar=False, **run).log_likelihood - truth for run in runs]


def seasonal():
    """Print how often each reaches the truth's log-likelihood, and how often they agree."""
    found = replicate(leads, SEASONAL, STEPS, SEEDS)
    header("Method", "At or above the truth", "Least lead")
    for name, own in zip(("ML", "EM"), found.T, strict=True):
        row(name, f"{(own >= 0).sum()} of {SEEDS}", f"{own.min():.1f}")
    print(f"\nThey are within {CLOSE} of each other on {(np.ptp(found, axis=1) < CLOSE).sum()}.")


def real(names):
    """Print how often each comes close to the best."""
    series = bm.datasets.sp500(), bm.datasets.wti()
    windows = [y[end - WINDOW : end] for y in series for end in range(WINDOW, len(y), WINDOW)]
    header("Model", "ML finds it", "Worst shortfall", "EM finds it", "Worst shortfall")
    for name in names:
        gaps = np.array(Parallel(-1)(delayed(shortfalls)(MODELS[name], y) for y in windows))
        cells = [(f"{(own < CLOSE).sum()} of {len(own)}", f"{own.max():.2f}") for own in gaps.T]
        row(name, *cells[0], *cells[1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", nargs="+", default=list(MODELS), choices=MODELS)
    parser.add_argument("--seasonal", action="store_true")
    arguments = parser.parse_args()
    if arguments.seasonal:
        seasonal()
    else:
        real(arguments.model)
