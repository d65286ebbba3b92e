"""Whether ML and EM find the best maximum, each from default starts of its own.

The series are 1,000-day windows; or, with --seasonal, those of Bentarzi and Hamdi's Table 6.2.
"""

import argparse
import time
import warnings

import numpy as np
from joblib import Parallel, delayed

import bayes_msgarch as bm
from bayes_msgarch.inference import procedure
from bayes_msgarch.inference.options import Optimising
from bayes_msgarch.inference.posterior import objectives
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.preparation import data_for
from bayes_msgarch.inference.resources import QUIETLY
from bayes_msgarch.results.draws import Draws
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


def shortcuts():
    """Print how often the two shorter searches end as high as the whole one, and their times."""
    series = bm.datasets.sp500(), bm.datasets.wti()
    header("Search", "Model", "As high", "Worst shortfall", "Share of the time")
    for name in ("garch", "gjr", "tgarch"):
        model, gaps, times = bm.MSGARCH(1, name, innovations="t"), [], np.zeros(2)
        for y in [
            own[end - WINDOW : end] for own in series for end in range(WINDOW, len(own), 500)
        ]:
            short, whole = (_timed(model, y, Optimising(starts=n)) for n in (20, 21))
            gaps.append(whole[0] - short[0])
            times += short[1], whole[1]
        _shortcut_row("One regime", name, gaps, times)
    for name in ("MSGARCH", "GJR-t"):
        gaps, times = [], np.zeros(2)
        for y in [own[end - 2750 : end] for own in series for end in range(2750, len(own), 1100)]:
            earlier = _timed(MODELS[name], y[:2500], Optimising())[2]
            warm, whole = (_timed(MODELS[name], y[250:], Optimising(), e) for e in (earlier, None))
            gaps.append(whole[0] - warm[0])
            times += warm[1], whole[1]
        _shortcut_row("A refit", name, gaps, times)


def _timed(model, y, how, earlier=None):
    """Return an estimate's log-likelihood, its processor time, and what it learnt."""
    data = data_for(model._spec, y)
    Target(model._spec, data, objective=objectives.marginal)  # compiles
    start = time.process_time()
    found = procedure.run(model._spec, data, how, 0, QUIETLY, earlier)
    seconds = time.process_time() - start
    return (
        Draws.of(model._spec, data, found).log_likelihood.sum().item(),
        seconds,
        found.provenance.learnt,
    )


def _shortcut_row(search, name, gaps, times):
    close = f"{(np.array(gaps) < CLOSE).sum()} of {len(gaps)}"
    row(search, name, close, f"{max(*gaps, 0):.2f}", f"{times[0] / times[1]:.2f}")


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
    parser.add_argument("--shortcuts", action="store_true")
    arguments = parser.parse_args()
    if arguments.shortcuts:
        shortcuts()
    elif arguments.seasonal:
        seasonal()
    else:
        real(arguments.model)
